"""Recognising a model's training trees among those that it is judged on."""

from collections.abc import Mapping

import numpy as np

from fhmodels.errors import counted
from fhmodels.models.base import TreeModel
from fhmodels.phylograms.collection import Phylograms

TELLING_LEAVES = 20  # Smaller trees often share a shape by chance.


def seen_in_training(model: TreeModel, trees: Phylograms) -> int:
    """How many trees have the shape of a training tree, or 0 if chance would explain them."""
    if not model.trained_on:
        return 0
    seen = np.isin(trees.nodes.fingerprints, model.trained_on.fingerprints)
    # Large trees of mostly identical sequences have few branches, and share shapes by chance too.
    is_telling = (trees.num_leaves >= TELLING_LEAVES) & (trees.nodes.num_nodes > TELLING_LEAVES)
    return int(seen.sum()) if seen.mean() >= 0.9 or (seen & is_telling).any() else 0


def training_overlaps(models: Mapping[str, TreeModel], trees: Phylograms, verb: str) -> list[str]:
    return [
        f"{seen:,} of these {counted(len(trees), 'tree')} match training trees of {name}, "
        f"which flatters its fit; {verb} trees that it has not seen"
        for name, model in models.items()
        if (seen := seen_in_training(model, trees))
    ]
