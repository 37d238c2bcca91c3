"""The Beta-Bernoulli model."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fhmodels.errors import MAX_TABLE_LEAVES, InputError, whole_number
from fhmodels.models.ranked.process import BernoulliModel, ignores_the_tree
from fhmodels.models.ranked.table import TableModel
from fhmodels.shapes.matrices import matrix_size
from fhmodels.shapes.ranked.entries import Entries


class BetaBernoulli(BernoulliModel):
    """The Beta-Bernoulli model of ranked shapes, which has a single trainable number.

    Each free entry of each F-matrix takes its lower value with a probability from Beta(alpha, beta). Integrated over
    that distribution, the probability is alpha / (alpha + beta). Trees can reveal only this ratio, so training changes
    the ratio and keeps alpha + beta.

    Args:
        alpha: the first parameter of the Beta distribution, a positive number. A larger value favours older parents and
            earlier leaves.
        beta: the second parameter, a positive number.
        isochronous: whether the model is for trees whose leaves were all sampled at one time.

    Examples:
        >>> from fhmodels import RankedTrees
        >>> round(BetaBernoulli(10, 1).log_prob(RankedTrees.from_parents([-1, 0, 0, 2, 2])).exp().item(), 4)
        0.9091
    """

    architecture = "beta"
    default_learning_rate = 0.03
    start_precision = 1.5  # One number cannot overfit.
    default_fine_tuning_epochs = 200  # Under that weak prior it has far to go.

    def __init__(self, alpha: float = 1.0, beta: float = 1.0, *, isochronous: bool = False) -> None:
        super().__init__(isochronous=isochronous)
        if not (0 < alpha < math.inf and 0 < beta < math.inf):
            raise InputError(f"alpha and beta are {alpha} and {beta}; give two positive, finite numbers")
        self._alpha, self._beta = float(alpha), float(beta)
        self.shift = nn.Parameter(torch.zeros(()))

    @property
    def alpha(self) -> float:
        """The first parameter of the Beta distribution, after any training."""
        return (self._alpha + self._beta) / (1 + self._beta / self._alpha * math.exp(-self.shift.item()))

    @property
    def beta(self) -> float:
        """The second parameter of the Beta distribution, after any training."""
        return (self._alpha + self._beta) / (1 + self._alpha / self._beta * math.exp(self.shift.item()))

    def draw_table(self, max_leaves: int, *, seed: int = 0) -> TableModel:
        """Draw one probability from the Beta distribution for each position of the F-matrix, for all trees to share.

        Args:
            max_leaves: the size of the largest tree that the table covers.
            seed: the random seed.

        Returns:
            A `TableModel` with those probabilities.
        """
        size = matrix_size(whole_number("max_leaves", max_leaves, 2, MAX_TABLE_LEAVES), self.isochronous)
        draws = np.random.default_rng(seed).beta(self.alpha, self.beta, (size, size))
        return TableModel.from_probabilities(draws, isochronous=self.isochronous).to(self.device, self.dtype)

    @ignores_the_tree
    def logits(self, entries: Entries, memory: None) -> Tensor:
        return (self.shift + (math.log(self._alpha) - math.log(self._beta))).expand(len(entries))

    def settings(self) -> dict[str, Any]:
        return {"alpha": self._alpha, "beta": self._beta, **super().settings()}
