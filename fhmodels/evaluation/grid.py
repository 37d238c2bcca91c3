"""Several trees in one picture, on one scale and titled by id."""

import math
from collections import Counter
from typing import IO, Any

import numpy as np
from matplotlib import font_manager, rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path

from fhmodels.errors import counted
from fhmodels.evaluation import labels, pages, plots
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.tied import tied_with_places

_PAGE_WIDTH = 12.0  # inches, as are the next five
_PANEL_WIDTH = 3.0  # at the least
_WIDTH_OF_A_NODE = 0.02
_WIDTH_OF_A_NAME = 0.11
_WIDTH_OF_A_MARK = 1.7  # in the legend
_MAX_WIDTH = 100.0
_NAME_LETTERS = 24
_LEAST_RED = 5.0  # nats; a smaller scale would paint ordinary nodes red
_COLOURED_SCALE = 3  # A dot needs this much more area to show its colour.
_INFERRED_AREA = 7  # square points
# The colours of Okabe and Ito (2008) and Paul Tol's wine, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#000000", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#882255")
_RARE = "#bbbbbb"
_LETTERS_AN_INCH = 11.5  # of the title's font, which has one width so that no id can run into the next
_TITLE_LINES = 3
_SETTINGS = {
    # Text stays text in the file, and the same trees give the same bytes.
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "svg.hashsalt": "fhmodels",
    "text.usetex": False,
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
}
# The maker's name lets a later command replace the picture. Without a date, equal pictures are equal files.
_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": "fhmodels"},
    "svg": {"Creator": "fhmodels", "Date": None},
    "pdf": {"Creator": "fhmodels", "CreationDate": None},
}


def save_grid(trees: Phylograms, file: IO[bytes], file_format: str, **marks: Any) -> None:
    with rc_context(_SETTINGS):  # type: ignore[arg-type]
        tree_grid(trees, **marks).savefig(file, format=file_format, dpi=150, metadata=_METADATA[file_format])


def tree_grid(
    trees: Phylograms, *, names: bool = False, excess: np.ndarray | None = None, color_by: str | None = None
) -> Figure:
    """Draw the trees. Their nodes are coloured by `excess`, as `explain` gives it, or by the label `color_by`."""
    tied, places = tied_with_places(trees.nodes, 0)
    columns = min(len(trees), max(2 if names else 4, math.ceil(math.sqrt(len(trees) / (1 + names)))))
    rows = math.ceil(len(trees) / columns)
    columns = math.ceil(len(trees) / rows)
    page, step = (_MAX_WIDTH, _WIDTH_OF_A_NAME) if names else (_PAGE_WIDTH, _WIDTH_OF_A_NODE)
    width = max(_PANEL_WIDTH, min(page / columns, step * int(tied.num_sites.max())))
    figure = Figure(
        figsize=(columns * width + 0.8, rows * (2 + min(width, _PAGE_WIDTH) / 3) + 0.7), layout="constrained"
    )
    nodes, bounds = trees.nodes, np.append(0, trees.nodes.num_nodes.cumsum())
    area = plots.dot_area(tied, _COLOURED_SCALE if color_by or excess is not None else 1)
    fills, legend = _colours_of_cells(trees, color_by) if color_by else ([], [])
    if excess is not None:
        scale = ScalarMappable(CenteredNorm(0, excess[np.isfinite(excess)].max(initial=_LEAST_RED)), "coolwarm")
    for place, (tree, name) in enumerate(zip(tied, trees.ids, strict=True)):
        ax = figure.add_subplot(rows, columns, place + 1)
        node_names, own = nodes.names_in(place), slice(*bounds[place : place + 2])
        shown = {node: _shown(text) for node, text in enumerate(node_names) if names and text}
        named, has_germline = set(places[place][list(shown)]), bool(nodes.has_germline[place])
        points = plots.draw_branches(tree, ax, among=tied, has_germline=has_germline, named=named)[places[place]]
        plots.set_depth(ax, pages.depth_of(tied))
        areas, subtitle = area * nodes.abundances[own].astype(float), counted(int(tree.num_leaves), "leaf", "leaves")
        for node, text in shown.items():
            below = (0, -3 - math.sqrt(areas[node]) / 2)
            ax.annotate(
                text, points[node], below, textcoords="offset points", rotation=90, ha="center", va="top", size=6
            )
        if excess is not None:
            top = _mark_excess(ax, points, areas, excess[own], scale)
            subtitle += f"\n{_shown(node_names[top]) or f'node {top}'}: {excess[own][top]:+.1f}"
        elif color_by:
            _mark_labels(ax, points, areas, fills[own])
        else:
            plots.draw_dots(ax, points, nodes.abundances[own].astype(int), area)
        ax.set_ylabel("")
        ax.locator_params(axis="y", nbins=5, integer=trees.nodes.has_whole_lengths)
        ax.tick_params(labelsize=9, labelleft=place % columns == 0)
        ax.set_title(
            "\n".join([*_lines(name, int(width * _LETTERS_AN_INCH)), subtitle]), family="monospace", fontsize=9
        )
    known = nodes.has_germline
    origin = "germline" if known.all() else "germline, or else the root" if known.any() else "root"
    figure.supylabel(f"distance from the {origin}", fontsize=10)
    largest = int(tied.abundances.max())
    legend += [
        _mark(counted(count, "leaf", "identical leaves"), "o", count * area, "0.6" if color_by else "0.2")
        for count in sorted({1, round(math.sqrt(largest)), largest})
    ]
    if known.any():
        legend.append(_mark("germline", "s", 16, "white"))
    if excess is not None:
        legend += [_mark("inferred ancestor", "D", _INFERRED_AREA, "0.85"), _mark("least expected", "o", 120, "none")]
        bar = figure.colorbar(scale, ax=figure.axes, fraction=0.5 / figure.get_figwidth(), pad=0.01, shrink=1 / rows)
        bar.set_label("excess surprise, in nats; red is unexpected", size=9)
    figure.legend(
        handles=legend,
        title=color_by and _shown(color_by),
        loc="outside lower center",
        ncols=max(2, int(figure.get_figwidth() / _WIDTH_OF_A_MARK)),
        frameon=False,
        fontsize=9,
        handletextpad=0.2,
    )
    return figure


