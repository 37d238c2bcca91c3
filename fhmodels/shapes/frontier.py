"""The edges that await a lower end while trees grow a rank at a time."""

import torch
from torch import Tensor

from fhmodels.shapes.entries import Entries


class Frontier:
    """For each tree, its pending edges as a sorted list of their upper nodes.

    This is one row of the F-matrix in compact form: a node's first edge sits in the slot that equals the
    left neighbour of its entry. Slots come first in memory, so every step works on contiguous runs of trees.
    """

    def __init__(self, num_leaves: Tensor, isochronous: bool) -> None:
        largest = int(num_leaves.max())
        dtype = torch.int16 if largest < 16000 else torch.int32
        self.num_leaves = num_leaves.int()
        self.lineages = 2 * (num_leaves > 1).int()
        self._isochronous = isochronous
        self._empty = torch.iinfo(dtype).max
        self._slots = torch.arange(largest + 2, dtype=dtype, device=num_leaves.device)[:, None]
        self._edges = self._slots.new_full((largest + 2, len(num_leaves)), self._empty)
        self._edges[:2] = 0
        self._width = 2

    def free_entries(self, rank: int) -> Entries:
        """The entries of this row that are free if no earlier one is lower: all open nodes but the youngest."""
        self._width = max(2, int(self.lineages.max()))
        edges = self._edges[: self._width - 1]
        youngest = self._edges.gather(0, self._last_slots())
        # Both differences are positive exactly at the first edge of a node older than the youngest.
        is_free = youngest - edges
        torch.minimum(is_free[1:], edges[1:] - edges[:-1], out=is_free[1:])
        place = is_free.clamp_(min=0).flatten().nonzero().squeeze(1).int()

        count = len(self.lineages)
        left = (place / count).int() if self._edges.numel() < 1 << 22 else place // count
        tree = place - left * count
        column = edges.flatten().index_select(0, place)
        following = self._edges[1:].flatten().index_select(0, place)
        up = left + (2 + column - following.int()).clamp_(min=1)
        row = tree.new_full((), rank).expand_as(tree)
        lineages, num_leaves = self.lineages.index_select(0, tree), self.num_leaves.index_select(0, tree)
        return Entries(False, tree, row, column.int(), left, up, lineages, num_leaves)

    def diagonal_entries(self, rank: int, trees: Tensor) -> Entries:
        lineages = self.lineages.index_select(0, trees)
        row = lineages.new_full((), rank).expand_as(lineages)
        return Entries.diagonal(trees, row, lineages, self.num_leaves.index_select(0, trees))

    def take_first(self, entries: Entries, is_lower: Tensor) -> Tensor:
        """Remove an edge of each tree's first lower entry, or else of its youngest node. Gives that node."""
        offered = entries.left + (1 - is_lower.int()) * self._width
        slots = self._last_slots()
        slots[0].scatter_reduce_(0, entries.tree.long(), offered.long(), "amin")
        parents = self._edges.gather(0, slots)[0]
        edges, following = self._edges[: self._width], self._edges[1 : self._width + 1]
        moves_up = (self._slots[: self._width] - (slots - 1).to(edges.dtype)).clamp_(0, 1)
        edges += moves_up.mul_(following - edges)
        return parents.masked_fill_(parents == self._empty, 0)

    def add_nodes(self, rank: int, is_inner: Tensor) -> None:
        """Finish the row: an inner node brings two edges. Trees that are complete stay without any."""
        is_inner = is_inner & (self.lineages > 0)
        if self._isochronous:
            is_inner &= rank < self.num_leaves - 1
        node = self._empty - is_inner.to(self._edges.dtype)[None] * (self._empty - rank)
        slots = self._last_slots()
        self._edges.scatter_(0, slots, node).scatter_(0, slots + 1, node)
        self.lineages = (self.lineages - 1 + 2 * is_inner.int()).clamp_(min=0)

    def _last_slots(self) -> Tensor:
        return (self.lineages - 1).clamp_(min=0).long()[None]
