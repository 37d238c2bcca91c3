"""Pictures of one ranked tree."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from fhmodels.errors import InputError
from fhmodels.shapes import topology
from fhmodels.shapes.entries import free_entry_mask
from fhmodels.shapes.trees import RankedTrees

_MAX_LABELLED_NODES = 41
_MAX_LABELLED_ROWS = 24
_FREE_COLOUR = "#d55e00"


def plot_tree(tree: RankedTrees, *, ax: Axes | None = None, color: Any = "0.2", ranks: bool | None = None) -> Axes:
    """Draw a batch of one tree, root at the top. `ranks` writes each node's rank; by default, in small trees."""
    tree, ax = _one_tree(tree), ax or _new_axes()
    parents = tree.parents[0].numpy()
    heights = np.minimum(np.arange(len(parents)), int(tree.matrix_sizes[0]))
    places = _horizontal_places(tree)
    elbows = [
        [(places[parent], heights[parent]), (places[node], heights[parent]), (places[node], heights[node])]
        for node, parent in enumerate(parents)
        if parent >= 0
    ]
    is_small = len(parents) <= _MAX_LABELLED_NODES
    ax.add_collection(LineCollection(elbows, colors=color, linewidths=1.4 if is_small else 0.8))
    if is_small if ranks is None else ranks:
        circle = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": color}
        for place, height in zip(places, heights, strict=True):
            ax.text(place, height, str(height), ha="center", va="center", fontsize=8, bbox=circle)
    margin = max(0.5, 0.03 * heights[-1])
    ax.set(
        xlim=(-0.6, int(tree.num_leaves[0]) - 0.4),
        ylim=(heights[-1] + margin, -margin),
        xticks=[],
        ylabel="rank",
    )
    ax.locator_params(axis="y", integer=True)
    ax.spines[["top", "right", "bottom"]].set_visible(False)
    return ax


def plot_f_matrix(tree: RankedTrees, *, ax: Axes | None = None) -> Axes:
    """Draw the F-matrix of a batch of one tree, with its free entries marked."""
    tree, ax = _one_tree(tree), ax or _new_axes()
    if int(tree.num_leaves[0]) < 2:
        raise InputError("a tree of one leaf has an empty F-matrix; give a larger tree")
    f = tree.f_matrices()[0].numpy()
    rows, columns = np.nonzero(free_entry_mask(tree)[0].numpy())
    image = ax.imshow(np.where(np.tri(len(f)), f, np.nan), cmap="Blues", vmin=-0.2 * f.max(), vmax=1.8 * f.max())
    if len(f) <= _MAX_LABELLED_ROWS:
        for i, j in np.argwhere(np.tri(len(f))).tolist():
            ax.text(j, i, str(f[i, j]), ha="center", va="center", fontsize=min(11, 150 / len(f)))
        for i, j in zip(rows.tolist(), columns.tolist(), strict=True):
            ax.add_patch(Rectangle((j - 0.43, i - 0.43), 0.86, 0.86, fill=False, edgecolor=_FREE_COLOUR, linewidth=1.5))
    else:
        ax.scatter(columns, rows, s=(120 / len(f)) ** 2, color=_FREE_COLOUR, marker="s", linewidths=0)
        ax.figure.colorbar(image, ax=ax, shrink=0.7).ax.set_ylim(0, f.max())
    ax.set(xlabel="column j", ylabel="row i")
    ax.set_title("F-matrix; free entries in orange", fontsize=10)
    ax.locator_params(integer=True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _one_tree(trees: RankedTrees) -> RankedTrees:
    if len(trees) != 1:
        raise InputError(f"a plot shows one tree, but got {len(trees)}; select one, as in trees[0]")
    return trees.to("cpu")


def _new_axes() -> Axes:
    from matplotlib import pyplot  # Only here, so that the report needs no display.

    figure: Figure = pyplot.figure(figsize=(4, 4), layout="constrained")
    return figure.subplots()


def _horizontal_places(tree: RankedTrees) -> np.ndarray:
    """Leaves side by side, with the larger subtree on the right; an inner node midway between its children."""
    earlier, later = (values[0].tolist() for values in topology.children(tree.parents))
    is_leaf = topology.child_counts(tree.parents) == 0
    sizes = topology.sum_over_descendants(tree.parents, is_leaf.long())[0].tolist()
    inner = [node for node, child in enumerate(later) if child]
    places = np.zeros(len(sizes))
    for node in inner:
        small, large = sorted((earlier[node], later[node]), key=sizes.__getitem__)
        places[small], places[large] = places[node], places[node] + sizes[small]
    for node in reversed(inner):
        places[node] = (places[earlier[node]] + places[later[node]]) / 2
    return places
