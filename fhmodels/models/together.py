"""Loading models that are to be used on the same trees."""

import os
from collections.abc import Sequence

from fhmodels.errors import InputError, worded
from fhmodels.models.base import TreeModel
from fhmodels.models.files import is_built_in, load
from fhmodels.models.registry import architectures
from fhmodels.models.tied.process import TiedModel
from fhmodels.output import PathLike

_TIED_NULLS = ("branching", "memoryless")

ModelLike = TreeModel | PathLike


def load_together(given: Sequence[ModelLike], isochronous: bool | None) -> list[TreeModel]:
    """Load models for one kind of tree. `memoryless` and `branching` name the nulls of the first tied model."""
    borrowed = [name for name in _TIED_NULLS if name in given and not os.path.exists(name)]
    models: dict[ModelLike, TreeModel] = {}
    for item in sorted((item for item in given if item not in borrowed), key=is_built_in):
        if not isinstance(item, TreeModel | str | os.PathLike):
            raise InputError(f"expected a model, but got a {type(item).__name__}; give a model, or its path or name")
        # A built-in null takes the kind of the other models, so it comes last.
        kind = isochronous if is_built_in(item) else None
        models[item] = item if isinstance(item, TreeModel) else load(item, isochronous=kind)
        isochronous = models[item].isochronous if isochronous is None else isochronous
        try:
            models[item].require_kind(isochronous)
        except InputError as error:
            raise InputError(f"{name_of(item)}: {error}") from None
    owner = next((model for model in models.values() if isinstance(model, TiedModel)), None)
    for name in borrowed:
        if owner is None:
            example = worded(
                f"score(model, trees, against={name!r})",
                f"`score run TREES --against {name}`, or train one with model={name}",
            )
            raise InputError(
                f"{name} is a null of a phylogram model, fitted to that model's training trees; "
                f"give it with such a model, as in {example}"
            )
        models[name] = architectures()[name].of(owner)
    return [models[item] for item in given]


def name_of(given: ModelLike) -> str:
    return given.architecture if isinstance(given, TreeModel) else str(given)
