"""Permutation p-values and effects for statistics that were adjusted for size.

A group's test statistic is its regression coefficient over a standard error that takes the design's units as
independent and allows them unequal variances. Every relabelling is adjusted for size as the given one is.
So the test is exact if the groups are exchangeable, and stays near its level if they differ in size alone.

Labels are not exchangeable if blocks respond differently or a covariate goes with the groups. Those designs, and
trends, get the restricted wild cluster bootstrap (Cameron, Gelbach and Miller 2008): it flips the sign of each unit's
residuals from the fit without the groups, and fits the regression again.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import stdtr, stdtrit

from fhmodels.evaluation.contrast.adjustment import SizeAdjustment
from fhmodels.evaluation.contrast.design import Design
from fhmodels.evaluation.statistics import counts_below
from fhmodels.output import progress_bar

_NOTHING = 1e-8
_TINY = 1e-300
_LEAST_FREE = 1e-3  # of 1 - leverage


@dataclass(frozen=True)
class Effects:
    """Of one group against the first, or of one more of a trend's number, at equal size. One value a statistic."""

    estimates: np.ndarray
    margins: np.ndarray | None  # half the 95% interval; None if a group has too few units for one
    spreads: np.ndarray  # between trees of one group and size


def p_values(
    adjustment: SizeAdjustment, design: Design, permutations: int, seed: int, progress: bool
) -> tuple[np.ndarray, np.ndarray, float | None]:
    """Return each statistic's uncorrected and corrected p-value, and the overall p within blocks, if groups share any.

    Sign flips assume that the blocks' responses are symmetric. They are skewed if one group has far fewer trees in
    each block. The test within blocks is not misled by that, so a paired p-value is never below that test's.
    """
    uncorrected, corrected = permutation_p_values(adjustment, design, permutations, seed, progress)
    if not design.is_paired:
        return uncorrected, corrected, float(corrected.min(initial=1)) if design.scheme == "within blocks" else None
    design, floors = design.within_blocks(), np.ones((2, len(adjustment.varies)))
    within = SizeAdjustment(adjustment.statistics, adjustment.sizes, design)
    floors[:, within.varies] = permutation_p_values(within, design, permutations, seed, progress)
    uncorrected, corrected = np.maximum([uncorrected, corrected], floors[:, adjustment.varies])
    return uncorrected, corrected, float(floors[1].min())


