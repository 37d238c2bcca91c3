"""Training trees must be recognised, and trees that share their shapes by chance must not."""

from collections import Counter

import numpy as np
import pytest

import fhmodels as fh
from fhmodels.evaluation.scoring.overlap import seen_in_training
from fhmodels.models.record import TrainingRecord
from fhmodels.phylograms.collection import as_phylograms
from support import generator, ladder


def trained_on(trees):
    model = fh.BetaBernoulli()
    model.trained_on = TrainingRecord(dict(Counter(trees.num_leaves.tolist())), {}, trees.nodes.fingerprints)
    return model


@pytest.fixture(scope="module")
def repertoire():
    """Simulated clones, most of them tiny, in random order."""
    random, sizes = np.random.default_rng(0), np.arange(2, 61)
    leaves = random.choice(sizes, 4000, p=sizes**-3.5 / (sizes**-3.5).sum())
    return as_phylograms(fh.Coalescent().sample(len(leaves), leaves, generator=generator()))


def test_held_out_clones_that_mostly_match_by_chance_are_not_taken_for_training_trees(repertoire):
    for seed in range(30):
        order = np.random.default_rng(seed).permutation(len(repertoire))
        training, held_out = repertoire[order[: 3000 - 80 * seed]], repertoire[order[3000:]]
        assert np.isin(held_out.nodes.fingerprints, training.nodes.fingerprints).mean() > 0.9
        assert seen_in_training(trained_on(training), held_out) == 0
        assert seen_in_training(trained_on(training), held_out[:20]) == 0


def test_small_training_trees_are_recognised_whole_in_part_and_among_new_ones(repertoire):
    small = repertoire[np.flatnonzero(repertoire.num_leaves < 20)]
    training, new = small[:2000], small[2000:]
    model, counts = trained_on(training), Counter(training.nodes.fingerprints.tolist())
    lone = sum(counts[shape] == 1 for shape in training[:1000].nodes.fingerprints.tolist())
    assert seen_in_training(model, training) == 2000
    assert 0.7 * lone < seen_in_training(model, training[:1000]) <= lone
    assert 0.5 * lone < seen_in_training(model, fh.Phylograms.cat([training[:1000], new[:1000]])) < 1.3 * lone


@pytest.mark.parametrize("copies", [1, 2])
def test_only_the_large_training_trees_among_new_ones_are_counted(repertoire, example, copies):
    model = trained_on(fh.Phylograms.cat([repertoire[:2000], example[:10]] * copies))
    assert seen_in_training(model, fh.Phylograms.cat([repertoire[2000:], example[3:5], example[10:]])) == 2


def test_large_stars_and_ladders_match_by_chance(example):
    star, steps = fh.read("(" + "a:1," * 40 + "naive:1);"), as_phylograms(ladder(30))
    model = trained_on(fh.Phylograms.cat([star, steps, example[:10]]))
    assert seen_in_training(model, fh.Phylograms.cat([star, example[10:]])) == 0
    assert seen_in_training(model, fh.Phylograms.cat([steps, example[10:]])) == 0


def test_the_small_clones_of_np_klh(real_data):
    training, test = (fh.read(real_data / "np-klh" / name) for name in ("train.nwk", "test.nwk"))
    small = training[np.flatnonzero(training.num_leaves < 20)]
    assert seen_in_training(trained_on(training), test) == 0
    assert seen_in_training(trained_on(training), small[:30]) >= 20
