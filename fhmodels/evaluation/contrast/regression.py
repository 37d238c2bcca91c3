"""The one test of every design: a regression of each statistic on the trees' labels, with errors by subject.

The fit is by generalised least squares. Its standard error is the cluster-robust CR2 of Bell and McCaffrey (2002), as
Pustejovsky and Tipton (2018) extend it, and Holm's method corrects the p-values. Two steps are added for small studies:
the variance borrows one degree of freedom from the other statistics, and no result is more certain than it would be
if the trees were independent.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.special import stdtr, stdtrit

from fhmodels.evaluation.contrast.design import Design, Term
from fhmodels.evaluation.wording import LEVEL

# Why a term cannot be tested.
CONFOUNDED, ONE_SUBJECT = "confounded", "one subject"

_SHARED = 0.25  # the working variance of a subject's baseline, and that of its response, over the variance of a tree
_LEAST_SEEN = 0.9  # of an effect's working variance, which the residuals must be able to show
_MAX_EXACT = 500  # subjects; the time of the exact tail grows with their cube
_SINES = np.sin((np.arange(64) + 0.5) * np.pi / 128)
_MAX_TERMS = 24
_SPREAD_POWERS = np.linspace(-1, 1.5, 26)
_ROUNDING = 1e-7


class Effects(NamedTuple):
    """One term's results. Each array has a value for each statistic, which is NaN if the statistic does not vary."""

    estimates: np.ndarray
    margins: np.ndarray  # half the 95% interval
    p_values: np.ndarray
    spreads: np.ndarray  # the standard deviation between trees
    freedom: float = np.nan
    obstacle: str | None = None  # If there is one, there are no margins and p-values.


class Fit(NamedTuple):
    """The results for one coefficient. The first four have a value for each statistic."""

    estimates: np.ndarray
    variances: np.ndarray  # CR2
    independent_variances: np.ndarray  # if the trees were independent, and had equal variances
    spreads: np.ndarray
    spare: int  # the residuals' degrees of freedom, if the trees were independent
    # The Bell-McCaffrey matrix G is diag(shares) - loadings @ loadings.T, with a row for each subject.
    shares: np.ndarray
    loadings: np.ndarray
    freedom: float  # Satterthwaite's degrees of freedom, tr(G)^2 / |G|^2
    seen: float  # tr(G) over the working variance, which is 1 unless the estimate rests on one subject


def effects_of(term: Term, statistics: np.ndarray, sizes: np.ndarray, design: Design) -> Effects:
    """Test one of the design's terms in each of the (trees, statistics).

    The term is tested on the trees that it compares, so that a wild third group cannot blur it. The other trees join in
    only if they are needed to separate it from the covariates or from size.
    """
    found = _effects(statistics, sizes, design, term, term.trees)
    if found.obstacle == CONFOUNDED and not term.trees.all():
        return _effects(statistics, sizes, design, term, np.ones_like(term.trees))
    return found


def untested_columns(sizes: np.ndarray, design: Design, trees: np.ndarray | slice) -> np.ndarray:
    """Return the columns of a flexible curve of size, the covariates and the design's baseline, for some trees."""
    sizes, covariates = sizes[trees], [each.terms[trees] for each in design.covariates]
    curve = np.hstack([_curve_terms(sizes, design.subjects.codes[trees]), _size_ranges(sizes, design.groups[trees])])
    return np.column_stack([curve / np.abs(curve).max(0), design.baseline[trees], *covariates])


