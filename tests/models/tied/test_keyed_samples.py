"""Samples from keyed random numbers: the model's law, in any batch."""

import numpy as np
import pytest
import torch
from scipy.stats import chisquare, ks_2samp

import fhmodels as fh
from fhmodels.evaluation import sampling
from fhmodels.evaluation.statistics import StatisticSet
from fhmodels.models.tied.process import sample_by_key
from fhmodels.models.tied.random_numbers import uniform_at
from fhmodels.shapes.hashing import mix
from tied_support import random_tied_model


def keys(count, seed=0):
    return np.random.default_rng(seed).integers(-(2**63), 2**63, count)


def test_the_numbers_are_those_of_splitmix64():
    places = keys(1000)
    expected = mix((places - 1).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15))
    assert uniform_at(torch.from_numpy(places)).tolist() == ((expected >> np.uint64(40)) / 2**24).tolist()


def test_a_key_gives_one_tree_in_any_batch():
    model, own = random_tied_model().double(), keys(1500)
    sizes = np.random.default_rng(0).integers(1, 30, len(own))
    together = sample_by_key(model, sizes, own)
    for part in (np.arange(40, 0, -1), np.array([700])):  # Fewer trees get longer blocks of questions.
        apart, expected = sample_by_key(model, sizes[part], own[part]), together[part]
        for name in ("parents", "levels", "abundances", "gaps", "stems"):
            torch.testing.assert_close(getattr(apart, name), getattr(expected, name))


def test_each_ordered_tree_comes_as_often_as_its_probability_says():
    def names(trees):
        table = torch.stack([trees.parents, trees.levels, trees.abundances], 2).tolist()
        return [str([node for node in tree if node[1] >= 0]) for tree in table]

    model, count = random_tied_model().double(), 20_000
    trees = fh.TiedTrees.cat(fh.enumerate_trees(4, ties=True))
    drawn, times = np.unique(names(sample_by_key(model, np.full(count, 4), keys(count))), return_counts=True)
    found = dict(zip(drawn, times, strict=True))
    observed, expected = np.array([found.get(name, 0) for name in names(trees)]), model.log_prob(trees).exp() * count
    groups = np.where(expected > 5, np.arange(len(trees)), expected.argmax())
    observed, expected = (np.bincount(groups, own)[np.unique(groups)] for own in (observed, expected.detach()))
    assert chisquare(observed, expected).pvalue > 1e-3


def test_large_trees_and_their_lengths_are_like_those_from_a_generator():
    model, statistics = fh.load("pretrained:gcreplay"), StatisticSet("tied")
    keyed = statistics.of_batch(sample_by_key(model, np.full(1500, 30), keys(1500)))
    in_turn = statistics.of_batch(model.sample(1500, 30, seed=0))
    assert ks_2samp(keyed, in_turn, method="asymp").pvalue.min() > 1e-3


@pytest.mark.parametrize("max_nodes", [5000, 50_000])
def test_the_reference_samples_of_a_size_owe_nothing_to_the_others_or_to_the_chunks(max_nodes, monkeypatch):
    references = sampling.ReferenceSamples(random_tied_model().double(), 100, 0, purpose=1)
    measure = StatisticSet("tied").of_batch
    alone = dict(references.measured([5], measure))
    monkeypatch.setattr(sampling, "SAMPLED_NODES_AT_ONCE", max_nodes)
    together = dict(references.measured([3, 5, 6], measure))
    assert [len(together[size]) for size in (3, 5, 6)] == [1000] * 3
    assert together[5] == pytest.approx(alone[5])
