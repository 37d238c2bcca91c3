"""Every ordered tied tree of one size, streamed in batches."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from fhmodels.errors import InputError, option
from fhmodels.limits import MAX_TREES
from fhmodels.shapes.tied.trees import TiedTrees

_MAX_LEAVES_WITHOUT_LIMIT = 8
_MAX_STACKED_NODES = 1 << 22


class _Prefixes(NamedTuple):
    """(B, nodes) arrays of trees whose nodes before `node` are complete."""

    node: int
    parents: np.ndarray
    levels: np.ndarray
    abundances: np.ndarray
    pending: np.ndarray  # children still to come

    def take(self, trees: np.ndarray) -> "_Prefixes":
        return _Prefixes(self.node, *(values[trees] for values in self[1:]))


def enumerate_tied(num_leaves: int, limit: int | None, batch_size: int) -> Iterator[TiedTrees]:
    """List the trees, with unit gaps between levels and no stem."""
    if limit is None and num_leaves > _MAX_LEAVES_WITHOUT_LIMIT:
        raise InputError(f"there are too many tied trees of {num_leaves} leaves to list; give a {option('limit')}")
    return _stream(num_leaves, MAX_TREES if limit is None else limit, batch_size)


def _stream(num_leaves: int, limit: int, batch_size: int) -> Iterator[TiedTrees]:
    width = 2 * num_leaves - 1
    block = max(1, min(batch_size, limit, _MAX_STACKED_NODES // width**2))
    empty = np.full((1, 1), -1, dtype=np.int32)
    stack = [_filled(_Prefixes(0, empty, empty + 1, empty + 1, empty + 1), num_leaves, block)]
    while stack and limit:
        prefixes = next(stack[-1], None)
        if prefixes is None:
            stack.pop()
            continue
        is_open = prefixes.pending.any(1)
        if is_open.any():
            placed = _placed(prefixes.take(np.flatnonzero(is_open)), block)
            stack.append(filled for part in placed for filled in _filled(part, num_leaves, block))
        if len(finished := np.flatnonzero(~is_open)[:limit]):
            limit -= len(finished)
            parents, levels, abundances = (torch.from_numpy(x).long() for x in prefixes.take(finished)[1:4])
            gaps = levels.diff(dim=1, prepend=levels[:, :1]).double()
            yield TiedTrees(parents, levels, abundances, gaps, gaps[:, 0].clone())


def _placed(prefixes: _Prefixes, block: int) -> Iterator[_Prefixes]:
    """Yield all ways to give the next node a level and a parent."""
    node, level = prefixes.node, prefixes.levels[:, -1:]
    is_open = prefixes.pending > 0
    may_tie = is_open & (prefixes.levels < level) & (np.arange(node) >= prefixes.parents[:, -1:])
    for source, choice in _in_blocks(np.nonzero(np.hstack([may_tie, is_open])), block):
        is_new_level, parent = np.divmod(choice, node)
        new_node = (parent, level[source, 0] + is_new_level, 0 * parent, 0 * parent)
        grown = (
            np.column_stack(pair).astype(np.int32) for pair in zip(prefixes.take(source)[1:], new_node, strict=True)
        )
        part = _Prefixes(node, *grown)
        part.pending[np.arange(len(source)), parent] -= 1
        yield part


def _filled(prefixes: _Prefixes, num_leaves: int, block: int) -> Iterator[_Prefixes]:
    """Yield all ways to give the newest node its children and its leaves."""
    others = prefixes.pending.sum(1)
    room = num_leaves - prefixes.abundances.sum(1) - others
    for source, children in _ranges(0 * room, np.where(room > 1, room, 0), block):
        most = room[source] - children
        least = np.where((children == 0) & (others[source] == 0), most, children < 2)
        for which, abundance in _ranges(least, most, block):
            part = prefixes.take(source[which])
            part.pending[:, -1], part.abundances[:, -1] = children[which], abundance
            yield part._replace(node=part.node + 1)


def _ranges(least: np.ndarray, most: np.ndarray, block: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield each index with each value from its least to its most."""
    counts = most - least + 1
    source = np.repeat(np.arange(len(counts)), counts)
    return _in_blocks((source, np.arange(len(source)) + (least + counts - np.cumsum(counts))[source]), block)


def _in_blocks(arrays: tuple[np.ndarray, ...], block: int) -> Iterator[tuple[np.ndarray, ...]]:
    return (tuple(values[start : start + block] for values in arrays) for start in range(0, len(arrays[0]), block))
