"""Pictures of one tree."""

from collections.abc import Collection
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap

from fhmodels.errors import InputError
from fhmodels.models.ranked.process import BernoulliModel
from fhmodels.models.together import ModelLike
from fhmodels.reading.coercion import TreesLike, models_and_trees, phylograms_of
from fhmodels.shapes.ranked.entries import free_entry_mask
from fhmodels.shapes.ranked.trees import RankedTrees
from fhmodels.shapes.tied.trees import TiedTrees
from fhmodels.shapes.topology import sum_over_descendants

_MAX_LABELLED_NODES = 41
_MAX_LABELLED_ROWS = 24
_MAX_ROWS_WITH_PROBABILITIES = 12
_MAX_DOTTED_NODES = 400
_THINNEST_LINE = 0.15  # points
_MARK_COLOUR = "#d55e00"
_PROBABILITY_COLOURS = LinearSegmentedColormap.from_list("probability", ["#e8751a", "#ffe9a8", "#7fbfe8"])
_MAX_DOT_AREA = 900  # square points


def plot_tree(tree: TreesLike, *, ax: Axes | None = None, color: Any = "0.2", ranks: bool | None = None) -> Axes:
    """Draw one tree, with the root at the top.

    `Phylograms` and `TiedTrees` are drawn with their lengths and polytomies. An open square is the germline, and a
    dot's area is the number of leaves on its node. A tree of over 400 nodes has no dots for single leaves.
    A ranked shape goes one step down for each rank.

    Args:
        tree: a set or batch of one tree, such as `trees[0]`.
        ax: the axes to draw in. By default a new figure is made.
        color: any colour of matplotlib.
        ranks: write each node's rank on it. By default, only small ranked shapes get these.

    Returns:
        The axes.
    """
    one, ax = _one_tree(tree), ax or _new_axes()
    points, is_ranked = draw_branches(one, ax, among=one, color=color), isinstance(one, RankedTrees)
    if isinstance(one, TiedTrees):
        draw_dots(ax, points, one.abundances[0].numpy(), dot_area(one), color)
    if ranks or (ranks is None and is_ranked and len(points) <= _MAX_LABELLED_NODES):
        circle = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": color}
        for node, (x, y) in enumerate(points):
            ax.text(x, y, str(int(y) if is_ranked else node), ha="center", va="center", fontsize=8, bbox=circle)
    return ax


def draw_branches(
    one: RankedTrees | TiedTrees,
    ax: Axes,
    *,
    among: RankedTrees | TiedTrees,
    color: Any = "0.2",
    has_germline: bool = False,
    named: Collection[int] = (),
) -> np.ndarray:
    """Draw a tree's branches, and return the (nodes, 2) points of its nodes.

    Lines are alike for all trees of `among`. `has_germline` marks the germline even on a stem of 0.
    No branch runs below the `named` nodes.
    """
    parents, is_small = one.parents[0].numpy(), among.parents.shape[1] <= _MAX_LABELLED_NODES
    if isinstance(one, RankedTrees):
        heights = np.minimum(np.arange(len(parents)), int(one.matrix_sizes[0]))
        places = _horizontal_places(parents, np.zeros(len(parents)), named)
        margin, label = max(0.5, 0.03 * heights[-1]), "rank"
    else:
        heights = (one.depths[0] + one.stems[0]).numpy()
        places = _horizontal_places(parents, heights, named)
        margin, label = 0.05 * heights[-1] or 0.5, f"distance from the {'germline' if heights[0] else 'root'}"
    if heights[0] or has_germline:
        ax.plot([places[0]] * 2, [0, heights[0]], "s-", color=color, lw=1, markevery=[0], ms=4, mfc="white")
    elbows = [
        [(places[parent], heights[parent]), (places[node], heights[parent]), (places[node], heights[node])]
        for node, parent in enumerate(parents)
        if parent >= 0
    ]
    room = 72 * ax.bbox.width / ax.figure.dpi / (places.max() + 1)  # points from one tip to the next
    # Where lines would merge they are thinned, but not those to large clades, which give the outline.
    clades = sum_over_descendants(one.parents, torch.ones_like(one.parents))[0, 1:].numpy()
    widths = 1.4 if is_small else np.clip(0.7 * room * np.sqrt(clades), _THINNEST_LINE, 0.8)
    ax.add_collection(LineCollection(elbows, colors=color, linewidths=widths))
    side = max(0.6, 0.03 * places.max())
    ax.set(xlim=(-side, places.max() + side), ylim=(heights[-1] + margin, -margin), xticks=[], ylabel=label)
    ax.locator_params(axis="y", integer=bool((heights == heights.round()).all()))
    ax.spines[["top", "right", "bottom"]].set_visible(False)
    return np.stack([places, heights], 1)


def draw_dots(ax: Axes, points: np.ndarray, abundances: np.ndarray, area: float, color: Any = "0.2") -> None:
    # In a crowd, the dots of single leaves would hide the branches, and the others need a rim to stay apart.
    is_crowded = len(points) > _MAX_DOTTED_NODES
    seen = abundances > (1 if is_crowded else 0)
    scatter(ax, points[seen], abundances[seen] * area, color, ec="white", lw=0.4 if is_crowded else 0)


def scatter(
    ax: Axes, points: np.ndarray, areas: Any, colours: Any, *, marker: Any = "o", ec: str = "0.2", lw: float = 0.3
) -> None:
    """Draw marks over the branches. By default they are dots with a thin dark rim."""
    ax.scatter(points[:, 0], points[:, 1], areas, marker=marker, fc=colours, ec=ec, lw=lw, zorder=3, clip_on=False)


