"""The prior of a training that starts from a trained model: centred on its weights, and tighter than usual."""

import math
from collections.abc import Collection

import torch
from torch import Tensor, nn

from fhmodels.models.base import TreeModel
from fhmodels.models.registry import is_built_in_class

TIGHTENING = 5.0  # of the precision


class _Penalty(nn.Module):
    """Lets `functional_call` reach a model's `penalty`."""

    def __init__(self, model: TreeModel) -> None:
        super().__init__()
        self.model = model

    def forward(self) -> Tensor | float:
        return self.model.penalty()


class CentredPrior:
    """Moves both of a model's priors, its `penalty` and its weight decay. Factors that start afresh keep theirs."""

    def __init__(self, model: TreeModel, fresh_factors: Collection[str]) -> None:
        self._model, self._penalty = model, _Penalty(model)
        self._centres = {
            name: weight.detach().clone()
            for name, weight in model.named_parameters()
            if weight.requires_grad and model.factor_of(name) not in fresh_factors
        }
        # The package's penalties are normal priors around zero. A user's may be anything, and stays as it is.
        self._is_normal = is_built_in_class(next(base for base in type(model).__mro__ if "penalty" in vars(base)))

    def penalty(self) -> Tensor | float:
        if not self._is_normal:
            return self._model.penalty()
        changes = {f"model.{name}": math.sqrt(TIGHTENING) * (weight - centre) for name, weight, centre in self._pairs()}
        return torch.func.functional_call(self._penalty, changes, ())

    @torch.no_grad()
    def undo_decay(self, share: float) -> None:
        """AdamW has just moved each weight by this share toward zero. Make that a move toward its centre."""
        for _, weight, centre in self._pairs():
            if weight.grad is not None:
                weight.add_(centre, alpha=share)

    def _pairs(self) -> list[tuple[str, Tensor, Tensor]]:
        weights = dict(self._model.named_parameters())
        self._centres = {name: centre.to(weights[name]) for name, centre in self._centres.items()}
        return [(name, weights[name], centre) for name, centre in self._centres.items()]
