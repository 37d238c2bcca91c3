"""Pictures show the trees as they were given."""

import pytest
from matplotlib.figure import Figure

import fhmodels as fh
from fhmodels.evaluation.grid import tree_grid

TREE = "((a:0,b:0,c:1,d:1,e:2.5):2,f:2,naive:3);"


@pytest.mark.parametrize("convert", [lambda trees: trees, fh.Phylograms.tied], ids=["Phylograms", "TiedTrees"])
def test_a_tree_is_drawn_with_its_lengths_polytomy_abundances_and_stem(convert):
    axes = fh.plot_tree(convert(fh.read(TREE)), ax=Figure().subplots())
    dots, branches = axes.collections
    assert sorted((elbow[0, 1], elbow[2, 1]) for elbow in branches.get_segments()) == [
        (3, 5),
        (3, 5),
        (5, 6),
        (5, 6),
        (5, 7.5),
    ]
    areas = dots.get_sizes() / dots.get_sizes().min()
    assert sorted(zip(dots.get_offsets()[:, 1], areas, strict=True)) == [(5, 1), (5, 2), (6, 1), (6, 1), (7.5, 1)]
    assert len(set(map(tuple, dots.get_offsets().tolist()))) == 5
    assert list(axes.lines[0].get_ydata()) == [0, 3]


def test_the_f_matrix_of_a_phylogram_is_that_of_its_tied_tree():
    axes = fh.plot_f_matrix(fh.read("[&R](a:1,b:1,c:2);"), ax=Figure().subplots())
    assert [text.get_text() for text in axes.texts] == ["3", "2", "2", "1", "1", "1"]


def test_plots_of_awkward_input():
    point = fh.read("(a:0,b:0);")
    assert len(fh.plot_tree(point, ax=Figure().subplots()).collections[0].get_offsets()) == 1
    with pytest.raises(fh.InputError, match="without branches"):
        fh.plot_f_matrix(point)
    with pytest.raises(fh.InputError, match="select one"):
        fh.plot_tree(fh.read(TREE + TREE))
    with pytest.raises(fh.InputError):
        fh.plot_tree(3)


def test_a_grid_has_one_scale_for_depths_and_one_for_dots():
    star = "[&R](" + "a:0," * 400 + "b:20);"
    small, large, stemless = tree_grid(fh.read(TREE, star, "(a:1,b:2,naive:0);")).axes
    assert small.get_ylim() == large.get_ylim() == stemless.get_ylim() == (21, -1)
    assert large.collections[0].get_sizes().max() == 400 * small.collections[0].get_sizes().min()
    assert [len(axes.lines) for axes in (small, large, stemless)] == [1, 0, 1]


def test_a_huge_tree_keeps_its_outline_and_its_abundant_nodes():
    trees = fh.read("[&R]((" + "a:1," * 2000 + "b:0,c:0):1,d:1);")
    dots, branches = fh.plot_tree(trees, ax=Figure().subplots()).collections
    assert len(dots.get_offsets()) == 1
    *tips, clade = sorted(branches.get_linewidths())
    assert clade > 4 * max(tips)