def dot_area(trees: TiedTrees, scale: float = 1) -> float:
    """Return the area of one leaf's dot in square points, which is the same for all these trees."""
    usual = 12 if trees.parents.shape[1] <= _MAX_LABELLED_NODES else 5
    return min(scale * usual, _MAX_DOT_AREA / int(trees.abundances.max()))


def set_depth(ax: Axes, depth: float) -> None:
    if depth:
        ax.set_ylim(1.05 * depth, -0.05 * depth)


def plot_f_matrix(tree: TreesLike, *, ax: Axes | None = None, model: ModelLike | None = None) -> Axes:
    """Draw one tree's F-matrix.

    A ranked shape has its free entries marked. A tied tree has a line where each new level starts.

    Args:
        tree: a set or batch of one tree, such as `trees[0]`.
        ax: the axes to draw in. By default a new figure is made.
        model: a `BernoulliModel`, or anything from which `fh.load` gives one. Each free entry is then shaded by the
            probability of the value that it has. A tree with ties is shown as its first draw.

    Returns:
        The axes.
    """
    one = _one_tree(tree)
    if model is not None:
        (model,), trees = models_and_trees([model], tree)
        if not isinstance(model, BernoulliModel):
            raise InputError(
                f"the {model.architecture} model does not fill an F-matrix; give a model such as neighbor, "
                "or show the nodes with `fhmodels plot --model`"
            )
        one = one if isinstance(one, RankedTrees) else trees.rank()
    if one.parents.shape[1] < 2:
        raise InputError("a tree without branches has an empty F-matrix; give a larger tree")
    f, ax = one.f_matrices()[0].numpy(), ax or _new_axes()
    is_labelled = len(f) <= _MAX_LABELLED_ROWS
    for i, j in np.argwhere(np.tri(len(f))).tolist() if is_labelled else ():
        ax.text(j, i, str(f[i, j]), ha="center", va="center", fontsize=min(11, 150 / len(f)))
    if model is None:
        image = ax.imshow(np.where(np.tri(len(f)), f, np.nan), cmap="Blues", vmin=-0.2 * f.max(), vmax=1.8 * f.max())
        if not is_labelled:
            ax.figure.colorbar(image, ax=ax, shrink=0.7).ax.set_ylim(0, f.max())
    if isinstance(one, RankedTrees) and isinstance(model, BernoulliModel):
        _shade_by_probability(ax, one, model)
    elif isinstance(one, RankedTrees):
        corners = 0.43 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
        squares = np.argwhere(free_entry_mask(one)[0].numpy().T)[:, None] + corners
        fill, width = ("none", 1.5) if is_labelled else (_MARK_COLOUR, 0)
        ax.add_collection(PolyCollection(list(squares), fc=fill, ec=_MARK_COLOUR, lw=width))
        ax.set_title("F-matrix; free entries in orange", fontsize=10)
    else:
        starts = np.flatnonzero(np.diff(one.levels[0, :-1].numpy())) + 0.5
        ax.hlines(starts, -0.5, starts + 1, color=_MARK_COLOUR, linewidth=1)
        ax.set_title("F-matrix; orange lines divide the levels", fontsize=10)
    ax.set(xlabel="column j", ylabel="row i")
    ax.locator_params(integer=True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _one_tree(trees: TreesLike) -> RankedTrees | TiedTrees:
    given = trees if isinstance(trees, RankedTrees | TiedTrees) else phylograms_of(trees)
    if len(given) != 1:
        raise InputError(f"a plot shows one tree, but got {len(given)}; select one, as in trees[0]")
    return (given if isinstance(given, RankedTrees | TiedTrees) else given.tied())[0].to("cpu")


def _new_axes() -> Axes:
    from matplotlib import pyplot  # Only here, so that a page needs no display.

    return pyplot.figure(figsize=(4, 4), layout="constrained").subplots()


@torch.no_grad()
def _shade_by_probability(ax: Axes, one: RankedTrees, model: BernoulliModel) -> None:
    free, lower, _, of_lower = (values[0].cpu().numpy() for values in model.entry_probabilities(one))
    chances = np.where(free, np.where(one.f_matrices()[0].numpy() == lower, of_lower, 1 - of_lower), np.nan)
    ax.imshow(np.where(np.tri(len(free)), 0.12, np.nan), cmap="Greys", vmin=0, vmax=1)
    image = ax.imshow(chances, cmap=_PROBABILITY_COLOURS, vmin=0, vmax=1)
    for i, j in np.argwhere(free).tolist() if len(free) <= _MAX_ROWS_WITH_PROBABILITIES else ():
        ax.text(j, i + 0.33, f"{chances[i, j]:.2f}", ha="center", va="center", fontsize=min(8, 65 / len(free)))
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label="probability of the value shown")
    ax.set_title("F-matrix; forced entries in grey", fontsize=10)


def _horizontal_places(parents: np.ndarray, heights: np.ndarray, named: Collection[int]) -> np.ndarray:
    """Return each node's column. Larger and then deeper subtrees stand further to the right.

    An inner node stands midway over its children. If it is `named`, it has a free column among them.
    """
    children: list[list[int]] = [[] for _ in parents]
    widths = [0] * len(parents)
    for node in range(len(parents) - 1, 0, -1):
        widths[node] += node in named or not children[node]
        widths[parents[node]] += widths[node]
        children[parents[node]].append(node)
    places = np.zeros(len(parents))
    for node, group in enumerate(children):
        group.sort(key=lambda child: (widths[child], heights[child], child))
        start, middle = places[node], len(group) // 2
        for child in [*group[:middle], node, *group[middle:]] if node in named else group:
            places[child] = start
            start += 1 if child == node else widths[child]
    for node in reversed(range(len(parents))):
        if (group := children[node]) and node not in named:
            places[node] = (places[group[0]] + places[group[-1]]) / 2
    return places
