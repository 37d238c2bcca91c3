"""Tied trees: counting, reading, ordering and writing."""

import math

import dendropy
import numpy as np
import pytest
import torch
from hypothesis import given

import fhmodels as fh
import tied_twin
from fhmodels.phylograms import tied as tied_view
from fhmodels.phylograms.collection import as_phylograms
from fhmodels.phylograms.views import TiedView
from support import MADE_UP_TREES, all_trees, assert_follows, awkward_trees
from tied_support import AWKWARD, all_tied, awkward_phylograms, newick_trees, node_lists

pytestmark = MADE_UP_TREES


@pytest.mark.parametrize(
    ("leaves", "ordered", "shapes", "binary"), [(2, 4, 4, 1), (3, 36, 32, 4), (4, 644, 524, 34), (5, 19588, 14896, 496)]
)
def test_the_counts(leaves, ordered, shapes, binary):
    trees = all_tied(leaves)
    assert len(set(node_lists(trees))) == len(trees) == ordered
    assert set(trees.num_leaves.tolist()) == {leaves}
    assert float((-trees.log_orderings).exp().sum()) == pytest.approx(shapes)
    without_ties = trees[trees.levels.amax(1) == 2 * leaves - 2]
    assert sorted(without_ties.parents.tolist()) == sorted(all_trees(leaves).parents.tolist())
    assert len(without_ties) == binary


def test_enumeration_in_small_batches_and_with_a_limit():
    batches = list(fh.enumerate_trees(4, ties=True, batch_size=7))
    assert max(map(len, batches)) <= 7
    assert sorted(node_lists(fh.TiedTrees.cat(batches))) == sorted(node_lists(all_tied(4)))
    assert fh.TiedTrees.cat(fh.enumerate_trees(60, ties=True, limit=5)).num_leaves.tolist() == [60] * 5
    for options, words in (({}, "--limit"), ({"isochronous": True, "limit": 1}, "isochronous")):
        with pytest.raises(fh.InputError, match=words):
            fh.enumerate_trees(9, ties=True, **options)


def test_a_tree_worked_by_hand():
    tree = fh.read("((a:0,b:0,(c:0.5,d:2.5)x:1.5):0.25,(e:0.000001,f:1.75):0.000001,naive:3);").tied()
    assert node_lists(tree) == [((-1, 0, 1), (0, 1, 2), (0, 2, 1), (1, 2, 0), (3, 3, 1), (3, 4, 1))]
    assert (tree.depths.tolist(), tree.stems.tolist()) == ([[0, 0.25, 1.75, 1.75, 2.25, 4.25]], [3])
    assert tree.branch_lengths.tolist() == [[0, 0.25, 1.75, 1.5, 0.5, 2.5]]
    assert tree.to_newick(germline=None) == ["(t1:0,(t2:0,t3:0,(t5:0.5,t6:2.5):1.5):0.25,t4:1.75);"]
    assert tree.to_newick(germline="it's") == [f"({tree.to_newick(germline=None)[0][:-1]}:3,'it''s':0);"]
    assert fh.read(tree.to_newick()).tied() == tree


@pytest.mark.parametrize(
    ("text", "options", "stem"),
    [
        ("(((a:1,b:2):1,naive:2):4,c:1,d:1);", {}, 2),
        ("(naive:1.5,(a:1,b:2):0.5);", {}, 2),
        ("(((a:1,b:2)x:3)y:4)naive;", {}, 7),
        ("(((a:1,b:2)x:3)y:4)naive;", {"ancestors": "y"}, 4),
        ("(a:1,b:2)naive;", {}, 0),
        ("(a:1,b:2,naive:0.000001);", {}, 0),
        ("((a:1,b:2):3);", {}, 3),
        ("(((a:1,b:2):3)x:1)y;", {"rooted": True}, 4),
        ("((a:1,b:2):3)seq1;", {"ancestors": "seq1"}, 0),
    ],
)
def test_the_stem(text, options, stem):
    assert fh.read(text, **options).tied().stems.tolist() == [stem]


def test_without_ties_the_f_matrix_is_the_papers():
    ranked = fh.RankedTrees.cat([all_trees(4), awkward_trees()])
    tied = fh.read("\n".join(ranked.to_newick()), min_leaves=1).tied()
    assert torch.equal(tied.f_matrices(), ranked.f_matrices())
    assert (tied.to_newick(), tied.log_orderings.any()) == (ranked.to_newick(), False)