def permutation_p_values(
    adjustment: SizeAdjustment, design: Design, permutations: int, seed: int, progress: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each statistic's p-value, uncorrected and corrected by Westfall and Young's step-down method."""
    if not adjustment.varies.any():
        return np.zeros(0), np.zeros(0)
    tested = range(len(design.names)) if len(design.names) > 2 else [1]
    kind, draw = (_Flips, design.signs) if design.flips_signs else (_Regression, design.relabellings)
    parts, total = [], min(permutations + 1, design.num_relabellings)
    with progress_bar("Permuting", total, unit=" relabellings", show=progress) as bar:
        for rows in draw(permutations, seed):
            parts.append(sum(kind(adjustment, design, rows, group).scores() for group in tested))
            bar.update(len(rows))
    uncorrected, corrected = _step_down(np.concatenate(parts), by_rank=not design.flips_signs)
    # The mean of a small block varies more than that of a large one, which can make permuting or flipping them far
    # too lenient. So can covariates, which tie the residuals of a few units to each other.
    if design.covariates or (len(design.unit_groups) < len(design.groups) and not design.is_paired):
        given = (kind(adjustment, design, next(draw(0, seed)), group) for group in tested)
        students = len(tested) * np.min([regression.students_p_values()[0] for regression in given], 0)
        uncorrected, corrected = np.maximum(uncorrected, students.clip(max=1)), np.maximum(corrected, _holm(students))
    floor = design.smallest_p_value * design.flips_signs
    return uncorrected.clip(floor), corrected.clip(floor)


def _step_down(scores: np.ndarray, *, by_rank: bool) -> tuple[np.ndarray, np.ndarray]:
    """From (relabellings, statistics), of which the first row is that of the given labels.

    Statistics are set against each other by their p-values if `by_rank`, and otherwise by their scores. Where a few
    units carry the comparison, many flips nearly tie with the given signs, and ranks would lose much of the power.
    """
    # Relabellings that mirror each other must tie, although their sums were rounded differently.
    scores = np.log1p(scores).round(7)
    as_large = len(scores) - counts_below(scores)
    # Among relabellings that share a p-value, such as the smallest, the larger statistic is the more extreme.
    extremeness = scores / (1 + scores) - as_large * by_rank
    order = np.argsort(-extremeness[0], kind="stable")
    most_of_rest = np.maximum.accumulate(extremeness[:, order[::-1]], axis=1)[:, ::-1]
    corrected = np.maximum.accumulate((most_of_rest >= extremeness[0, order]).mean(0))
    return as_large[0] / len(scores), corrected[order.argsort()]


def _holm(p_values: np.ndarray) -> np.ndarray:
    order = np.argsort(p_values)
    return np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)).clip(max=1)[order.argsort()]


class _Regression:
    """One group against the rest, for (relabellings, units) labels. Results are (relabellings, statistics)."""

    def __init__(self, adjustment: SizeAdjustment, design: Design, labels: np.ndarray, group: int) -> None:
        self._design, self._values = design, adjustment.values
        weights, values = design.weights[:, None], adjustment.values
        x = adjustment.residuals((labels == group).T[design.units].astype(float))  # (trees, relabellings)
        squares = design.unit_sums(weights * np.square(x))
        is_testable = squares.sum(0) > _NOTHING
        information = np.where(is_testable, squares.sum(0), 1)
        self._totals = is_testable[:, None] * (x.T @ (weights * values))
        slopes = self._totals / information[:, None]
        self._shares = np.square(design.unit_sums(weights * x))
        self._factors = 1 / (1 - adjustment.leverages[:, None] - squares / information).clip(_LEAST_FREE)

        # The totals' variance is the sum over units of (x times the residual)^2 / (1 - leverage).
        if len(squares) == len(x):
            scaled = self._factors * squares
            variances = scaled.T @ np.square(values) - 2 * slopes * ((scaled * x).T @ values)
            variances += np.square(slopes) * (scaled * squares).sum(0)[:, None]
        else:
            variances, places = np.empty_like(slopes), (design.units, np.arange(len(x)))
            for index, column in enumerate(values.T):
                terms = csr_array((design.weights * column, places)) @ x - squares * slopes[:, index]
                variances[:, index] = np.einsum("up,up,up->p", terms, terms, self._factors)
        self._variances = variances.clip(0) + _NOTHING * np.square(values).mean(0)

    def scores(self) -> np.ndarray:
        freedom = _freedom(self._shares, self._factors, np.ones((len(self._shares), 1))).clip(1)
        means = self._design.unit_sums(self._design.weights[:, None] * self._values)
        pooled = self._shares.sum(0)[:, None] * np.square(means).mean(0)
        return _scores(self._totals, self._variances, pooled, freedom)

    def students_p_values(self) -> np.ndarray:
        freedom = _freedom(self._shares, self._factors, _unit_variances(self._values, self._design)).clip(1)
        return 2 * stdtr(freedom, -np.abs(self._totals) / np.sqrt(self._variances))


class _Flips:
    """One group against the rest, or a trend, for (flips, units) signs. Results are (flips, statistics)."""

    def __init__(self, adjustment: SizeAdjustment, design: Design, signs: np.ndarray, group: int) -> None:
        self._design = design
        x = adjustment.residuals(design.terms if design.trend else design.groups[:, None] == group)
        information = design.weights @ np.square(x[:, 0])
        x = x / np.sqrt(information) if information > _NOTHING else 0 * x
        basis = np.column_stack([design.intercepts, adjustment.basis, x])
        loadings, self._shares, self._free = _influence(x[:, 0], basis, design)
        self._residuals = adjustment.values - x * (design.weights * x[:, 0] @ adjustment.values)
        self._totals, self._variances = np.empty((2, len(signs), adjustment.values.shape[1]))
        self._pooled = np.square(design.unit_sums(design.weights[:, None] * x * adjustment.values)).sum(0)
        for index, values in enumerate(adjustment.values.T):
            parts = design.unit_sums((design.weights * values)[:, None] * basis)  # of each unit in each coefficient
            coefficients = signs @ parts
            self._totals[:, index] = coefficients[:, -1]
            self._variances[:, index] = np.square(signs * parts[:, -1] - coefficients @ loadings.T) @ (1 / self._free)
        self._variances += _NOTHING * np.square(adjustment.values).mean(0)

    def scores(self) -> np.ndarray:
        freedom = _freedom(self._shares[:, None], 1 / self._free[:, None], np.ones((len(self._free), 1))).clip(1)
        return _scores(self._totals, self._variances, self._pooled, freedom)

    def students_p_values(self) -> np.ndarray:
        """The flips allow for unequal shares, so these degrees of freedom count the units and their variances alone."""
        is_compared = self._design.is_compared
        variances = _unit_variances(self._residuals, self._design)[is_compared]
        alike = np.ones((len(variances), 1))
        freedom = _freedom(alike, alike / self._free[is_compared].mean(), variances)
        return 2 * stdtr(freedom, -np.abs(self._totals) / np.sqrt(self._variances))


def _scores(totals: np.ndarray, variances: np.ndarray, pooled: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Nearly the squared normal score of t, whose tails would grow where few units carry the comparison."""
    # A very small group, or a count that is mostly 0, shows too little of its variance. The pooled one helps out.
    variances = (freedom * variances + pooled) / (freedom + 1)
    return freedom * np.log1p(np.square(totals) / variances / freedom)


def _influence(x: np.ndarray, basis: np.ndarray, design: Design) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each unit's products of `x` with an orthonormal basis, its sum of squares, and 1 - its leverage.

    The leverage is the share of the unit's part of `x` that the basis fits, as in the CR2 standard error.
    """
    loadings = design.unit_sums((design.weights * x)[:, None] * basis)
    shares = design.unit_sums(design.weights * np.square(x))
    return loadings, shares, (1 - np.square(loadings).sum(1) / shares.clip(_TINY)).clip(_LEAST_FREE)


def _unit_variances(values: np.ndarray, design: Design) -> np.ndarray:
    """(units, statistics): the variance to expect of each unit's mean. That of a small block is larger."""
    if design.is_paired:  # What varies is each block's response, of which the block's mean says nothing.
        return np.ones((len(design.unit_groups), 1))
    means, shares = design.unit_sums(design.weights[:, None] * values), 1 / np.bincount(design.units)[:, None]
    within = np.square(values - means[design.units]).sum(0) / max(1, len(values) - len(means))
    between = (np.square(means).mean(0) - within * shares.mean()).clip(0)
    return (between + within * shares).clip(_TINY)


def _freedom(shares: np.ndarray, factors: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """(columns of `shares`, statistics) Satterthwaite's degrees of freedom for a sum over units."""
    variances = variances / variances.max(0)
    return np.square(shares.T @ variances) / ((factors * np.square(shares)).T @ np.square(variances)).clip(_TINY)


def _bell_mccaffrey(loadings: np.ndarray, shares: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return `_freedom` with the correlations between the units' residuals worked out, as Bell and McCaffrey (2002) do.

    That matters where the shares differ much, as they do with covariates and trends.
    """
    variances = variances / variances.max(0)
    products = np.array([np.square(loadings.T * column @ loadings).sum() for column in variances.T])
    own = (np.square(shares) - np.square(np.square(loadings).sum(1))) @ np.square(variances)
    return np.square(shares @ variances) / (products + own)


def effects(adjustment: SizeAdjustment, design: Design) -> list[Effects | None]:
    """For each of the design's terms. None if sizes or blocks leave nothing to estimate it by.

    The interval is Student's, with the HC2 or CR2 standard error and Satterthwaite's degrees of freedom.
    """
    weights = design.weights[:, None]
    x = adjustment.residuals(design.terms)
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
    expected = _unit_variances(residuals, design)
    basis = np.column_stack([design.intercepts, adjustment.basis, x @ vectors / np.sqrt(eigenvalues)])

    found: list[Effects | None] = []
    for index, recipe in enumerate(recipes.T):
        if np.square(vectors[index]).sum() < 1 - 1e-6:
            found.append(None)
            continue
        shares = np.square(design.unit_sums(recipe))
        if design.flips_signs:
            loadings, shares, free = _influence(recipe / design.weights, basis, design)
        errors = np.sqrt((np.square(design.unit_sums(recipe[:, None] * residuals)) / free[:, None]).sum(0))
        (freedom,) = _freedom(shares[:, None], 1 / free[:, None], expected)
        has_interval = design.units_in[[0, index + 1]].min() > 1 and (freedom > 0.5).all()
        if design.flips_signs:
            freedom = _bell_mccaffrey(loadings / np.sqrt(free)[:, None], shares, expected)
        margins = stdtrit(freedom, 0.975) * errors / design.span if has_interval else None
        found.append(Effects(estimates[index] / design.span, margins, spreads))
    return found
