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
    rows = topology.node_ranks(free.lineages)[1:]
    # The context of a row consists of n, i and the lineages, and its key is its place in a grid of this shape.
    shape = largest - smallest + 1, len(rows) + 1, largest + 1
    if math.prod(shape) > max_keys:
        return None
    row_keys = ((trees.num_leaves[:, None] - smallest) * shape[1] + rows) * shape[2] + free.lineages[:, :-1]
    row_contexts, row_numbers = _row_contexts(row_keys * (rows < trees.matrix_sizes[:, None]), shape, smallest)
    # Left of the diagonal, each context of a row has a range of keys, one for each column and its neighbours.
    starts = pad((2 * row_contexts.lineages * row_contexts.row).cumsum(0), (1, 0)) + 1
    if (num_keys := int(starts[-1])) > max_keys:
        return None

    diagonal, numbers = _row_contexts(row_keys * free.diagonal_is_free(), shape, smallest)
    totals = _look_up(_with_zeros(terms(diagonal)), numbers, ~free.is_inner[:, 1:]).sum(1)

    # For each node, where the keys of the next row start. A row numbered 0 lies past its tree, and is not swept.
    first_keys = starts.int().index_select(0, pad(row_numbers - 1, (0, 1)).clamp_(min=0).flatten())
    sweeps = map(free.sweep, free.column_chunks(max_entries))
    chunks = [(_keys(sweep, first_keys), sweep.is_lower.to(torch.int8), sweep.lengths) for sweep in sweeps]
    found, numbers = _number([keys for keys, _, _ in chunks], num_keys)
    table = _with_zeros(terms(_contexts(found, row_contexts, starts.int())))
    by_column = [
        torch.segment_reduce(_look_up(table, numbers.index_select(0, keys), lower), "sum", lengths=lengths, unsafe=True)
        for keys, lower, lengths in chunks
    ]
    by_node = table.new_zeros(free.lineages.numel()).scatter(0, free.nodes, torch.cat(by_column))
    return totals + by_node.view_as(free.lineages).sum(1)


def _row_contexts(keys: Tensor, shape: tuple[int, int, int], smallest: int) -> tuple[Entries, Tensor]:
    """Give the distinct diagonal entries of the rows with these keys, and each row's number among them, from 1."""
    _, num_rows, num_lineages = shape
    found, numbers = _number([keys.flatten()], math.prod(shape))
    row, num_leaves = found // num_lineages % num_rows, found // (num_lineages * num_rows) + smallest
    entries = Entries.diagonal(torch.zeros_like(row), row, found % num_lineages, num_leaves)
    return entries, numbers.index_select(0, keys.flatten()).view_as(keys)


def _keys(sweep: Sweep, first_keys: Tensor) -> Tensor:
    """Give the keys of entries left of the diagonal."""
    keys = first_keys.index_select(0, sweep.above).addcmul_(sweep.column, sweep.lineages, value=2)
    return keys.add_(sweep.neighbors).mul_(sweep.is_free)


def _contexts(keys: Tensor, rows: Entries, starts: Tensor) -> Entries:
    """Turn rising keys above 0 back into entries. `starts` holds the first key of each of the `rows`."""
    owner = torch.repeat_interleave(torch.searchsorted(keys, starts).diff().int(), output_size=len(keys))
    row, lineages, num_leaves, start = (
        values.index_select(0, owner) for values in (rows.row, rows.lineages, rows.num_leaves, starts)
    )
    place = keys - start
    column = place.div(2 * lineages, rounding_mode="trunc")
    left, up = left_and_up(place.addcmul_(column, lineages, value=-2))
    return Entries(False, torch.zeros_like(row), row, column, left, up, lineages, num_leaves)


def _number(keys: list[Tensor], num_keys: int) -> tuple[Tensor, Tensor]:
    """Give the keys above 0 that occur, in rising order, and a table of their numbers. Key 0 has the number 0."""
    is_seen = torch.zeros(num_keys, dtype=torch.bool, device=keys[0].device)
    for part in keys:
        is_seen.scatter_(0, part.long(), is_seen.new_ones(1).expand_as(part))
    is_seen[0] = True
    found = is_seen.nonzero().squeeze(1)
    numbers = torch.arange(len(found), dtype=torch.int32, device=found.device)
    return found[1:].int(), numbers.new_empty(num_keys).scatter_(0, found, numbers)


def _with_zeros(terms: Tensor) -> Tensor:
    """Flatten the terms, and put two zeros before them for the number 0."""
    return pad(terms.flatten(), (2, 0))


def _look_up(table: Tensor, numbers: Tensor, is_lower: Tensor) -> Tensor:
    return table.index_select(0, is_lower.add(numbers, alpha=2).flatten()).view_as(numbers)
