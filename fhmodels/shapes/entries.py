"""The free entries of F-matrices, straight from parent vectors.

An entry is free when it has two valid values. Left of the diagonal, entry (i, j) is free when node j
still awaits a child, no older node is the parent of node i, and a younger node could be. Its lower
value means "j is the parent of i". On the diagonal, the lower value means "node i is a leaf".
"""

from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor

from fhmodels.shapes import topology
from fhmodels.shapes.trees import RankedTrees


@dataclass
class Entries:
    """Entries of one kind and what precedes them, as integer tensors of one shape (E,)."""

    on_diagonal: bool
    tree: Tensor  # index in the batch
    row: Tensor  # i
    column: Tensor  # j
    left: Tensor  # F[i, j - 1], or 0
    up: Tensor  # F[i - 1, j], which is 0 on the diagonal
    lineages: Tensor  # F[i - 1, i - 1]
    num_leaves: Tensor

    @classmethod
    def diagonal(cls, tree: Tensor, row: Tensor, lineages: Tensor, num_leaves: Tensor) -> "Entries":
        return cls(True, tree, row, row, lineages - 1, torch.zeros_like(lineages), lineages, num_leaves)

    @property
    def upper_left(self) -> Tensor:
        """F[i - 1, j - 1]"""
        return self.lineages if self.on_diagonal else self.left

    def __len__(self) -> int:
        return self.tree.shape[0]

    def __getitem__(self, index: slice | Tensor) -> "Entries":
        columns = (self.tree, self.row, self.column, self.left, self.up, self.lineages, self.num_leaves)
        picked = (values[index] if isinstance(index, slice) else values.index_select(0, index) for values in columns)
        return Entries(self.on_diagonal, *picked)


class FreeEntries:
    """Finds a batch's free entries in time proportional to the trees' total length.

    A node's column matters only between its own rank and its later child's. Along that stretch, the
    left neighbour falls by one whenever an older node gets a child, so one cumulative sum gives it.
    """

    def __init__(self, trees: RankedTrees) -> None:
        self.trees = trees
        self._width = trees.parents.shape[1]
        earlier, later = topology.children(trees.parents)
        self._is_inner = later > 0
        self._lineages = topology.lineages(self._is_inner).int()
        self._parents = trees.parents.int().flatten()
        self._num_leaves = trees.num_leaves.int()

        last_rows = torch.minimum(later, trees.matrix_sizes[:, None] - 1)
        spans = (last_rows - topology.node_ranks(later)).flatten()
        self._nodes = (spans > 0).nonzero().squeeze(1)
        self._spans = spans.index_select(0, self._nodes)
        self._earlier_children = earlier.flatten().index_select(0, self._nodes).int()

    def on_diagonal(self) -> tuple[Entries, Tensor]:
        """The free diagonal entries, and whether each takes its lower value."""
        before = self._lineages[:, :-1]
        free = (before > 1) & (before < 2 * self._num_leaves[:, None] - 2 - topology.node_ranks(before))
        tree, previous = (free & (not self.trees.isochronous)).nonzero().unbind(1)
        place = tree * self._width + previous
        lineages = self._lineages.flatten().index_select(0, place)
        entries = Entries.diagonal(tree, previous.int() + 1, lineages, self._num_leaves.index_select(0, tree))
        return entries, ~self._is_inner.flatten().index_select(0, place + 1)

    def column_chunks(self, max_entries: int) -> list[slice]:
        """Arguments for `off_diagonal` that each cover about `max_entries` entries at most."""
        ends = self._spans.cumsum(0)
        total = int(ends[-1]) if len(ends) else 0
        marks = torch.arange(max_entries, max(total, max_entries), max_entries, device=ends.device)
        cuts = [0, *torch.searchsorted(ends, marks).tolist(), len(ends)]
        return [slice(start, stop) for start, stop in pairwise(cuts) if start < stop]

    def off_diagonal(self, columns: slice = slice(None)) -> tuple[Entries, Tensor]:
        """The free entries left of the diagonal, column by column, and whether each is the lower value."""
        nodes, spans = self._nodes[columns].int(), self._spans[columns].int()
        starts = spans.cumsum(0, dtype=torch.int32) - spans
        trees = nodes // self._width
        ranks = nodes - trees * self._width
        all_lineages = self._lineages.flatten()

        owner = torch.repeat_interleave(spans)
        above = torch.arange(len(owner), dtype=torch.int32, device=owner.device)
        above += (nodes - starts).index_select(0, owner)
        parent_offset = self._parents[1:].index_select(0, above) - ranks.index_select(0, owner)
        taken = (parent_offset < 0).int()
        taken_before = taken.cumsum(0, dtype=torch.int32) - taken
        first_left = all_lineages.index_select(0, nodes) - 2 + taken_before.index_select(0, starts)
        left = first_left.index_select(0, owner) - taken_before
        earlier_child = (self._earlier_children[columns] + nodes - ranks).index_select(0, owner)
        up = left + (earlier_child - above).clamp_(0, 1) + 1
        lineages = all_lineages.index_select(0, above)

        free = (torch.minimum(parent_offset + 1, lineages - up) > 0).nonzero().squeeze(1)
        owner, above, left, up, lineages, parent_offset = (
            values.index_select(0, free) for values in (owner, above, left, up, lineages, parent_offset)
        )
        tree = trees.index_select(0, owner)
        row = above + 1 - tree * self._width
        num_leaves = self._num_leaves.index_select(0, tree)
        return Entries(
            False, tree, row, ranks.index_select(0, owner), left, up, lineages, num_leaves
        ), parent_offset == 0


def free_entry_mask(trees: RankedTrees) -> Tensor:
    """(B, M, M): which entries of `trees.f_matrices()` had two valid values."""
    size = int(trees.matrix_sizes.max())
    mask = torch.zeros(len(trees), size, size, dtype=torch.bool, device=trees.device)
    free = FreeEntries(trees)
    for entries, _ in (free.on_diagonal(), free.off_diagonal()):
        mask[entries.tree, entries.row, entries.column] = True
    return mask
