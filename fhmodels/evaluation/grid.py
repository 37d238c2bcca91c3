"""Several trees in one picture, on one scale and titled by id."""

import math
from typing import IO, Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fhmodels.errors import counted
from fhmodels.evaluation.pages import depth_of
from fhmodels.evaluation.plots import dot_area, draw_tree, node_positions, set_depth
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.forest import pieces
from fhmodels.phylograms.tied import tied_with_places

_PAGE_WIDTH = 12.0  # inches, as are the next four
_PANEL_WIDTH = 3.0  # at the least
_WIDTH_OF_A_NODE = 0.02
_WIDTH_OF_A_NAME = 0.11
_MAX_WIDTH = 100.0
_NAME_POINTS, _NAME_LETTERS = 6, 24
_LEAST_RED = 5.0  # nats; a smaller scale would paint ordinary nodes red
_LEAST_COLOURED_AREA = 16  # square points
_TITLE_POINTS = 9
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
    with matplotlib.rc_context(_SETTINGS):  # type: ignore[arg-type]
        tree_grid(trees, **marks).savefig(file, format=file_format, dpi=150, metadata=_METADATA[file_format])


def tree_grid(trees: Phylograms, *, names: bool = False, excess: np.ndarray | None = None) -> Figure:
    """`excess` has a value for each node, as `explain` gives it."""
    tied, places = tied_with_places(trees.nodes, 0)
    columns = min(len(trees), max(2 if names else 4, math.ceil(math.sqrt(len(trees) / (1 + names)))))
    rows = math.ceil(len(trees) / columns)
    columns = math.ceil(len(trees) / rows)
    width = max(_PANEL_WIDTH, min(_PAGE_WIDTH / columns, _WIDTH_OF_A_NODE * int(tied.num_sites.max())))
    if names:
        width = max(width, min(_MAX_WIDTH / columns, _WIDTH_OF_A_NAME * int(tied.num_sites.max())))
    height = 2 + min(width, _PAGE_WIDTH) / 3
    figure = Figure(figsize=(columns * width + 0.8, rows * height + 0.7), layout="constrained")
    depth = depth_of(tied)
    by_tree = [] if excess is None else pieces(excess, trees.nodes.num_nodes)
    largest_excess = max([_LEAST_RED, *(values[np.isfinite(values)].max(initial=0) for values in by_tree)])
    colours = ScalarMappable(CenteredNorm(0, largest_excess), "coolwarm")
    for place, (tree, name) in enumerate(zip(tied, trees.ids, strict=True)):
        ax = figure.add_subplot(rows, columns, place + 1)
        draw_tree(tree, ax, among=tied, has_germline=bool(trees.nodes.has_germline[place]))
        set_depth(ax, depth)
        if names or by_tree:
            points, labels = node_positions(tree)[places[place]], trees.nodes.names_in(place)
        for point, label in zip(points, labels, strict=True) if names else ():
            ax.annotate(
                _shown(label),
                point,
                (1, -4),
                textcoords="offset points",
                rotation=90,
                va="top",
                size=_NAME_POINTS,
                parse_math=False,
            )
        if by_tree:
            _mark_excess(
                ax, points, labels, by_tree[place], colours, tree.abundances[0].numpy()[places[place]] * dot_area(tied)
            )
        ax.set_ylabel("")
        ax.locator_params(axis="y", nbins=5, integer=trees.nodes.has_whole_lengths)
        ax.tick_params(labelsize=9, labelleft=place % columns == 0)
        title = [*_lines(name, int(width * _LETTERS_AN_INCH)), counted(int(tree.num_leaves), "leaf", "leaves")]
        ax.set_title("\n".join(title), family="monospace", fontsize=_TITLE_POINTS, parse_math=False)
    has_germline = trees.nodes.has_germline
    origin = "germline" if has_germline.all() else "germline, or else the root" if has_germline.any() else "root"
    figure.supylabel(f"distance from the {origin}", fontsize=10)
    if by_tree:
        bar = figure.colorbar(colours, ax=figure.axes, fraction=0.5 / figure.get_figwidth(), pad=0.01, shrink=1 / rows)
        bar.set_label("excess surprise, in nats; red is unexpected", size=9)
    largest = int(tied.abundances.max())
    marks = {
        counted(count, "leaf", "identical leaves"): Line2D(
            [], [], marker="o", ms=math.sqrt(count * dot_area(tied)), mew=0, ls="", color="0.2"
        )
        for count in sorted({1, round(math.sqrt(largest)), largest})
        if not by_tree or count * dot_area(tied) > _LEAST_COLOURED_AREA
    }
    if has_germline.any():
        marks["germline"] = Line2D([], [], marker="s", ms=4, mfc="white", ls="", color="0.2")
    figure.legend(marks.values(), marks, loc="outside lower center", ncols=2 * columns, frameon=False, fontsize=9)
    return figure


def _mark_excess(
    ax: Axes, points: np.ndarray, names: list[str], excess: np.ndarray, colours: ScalarMappable, areas: np.ndarray
) -> None:
    order, top = np.argsort(excess), int(np.argmax(excess))
    shades = colours.to_rgba(np.nan_to_num(excess[order]).clip(colours.norm.vmin, colours.norm.vmax))
    (x, y), sizes = points[order].T, areas[order].clip(_LEAST_COLOURED_AREA)
    ax.scatter(x, y, s=sizes, c=shades, ec="0.2", lw=0.4, zorder=4, clip_on=False)
    side = -1 if points[top, 0] > points[:, 0].max() / 2 else 1
    ax.annotate(
        f"{_shown(names[top]) or f'node {top}'}: {excess[top]:+.1f}",
        points[top],
        (12 * side, -12),
        textcoords="offset points",
        ha="left" if side > 0 else "right",
        size=8,
        zorder=5,
        parse_math=False,
        arrowprops={"arrowstyle": "-", "lw": 0.5},
        bbox={"fc": "white", "ec": "0.6", "lw": 0.5, "pad": 1.5},
    )


def _shown(name: str) -> str:
    return "".join(_lines(name, _NAME_LETTERS // _TITLE_LINES))


def _lines(name: str, width: int) -> list[str]:
    """What cannot be shown becomes a backslash escape. A long id loses its middle, as either end may tell it apart."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=["monospace"])))
    text = "".join(
        letter if letter.isprintable() and font.get_char_index(ord(letter)) else ascii(letter)[1:-1] for letter in name
    )
    if len(text) > _TITLE_LINES * width:
        text = text[: width - 1] + "…" + text[-(_TITLE_LINES - 1) * width :]
    return [text[start : start + width] for start in range(0, len(text), width)]
