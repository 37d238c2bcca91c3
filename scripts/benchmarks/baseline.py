"""The obvious batched implementation, with the same weights: dense matrices, and one step an entry."""

from collections.abc import Callable

import torch
from torch import Tensor

import fhmodels as fh
from fhmodels.models.ranked.dense import bounds_left_of_diagonal, bounds_on_diagonal
from fhmodels.shapes.ranked.entries import Entries


def dense_log_prob(model: fh.BernoulliModel, trees: fh.RankedTrees) -> Tensor:
    """Find the free entries of the dense F-matrices by the paper's bounds, and add up their terms."""
    _, lower, _, probability = model.entry_probabilities(trees)
    return torch.where(trees.f_matrices() == lower, probability, 1 - probability).log().sum((1, 2))


@torch.no_grad()
def sample_by_entry(model: fh.NeighborModel | fh.TableModel, count: int, num_leaves: int) -> Tensor:
    """(count, M, M) F-matrices."""
    size = 2 * num_leaves - 2
    f = torch.zeros(count, size, size, dtype=torch.long, device=model.device)
    f[:, 0, 0] = 2
    zero = f.new_zeros(count)
    logits = _entry_logits(model, zero + num_leaves)
    for i in range(1, size):
        previous = f[:, i - 1, i - 1].clone()
        left = upper_left = zero
        for j in range(i + 1):
            up = f[:, i - 1, j].clone()
            if j < i:
                lower, upper = bounds_left_of_diagonal(left, up, upper_left, previous)
            else:
                lower, upper = bounds_on_diagonal(previous, i, num_leaves)
            is_lower = torch.rand(count, device=f.device) < logits(i, j, left, up, previous).sigmoid()
            f[:, i, j] = left = torch.where(is_lower, lower, upper)
            upper_left = up
    return f


def _entry_logits(model: fh.NeighborModel | fh.TableModel, leaves: Tensor) -> Callable[..., Tensor]:
    if isinstance(model, fh.TableModel):
        table = model.shared + model.deviations
        return lambda i, j, *neighbors: table[i, j]
    index = torch.arange(2 * int(leaves[0]), device=leaves.device)[:, None].expand(-1, len(leaves))

    def logits(i: int, j: int, left: Tensor, up: Tensor, previous: Tensor) -> Tensor:
        # Forced entries would put zeros into logarithms, which is slow; their logits go unused.
        if i != j:
            up = torch.maximum(up, left + 1)
            previous = torch.maximum(previous, up + 1)
        entries = Entries(i == j, index[0], index[i], index[j], left, up, previous, leaves)
        return model.logits(entries, None)

    return logits
