"""The simplest null of tied trees."""

from torch import Tensor

from fhmodels.models.tied.constant_logits import edge_logits, facts_of
from fhmodels.models.tied.null import TiedNull
from fhmodels.shapes.tied.choices import Choices


class BranchingNull(TiedNull):
    """One constant logit for each kind of choice; that of a parent is added to the odds of its pending edges.

    The numbers of children and of leaves are then geometric, as far as there is room. Lengths are independent
    and log-normal. The constants have no natural values, so take them from trees with `adapt` or `fh.fit`,
    or from a trained model with `BranchingNull.of(model)`. Its trees often die out early, and put all remaining
    leaves on one node, so `MemorylessNull` is usually the stronger null.
    """

    architecture = "branching"
    _fitted = "null_logits"

    def logits(self, choices: Choices, memory: None) -> Tensor:
        return edge_logits(choices.kind, facts_of(choices)) + self.constants[Choices.kinds.index(choices.kind)]
