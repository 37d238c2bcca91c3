"""Converting batches and data sets to `Phylograms`, so that every function can take them."""

from typing import Any

from torch.utils.data import ConcatDataset, Subset

from fhmodels.errors import InputError
from fhmodels.phylograms.collection import Phylograms, from_batch
from fhmodels.phylograms.dataset import TreeDataset
from fhmodels.shapes.ranked.trees import RankedTrees
from fhmodels.shapes.tied.trees import TiedTrees

AnyTrees = Phylograms | RankedTrees | TiedTrees | TreeDataset | Subset | ConcatDataset


def as_phylograms(trees: AnyTrees, rules: dict[str, Any] | None = None) -> Phylograms:
    """Return these trees as `Phylograms`.

    A tensor batch counts as read with `rules`, and ranked shapes get one unit of length between ranks.
    """
    phylograms = _converted(trees, rules or {})
    if not len(phylograms):
        raise InputError("there are no trees; give at least one")
    return phylograms


def _converted(trees: Any, rules: dict[str, Any]) -> Phylograms:
    if isinstance(trees, Phylograms):
        return trees
    if isinstance(trees, TreeDataset):
        return trees.trees
    if isinstance(trees, Subset):
        return _converted(trees.dataset, rules)[[int(index) for index in trees.indices]]
    if isinstance(trees, ConcatDataset):
        return Phylograms.cat(_converted(part, rules) for part in trees.datasets)
    return from_batch(trees, rules)
