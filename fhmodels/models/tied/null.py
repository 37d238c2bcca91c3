"""What the nulls of tied trees share."""

from collections.abc import Iterable
from typing import Any, ClassVar, Self

import torch
from torch import nn

from fhmodels.errors import InputError
from fhmodels.models.tied.lengths import Lengths
from fhmodels.models.tied.process import TiedModel
from fhmodels.shapes.tied.choices import Situations
from fhmodels.shapes.tied.trees import TiedTrees


class TiedNull(TiedModel):
    """A few constants, which every tied model fits to its training trees, and independent log-normal lengths."""

    default_patience_steps = 50
    _fitted: ClassVar[str]  # the buffer in which a tied model keeps the constants

    def __init__(self, *, lengths: str = "auto", isochronous: bool = False) -> None:
        super().__init__(lengths=lengths, isochronous=isochronous)
        self.constants = nn.Parameter(torch.zeros_like(self.get_buffer(self._fitted)))

    @classmethod
    def of(cls, model: TiedModel) -> Self:
        """Give the null that was fitted to a model's training trees.

        Args:
            model: a trained model of tied trees.

        Returns:
            The null model, on the CPU.
        """
        if not isinstance(model, TiedModel):
            raise InputError(f"model is a {type(model).__name__}; give a model of tied trees, as fh.load gives it")
        null = cls(lengths=model.lengths.kind).to(model.dtype)
        null.load_state_dict(model.state_dict() | {"constants": model.get_buffer(cls._fitted)}, strict=False)
        return null

    @torch.no_grad()
    def adapt(self, trees: TiedTrees | Iterable[TiedTrees], **traits: Any) -> None:
        super().adapt(trees, **traits)
        self.constants.copy_(self.get_buffer(self._fitted))

    def memory_of(self, situations: Situations) -> None:
        return None

    def _new_lengths(self, kind: str) -> Lengths:
        return Lengths(kind)
