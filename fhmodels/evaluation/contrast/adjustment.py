"""Taking tree size and the covariates out of statistics. Size is also taken out of their spreads."""

import numpy as np

_MAX_TERMS = 24
_SPREAD_POWERS = np.linspace(-1, 1.5, 26)
ROUNDING = 1e-7


def adjusted(statistics: np.ndarray, sizes: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress (trees, statistics) on (trees, columns).

    Return whether anything is left of each statistic, and the residuals of those, scaled to the spread at a mean size.
    """
    basis = basis_of(columns)
    residuals = statistics - basis @ (basis.T @ statistics)
    varies = np.abs(residuals).max(0) > ROUNDING * np.abs(statistics).max(0)
    return varies, residuals[:, varies] / _relative_spreads(residuals[:, varies], sizes)


def basis_of(columns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span the given ones."""
    vectors, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, lengths > ROUNDING]


def size_columns(sizes: np.ndarray, subjects: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the (trees, columns) of a flexible curve of size."""
    columns = np.column_stack([_curve_terms(sizes, subjects), _size_ranges(sizes, groups)])
    return columns / np.abs(columns).max(0)


def _curve_terms(sizes: np.ndarray, subjects: np.ndarray) -> np.ndarray:
    """Return an indicator of each size if there are few, and else n, log n, 1/n and bends at quantiles of n."""
    distinct, n = np.unique(sizes), sizes.astype(float)
    observations = len(np.unique(subjects * (sizes.max() + 1) + sizes))
    count = int(np.clip(min(np.sqrt(observations) * 2 / 3, observations / 4), 1, _MAX_TERMS))
    if len(distinct) <= count + 1:
        return (sizes[:, None] == distinct).astype(float)
    knots = np.quantile(n, np.linspace(0, 1, max(2, count - 1))[1:-1])
    bends = [np.maximum(n - knot, 0) for knot in np.unique(knots[knots < n.max()])]
    return np.column_stack([n, np.log(n), 1 / n, *bends][:count])


def _size_ranges(sizes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return a step at each gap in size that no group spans, across which a curve could only guess."""
    ranges = [(sizes[groups == group].min(), sizes[groups == group].max()) for group in np.unique(groups)]
    starts = [start for start, _ in ranges if not any(low < start <= high for low, high in ranges)]
    return (sizes[:, None] >= np.array(starts)).astype(float)


def _relative_spreads(residuals: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the power of size that best describes the size of each statistic's residuals, scaled to a mean of 1."""
    spreads = sizes[:, None] ** _SPREAD_POWERS
    misfit = np.log((1 / spreads).T @ np.abs(residuals)) + np.log(spreads).mean(0)[:, None]
    # A weak pull toward equal spreads settles what a few trees cannot.
    best = spreads[:, (misfit + _SPREAD_POWERS[:, None] ** 2 / len(sizes)).argmin(0)]
    return best / best.mean(0)
