"""The free entries of F-matrices, straight from parent vectors.

An entry is free when it has two valid values. Left of the diagonal, entry (i, j) is free when node j
still awaits a child, no older node is the parent of node i, and a younger node could be. Its lower
value means "j is the parent of i". On the diagonal, the lower value means "node i is a leaf".
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from fhmodels.shapes import batching, topology
from fhmodels.shapes.ranked.trees import RankedTrees


@dataclass
class Entries:
    """E entries (i, j) of a batch's F-matrices, with their neighbours. `BernoulliModel.logits` is given these.

    Either all the entries are on the diagonal, or all are left of it. They come in no promised order, and there may be
    none. The tensors are (E,), int32 or int64, and on the model's device. Do not change them in place. An edge is
    pending while it has no lower end yet.

    Attributes:
        on_diagonal: if true, an entry's lower value means "node i is a leaf". Otherwise it means "node j is the parent
            of node i".
        tree: the index of the entry's tree in the batch that the model's memory was made for.
        row: i, the rank of the node that is being placed. It is at least 1.
        column: j, the rank of the candidate parent. On the diagonal it equals i.
        left: F[i, j - 1], or 0 in the first column. It counts the pending edges of the nodes older than j.
        up: F[i - 1, j], which is 0 on the diagonal. Left of the diagonal, up - left counts the pending edges of node j,
            which are 1 or 2.
        lineages: F[i - 1, i - 1], which counts all the edges that are pending before node i is placed.
        num_leaves: n, the number of leaves of the whole tree.
    """

    on_diagonal: bool
    tree: Tensor
    row: Tensor
    column: Tensor
    left: Tensor
    up: Tensor
    lineages: Tensor
    num_leaves: Tensor

    @classmethod
    def diagonal(cls, tree: Tensor, row: Tensor, lineages: Tensor, num_leaves: Tensor) -> "Entries":
        """Internal: build entries on the diagonal, where four attributes determine the others.

        Args:
            tree: the index of each entry's tree.
            row: the row i of each entry.
            lineages: the previous diagonal entry, F[i - 1, i - 1].
            num_leaves: the size of each entry's tree.

        Returns:
            The entries.
        """
        return cls(True, tree, row, row, lineages - 1, torch.zeros_like(lineages), lineages, num_leaves)

    @property
    def upper_left(self) -> Tensor:
        """This is the upper left neighbour of each entry, F[i - 1, j - 1]."""
        return self.lineages if self.on_diagonal else self.left

    @property
    def device(self) -> torch.device:
        """The device that holds the tensors."""
        return self.tree.device

    def __len__(self) -> int:
        return self.tree.shape[0]

    def __getitem__(self, index: slice | Tensor) -> "Entries":
        """Select by a slice or a tensor of indices."""
        columns = (self.tree, self.row, self.column, self.left, self.up, self.lineages, self.num_leaves)
        return Entries(self.on_diagonal, *(values[index] for values in columns))


class Sweep(NamedTuple):
    """A sweep lists every entry of some columns while their nodes are open, column after column."""

    above: Tensor  # the place of rank i - 1 among the batch's padded nodes
    column: Tensor
    neighbors: Tensor  # left + up - 1, which settles both, as up - left is 1 or 2
    lineages: Tensor
    is_free: Tensor  # 0 or 1
    is_lower: Tensor  # 0 or 1
    lengths: Tensor  # of each column


class FreeEntries:
    """This finds a batch's free entries in time proportional to the trees' total length.

    They are the entries that `dense.entry_probabilities` finds from the paper's bounds, because those bounds differ
    exactly where the column's node could be the parent of the row's node and need not be.

    A node's column matters only between its own rank and its later child's. Along that stretch, the
    neighbours fall by one whenever an older node gets a child, so one cumulative sum gives them.
    """

    def __init__(self, trees: RankedTrees) -> None:
        self.trees = trees
        self._width = trees.parents.shape[1]
        later = topology.later_children(trees.parents)
        self.is_inner = later > 0
        self.lineages = topology.lineages(self.is_inner).int()
        self._next_parents = trees.parents.int().flatten()[1:]
        self._num_leaves = trees.num_leaves.int()

        last_rows = torch.minimum(later, trees.matrix_sizes[:, None] - 1)
        lengths = (last_rows - topology.node_ranks(later)).flatten()
        self.nodes = (lengths > 0).nonzero().squeeze(1)  # the place of each column's node among the padded nodes
        self._lengths = lengths.index_select(0, self.nodes).int()
        self._ends = self._lengths.cumsum(0)
        self.total_length = int(self._ends[-1]) if len(self._ends) else 0

    def diagonal_is_free(self) -> Tensor:
        """Give a (B, nodes - 1) mask of the free diagonal entries, for the rows from 1 on."""
        before = self.lineages[:, :-1]
        is_free = (before > 1) & (before < 2 * self._num_leaves[:, None] - 2 - topology.node_ranks(before))
        return is_free & (not self.trees.isochronous)

    def on_diagonal(self) -> tuple[Entries, Tensor]:
        """Give the free diagonal entries, and whether each takes its lower value."""
        tree, previous = self.diagonal_is_free().nonzero().unbind(1)
        place = previous.add(tree, alpha=self._width)
        lineages = self.lineages.flatten().index_select(0, place)
        entries = Entries.diagonal(tree, previous.int() + 1, lineages, self._num_leaves.index_select(0, tree))
        return entries, ~self.is_inner.flatten().index_select(0, place + 1)

    def column_chunks(self, max_entries: int) -> list[slice]:
        """Cut the columns into slices of about `max_entries` entries at most, for `off_diagonal` and `sweep`."""
        return batching.chunks_by_cost(self._ends, self.total_length, max_entries)

    def off_diagonal(self, columns: slice = slice(None)) -> tuple[Entries, Tensor]:
        """Give the free entries left of the diagonal, column by column, and a 1 for each that is the lower value."""
        sweep = self.sweep(columns)
        free = sweep.is_free.nonzero().squeeze(1)
        above, column, neighbors, lineages, is_lower = (
            values.index_select(0, free)
            for values in (sweep.above, sweep.column, sweep.neighbors, sweep.lineages, sweep.is_lower)
        )
        tree = above.div(self._width, rounding_mode="trunc")
        row = above.sub_(tree, alpha=self._width).add_(1)
        num_leaves = self._num_leaves.index_select(0, tree)
        return Entries(False, tree, row, column, *left_and_up(neighbors), lineages, num_leaves), is_lower

    def sweep(self, columns: slice) -> Sweep:
        """List the entries of these columns, whether they are free or not."""
        nodes, lengths = self.nodes[columns].int(), self._lengths[columns]
        starts = lengths.cumsum(0, dtype=torch.int32) - lengths
        all_lineages = self.lineages.flatten()
        is_whole = len(nodes) == len(self.nodes)
        owner = torch.repeat_interleave(lengths, output_size=self.total_length if is_whole else None)

        above = (nodes - starts).index_select(0, owner)
        above += torch.arange(len(owner), dtype=torch.int32, device=owner.device)
        column = (nodes % self._width).index_select(0, owner)
        # How the neighbours change in the next row: -2 if the parent is older, -1 if it is this node, or 0.
        steps = self._next_parents.index_select(0, above).sub_(column).sub_(1).clamp_(-2, 0)
        neighbors = steps.cumsum(0, dtype=torch.int32).sub_(steps)
        # A column starts with up = lineages and left = lineages - 2.
        first = 2 * all_lineages.index_select(0, nodes) - 3 - neighbors.index_select(0, starts)
        neighbors += first.index_select(0, owner)
        lineages = all_lineages.index_select(0, above)
        # A younger node is open if up < lineages.
        is_free = torch.minimum((2 * lineages).sub_(neighbors).sub_(3), steps + 2).clamp_(0, 1)
        return Sweep(above, column, neighbors, lineages, is_free, steps.bitwise_and_(1), lengths)


def left_and_up(neighbors: Tensor) -> tuple[Tensor, Tensor]:
    """Recover the left and the upper neighbour from left + up - 1."""
    left = neighbors >> 1
    return left, (neighbors - left).add_(1)


def free_entry_mask(trees: RankedTrees) -> Tensor:
    """Give a (B, M, M) mask of which entries of `trees.f_matrices()` had two valid values."""
    size = int(trees.matrix_sizes.max())
    mask = torch.zeros(len(trees), size, size, dtype=torch.bool, device=trees.device)
    free = FreeEntries(trees)
    for entries, _ in (free.on_diagonal(), free.off_diagonal()):
        mask[entries.tree, entries.row, entries.column] = True
    return mask
