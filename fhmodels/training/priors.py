"""The prior of a training that starts from a trained model."""

from collections.abc import Collection

import torch
from torch import Tensor

from fhmodels.models.base import TreeModel
from fhmodels.models.registry import is_built_in_class


class CentredPrior:
    """A normal prior around the starting weights, in place of the model's own around zero.

    It covers the biases too: left free, they alone overfit twenty trees. A factor that starts afresh keeps its own.
    """

    def __init__(self, model: TreeModel, fresh_factors: Collection[str]) -> None:
        self._model, self._fresh_factors = model, fresh_factors
        self._centre = self._weights().detach().clone()
        # A user's penalty may be anything, so it stays.
        self._has_own_penalty = not is_built_in_class(
            next(own for own in type(model).__mro__ if "penalty" in vars(own))
        )

    def penalty(self) -> Tensor:
        weights = self._weights()
        self._centre = self._centre.to(weights)
        total = self._model.start_precision / 2 * (weights - self._centre).square().sum()
        if self._has_own_penalty:
            return total + self._model.penalty()
        return total + sum(map(self._model.penalty_of, self._fresh_factors))

    def _weights(self) -> Tensor:
        named = self._model.named_parameters()
        return torch.cat(
            [own.flatten() for name, own in named if self._model.factor_of(name) not in self._fresh_factors]
        )
