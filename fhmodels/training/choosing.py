"""Choosing the starting model by cross-validation."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from fhmodels.devices import limited_threads
from fhmodels.errors import InputError
from fhmodels.evaluation.scoring.overlap import seen_in_training
from fhmodels.evaluation.subjects import Subjects
from fhmodels.models.base import TreeModel
from fhmodels.models.files import PRETRAINED, load
from fhmodels.models.tied.phylogram import PhylogramModel
from fhmodels.phylograms.collection import Phylograms
from fhmodels.training.data import TrainingData
from fhmodels.training.settings import Settings
from fhmodels.training.splitting import folds_of, split_by
from fhmodels.training.whole_set import MAX_LEAVES, SMALL_SET_LEAVES, Posterior, suits_whole_set

NO_START = "none"
_SOURCES = {
    "pretrained:g001": "Leggat et al., Science 2022",
    "pretrained:gcreplay": "DeWitt et al. 2025, doi:10.1101/2025.06.02.656870",
    "pretrained:np-klh": "Weber et al., doi:10.1101/2023.11.27.568874",
}


class Start(NamedTuple):
    """The model that training starts from, its name, and why it was chosen."""

    model: TreeModel
    source: str = NO_START
    reason: str = ""

    @property
    def is_trained(self) -> bool:
        return self.source != NO_START


def sentence_on(source: str, reason: str) -> str:
    """Say what training started from, and whom to cite."""
    if source == NO_START:
        return f"Started from scratch{reason}." if reason else ""
    credit = f"; please cite {_SOURCES[source]}" if source in _SOURCES else ""
    return f"Started from {source}{reason}{credit}."


def default_candidates(untrained: TreeModel, trees: Phylograms, settings: Settings) -> list[str]:
    """Return the starts that are tried where the user names none. Only a small set gains from them."""
    is_small = suits_whole_set(untrained, trees, settings, SMALL_SET_LEAVES)
    if is_small and untrained.settings()["hidden"] == PhylogramModel().hidden:
        return [NO_START, *map("pretrained:{}".format, PRETRAINED)]
    return [NO_START]


def choose_start(
    candidates: Sequence[str], untrained: Any, trees: Phylograms, subjects: Subjects, seed: int, whole_set: Phylograms
) -> Start:
    """Return the candidate whose fit gives held-out shapes the highest likelihood.

    The winner of several gives only its network for shapes. Another study's lengths often do harm.
    """
    models: dict[str, Any] = {name: untrained if name == NO_START else load(name) for name in candidates}
    if len(models) == 1:
        ((name, model),) = models.items()
        return Start(model, name)
    for name, model in models.items():
        if type(model) is not PhylogramModel or type(untrained) is not PhylogramModel:
            raise InputError(f"{name}: only phylogram models can be chosen among; name one starting model")
        model.lengths = copy.deepcopy(untrained.lengths)
    seen = [name for name, model in models.items() if seen_in_training(model, whole_set)]
    models = {name: model for name, model in models.items() if name not in seen} or {NO_START: untrained}

    some = slice(None, None, math.ceil(trees.num_leaves.sum() / MAX_LEAVES) if len(trees) > 100 else 1)
    settings = Settings(seed=seed)
    units = split_by(subjects._replace(codes=subjects.codes[some]), settings).units
    parts = [
        TrainingData(trees[some], settings, "tied", whole_set=whole_set, held_out=fold)
        for fold in folds_of(units, trees.num_leaves[some], seed)
    ]
    with limited_threads(1):
        best = min(models, key=lambda name: sum(_held_out_nats(name, models[name], data) for data in parts))
    left_out = f" ({' and '.join(seen)} had seen these trees)" if seen else ""
    return Start(models[best], best, f", the best of {len(models)} choices of starting model{left_out}")


def _held_out_nats(name: str, start: TreeModel, data: TrainingData) -> float:
    model = copy.deepcopy(start)
    if name == NO_START:
        data.adapt(model)
    Posterior(model, "shape", is_trained=name != NO_START).climb(data.training_batches(model))
    return float(data.validation_nats(model, {"shape": data.validation_batches(model)["shape"]})["shape"].sum())
