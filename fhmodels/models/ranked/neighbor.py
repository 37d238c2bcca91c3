"""Logits from a small network on the neighbouring entries."""

from typing import Any

import torch
from torch import Tensor

from fhmodels.errors import whole_number
from fhmodels.limits import MAX_WIDTH
from fhmodels.models.networks import LogitNetwork, in_blocks, scaled, seeded
from fhmodels.models.ranked.process import BernoulliModel, ignores_the_tree, top_down_logits
from fhmodels.shapes.ranked.entries import Entries

_NUM_NEIGHBOR_FEATURES = 7
_NUM_POSITION_FEATURES = 5
_CACHED_ENTRIES = 1 << 14


class NeighborModel(BernoulliModel):
    """logit = network(left, upper left, up, previous diagonal; i, j, n) + top-down logit

    `position=False` hides i, j and n from the network, and `offset=False` drops the top-down logit.
    With both, the model sees strictly the four entries. `seed` sets the initial weights. The last layer
    starts at zero, so the default model starts as the top-down null. `hidden=16`, which `fhmodels train`
    uses, fits a hundred trees as well as 64 and is several times faster.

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
        self.hidden = whole_number("hidden", hidden, 1, MAX_WIDTH)
        self.position = bool(position)
        self.offset = bool(offset)
        with seeded(seed):
            self.network = LogitNetwork(_NUM_NEIGHBOR_FEATURES + self.position * _NUM_POSITION_FEATURES, self.hidden)

    @ignores_the_tree
    def logits(self, entries: Entries, memory: None) -> Tensor:
        return in_blocks(self._evaluate, _CACHED_ENTRIES, entries)

    def _evaluate(self, entries: Entries) -> Tensor:
        logits = self.network(neighbor_features(entries, self.position, self.dtype).T)
        return logits + top_down_logits(entries, self.dtype) if self.offset else logits

    def settings(self) -> dict[str, Any]:
        return {"hidden": self.hidden, "position": self.position, "offset": self.offset, **super().settings()}


def neighbor_features(entries: Entries, position: bool, dtype: torch.dtype) -> Tensor:
    """(features, E) logarithms and ratios, which stay in a modest range at any tree size. Model files need them."""
    counts = [entries.left, entries.up, entries.lineages, entries.row, entries.column, entries.num_leaves]
    left, up, lineages, row, column, num_leaves = torch.stack(counts).to(dtype).unbind()
    log_left = left.log1p()
    features = [
        (log_left, 1, -1),
        (lineages.log1p() if entries.on_diagonal else log_left, 1, -1),  # the upper left
        (up.log1p(), 1, -1),
        (lineages.log(), 1, -2),
        ((lineages - up).log_(), 1, -1),
        (left / lineages, 2, -1),
        ((up - left).clamp_(min=-1), 1, -1),
    ]
    if position:
        features += [
            (row / num_leaves, 1, -1),
            (column / num_leaves, 1, -1),
            ((row - column).log1p_(), 1, -1),
            (num_leaves.log(), 1, -3),
            (lineages / (row + 1).sub_(num_leaves, alpha=2), -2, -1),  # over the 2n - 1 - i nodes still to come
        ]
    return scaled(features)
