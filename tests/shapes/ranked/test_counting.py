import math

import numpy as np
import pytest

import fhmodels as fh
import twin
from fhmodels.shapes.ranked.counting import log_count_trees
from fhmodels.shapes.ranked.entries import free_entry_mask
from support import all_trees, vectors

PAPER_COUNTS = {
    False: [1, 1, 4, 34, 496, 11056, 349504, 14873104, 819786496, 56814228736],
    True: [1, 1, 1, 2, 5, 16, 61, 272, 1385, 7936],
}


@pytest.mark.parametrize("isochronous", [False, True])
def test_counts_equal_the_papers_table(isochronous):
    assert [fh.count_trees(n, isochronous=isochronous) for n in range(1, 11)] == PAPER_COUNTS[isochronous]


def test_large_counts_follow_the_papers_recursion():
    counts = {1: 1, 2: 1}
    for n in range(3, 201):
        counts[n] = sum(math.comb(2 * n - 2, 2 * k - 1) * counts[k] * counts[n - k] for k in range(1, n)) // 2
    assert fh.count_trees(200) == counts[200]


@pytest.mark.parametrize("isochronous", [False, True])
@pytest.mark.parametrize("n", [40, 41, 300])
def test_the_logarithm_of_a_count(n, isochronous):
    assert log_count_trees(n, isochronous) == pytest.approx(
        math.log(fh.count_trees(n, isochronous=isochronous)), rel=1e-14
    )


@pytest.mark.parametrize(("n", "isochronous"), [(n, False) for n in range(1, 8)] + [(n, True) for n in range(1, 11)])
def test_enumeration_gives_that_many_distinct_valid_shapes(n, isochronous):
    trees = all_trees(n, isochronous)
    assert len(np.unique(trees.parents.numpy(), axis=0)) == len(trees) == PAPER_COUNTS[isochronous][n - 1]
    assert fh.RankedTrees.from_parents(trees.parents, isochronous=isochronous) == trees


def test_enumeration_by_diagonal():
    assert sum(map(len, fh.enumerate_trees(4, diagonal=[2, 3, 4, 3, 2, 1]))) == 18
    by_diagonal = {}
    for parents in vectors(all_trees(5)):
        by_diagonal.setdefault(tuple(twin.diagonal(parents)), []).append(parents)
    assert len(by_diagonal) == fh.count_diagonals(5) == 14
    for diagonal, expected in by_diagonal.items():
        assert vectors(fh.RankedTrees.cat(fh.enumerate_trees(5, diagonal=diagonal))) == expected
        assert fh.count_trees(5, diagonal=diagonal) == len(expected)
    with pytest.raises(fh.InputError, match="no diagonal"):
        fh.enumerate_trees(3, diagonal=[2, 3, 4, 1])


def test_batches_and_limits():
    batches = list(fh.enumerate_trees(5, batch_size=7, limit=100))
    assert max(map(len, batches)) == 7
    assert fh.RankedTrees.cat(batches) == all_trees(5)[:100]
    assert len(set(fh.RankedTrees.cat(fh.enumerate_trees(600, limit=5)).to_newick())) == 5


@pytest.mark.parametrize(("n", "count"), [(10, "56,814,228,736"), (5000, r"about \d\.\d\de32")])
def test_an_endless_enumeration_asks_for_a_limit(n, count):
    with pytest.raises(fh.InputError, match=f"{count}.*limit"):
        fh.enumerate_trees(n)


@pytest.mark.parametrize("n", [3, 4, 5, 6])
def test_the_number_of_positions_that_can_be_free(n):
    assert int(free_entry_mask(all_trees(n)).any(0).sum()) == 2 * n**2 - 5 * n
    assert int(free_entry_mask(all_trees(n, True)).any(0).sum()) == (n - 3) * (n - 2) // 2
