"""Bringing the trees of two sets to equal sizes, and their statistics to the scale of the first set."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fhmodels.evaluation.statistics import TIED

IS_LENGTH = np.isin(
    list(TIED),
    ["stem", "mean_depth", "max_depth", "depth_sd", "tree_length", "mean_branch", "longest_branch", "mean_distance"],
)
_IS_SHARE = np.isin(list(TIED), ["balance", "largest_clade", "terminal_share"])
_WIDEST = 1.4  # a class's largest size over its smallest
_WIDEST_GAP = 1.1  # between the sizes of the two sets in a class
_ENOUGH = 20  # trees of one set: to close a class, and to fit a line
_REPEATS = 5  # of sizes, to see that a statistic does not vary at one size
_PARABOLA_TREES, _PARABOLA_SIZES = 50, 5  # With fewer, its error outweighs the bend.
_RIDGE = 0.01  # A few trees of nearly one size say little about a slope.
_ROUNDING = 1e-7


class Sample(NamedTuple):
    """The trees of one group, by rising size."""

    sizes: np.ndarray
    values: np.ndarray  # (trees, statistics)
    units: np.ndarray  # Trees of different units are independent.
    weights: np.ndarray

    def between(self, low: float, high: float) -> "Sample":
        chosen = slice(self.sizes.searchsorted(low), self.sizes.searchsorted(high, "right"))
        return Sample(*(column[chosen] for column in self))


def matched(reference: Sample, other: Sample) -> Iterator[tuple[Sample, Sample]]:
    """Yield both sets' trees in each size class, as if all had one size, in the reference's standard deviations."""
    shared = max(reference.sizes[0], other.sizes[0]), min(reference.sizes[-1], other.sizes[-1])
    if shared[0] > shared[1]:
        return
    # What stands in for the standard deviation of a statistic that never varies in the reference.
    mean_branch = reference.values[:, list(TIED).index("mean_branch")].mean()
    steps = np.select([IS_LENGTH, _IS_SHARE], [(mean_branch or 1) / 2, 0.1], 1.0)
    for low, high in _size_classes(reference, other):
        first, second = reference.between(low, high), other.between(low, high)
        # The set whose sizes vary more knows better how to get to those of the other.
        narrower = min(first.sizes, second.sizes, key=np.std)
        size = float(np.clip(narrower.mean(), *shared))
        (curve, spreads), (other_curve, _) = _curve(reference, size), _curve(other, size)
        scales = np.where(spreads > _ROUNDING * steps, spreads, steps)
        yield _moved(first, size, curve, scales), _moved(second, size, other_curve, scales)


def _size_classes(*sets: Sample) -> list[tuple[int, int]]:
    """Return narrow ranges of size that hold two units of each set. Where trees abound, each size is a class."""
    sizes = np.unique(np.concatenate([trees.sizes for trees in sets])).tolist()
    classes: list[tuple[int, int]] = []
    for start, low in enumerate(sizes):
        if classes and low <= classes[-1][1]:
            continue
        reach = [size for size in sizes[start:] if size <= _WIDEST * low]
        full = (high for high in reach if all(len(trees.between(low, high).sizes) >= _ENOUGH for trees in sets))
        high = next(full, reach[-1])
        if _are_comparable([trees.between(low, high) for trees in sets]):
            classes.append((low, high))
        elif classes and low <= _WIDEST * classes[-1][0]:  # What is left over joins the class below.
            classes[-1] = (classes[-1][0], low)
    return classes


def _are_comparable(sets: list[Sample]) -> bool:
    have_pairs = all(len(np.unique(trees.units)) > 1 for trees in sets)
    return have_pairs and bool(
        max(trees.sizes[0] for trees in sets) <= _WIDEST_GAP * min(trees.sizes[-1] for trees in sets)
    )


def _curve(trees: Sample, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a line or parabola through each statistic of the trees near this size, and the spreads around it."""
    offsets = np.log(trees.sizes / size)
    nearest = np.sort(np.abs(offsets))[:_ENOUGH][-1]
    on_both_sides = max(offsets[offsets >= 0].min(), -offsets[offsets <= 0].max())
    is_near = np.abs(offsets) <= max(np.log(_WIDEST), nearest, on_both_sides)
    sizes, values = trees.sizes[is_near], trees.values[is_near]
    distinct = len(np.unique(sizes))
    x = _terms(sizes, size)[:, : 2 if len(sizes) >= _PARABOLA_TREES and distinct >= _PARABOLA_SIZES else 1]
    x, y = x - x.mean(0), values - values.mean(0)
    moments = x.T @ x
    moments[0, 0] = max(moments[0, 0], _RIDGE)
    coefficients = np.linalg.solve(moments, x.T @ y)
    spare = max(1, len(sizes) - min(distinct, 1 + len(moments)))
    spreads = np.sqrt(np.square(y - x @ coefficients).sum(0) / spare)
    # If size alone fixes a statistic, all that is left is the error of the curve.
    within_sizes = np.diff(values, axis=0)[np.diff(sizes) == 0]
    return coefficients, spreads * within_sizes.any(0) if len(within_sizes) >= _REPEATS else spreads


def _terms(sizes: np.ndarray, size: float) -> np.ndarray:
    return (sizes[:, None] / size - 1) ** [1, 2]


def _moved(trees: Sample, size: float, curve: np.ndarray, scales: np.ndarray) -> Sample:
    return trees._replace(values=(trees.values - _terms(trees.sizes, size)[:, : len(curve)] @ curve) / scales)
