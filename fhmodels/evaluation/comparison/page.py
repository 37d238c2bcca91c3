"""A comparison as one HTML page, or as separate figures."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fhmodels.evaluation.comparison.assessment import Assessment
from fhmodels.evaluation.comparison.findings import BAND_POSITIONS, FAR, WIDE, Family, ModelFit
from fhmodels.evaluation.comparison.verdicts import verdicts
from fhmodels.evaluation.pages import canvas, depth_of, fill, standalone, tree_picture
from fhmodels.evaluation.statistics import WORDS

_REAL = "#555555"
_MODEL_COLOURS = ("#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#332288", "#999933")
_NULL_COLOURS = ("#d55e00", "#e69f00", "#8c6d5c", "#882255")
_MAX_BINS = 24

_NULL_MEANINGS = {
    "coalescent": "lineages merge at random, going back in time",
    "top-down": "lineages split or end at random, going forward",
    "uniform": "all shapes are equally likely",
    "branching": "new branches, ties and identical leaves each arise with one fixed probability",
    "memoryless": "every branch ends at one fixed rate, whatever came before; ten constants from the training trees",
}


def render(assessment: Assessment, families: list[Family], warnings: list[str]) -> str:
    colours = _colours(families)
    return fill(
        "comparison/page.html",
        parts=[_part(assessment, family, colours) for family in families],
        colours=colours,
        real_colour=_REAL,
        null_meanings=_NULL_MEANINGS,
        far=FAR,
        wide=WIDE,
        examples=list(zip(assessment.examples.ids, assessment.examples.num_leaves.tolist(), strict=True)),
        draws=assessment.draws,
        seed=assessment.seed,
        steps=assessment.trees.report.steps(),
        model_warnings=warnings,
        reading_warnings=assessment.trees.report.warnings,
    )


def figures(families: list[Family]) -> dict[str, Figure]:
    colours, found = _colours(families), {}
    for family in families:
        legend = {"real trees": _REAL} | {fit.name: colours[fit.name] for fit in family.shown}
        for name, axes in _histograms(family, colours).items():
            found[name] = standalone(axes, legend, xlabel=WORDS[name].title)
        if family.view == "ranked":
            legend = {name: legend[name] for name in ("real trees", family.judged.name)}
            found["lineages"] = standalone(_band(family, family.judged, colours), legend)
    return found


def _colours(families: list[Family]) -> dict[str, str]:
    fits = [fit for family in families for fit in family.fits]
    return {
        fit.name: palette[index % len(palette)]
        for palette, is_null in ((_MODEL_COLOURS, False), (_NULL_COLOURS, True))
        for index, fit in enumerate(fit for fit in fits if fit.is_null == is_null)
    }


def _part(assessment: Assessment, family: Family, colours: dict[str, str]) -> dict[str, Any]:
    shown = family.shown
    real, is_tied = assessment.examples.tied(), family.view == "tied"
    # A null's tree can be far deeper than any other, and gets a separate scale so as not to flatten them.
    scaled = [real, *(fit.examples for fit in shown if is_tied and not fit.is_null)]
    depths = [max(depth_of(batch[index]) for batch in scaled) for index in range(len(real))]

    def row(trees: Any, colour: str) -> list[str]:
        return [tree_picture(tree, colour, depth) for tree, depth in zip(trees, depths, strict=True)]

    return {
        "family": family,
        "verdicts": verdicts(family, assessment.trees),
        "shown": shown,
        "histograms": _histograms(family, colours),
        "bands": [] if is_tied else [_band(family, fit, colours) for fit in shown],
        "real_trees": row(real, _REAL),
        "sampled_trees": [row(fit.examples, colours[fit.name]) for fit in shown],
        "outlier_pictures": [tree_picture(one.tree.tied(), _REAL) for one in family.odd],
    }


def _histograms(family: Family, colours: dict[str, str]) -> dict[str, Axes]:
    pictures = {}
    for name, values in family.real.statistics.items():
        axes = canvas(3.2, 1.9, left=0.7)
        samples = [fit.summary.statistics[name] for fit in family.shown]
        # The outer bins take in the samples' far tails, but every real tree is shown where it lies.
        everything = np.concatenate(
            [values, *(np.percentile(sampled, range(2, 99), method="nearest") for sampled in samples)]
        )
        is_whole = all((sampled == sampled.round()).all() for sampled in (values, *samples))
        edges, is_skewed = _bins(everything) if is_whole else (np.histogram_bin_edges(everything, _MAX_BINS), False)
        axes.stairs(_shares(values, edges), edges, fill=True, color=_REAL, alpha=0.35)
        for sampled, fit in zip(samples, family.shown, strict=True):
            axes.stairs(_shares(sampled, edges), edges, color=colours[fit.name], linewidth=1.5)
        if is_skewed:
            axes.set_xscale("symlog", linthresh=1, linscale=0.3)
            axes.set_xlim(edges[0], edges[-1])
            ticks = [0, *(step * 10**power for power in range(9) for step in ((1, 3) if edges[-1] < 500 else (1,)))]
            axes.set_xticks([tick for tick in ticks if edges[0] <= tick <= edges[-1]])
        else:
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=is_whole, min_n_ticks=1))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.set_ylabel("share of trees", fontsize=9)
        pictures[name] = axes
    return pictures


def _shares(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.histogram(values.clip(edges[0], edges[-1]), edges)[0] / len(values)


def _bins(values: np.ndarray) -> tuple[np.ndarray, bool]:
    """Edges between whole numbers, and whether a few huge trees call for a logarithmic axis."""
    low, high = int(values.min()), int(values.max())
    if high > max(_MAX_BINS, 8 * np.median(values)):
        return np.unique(np.geomspace(low + 1, high + 2, _MAX_BINS).round()) - 1.5, True
    step = math.ceil((high - low + 1) / _MAX_BINS)
    return np.arange(low, high + step + 1, step) - 0.5, False


def _band(family: Family, fit: ModelFit, colours: dict[str, str]) -> Axes:
    """One model's lineages over those of the real trees, on the same scale for every model."""
    everything: list[Any] = [family.real.lineage_band, fit.summary.lineage_band]
    everything += [other.summary.lineage_band for other in family.shown]
    axes = canvas(4.2, 2.7, left=0.65, bottom=0.5)
    for (low, middle, high), shade in ((everything[0], _REAL), (everything[1], colours[fit.name])):
        axes.fill_between(BAND_POSITIONS, low, high, color=shade, alpha=0.25, linewidth=0)
        axes.plot(BAND_POSITIONS, middle, color=shade)
    axes.set(xlim=(0, 1), ylim=(0, 1.05 * max(0.1, *(band.max() for band in everything))))
    axes.set_xticks([0, 0.5, 1], ["root", "half-way", "last"])
    axes.set_xlabel("rank", fontsize=9)
    axes.set_ylabel("lineages per leaf", fontsize=9)
    return axes
