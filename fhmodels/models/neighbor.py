"""Logits from a small network on the neighbouring entries."""

from typing import Any

import torch
from torch import Tensor

from fhmodels.errors import whole_number
from fhmodels.models.bernoulli import BernoulliModel, top_down_logits
from fhmodels.models.networks import LogitNetwork, seeded
from fhmodels.shapes.entries import Entries

_NUM_NEIGHBOR_FEATURES = 7
_NUM_POSITION_FEATURES = 5

# Finding repeated contexts pays off only among many entries of small trees.
_SHARING_MIN_ENTRIES = 2048
_SHARING_MAX_LEAVES = 127


class NeighborModel(BernoulliModel):
    """logit = network(left, upper left, up, previous diagonal; i, j, n) + top-down logit

    `position=False` hides i, j and n from the network, and `offset=False` drops the top-down logit.
    With both, the model sees strictly the four entries. `seed` sets the initial weights. The last layer
    starts at zero, so the default model starts as the top-down null.

    >>> model = NeighborModel()
    >>> model.log_prob(model.sample(8, num_leaves=30)).shape
    torch.Size([8])
    """

    architecture = "neighbor"
    default_weight_decay = 0.3

    def __init__(
        self,
        *,
        hidden: int = 64,
        position: bool = True,
        offset: bool = True,
        isochronous: bool = False,
        seed: int = 0,
    ) -> None:
        super().__init__(isochronous=isochronous)
        self.hidden = whole_number("hidden", hidden, 1)
        self.position = bool(position)
        self.offset = bool(offset)
        with seeded(seed):
            self.network = LogitNetwork(_NUM_NEIGHBOR_FEATURES + self.position * _NUM_POSITION_FEATURES, self.hidden)

    def logits(self, entries: Entries, memory: None) -> Tensor:
        if len(entries) < _SHARING_MIN_ENTRIES or int(entries.num_leaves.max()) > _SHARING_MAX_LEAVES:
            return self._evaluate(entries)
        distinct, inverse = _distinct_contexts(entries)
        return self._evaluate(entries[distinct]).index_select(0, inverse)

    def _evaluate(self, entries: Entries) -> Tensor:
        features = torch.stack(neighbor_features(entries, self.position, self.dtype))
        logits = self.network(features.T.to(self._anchor.dtype)).to(self.dtype)
        return logits + top_down_logits(entries, self.dtype) if self.offset else logits

    def settings(self) -> dict[str, Any]:
        return {"hidden": self.hidden, "position": self.position, "offset": self.offset, **super().settings()}


def neighbor_features(entries: Entries, position: bool, dtype: torch.dtype) -> list[Tensor]:
    """Logarithms and ratios, which stay in a modest range at any tree size. Model files depend on them."""
    left, upper_left, up, lineages = (
        values.to(dtype) for values in (entries.left, entries.upper_left, entries.up, entries.lineages)
    )
    features = [
        (left + 1).log() - 1,
        (upper_left + 1).log() - 1,
        (up + 1).log() - 1,
        lineages.log() - 2,
        (lineages - up).log() - 1,
        2 * left / lineages - 1,
        (up - left).clamp(min=-1) - 1,
    ]
    if position:
        row, column, num_leaves = (values.to(dtype) for values in (entries.row, entries.column, entries.num_leaves))
        remaining = 2 * num_leaves - 1 - row
        features += [
            row / num_leaves - 1,
            column / num_leaves - 1,
            (row - column + 1).log() - 1,
            num_leaves.log() - 3,
            2 * lineages / remaining - 1,
        ]
    return features


def _distinct_contexts(entries: Entries) -> tuple[Tensor, Tensor]:
    """Indices of entries that stand for all with the same context, and each entry's place among them.

    A hash table does this without sorting. An entry that loses its slot to another context stands for itself.
    """
    position = (entries.num_leaves * 256 + entries.row) * 256 + entries.column
    neighbors = (entries.lineages * 256 + entries.left) * 256 + entries.up
    keys = position.long() << 24 | neighbors
    bits = len(keys).bit_length() + 1
    slots = (keys * 0x2545F4914F6CDD1D >> 64 - bits) & ((1 << bits) - 1)
    own = torch.arange(len(keys), dtype=torch.int32, device=keys.device)
    holder = own.new_empty(1 << bits).scatter_(0, slots, own).index_select(0, slots)
    holder = torch.where(keys.index_select(0, holder) == keys, holder, own)
    is_distinct = holder == own
    return is_distinct.nonzero().squeeze(1), (is_distinct.cumsum(0, dtype=torch.int32) - 1).index_select(0, holder)
