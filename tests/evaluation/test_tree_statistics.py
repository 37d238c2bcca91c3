"""Statistics of trees as they are, against hand-worked trees and a literal twin."""

import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import fhmodels as fh
from support import MADE_UP_TREES, all_trees

pytestmark = MADE_UP_TREES


def measured(text):
    return {name: values.item() for name, values in fh.tree_statistics(fh.read(text, min_leaves=1)).items()}


def test_a_hand_worked_tree():
    # The root is 3 from the germline. It has f, and a node with the copies a and b and the children c, d and e.
    entropy = -(5 / 6 * math.log2(5 / 6) + 1 / 6 * math.log2(1 / 6))
    assert measured("((a:0,b:0,c:1,d:1,e:4):2,f:2,naive:3);") == pytest.approx(
        {
            "nodes": 6,
            "levels": 4,
            "polytomies": 1,
            "largest_burst": 3,
            "root_branches": 2,
            "max_abundance": 2,
            "sampled_ancestors": 1,
            "mean_steps": 9 / 6,
            "max_steps": 2,
            "balance": (6 * entropy + 3) / 9,
            "largest_clade": 5 / 6,
            "stem": 3,
            "mean_depth": 6,
            "max_depth": 9,
            "depth_sd": math.sqrt(2),
            "tree_length": 10,
            "mean_branch": 2,
            "longest_branch": 4,
            "terminal_share": 8 / 10,
            "mean_distance": (2 * (1 + 1 + 4 + 4) + (2 + 5 + 5) + (5 + 5 + 8)) / 15,
        }
    )


@pytest.mark.parametrize(
    ("text", "balance"),
    [
        ("[&R](a:1,b:2,c:3,d:1,e:1);", 1),
        ("((a:1,b:1):1,(c:1,d:1):1);", 1),
        ("(((a:1,b:1):1,c:1):1,d:1);", 8 / 9),
        ("((a:1,b:0):1,c:0);", 0),
        ("(a:0,b:0);", 1),
    ],
)
def test_balance(text, balance):
    values = measured(text)
    assert values["balance"] == pytest.approx(balance)
    assert all(map(math.isfinite, values.values()))


def test_the_balance_of_a_binary_tree_is_n_log_n_over_sackins_index():
    trees = all_trees(5)
    sackin, values = fh.shape_statistics(trees)["sackin"].numpy(), fh.tree_statistics(trees)
    assert values["balance"].numpy() == pytest.approx(5 * math.log2(5) / sackin)
    assert values["mean_steps"].numpy() == pytest.approx(sackin / 5)


LENGTHS = st.integers(0, 3)
SUBTREES = st.recursive(
    st.tuples(LENGTHS, st.just([])), lambda s: st.tuples(LENGTHS, st.lists(s, min_size=2, max_size=4))
)


@given(st.lists(SUBTREES, min_size=2, max_size=3))
def test_lengths_agree_with_paths_from_the_root_in_any_batch_and_order(top):
    numbers, paths = itertools.count(), []

    def written(length, children, path):
        path = path | {(next(numbers), length)}
        if not children:
            paths.append(path)
            return f"t{len(paths)}:{length}"
        return f"({','.join(written(*child, path) for child in children)}):{length}"

    text = f"[&R]{written(0, top, frozenset())};"
    depths = [sum(length for _, length in path) for path in paths]
    expected = {
        "mean_depth": np.mean(depths),
        "max_depth": max(depths),
        "depth_sd": np.std(depths),
        "mean_steps": np.mean([sum(length > 0 for _, length in path) for path in paths]),
        "tree_length": sum(length for _, length in frozenset().union(*paths)),
        "mean_distance": np.mean([sum(length for _, length in a ^ b) for a, b in itertools.combinations(paths, 2)]),
    }
    alone = measured(text)
    assert {name: alone[name] for name in expected} == pytest.approx(expected)
    padded = fh.read("[&R](" + "a:1," * 200 + "b:9);" + text).tied(seed=5)
    assert {name: values[1].item() for name, values in fh.tree_statistics(padded).items()} == pytest.approx(alone)


def test_trees_keep_their_order(example):
    values = fh.tree_statistics(example)
    assert torch.equal(values["nodes"], example.tied().num_sites)
