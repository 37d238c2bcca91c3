"""The models that come with the package."""

import hashlib

import pytest
import safetensors
import torch

import fhmodels as fh
from fhmodels.evaluation.scoring.overlap import seen_in_training
from fhmodels.models.files import PRETRAINED
from support import ROOT, SHORT_TRAINING, generator

pytestmark = SHORT_TRAINING

DIGESTS = {
    "g001": "9cf41fb086b8c8013d7b231e0aa787100a4600ac4952a21787cec1839db748ff",
    "gcreplay": "a81ed5efb75e32d4842b15b8d491eea21283d2a72017fa1bfd8e2ef6afa28761",
    "np-klh": "b021076c29a84e8737d4786b8881249c39cf8d7ef4e6330284962e9f76f5266e",
}


@pytest.mark.parametrize("name", PRETRAINED)
def test_a_name_always_means_the_same_file_which_holds_no_text_of_the_data(name):
    path = ROOT / "fhmodels" / "data" / f"{name}.safetensors"
    assert hashlib.sha256(path.read_bytes()).hexdigest() == DIGESTS[name]
    with safetensors.safe_open(path, "pt") as file:
        keys = {"format", "format_version", "written_by", "architecture", "settings", "leaf_counts", "rules"}
        assert file.metadata().keys() == keys


@pytest.mark.parametrize(
    ("name", "trees", "whole"), [("g001", 564, False), ("gcreplay", 96, True), ("np-klh", 236, False)]
)
def test_they_sample_and_score_by_name(name, trees, whole, cli):
    model = fh.load(f"pretrained:{name}")
    assert (sum(model.trained_on.leaf_counts.values()), bool(model.lengths.whole)) == (trees, whole)
    assert cli("sample", f"pretrained:{name}", "--count", 20, "--seed", 0, "-o", "samples.nwk").status == 0
    outcome = cli("score", f"pretrained:{name}", "samples.nwk", "--against", "memoryless")
    assert sum(float(row["log_ratio"]) for row in outcome.rows) > 0
    assert "abundance" not in outcome.err


def test_an_unknown_name_lists_the_known_ones(cli):
    cli("sample", "pretrained:../data/gcreplay", "--count", 1).assert_refused(
        "pretrained:gcreplay or pretrained:np-klh"
    )


def test_they_give_the_figures_of_their_cards(real_data):
    cells = {"abundance_table": real_data / "gcreplay" / "cells.tsv"}
    cards = [
        ("g001", fh.read(real_data / "g001" / "test.tsv"), 2.339),
        ("g001", fh.read(real_data / "turner" / "trees.nwk"), 1.398),
        ("gcreplay", fh.read(real_data / "gcreplay" / "test", **cells), 2.180),
        ("np-klh", fh.read(real_data / "np-klh" / "test.nwk"), 2.188),
    ]
    for name, trees, loss in cards:
        assert fh.score(f"pretrained:{name}", trees).nats_per_leaf == pytest.approx(loss, abs=1e-3)


def test_a_seed_repeats_a_sample_and_leaves_the_global_random_numbers_alone():
    model, state = fh.load("pretrained:np-klh"), torch.get_rng_state()
    assert model.sample(5, seed=0) == model.sample(5, generator=generator(0)) != model.sample(5, seed=1)
    assert torch.equal(state, torch.get_rng_state())
    with pytest.raises(fh.InputError, match="only one"):
        model.sample(5, seed=0, generator=generator())


@pytest.mark.parametrize("ancestors", [None, ""])
def test_the_gcreplay_model_knows_its_training_trees_without_their_cells(real_data, ancestors, tmp_path):
    fh.load("pretrained:gcreplay").save(tmp_path / "copy")
    parts = [fh.read(real_data / "gcreplay" / part, ancestors=ancestors) for part in ("train", "test")]
    for name in ("pretrained:gcreplay", tmp_path / "copy"):
        assert [seen_in_training(fh.load(name), part) for part in parts] == [96, 0]
