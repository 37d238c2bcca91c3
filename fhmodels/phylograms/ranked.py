"""The table of nodes as ranked shapes: abundances become leaves, and polytomies and ties are broken at random.

All trees lie end to end in flat arrays. The random numbers are counter-based: each is a hash of the seed,
the draw, the tree's fingerprint and the node's canonical place, so no tree affects another.
"""

import numpy as np
import torch

from fhmodels.errors import whole_number
from fhmodels.phylograms.forest import Forest, ranges
from fhmodels.phylograms.table import NodeTable, hanging_leaves
from fhmodels.shapes import batching, hashing, topology
from fhmodels.shapes.ranked.trees import RankedTrees

_NODES_AT_ONCE = 1 << 16
_SHUFFLE, _SPLIT, _WAIT = range(3)
_KEY_BITS = 44  # An order key sums waiting times in units of 2^-32, and stays far below 2^44.


def draw_ranked(nodes: NodeTable, indices: np.ndarray, seed: int, draws: np.ndarray, isochronous: bool) -> RankedTrees:
    """Draw `draws[k]` of tree `indices[k]`, with its polytomies and ties broken."""
    streams = hashing.draw_streams(nodes.fingerprints[indices], whole_number("seed", seed, 0), draws)
    num_leaves = nodes.num_leaves[indices]
    vectors = np.full((len(indices), 2 * num_leaves.max(initial=1) - 1), -1)
    for group in batching.size_groups(num_leaves, _NODES_AT_ONCE):
        distinct, trees = np.unique(indices[group], return_inverse=True)
        parents, levels, sizes, _ = with_every_leaf(nodes.take(distinct))
        rows = ranges((np.cumsum(sizes) - sizes)[trees], sizes[trees])
        part, *_ = _break_ties(Forest.of_places(parents[rows], sizes[trees]), levels[rows], streams[group])
        vectors[group, : part.shape[1]] = part
    return _batch(vectors, num_leaves, isochronous)


def ranked_with_nodes(nodes: NodeTable, seed: int, isochronous: bool) -> tuple[RankedTrees, np.ndarray]:
    """Return the first draw of each tree, and for each rank the node of the table that it comes from, or -1."""
    parents, levels, sizes, sources = with_every_leaf(nodes)
    forest = Forest.of_places(parents, sizes)
    vectors, ranks, origins = _break_ties(
        forest, levels, hashing.draw_streams(nodes.fingerprints, seed, np.zeros(len(nodes)))
    )
    owners, given = np.full_like(vectors, -1), np.concatenate([np.arange(len(forest)), origins])
    owners[forest.trees[given], ranks] = sources[given]
    return _batch(vectors, nodes.num_leaves, isochronous), owners


def _batch(vectors: np.ndarray, num_leaves: np.ndarray, isochronous: bool) -> RankedTrees:
    ranked, counts = torch.from_numpy(vectors), torch.from_numpy(num_leaves)
    return RankedTrees(topology.with_tied_leaves(ranked, counts) if isochronous else ranked, counts, isochronous)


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


