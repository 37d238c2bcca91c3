"""The simplest null of tied trees."""

from torch import Tensor

from fhmodels.models.tied.constant_logits import edge_logits, facts_of
from fhmodels.models.tied.null import TiedNull
from fhmodels.shapes.tied.choices import Choices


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
