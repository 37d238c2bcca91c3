"""A model scores only trees that it can describe."""

import re
from pathlib import Path

import numpy as np
import pytest
import torch

import fhmodels as fh
from fhmodels.models.record import TrainingRecord
from run_support import CPU

QUICK = ("trainer.max_epochs=1", CPU)


@pytest.fixture(scope="module")
def clones():
    """Newick of simulated trees that `pretrained:g001` describes."""

    trees = fh.load("pretrained:g001").sample(60, 8, generator=torch.Generator().manual_seed(0))
    return "\n".join(trees.to_newick(germline="naive"))


def scaled(newick, factor):
    return re.sub(r":([\d.e-]+)", lambda match: f":{float(match[1]) * factor}", newick)


@pytest.mark.parametrize("factor", [0.1, 10, 100])
@pytest.mark.parametrize("verb", [fh.score, fh.explain, lambda model, trees: fh.compare(trees, model)])
def test_another_scale_is_refused_with_its_factor(clones, verb, factor):
    with pytest.raises(fh.InputError, match="another unit") as refusal:
        verb("pretrained:g001", scaled(clones, factor))
    said = float(re.search(r"about ([\d.]+) times", str(refusal.value))[1])
    assert said == pytest.approx(factor, rel=0.3)


@pytest.mark.parametrize("factor", [0.5, 1, 3])
def test_longer_or_shorter_trees_in_the_same_unit_are_scored(clones, factor):
    assert len(fh.score("pretrained:g001", scaled(clones, factor)).ids) == 60


def test_counts_are_refused_by_a_model_of_continuous_lengths(cli, clones):
    Path("trees.nwk").write_text(clones)
    outcome = cli("score", "pretrained:g001", "trees.nwk", "--sequence-length", 370)
    outcome.assert_refused("whole counts", "leave out --sequence-length")


def test_a_germline_that_was_not_found_stops_scoring_until_the_user_decides(cli, clones):
    Path("usual.nwk").write_text(clones)
    Path("ref.nwk").write_text(clones.replace("naive", "ref"))
    refused = cli("score", "pretrained:g001", "ref.nwk")
    assert (refused.status, "--outgroup" in refused.err, "--rooted" in refused.err) == (1, True, True)
    named, usual = (cli("score", "pretrained:g001", *words) for words in (["ref.nwk", "--outgroup=ref"], ["usual.nwk"]))
    assert [row["log_likelihood"] for row in named.rows] == [row["log_likelihood"] for row in usual.rows] != []
    assert {row["leaves"] for row in cli("score", "pretrained:g001", "ref.nwk", "--rooted").rows} == {"9"}


@pytest.mark.parametrize("model", ["beta", "phylogram"])
def test_a_model_remembers_its_outgroup_and_that_it_had_a_germline(cli, clones, model):
    for name in ("ref", "other"):
        Path(f"{name}.nwk").write_text(clones.replace("naive", name))
    assert cli("train", "ref.nwk", "--outgroup", "ref", "-o", "run", "--model", model, *QUICK).status == 0
    assert {row["leaves"] for row in cli("score", "run", "ref.nwk").rows} == {"8"}
    assert "none was found" in cli("score", "run", "other.nwk").err
    assert cli("sample", "run", "--count", 5, "--seed", 0, "-o", "sampled.nwk").status == 0
    assert len(cli("score", "run", "sampled.nwk").rows) == 5
    with pytest.raises(fh.InputError, match="outgroup"):
        fh.score("run", fh.read("ref.nwk"))


def test_models_that_read_the_trees_differently_are_not_set_against_each_other(cli):
    assert cli("sample", "pretrained:gcreplay", "--count", 12, "--seed", 0, "-o", "cells.nwk").status == 0
    for run, flags in (("cells", []), ("sequences", ["--merge-identical"])):
        assert cli("train", "cells.nwk", "-o", run, "--model", "beta", *QUICK, *flags).status == 0
    for first, second in (("cells", "sequences"), ("sequences", "cells")):
        cli("score", first, "cells.nwk", "--against", second).assert_refused("--merge-identical")
        cli("compare", "cells.nwk", "--model", first, second).assert_refused("--merge-identical")


@pytest.mark.parametrize(
    "verb", [lambda model, trees: fh.score(model, trees, unusual=True), lambda model, trees: fh.compare(trees, model)]
)
def test_trees_outside_the_training_range_get_one_warning(verb):
    model, trees = fh.BetaBernoulli(), fh.Phylograms.cat([fh.Coalescent().sample(2, 12, seed=0)])
    model.trained_on = TrainingRecord({3: 1}, trees.rules, np.zeros(1, dtype=np.int64))
    with pytest.warns(fh.InputWarning, match="outside the training range of 3 to 3") as caught:
        verb(model, trees)
    assert len(caught) == 1


def test_a_model_of_cells_refuses_trees_of_sequences(cli):
    fh.write(fh.read(fh.example_path(), merge_identical=True)[:5], "sequences.nwk")
    refused = cli("score", "pretrained:gcreplay", "sequences.nwk")
    assert (refused.status, "a leaf for each cell" in refused.err, "--no-abundances" in refused.err) == (1, True, True)
    assert cli("score", "pretrained:gcreplay", "sequences.nwk", "--no-abundances").status == 0


def test_where_most_trees_are_outliers_the_model_is_blamed(cli):
    Path("stars.nwk").write_text(
        "".join(f"(({','.join(f't{k}:0.01' for k in range(n))}):0.01,naive:0);" for n in (9,) * 4)
    )
    assert "does not describe this set" in cli("score", "pretrained:g001", "stars.nwk", "--unusual").err
