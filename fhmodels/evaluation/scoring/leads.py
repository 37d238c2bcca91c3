"""How much better one model fits than another, with an interval."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from fhmodels.evaluation.wording import LEVEL


class Lead(NamedTuple):
    """How much better a model fits than another, in nats per leaf. A positive value favours the model."""

    estimate: float
    low: float  # of the 95% interval
    high: float


def lead_over(null: np.ndarray, model: np.ndarray, leaves: np.ndarray, blocks: np.ndarray, tests: int = 1) -> Lead:
    """Return the lead from log-likelihoods by tree, with Bonferroni's correction for this number of `tests`.

    The interval is Student's, for a ratio of two sums over independent blocks.
    """
    estimate = (model - null).sum() / leaves.sum()
    error, freedom = error_of_mean(model - null, blocks, leaves)
    margin = error * critical_t(freedom, tests)
    return Lead(float(estimate), float(estimate - margin), float(estimate + margin))


def error_of_mean(values: np.ndarray, blocks: np.ndarray, sizes: np.ndarray | None = None) -> tuple[float, int]:
    """Return the standard error of the mean, or of the sum over the summed `sizes`, and its degrees of freedom.

    The jackknife leaves out one block at a time. That allows for a few large blocks, as a plain formula would not.
    """
    blocks = np.unique(blocks, return_inverse=True)[1]
    if not blocks.any():
        return np.inf, 1
    sums, totals = np.bincount(blocks, values), np.bincount(blocks, sizes)
    without = (sums.sum() - sums) / (totals.sum() - totals)
    return float(np.sqrt((len(sums) - 1) * without.var())), len(sums) - 1


def critical_t(freedom: float, tests: int = 1) -> float:
    """Return Student's two-sided critical value, with Bonferroni's correction for this number of `tests`."""
    return stdtrit(freedom, 1 - LEVEL / 2 / tests)
