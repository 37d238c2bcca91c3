"""The obvious batched implementation, with the same weights: dense matrices, and one step an entry."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid, pad

import fhmodels as fh
from fhmodels.models.ranked.neighbor import neighbor_features
from fhmodels.models.ranked.process import top_down_logits
from fhmodels.shapes.ranked.entries import Entries


def dense_log_prob(model: fh.NeighborModel, f: Tensor) -> Tensor:
    """Evaluate the network at every entry of (B, M, M) F-matrices of one size, then mask."""
    size = f.shape[1]
    framed = pad(f, (1, 0, 1, 0))
    left, up, upper_left = framed[:, 1:, :-1], framed[:, :-1, 1:], framed[:, :-1, :-1]
    j = torch.arange(size, device=f.device)
    i = j[:, None]
    previous = framed.diagonal(dim1=1, dim2=2)[:, :-1, None]
    lower, upper = _bounds(left, up, upper_left, previous)
    lower = torch.where(i == j, previous - 1, lower)
    free = torch.where(i == j, (previous > 1) & (previous < size + 1 - i), (j < i) & (lower < upper))

    # Entries that are masked anyway get a harmless context, which keeps the gradients finite.
    context = [torch.where(free, values, fill) for values, fill in ((left, 0), (up, 1), (previous, 2))]
    leaves = f.new_full((), size // 2 + 1)
    rows, columns = i.expand_as(f), torch.minimum(i, j).expand_as(f)
    entries = Entries(False, rows, rows, columns, context[0], context[1], context[2], leaves.expand_as(f))
    features = _features(model, entries)
    offsets = top_down_logits(entries, model.dtype)

    before = torch.where(free.diagonal(dim1=1, dim2=2), previous[..., 0], 2)
    ranks = j.expand_as(before)
    diagonal = Entries.diagonal(ranks, ranks, before, leaves.expand_as(before))
    features[:, j, j] = _features(model, diagonal)
    offsets[:, j, j] = top_down_logits(diagonal, model.dtype)

    logits = _network(model, features) + torch.where(free, offsets, 0)
    return (logsigmoid(torch.where(f == lower, logits, -logits)) * free).sum((1, 2))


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
                lower, upper = _bounds(left, up, upper_left, previous)
            else:
                lower = torch.where(previous > 1, previous - 1, previous + 1)
                upper = torch.where(previous < size + 1 - i, previous + 1, previous - 1)
            is_lower = torch.rand(count, device=f.device) < logits(i, j, left, up, previous).sigmoid()
            f[:, i, j] = left = torch.where(is_lower, lower, upper)
            upper_left = up
    return f


def _bounds(left: Tensor, up: Tensor, upper_left: Tensor, previous: Tensor) -> tuple[Tensor, Tensor]:
    corner = left + up - upper_left
    lower = torch.maximum(torch.maximum(left, up - 1), corner - 1)
    return lower, torch.where(up == previous, lower, torch.minimum(up, corner))


def _features(model: fh.NeighborModel, entries: Entries) -> Tensor:
    """For entries of any shape, with the features last."""
    counts = torch.broadcast_tensors(*list(vars(entries).values())[1:])
    flat = Entries(entries.on_diagonal, *(values.flatten() for values in counts))
    return neighbor_features(flat, model.position, model.dtype).T.reshape(*counts[0].shape, -1)


def _network(model: fh.NeighborModel, features: Tensor) -> Tensor:
    layers = model.network
    return layers.last(layers.second(layers.first(features).relu()).relu()).squeeze(-1)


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
        features = _features(model, entries)
        return _network(model, features) + top_down_logits(entries, model.dtype)

    return logits
