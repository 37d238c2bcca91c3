"""The table of nodes as ranked shapes: abundances become leaves, and ties are broken."""

import numpy as np
import torch

from fhmodels.errors import whole_number
from fhmodels.phylograms.forest import Forest, ranges
from fhmodels.phylograms.table import NodeTable, hanging_leaves
from fhmodels.phylograms.tie_breaking import break_ties
from fhmodels.shapes.batching import size_groups
from fhmodels.shapes.hashing import draw_streams
from fhmodels.shapes.ranked.trees import RankedTrees
from fhmodels.shapes.topology import with_tied_leaves

_NODES_AT_ONCE = 1 << 16


def draw_ranked(nodes: NodeTable, indices: np.ndarray, seed: int, draws: np.ndarray, isochronous: bool) -> RankedTrees:
    """Draw `draws[k]` of tree `indices[k]`, with its polytomies and ties broken."""
    streams = draw_streams(nodes.fingerprints[indices], whole_number("seed", seed, 0), draws)
    num_leaves = nodes.num_leaves[indices]
    vectors = np.full((len(indices), 2 * num_leaves.max(initial=1) - 1), -1)
    for group in size_groups(num_leaves, _NODES_AT_ONCE):
        distinct, trees = np.unique(indices[group], return_inverse=True)
        parents, levels, sizes, _ = with_every_leaf(nodes.take(distinct))
        rows = ranges((np.cumsum(sizes) - sizes)[trees], sizes[trees])
        part, *_ = break_ties(Forest.of_places(parents[rows], sizes[trees]), levels[rows], streams[group])
        vectors[group, : part.shape[1]] = part
    return _batch(vectors, num_leaves, isochronous)


def ranked_with_nodes(nodes: NodeTable, seed: int, isochronous: bool) -> tuple[RankedTrees, np.ndarray]:
    """Return the first draw of each tree, and for each rank the node of the table that it comes from, or -1."""
    parents, levels, sizes, sources = with_every_leaf(nodes)
    forest = Forest.of_places(parents, sizes)
    vectors, ranks, origins = break_ties(forest, levels, draw_streams(nodes.fingerprints, seed, np.zeros(len(nodes))))
    owners, given = np.full_like(vectors, -1), np.concatenate([np.arange(len(forest)), origins])
    owners[forest.trees[given], ranks] = sources[given]
    return _batch(vectors, nodes.num_leaves, isochronous), owners


def _batch(vectors: np.ndarray, num_leaves: np.ndarray, isochronous: bool) -> RankedTrees:
    ranked, counts = torch.from_numpy(vectors), torch.from_numpy(num_leaves)
    return RankedTrees(with_tied_leaves(ranked, counts) if isochronous else ranked, counts, isochronous)


def with_every_leaf(nodes: NodeTable) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Make each leaf a node, in the canonical order. Give the parents, levels, trees' sizes and nodes of origin."""
    forest = nodes.forest
    hanging = hanging_leaves(nodes.abundances, forest.degrees)
    earlier, index = np.cumsum(hanging) - hanging, np.arange(len(forest))
    # In breadth-first order, a node comes after the leaves of all that precede its parent.
    above = np.where(forest.parents < 0, index, forest.parents)
    moved = index + earlier[above] + hanging[above] * nodes.follows_leaves
    starts = moved[nodes.first_nodes]
    places = moved - starts[forest.trees]

    is_new = np.ones(len(forest) + hanging.sum(), dtype=bool)
    is_new[moved] = False
    parents, sources = np.empty((2, len(is_new)), dtype=np.int64)
    parents[moved], parents[is_new] = np.append(places, -1)[forest.parents], np.repeat(places, hanging)
    sources[moved], sources[is_new] = index, np.repeat(index, hanging)
    return parents, nodes.levels[sources].astype(np.int64), np.diff(starts, append=len(is_new)), sources
