"""Models that are used on the same trees: loading them, their nulls, and which may share a table."""

import os
from collections.abc import Mapping, Sequence

from fhmodels.errors import InputError, worded
from fhmodels.models import files, registry
from fhmodels.models.base import TreeModel
from fhmodels.models.ranked.nulls import Coalescent, TopDown
from fhmodels.models.ranked.uniform import Uniform
from fhmodels.models.tied.nulls import BranchingNull, MemorylessNull
from fhmodels.models.tied.process import TiedModel
from fhmodels.output import PathLike

ModelLike = TreeModel | PathLike
RANKED_NULLS = (Coalescent, TopDown, Uniform)
NULLS = (*RANKED_NULLS, BranchingNull, MemorylessNull)

_SUBJECTS = {"ranked": "ranked shapes", "tied": "trees with their ties"}


def load_together(given: Sequence[ModelLike], isochronous: bool | None) -> list[TreeModel]:
    """Load models for one kind of tree. `memoryless` and `branching` name the nulls of the first tied model."""
    borrowed = [name for name in ("branching", "memoryless") if name in given and not os.path.exists(name)]
    models: dict[ModelLike, TreeModel] = {}
    for item in sorted((item for item in given if item not in borrowed), key=files.is_built_in):
        if not isinstance(item, TreeModel | str | os.PathLike):
            raise InputError(f"expected a model, but got a {type(item).__name__}; give a model, or its path or name")
        # A built-in null takes the kind of the other models, so it comes last.
        kind = isochronous if files.is_built_in(item) else None
        models[item] = item if isinstance(item, TreeModel) else files.load(item, isochronous=kind)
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
        models[name] = registry.architectures()[name].of(owner)
    return [models[item] for item in given]


def name_of(given: ModelLike) -> str:
    return given.architecture if isinstance(given, TreeModel) else str(given)


def ranked_nulls(isochronous: bool) -> list[TreeModel]:
    return [null(isochronous=isochronous) for null in RANKED_NULLS]


def nulls_for(model: TreeModel) -> list[TreeModel]:
    """Return every null whose scores can be compared with this model's, on the CPU."""
    if not isinstance(model, TiedModel):
        return ranked_nulls(model.isochronous)
    return [BranchingNull.of(model), *([MemorylessNull.of(model)] if model.has_memoryless else [])]


def require_one_family(models: Mapping[str, TreeModel]) -> None:
    by_view = {model.view: name for name, model in reversed(list(models.items()))}
    if len(by_view) > 1:
        subjects = " and ".join(f"{name} describes {_SUBJECTS[view]}" for view, name in by_view.items())
        raise InputError(
            f"{subjects}, so they cannot be compared; "
            "use models of one family (a phylogram model's nulls are memoryless and branching)"
        )
