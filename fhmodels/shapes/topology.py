"""Whole-tree quantities from padded (B, N) parent vectors, with no loop over trees or nodes."""

import torch
from torch import Tensor


def node_ranks(parents: Tensor) -> Tensor:
    return torch.arange(parents.shape[1], device=parents.device)


def _parent_slots(parents: Tensor) -> Tensor:
    """Parents, with a spare last column standing in for "none" so that no mask is needed."""
    return torch.where(parents < 0, parents.shape[1], parents)


def sum_over_children(parents: Tensor, values: Tensor) -> Tensor:
    totals = values.new_zeros(len(parents), parents.shape[1] + 1)
    return totals.scatter_add_(1, _parent_slots(parents), values)[:, :-1]


def child_counts(parents: Tensor) -> Tensor:
    return sum_over_children(parents, torch.ones_like(parents))


def children(parents: Tensor) -> tuple[Tensor, Tensor]:
    """Each node's earlier and later child; both are 0 for a leaf."""
    ranks = node_ranks(parents).expand_as(parents)
    slots = _parent_slots(parents)
    blank = parents.new_zeros(len(parents), parents.shape[1] + 1)
    later = blank.scatter_reduce(1, slots, ranks, "amax")[:, :-1]
    return blank.scatter_add_(1, slots, ranks)[:, :-1] - later, later


def lineages(is_inner: Tensor) -> Tensor:
    """The number of edges just below each rank, which is F's diagonal. Negative in the padding."""
    return (2 * is_inner.long() - 1).cumsum(1) + 1


def _ancestor_jumps(parents: Tensor) -> list[Tensor]:
    """Each node's ancestor 1, 2, 4, ... edges up, with the spare column for "none"."""
    none = parents.shape[1]
    jump = torch.nn.functional.pad(_parent_slots(parents), (0, 1), value=none)
    jumps = []
    while bool((jump != none).any()):
        jumps.append(jump)
        jump = jump.gather(1, jump)
    return jumps


def sum_over_ancestors(parents: Tensor, values: Tensor) -> Tensor:
    """For each node, the sum of `values` on its path from the root, itself included."""
    totals = torch.nn.functional.pad(values, (0, 1))
    for jump in _ancestor_jumps(parents):
        totals = totals + totals.gather(1, jump)
    return totals[:, :-1]


def sum_over_descendants(parents: Tensor, values: Tensor) -> Tensor:
    """For each node, the sum of `values` in its subtree, itself included."""
    totals = torch.nn.functional.pad(values, (0, 1))
    for jump in _ancestor_jumps(parents):
        totals = totals.scatter_add(1, jump, totals)
        totals[:, -1] = 0
    return totals[:, :-1]


def sum_over_earlier_siblings(parents: Tensor, values: Tensor, order: Tensor | None = None) -> Tensor:
    """For each node, the sum of non-negative `values` over its siblings before it.

    `order` lists the nodes by parent, and so says which come before; by default those of a lower place.
    """
    order = parents.argsort(dim=1, stable=True) if order is None else order
    values, parents = values.gather(1, order), parents.gather(1, order)
    before = values.cumsum(1) - values
    is_first = parents.diff(dim=1, prepend=parents[:, :1]) != 0
    return torch.empty_like(before).scatter_(1, order, before - (before * is_first).cummax(1).values)


def depths(parents: Tensor) -> Tensor:
    """Edges from the root."""
    return sum_over_ancestors(parents, (parents >= 0).long())


def with_tied_leaves(parents: Tensor, num_leaves: Tensor) -> Tensor:
    """Isochronous parent vectors from the first n - 1 entries, the inner nodes, of each row.

    The leaves all share one rank. Listing them in the order of their parents makes the vector unique.
    """
    width = 2 * int(num_leaves.max()) - 1 if len(parents) else 1
    parents = torch.nn.functional.pad(parents, (0, width - parents.shape[1]), value=-1)
    leaf_number = node_ranks(parents) - (num_leaves[:, None] - 1)
    inner = torch.where(leaf_number < 0, parents, -1)
    leaves_so_far = (2 - child_counts(inner)).cumsum(1)
    leaf_parents = torch.searchsorted(leaves_so_far, leaf_number, right=True)
    is_leaf = (leaf_number >= 0) & (leaf_number < num_leaves[:, None]) & (num_leaves[:, None] > 1)
    return torch.where(is_leaf, leaf_parents, inner)
