"""Small awkward files, each with its right outcome in `cases.jsonl`."""

import json
import re
from contextlib import nullcontext

import pytest

import fhmodels as fh
from support import FIXTURES

INPUTS = FIXTURES / "inputs"
CASES = [json.loads(line) for line in (INPUTS / "cases.jsonl").read_text("utf-8").splitlines()]

pytestmark = pytest.mark.filterwarnings("ignore::fhmodels.errors.InputWarning")  # The tests look at the report.


def cases(kind):
    chosen = [case for case in CASES if next((key for key in ("metadata", "germline") if key in case), "") == kind]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: f"{case['file']}: {case['about']}")


def shapes(trees):
    return [trees.rank(seed).parents.tolist() for seed in range(4)]


def read(case):
    options = dict(case.get("options", {}))
    if "abundance_table" in options:
        options["abundance_table"] = INPUTS / options["abundance_table"]
    return fh.read(INPUTS / case["file"], **options)


def without_file_names(text, case):
    names = (case["file"], case.get("germline", "\0"))
    return re.sub("|".join(rf"\S*{re.escape(name.rpartition('/')[2])}" for name in names), "", text).lower()


@cases("")
def test_reading(case):
    try:
        trees = read(case)
    except fh.InputError as error:
        assert "error" in case or "or_error" in case, error
        assert case.get("error", case.get("or_error")).lower() in without_file_names(str(error), case)
        return
    said = without_file_names(" ".join(trees.report.warnings), case)
    assert case.get("no_warning", "\0") not in said
    if case.get("or_warning", "\0") in said:
        return
    assert "error" not in case
    assert case.get("warning", "").lower() in said
    if "leaves" in case:
        assert trees.num_leaves.tolist() == case["leaves"]
    if "stats" in case:
        values = fh.tree_statistics(trees)
        assert {name: float(values[name][0]) for name in case["stats"]} == pytest.approx(case["stats"])
    if "same_as" in case:
        assert shapes(trees) == shapes(fh.read("\n".join(case["same_as"]), rooted=True))


@cases("metadata")
def test_labels(case, cli):
    labels = ("--metadata", INPUTS / case["metadata"], "--by", case["by"])
    outcome = cli("contrast", INPUTS / case["file"], *labels, "--json", "-")
    if "groups" in case:
        assert {group["name"]: group["trees"] for group in json.loads(outcome.out)["groups"]} == case["groups"]
    else:
        assert outcome.status or "warning" in case
        assert case.get("error", case.get("warning")) in outcome.err


@cases("germline")
def test_germlines(case, tmp_path):
    germline, trees = INPUTS / case["germline"] if "/" in case["germline"] else case["germline"], read(case)
    with pytest.raises(fh.InputError) if "error" in case else nullcontext() as refusal:
        fh.simulate_sequences(trees, germline, mutability="uniform").write(tmp_path / "out")
    if refusal:
        assert case["error"] in without_file_names(str(refusal.value), case)
    else:
        texts = [(tmp_path / "out" / "clones" / f"{name}.fasta").read_text() for name in trees.ids]
        assert ["".join(re.search(r">naive\n([^>]*)", text)[1].split()) for text in texts] == case["naive"]
