"""Several trees in one picture, on one scale and titled by id."""

import math
from typing import IO

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fhmodels.errors import counted
from fhmodels.evaluation.pages import depth_of
from fhmodels.evaluation.plots import dot_area, draw_tree, set_depth
from fhmodels.phylograms.collection import Phylograms

_PAGE_WIDTH = 12.0  # inches, as are the next two
_PANEL_WIDTH = 3.0  # at the least
_WIDTH_OF_A_NODE = 0.02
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
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def save_grid(trees: Phylograms, file: IO[bytes], file_format: str) -> None:
    with matplotlib.rc_context(_SETTINGS):  # type: ignore[arg-type]
        tree_grid(trees).savefig(file, format=file_format, dpi=150, metadata=_UNDATED.get(file_format))


def tree_grid(trees: Phylograms) -> Figure:
    tied = trees.tied()
    columns = min(len(trees), max(4, math.ceil(math.sqrt(len(trees)))))
    rows = math.ceil(len(trees) / columns)
    columns = math.ceil(len(trees) / rows)
    width = max(_PANEL_WIDTH, min(_PAGE_WIDTH / columns, _WIDTH_OF_A_NODE * int(tied.num_sites.max())))
    figure = Figure(figsize=(columns * width + 0.8, rows * (2 + width / 3) + 0.7), layout="constrained")
    depth = depth_of(tied)
    for place, (tree, name) in enumerate(zip(tied, trees.ids, strict=True)):
        ax = figure.add_subplot(rows, columns, place + 1)
        draw_tree(tree, ax, among=tied, has_germline=bool(trees.nodes.has_germline[place]))
        set_depth(ax, depth)
        ax.set_ylabel("")
        ax.locator_params(axis="y", nbins=5, integer=trees.nodes.has_whole_lengths)
        ax.tick_params(labelsize=9, labelleft=place % columns == 0)
        title = [*_lines(name, int(width * _LETTERS_AN_INCH)), counted(int(tree.num_leaves), "leaf", "leaves")]
        ax.set_title("\n".join(title), family="monospace", fontsize=_TITLE_POINTS, parse_math=False)
    has_germline = trees.nodes.has_germline
    origin = "germline" if has_germline.all() else "germline, or else the root" if has_germline.any() else "root"
    figure.supylabel(f"distance from the {origin}", fontsize=10)
    largest = int(tied.abundances.max())
    marks = {
        counted(count, "leaf", "identical leaves"): Line2D(
            [], [], marker="o", ms=math.sqrt(count * dot_area(tied)), mew=0, ls="", color="0.2"
        )
        for count in sorted({1, round(math.sqrt(largest)), largest})
    }
    if has_germline.any():
        marks["germline"] = Line2D([], [], marker="s", ms=4, mfc="white", ls="", color="0.2")
    figure.legend(marks.values(), marks, loc="outside lower center", ncols=2 * columns, frameon=False, fontsize=9)
    return figure


def _lines(name: str, width: int) -> list[str]:
    """What cannot be shown becomes a backslash escape. A long id loses its middle, as either end may tell it apart."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=["monospace"])))
    text = "".join(
        letter if letter.isprintable() and font.get_char_index(ord(letter)) else ascii(letter)[1:-1] for letter in name
    )
    if len(text) > _TITLE_LINES * width:
        text = text[: width - 1] + "…" + text[-(_TITLE_LINES - 1) * width :]
    return [text[start : start + width] for start in range(0, len(text), width)]
