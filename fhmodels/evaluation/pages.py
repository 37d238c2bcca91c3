"""What the HTML pages share. On a page, users' names go into escaped HTML only, never into a picture."""

import base64
import io
from typing import Any, NamedTuple, cast

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullLocator

from fhmodels._version import __version__
from fhmodels.errors import counted
from fhmodels.evaluation import plots, statistics, wording
from fhmodels.shapes.ranked.trees import RankedTrees
from fhmodels.shapes.tied.trees import TiedTrees

_BINS = 30


class Axis(NamedTuple):
    """The horizontal axis of a statistic's distribution. `is_whole` says that the values are whole numbers."""

    low: float
    high: float
    knee: float | None  # A logarithmic axis is linear below this.

    def edges(self, *, is_whole: bool) -> np.ndarray:
        """Return the edges of bins that are about equally wide on the axis."""
        low, high, knee = self
        if knee is not None:
            edges = np.append(low, np.geomspace(knee, high + 1 if is_whole else high, _BINS))
            return np.unique(edges.round() - 0.5 if is_whole else edges)
        step = np.ceil((high - low + 1) / _BINS)
        return (
            np.arange(np.floor(low), high + step + 1, step) - 0.5
            if is_whole
            else np.histogram_bin_edges([low, high], _BINS - 1)
        )

    def set_scale(self, axes: Axes, *, is_whole: bool) -> None:
        if self.knee is None:
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=is_whole, min_n_ticks=1))
        else:
            axes.set_xscale("symlog", linthresh=self.knee, linscale=0.4)
            axes.autoscale_view(scaley=False)
            powers = 10 ** np.arange(np.floor(np.log10(self.knee)), np.log10(self.high) + 1)
            ticks = np.outer(powers, [1, 3]) if self.high < 100 * self.knee else powers[:: 1 + len(powers) // 7]
            shown = [tick for tick in ticks.flat if self.knee <= tick <= self.high]
            axes.set_xticks([0, *shown] if self.low == 0 else shown)
            axes.xaxis.set_minor_locator(NullLocator())
        axes.xaxis.set_major_formatter("{x:g}")


def fill(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fhmodels.evaluation", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": wording.number,
        "p": wording.p_text,
        "counted": counted,
        "png": data_address,
        "opening": lambda text: text[:1].upper() + text[1:],
    }
    return environment.get_template(template).render(
        version=__version__, words=statistics.WORDS, level=wording.LEVEL, **values
    )


def canvas(width: float, height: float, *, left: float = 0.55, bottom: float = 0.3) -> Axes:
    """Return empty axes of a size in inches. Fixed margins line the pictures up, and spare a layout pass."""
    figure = Figure(figsize=(width, height))
    figure.subplots_adjust(left / width, bottom / height, 1 - 0.18 / width, 0.96)
    axes = figure.add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    return axes


def standalone(axes: Axes, colours: dict[str, str], columns: int = 1, **labels: Any) -> Figure:
    """Return a panel of a page as a figure, with the legend and the labels that the page gives in HTML."""
    figure = cast(Figure, axes.figure)
    figure.set(layout_engine="constrained", size_inches=figure.get_size_inches() + np.array([2.5, 1]))
    axes.set(**labels)
    axes.xaxis.label.set_parse_math(False)
    handles = [Patch(color=colour) for colour in colours.values()]
    legend = figure.legend(handles, ["name"] * len(handles), loc="outside right upper", frameon=False, ncols=columns)
    for text, name in zip(legend.get_texts(), colours, strict=True):
        text.set(text=name, parse_math=False)  # Given at once, `_x` would be left out and `$x$` set as a formula.
    return figure


def data_address(axes: Axes) -> str:
    axes.figure.savefig(buffer := io.BytesIO(), format="png", dpi=160)  # type: ignore[union-attr]
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def depth_of(trees: TiedTrees) -> float:
    return float((trees.gaps.sum(1) + trees.stems).max())


def tree_picture(tree: RankedTrees | TiedTrees, colour: str, depth: float = 0) -> str:
    """Return a tree's picture as an address. Tied trees that get one `depth`, and are no deeper, share a scale."""
    axes = plots.plot_tree(tree, ax=canvas(2.5, 2.1, left=0.6, bottom=0.08), color=colour, ranks=False)
    axes.set_ylabel("")
    if isinstance(tree, RankedTrees):
        axes.set_axis_off()
    else:
        plots.set_depth(axes, max(depth, depth_of(tree)))
    axes.locator_params(axis="y", nbins=4)
    return data_address(axes)
