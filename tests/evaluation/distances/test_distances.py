"""Distances and mean trees."""

import itertools

import numpy as np
import pytest
import torch

import fhmodels as fh
import twin
from fhmodels.evaluation.distances import pairwise as distance_module
from fhmodels.evaluation.distances.means import _exchange_parents
from support import MADE_UP_TREES, all_trees, generator, vectors


def test_the_three_leaf_distances():
    assert fh.distances(all_trees(3), metric="d1")[0].tolist() == [0, 5, 6, 7]
    assert fh.distances(all_trees(3))[0].square().tolist() == pytest.approx([0, 9, 10, 11])


@pytest.mark.parametrize("isochronous", [False, True])
@pytest.mark.parametrize(("metric", "order"), [("d1", 1), ("d2", 2)])
def test_distances_in_small_blocks_equal_the_definition(isochronous, metric, order, monkeypatch):
    monkeypatch.setattr(distance_module, "_TREES_AT_ONCE", 4)
    monkeypatch.setattr(distance_module, "_ENTRIES_AT_ONCE", 150)
    trees = fh.Coalescent(isochronous=isochronous).sample(9, 12, generator=generator())
    flat = np.array([twin.matrix(parents, "F", isochronous) for parents in vectors(trees)]).reshape(9, -1)
    assert fh.distances(trees, metric=metric).numpy() == pytest.approx(
        np.linalg.norm(flat[:, None] - flat, order, axis=2)
    )


@MADE_UP_TREES
def test_distances_average_over_draws_and_a_tree_is_at_0_from_itself():
    trees = fh.read("[&R](a:1,b:1,c:1,d:2);" * 2, "((a:1,b:1):1,(c:1,d:1):1);")
    table = fh.distances(trees, draws=7, seed=1)
    torch.testing.assert_close(table, torch.stack([fh.distances(trees.rank(1, draw)) for draw in range(7)]).mean(0))
    assert table.diagonal().tolist() == [0, 0, 0]
    assert table[0, 1] == 0 < table[0, 2]
    with pytest.raises(fh.InputError, match="2 to 3 leaves"):
        fh.distances(fh.read("(a:1,b:2);((a:1,b:2):1,c:1);"))


@pytest.mark.parametrize(("num_leaves", "variance"), [(3, 3), (4, 9.647059), (5, 18.153226)])
def test_the_variance_of_the_uniform_law(num_leaves, variance):
    result = fh.mean_tree(all_trees(num_leaves))
    assert (result.method, result.variance, result.medoid_variance) == (
        "exact",
        *[pytest.approx(variance, abs=1e-6)] * 2,
    )


def test_three_trees_tie_as_the_yule_mean_of_five_leaves():
    trees = all_trees(5, True)
    result = fh.mean_tree(trees, weights=fh.Coalescent(isochronous=True).double().log_prob(trees).exp())
    assert (len(result.means), result.variance) == (3, pytest.approx(4 / 3))


def test_the_search_finds_the_exact_optimum_on_sets_of_six_leaves():
    models = itertools.cycle([fh.Uniform(), fh.TopDown(), fh.Coalescent()])
    found = 0
    for seed, model in zip(range(60), models, strict=False):
        trees = model.sample(2 + seed % 9, 6, generator=generator(seed))
        exact, search = (fh.mean_tree(trees, method=method, seed=seed).variance for method in ("exact", "search"))
        assert search > exact - 1e-9
        found += search < exact + 1e-9
    assert found >= 0.95 * 60


@pytest.mark.parametrize("isochronous", [False, True])
def test_the_search_beats_the_medoid_of_larger_trees(isochronous):
    trees = fh.TopDown(isochronous=isochronous).sample(30, 25, generator=generator())
    result = fh.mean_tree(trees)
    squares = fh.distances(fh.RankedTrees.cat([trees, result.means])).square()[:, :30].mean(1)
    assert (result.method, result.medoid_index) == ("search", int(squares[:30].argmin()))
    assert (result.variance, result.medoid_variance) == pytest.approx((float(squares[30]), float(squares[:30].min())))
    assert result.variance < result.medoid_variance
    assert fh.mean_tree(trees).means == result.means


@pytest.mark.parametrize("isochronous", [False, True])
def test_exchanges_keep_a_matrix_valid_and_bring_it_closer(isochronous):
    matrices = fh.Uniform(isochronous=isochronous).sample(20, 15, generator=generator()).f_matrices().numpy()
    goal = matrices.mean(0)
    improved = np.array([_exchange_parents(f, goal) for f in matrices])
    assert len(fh.RankedTrees.from_f_matrices(improved, isochronous=isochronous)) == 20
    assert (np.square(improved - goal).sum((1, 2)) < np.square(matrices - goal).sum((1, 2))).all()
