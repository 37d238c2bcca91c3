"""The edges that await a lower end while trees grow a rank at a time."""

from functools import cached_property

import torch
from torch import Tensor

from fhmodels.shapes.entries import Entries


class Frontier:
    """For each tree, its pending edges as a sorted list of their upper nodes.

    This is one row of the F-matrix in compact form: a node's first edge sits in the slot that equals the
    left neighbour of its entry. Slots come first in memory, so each step works on contiguous runs of trees.
    A tree smaller than the largest keeps growing past its size, which spares a mask in every step.
    """

    def __init__(self, num_leaves: Tensor) -> None:
        largest = int(num_leaves.max())
        dtype = torch.int16 if largest < 16000 else torch.int32
        self.num_leaves = num_leaves
        self.lineages = torch.full_like(num_leaves, 2)
        self._trees = torch.arange(len(num_leaves), device=num_leaves.device)
        self._ranks = torch.arange(2 * largest + 2, device=num_leaves.device)
        self._slots = self._ranks.to(dtype)[:, None]
        self._empty = self._slots.new_full((), torch.iinfo(dtype).max)
        self._edges = self._empty.repeat(largest + 3, len(num_leaves))
        self._edges[:2] = 0
        self._last = self.lineages[None] - 1
        self._width = 2

    def free_entries(self, rank: int) -> Entries:
        """The entries of this row that are free if no earlier one is lower: open nodes but the youngest."""
        edges = self._edges[: self._width - 1]
        # Both differences are positive exactly at the first edge of a node older than the youngest.
        is_free = self._edges.gather(0, self._last) - edges
        later = is_free[1:]
        torch.minimum(later, edges.diff(dim=0), out=later)
        return _RowEntries(self, rank, is_free.relu_().view(-1).nonzero().view(-1))

    def diagonal_entries(self, rank: int) -> Entries:
        """One for every tree, free or not."""
        row = self._ranks[rank].expand_as(self._trees)
        return Entries.diagonal(self._trees, row, self.lineages, self.num_leaves)

    def take_first(self, entries: Entries, is_upper: Tensor) -> Tensor:
        """Remove an edge of each tree's first lower entry, or else of its youngest node. Gives that node."""
        offered = entries.left.add(is_upper, alpha=self._width)
        slots = self._last[0].scatter_reduce(0, entries.tree, offered, "amin")[None]
        parents = self._edges.gather(0, slots)[0]
        edges = self._edges[: self._width + 1]
        moves_up = (self._slots[1 : self._width + 1] - slots.to(edges.dtype)).clamp_(0, 1)
        edges[:-1].addcmul_(moves_up, edges.diff(dim=0))
        return parents.long()

    def add_nodes(self, rank: int, is_inner: Tensor) -> None:
        """Finish the row: an inner node brings two edges."""
        node = torch.where(is_inner, self._slots[rank], self._empty)[None]
        self._edges.scatter_(0, self._last, node).scatter_(0, self.lineages[None], node)
        self.lineages = self._last[0].add(is_inner, alpha=2)
        self._last = self.lineages[None] - 1
        self._width = max(2, int(self.lineages.max()))


class _RowEntries(Entries):
    """The entries at some places of a frontier, until it changes. What a model does not use is not fetched."""

    def __init__(self, frontier: Frontier, rank: int, places: Tensor) -> None:
        count = frontier.lineages.shape[0]
        self._frontier, self._places = frontier, places
        self.on_diagonal = False
        self.left = places.div(count, rounding_mode="trunc")
        self.tree = places.sub(self.left, alpha=count)
        self.row = frontier._ranks[rank].expand_as(places)
        self.column = frontier._edges.view(-1).index_select(0, places).long()

    @cached_property
    def up(self) -> Tensor:  # type: ignore[override]
        has_two = self._frontier._edges[1:].view(-1).index_select(0, self._places) == self.column
        return self.left + has_two + 1

    @cached_property
    def lineages(self) -> Tensor:  # type: ignore[override]
        return self._frontier.lineages.index_select(0, self.tree)

    @cached_property
    def num_leaves(self) -> Tensor:  # type: ignore[override]
        return self._frontier.num_leaves.index_select(0, self.tree)
