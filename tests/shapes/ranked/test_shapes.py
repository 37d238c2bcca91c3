import dendropy
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import fhmodels as fh
import twin
from fhmodels.shapes.ranked.entries import free_entry_mask
from support import REFERENCE, all_trees, awkward_trees, ladder, parent_vectors, vectors

KINDS = pytest.mark.parametrize("isochronous", [False, True])
PAPER_EXAMPLES = {
    False: {
        "f": [[2, 0, 0, 0], [1, 3, 0, 0], [1, 2, 2, 0], [0, 1, 1, 1]],
        "d": [[2, 0, 0, 0], [1, 2, 0, 0], [1, 1, 0, 0], [0, 1, 0, 0]],
        "e": [[1, 0, 0, 0], [0, 1, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0]],
    },
    True: {
        "f": [[2, 0, 0, 0], [1, 3, 0, 0], [1, 2, 4, 0], [0, 1, 3, 5]],
        "d": [[2, 0, 0, 0], [1, 2, 0, 0], [1, 1, 2, 0], [0, 1, 2, 2]],
        "e": [[1, 0, 0, 0], [0, 1, 0, 0], [1, 0, 0, 0], [0, 1, 2, 2]],
    },
}


def round_trip(trees):
    kind = {"isochronous": trees.isochronous}
    trees = fh.RankedTrees.from_f_matrices(trees.f_matrices(), **kind)
    trees = fh.RankedTrees.from_d_matrices(trees.d_matrices(), **kind)
    trees = fh.RankedTrees.from_e_matrices(trees.e_matrices(), **kind)
    return fh.read("\n".join(trees.to_newick()), **kind).rank()


@KINDS
@pytest.mark.parametrize("letter", "fde")
def test_the_papers_matrix_examples(isochronous, letter):
    example = PAPER_EXAMPLES[isochronous]
    tree = getattr(fh.RankedTrees, f"from_{letter}_matrices")(example[letter], isochronous=isochronous)
    assert {other: getattr(tree, f"{other}_matrices")()[0].tolist() for other in "fde"} == example


def test_the_three_leaf_reference_shapes():
    cases = REFERENCE["three_leaves"]
    assert all_trees(3).parents.tolist() == [case["parents"] for case in cases]
    assert all_trees(3).f_matrices().tolist() == [case["F"] for case in cases]
    statistics = torch.stack(list(fh.shape_statistics(all_trees(3)).values())[:3], 1)
    assert statistics.tolist() == [case["cherries_internal_total"] for case in cases]


@KINDS
@given(data=st.data())
def test_matrices_statistics_and_free_entries_equal_their_definitions(isochronous, data):
    batch = data.draw(st.lists(parent_vectors(isochronous), min_size=1, max_size=3))
    trees = fh.RankedTrees.from_parents(batch, isochronous=isochronous)
    statistics = fh.shape_statistics(trees)
    for index, parents in enumerate(batch):
        for letter, matrices in zip("FDE", (trees.f_matrices(), trees.d_matrices(), trees.e_matrices()), strict=True):
            expected = np.array(twin.matrix(parents, letter, isochronous))
            assert (matrices[index].numpy() == np.pad(expected, (0, matrices.shape[1] - len(expected)))).all()
        assert {name: int(values[index]) for name, values in statistics.items()} == twin.statistics(
            parents, isochronous
        )
        free = [[i, j] for i, j, *_ in twin.free_entries(parents, isochronous)]
        assert free_entry_mask(trees)[index].nonzero().tolist() == free


@KINDS
@given(data=st.data())
def test_tree_to_f_d_e_newick_and_back_is_the_identity(isochronous, data):
    batch = data.draw(st.lists(parent_vectors(isochronous, 25), min_size=1, max_size=4))
    assert vectors(round_trip(fh.RankedTrees.from_parents(batch, isochronous=isochronous))) == batch


def test_a_ladder_of_2000_leaves_makes_the_round_trip():
    assert round_trip(ladder(2000)) == ladder(2000)


@KINDS
def test_dendropy_finds_the_ranks_as_depths(isochronous):
    trees = awkward_trees(isochronous)[1:]
    for text, parents in zip(trees.to_newick(), vectors(trees), strict=True):
        tree = dendropy.Tree.get(data=text, schema="newick")
        edges = [(node.parent_node.distance_from_root(), node.distance_from_root()) for node in tree.nodes()[1:]]
        assert sorted(edges) == sorted(twin.edges_and_size(parents, isochronous)[0])


def test_selecting_trims_the_padding():
    trees = awkward_trees()
    assert trees[1].parents.tolist() == [[-1, 0, 0]]
    assert trees[-1] == ladder(9)
    assert trees[trees.num_leaves < 3].num_leaves.tolist() == [1, 2]
    assert trees[[2, 0]].parents.shape == (2, 5)
    assert fh.RankedTrees.cat(trees) == trees
    assert (len(trees[[]]), trees[:0].to_newick(), len(fh.shape_statistics(trees[:0])["height"])) == (
        0,
        [],
        0,
    )


@pytest.mark.parametrize("num_leaves", [1, 2, 3, 4, 5])
def test_the_full_cherry_bijection(num_leaves):
    candidates = all_trees(2 * num_leaves, True)
    full = candidates[fh.shape_statistics(candidates)["cherries"] == num_leaves]
    images = all_trees(num_leaves).to_full_cherry()
    assert sorted(vectors(images)) == sorted(vectors(full))
    assert fh.RankedTrees.from_full_cherry(images) == all_trees(num_leaves)


def test_wrong_kinds_are_refused():
    with pytest.raises(fh.InputError, match="outside a cherry"):
        fh.RankedTrees.from_full_cherry(all_trees(4, True))
    with pytest.raises(fh.InputError, match="cannot be mixed"):
        fh.RankedTrees.cat([all_trees(3), all_trees(3, True)])
    with pytest.raises(fh.InputError, match="cannot be mixed"):
        all_trees(3, True).to_full_cherry()


def test_the_plots_show_ranks_entries_and_free_entries():
    tree = all_trees(3)[2]
    assert [(text.get_text(), text.get_position()[1]) for text in fh.plot_tree(tree).texts] == [
        (str(k), k) for k in range(5)
    ]
    axes = fh.plot_f_matrix(tree)
    assert "".join(text.get_text() for text in axes.texts) == "2131220111"
    centres = [path.vertices[:4].mean(0) for marks in axes.collections for path in marks.get_paths()]
    assert sorted(tuple(np.round(centre)[::-1]) for centre in centres) == [(1, 1), (2, 0), (3, 0)]
    with pytest.raises(fh.InputError, match="one tree"):
        fh.plot_tree(all_trees(3))
