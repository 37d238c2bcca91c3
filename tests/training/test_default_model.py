"""Time trees, trees in mixed units, and the model that is the default for a set."""

import random
import subprocess
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fhmodels as fh
from fhmodels.phylograms.report.units import is_ultrametric, require_one_unit
from run_support import CPU, same_results
from support import COMMAND, MADE_UP_TREES, SHORT_TRAINING

pytestmark = [SHORT_TRAINING, MADE_UP_TREES]


def time_trees(count, leaves=12, *, dates=0.0, seed=0):
    """Simulated, about 20 high, and with lengths to three decimals. The tips' dates spread over `dates`."""
    chance, lines = random.Random(seed), []
    for _ in range(count):
        parts = [(f"t{number}", chance.uniform(0, dates)) for number in range(leaves)]
        for height in [*sorted(chance.uniform(2, 19) for _ in range(leaves - 2)), chance.uniform(20, 20.2)]:
            pair = [parts.pop(chance.randrange(len(parts))) for _ in range(2)]
            parts.append(("(" + ",".join(f"{text}:{height - own:.3f}" for text, own in pair) + ")", height))
        lines.append(f"[&R] {parts[0][0]};")
    return "".join(lines)


BRIEF = (CPU, "trainer.max_epochs=1")
STAR, EVEN, UNEVEN = "[&R] (a:1,b:1,c:1,d:1);", "((a:1,b:1):1,c:2);", "((a:1,b:2):1,c:1);"
CASES = {
    "rounded time trees": (time_trees(20), True),
    "two large ones": (time_trees(2, 50), True),
    "all but one": (time_trees(19) + UNEVEN, True),
    "tips of several dates": (time_trees(20, dates=1), False),
    "half of them": (time_trees(10) + time_trees(10, dates=1), False),
    "stars and pairs": (STAR * 50 + "(a:1,b:1);" * 50, False),
    "a few tiny trees": (EVEN * 5, False),
    "a repertoire of mostly stars": (STAR * 300 + EVEN * 12 + UNEVEN * 12, False),
    "a leaf on an inner node": ("((a:1,b:1,d:0):1,c:2);" * 20, False),
}


@pytest.mark.parametrize("name", CASES)
def test_which_sets_are_ultrametric(name):
    text, expected = CASES[name]
    assert is_ultrametric(fh.read(text)) is expected


def test_fit_warns_only_if_the_model_cannot_keep_it(example):
    def cautions(model, trees):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fh.fit(model, trees, max_epochs=1, trainer={"accelerator": "cpu"}, progress=False)
        return [str(one.message) for one in caught if "ultrametric" in str(one.message)]

    text = time_trees(5)
    for model in (fh.PhylogramModel(), fh.BetaBernoulli()):
        assert ["--isochronous" in said for said in cautions(model, fh.read(text))] == [True]
    assert cautions(fh.BetaBernoulli(isochronous=True), fh.read(text, isochronous=True)) == []
    assert cautions(fh.BetaBernoulli(), example[:5]) == []


@pytest.mark.parametrize(
    ("text", "flags", "name", "isochronous"),
    [
        (time_trees(6, dates=1), [], "phylogram", False),
        (time_trees(19) + UNEVEN, [], "phylogram", False),
        (time_trees(6), [], "neighbor", True),
        (time_trees(6), ["--isochronous", "model.position=false"], "neighbor", True),
    ],
    ids=["dated tips", "one is uneven", "ultrametric", "the flag"],
)
def test_the_trees_decide_the_default_model(cli, text, flags, name, isochronous):
    Path("trees.nwk").write_text(text)
    outcome = cli("train", "trees.nwk", "-o", "run", *BRIEF, *flags)
    model = fh.load("run")
    assert (model.architecture, model.isochronous) == (name, isochronous)
    assert f"The model is {'the isochronous neighbor' if isochronous else name}, the default" in outcome.err
    assert not isochronous or ("--tolerance" not in outcome.err and "will not be" not in outcome.err)
    assert cli("score", "run", "trees.nwk").status == 0
    assert cli("train", "trees.nwk", "-o", "run", "--resume", "trainer.max_epochs=2").status == 0


def test_time_trees_train_as_with_the_flag_unless_a_model_is_named(cli):
    Path("trees.nwk").write_text(time_trees(6))
    for folder, words in {"found": [], "told": ["--isochronous"], "named": ["--model", "branching"]}.items():
        assert cli("crossvalidate", "trees.nwk", "-o", folder, "--folds", 2, *BRIEF, *words).status == 0
    assert same_results("found/fold-2", "told/fold-2")
    assert [fh.load(f"{folder}/fold-2").architecture for folder in ("found", "named")] == ["neighbor", "branching"]
    assert cli("crossvalidate", "trees.nwk", "-o", "found", "--folds", 2, "--resume").status == 0


@pytest.mark.slow
def test_time_trees_from_a_pipe_need_the_flag(tmp_path):
    words = COMMAND, "train", "-", "-o", tmp_path, *BRIEF
    said = subprocess.run(words, input=time_trees(6), text=True, capture_output=True).stderr
    assert "give --isochronous" in said
    assert subprocess.run([*words, "--isochronous"], input=time_trees(6), text=True).returncode == 0


def scaled(trees, factor):
    batch = trees.tied()
    return replace(batch, gaps=batch.gaps * factor, stems=batch.stems * factor)


@pytest.mark.parametrize(("factors", "first"), [((1, 1 / 370), 1), ((1, 1 / 370), 24), ((0.77, 0.0077), 12)])
def test_training_stops_on_mixed_units_unless_the_model_ignores_lengths(cli, example, factors, first):
    fh.write(fh.Phylograms.cat([scaled(example[:first], factors[0]), scaled(example[first:], factors[1])]), "trees.nwk")
    for command in ("train", "crossvalidate"):
        outcome = cli(command, "trees.nwk", "-o", command, *BRIEF)
        assert (outcome.status, "mixed units" in outcome.err, Path(command).exists()) == (1, True, False)
    assert cli("train", "trees.nwk", "-o", "run", *BRIEF, "--model", "neighbor").status == 0


def test_no_part_of_real_studies_in_one_unit_is_taken_for_mixed(real_data):
    studies = [fh.read(real_data / path) for path in ("g001/train.tsv", "np-klh/train.nwk", "turner/trees.nwk")]
    trees, random = fh.Phylograms.cat(studies), np.random.default_rng(0)
    for part in [
        *studies,
        trees,
        *(trees[random.choice(len(trees), size, replace=False)] for size in [2, 3, 5, 20] * 50),
    ]:
        require_one_unit(part)
    with pytest.raises(fh.InputError, match="mixed units"):
        require_one_unit(fh.Phylograms.cat([trees, fh.read(real_data / "gcreplay" / "test")]))


def test_a_model_records_its_outgroup_and_that_it_had_one(cli, example_file):
    Path("trees.nwk").write_text(example_file.read_text().replace("naive", "ref"))
    assert cli("train", "trees.nwk", "-o", "run", "--outgroup", "ref", "--model", "beta", *BRIEF).status == 0
    assert fh.load("run").trained_on.has_germline
    assert [int(row["leaves"]) for row in cli("score", "run", "trees.nwk").rows] == fh.read(
        example_file
    ).num_leaves.tolist()
    assert cli("train", "trees.nwk", "-o", "run", "--resume", "trainer.max_epochs=2").status == 0
