"""Pictures show the trees as they were given."""

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import fhmodels as fh
from fhmodels.evaluation.grid import tree_grid
from support import MADE_UP_TREES

TREE = "((a:0,b:0,c:1,d:1,e:2.5):2,f:2,naive:3);"


@pytest.mark.parametrize("convert", [lambda trees: trees, fh.Phylograms.tied], ids=["Phylograms", "TiedTrees"])
def test_a_tree_is_drawn_with_its_lengths_polytomy_abundances_and_stem(convert):
    axes = fh.plot_tree(convert(fh.read(TREE)), ax=Figure().subplots())
    branches, dots = axes.collections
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


@MADE_UP_TREES
def test_plots_of_awkward_input():
    point = fh.read("(a:0,b:0);")
    assert len(fh.plot_tree(point, ax=Figure().subplots()).collections[0].get_offsets()) == 1
    with pytest.raises(fh.InputError, match="without branches"):
        fh.plot_f_matrix(point)
    with pytest.raises(fh.InputError, match="select one"):
        fh.plot_tree(fh.read(TREE + TREE))
    with pytest.raises(fh.InputError):
        fh.plot_tree(3)


@MADE_UP_TREES
def test_a_grid_has_one_scale_for_depths_and_one_for_dots():
    star = "[&R](" + "a:0," * 400 + "b:20);"
    small, large, stemless = tree_grid(fh.read(TREE, star, "(a:1,b:2,naive:0);")).axes
    assert small.get_ylim() == large.get_ylim() == stemless.get_ylim() == (21, -1)
    assert large.collections[1].get_sizes().max() == 400 * small.collections[1].get_sizes().min()
    assert [len(axes.lines) for axes in (small, large, stemless)] == [1, 0, 1]


def test_a_huge_tree_keeps_its_outline_and_its_abundant_nodes():
    trees = fh.read("[&R]((" + "a:1," * 2000 + "b:0,c:0):1,d:1);")
    branches, dots = fh.plot_tree(trees, ax=Figure().subplots()).collections
    assert len(dots.get_offsets()) == 1
    *tips, clade = sorted(branches.get_linewidths())
    assert clade > 4 * max(tips)


def legend_of(figure):
    (legend,) = figure.legends
    return {text.get_text().strip(): mark for text, mark in zip(legend.get_texts(), legend.legend_handles, strict=True)}


def test_leaves_have_the_colours_of_one_legend():
    trees = fh.read("((a[&c=M]:1,b[&c=_G]:2):1,u:4)naive;", "(d[&c=_G]:1,e[&c=M|M|M|A]:2)naive;")
    figure = tree_grid(trees, color_by="c")
    labels = {to_hex(mark.get_markerfacecolor()): text for text, mark in legend_of(figure).items()}

    def drawn(ax):
        dots = (zip(each.get_offsets(), each.get_facecolors(), strict=True) for each in ax.collections[1:])
        return sorted((y, labels[to_hex(colour)]) for pairs in dots for (_, y), colour in pairs)

    assert drawn(figure.axes[0])[:2] == [(2, "M"), (3, "_G")]
    assert drawn(figure.axes[1]) == [(1, "_G"), (2, "A"), (2, "M")]
    assert to_hex(legend_of(figure)["unknown"].get_markerfacecolor()) == "#ffffff"


def test_the_rarest_labels_share_a_colour():
    tips = ",".join(f"t{tip}[&c=c{min(tip, 11)}]:{tip + 1}" for tip in range(14))
    marks = legend_of(tree_grid(fh.read(f"({tips})naive;"), color_by="c"))
    assert {"c11", "3 rarer labels"} < set(marks)
    assert len({mark.get_markerfacecolor() for text, mark in marks.items() if text[0] in "c3"}) == 10


def test_a_models_colours_keep_the_sizes_of_the_legend_and_no_name_lies_on_a_branch():
    trees = fh.read("((a:0,b:0,c:1,d:1,e:2.5):2,(g:0,h:1):2,(i:1,j:3):1)naive;")
    figure = tree_grid(trees, names=True, excess=np.arange(len(trees.nodes.parents), dtype=float))
    branches, inferred, observed, _ = figure.axes[0].collections
    one, two = (legend_of(figure)[text].get_markersize() ** 2 for text in ("1 leaf", "2 identical leaves"))
    assert sorted(observed.get_sizes()) == pytest.approx([one] * 7 + [two])
    assert len(inferred.get_offsets()) == 2 and inferred.get_sizes().max() < one / 2
    assert len(figure.axes[0].texts) == 8
    for x, y in (name.xy for name in figure.axes[0].texts):
        assert not any(abs(end[0] - x) < 0.5 and end[1] > y for *_, end in branches.get_segments())
