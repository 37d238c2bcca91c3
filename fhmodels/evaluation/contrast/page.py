"""A contrast as one HTML page, or as separate figures."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from fhmodels.errors import counted
from fhmodels.evaluation.contrast.analysis import Analysis, Projection
from fhmodels.evaluation.contrast.design import Design
from fhmodels.evaluation.contrast.verdicts import distance_cells, p_cell, p_phrase, shift_text, verdict
from fhmodels.evaluation.labels import reading_warnings
from fhmodels.evaluation.pages import Axis, canvas, depth_of, fill, standalone, tree_picture
from fhmodels.evaluation.statistics import TIED, WORDS
from fhmodels.evaluation.wording import listed

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_PICTURED_GROUPS = 12
_MAX_DOTS = 300  # of one group; more would merge into a bar
_SQUASHED = 8  # times a group's bulk, which the axis may span
_FENCE = 2  # bulks beyond a group's bulk
_FAINT: dict[str, Any] = {"s": 8, "alpha": 0.3, "linewidths": 0}  # trees, behind their subjects


def render(numbers: dict[str, Any], analysis: Analysis) -> str:
    design, trees, colours = analysis.design, analysis.trees, _colours(len(analysis.design.names))
    typical = [trees[analysis.typical(group)] for group in range(min(len(design.names), _PICTURED_GROUPS))]
    depths = [depth_of(group.tied()) for group in typical]
    # The groups share one scale, unless their lengths seem to be in another unit.
    is_like = [name not in analysis.other_units for name in design.names[: len(typical)]]
    scales = np.where(is_like, np.max(depths, where=is_like, initial=0), depths)
    return fill(
        "contrast/page.html",
        numbers=numbers,
        seed=numbers["seed"],
        design=design,
        analysis=analysis,
        colours=dict(zip(design.names, colours, strict=True)),
        verdict=verdict(analysis),
        distance_cells=distance_cells,
        shift_text=shift_text,
        p_cell=p_cell,
        captions=_captions,
        counts=[_counts(design, design.groups == group) for group in range(len(design.names))],
        strips={row["name"]: _plot(analysis, row, numbers["seed"]) for row in numbers["statistics"]},
        trend_legend=_trend_legend(design),
        map=_map(analysis.map, analysis, colours) if analysis.map else None,
        typical=[
            [(tree.ids[0], int(tree.num_leaves[0]), tree_picture(tree.tied(), colour, depth)) for tree in group]
            for group, colour, depth in zip(typical, colours, scales, strict=False)
        ],
        has_shared_scale=is_like,
        steps=trees.report.steps(),
        reading_warnings=reading_warnings(trees),
    )


def figures(analysis: Analysis, seed: int) -> dict[str, Figure]:
    design, colours = analysis.design, _colours(len(analysis.design.names))
    legend = dict(zip(design.names, colours, strict=True))
    rows = ["\n".join([name, *_counts(design, design.groups == group)]) for group, name in enumerate(legend)]
    found = {}
    for row in analysis.statistic_rows():
        name, axes = row["name"], _plot(analysis, row, seed)
        axes.set_title("\n".join(_captions(design, row)), fontsize=10, parse_math=False)
        if design.trend:
            found[name] = standalone(axes, _trend_legend(design), xlabel=design.trend, ylabel=WORDS[name].title)
        else:
            axes.set_yticks(range(len(rows)), rows, parse_math=False)
            found[name] = standalone(axes, legend, xlabel=WORDS[name].title)
    if analysis.map:
        found["map"] = standalone(_map(analysis.map, analysis, colours)["axes"], legend)
    return found


def _plot(analysis: Analysis, row: dict[str, Any], seed: int) -> Axes:
    design, values = analysis.design, analysis.values[:, list(TIED).index(row["name"])]
    if design.trend:
        return _trend_plot(values, design, _colours(len(design.arm_names)), row["effects"][0]["effect"])
    return _strip(values, design, _colours(len(design.names)), seed)


def _counts(design: Design, members: np.ndarray) -> list[str]:
    """Return the number of subjects among some trees, if they have any, and then the number of trees."""
    subjects, trees = design.num_subjects(members), counted(int(members.sum()), "tree")
    return [f"n = {counted(subjects, 'subject')}", f"({trees})"] if subjects else [f"n = {trees}"]


def _captions(design: Design, row: dict[str, Any], limit: int = 4) -> list[str]:
    """Return a statistic's corrected p-values, as lines above its plot."""
    tests = [
        (effect["corrected_p_value"], f"{design.title_of(term)}: " if len(design.terms) > 1 or term.arm else "")
        for term, effect in zip(design.terms, row["effects"], strict=True)
        if effect["p_value"] is not None
    ]
    return [f"{title}corrected {p_phrase(p_value)}" for p_value, title in sorted(tests)[:limit]]


