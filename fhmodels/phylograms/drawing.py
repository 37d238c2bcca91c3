"""Levelled shapes to tensor batches. Torch is imported late, so that reading alone does not wait for it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fhmodels.errors import whole_number
from fhmodels.phylograms.resolving import resolve
from fhmodels.reading.levelling import LevelledShape
from fhmodels.shapes.batching import size_groups

if TYPE_CHECKING:
    from fhmodels.shapes.ranked.trees import RankedTrees
    from fhmodels.shapes.tied.trees import TiedTrees

_NODES_AT_ONCE = 1 << 16


def rank_shapes(shapes: Sequence[LevelledShape], seed: int, draws: np.ndarray, isochronous: bool) -> "RankedTrees":
    """Draw `draws[k]` of `shapes[k]`, with its polytomies and ties broken."""
    import torch

    from fhmodels.shapes.ranked.trees import RankedTrees
    from fhmodels.shapes.topology import with_tied_leaves

    seed = whole_number("seed", seed, 0)
    sizes = np.array([shape.num_leaves for shape in shapes], dtype=np.int64)
    vectors = np.full((len(shapes), 2 * sizes.max(initial=1) - 1), -1)
    for group in size_groups(sizes, _NODES_AT_ONCE):
        part = resolve([shapes[i] for i in group.tolist()], seed, draws[group])
        vectors[group, : part.shape[1]] = part
    parents, num_leaves = torch.from_numpy(vectors), torch.from_numpy(sizes)
    return RankedTrees(with_tied_leaves(parents, num_leaves) if isochronous else parents, num_leaves, isochronous)


def order_shapes(shapes: Sequence[LevelledShape], indices: np.ndarray, seed: int, draws: np.ndarray) -> "TiedTrees":
    """Draw `draws[k]` of `shapes[indices[k]]`, with its siblings of one level in a random order."""
    import torch

    from fhmodels.phylograms.sites import Sites
    from fhmodels.shapes.tied.trees import TiedTrees, no_trees

    seed = whole_number("seed", seed, 0)
    if not len(indices):
        return no_trees(torch.from_numpy(indices).long(), torch.float64)
    groups = size_groups(np.array([shapes[i].num_leaves for i in indices.tolist()]), 4 * _NODES_AT_ONCE)
    groups = groups if len(groups) > 1 else [np.arange(len(indices))]
    parts = []
    for group in groups:
        distinct, trees = np.unique(indices[group], return_inverse=True)
        parts.append(Sites([shapes[i] for i in distinct.tolist()]).ordered(trees, seed, draws[group]))
    return TiedTrees.cat(parts)[np.argsort(np.concatenate(groups))] if len(parts) > 1 else parts[0]
