"""The model that is trained where the user names none: `phylogram`, or for time trees the isochronous `neighbor`."""

import os
import warnings
from collections.abc import Callable, Sequence

from fhmodels.errors import InputError
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.report.units import is_ultrametric
from fhmodels.training.runs.configuration import key_of

FOR_TIME_TREES = "model=neighbor"  # configs/train.yaml names the usual default.


def names_a_model(overrides: Sequence[str]) -> bool:
    return any(key_of(text) in ("model", "model.name") for text in overrides)


def read_for_default_model(read: Callable[[bool], Phylograms], sources: Sequence[str]) -> Phylograms:
    """Read the trees, and read them again as isochronous if they are all ultrametric. `read` takes that flag."""
    with warnings.catch_warnings(record=True) as caught:
        trees = read(False)
    if trees.isochronous or not is_ultrametric(trees, share=1):
        for warning in caught:
            warnings.warn(warning.message, stacklevel=2)
        return trees
    if not all(os.path.isfile(path) or os.path.isdir(path) for path in map(os.path.expanduser, sources)):
        raise InputError("these trees are all ultrametric, and a pipe cannot be read twice; give --isochronous")
    return read(True)


def describe_default(trees: Phylograms) -> str:
    if trees.isochronous:
        return "The model is the isochronous neighbor, the default for time trees whose tips are all of one date."
    return "The model is phylogram, the default, which describes the trees with their ties and branch lengths."
