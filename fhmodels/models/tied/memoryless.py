"""The null of tied trees in which every pending edge has one hazard."""

from typing import Self

from torch import Tensor

from fhmodels.errors import InputError
from fhmodels.models.tied.constant_logits import facts_of, memoryless_logits
from fhmodels.models.tied.null import TiedNull
from fhmodels.models.tied.process import TiedModel
from fhmodels.shapes.tied.choices import Choices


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

    @classmethod
    def of(cls, model: TiedModel) -> Self:
        """Give the memoryless null that was fitted to a model's training trees.

        Args:
            model: a trained model of tied trees.

        Returns:
            The null model, on the CPU.

        Raises:
            InputError: if the model was never adapted to trees, or was saved before this null existed.
        """
        if isinstance(model, TiedModel) and not model.has_memoryless:
            raise InputError(missing_memoryless_message(f"this {model.architecture} model", model))
        return super().of(model)

    def logits(self, choices: Choices, memory: None) -> Tensor:
        return memoryless_logits(choices.kind, facts_of(choices), self.constants.to(self.dtype))


def missing_memoryless_message(name: str, model: TiedModel) -> str:
    """Why a model lacks the memoryless null, and what to do about it."""
    cause, remedy = "was never adapted to trees", "train it, or call `TiedModel.adapt`"
    if model.lengths.is_adapted:
        cause = "was saved before the memoryless null existed"
        remedy = "repeat its `train` command with --resume, or train it again"
    return f"{name} {cause}, so it has only the branching null, which may be easier to beat; {remedy}"
