"""The prior of a training that starts from a trained model."""

from collections.abc import Collection

import torch
from torch import Tensor

from fhmodels.models.base import TreeModel
from fhmodels.models.registry import is_built_in_class


class CentredPrior:
    """A normal prior around the starting weights, in place of the model's usual prior around zero.

    It covers the biases too, which alone would overfit twenty trees. A factor that was reset keeps its usual prior.
    """

    def __init__(self, model: TreeModel, reset_factors: Collection[str]) -> None:
        self._model, self._reset_factors = model, reset_factors
        self._centre = self._weights().detach().clone()
        # A user's penalty may be anything, so it stays.
        self._has_custom_penalty = not is_built_in_class(
            next(base for base in type(model).__mro__ if "penalty" in vars(base))
        )

    def penalty(self) -> Tensor:
        weights = self._weights()
        self._centre = self._centre.to(weights)
        total = self._model.start_precision / 2 * (weights - self._centre).square().sum()
        if self._has_custom_penalty:
            return total + self._model.penalty()
        return total + sum(self._model.further_factors[name].penalty() for name in self._reset_factors)

    def _weights(self) -> Tensor:
        named = self._model.named_parameters()
        return torch.cat(
            [weight.flatten() for name, weight in named if self._model.factor_of(name) not in self._reset_factors]
        )
