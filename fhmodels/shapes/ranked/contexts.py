"""Sums over a batch's free entries, with each distinct context evaluated once.

A context is all that `Entries` holds but the tree. Many trees of like size have far fewer contexts than
entries. Every possible context has a small whole number as its key, so finding them needs no sorting.
Key 0 stands for the entries that are not free.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

from fhmodels.shapes import topology
from fhmodels.shapes.ranked.entries import Entries, FreeEntries, Sweep, left_and_up

# From entries to the (E, 2) terms of their upper and lower values.
Terms = Callable[[Entries], Tensor]

_MIN_TREES = 128
_MAX_KEYS_AN_ENTRY = 16


def sum_by_context(free: FreeEntries, terms: Terms, max_entries: int, max_keys: int) -> Tensor | None:
    """Add up the terms of each tree's free entries. The result is (B,), or None if too few contexts can repeat."""
    trees = free.trees
    if len(trees) < _MIN_TREES:
        return None
    max_keys = min(max_keys, _MAX_KEYS_AN_ENTRY * free.total_length)
    smallest, largest = torch.stack(trees.num_leaves.aminmax()).tolist()
    grid = _RowGrid(free, range(smallest, largest + 1))
    if grid.num_keys > max_keys:
        return None
    ranges = _KeyRanges(*grid.contexts(grid.rows < trees.matrix_sizes[:, None]))
    if ranges.num_keys > max_keys:
        return None

    diagonal, numbers = grid.contexts(free.diagonal_is_free())
    totals = _look_up(_with_zeros(terms(diagonal)), numbers, ~free.is_inner[:, 1:]).sum(1)
    return totals + _sum_off_diagonal(free, ranges, terms, max_entries)


class _RowGrid:
    """The grid gives a key to each context of a row, which consists of n, i and the lineages."""

    def __init__(self, free: FreeEntries, sizes: range) -> None:
        self.rows = topology.node_ranks(free.lineages)[1:]
        self._free, self._sizes = free, sizes
        self._shape = len(sizes), len(self.rows) + 1, sizes.stop
        self.num_keys = math.prod(self._shape)

    def contexts(self, wanted: Tensor) -> tuple[Entries, Tensor]:
        """Give the distinct diagonal entries of the wanted rows, and each row's number among them, from 1."""
        _, num_rows, num_lineages = self._shape
        size = self._free.trees.num_leaves[:, None] - self._sizes.start
        keys = ((size * num_rows + self.rows) * num_lineages + self._free.lineages[:, :-1]) * wanted
        found, numbers = _number([keys.flatten()], self.num_keys)
        found = found.int()
        row, num_leaves = found // num_lineages % num_rows, found // (num_lineages * num_rows) + self._sizes.start
        entries = Entries.diagonal(torch.zeros_like(row), row, found % num_lineages, num_leaves)
        return entries, numbers.index_select(0, keys.flatten()).view_as(keys)


class _KeyRanges:
    """Left of the diagonal, each context of a row has a range of keys, one for each column and its neighbours."""

    def __init__(self, rows: Entries, row_numbers: Tensor) -> None:
        self._rows = rows
        ends = (2 * rows.lineages * rows.row).cumsum(0) + 1
        self.num_keys = int(ends[-1])
        self._starts = pad(ends, (1, 0), value=1).int()
        # For each node, where the keys of the next row start. A row numbered 0 lies past its tree, and is not swept.
        self._first_keys = self._starts.index_select(0, pad(row_numbers - 1, (0, 1)).clamp_(min=0).flatten())

    def keys(self, sweep: Sweep) -> Tensor:
        keys = self._first_keys.index_select(0, sweep.above).addcmul_(sweep.column, sweep.lineages, value=2)
        return keys.add_(sweep.neighbors).mul_(sweep.is_free)

    def contexts(self, keys: Tensor) -> Entries:
        """Turn keys back into entries. The keys must be above 0, and in rising order."""
        counts = torch.searchsorted(keys, self._starts).diff().int()
        owner, rows = torch.repeat_interleave(counts, output_size=len(keys)), self._rows
        row, lineages, num_leaves, start = (
            values.index_select(0, owner) for values in (rows.row, rows.lineages, rows.num_leaves, self._starts)
        )
        place = keys.int().sub_(start)
        column = place.div(2 * lineages, rounding_mode="trunc")
        left, up = left_and_up(place.addcmul_(column, lineages, value=-2))
        return Entries(False, torch.zeros_like(row), row, column, left, up, lineages, num_leaves)


def _sum_off_diagonal(free: FreeEntries, ranges: _KeyRanges, terms: Terms, max_entries: int) -> Tensor:
    sweeps = map(free.sweep, free.column_chunks(max_entries))
    chunks = [(ranges.keys(sweep), sweep.is_lower.to(torch.int8), sweep.lengths) for sweep in sweeps]
    found, numbers = _number([keys for keys, _, _ in chunks], ranges.num_keys)
    table = _with_zeros(terms(ranges.contexts(found)))
    by_column = []
    for keys, is_lower, lengths in chunks:
        values = _look_up(table, numbers.index_select(0, keys), is_lower)
        by_column.append(torch.segment_reduce(values, "sum", lengths=lengths, unsafe=True))
    by_node = table.new_zeros(free.lineages.numel()).scatter(0, free.nodes, torch.cat(by_column))
    return by_node.view_as(free.lineages).sum(1)


def _number(keys: list[Tensor], num_keys: int) -> tuple[Tensor, Tensor]:
    """Give the keys above 0 that occur, in rising order, and a table of their numbers. Key 0 has the number 0."""
    is_seen = torch.zeros(num_keys, dtype=torch.bool, device=keys[0].device)
    for part in keys:
        is_seen.scatter_(0, part.long(), is_seen.new_ones(1).expand_as(part))
    is_seen[0] = True
    found = is_seen.nonzero().squeeze(1)
    numbers = torch.arange(len(found), dtype=torch.int32, device=found.device)
    return found[1:], numbers.new_empty(num_keys).scatter_(0, found, numbers)


def _with_zeros(terms: Tensor) -> Tensor:
    """Flatten the terms, and put two zeros before them for the number 0."""
    return pad(terms.flatten(), (2, 0))


def _look_up(table: Tensor, numbers: Tensor, is_lower: Tensor) -> Tensor:
    return table.index_select(0, is_lower.add(numbers, alpha=2).flatten()).view_as(numbers)
