"""A contrast as one HTML page, or as separate figures."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from fhmodels.errors import counted
from fhmodels.evaluation.contrast.analysis import Analysis, Projection
from fhmodels.evaluation.contrast.design import Design
from fhmodels.evaluation.contrast.strip_plots import dot_style, strip, trend_plot
from fhmodels.evaluation.contrast.text import distance_cells, shift_text
from fhmodels.evaluation.contrast.verdicts import p_cell, p_phrase, verdict
from fhmodels.evaluation.labels import with_short_paths
from fhmodels.evaluation.pages import canvas, depth_of, fill, standalone, tree_picture
from fhmodels.evaluation.statistics import TIED, WORDS
from fhmodels.evaluation.wording import listed

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_PICTURED_GROUPS = 12
_NAMED_LOADINGS = 3
_CAPTIONS = 4  # p-values above one plot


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
        reading_warnings=with_short_paths(trees.report.warnings, trees),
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
        return trend_plot(values, design, _colours(len(design.arm_names)), row["effects"][0]["effect"])
    return strip(values, design, _colours(len(design.names)), seed)


def _counts(design: Design, members: np.ndarray) -> list[str]:
    """Return the number of subjects among some trees, if they have any, and then the number of trees."""
    subjects, trees = design.num_subjects(members), counted(int(members.sum()), "tree")
    return [f"n = {counted(subjects, 'subject')}", f"({trees})"] if subjects else [f"n = {trees}"]


def _captions(design: Design, row: dict[str, Any]) -> list[str]:
    """Return a statistic's corrected p-values, as lines above its plot."""
    tests = [
        (effect["corrected_p_value"], f"{design.title_of(term)}: " if len(design.terms) > 1 or term.arm else "")
        for term, effect in zip(design.terms, row["effects"], strict=True)
        if effect["p_value"] is not None
    ]
    return [f"{title}corrected {p_phrase(p_value)}" for p_value, title in sorted(tests)[:_CAPTIONS]]


def _trend_legend(design: Design) -> dict[str, str]:
    names = [" ".join([name, *_counts(design, design.arms == arm)]) for arm, name in enumerate(design.arm_names)]
    return dict(zip(map(str.strip, names), _colours(len(names)), strict=True))


def _colours(count: int) -> list[str]:
    if count <= len(_COLOURS):
        return list(_COLOURS[:count])
    return [to_hex(colormaps["turbo"](n / (count - 1))) for n in range(count)]


def _map(found: Projection, analysis: Analysis, colours: list[str]) -> dict[str, Any]:
    """Return the map, and the statistics that weigh most in each of its axes."""
    axes = canvas(6.4, 4.4, bottom=0.5)
    order = np.random.default_rng(0).permutation(len(found.places))  # So no group hides another.
    axes.scatter(
        *found.places[order].T, color=np.array(colours)[analysis.design.groups[order]], **dot_style(len(order))
    )
    axes.set(aspect="equal", adjustable="datalim", xlabel="first component", ylabel="second component")
    titles = [WORDS[name].title for name in analysis.tested]
    meanings = [
        listed(
            f"{'higher' if row[i] > 0 else 'lower'} in {titles[i]}" for i in np.argsort(-np.abs(row))[:_NAMED_LOADINGS]
        )
        for row in found.directions
    ]
    return {"axes": axes, "shares": found.shares, "meanings": meanings}
