"""Recognising a model's training trees among those that it is judged on.

A model keeps only a hash of each training tree's shape, and small trees share shapes by chance.
"""

from collections.abc import Mapping

import numpy as np

from fhmodels.errors import counted
from fhmodels.models.base import TreeModel
from fhmodels.models.record import TrainingRecord
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.table import NodeTable

TELLING_LEAVES = 20  # Smaller trees often share a shape by chance.
_TELLING_SHAPES = 10  # Two sets with fewer could hold each equally often by chance.
_TELLING_NODES = 14
_TELLING_FORKS = 2  # side clades and polytomies: a ladder has none, and a star has one
_LEVEL = 1e-3


def seen_in_training(model: TreeModel, trees: Phylograms) -> int:
    """Count the trees that have the shape of a training tree, where chance does not explain it."""
    if not model.trained_on:
        return 0
    record, given = model.trained_on, trees.nodes.fingerprints
    shapes, counts = np.unique(record.fingerprints, return_counts=True)
    places = shapes.searchsorted(given).clip(max=len(shapes) - 1)
    copies = np.where(shapes[places] == given, counts[places], 0)
    if not copies.any():
        return 0
    telling = _count_intricate(trees.nodes.take(np.flatnonzero((copies > 0) & (trees.num_leaves >= TELLING_LEAVES))))
    firsts = np.unique(given, return_index=True)[1]
    latest, earlier = np.split(record.fingerprints, [sum(record.leaf_counts.values())])
    is_a_whole_set = any(np.array_equal(np.sort(given), np.sort(trained)) for trained in (latest, earlier))
    if is_a_whole_set and (telling or len(firsts) >= _TELLING_SHAPES):
        return len(trees)
    return max(telling, _excess(record, counts[~np.isin(shapes, given)], trees.num_leaves[firsts], copies[firsts]))


def training_overlaps(models: Mapping[str, TreeModel], trees: Phylograms, verb: str) -> list[str]:
    return [
        f"{seen:,} of these {counted(len(trees), 'tree')} match training trees of {name}, "
        f"which flatters its fit; {verb} trees that it has not seen, or use crossvalidate"
        for name, model in models.items()
        if (seen := seen_in_training(model, trees))
    ]


def _count_intricate(nodes: NodeTable) -> int:
    """Count the trees whose shape will not come twice. Stars and ladders do come twice, however large they are."""
    owners = np.repeat(np.arange(len(nodes)), nodes.num_nodes)
    kinds = np.unique([owners, nodes.parents, nodes.levels, nodes.abundances], axis=1)  # Like siblings count once.
    forest = nodes.forest
    inner_children = np.bincount(forest.parents[(forest.degrees > 0) & (forest.parents >= 0)], minlength=len(forest))
    forks = np.bincount(owners, (inner_children - 1).clip(min=0)) + nodes.polytomies
    return int(((np.bincount(kinds[0]) >= _TELLING_NODES) & (forks >= _TELLING_FORKS)).sum())


def _excess(record: TrainingRecord, unmatched: np.ndarray, leaves: np.ndarray, copies: np.ndarray) -> int:
    """Return how many more shapes match exactly one training tree than new trees would, or 0 if that could be chance.

    `leaves` and `copies` in training are those of each given shape. `unmatched` are the other shapes' copies.
    """
    is_rare = (copies <= 1) & np.isin(leaves, list(record.all_leaf_counts))
    if not copies[is_rare].any():
        return 0
    from scipy.special import bdtrc  # Plain scoring seldom gets here, and it takes a while to import.

    chances = _chances(record, unmatched, leaves, copies)[is_rare]
    # Sizes at which chance matches are common must not drown the others, so try each limit on the chance.
    _, groups, tried = np.unique(chances, return_inverse=True, return_counts=True)
    found, expected = (np.bincount(groups, weights).cumsum() for weights in (copies[is_rare], chances))
    tried = tried.cumsum()
    is_clear = bdtrc(found - 1, tried, expected / tried) < _LEVEL
    return round(((found - expected) / (1 - expected / tried))[is_clear].max(initial=0))


def _chances(record: TrainingRecord, unmatched: np.ndarray, leaves: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """Return the chance that a new tree of each size matches one training tree, given that it matches at most one.

    By Good and Turing, that is the share of training trees with one twin among those with at most one.
    """
    sizes, totals = np.array(sorted(record.all_leaf_counts.items())).T
    places = sizes.searchsorted(leaves).clip(max=len(sizes) - 1)
    known, lone, paired = (
        np.bincount(places[rows], copies[rows], len(sizes)) for rows in (copies > 0, copies == 1, copies == 2)
    )
    # A hash hides the size of an unmatched shape. Twins get no commoner with size, which bounds their share.
    unknown = (totals - known).clip(min=0)
    rare_so_far = (unknown.cumsum() - unmatched[unmatched > 2].sum()).clip(min=0)
    share = np.minimum(1, (unmatched[unmatched == 2].sum() + 1) / (rare_so_far + 1))
    lone, paired = lone + unknown * (1 - share), paired + unknown * share
    paired += np.sqrt(2 * paired) + 1  # A standard error, and one for sizes with few trees.
    return (paired / (paired + lone + 1))[places]
