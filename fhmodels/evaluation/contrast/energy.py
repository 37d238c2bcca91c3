"""How far a set of trees lies from a reference set, at equal size.

With X from the reference and Y from the other set, the distance is Székely's energy distance over the reference's
spread: (2 E|X - Y| - E|X - X'| - E|Y - Y'|) / E|X - X'|. Each mean is over the pairs of trees that share a size
class and not a unit, so that neither sizes nor subjects separate two sets from the same distribution.
Intervals are the jackknife's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri, stdtrit

from fhmodels.evaluation.contrast.matching import IS_LENGTH, Sample, matched
from fhmodels.evaluation.statistics import TIED
from fhmodels.evaluation.wording import LEVEL

MIN_UNITS = 3  # of each set, for an interval
_PAIRS_AT_ONCE = 1 << 19
_NOTHING = 1e-9


class Distance(NamedTuple):
    value: float
    interval: list[float] | None

    @property
    def is_above_zero(self) -> bool:
        return self.interval is not None and self.interval[0] > 0


@dataclass(frozen=True)
class Separation:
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
