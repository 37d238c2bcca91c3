"""Scores that would mislead come with a warning, and fair ones without."""

import re
import warnings

import pytest

import fhmodels as fh


def said(*arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fh.score(*arguments, **options)
    return " ".join(str(item.message) for item in caught)


def test_lengths_in_another_unit_are_noticed(example):
    assert "as if in another unit" in said("pretrained:np-klh", example)
    assert "another unit" not in said("pretrained:gcreplay", example)
    sampled = fh.load("pretrained:np-klh").sample(30, 4, seed=0)
    assert not any("another unit" in said("pretrained:np-klh", sampled[tree]) for tree in range(30))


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
