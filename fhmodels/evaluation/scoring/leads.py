"""How much better one model fits than another, with an interval."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from fhmodels.evaluation.scoring.scores import log_probs_by_draw
from fhmodels.evaluation.wording import LEVEL
from fhmodels.models.base import TreeModel
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.views import VIEWS


class Lead(NamedTuple):
    """How much better a model fits than another, in nats per leaf. A positive value favours the model."""

    estimate: float
    low: float  # of the 95% interval
    high: float


def lead_over(null: np.ndarray, model: np.ndarray, leaves: np.ndarray, blocks: np.ndarray, tests: int = 1) -> Lead:
    """Return the lead from log-likelihoods by tree, with Bonferroni's correction for this number of `tests`.

    The interval is Student's, for a ratio of two sums over independent blocks.
    """
    gains, sizes = np.bincount(blocks, model - null), np.bincount(blocks, leaves)
    estimate, count = gains.sum() / sizes.sum(), len(sizes)
    # Leaving out one block at a time allows for a few large ones, which a plain standard error would not.
    without = (gains.sum() - gains) / (sizes.sum() - sizes)
    margin = stdtrit(count - 1, 1 - LEVEL / 2 / tests) * np.sqrt((count - 1) * without.var())
    return Lead(float(estimate), float(estimate - margin), float(estimate + margin))


def log_likelihoods(model: TreeModel, factor: str, trees: Phylograms, seed: int) -> np.ndarray:
    """Score one factor of each tree as `score` does, but without its warnings."""
    draws = model.default_draws if factor == "shape" else 1
    by_draw = log_probs_by_draw([model], VIEWS[model.view](trees), draws, seed, False, factor)[0]
    return model.combine_draws(by_draw).mean(1) if factor == "shape" else by_draw[:, 0]
