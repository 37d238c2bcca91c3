"""A contrast as one HTML page, or as separate figures."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from fhmodels.evaluation.contrast.analysis import Analysis
from fhmodels.evaluation.contrast.design import Design
from fhmodels.evaluation.contrast.projection import Projection
from fhmodels.evaluation.contrast.strip_plots import MAX_DOTS, Strip, dot_style, strip, trend_plot
from fhmodels.evaluation.contrast.text import distance_cells, shift_text
from fhmodels.evaluation.contrast.verdicts import verdict
from fhmodels.evaluation.pages import canvas, depth_of, fill, standalone, tree_picture
from fhmodels.evaluation.statistics import TIED, WORDS
from fhmodels.evaluation.wording import listed

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_DISTINCT_COLOURS = 20
_PICTURED_GROUPS = 12
_NAMED_LOADINGS = 3
_SIMILAR_DEPTHS = 3  # times deeper or shallower than the reference


def render(numbers: dict[str, Any], analysis: Analysis) -> str:
    design, trees = analysis.design, analysis.trees
    colours = _colours(len(design.names))
    typical = [trees[analysis.shown(group)] for group in range(min(len(design.names), _PICTURED_GROUPS))]
    depths = [depth_of(group.tied()) for group in typical]
    is_like = [depths[0] / _SIMILAR_DEPTHS <= depth <= depths[0] * _SIMILAR_DEPTHS for depth in depths]
    shared = max(depth for depth, like in zip(depths, is_like, strict=True) if like)
    scales = [shared if like else depth for depth, like in zip(depths, is_like, strict=True)]
    return fill(
        "contrast/page.html",
        numbers=numbers,
        seed=numbers["seed"],
        colours=dict(zip(design.names, colours, strict=True)),
        verdict=verdict(analysis),
        ranking=analysis.ranking,
        distance_cells=distance_cells,
        shift_text=shift_text,
        strips=_plots(analysis),
        block_colours=_block_colours(design),
        map=_map(analysis.map, analysis.tested, design, colours) if analysis.map else None,
        typical=[
            [(tree.ids[0], int(tree.num_leaves[0]), tree_picture(tree.tied(), colour, depth)) for tree in group]
            for group, colour, depth in zip(typical, colours, scales, strict=False)
        ],
        has_shared_scale=is_like,
        steps=trees.report.steps(),
        reading_warnings=trees.report.warnings,
    )


def figures(analysis: Analysis) -> dict[str, Figure]:
    design, colours = analysis.design, _colours(len(analysis.design.names))
    legend = dict(zip(design.short_names.values(), colours, strict=True))
    counts = [f"n = {count:,}" for count in np.bincount(design.groups)]
    found = {
        name: standalone(plot.axes, _block_colours(design), 2, xlabel=design.trend, ylabel=WORDS[name].title)
        if design.trend
        else standalone(plot.axes, legend, xlabel=WORDS[name].title, yticklabels=counts)
        for name, plot in _plots(analysis).items()
    }
    if analysis.map:
        found["map"] = standalone(_map(analysis.map, analysis.tested, design, colours)["axes"], legend)
    return found


def _plots(analysis: Analysis) -> dict[str, Strip]:
    design, values = analysis.design, dict(zip(TIED, analysis.values.T, strict=True))
    if not design.trend:
        return {name: strip(values[name], design, _colours(len(design.names))) for name in analysis.tested}
    colours = _colours(len(design.block_names) or 1)
    slopes = {row["name"]: row["effects"][0]["effect"] for row in analysis.statistic_rows()}
    return {name: trend_plot(values[name], design, colours, slopes[name]) for name in analysis.tested}


def _block_colours(design: Design) -> dict[str, str]:
    """Return the legend of the blocks, or nothing if they are too many to tell apart by colour."""
    names = design.block_names if len(design.block_names) <= _DISTINCT_COLOURS else []
    return dict(zip(names, _colours(len(names)), strict=True))


def _colours(count: int) -> list[str]:
    if count <= len(_COLOURS):
        return list(_COLOURS[:count])
    if count > _DISTINCT_COLOURS:
        return [to_hex(colormaps["turbo"](n / (count - 1))) for n in range(count)]
    # The ten strong colours come before their pale twins.
    return [to_hex(colormaps["tab20"](2 * n % 20 + n // 10)) for n in range(count)]


def _map(found: Projection, tested: list[str], design: Design, colours: list[str]) -> dict[str, Any]:
    """The picture, and the statistics that weigh most in each of its axes."""
    places, directions, shares = found
    axes = canvas(6.4, 4.4, bottom=0.5)
    order = np.random.default_rng(0).permutation(len(places))  # So no group hides another.
    axes.scatter(*places[order].T, color=np.array(colours)[design.groups[order]], **dot_style(len(places)))
    crowds = np.flatnonzero(np.bincount(design.groups) > MAX_DOTS)
    for group in crowds:
        _contour(axes, places[design.groups == group], colours[group])
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_xlabel("first component", fontsize=9)
    axes.set_ylabel("second component", fontsize=9)
    titles = [WORDS[name].title for name in tested]
    meanings = [
        listed(
            f"{'higher' if row[i] > 0 else 'lower'} in {titles[i]}" for i in np.argsort(-np.abs(row))[:_NAMED_LOADINGS]
        )
        for row in directions
    ]
    return {"axes": axes, "shares": shares, "meanings": meanings, "has_contours": bool(len(crowds))}


def _contour(axes: Axes, places: np.ndarray, colour: str) -> None:
    """A line around the densest 70% of the points."""
    counts, edges = np.histogramdd(places, bins=60, range=[(axis.min() - 1, axis.max() + 1) for axis in places.T])
    density = gaussian_filter(counts, 3)
    level = np.quantile(density, 0.3, weights=counts, method="inverted_cdf")
    axes.contour(*((edge[1:] + edge[:-1]) / 2 for edge in edges), density.T, [level], colors=colour, linewidths=2)