def _mark(label: str, marker: str, area: float, colour: str) -> Line2D:
    """Return an entry of the legend. A leading blank keeps matplotlib from hiding a label that starts with `_`."""
    return Line2D([], [], label=f" {label}", marker=marker, ms=math.sqrt(area), ls="", mfc=colour, mec="0.2", mew=0.6)


def _colours_of_cells(trees: Phylograms, column: str) -> tuple[list[list[str]], list[Line2D]]:
    """Return the sorted colours of each node's cells, and the legend's entries. The rarest labels share one colour."""
    cells = [
        [value for held in leaves for value in held or [""]] for leaves in trees.metadata.by_leaf(trees.nodes, column)
    ]
    counts = Counter(value for own in cells for value in own if value)
    commonest, _ = labels.in_natural_order([label for label, _ in counts.most_common(len(_COLOURS))])
    colours = dict(zip(commonest, _COLOURS, strict=False)) | {"": "#ffffff"}
    fills = [sorted(colours.get(value, _RARE) for value in own) for own in cells]
    entries = {
        **{colour: _shown(label) or "unknown" for label, colour in colours.items()},
        _RARE: counted(len(counts) - len(commonest), "rarer label"),
    }
    return fills, [
        _mark(text, "o", 50, colour) for colour, text in entries.items() if any(colour in own for own in fills)
    ]


def _mark_labels(ax: Axes, points: np.ndarray, areas: np.ndarray, fills: list[list[str]]) -> None:
    """Draw each node as a pie of its cells' colours. Each further sector lies over the earlier ones."""
    plots.scatter(ax, points[areas > 0], areas[areas > 0], [own[0] for own in fills if own])
    for node, own in enumerate(fills):
        for colour in sorted(set(own))[1:]:
            sector = Path.wedge(90 + 360 * own.index(colour) / len(own), 450)
            plots.scatter(ax, points[[node]], areas[node], colour, marker=sector, lw=0)


def _mark_excess(ax: Axes, points: np.ndarray, areas: np.ndarray, excess: np.ndarray, scale: ScalarMappable) -> int:
    """Colour the nodes, with the reddest on top and in a ring. Return the reddest."""
    order, shades = np.argsort(excess), scale.to_rgba(np.nan_to_num(excess).clip(scale.norm.vmin, scale.norm.vmax))
    inferred, observed, top = order[areas[order] == 0], order[areas[order] > 0], int(excess.argmax())
    plots.scatter(ax, points[inferred], _INFERRED_AREA, shades[inferred], marker="D")
    plots.scatter(ax, points[observed], areas[observed], shades[observed])
    plots.scatter(ax, points[[top]], (math.sqrt(areas[top]) + 7) ** 2, "none", lw=0.6)
    return top


def _shown(name: str) -> str:
    return "".join(_lines(name, _NAME_LETTERS // _TITLE_LINES))


def _lines(name: str, width: int) -> list[str]:
    """Wrap a name, with backslash escapes for what the font lacks. A long one keeps both ends, as either may matter."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=["monospace"])))
    text = "".join(
        letter if letter.isprintable() and font.get_char_index(ord(letter)) else ascii(letter)[1:-1] for letter in name
    )
    if len(text) > _TITLE_LINES * width:
        text = text[: width - 1] + "…" + text[-(_TITLE_LINES - 1) * width :]
    return [text[start : start + width] for start in range(0, len(text), width)]