def _break_ties(forest: Forest, levels: np.ndarray, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Make (B, 2 * largest n - 1) parent vectors padded with -1, from each tree's stream of random numbers.

    Also give the rank of each old and then each new node, and the polytomy that each new node comes from.
    """
    tree, starts = forest.trees, forest.roots
    sizes, place = np.diff(starts, append=len(forest)), np.arange(len(forest)) - starts[tree]

    parents, origins = _split_polytomies(forest, streams[tree], place)
    levels = np.concatenate([levels, levels[origins]])
    # Within its tree, each new node is numbered on from the old ones.
    place = np.concatenate([place, ranges(sizes, forest.count(origins))])
    tree = np.concatenate([tree, tree[origins]])
    keys = _order_keys(parents, levels, _uniform(streams[tree], place, _WAIT))

    width = int(place.max()) + 1
    padded = np.full((len(sizes), width), levels.max() + 1 << _KEY_BITS)
    rows = tree * width
    padded.ravel()[rows + place] = levels << _KEY_BITS | keys
    ranks = np.empty(padded.size, dtype=np.int64)
    ranks[_stable_order(padded) + np.arange(0, padded.size, width)[:, None]] = np.arange(width)
    rank = ranks[rows + place]
    vectors = np.full_like(padded, -1)
    vectors.ravel()[rows + rank] = rank[parents]
    vectors[:, 0] = -1
    return vectors, rank, origins


def _stable_order(values: np.ndarray) -> np.ndarray:
    """Return a stable argsort of non-negative integers. A plain sort is far faster, if each has room for its index."""
    bits = (values.shape[-1] - 1).bit_length()
    if int(values.max(initial=0)).bit_length() + bits > 64:
        return values.argsort(kind="stable")
    packed = values.view(np.uint64) << np.uint64(bits) | np.arange(values.shape[-1], dtype=np.uint64)
    packed.sort()
    return packed.view(np.int64) & (1 << bits) - 1


def _uniform(streams: np.ndarray, places: np.ndarray, purpose: int) -> np.ndarray:
    """Return random numbers strictly between 0 and 1."""
    counters = (3 * places + purpose).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return ((hashing.mix(streams + counters) >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52


def _split_polytomies(forest: Forest, streams: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the parents of the binary tree, with the new nodes at the end, and the polytomy that each came from.

    Joining uniform pairs is, seen from the top, a Yule process with shuffled tips. Its step t = 1, 2, ...
    splits the tip in a uniform slot below t into that slot and slot t; step 1 is the polytomy's own node.
    A node's parent is then the latest earlier step that touched its slot.
    """
    parents = forest.parents
    members = np.flatnonzero((forest.degrees[parents] > 2) & (parents >= 0))
    owners = parents[members]
    index = np.arange(len(members))
    first = np.maximum.accumulate(np.where(np.diff(owners, prepend=-1) != 0, index, 0))
    step = index - first  # Each of a polytomy's k members also stands for one slot and the step of that number.

    streams, places = streams[members], places[members]
    new = np.flatnonzero(step > 1)
    latest = owners.copy()
    latest[new] = step_nodes = len(parents) + np.arange(len(new))
    slots = first[new] + (_uniform(streams[new], places[new], _SPLIT) * step[new]).astype(np.int64)
    by_slot = _stable_order(slots)
    slots, step_nodes = slots[by_slot], step_nodes[by_slot]
    follows = np.diff(slots, prepend=-1) == 0

    resolved = np.concatenate([parents, np.empty_like(step_nodes)])
    resolved[step_nodes] = np.where(follows, np.roll(step_nodes, 1), latest[slots])
    last = np.flatnonzero(~np.roll(follows, -1))
    latest[slots[last]] = step_nodes[last]
    shuffle_keys = (_uniform(streams, places, _SHUFFLE) * 2**32).astype(np.int64)
    resolved[members[_stable_order(first << 32 | shuffle_keys)]] = latest
    return resolved, owners[new]


def _order_keys(parents: np.ndarray, levels: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Return keys whose order is uniform among the orders of a level that put parents first.

    A node waits Exp(1) / h after its parent in the level, where h counts it and its descendants there.
    """
    jump = np.where((parents >= 0) & (levels[parents] == levels), parents, -1)
    rounds = []
    nodes = np.flatnonzero(jump >= 0)
    while len(nodes):
        above = jump[nodes]
        rounds.append((nodes, above))
        jump[nodes] = further = jump[above]
        nodes = nodes[further >= 0]

    descendants = np.ones(len(parents), dtype=np.int64)
    for nodes, above in rounds:
        np.add.at(descendants, above, descendants[nodes])
    # Whole numbers add exactly, so a child's key always exceeds its parent's.
    keys = (-np.log(uniform) * 2**32 / descendants).astype(np.int64) + 1
    for nodes, above in rounds:
        keys[nodes] += keys[above]
    return keys
