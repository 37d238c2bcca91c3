"""Making the table of nodes: one order and one fingerprint for each shape, however it was written.

Draws and model files depend on the hash here, so it never changes.
"""

import numpy as np

from fhmodels.phylograms.forest import Forest, narrow
from fhmodels.phylograms.labels.node_names import ForestNames
from fhmodels.phylograms.table import NodeTable, hanging_leaves

_MASK = (1 << 63) - 1


def tabulate(
    forest: Forest,
    levels: np.ndarray,
    *,
    abundances: np.ndarray | None = None,
    depths: np.ndarray | None = None,
    stems: np.ndarray | None = None,
    names: ForestNames | None = None,
    isochronous: bool = False,
) -> NodeTable:
    """Make the table of nodes. A tip on its parent's level is added to the parent's abundance.

    By default each tip is one leaf, the levels are one unit apart, and no tree has a germline or names.
    """
    is_tip = forest.degrees == 0
    abundances = is_tip.astype(np.int64) if abundances is None else abundances
    joins = is_tip & (forest.parents >= 0) & (levels == levels[forest.parents])
    abundances = abundances + np.bincount(forest.parents[joins], abundances[joins], len(forest)).astype(np.int64)
    if names:
        names.move(forest.homes(joins))
    forest, levels, abundances = forest.without(joins), levels[~joins], abundances[~joins]

    roots, degrees = forest.roots, forest.degrees
    hanging = hanging_leaves(abundances, degrees)
    generations = forest.generations()
    leaf_hashes = _scrambled(levels.astype(np.uint64) + 1)
    node_values = levels.astype(np.uint64) + 1 + hanging.astype(np.uint64) * leaf_hashes
    hashes = _subtree_hashes(forest, generations, node_values)
    order, places = _breadth_first(forest, generations, hashes)
    if names:
        names.move(places)
    num_levels = np.maximum.reduceat(levels, roots) + 1
    first_levels = np.cumsum(num_levels) - num_levels
    if depths is None:
        depths = np.arange(float(num_levels.sum())) - np.repeat(first_levels, num_levels)

    # An isochronous tree's leaves are not ranked, so they are no tie.
    members = (1 + hanging) * ((degrees > 0) | (not isochronous))
    on_level = np.bincount(first_levels[forest.trees] + levels, members).astype(np.int64)
    return NodeTable(
        parents=narrow(np.append(places, -1)[forest.parents[order]]),
        levels=narrow(levels[order]),
        abundances=narrow(abundances[order]),
        follows_leaves=((hashes > leaf_hashes[forest.parents]) & (forest.parents >= 0))[order],
        depths=depths,
        num_nodes=np.bincount(forest.trees),
        num_levels=num_levels,
        num_leaves=np.add.reduceat(abundances, roots),
        stems=np.full(len(roots), np.nan) if stems is None else stems,
        fingerprints=hashes[roots].astype(np.int64),
        polytomies=forest.count(degrees + hanging > 2),
        tied=np.add.reduceat(on_level * (on_level > 1), first_levels),
        names=names.by_tree() if names else np.full(len(roots), None),
    )


def _scrambled(values: np.ndarray) -> np.ndarray:
    values = values * 0x3F58476D1CE4E5B9 & _MASK
    values = (values ^ values >> 31) * 0x14D049BB133111EB & _MASK
    return values ^ values >> 29


def _subtree_hashes(forest: Forest, generations: list[np.ndarray], node_values: np.ndarray) -> np.ndarray:
    """Return each node's hash, which mixes the node's value with the sum of its children's hashes."""
    hashes = np.append(node_values, np.uint64(0))  # The roots add to the spare last place.
    for nodes in reversed(generations):
        hashes[nodes] = _scrambled(hashes[nodes])
        np.add.at(hashes, forest.parents[nodes], hashes[nodes])
    return hashes[:-1]


def _breadth_first(forest: Forest, generations: list[np.ndarray], hashes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes in their new order, and each node's new place within its tree."""
    roots, *later = generations
    places = np.zeros(len(forest), dtype=np.int64)
    places[roots], placed = np.arange(len(roots)), len(roots)
    for nodes in later:
        by_parent_and_hash = np.lexsort((hashes[nodes], places[forest.parents[nodes]]))
        places[nodes[by_parent_and_hash]] = np.arange(placed, placed + len(nodes))
        placed += len(nodes)
    order = np.argsort(forest.trees * len(forest) + places)
    places[order] = np.arange(len(forest)) - roots[forest.trees]
    return order, places
