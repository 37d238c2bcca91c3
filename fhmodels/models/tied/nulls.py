"""The two null models of tied trees."""

from collections.abc import Iterable
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from fhmodels.errors import InputError
from fhmodels.models.tied.constant_logits import edge_logits, facts_of, memoryless_logits
from fhmodels.models.tied.lengths import Lengths
from fhmodels.models.tied.process import TiedModel
from fhmodels.shapes.tied.choices import Choices, Situations
from fhmodels.shapes.tied.trees import TiedTrees


class TiedNull(TiedModel):
    """A few constants, which every tied model fits to its training trees, and independent log-normal lengths."""

    default_patience_steps = 50
    _lengths_type = Lengths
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
        if cls.architecture == "memoryless" and not model.has_memoryless:
            raise InputError(
                f"this {model.architecture} model has only the branching null; train it (again) to fit both"
            )
        null = cls(lengths=model.lengths.kind).to(model.dtype)
        null.load_state_dict(model.state_dict() | {"constants": model.get_buffer(cls._fitted)}, strict=False)
        return null

    @torch.no_grad()
    def adapt(self, trees: TiedTrees | Iterable[TiedTrees], **traits: Any) -> None:
        super().adapt(trees, **traits)
        self.constants.copy_(self.get_buffer(self._fitted))

    def memory_of(self, situations: Situations) -> None:
        """Internal: a null needs no memory."""


class BranchingNull(TiedNull):
    """A null model of tied trees, with one constant logit for each kind of choice.

    A node's numbers of children and of leaves are geometric, as far as the size of the tree allows. The constant for a
    parent is added to the log-odds with which all pending edges are equally likely. Lengths are independent and
    log-normal. The sampled trees often die out early, and then put all remaining leaves on one node. Whether this model
    or `MemorylessNull` fits better depends on the trees.

    Fit the constants to trees with `adapt` or `fh.fit`, or take them from a trained model with
    `BranchingNull.of(model)`.

    Args:
        lengths: "whole" for mutation counts, "continuous" for other branch lengths, or "auto" to follow the training
            trees.
        isochronous: must be False, since models of tied trees have no isochronous form.
    """

    architecture = "branching"
    _fitted = "null_logits"

    def logits(self, choices: Choices, memory: None) -> Tensor:
        return edge_logits(choices.kind, facts_of(choices)) + self.constants[Choices.kinds.index(choices.kind)]


class MemorylessNull(TiedNull):
    """A null model of tied trees, in which every pending edge has the same hazard of ending on a level.

    It has ten constants, w0 to w9. The hazard is h = softplus(w0 - 1). With A = h * waiting, B = h * later, and s =
    log(room / pending), which steers the tree toward its size, the logits are::

        tie          log(exp(A + B) - 1) + w1
        parent       log(exp(A) - 1) - log(1 - exp(-B))
        abundance    w2, plus w3 for the first leaf of a node with two or more children
        children     first: w4 + w5 s, plus w6 on the last pending edge;  second: w7;  later: w8 + w9 s

    `Situations` explains the names. Lengths are independent and log-normal. Fit the constants to trees with `adapt` or
    `fh.fit`, or take them from a trained model with `MemorylessNull.of(model)`.

    Args:
        lengths: "whole" for mutation counts, "continuous" for other branch lengths, or "auto" to follow the training
            trees.
        isochronous: must be False, since models of tied trees have no isochronous form.
    """

    architecture = "memoryless"
    _fitted = "memoryless_constants"

    def logits(self, choices: Choices, memory: None) -> Tensor:
        return memoryless_logits(choices.kind, facts_of(choices), self.constants.to(self.dtype))
