"""Taking tree size and any covariates out of statistics. Size is also taken out of their spreads."""

import math

import numpy as np

from fhmodels.evaluation.contrast.design import Design

_MAX_TERMS = 24
_SPREAD_POWERS = np.linspace(-1, 1.5, 26)
_ROUNDING = 1e-7


class SizeAdjustment:
    """A regression on the strata, the covariates and a flexible curve of size, which never looks at the groups' values.

    Attributes:
        statistics, sizes: as they were given.
        basis: (trees, terms). The other terms: orthonormal under the design's weights, and centred in each stratum.
        leverages: (units,). The share of each unit's observed mean in its fitted mean.
        varies: (statistics,). Whether anything is left of a statistic.
        values: (trees, statistics that vary). What is left, scaled to the spread at an average size.
    """

    def __init__(self, statistics: np.ndarray, sizes: np.ndarray, design: Design) -> None:
        self.statistics, self.sizes, self._design, self._weights = statistics, sizes, design, design.weights[:, None]
        terms = np.column_stack([_curve_terms(sizes, design.units), _size_ranges(sizes, design.groups)])
        terms = np.column_stack([terms / np.abs(terms).max(0), *(covariate.terms for covariate in design.covariates)])
        terms = design.centred(terms)
        vectors, lengths, _ = np.linalg.svd(terms * np.sqrt(self._weights), full_matrices=False)
        self.basis = vectors[:, lengths > _ROUNDING] / np.sqrt(self._weights)
        in_stratum = design.unit_sums(design.weights / np.bincount(design.strata, design.weights)[design.strata])
        self.leverages = in_stratum + np.square(design.unit_sums(self._weights * self.basis)).sum(1)

        residuals = self.residuals(statistics)
        self.varies = np.abs(residuals).max(0) > _ROUNDING * np.abs(statistics).max(0)
        residuals = residuals[:, self.varies]
        self.values = self.residuals(residuals / _relative_spreads(residuals, sizes, design.weights))

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """What strata, covariates and size do not explain of (trees, columns)."""
        values = self._design.centred(values)
        return values - self.basis @ (self.basis.T @ (self._weights * values))


def _curve_terms(sizes: np.ndarray, units: np.ndarray) -> np.ndarray:
    """A mean for each size if there are few. Else n, log n, 1/n and bends at quantiles: more for more trees."""
    distinct, n = np.unique(sizes), sizes.astype(float)
    observations = len(np.unique(np.column_stack([units, sizes]), axis=0))
    count = int(np.clip(min(math.sqrt(observations) * 2 / 3, observations / 4), 1, _MAX_TERMS))
    if len(distinct) <= count + 1:
        return (sizes[:, None] == distinct).astype(float)
    knots = np.quantile(n, np.linspace(0, 1, max(2, count - 1))[1:-1])
    bends = [np.maximum(n - knot, 0) for knot in np.unique(knots[knots < n.max()])]
    return np.column_stack([n, np.log(n), 1 / n, *bends][:count])


def _size_ranges(sizes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """A step at each gap in size that no group spans, across which a curve could only guess."""
    ranges = [(sizes[groups == group].min(), sizes[groups == group].max()) for group in np.unique(groups)]
    starts = [start for start, _ in ranges if not any(low < start <= high for low, high in ranges)]
    return (sizes[:, None] >= np.array(starts)).astype(float)


def _relative_spreads(residuals: np.ndarray, sizes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(trees, statistics) with mean 1: the power of size that best describes the size of the residuals."""
    spreads = sizes[:, None] ** _SPREAD_POWERS
    misfit = np.log((1 / spreads).T @ np.abs(residuals)) + np.log(spreads).mean(0)[:, None]
    # A weak pull toward equal spreads settles what a few trees cannot.
    best = spreads[:, (misfit + _SPREAD_POWERS[:, None] ** 2 / len(sizes)).argmin(0)]
    return best / np.average(best, axis=0, weights=weights)
