"""One statistic's distribution in each group, on an axis that outliers do not squash, or against a trend's number."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from fhmodels.evaluation.contrast.design import Design
from fhmodels.evaluation.pages import Axis, canvas

MAX_DOTS = 300  # of one group; more would merge into a bar
_SQUASHED = 8  # times a group's bulk, which the axis may span
_FENCE = 2  # bulks beyond a group's bulk


class Strip(NamedTuple):
    axes: Axes
    is_logarithmic: bool
    num_beyond: int  # trees that are drawn at an end of the axis


def axis_for(values: np.ndarray, groups: np.ndarray) -> Axis:
    """For values of at least 0. A group's bulk is its middle 80%, and is always within the axis."""
    bulks = np.array([np.quantile(values[groups == group], [0.1, 0.9]) for group in range(groups.max() + 1)])
    low, high, widths = values.min(), values.max(), bulks[:, 1] - bulks[:, 0]
    if not widths.any() or high - low <= _SQUASHED * widths[widths > 0].min():
        return Axis(low, high, None)
    knee = np.quantile(values[values > 0], 0.02)
    if high > _SQUASHED * bulks[widths > 0, 1].min():
        return Axis(low, high, knee)
    reach = _FENCE * widths.max()
    return Axis(max(low, bulks.min() - reach), min(high, bulks.max() + reach), None)


def dot_style(count: int) -> dict[str, Any]:
    return {"s": float(np.clip(300 / count**0.5, 3, 30)), "alpha": 0.6 if count < 1000 else 0.3, "linewidths": 0}


def strip(values: np.ndarray, design: Design, colours: list[str]) -> Strip:
    """A row of dots or a histogram for each group, with its mean and the means of its blocks.

    The means of a block that holds several groups are joined by a line.
    """
    count, axis = len(design.names), axis_for(values, design.groups)
    axes = canvas(3.2, 0.45 + max(0.2, 1.2 / count) * count, left=0.3)
    rows = design.groups + np.random.default_rng(0).uniform(-0.25, 0.2, len(values))
    beyond = {"<": values < axis.low, ">": values > axis.high}
    is_within = ~(beyond["<"] | beyond[">"])
    is_whole = bool((values == values.round()).all())
    for group, colour in enumerate(colours):
        shown = is_within & (design.groups == group)
        if shown.sum() <= MAX_DOTS:
            axes.scatter(values[shown], rows[shown], color=colour, **dot_style(4 * len(values)))
        else:
            counts, edges = np.histogram(values[shown], axis.edges(is_whole=is_whole))
            axes.stairs(
                group + 0.27 - 0.6 * counts / counts.max(), edges, baseline=group + 0.27, fill=True, color=colour
            )
    for marker, chosen in beyond.items():
        ends = values[chosen].clip(axis.low, axis.high)
        axes.scatter(ends, rows[chosen], 22, np.array(colours)[design.groups[chosen]], marker=marker, linewidths=0)
    means = (np.bincount(design.groups, values) / np.bincount(design.groups)).clip(axis.low, axis.high)
    axes.vlines(means, np.arange(count) - 0.33, np.arange(count) + 0.27, color="black", linewidth=1.5)
    if design.scheme == "whole blocks":
        block_means = design.unit_sums(design.weights * values).clip(axis.low, axis.high)
        axes.scatter(block_means, design.unit_groups + 0.36, 18, "0.25", marker="|", linewidths=0.8)
    elif design.blocks is not None:
        cells, places = np.unique(design.blocks * count + design.groups, return_inverse=True)
        cell_means = (np.bincount(places, values) / np.bincount(places)).clip(axis.low, axis.high)
        breaks = np.flatnonzero(np.diff(cells // count)) + 1  # NaN ends one block's line.
        points = np.insert([cell_means, cells % count], breaks, np.nan, axis=1)
        axes.plot(*points, "o-", color="0.25", linewidth=0.7, markersize=2.5, alpha=0.8)
    axes.set_ylim(count - 0.45, -0.45)
    axes.set_yticks(range(count), [str(group + 1) for group in range(count)])
    axes.tick_params(axis="y", length=0)
    axis.set_scale(axes, is_whole=is_whole)
    return Strip(axes, axis.knee is not None, int((~is_within).sum()))


def trend_plot(values: np.ndarray, design: Design, colours: list[str], slope: float | None) -> Strip:
    """Plot the trees against their numbers, with a colour for each block, and draw the adjusted slope in black.

    A block with one number is marked by its mean, and a block with several by its least-squares line.
    """
    axes, numbers = canvas(3.2, 2.4), design.numbers
    blocks = np.zeros(len(values), dtype=int) if design.blocks is None else design.blocks
    axes.scatter(numbers, values, color=np.array(colours)[blocks], **dot_style(4 * len(values)))
    x, y = (np.bincount(blocks, column) / np.bincount(blocks) for column in (numbers, values))
    if design.scheme == "whole blocks":
        axes.scatter(x, y, 30, colours, marker="D", edgecolors="black", linewidths=0.6, zorder=3)
    elif design.blocks is not None:
        offsets = numbers - x[blocks]
        slopes = np.bincount(blocks, offsets * values) / np.bincount(blocks, offsets**2).clip(1e-300)
        points = np.column_stack([numbers, y[blocks] + slopes[blocks] * offsets])[np.lexsort((numbers, blocks))]
        axes.add_collection(LineCollection(np.split(points, np.bincount(blocks).cumsum()[:-1]), colors=colours, lw=1))
    if slope is not None:
        ends = np.array([numbers.min(), numbers.max()])
        axes.plot(ends, y.mean() + slope * (ends - x.mean()), color="black", linewidth=2)
    axes.locator_params(nbins=5)
    return Strip(axes, False, 0)
