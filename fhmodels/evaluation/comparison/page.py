"""A comparison as one HTML page, or as separate figures."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fhmodels.evaluation import labels, statistics
from fhmodels.evaluation.comparison.assessment import BAND_POSITIONS, Assessment, Family, ModelFit
from fhmodels.evaluation.comparison.realism import FAR, WIDE
from fhmodels.evaluation.comparison.verdicts import verdicts
from fhmodels.evaluation.pages import Axis, canvas, depth_of, fill, standalone, tree_picture

_REAL = "#555555"
_MODEL_COLOURS = ("#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#332288", "#999933")
_NULL_COLOURS = ("#d55e00", "#e69f00", "#8c6d5c", "#882255")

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
        reading_warnings=labels.reading_warnings(assessment.trees),
    )


def figures(families: list[Family]) -> dict[str, Figure]:
    colours, found = _colours(families), {}
    for family in families:
        legend = {"real trees": _REAL} | {fit.name: colours[fit.name] for fit in family.shown}
        for name, axes in _histograms(family, colours).items():
            found[name] = standalone(axes, legend, xlabel=statistics.WORDS[name].title)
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
        "verdicts": verdicts(family, assessment),
        "shown": shown,
        "histograms": _histograms(family, colours),
        "bands": [] if is_tied else [_band(family, fit, colours) for fit in shown],
        "real_trees": row(real, _REAL),
        "sampled_trees": [row(fit.examples, colours[fit.name]) for fit in shown],
        "outlier_pictures": [tree_picture(tree.tied(), _REAL) for tree, _ in family.outliers],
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
        is_skewed = is_whole and everything.max() > 8 * max(3, np.median(everything))  # by a few huge trees
        axis = Axis(everything.min(), everything.max(), max(1, everything.min()) if is_skewed else None)
        edges = axis.edges(is_whole=is_whole)
        axes.stairs(_shares(values, edges), edges, fill=True, color=_REAL, alpha=0.35)
        for sampled, fit in zip(samples, family.shown, strict=True):
            axes.stairs(_shares(sampled, edges), edges, color=colours[fit.name], linewidth=1.5)
        axis.set_scale(axes, is_whole=is_whole)
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.set_ylabel("share of trees", fontsize=9)
        pictures[name] = axes
    return pictures


def _shares(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.histogram(values.clip(edges[0], edges[-1]), edges)[0] / len(values)


def _band(family: Family, fit: ModelFit, colours: dict[str, str]) -> Axes:
    """Draw one model's lineages over those of the real trees, on the same scale for every model."""
    axes = canvas(4.2, 2.7, left=0.65, bottom=0.5)
    for summary, shade in ((family.real, _REAL), (fit.summary, colours[fit.name])):
        low, middle, high = np.asarray(summary.lineage_band)
        axes.fill_between(BAND_POSITIONS, low, high, color=shade, alpha=0.25, linewidth=0)
        axes.plot(BAND_POSITIONS, middle, color=shade)
    highest = np.array([family.real.lineage_band, *(other.summary.lineage_band for other in family.shown)]).max()
    axes.set(xlim=(0, 1), ylim=(0, 1.05 * max(0.1, highest)))
    axes.set_xticks([0, 0.5, 1], ["root", "half-way", "last"])
    axes.set_xlabel("rank", fontsize=9)
    axes.set_ylabel("lineages per leaf", fontsize=9)
    return axes
