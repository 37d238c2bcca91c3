"""The table of nodes, behind both families."""

import cProfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fhmodels as fh
from fhmodels.phylograms.collection import as_phylograms
from support import generator
from tied_support import newick_trees

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*of branches are at the length floor",
    "ignore:.*rooted as written although others",
    "ignore:all the trees of .* have the same leaf names",
)


def columns(trees):
    return {
        name: values.tolist() for name, values in vars(trees.nodes).items() if not name.startswith(("first_", "names"))
    }


def test_identical_leaves_are_one_node_with_a_number():
    nodes = fh.read("((a:0,b:0,c:0):1,d:0,naive:2);").nodes
    assert (nodes.parents.tolist(), nodes.abundances.tolist(), nodes.depths.tolist()) == ([-1, 0], [1, 3], [0, 1])


@given(st.lists(newick_trees(), min_size=1, max_size=4), st.data())
def test_selecting_joining_and_the_way_through_a_batch_give_the_table_that_reading_gives(texts, data):
    texts = [*texts, "(a:1,b:2,naive:1);"]  # A batch has a germline if any of its trees has a stem.
    chosen = data.draw(st.lists(st.integers(-len(texts), len(texts) - 1), min_size=1))
    trees = fh.read(texts, keep_copies=True)
    assert columns(trees[chosen]) == columns(fh.read([texts[index] for index in chosen], keep_copies=True))
    assert columns(fh.Phylograms.cat(trees)) == columns(trees) == columns(as_phylograms(trees.tied(seed=1)))


def test_scoring_a_batch_makes_no_call_for_each_tree():
    model = fh.BranchingNull()
    tree = model.sample(1, 8, generator=generator())

    def calls(count):
        batch = tree[np.zeros(count, dtype=int)]
        with cProfile.Profile() as profile:
            fh.score(model, batch, draws=1)
        return sum(entry.callcount for entry in profile.getstats())

    calls(10)  # The first call imports.
    assert calls(1010) < calls(10) + 500
