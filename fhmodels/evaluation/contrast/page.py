"""A contrast as one HTML page."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from fhmodels.evaluation.contrast.analysis import Analysis
from fhmodels.evaluation.contrast.design import Design
from fhmodels.evaluation.pages import canvas, data_address, depth_of, fill, tree_picture
from fhmodels.evaluation.statistics import TIED, WORDS
from fhmodels.evaluation.wording import listed

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_MARKERS = "o^sDv"
_NAMED_LOADINGS = 3


def render(numbers: dict[str, Any], analysis: Analysis) -> str:
    design, trees = analysis.design, analysis.trees
    values, scores = (
        dict(zip(TIED, analysis.values.T, strict=True)),
        dict(zip(analysis.tested, analysis.scores.T, strict=True)),
    )
    typical = [trees[analysis.typical(group)] for group in range(len(design.names))]
    count = len(design.names)
    colours = list(_COLOURS) if count <= len(_COLOURS) else [to_hex(colormaps["tab20"](n)) for n in range(count)]
    depth = max(depth_of(group.tied()) for group in typical)
    return fill(
        "contrast/page.html",
        numbers=numbers,
        seed=numbers["seed"],
        colours=dict(zip(design.names, colours, strict=False)),
        distributions={name: _distribution(values[name], design, colours) for name in scores},
        map=_map(scores, design, colours) if len(scores) > 1 and len(trees) > 2 else None,
        typical=[
            [(tree.ids[0], int(tree.num_leaves[0]), tree_picture(tree.tied(), colour, depth)) for tree in group]
            for group, colour in zip(typical, colours, strict=False)
        ],
        steps=trees.report.steps(),
        reading_warnings=trees.report.warnings,
    )


def _dot_style(count: int) -> dict[str, Any]:
    return {"s": float(np.clip(300 / count**0.5, 3, 30)), "alpha": 0.6 if count < 1000 else 0.3, "linewidths": 0}


def _distribution(values: np.ndarray, design: Design, colours: list[str]) -> str:
    """A row of dots for each group, with its mean and, under it, those of its blocks."""
    count = len(design.names)
    axes = canvas(3.2, 0.45 + max(0.25, 1.2 / count) * count, left=0.15)
    jitter = np.random.default_rng(0).uniform(-0.25, 0.2, len(values))
    style = _dot_style(4 * len(values))
    axes.scatter(values, design.groups + jitter, c=np.array(colours)[design.groups], **style)
    means = np.bincount(design.groups, values) / np.bincount(design.groups)
    axes.vlines(means, np.arange(count) - 0.33, np.arange(count) + 0.27, color="black", linewidth=1.5)
    if design.scheme == "whole blocks":
        block_means = design.unit_sums(design.weights * values)
        axes.scatter(block_means, design.unit_groups + 0.36, 18, "0.25", marker="|", linewidths=0.8)
    axes.set(ylim=(count - 0.45, -0.45), yticks=[])
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=bool((values == values.round()).all())))
    axes.xaxis.set_major_formatter("{x:g}")
    return data_address(axes)


def _map(scores: dict[str, np.ndarray], design: Design, colours: list[str]) -> dict[str, Any]:
    """The first two principal components, and the statistics that weigh most in each."""
    table = np.column_stack(list(scores.values()))
    table = table - table.mean(0)
    _, lengths, directions = np.linalg.svd(table, full_matrices=False)
    directions = np.array([row * np.sign(row[np.abs(row).argmax()]) for row in directions[:2]])
    places = table @ directions.T
    axes = canvas(6.4, 4.4, bottom=0.5)
    for group, colour in enumerate(colours[: len(design.names)]):
        marker = _MARKERS[group % len(_MARKERS)]
        axes.scatter(*places[design.groups == group].T, color=colour, marker=marker, **_dot_style(len(table)))
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_xlabel("first component", fontsize=9)
    axes.set_ylabel("second component", fontsize=9)
    titles = [WORDS[name].title for name in scores]
    meanings = [
        listed(
            f"{'higher' if row[i] > 0 else 'lower'} in {titles[i]}" for i in np.argsort(-np.abs(row))[:_NAMED_LOADINGS]
        )
        for row in directions
    ]
    return {"picture": data_address(axes), "shares": lengths[:2] ** 2 / np.square(lengths).sum(), "meanings": meanings}