@given(newick_trees())
def test_orders_matrices_and_newick_agree_with_the_twin(text):
    clone = fh.read(text)
    tree = clone.tied(seed=3)
    (nodes,) = node_lists(tree)
    orders = tied_twin.orders(nodes)
    assert nodes in orders
    assert float(tree.log_orderings) == pytest.approx(math.log(len(orders)))
    assert tree.f_matrices()[0].tolist() == tied_twin.f_matrix(nodes)
    assert fh.read(tree.to_newick(germline="naive")).tied(seed=3) == tree == as_phylograms(tree).tied(seed=3)

    def leaf_depths(newick):
        parsed = dendropy.Tree.get(data=newick, schema="newick")
        return sorted(parsed.calc_node_root_distances(return_leaf_distances_only=True))

    assert leaf_depths(tree.to_newick(germline="naive")[0]) == leaf_depths(text)


@pytest.mark.parametrize("name", ["identical cousins", "cousins on one level"])
def test_draws_are_uniform_among_the_orders(name):
    view = TiedView(fh.read(AWKWARD[name]))
    drawn = node_lists(view.draw(np.zeros(6000, dtype=int), 0, np.arange(6000)))
    orders = tied_twin.orders(drawn[0])
    assert len(orders) > 1
    assert_follows(drawn, dict.fromkeys(orders, 1 / len(orders)))


def test_a_draw_owes_nothing_to_labels_child_order_or_other_trees(example, monkeypatch):
    whole = example.tied(seed=1, draw=2)
    rewritten = fh.read(example.tied(seed=9).to_newick(germline="naive"))
    assert rewritten.tied(seed=1, draw=2) == whole != example.tied(seed=1)
    assert fh.TiedTrees.cat(clone.tied(seed=1, draw=2) for clone in example) == whole
    monkeypatch.setattr(tied_view, "NODES_AT_ONCE", 50)
    assert example.tied(seed=1, draw=2) == whole


def test_a_branch_lost_in_rounding_makes_no_node_on_its_parents_level():
    tree = fh.read("(((a:1,b:2):1e-20,c:3):1,d:5);", tolerance=0).tied()
    assert node_lists(tree) == node_lists(fh.read("((a:1,b:2,c:3):1,d:5);").tied())


def test_batches_select_and_join():
    clones = awkward_phylograms()
    trees = clones.tied()
    assert fh.TiedTrees.cat(trees) == fh.TiedTrees.cat([trees[:2], trees[2:2], trees[2:]]) == trees
    assert trees[trees.num_leaves == 5] == clones[clones.num_leaves == 5].tied()
    assert (trees[2].parents.shape, len(trees[[]]), len(clones[:0].tied()), trees[:0].to_newick()) == ((1, 1), 0, 0, [])
    assert (as_phylograms(trees).nodes.fingerprints == clones.nodes.fingerprints).all()
    assert as_phylograms(trees).rank() == clones.rank()


def test_the_command_lists_tied_trees_and_refuses_what_it_cannot_count(cli):
    listed = fh.read(cli("enumerate", "--leaves", 3, "--ties").out)
    assert (len(listed), len(set(listed.nodes.fingerprints))) == (36, 32)
    cli("enumerate", "--leaves", 3, "--ties", "--count-only").assert_refused("count the lines")
    cli("enumerate", "--leaves", 10**6, "--count-only").assert_refused("past the limit", "5,000")
    cli("enumerate", "--leaves", 10**9, "--limit", 1).assert_refused("past the limit", "1,000,000")


def test_tied_nodes_are_equally_deep_in_whatever_order_a_device_adds(monkeypatch):
    def by_doubling(values, dim):
        for step in 2 ** np.arange(values.shape[dim].bit_length()):
            values = values + torch.nn.functional.pad(values, (step, -step))
        return values

    trees = fh.PhylogramModel().sample(20, 30, seed=0)
    is_tied = (trees.levels.diff(dim=1) == 0) & (trees.levels[:, 1:] >= 0)
    exact = trees.gaps.double().cumsum(1) * (trees.levels >= 0)
    monkeypatch.setattr(torch.Tensor, "cumsum", by_doubling)
    assert trees.gaps.cumsum(1).diff(dim=1)[is_tied].any()
    assert not trees.depths.diff(dim=1)[is_tied].any()
    torch.testing.assert_close(trees.depths, exact.float())
