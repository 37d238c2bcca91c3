"""The table of nodes as tied trees, with the siblings of each level in a random order."""

from dataclasses import replace

import numpy as np
import torch

from fhmodels.errors import whole_number
from fhmodels.phylograms.forest import Forest, pieces, ranges
from fhmodels.phylograms.table import NodeTable
from fhmodels.shapes import topology
from fhmodels.shapes.batching import NODES_AT_ONCE, size_groups
from fhmodels.shapes.hashing import draw_streams, mix
from fhmodels.shapes.tied.orderings import log_orderings
from fhmodels.shapes.tied.trees import TiedTrees, no_trees

_MAX_RANK = (1 << 31) - 1  # leaves room in a sort key for a second rank
_RANDOM_BITS = 39  # leaves room in a sort key for the parent's place


def draw_tied(nodes: NodeTable, indices: np.ndarray, seed: int, draws: np.ndarray) -> TiedTrees:
    """Draw `draws[k]` of tree `indices[k]`: uniform among the ordered trees of its shape."""
    streams = draw_streams(nodes.fingerprints[indices], whole_number("seed", seed, 0), draws)
    if not len(indices):
        return no_trees(torch.from_numpy(indices).long(), torch.float64)
    groups = size_groups(nodes.num_leaves[indices], NODES_AT_ONCE)
    if len(groups) == 1:
        return _ordered(nodes, indices, streams)[0]
    parts = (_ordered(nodes, indices[group], streams[group])[0] for group in groups)
    return TiedTrees.cat(parts)[np.argsort(np.concatenate(groups))]


def tied_with_places(nodes: NodeTable, seed: int) -> tuple[TiedTrees, list[np.ndarray]]:
    """Return the first draw of each tree, and the place in that draw of each of the tree's nodes in the table."""
    streams = draw_streams(nodes.fingerprints, whole_number("seed", seed, 0), np.zeros(len(nodes)))
    trees, new_places = _ordered(nodes, np.arange(len(nodes)), streams)
    forest = nodes.forest
    homes = forest.homes(_is_lost(nodes, forest))
    places = new_places.numpy()[forest.trees, homes - homes[nodes.first_nodes][forest.trees]]
    return trees, pieces(places, nodes.num_nodes)


def count_log_orderings(nodes: NodeTable) -> np.ndarray:
    """Return, for each tree, log N, where N is the number of ordered trees that a draw picks from."""
    values, tied = np.zeros(len(nodes)), np.flatnonzero(nodes.has_ties)
    for group in size_groups(nodes.num_leaves[tied]):
        part = _without_lost_branches(nodes.take(tied[group]))
        columns = ((part.parents, -1), (part.levels, -1), (part.abundances, 0))
        values[tied[group]] = log_orderings(*(padded(part, *column).numpy() for column in columns))
    return values


def _ordered(table: NodeTable, indices: np.ndarray, streams: np.ndarray) -> tuple[TiedTrees, torch.Tensor]:
    """Return the trees and each node's new place. Nodes are ordered by the levels on their way up to the root.

    Where those are all equal, the order is that of a walk down the tree which takes siblings at random.
    """
    distinct, inverse = np.unique(indices, return_inverse=True)
    nodes, trees = _without_lost_branches(table.take(distinct)), torch.from_numpy(inverse)
    parents = padded(nodes, nodes.parents, -1)
    sizes = topology.sum_over_descendants(parents, torch.ones_like(parents))[trees]
    parents = parents[trees]
    walk = _random_walk(parents, sizes, streams)
    classes = padded(nodes, _path_ranks(nodes), _MAX_RANK)[trees]
    order = torch.from_numpy((classes << 32 | walk).numpy().argsort(1))

    def reordered(values: np.ndarray, fill: int) -> torch.Tensor:
        return padded(nodes, values, fill)[trees].gather(1, order)

    new_places = torch.empty_like(order).scatter_(1, order, topology.node_ranks(order).expand_as(order))
    parents = parents.gather(1, order)
    depths = reordered(nodes.node_depths, 0)
    ordered = TiedTrees(
        torch.where(parents < 0, -1, new_places.gather(1, parents.clamp(min=0))),
        reordered(nodes.levels, -1),
        reordered(nodes.abundances, 0),
        depths.diff(dim=1, prepend=depths[:, :1]).clamp_(min=0),
        torch.from_numpy(np.nan_to_num(nodes.stems))[trees],
    )
    return ordered, new_places


def _random_walk(parents: torch.Tensor, subtree_sizes: torch.Tensor, streams: np.ndarray) -> torch.Tensor:
    """Return the step at which a depth-first walk reaches each node, if it takes siblings in a random order."""
    random = mix(streams[:, None] + np.arange(parents.shape[1], dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15))
    keys = parents.numpy() << _RANDOM_BITS | (random >> np.uint64(64 - _RANDOM_BITS)).astype(np.int64)
    waits = topology.sum_over_earlier_siblings(parents, subtree_sizes, torch.from_numpy(keys.argsort(1)))
    return topology.sum_over_ancestors(parents, 1 + waits)


def _path_ranks(nodes: NodeTable) -> np.ndarray:
    """Return the ranks of the sequences of levels from each node up to its root, by doubling.

    A root is its own parent.
    """
    ranks, jump = nodes.levels.astype(np.int64), nodes.forest.parents
    jump[nodes.first_nodes] = nodes.first_nodes
    while True:
        ranks = ranks * (ranks.max() + 1) + ranks[jump]
        if ranks.max() >= _MAX_RANK:  # Sorting can wait until a key would overflow.
            ranks = np.unique(ranks, return_inverse=True)[1]
        if not nodes.levels[jump].any():
            return ranks
        jump = jump[jump]


def padded(nodes: NodeTable, values: np.ndarray, fill: int) -> torch.Tensor:
    """Return the values as a padded (trees, nodes) tensor of 64 bits."""
    table = np.full((len(nodes), nodes.num_nodes.max()), fill, dtype=np.promote_types(values.dtype, np.int64))
    table.ravel()[ranges(np.arange(len(nodes)) * table.shape[1], nodes.num_nodes)] = values
    return torch.from_numpy(table)


def _is_lost(nodes: NodeTable, forest: Forest) -> np.ndarray:
    """A branch lost in rounding leaves a node on its parent's level, which only a ranked shape has room for."""
    return (forest.parents >= 0) & (nodes.levels == nodes.levels[forest.parents])


def _without_lost_branches(nodes: NodeTable) -> NodeTable:
    forest = nodes.forest
    is_lost = _is_lost(nodes, forest)
    if not is_lost.any():
        return nodes
    kept = forest.without(is_lost)
    return replace(
        nodes,
        parents=np.where(kept.parents < 0, -1, kept.parents - kept.roots[kept.trees]),
        levels=nodes.levels[~is_lost],
        abundances=np.bincount(forest.homes(is_lost), nodes.abundances).astype(np.int64),
        follows_leaves=nodes.follows_leaves[~is_lost],
        num_nodes=np.bincount(kept.trees),
    )