def holm(p_values: np.ndarray) -> np.ndarray:
    """Return Holm's corrected p-values for an array of any shape. NaN stands for no test, and stays."""
    flat, corrected = p_values.ravel(), np.full(p_values.size, np.nan)
    order = np.argsort(flat)[: np.isfinite(flat).sum()]
    corrected[order] = np.maximum.accumulate(flat[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return corrected.reshape(p_values.shape)


def _effects(statistics: np.ndarray, sizes: np.ndarray, design: Design, term: Term, trees: np.ndarray) -> Effects:
    others = [other.column[trees] for other in design.terms if other is not term and other.column[trees].any()]
    columns = np.column_stack([untested_columns(sizes, design, trees), *others])
    varies, values = adjusted(statistics[trees], sizes[trees], columns)
    subjects, cells = (
        np.unique(codes[trees], return_inverse=True)[1] for codes in (design.subjects.codes, design.cells)
    )
    estimates, margins, p_values, spreads = np.full((4, len(varies)), np.nan)
    if (fit := fitted(values, term.column[trees], columns, subjects, cells)) is None:
        return Effects(estimates, margins, p_values, spreads, obstacle=CONFOUNDED)
    estimates[varies], spreads[varies] = fit.estimates, fit.spreads
    obstacle = ONE_SUBJECT if fit.seen < _LEAST_SEEN else None
    if not obstacle and varies.any():
        margins[varies], p_values[varies] = _margins_and_p_values(fit)
    freedom = np.nan if obstacle else fit.freedom
    return Effects(estimates / design.span, margins / design.span, p_values, spreads, freedom, obstacle)


def fitted(
    values: np.ndarray, tested: np.ndarray, columns: np.ndarray, subjects: np.ndarray, cells: np.ndarray
) -> Fit | None:
    """Regress (trees, statistics) on the `tested` column and other `columns`. Give None if those explain `tested`."""
    whitening, trace = _whitening(subjects, cells)
    values, basis, tested = whitening @ values, _basis_of(whitening @ columns), whitening @ tested
    free = tested - basis @ (basis.T @ tested)
    if (length := float(np.linalg.norm(free))) < 10 * _ROUNDING:
        return None
    basis, recipe = np.column_stack([basis, free / length]), free / length**2
    residuals = values - basis @ (basis.T @ values)
    weights = _corrected(recipe, basis, subjects)[:, None]
    # The divisor is the residuals' expected sum of squares, for independent trees of variance 1.
    squares = np.square(whitening.T @ basis).sum(0)
    spreads = np.sqrt(np.square(residuals).sum(0) / max(trace - squares.sum(), _ROUNDING))
    spreads += _ROUNDING * np.abs(values).mean(0)  # The labels may explain a statistic wholly.
    by_subject = _membership(subjects)
    shares, loadings = by_subject @ weights[:, 0] ** 2, by_subject @ (weights * basis)
    fitted_shares = np.square(loadings).sum(1)
    total = (shares - fitted_shares).sum()
    norm = shares @ (shares - 2 * fitted_shares) + np.square(loadings.T @ loadings).sum()
    return Fit(
        estimates=recipe @ values,
        variances=np.square(by_subject @ (weights * residuals)).sum(0),
        independent_variances=spreads**2 * squares[-1] / length**2,
        spreads=spreads,
        spare=max(1, len(basis) - basis.shape[1]),
        shares=shares,
        loadings=loadings,
        freedom=float(total**2 / norm) if norm > 0 else 0,
        seen=total * length**2,
    )


def _whitening(subjects: np.ndarray, cells: np.ndarray) -> tuple[LinearOperator, float]:
    """Return W, which takes the working covariance I + 0.25 (same cell) + 0.25 (same subject) to I, and tr(W W').

    W takes away a part of the cells' means, and then a part of the subjects' means.
    """
    count = len(subjects)
    shared, whitening, trace = np.ones(count), aslinearoperator(eye_array(count)), float(count)
    for codes in (cells, subjects):
        totals = np.bincount(codes, shared**2)[codes]
        kept = 1 / np.sqrt(1 + _SHARED * totals)
        means = aslinearoperator(_membership(codes, shared * np.sqrt((1 - kept) / totals)))
        whitening = whitening - means.T @ means @ whitening
        trace -= _SHARED * np.square(kept * shared**2).sum()
        shared = shared * kept  # This is what is left of the part that a subject's trees share.
    return whitening, trace


def _corrected(recipe: np.ndarray, basis: np.ndarray, subjects: np.ndarray) -> np.ndarray:
    """Return each subject's part of `recipe` times (I - H)^(-1/2), where H is its block of the hat matrix."""
    counts, order, corrected = np.bincount(subjects), np.argsort(subjects, kind="stable"), np.empty_like(recipe)
    for count in np.unique(counts):
        trees = order[counts[subjects[order]] == count].reshape(-1, count)
        vectors, lengths, _ = np.linalg.svd(basis[trees], full_matrices=False)
        free = 1 - lengths**2
        factors = (free > _ROUNDING) / np.sqrt(free.clip(_ROUNDING))  # This is the generalised inverse.
        corrected[trees] = np.einsum("stk,sk->st", vectors, factors * np.einsum("stk,st->sk", vectors, recipe[trees]))
    return corrected


def _margins_and_p_values(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    independent = fit.independent_variances
    borrowed = independent * max(1, np.mean(fit.variances / independent))
    errors = np.sqrt((fit.freedom * fit.variances + borrowed) / (fit.freedom + 1))
    tail = _tail(fit)
    margins = errors * brentq(lambda t: tail(np.array([t]))[0] - LEVEL, 1, 100, xtol=1e-6)
    least_margins = np.sqrt(independent) * stdtrit(fit.spare, 1 - LEVEL / 2)
    least_p_values = 2 * stdtr(fit.spare, -np.abs(fit.estimates) / np.sqrt(independent))
    return np.maximum(margins, least_margins), np.maximum(tail(np.abs(fit.estimates) / errors), least_p_values)


def _tail(fit: Fit) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function that gives the two-sided p-values of t statistics.

    The variance is a sum of chi-squares, weighted by G's eigenvalues and the borrowed 1. Student's distribution fits
    that sum in the middle, but has too heavy a tail. Craig's (1991) form of the normal tail gives the exact one.
    """
    if len(fit.shares) > _MAX_EXACT:
        return lambda t: 2 * stdtr(fit.freedom + 1, -t)
    eigenvalues = np.linalg.eigvalsh(np.diag(fit.shares) - fit.loadings @ fit.loadings.T).clip(0)
    weights = np.append(eigenvalues * fit.freedom / eigenvalues.sum(), 1) / (fit.freedom + 1)
    return lambda t: np.exp(-0.5 * np.log1p((t[:, None, None] / _SINES[:, None]) ** 2 * weights).sum(2)).mean(1)


def _membership(codes: np.ndarray, weights: np.ndarray | float = 1.0) -> csr_array:
    """Return the matrix that sums the weighted rows of each code. The codes are 0, 1, ... without gaps."""
    return csr_array((np.broadcast_to(weights, len(codes)), (codes, np.arange(len(codes)))))


def adjusted(statistics: np.ndarray, sizes: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress (trees, statistics) on (trees, columns).

    Return whether anything is left of each statistic, and the residuals of those, scaled to the spread at a mean size.
    """
    basis = _basis_of(columns)
    residuals = statistics - basis @ (basis.T @ statistics)
    varies = np.abs(residuals).max(0) > _ROUNDING * np.abs(statistics).max(0)
    return varies, residuals[:, varies] / _relative_spreads(residuals[:, varies], sizes)


def _basis_of(columns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span the given ones."""
    vectors, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, lengths > _ROUNDING]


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
