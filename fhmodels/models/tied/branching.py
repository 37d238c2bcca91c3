"""The null model of tied trees."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

from fhmodels.models.tied.constant_logits import edge_logits
from fhmodels.models.tied.lengths import Lengths
from fhmodels.models.tied.process import TiedModel
from fhmodels.shapes.tied.choices import Choices, Situations
from fhmodels.shapes.tied.trees import TiedTrees


class BranchingNull(TiedModel):
    """One constant logit for each kind of choice; that of a parent is added to the odds of its pending edges.

    The numbers of children and of leaves are then geometric, as far as there is room. Lengths are independent
    and log-normal. The constants have no natural values, so take them from trees with `adapt` or `fh.fit`,
    or from a trained model with `BranchingNull.of(model)`.
    """

    architecture = "branching"
    default_patience_steps = 50

    def __init__(self, *, lengths: str = "auto", isochronous: bool = False) -> None:
        super().__init__(lengths=lengths, isochronous=isochronous)
        self.constants = nn.Parameter(torch.zeros(len(Choices.kinds)))

    @classmethod
    def of(cls, model: TiedModel) -> "BranchingNull":
        """The null that was fitted to this model's training trees, on the CPU."""
        null = cls(lengths=model.lengths.kind).to(model.dtype)
        null.load_state_dict(model.state_dict() | {"constants": model.null_logits}, strict=False)
        return null

    @torch.no_grad()
    def adapt(self, trees: TiedTrees | Iterable[TiedTrees], **traits: Any) -> None:
        super().adapt(trees, **traits)
        self.constants.copy_(self.null_logits)

    def memory_of(self, situations: Situations) -> None:
        return None

    def logits(self, choices: Choices, memory: None) -> Tensor:
        return edge_logits(choices) + self.constants[Choices.kinds.index(choices.kind)]

    def _new_lengths(self, kind: str) -> Lengths:
        return Lengths(kind)
