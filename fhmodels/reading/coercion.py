"""What a verb is given as its trees: those that have been read or sampled, or anything that `read` takes."""

from collections.abc import Iterable, Sequence
from typing import Any

from fhmodels.models.base import TreeModel
from fhmodels.models.together import ModelLike, load_together
from fhmodels.output import PathLike
from fhmodels.phylograms.collection import Phylograms, as_phylograms
from fhmodels.phylograms.views import AnyTrees
from fhmodels.reading.labels.metadata import LabelSource
from fhmodels.reading.reader import options_for, read_quietly, with_warnings

TreesLike = AnyTrees | PathLike | Iterable[Any]


def phylograms_of(trees: TreesLike, models: Sequence[TreeModel] = (), *, isochronous: bool | None = None) -> Phylograms:
    """Return the trees as `Phylograms`. Files are read by the models' rules, and a batch counts as read by them."""
    options = options_for(models, isochronous=isochronous)
    if isinstance(trees, AnyTrees):
        return as_phylograms(trees, options.rules)
    return with_warnings(read_quietly([trees], options, LabelSource(None, None)))


def models_and_trees(given: Sequence[ModelLike], trees: TreesLike) -> tuple[list[TreeModel], Phylograms]:
    """Load models for these trees, and convert or read the trees for these models.

    Trees in memory say whether they are isochronous. For files, the models decide.
    """
    isochronous = None
    if isinstance(trees, AnyTrees):  # A data set tells only once it is converted.
        isochronous = getattr(trees if hasattr(trees, "num_leaves") else as_phylograms(trees), "isochronous", False)
    models = load_together(given, isochronous)
    return models, phylograms_of(trees, models)
