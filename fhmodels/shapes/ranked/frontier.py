"""The edges that await a lower end while trees grow a rank at a time."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from fhmodels.shapes.ranked.entries import Entries

# Looking through the contexts that a row could have pays while they number at most this many for each slot.
_CONTEXTS_A_SLOT = 4


class Frontier:
    """A frontier holds each tree's pending edges, as a sorted list of their upper nodes.

    This is one row of the F-matrix in compact form: a node's first edge sits in the slot that equals the
    left neighbour of its entry. It samples the distribution that `dense.entry_probabilities` states, because
    the first lower value in a row forces all the row's other entries left of the diagonal.

    Slots come first in memory, so each step works on contiguous runs of trees.
    A tree smaller than the largest keeps growing past its size, which spares a mask in every step.

    A row is `choose_parents` and then `add_nodes`. It reads from the device once.
    """

    def __init__(self, num_leaves: Tensor, sizes: range, isochronous: bool) -> None:
        """Start each tree at its root. `sizes` must hold all the leaf counts."""
        largest = sizes[-1]
        self.num_leaves, self.sizes = num_leaves, sizes
        self.size_indices = num_leaves - sizes.start
        self.lineages = torch.full_like(num_leaves, 2)
        self.rank = 1  # of the nodes that come next
        self._last_choice = largest - 2 if isochronous else 2 * largest - 3  # the last rank with several open nodes
        self._trees = torch.arange(len(num_leaves), device=num_leaves.device)
        self._slots = torch.arange(largest + 3, dtype=torch.int32, device=num_leaves.device)[:, None]
        dtype = torch.int16 if largest < 8000 else torch.int32
        self._empty = num_leaves.new_full((1, 1), torch.iinfo(dtype).max, dtype=dtype)
        self._framed = self._empty.repeat(largest + 4, len(num_leaves))  # with a slot before the first
        self._edges = self._framed[1:]
        self._framed[0], self._edges[:2] = -1, 0
        self._last = self.lineages[None] - 1
        self._width = 2  # No tree has more edges.

    def choose_parents(self, upper_chances: Callable[[Entries], Tensor], uniform: Tensor, by_context: bool) -> Tensor:
        """Remove an edge of each tree's first lower entry, or else of its youngest node, and give that node.

        Until its parent is chosen a row equals the one above, so all its chances are known at once, and
        one `uniform` number a tree decides. With `by_context`, entries that differ only in their tree
        may be asked for once. The chance at which a row stops is added to `uniform`, so that the caller can see a NaN.
        """
        youngest = self._edges.gather(0, self._last)
        if not 1 < self.rank <= self._last_choice:
            return youngest[0].long()
        count = max(1, self._width - 1)
        edges = self._edges[:count]
        gaps = self._edges[1 : count + 1] - edges
        # Both differences are positive exactly at the first edge of a node older than the youngest.
        is_free = torch.minimum(edges - self._framed[:count], youngest - edges).clamp_(0, 1)
        contexts = (len(self.sizes), self._width // 2 + 1, count, self.rank, 2)
        if by_context and math.prod(contexts) <= _CONTEXTS_A_SLOT * edges.numel():
            chances = self._ask_by_context(upper_chances, edges, gaps, is_free, contexts)
        else:
            chances = self._ask_by_entry(upper_chances, edges, gaps, is_free)

        is_passed = chances.cumprod(0).gt_(uniform).to(edges.dtype)
        slots = torch.minimum(is_passed.sum(0, keepdim=True, dtype=edges.dtype), self._last)
        parents = self._edges.gather(0, slots)
        uniform.add_(chances.gather(0, slots.clamp_(max=count - 1))[0])
        edges.add_(gaps).addcmul_(is_passed, gaps, value=-1)
        return parents[0].long()

    def diagonal_entries(self) -> Entries:
        """Give this row's diagonal entry for every tree, whether it is free or not."""
        return Entries.diagonal(self._trees, torch.full_like(self._trees, self.rank), self.lineages, self.num_leaves)

    def add_nodes(self, is_inner: Tensor) -> None:
        """Finish the row: an inner node brings two edges."""
        node = torch.where(is_inner, self.rank, self._empty)
        self._edges.scatter_(0, self._last, node).scatter_(0, self._last + 1, node)
        self.lineages = (self.lineages - 1).add_(is_inner, alpha=2)
        self._last = self.lineages[None] - 1
        self.rank += 1
        self._width += 1

    def _ask_by_entry(self, ask: Callable[[Entries], Tensor], edges: Tensor, gaps: Tensor, is_free: Tensor) -> Tensor:
        """Give the answer of `ask` in each free slot, and 1 in the other slots."""
        left, tree = self._find(is_free).unbind(1)
        places = tree.add(left, alpha=edges.shape[1])
        up = (left + 2).sub_(gaps.view(-1).index_select(0, places).clamp_(max=1))
        row, column = torch.full_like(left, self.rank), edges.view(-1).index_select(0, places).long()
        lineages, num_leaves = self.lineages.index_select(0, tree), self.num_leaves.index_select(0, tree)
        answers = ask(Entries(False, tree, row, column, left, up, lineages, num_leaves))
        return answers.new_ones(edges.numel()).scatter_(0, places, answers).view_as(edges)

    def _ask_by_context(
        self, ask: Callable[[Entries], Tensor], edges: Tensor, gaps: Tensor, is_free: Tensor, shape: tuple[int, ...]
    ) -> Tensor:
        """Answer as `_ask_by_entry` does, through a table by size, half the lineages, left, column and pending edges.

        In a row, all trees' lineages are even or all are odd. Slots that are not free get key 0, which would
        mean a single lineage.
        """
        _, halves, slots, columns, _ = shape
        rows = (self.lineages >> 1).add_(self.size_indices, alpha=halves).int()
        is_free = is_free.int()
        keys = gaps.clamp(max=1).add_(edges, alpha=2).int().add_(self._slots[:slots], alpha=2 * columns)
        keys = keys.add_(rows, alpha=2 * columns * slots).mul_(is_free).view(-1)
        is_seen = is_free.new_zeros(math.prod(shape)).scatter_(0, keys.long(), is_free.view(-1)).view(shape)
        size, half, left, column, has_one = found = self._find(is_seen).unbind(1)
        lineages = (2 * half).add_((self.rank + 1) % 2)
        row, up = torch.full_like(left, self.rank), (left + 2).sub_(has_one)
        answers = ask(Entries(False, size, row, column, left, up, lineages, size + self.sizes.start))
        return answers.new_ones(shape).index_put_(found, answers).view(-1).index_select(0, keys).view_as(edges)

    def _find(self, mask: Tensor) -> Tensor:
        """Give `mask.nonzero()`. The one read that this needs also brings the width up to date."""
        count, self._width = torch.stack([mask.count_nonzero(), self.lineages.max()]).tolist()
        return mask.nonzero_static(size=count)
