"""The comparison as one HTML page. Users' names go into escaped HTML only, never into a picture."""

import base64
import io
import math
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fhmodels._version import __version__
from fhmodels.evaluation.findings import BAND_POSITIONS, ModelFit, Profile
from fhmodels.evaluation.plots import plot_tree
from fhmodels.phylograms.collection import Phylograms
from fhmodels.shapes.trees import RankedTrees

_REAL = "#555555"
_MODEL_COLOURS = ("#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#332288", "#999933")
_NULL_COLOURS = ("#d55e00", "#e69f00", "#8c6d5c")
_MAX_BINS = 24

_STATISTICS = {
    "cherries": ("Cherries", "pairs of leaves that are each other's closest relatives"),
    "internal_length": ("Internal length", "summed length, in ranks, of the branches that end in a split"),
    "total_length": ("Total length", "summed length, in ranks, of all branches"),
    "sackin": (
        "Sackin index",
        "splits between the root and a leaf, summed over leaves; high in lopsided trees",
    ),
    "colless": ("Colless index", "difference in leaves between the two sides of a split, summed over splits"),
    "height": ("Height", "most splits between the root and a leaf"),
    "max_lineages": ("Most lineages", "largest number of branches that exist side by side"),
}
_NULL_MEANINGS = {
    "coalescent": "lineages merge at random, going back in time",
    "top-down": "lineages split or end at random, going forward",
    "uniform": "all shapes are equally likely",
}


def render(
    numbers: dict[str, Any],
    fits: list[ModelFit],
    real: Profile,
    trees: Phylograms,
    examples: Phylograms,
    warnings: list[str],
) -> str:
    colours = {
        fit.name: palette[index % len(palette)]
        for palette, is_null in ((_MODEL_COLOURS, False), (_NULL_COLOURS, True))
        for index, fit in enumerate(fit for fit in fits if fit.is_null == is_null)
    }
    # The table has every model. The pictures leave out the weaker nulls, which would only crowd them.
    shown = [fit for fit in fits if not fit.is_null or fit.name == numbers["best_null"]]
    series = [(fit.profile, colours[fit.name]) for fit in shown]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(files("fhmodels.evaluation").joinpath("report.html").read_text("utf-8"))
    return template.render(
        numbers=numbers,
        fits=fits,
        shown=shown,
        colours=colours,
        real_colour=_REAL,
        statistics=_STATISTICS,
        null_meanings=_NULL_MEANINGS,
        steps=trees.report.steps(),
        training_warnings=warnings,
        reading_warnings=trees.report.warnings,
        histograms=_histograms(real, series),
        bands=[_band(real, profile, colour, [real, *(other for other, _ in series)]) for profile, colour in series],
        examples=list(zip(examples.ids, examples.num_leaves.tolist(), strict=True)),
        real_trees=[_tree(tree, _REAL) for tree in real.examples],
        sampled_trees=[[_tree(tree, colour) for tree in profile.examples] for profile, colour in series],
        version=__version__,
    )


def _canvas(width: float, height: float) -> Axes:
    axes = Figure(figsize=(width, height), layout="constrained").subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    return axes


def _data_address(axes: Axes) -> str:
    buffer = io.BytesIO()
    axes.figure.savefig(buffer, format="png", dpi=160)  # type: ignore[union-attr]
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _histograms(real: Profile, series: list[tuple[Profile, str]]) -> dict[str, str]:
    pictures = {}
    for name, values in real.statistics.items():
        axes = _canvas(3.2, 2.0)
        edges, is_skewed = _bins(np.concatenate([values, *(profile.statistics[name] for profile, _ in series)]))
        axes.stairs(np.histogram(values, edges)[0] / len(values), edges, fill=True, color=_REAL, alpha=0.35)
        for profile, colour in series:
            sampled = profile.statistics[name]
            axes.stairs(np.histogram(sampled, edges)[0] / len(sampled), edges, color=colour, linewidth=1.5)
        if is_skewed:
            axes.set_xscale("symlog", linthresh=1, linscale=0.3)
            axes.set_xlim(edges[0], edges[-1])
            ticks = [0, *(step * 10**power for power in range(9) for step in ((1, 3) if edges[-1] < 500 else (1,)))]
            axes.set_xticks([tick for tick in ticks if edges[0] <= tick <= edges[-1]])
            axes.xaxis.set_major_formatter("{x:g}")
        else:
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.set_ylabel("share of trees", fontsize=9)
        pictures[name] = _data_address(axes)
    return pictures


def _bins(values: np.ndarray) -> tuple[np.ndarray, bool]:
    """Edges between whole numbers, and whether a few huge trees call for a logarithmic axis."""
    low, high = int(values.min()), int(values.max())
    if high > max(_MAX_BINS, 8 * np.median(values)):
        return np.unique(np.geomspace(low + 1, high + 2, _MAX_BINS).round()) - 1.5, True
    step = math.ceil((high - low + 1) / _MAX_BINS)
    return np.arange(low, high + step + 1, step) - 0.5, False


def _band(real: Profile, sampled: Profile, colour: str, everything: list[Profile]) -> str:
    axes = _canvas(4.2, 2.7)
    for profile, shade in ((real, _REAL), (sampled, colour)):
        low, middle, high = profile.lineage_band
        axes.fill_between(BAND_POSITIONS, low, high, color=shade, alpha=0.25, linewidth=0)
        axes.plot(BAND_POSITIONS, middle, color=shade)
    axes.set(xlim=(0, 1), ylim=(0, 1.05 * max(0.1, *(profile.lineage_band.max() for profile in everything))))
    axes.set_xticks([0, 0.5, 1], ["root", "half-way", "last"])
    axes.set_xlabel("rank", fontsize=9)
    axes.set_ylabel("lineages per leaf", fontsize=9)
    return _data_address(axes)


def _tree(tree: RankedTrees, colour: str) -> str:
    axes = plot_tree(tree, ax=_canvas(2.3, 2.0), color=colour, ranks=False)
    axes.set_axis_off()
    return _data_address(axes)
