"""Logits from a small network on the neighbouring entries."""

from typing import Any

import torch
from torch import Tensor

from fhmodels.errors import MAX_WIDTH, whole_number
from fhmodels.models.networks import LogitNetwork, scaled, seeded
from fhmodels.models.ranked.process import BernoulliModel, ignores_the_tree, top_down_logits
from fhmodels.shapes.ranked.entries import Entries

_NUM_NEIGHBOR_FEATURES = 7
_NUM_POSITION_FEATURES = 5


class NeighborModel(BernoulliModel):
    """A small network for ranked shapes, which sees the neighbours of each entry of the F-matrix.

    For a tree of n leaves, the logit of the free entry (i, j) is::

        network(left, upper left, up, previous diagonal entry, i, j, n) + logit of the top-down null

    The last layer starts at zero, so by default the untrained model equals `TopDown`.

    Args:
        hidden: the width of the two hidden layers.
        position: whether the network sees i, j and n.
        offset: whether to add the logit of the top-down null. Without this and `position`, the model sees only the four
            neighbouring entries.
        isochronous: whether the model is for trees whose leaves were all sampled at one time.
        seed: the random seed for the initial weights.

    Examples:
        >>> model = NeighborModel()
        >>> model.log_prob(model.sample(8, num_leaves=30)).shape
        torch.Size([8])
    """

    architecture = "neighbor"
    default_weight_decay = 0.3

    def __init__(
        self,
        *,
        hidden: int = 16,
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
        logits = self.network(neighbor_features(entries, self.position, self.dtype).T)
        return logits + top_down_logits(entries, self.dtype) if self.offset else logits

    def whole_set_prior(self) -> tuple[Tensor, Tensor]:
        """Internal: give the prior for a fit to convergence, which takes the place of weight decay.

        Returns:
            The centres and the precisions of the network's weights. The biases have no prior.
        """
        precisions = [torch.full((weight.numel(),), 4.0 if weight.ndim > 1 else 0.0) for weight in self.parameters()]
        return torch.zeros(()), torch.cat(precisions)

    def settings(self) -> dict[str, Any]:
        return {"hidden": self.hidden, "position": self.position, "offset": self.offset, **super().settings()}


def neighbor_features(entries: Entries, position: bool, dtype: torch.dtype) -> Tensor:
    """Return the (features, E) logarithms and ratios, which stay in a modest range at any tree size.

    Model files need them.
    """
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
