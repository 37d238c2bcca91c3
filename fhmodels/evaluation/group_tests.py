"""Permutation p-values and effects for statistics that were adjusted for size.

A group's test statistic is its regression coefficient over a standard error that takes the design's units as
independent and allows them unequal variances. Every relabelling is adjusted for size as the given one is.
So the test is exact if the groups are exchangeable, and stays near its level if they differ in size alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import stdtrit

from fhmodels.evaluation.adjustment import SizeAdjustment
from fhmodels.evaluation.design import Design
from fhmodels.output import progress_bar

_NOTHING = 1e-8
_LEAST_FREE = 1e-3  # of 1 - leverage


@dataclass(frozen=True)
class Effects:
    """Of one group against the first, at equal size. One value a statistic."""

    estimates: np.ndarray
    margins: np.ndarray | None  # half the 95% interval; None if a group has too few units for one
    spreads: np.ndarray  # between trees of one group and size


def permutation_p_values(
    adjustment: SizeAdjustment, design: Design, permutations: int, seed: int, progress: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each statistic's own p-value, and that corrected by Westfall and Young's step-down minimum of p-values."""
    parts = []
    total = min(permutations + 1, design.num_relabellings)
    with progress_bar("Permuting", total, unit=" relabellings", show=progress) as bar:
        for labels in design.relabellings(permutations, seed):
            tested = range(len(design.names)) if len(design.names) > 2 else [1]
            parts.append(sum(_scores(adjustment, design, labels == group) for group in tested))
            bar.update(len(labels))
    # Relabellings that mirror each other must tie, although their sums were rounded differently.
    scores = np.log1p(np.concatenate(parts)).round(7)
    as_large = np.stack([len(column) - np.sort(column).searchsorted(column) for column in scores.T], 1)
    # Among relabellings that share a p-value, such as the smallest, the larger statistic is the more extreme.
    extremeness = scores / (1 + scores) - as_large
    order = np.argsort(-extremeness[0], kind="stable")
    most_of_rest = np.maximum.accumulate(extremeness[:, order[::-1]], axis=1)[:, ::-1]
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate((most_of_rest >= extremeness[0, order]).mean(0))
    return as_large[0] / len(scores), corrected


def _scores(adjustment: SizeAdjustment, design: Design, is_member: np.ndarray) -> np.ndarray:
    """(relabellings, statistics) squared normal scores of one group against the rest, from (relabellings, units)."""
    weights, values = design.weights[:, None], adjustment.values
    x = adjustment.residuals(is_member.T[design.units].astype(float))  # (trees, relabellings)
    own = design.unit_sums(weights * np.square(x))
    information = own.sum(0)
    is_testable = information > _NOTHING
    information[~is_testable] = 1
    totals = x.T @ (weights * values)
    slopes = totals / information[:, None]

    # The sum over units of (x times the residual)^2 / (1 - leverage).
    shares = np.square(design.unit_sums(weights * x))
    factors = 1 / (1 - adjustment.leverages[:, None] - own / information).clip(_LEAST_FREE)
    if len(own) == len(x):
        scaled = factors * own
        robust = scaled.T @ np.square(values) - 2 * slopes * ((scaled * x).T @ values)
        robust += np.square(slopes) * (scaled * own).sum(0)[:, None]
    else:
        robust = np.empty_like(slopes)
        for index, column in enumerate(values.T):
            terms = csr_array((design.weights * column, (design.units, np.arange(len(x))))) @ x - own * slopes[:, index]
            robust[:, index] = np.einsum("up,up,up->p", terms, terms, factors)

    # Where sizes barely overlap, few trees carry the comparison and t has long tails. A normal score has not.
    reach = shares.sum(0)
    freedom = (np.square(reach) / (factors * np.square(shares)).sum(0).clip(1e-300)).clip(1)[:, None]
    # A very small group, or a count that is mostly 0, shows too little of its variance. The pooled one helps out.
    pooled = reach[:, None] * np.square(design.unit_sums(weights * values)).mean(0)
    variances = (freedom * robust.clip(0) + pooled) / (freedom + 1) + _NOTHING * np.square(values).mean(0)
    return is_testable[:, None] * freedom * np.log1p(np.square(totals) / variances / freedom)


def effects(adjustment: SizeAdjustment, design: Design) -> list[Effects | None]:
    """For each group after the first. None if sizes or blocks leave nothing to compare it with the first by.

    The interval is Student's, with the HC2 standard error and Satterthwaite's degrees of freedom.
    """
    weights = design.weights[:, None]
    x = adjustment.residuals(np.eye(len(design.names))[design.groups, 1:])
    eigenvalues, vectors = np.linalg.eigh(x.T @ (weights * x))
    vectors, eigenvalues = vectors[:, eigenvalues > _NOTHING], eigenvalues[eigenvalues > _NOTHING]
    inverse = vectors / eigenvalues @ vectors.T
    recipes = weights * x @ inverse  # (trees, groups - 1): each estimate is a weighted sum of the values
    estimates = recipes.T @ adjustment.values
    residuals = adjustment.values - x @ estimates

    unit_x = design.unit_sums(weights * x)
    free = (1 - adjustment.leverages - (unit_x @ inverse * unit_x).sum(1)).clip(_LEAST_FREE)
    spare = len(x) - (design.strata.max() + 1) - adjustment.basis.shape[1] - len(eigenvalues)
    spreads = np.sqrt(np.square(residuals).sum(0) / max(1, spare))
    units_in = np.bincount(design.unit_groups)

    found: list[Effects | None] = []
    for index, recipe in enumerate(recipes.T):
        if np.square(vectors[index]).sum() < 1 - 1e-6:
            found.append(None)
            continue
        errors = np.sqrt((np.square(design.unit_sums(recipe[:, None] * residuals)) / free[:, None]).sum(0))
        shares = np.square(design.unit_sums(recipe))
        freedom = shares.sum() ** 2 / (np.square(shares) / free).sum()
        has_interval = min(units_in[0], units_in[index + 1]) > 1 and freedom > 0.99
        found.append(Effects(estimates[index], stdtrit(freedom, 0.975) * errors if has_interval else None, spreads))
    return found
