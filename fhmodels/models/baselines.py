"""The nulls that a model is measured against, and which models may share a table."""

from collections.abc import Mapping

from fhmodels.errors import InputError
from fhmodels.models.base import TreeModel
from fhmodels.models.ranked.nulls import Coalescent, TopDown
from fhmodels.models.ranked.uniform import Uniform
from fhmodels.models.tied.nulls import BranchingNull, MemorylessNull
from fhmodels.models.tied.process import TiedModel

RANKED_NULLS = (Coalescent, TopDown, Uniform)
NULLS = (*RANKED_NULLS, BranchingNull, MemorylessNull)

_SUBJECTS = {"ranked": "ranked shapes", "tied": "trees with their ties"}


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
