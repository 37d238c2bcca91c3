"""A program's length floor in one small tree."""

import random

import pytest

from fhmodels.phylograms.report.floors import floor_of, floor_warnings


def remedies(lengths, other_branches=0):
    floors = filter(None, [floor_of([0, *lengths], 5e-5)])
    return [line.rpartition(" ")[2] for line in floor_warnings(floors, len(lengths) + other_branches, 5e-5)]


@pytest.mark.parametrize(
    ("short", "expected"),
    [
        ([6e-5], ["0.0001"]),
        ([6e-5, 6e-5], ["0.0001"]),
        ([5e-4], ["0.0006"]),
        ([5.5e-4], ["0.0006"]),
        ([5.4e-4, 5.5e-4], ["0.0006"]),
        ([1e-4, 1e-4], ["0.0002"]),
        ([1e-4], []),
        ([2.37e-4, 2.37e-4], []),
        ([6e-5, 3e-4], []),
        ([6e-5, 0, 1e-6], []),
        ([5e-4, 5e-4, 1e-3], []),
    ],
)
def test_one_or_two_branches_at_a_floor(short, expected):
    assert remedies([*short, 0.0061, 0.00305, 0.0122, 0.00915]) == expected


def test_one_such_branch_among_many_trees_is_chance():
    assert remedies([6e-5, 0.01, 0.02], other_branches=200) == []


@pytest.mark.parametrize(("digits", "most"), [(5, 10), (10, 0)])
def test_continuous_lengths_seldom_look_like_a_floor(digits, most):
    chance = random.Random(0)
    trees = ([round(chance.expovariate(100), digits) for _ in range(8)] for _ in range(1000))
    assert sum(bool(remedies(lengths)) for lengths in trees) <= most
