"""Every tree of one size, of either family. Blocks of unfinished trees grow by one node at a time, depth first."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from fhmodels.errors import MAX_LEAVES, MAX_TREES, InputError, option, whole_number
from fhmodels.shapes import topology
from fhmodels.shapes.ranked import counting
from fhmodels.shapes.ranked.trees import RankedTrees
from fhmodels.shapes.tied.trees import TiedTrees

_MAX_STACKED_NODES = 1 << 26
_MAX_RANKED_LEAVES = 20_000  # The stack holds a tree for every rank, which then takes 6 GB.
_NO_EDGE = -1


class _Ranked(NamedTuple):
    """Ranked shapes whose nodes before `rank` are placed."""

    rank: int
    parents: np.ndarray  # (B, nodes)
    edges: np.ndarray  # (most lineages, B): the upper nodes of the pending edges, in order, and then _NO_EDGE
    lineages: np.ndarray  # (B,)


def enumerate_trees(
    num_leaves: int,
    *,
    isochronous: bool = False,
    ties: bool = False,
    diagonal: Sequence[int] | None = None,
    limit: int | None = None,
    batch_size: int = 32768,
) -> Iterator[Any]:
    """List every tree shape of one size, in batches.

    Args:
        num_leaves: the number of leaves.
        isochronous: whether to list the shapes whose leaves were all sampled at one time.
        ties: whether to list every ordered tied tree instead of the ranked shapes. The levels are then one unit apart.
        diagonal: if given, only the ranked shapes whose F-matrix has this diagonal are listed.
        limit: the most trees to list. It is required where there are too many to list them all.
        batch_size: the most trees in one batch.

    Returns:
        An iterator over batches of `RankedTrees`, in the lexicographic order of their F-matrices. With `ties`, the
        batches are `TiedTrees`, in no promised order.

    Examples:
        >>> [batch.parents.tolist() for batch in enumerate_trees(3)]
        [[[-1, 0, 0, 2, 2], [-1, 0, 0, 1, 1], [-1, 0, 1, 0, 1], [-1, 0, 1, 1, 0]]]
    """
    most_leaves = MAX_LEAVES if ties else _MAX_RANKED_LEAVES
    num_leaves = whole_number(option("num_leaves", flag="--leaves"), num_leaves, 1, most_leaves)
    if ties and (isochronous or diagonal is not None):
        raise InputError(
            "tied trees are neither isochronous nor listed by diagonal; "
            f"leave out {option('isochronous')} and {option('diagonal')}, or {option('ties')}"
        )
    if diagonal is not None:
        diagonal = counting.checked_diagonal(diagonal, num_leaves, isochronous)
    if limit is None:
        _refuse_if_endless(num_leaves, isochronous, ties, diagonal)
    limit = MAX_TREES if limit is None else whole_number("limit", limit, 0)
    block = min(whole_number("batch_size", batch_size, 1), limit)
    return _first(limit, _tied(num_leaves, block) if ties else _ranked(num_leaves, isochronous, diagonal, block))


def _refuse_if_endless(num_leaves: int, isochronous: bool, ties: bool, diagonal: Sequence[int] | None) -> None:
    if ties and num_leaves > 8:
        raise InputError(f"there are too many tied trees of {num_leaves} leaves to list; give a {option('limit')}")
    if diagonal is None or isochronous:
        digits = counting.log_count_trees(num_leaves, isochronous) / math.log(10)
    else:
        digits = math.log10(counting.count_trees(num_leaves, diagonal=diagonal))
    if digits > math.log10(MAX_TREES):
        count = f"about {10 ** (digits % 1):.2f}e{int(digits)}"
        if digits < 24:
            count = f"{counting.count_trees(num_leaves, isochronous=isochronous, diagonal=diagonal):,}"
        raise InputError(f"there are {count} shapes of {num_leaves} leaves, too many to list; give a {option('limit')}")


def _first(limit: int, batches: Iterator[Any]) -> Iterator[Any]:
    """Yield batches until they hold `limit` trees."""
    while limit > 0 and (batch := next(batches, None)):
        yield batch if len(batch) <= limit else batch[:limit]
        limit -= len(batch)


def _depth_first(roots: Iterator[Any], extend: Callable[[Any], Iterator[Any]]) -> Iterator[Any]:
    """Yield each block, and then all that grow from it. Large trees are too deep for recursion."""
    stack = [roots]
    while stack:
        if (prefixes := next(stack[-1], None)) is None:
            stack.pop()
        else:
            yield prefixes
            stack.append(extend(prefixes))


def _ranked(num_leaves: int, isochronous: bool, diagonal: Sequence[int] | None, block: int) -> Iterator[RankedTrees]:
    """Yield the ranked shapes in the lexicographic order of their F-matrices."""
    num_nodes = max(1, num_leaves - 1) if isochronous else 2 * num_leaves - 1
    diagonal = range(2, num_leaves + 1) if isochronous else diagonal
    block = max(1, min(block, _MAX_STACKED_NODES // num_nodes**2))  # The stack holds one block for each rank.
    dtype = np.min_scalar_type(-2 * num_nodes - 8)
    root = _Ranked(1, np.full((1, num_nodes), -1, dtype), np.zeros((2, 1), dtype), np.full(1, 2, dtype))
    for prefixes in _depth_first(iter([root]), lambda prefixes: _with_next_rank(prefixes, diagonal, block)):
        if prefixes.rank == num_nodes:
            parents = torch.from_numpy(prefixes.parents.astype(np.int64))
            sizes = parents.new_full((len(parents),), num_leaves)
            yield RankedTrees(topology.with_tied_leaves(parents, sizes) if isochronous else parents, sizes, isochronous)


def _with_next_rank(prefixes: _Ranked, diagonal: Sequence[int] | None, block: int) -> Iterator[_Ranked]:
    """Yield all ways to place the next node, in blocks."""
    rank, _, edges, lineages = prefixes
    nodes_after = prefixes.parents.shape[1] - 1 - rank
    if nodes_after < 0:
        return
    after = np.stack([lineages - 1, lineages + 1])  # if the node is a leaf, or inner
    if diagonal is not None and rank < len(diagonal):
        allowed = after == diagonal[rank]
    else:
        allowed = (after >= min(1, nodes_after)) & (after <= nodes_after)
    is_first = edges != _NO_EDGE
    is_first[1:] &= edges[1:] != edges[:-1]
    choices = np.flatnonzero((is_first[:, None] & allowed).reshape(-1, len(lineages)).T)
    for start in range(0, len(choices), block):
        part = choices[start : start + block]
        source = part // (2 * len(edges))
        choice = (part - source * (2 * len(edges))).astype(edges.dtype)
        slot, is_inner = choice >> 1, choice & 1
        parents = prefixes.parents.take(source, 0)
        parents[:, rank] = edges.take(slot * np.intp(len(lineages)) + source)
        others = lineages.take(source) - 1
        count = others + 2 * is_inner
        slots = np.arange(count.max() + 1, dtype=edges.dtype)[:, None]
        pending = np.full((len(slots) + 1, len(source)), _NO_EDGE, edges.dtype)
        pending[: len(edges)] = edges[: len(pending)].take(source, 1)
        # Close the gap, then let the node's own edges follow the others.
        pending = pending[:-1] + (slots >= slot) * (pending[1:] - pending[:-1])
        pending += ((slots >= others) & (slots < count)) * edges.dtype.type(rank - _NO_EDGE)
        yield _Ranked(rank + 1, parents, pending[:-1], count)


def _tied(num_leaves: int, block: int) -> Iterator[TiedTrees]:
    """Yield the ordered tied trees, with unit gaps between levels and no stem.

    A block is a (4, B, nodes so far) array of the nodes' parents, levels, abundances, and children still to come.
    """
    block = max(1, min(block, _MAX_STACKED_NODES // (8 * num_leaves - 4) ** 2))
    roots = _filled(np.array([-1, 0, 0, 0], np.int32).reshape(4, 1, 1), num_leaves, block)
    for nodes in _depth_first(roots, lambda nodes: _with_next_node(nodes, num_leaves, block)):
        parents, levels, abundances = torch.from_numpy(nodes[:3].compress(~nodes[3].any(1), 1)).long()
        if len(parents):
            gaps = levels.diff(dim=1, prepend=levels[:, :1]).double()
            yield TiedTrees(parents, levels, abundances, gaps, gaps[:, 0].clone())


def _with_next_node(nodes: np.ndarray, num_leaves: int, block: int) -> Iterator[np.ndarray]:
    """Yield all ways to add a node, which ties with the last node or starts a level."""
    parents, levels, _, pending = nodes
    may_tie = (pending > 0) & (levels < levels[:, -1:]) & (np.arange(parents.shape[1]) >= parents[:, -1:])
    for source, choice in _choices(np.hstack([may_tie, pending > 0]), block):
        starts_level, parent = np.divmod(choice, parents.shape[1])
        new = np.array([parent, levels[source, -1] + starts_level, 0 * parent, 0 * parent], np.int32)
        grown = np.dstack([nodes.take(source, 1), new])
        grown[3, np.arange(len(source)), parent] -= 1
        yield from _filled(grown, num_leaves, block)


def _filled(nodes: np.ndarray, num_leaves: int, block: int) -> Iterator[np.ndarray]:
    """Yield all ways to give the newest node its children and its leaves."""
    placed, pending = np.einsum("kbn->kb", nodes[2:])
    room, counts = num_leaves - placed - pending, np.arange(num_leaves + 1)
    for source, children in _choices(counts <= np.where(room > 1, room, 0)[:, None], block):
        most = room[source] - children
        least = np.where((children == 0) & (pending[source] == 0), most, children < 2)
        for which, abundance in _choices((least[:, None] <= counts) & (counts <= most[:, None]), block):
            filled = nodes.take(source[which], 1)
            filled[2:, :, -1] = abundance, children[which]
            yield filled


def _choices(is_allowed: np.ndarray, block: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the rows and the columns of the true entries, in blocks."""
    places = np.flatnonzero(is_allowed)
    return (np.divmod(places[start : start + block], is_allowed.shape[1]) for start in range(0, len(places), block))