def _trend_legend(design: Design) -> dict[str, str]:
    names = [" ".join([name, *_counts(design, design.arms == arm)]) for arm, name in enumerate(design.arm_names)]
    return dict(zip(map(str.strip, names), _colours(len(names)), strict=True))


def _colours(count: int) -> list[str]:
    if count <= len(_COLOURS):
        return list(_COLOURS[:count])
    return [to_hex(colormaps["turbo"](n / (count - 1))) for n in range(count)]


def _map(found: Projection, analysis: Analysis, colours: list[str], num_named: int = 3) -> dict[str, Any]:
    """Return the map, and the statistics that weigh most in each of its axes."""
    axes = canvas(6.4, 4.4, bottom=0.5)
    order = np.random.default_rng(0).permutation(len(found.places))  # So no group hides another.
    axes.scatter(
        *found.places[order].T, color=np.array(colours)[analysis.design.groups[order]], **_dot_style(len(order))
    )
    axes.set(aspect="equal", adjustable="datalim", xlabel="first component", ylabel="second component")
    titles = [WORDS[name].title for name in analysis.tested]
    meanings = [
        listed(f"{'higher' if row[i] > 0 else 'lower'} in {titles[i]}" for i in np.argsort(-np.abs(row))[:num_named])
        for row in found.directions
    ]
    return {"axes": axes, "shares": found.shares, "meanings": meanings}


def axis_for(values: np.ndarray, groups: np.ndarray) -> Axis:
    """Return the axis for values of at least 0. A group's bulk is its middle 80%, and is always within the axis."""
    bulks = np.array([np.quantile(values[groups == group], [0.1, 0.9]) for group in range(groups.max() + 1)])
    low, high, widths = values.min(), values.max(), bulks[:, 1] - bulks[:, 0]
    if not widths.any() or high - low <= _SQUASHED * widths[widths > 0].min():
        return Axis(low, high, None)
    knee = np.quantile(values[values > 0], 0.02)
    if high > _SQUASHED * bulks[widths > 0, 1].min():
        return Axis(low, high, knee)
    reach = _FENCE * widths.max()
    return Axis(max(low, bulks.min() - reach), min(high, bulks.max() + reach), None)


def _dot_style(count: int) -> dict[str, Any]:
    return {"s": float(np.clip(300 / count**0.5, 3, 30)), "alpha": 0.6 if count < 1000 else 0.3, "linewidths": 0}


