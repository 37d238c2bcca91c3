"""How far a set of trees lies from a reference set, at equal size.

With X from the reference and Y from the other set, the distance is Székely's energy distance over the reference's
spread: (2 E|X - Y| - E|X - X'| - E|Y - Y'|) / E|X - X'|. Each mean is over the pairs of trees that share a size
class and not a unit, so that neither sizes nor subjects separate two sets from the same distribution.
Intervals are the jackknife's.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri, stdtrit

from fhmodels.evaluation.statistics import TIED
from fhmodels.evaluation.wording import LEVEL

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
MIN_UNITS = 3  # of each set, for an interval
_PAIRS_AT_ONCE = 1 << 19
_NOTHING = 1e-9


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
        one, other = (trees.between(low, high) for trees in sets)
        have_pairs = len(np.unique(one.units)) > 1 and len(np.unique(other.units)) > 1
        if have_pairs and max(one.sizes[0], other.sizes[0]) <= _WIDEST_GAP * min(one.sizes[-1], other.sizes[-1]):
            classes.append((low, high))
        elif classes and low <= _WIDEST * classes[-1][0]:  # What is left over joins the class below.
            classes[-1] = (classes[-1][0], low)
    return classes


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


class Distance(NamedTuple):
    value: float
    interval: list[float] | None

    @property
    def is_above_zero(self) -> bool:
        return self.interval is not None and self.interval[0] > 0


class Separation(NamedTuple):
    distance: Distance
    without_lengths: Distance  # by the statistics that have no unit
    shifts: dict[str, float]  # the set's mean minus the reference's, in standard deviations of the reference
    compared_share: float  # of the trees that lie in a size class, in the set where that is smaller


def separation(reference: Sample, other: Sample) -> Separation | None:
    """Return the distance of `other` from `reference`, or None if the sets have too few sizes in common."""
    is_one_subject = any(len(np.unique(trees.units)) == 1 for trees in (reference, other))
    if is_one_subject:  # It has no independent pairs. Its trees still give a distance, but no interval.
        reference = reference._replace(units=np.arange(len(reference.units)))
        other = other._replace(units=len(reference.units) + np.arange(len(other.units)))
    classes = list(matched(reference, other))
    if not classes:
        return None
    sides = [np.concatenate([trees.units for trees in side]) for side in zip(*classes, strict=True)]
    units, fewest = np.unique(np.concatenate(sides)), min(len(np.unique(side)) for side in sides)
    sums = sum(_class_sums(first, second, units) for first, second in classes)
    weights, energies, spreads, shifts = np.split(sums, [1, 3, 5], axis=1)
    # A spread is about 5. The floor is for a reference whose trees are all alike.
    estimates = np.column_stack(
        [energies / np.maximum(spreads, weights).clip(_NOTHING), shifts / weights.clip(_NOTHING)]
    )
    found, without_one = estimates[-1], estimates[:-1]
    errors = np.sqrt((len(units) - 1) * without_one.var(0)) + _NOTHING
    has_interval = not is_one_subject and fewest >= MIN_UNITS and bool(weights.all())

    def distance(column: int) -> Distance:
        value = max(0.0, round(float(found[column]), 12))  # Only chance makes it negative.
        # The jackknife holds the reference's standard deviations fixed, so their error is added.
        # A distance grows nearly with the squared shifts, so it takes on the relative error of a variance.
        rescaled = value * np.exp(np.array([-1, 1]) * ndtri(1 - LEVEL / 2) * np.sqrt(2 / len(sides[0])))
        below, above = np.hypot(stdtrit(fewest - 1, 1 - LEVEL / 2) * errors[column], rescaled - value).tolist()
        return Distance(value, [max(0.0, value - below), value + above] if has_interval else None)

    by_name = dict(zip(TIED, found[2:].tolist(), strict=True))
    compared_share = min(len(sides[0]) / len(reference.sizes), len(sides[1]) / len(other.sizes))
    return Separation(distance(0), distance(1), by_name, compared_share)


def _class_sums(first: Sample, second: Sample, units: np.ndarray) -> np.ndarray:
    """Return the sums over one size class: a row without each unit, and a last row with all units.

    The columns are the class's weight, and that times: the energy with and without lengths, the reference's spread
    with and without them, and each statistic's shift.
    """

    def left_out(trees: Sample, terms: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(units) + 1, terms.shape[1]))
        np.add.at(sums, units.searchsorted(trees.units), terms)
        return sums

    def pair_sums(one: Sample, another: Sample) -> np.ndarray:
        by_row, by_column = _pair_sums(one, another)
        return by_row.sum(0) - left_out(one, by_row) - left_out(another, by_column)

    def tree_sums(trees: Sample) -> np.ndarray:
        terms = trees.weights[:, None] * np.column_stack([np.ones(len(trees.units)), trees.values])
        return terms.sum(0) - left_out(trees, terms)

    sums = [pair_sums(first, first), pair_sums(second, second), pair_sums(first, second)]
    sums += [tree_sums(first), tree_sums(second)]
    counts = [total[:, :1].clip(_NOTHING * total[-1, 0]) for total in sums]
    xx, yy, xy, x, y = (total[:, 1:] / count for total, count in zip(sums, counts, strict=True))
    has_pairs = np.all([total[:, :1] > _NOTHING * total[-1, 0] for total in sums], axis=0)
    weights = has_pairs / (1 / counts[3] + 1 / counts[4])
    return weights * np.column_stack([np.ones(len(weights)), 2 * xy - xx - yy, xx, y - x])


def _pair_sums(rows: Sample, columns: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Return for each tree of either set the weight of its pairs, and their distances with and without lengths."""
    by_row, by_column = np.zeros((len(rows.units), 3)), np.zeros((len(columns.units), 3))
    step = max(1, _PAIRS_AT_ONCE // len(columns.units))
    for start in range(0, len(rows.units), step):
        part = slice(start, start + step)
        weights = np.outer(rows.weights[part], columns.weights) * (rows.units[part, None] != columns.units)
        shapes, lengths = (
            cdist(rows.values[part, chosen], columns.values[:, chosen], "sqeuclidean")
            for chosen in (~IS_LENGTH, IS_LENGTH)
        )
        for index, terms in enumerate((weights, weights * np.sqrt(shapes + lengths), weights * np.sqrt(shapes))):
            by_row[part, index] = terms.sum(1)
            by_column[:, index] += terms.sum(0)
    return by_row, by_column
