"""Every ranked shape of one size, streamed in batches."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch

from fhmodels.errors import InputError, option, whole_number
from fhmodels.limits import MAX_TREES
from fhmodels.shapes import topology
from fhmodels.shapes.ranked import counting
from fhmodels.shapes.ranked.trees import RankedTrees

_MAX_STACKED_NODES = 1 << 26
_MAX_LISTED_LEAVES = 20_000  # The stack holds a tree for every rank, which then takes 6 GB.
_NO_EDGE = -1


class _Prefixes(NamedTuple):
    """Trees whose nodes before `rank` are placed."""

    rank: int
    parents: np.ndarray  # (B, nodes)
    edges: np.ndarray  # (most lineages, B): the upper nodes of the pending edges, in order, and then _NO_EDGE
    lineages: np.ndarray  # (B,)


def enumerate_ranked(
    num_leaves: int, isochronous: bool, diagonal: Sequence[int] | None, limit: int | None, batch_size: int
) -> Iterator[RankedTrees]:
    """List the shapes in the lexicographic order of the F-matrices."""
    if diagonal is not None:
        diagonal = counting.checked_diagonal(diagonal, num_leaves, isochronous)
    if limit is None:
        _refuse_if_endless(num_leaves, isochronous, diagonal)
    whole_number(option("num_leaves", flag="--leaves"), num_leaves, 1, _MAX_LISTED_LEAVES)
    if isochronous:
        diagonal = range(2, num_leaves + 1)
    return _stream(num_leaves, isochronous, diagonal, MAX_TREES if limit is None else limit, batch_size)


def _refuse_if_endless(num_leaves: int, isochronous: bool, diagonal: Sequence[int] | None) -> None:
    if diagonal is None or isochronous:
        digits = counting.log_count_trees(num_leaves, isochronous) / math.log(10)
    else:
        digits = math.log10(counting.count_trees(num_leaves, diagonal=diagonal))
    if digits > math.log10(MAX_TREES):
        count = f"about {10 ** (digits % 1):.2f}e{int(digits)}"
        if digits < 24:
            count = f"{counting.count_trees(num_leaves, isochronous=isochronous, diagonal=diagonal):,}"
        raise InputError(f"there are {count} shapes of {num_leaves} leaves, too many to list; give a {option('limit')}")


def _stream(
    num_leaves: int, isochronous: bool, diagonal: Sequence[int] | None, limit: int, batch_size: int
) -> Iterator[RankedTrees]:
    num_nodes = max(1, num_leaves - 1) if isochronous else 2 * num_leaves - 1
    # The depth-first stack holds one block for each rank.
    block = max(1, min(batch_size, limit, _MAX_STACKED_NODES // num_nodes**2))
    dtype = np.min_scalar_type(-2 * num_nodes - 8)
    root = _Prefixes(1, np.full((1, num_nodes), -1, dtype), np.zeros((2, 1), dtype), np.full(1, 2, dtype))
    stack = [iter([root])]
    while stack and limit:
        prefixes = next(stack[-1], None)
        if prefixes is None:
            stack.pop()
        elif prefixes.rank < num_nodes:
            stack.append(_extensions(prefixes, diagonal, block))
        else:
            vectors = torch.from_numpy(prefixes.parents[:limit].astype(np.int64))
            limit -= len(vectors)
            sizes = vectors.new_full((len(vectors),), num_leaves)
            yield RankedTrees(topology.with_tied_leaves(vectors, sizes) if isochronous else vectors, sizes, isochronous)


def _extensions(prefixes: _Prefixes, diagonal: Sequence[int] | None, block: int) -> Iterator[_Prefixes]:
    """Yield all ways to place the next node, in blocks."""
    rank, edges, lineages = prefixes.rank, prefixes.edges, prefixes.lineages
    nodes_after = prefixes.parents.shape[1] - 1 - rank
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
        yield _Prefixes(rank + 1, parents, pending[:-1], count)
