"""Whole-tree quantities from padded (B, N) parent vectors, with no loop over trees or nodes."""

import torch
from torch import Tensor


def node_ranks(parents: Tensor) -> Tensor:
    return torch.arange(parents.shape[1], device=parents.device)


def sum_over_children(parents: Tensor, values: Tensor) -> Tensor:
    totals = values.new_zeros(len(parents), parents.shape[1] + 1)  # A spare first column stands in for "none".
    return totals.scatter_add_(1, parents + 1, values)[:, 1:]


def child_counts(parents: Tensor) -> Tensor:
    return sum_over_children(parents, torch.ones_like(parents))


def later_children(parents: Tensor) -> Tensor:
    """Return each node's last child, or 0 for a leaf."""
    later = parents.new_zeros(len(parents), parents.shape[1] + 1)
    return later.scatter_reduce_(1, parents + 1, node_ranks(parents).expand_as(parents), "amax")[:, 1:]


def children(parents: Tensor) -> tuple[Tensor, Tensor]:
    """Return each node's earlier and later child; both are 0 for a leaf."""
    later = later_children(parents)
    return sum_over_children(parents, node_ranks(parents).expand_as(parents)) - later, later


def lineages(is_inner: Tensor) -> Tensor:
    """Return the number of edges just below each rank, which is F's diagonal. It is negative in the padding."""
    return (2 * is_inner.long() - 1).cumsum(1) + 1


class Ancestry:
    """Sums along the paths of some trees, in as many steps as their height has binary digits."""

    def __init__(self, parents: Tensor) -> None:
        # Flat places, with a spare before each tree that stands in for "none", so that no mask is needed.
        count, width = parents.shape
        spares = torch.arange(count, device=parents.device)[:, None].mul_(width + 1).expand(-1, width + 1)
        jump, spares = (torch.nn.functional.pad(parents + 1, (1, 0)) + spares).flatten(), spares.flatten()
        self._shape = count, width + 1
        self._jumps = []  # each node's ancestor 1, 2, 4, ... edges up
        while not torch.equal(jump, spares):
            self._jumps.append(jump)
            jump = jump.index_select(0, jump)

    def sum_over_ancestors(self, values: Tensor) -> Tensor:
        totals = torch.nn.functional.pad(values, (1, 0)).flatten()
        for jump in self._jumps:
            totals = totals + totals.index_select(0, jump)
        return totals.view(self._shape)[:, 1:]

    def sum_over_descendants(self, values: Tensor) -> Tensor:
        totals = torch.nn.functional.pad(values, (1, 0)).flatten()
        for jump in self._jumps:
            totals = totals.scatter_add(0, jump, totals)  # What gathers in a spare goes nowhere else.
        return totals.view(self._shape)[:, 1:]


def sum_over_ancestors(parents: Tensor, values: Tensor) -> Tensor:
    """Return, for each node, the sum of `values` on its path from the root, itself included."""
    return Ancestry(parents).sum_over_ancestors(values)


def sum_over_descendants(parents: Tensor, values: Tensor) -> Tensor:
    """Return, for each node, the sum of `values` in its subtree, itself included."""
    return Ancestry(parents).sum_over_descendants(values)


def sum_over_earlier_siblings(parents: Tensor, values: Tensor, order: Tensor | None = None) -> Tensor:
    """Return, for each node, the sum of non-negative `values` over its siblings before it.

    `order` lists the nodes by parent, and so says which come before; by default those of a lower place.
    """
    order = parents.argsort(dim=1, stable=True) if order is None else order
    values, parents = values.gather(1, order), parents.gather(1, order)
    before = values.cumsum(1) - values
    is_first = parents.diff(dim=1, prepend=parents[:, :1]) != 0
    return torch.empty_like(before).scatter_(1, order, before - (before * is_first).cummax(1).values)


def depths(parents: Tensor) -> Tensor:
    """Return each node's number of edges from the root."""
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