def _strip(values: np.ndarray, design: Design, colours: list[str], seed: int) -> Axes:
    """Draw a row for each group, with a large dot for the mean of each subject, and the trees behind those.

    A line joins the dots of one subject. The black bar is the mean of the subjects, or else of the trees.
    """
    count, axis, subjects = len(design.names), axis_for(values, design.groups), design.subjects
    axes = canvas(4, 0.45 + min(0.85 * count, 10 + 0.2 * count), left=0.15)
    random, is_whole = np.random.default_rng(seed), bool((values == values.round()).all())
    rows = design.groups + random.uniform(-0.3, 0.3, len(values))
    has_subject = subjects.codes < subjects.num_named
    for group, colour in enumerate(colours):
        shown = (design.groups == group) & (axis.low <= values) & (values <= axis.high)
        style = _FAINT if has_subject[shown].any() else _dot_style(4 * len(values))
        if shown.sum() <= _MAX_DOTS:
            axes.scatter(values[shown], rows[shown], color=colour, **style)
        else:
            counts, edges = np.histogram(values[shown], axis.edges(is_whole=is_whole))
            tops = group + 0.3 - 0.6 * counts / counts.max()
            axes.stairs(tops, edges, baseline=group + 0.3, fill=True, color=colour, alpha=style["alpha"])
    for marker, end, beyond in (("<", axis.low, values < axis.low), (">", axis.high, values > axis.high)):
        axes.plot(np.full(beyond.sum(), end), rows[beyond], marker, color="0.2", markersize=4)

    first = np.unique(design.cells, return_index=True)[1]  # one tree of each cell, by subject and then by group
    means, groups, owners = _means(design.cells, values), design.groups[first], subjects.codes[first]
    bars = _means(groups, means).clip(axis.low, axis.high)
    axes.vlines(bars, np.arange(count) - 0.38, np.arange(count) + 0.38, color="black", linewidth=1.8, zorder=4)
    heights = groups + random.uniform(-0.2, 0.2, len(subjects.names))[owners]
    points = np.column_stack([means.clip(axis.low, axis.high), heights])
    lines = [line for line in np.split(points, np.flatnonzero(np.diff(owners)) + 1) if len(line) > 1]
    axes.add_collection(LineCollection(lines, colors="0.35", linewidths=0.7, alpha=min(1, 30 / (1 + len(lines)))))
    _mark_subjects(axes, points[has_subject[first]], np.array(colours)[groups[has_subject[first]]])
    axes.set(ylim=(count - 0.5, -0.5), yticks=[])
    axis.set_scale(axes, is_whole=is_whole)
    return axes


def _trend_plot(values: np.ndarray, design: Design, colours: list[str], slope: float | None) -> Axes:
    """Plot the trees against their numbers, with a colour for each arm, and draw the adjusted slope in black.

    Each subject has a large dot at its mean and, if it has several numbers, its least-squares line.
    """
    axes, numbers, subjects = canvas(4.8, 2.8), design.numbers, design.subjects.codes
    by_tree = np.array(colours)[design.arms]
    axes.scatter(numbers, values, color=by_tree, **(_FAINT if design.subjects.source else _dot_style(4 * len(values))))
    x, y = _means(subjects, numbers), _means(subjects, values)
    if count := design.subjects.num_named:
        offsets, by_subject = numbers - x[subjects], by_tree[np.unique(subjects, return_index=True)[1]]
        slopes = _means(subjects, offsets * (values - y[subjects])) / _means(subjects, offsets**2).clip(1e-300)
        points = np.column_stack([numbers, y[subjects] + slopes[subjects] * offsets])[np.lexsort((numbers, subjects))]
        lines = np.split(points, np.bincount(subjects).cumsum()[:-1])
        axes.add_collection(LineCollection(lines, colors=by_subject, linewidths=0.7, alpha=min(1, 30 / count)))
        _mark_subjects(axes, np.column_stack([x, y])[:count], by_subject[:count])
    if slope is not None and not design.has_arms:
        ends = np.array([numbers.min(), numbers.max()])
        axes.plot(ends, y.mean() + slope * (ends - x.mean()), color="black", linewidth=2, zorder=4)
    axes.locator_params(nbins=5)
    return axes


def _mark_subjects(axes: Axes, points: np.ndarray, colours: np.ndarray) -> None:
    axes.scatter(
        points[:, 0], points[:, 1], np.clip(2000 / (1 + len(points)), 10, 42), colours, ec="black", lw=0.6, zorder=3
    )


def _means(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(codes, values) / np.bincount(codes)
