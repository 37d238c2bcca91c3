"""Scores that would mislead come with a warning, and fair ones without."""

import re
import warnings

import pytest

import fhmodels as fh


def said(*arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fh.score(*arguments, **options)
    return " ".join(str(item.message) for item in caught)


def test_a_single_small_tree_is_not_taken_for_another_unit():
    sampled = fh.load("pretrained:np-klh").sample(30, 4, seed=0)
    assert not any("another unit" in said("pretrained:np-klh", sampled[tree]) for tree in range(30))


@pytest.mark.parametrize("model", ["beta", "branching"])
def test_a_tolerance_in_mutations_is_not_applied_to_substitutions_per_site(cli, example, model):
    fh.write(example, "sites.nwk", sequence_length=657)
    fh.write(example, "counts.nwk")
    flags = ("--sequence-length", 657, "--tolerance", 0.6, f"model={model}", "trainer.max_epochs=1")
    assert cli("train", "sites.nwk", "-o", "run", *flags).status == 0
    for outcome in (cli("score", "run", "sites.nwk"), cli("compare", "sites.nwk", "--model", "run")):
        assert (outcome.status, "--sequence-length" in outcome.err.splitlines()[-1]) == (1, True)
    assert cli("score", "run", "sites.nwk", *flags[:2]).rows == cli("score", "run", "counts.nwk").rows != []


def test_a_null_is_not_called_fair_where_the_other_is_stronger():
    model = fh.load("pretrained:gcreplay")
    nulls = {"branching": fh.BranchingNull.of(model), "memoryless": fh.MemorylessNull.of(model)}
    for source, other in (("branching", "memoryless"), ("memoryless", "branching")):
        trees = nulls[source].sample(60, 30, seed=0)
        figures = re.search(
            rf"{source} is stronger than {other} \((\S+) against (\S+) ", said(model, trees, against=other)
        )
        expected = [fh.score(nulls[name], trees).nats_per_leaf for name in (source, other)]
        assert [float(figure) for figure in figures.groups()] == pytest.approx(expected, abs=1e-3)
        assert "stronger" not in said(model, trees, against=source)
