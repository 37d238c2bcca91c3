"""Assigning trees to folds."""

from typing import Any, NamedTuple

import numpy as np

from fhmodels.errors import InputError, counted, excerpt, option, some, whole_number
from fhmodels.evaluation.labels import coded_labels, labels_of
from fhmodels.phylograms.collection import Phylograms


class Folds(NamedTuple):
    """Each tree's fold, counted from 1, and its block, counted from 0. Without blocks, each tree is a block."""

    of_trees: np.ndarray
    blocks: np.ndarray


def assign_folds(trees: Phylograms, count: int, labels: Any, seed: int) -> Folds:
    """Each block goes to the fold with the fewest leaves, largest block first. The seed orders equal blocks."""
    count = whole_number("folds", count, 2)
    names, blocks = trees.ids, np.arange(len(trees))
    if labels is not None:
        names, blocks = coded_labels("blocks", labels_of("blocks", labels, trees), trees.ids)
    if len(names) < count:
        found = counted(len(names), "tree" if labels is None else "block")
        remedy = f"ask for at most {len(names)} folds with {option('folds')}" if len(names) > 1 else "give several"
        raise InputError(f"{found} ({some([*map(excerpt, names)])}) cannot fill {count} folds; {remedy}")
    leaves = np.bincount(blocks, trees.num_leaves)
    tie_breakers = np.random.default_rng(whole_number("seed", seed, 0)).random(len(names))
    totals, folds = np.zeros(count), np.empty(len(names), dtype=np.int64)
    for block in np.lexsort((tie_breakers, -leaves)):
        folds[block] = totals.argmin()
        totals[folds[block]] += leaves[block]
    if len(trees) - np.bincount(folds[blocks]).max() < 2:
        raise InputError(f"one fold leaves only one tree to train on; give more trees, or raise {option('folds')}")
    return Folds(folds[blocks] + 1, blocks)
