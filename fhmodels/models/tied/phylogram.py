"""The model of trees as they are: logits from a small network on the tree so far."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import softplus

from fhmodels.errors import MAX_WIDTH, whole_number
from fhmodels.models.networks import ResidualNetwork, cache_blocks, constant_columns, seeded
from fhmodels.models.tied.process import TiedModel
from fhmodels.shapes.tied.choices import Choices, Situations, columns
from fhmodels.shapes.tied.trees import TiedTrees

# Model files depend on the features, the terms and the scales below: change them only under a new architecture name.

# Each feature comes from the ratio (a + 1/2) / (b + 1/2) of two facts, so it stays modest at any tree size.
_FACTS = (*Situations.names, "room", "tenths", "zero")
_LOGARITHMS = {  # and what is subtracted
    ("num_leaves", "zero"): 3.7,
    ("room", "zero"): 2.7,
    ("room", "pending"): 0.0,
    ("pending", "zero"): 2.7,
    ("level", "zero"): 1.7,
    ("level", "sites"): -1.0,
    ("width", "zero"): 1.7,
    ("last_width", "zero"): 1.7,
    ("spanned", "sites"): 0.5,
    ("children", "zero"): 2.0,
    ("abundance", "zero"): 0.2,
    ("span", "zero"): 1.2,
    ("steps", "zero"): 1.7,
    ("age", "zero"): 1.7,
    ("tenths", "zero"): 2.0,
    ("waiting", "zero"): 1.7,
    ("taken", "zero"): 0.7,
    ("forked", "zero"): 0.7,
    ("later", "zero"): 2.2,
}
_SHARES = {  # and the factor, before 1 is subtracted
    ("placed", "num_leaves"): 2.0,
    ("room", "num_leaves"): 2.0,
    ("forks", "sites"): 3.0,
    ("crowded", "sites"): 3.0,
    ("level_forks", "width"): 2.0,
    ("waiting", "children"): 2.0,
    ("later_young", "later"): 1.5,
    ("zero", "room"): 8.0,
    ("zero", "pending"): 16.0,
    ("zero", "level"): 5.0,
    ("zero", "steps"): 3.0,
    ("zero", "age"): 6.0,
}
_RATIOS = tuple((_FACTS.index(above), _FACTS.index(below)) for above, below in (*_LOGARITHMS, *_SHARES))
_SCALINGS = (*((1.0, shift) for shift in _LOGARITHMS.values()), *((factor, 1.0) for factor in _SHARES.values()))
# Three hazards, terms for a tie and for the last edge, then the coefficients of the two runs.
# The smaller scale gives the finer ones a tighter prior.
_OUTPUT_SCALES = (1.0,) * 8 + (0.4,) * 3 + (1.0,) * 3 + (0.4,) * 5
_LAST_EDGE_OUTPUT, _FIRST_ABUNDANCE_OUTPUT = 4, 11
_LAST_EDGE_LOGIT = 3.0
_ROWS = {"tie": slice(0, 1), "parent": slice(1, 2), "children": slice(2, 8), "abundance": slice(8, 16)}  # of the memory
_LEAST_HAZARD = 1e-12
_CACHED_SITUATIONS = 12_000  # Rows as long as a power of two would compete for the same cache lines.


class PhylogramModel(TiedModel):
    """A network for trees as they were inferred, with their ties, polytomies, abundances and branch lengths.

    In each of the `Situations`, the network gives three hazards that an edge ends on the current level: for the
    candidate parent's edges, and for the young and the old edges of the later candidates. With A the sum over the
    candidate's edges, and B the sum over the later edges::

        odds(parent) = (exp(A) - 1) / (1 - exp(-B))
        odds(tie) = (exp(A + B) - 1) exp(network)

    The logit of one more child or leaf is linear in a few functions of the count and the room, with coefficients from
    the same network. A second network describes the lengths. Training adds a normal prior on the weights.

    Args:
        hidden: the width of the two hidden layers of the network for shapes.
        lengths: "whole" for mutation counts, "continuous" for other branch lengths, or "auto" to follow the training
            trees.
        isochronous: must be False, since models of tied trees have no isochronous form.
        seed: the random seed for the initial weights.

    Examples:
        >>> model = PhylogramModel()
        >>> trees = model.sample(8, num_leaves=30)
        >>> model.log_prob(trees).shape, model.length_log_prob(trees).shape
        (torch.Size([8]), torch.Size([8]))
    """

    architecture = "phylogram"

    def __init__(self, *, hidden: int = 16, lengths: str = "auto", isochronous: bool = False, seed: int = 0) -> None:
        super().__init__(lengths=lengths, isochronous=isochronous, seed=seed)
        self.hidden = whole_number("hidden", hidden, 1, MAX_WIDTH)
        with seeded(seed):
            self.network = ResidualNetwork(len(_LOGARITHMS) + len(_SHARES), self.hidden, _OUTPUT_SCALES)

    def memory_of(self, situations: Situations) -> Tensor:
        # (outputs, R): the logits of tie and parent, then the coefficients for children and for abundance.
        blocks = cache_blocks(len(situations), _CACHED_SITUATIONS, self.device)
        return torch.cat([self._describe(Situations(situations.table[:, block])) for block in blocks], 1)

    def logits(self, choices: Choices, memory: Tensor) -> Tensor:
        values = columns(memory[_ROWS[choices.kind]], choices.situation)
        return values[0] if choices.kind in ("tie", "parent") else (values * _run_terms(choices)).sum(0)

    @torch.no_grad()
    def adapt(self, trees: TiedTrees | Iterable[TiedTrees], **traits: Any) -> None:
        super().adapt(trees, **traits)
        # Where trees never have a spare leaf, training would stop long before this logit got low enough.
        if not self.network.bias.any():
            self.network.start_output(_FIRST_ABUNDANCE_OUTPUT, self.null_logits[Choices.kinds.index("abundance")])
            # A few trees cannot show that the last edge seldom ends in a tip, which would take all the leaves left.
            self.network.start_output(_LAST_EDGE_OUTPUT, _LAST_EDGE_LOGIT)

    def whole_set_prior(self) -> tuple[Tensor, Tensor]:
        """Internal: give the prior for a fit to convergence, which must be tighter than that of early stopping.

        Returns:
            The centres and the precisions of the weights of the network for shapes.
        """
        return self.network.prior(linear=50.0, hidden=16.0, bias=1.0, outputs=torch.ones_like(self.network.scales))

    def penalty(self) -> Tensor:
        return self.network.penalty(linear=50.0, hidden=8.0) + super().penalty()

    def settings(self) -> dict[str, Any]:
        return {"hidden": self.hidden, **super().settings()}

    def _describe(self, situations: Situations) -> Tensor:
        outputs = self.network(_features(situations).to(self._anchor.dtype)).to(self.dtype)
        hazards, tie, last_edge, first_child, runs = outputs.split([3, 1, 1, 1, len(outputs) - 6])
        young = situations.later_young
        edges = torch.stack([situations.waiting, young, situations.later - young])
        candidate, young, old = (softplus(hazards - 1) * edges).clamp(min=_LEAST_HAZARD)
        total = candidate + young + old
        ends_candidate, ends_later, ends_any = -(-torch.stack([candidate, young + old, total])).expm1()
        logits = torch.stack([ends_any, ends_candidate / ends_later]).log() + torch.stack([total + tie[0], candidate])
        # A tip on the last edge takes all the leaves that are left, which most kinds of tree never do.
        return torch.cat([logits, torch.addcmul(first_child, last_edge, situations.pending == 1), runs])


def _features(situations: Situations) -> Tensor:
    """Return the (features, R) inputs of the network."""
    time = situations.time
    facts = torch.cat([situations.table, torch.stack([situations.room, 10 * time, torch.zeros_like(time)])]).add_(0.5)
    above, below = constant_columns(_RATIOS, torch.long, facts.device)
    factors, shifts = constant_columns(_SCALINGS, facts.dtype, facts.device)
    features = facts.index_select(0, above[:, 0]).div_(facts.index_select(0, below[:, 0]))
    features[: len(_LOGARITHMS)].log_()
    return features.mul_(factors).sub_(shifts)


def _run_terms(choices: Choices) -> Tensor:
    """Return the (terms, E) functions of the count and the room, in which a logit is linear."""
    count, children, room = choices.count, choices.children, choices.room + 1
    one = torch.ones_like(count)
    if choices.kind == "children":
        terms = [count == 0, one, count == 1, count == 2, (count - 1).clamp_(min=1).log_(), room.reciprocal()]
    else:
        extra = (count - (2 - children).clamp_(0, 1)).clamp_(min=0)
        terms = [one, children == 0, children == 1, extra > 0, extra.log1p(), children.log1p()]
        terms += [room.reciprocal(), room.log() - 1]
    return torch.stack(terms)
