"""Choosing the starting model by cross-validation."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fhmodels.devices import limited_threads
from fhmodels.errors import InputError
from fhmodels.evaluation.labels import Subjects
from fhmodels.evaluation.scoring import leads, overlap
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
    is_like_them = isinstance(untrained, PhylogramModel) and untrained.hidden == PhylogramModel().hidden
    if is_like_them and suits_whole_set(untrained, trees, settings, SMALL_SET_LEAVES):
        return [NO_START, *map("pretrained:{}".format, PRETRAINED)]
    return [NO_START]


def choose_start(
    candidates: Sequence[str], untrained: Any, trees: Phylograms, subjects: Subjects, seed: int, whole_set: Phylograms
) -> Start:
    """Return the candidate whose fit gives held-out shapes the highest likelihood.

    A trained model must lead training from scratch by a standard error, since a lucky fit to a few small trees carries
    another study's habits to the large ones. It gives only its network for shapes, as its lengths often do harm.
    """
    models: dict[str, Any] = {name: untrained if name == NO_START else load(name) for name in candidates}
    if len(models) == 1:
        ((name, model),) = models.items()
        return Start(model, name)
    for name, model in models.items():
        if type(model) is not PhylogramModel or type(untrained) is not PhylogramModel:
            raise InputError(f"{name}: only phylogram models can be chosen among; name one starting model")
        model.lengths = copy.deepcopy(untrained.lengths)
    seen = [name for name, model in models.items() if overlap.seen_in_training(model, whole_set)]
    models = {name: model for name, model in models.items() if name not in seen} or {NO_START: untrained}

    some = slice(None, None, math.ceil(trees.num_leaves.sum() / MAX_LEAVES) if len(trees) > 100 else 1)
    settings = Settings(seed=seed)
    units = split_by(subjects._replace(codes=subjects.codes[some]), settings).units
    folds = folds_of(units, trees.num_leaves[some], seed)
    parts = [TrainingData(trees[some], settings, "tied", whole_set=whole_set, held_out=fold) for fold in folds]
    with limited_threads(1):
        nats = {name: np.concatenate([_held_out_nats(name, models[name], data) for data in parts]) for name in models}
    best = min(nats, key=lambda name: nats[name].sum())
    left_out = f" ({' and '.join(seen)} had seen these trees)" if seen else ""
    gains = nats.get(NO_START, nats[best]) - nats[best]
    if NO_START in nats and gains.mean() <= leads.error_of_mean(gains, units[np.concatenate(folds)])[0]:
        return Start(untrained, NO_START, f", as no starting model was clearly better{left_out}")
    return Start(models[best], best, f", the best of {len(models)} choices of starting model{left_out}")


def _held_out_nats(name: str, start: TreeModel, data: TrainingData) -> np.ndarray:
    model = copy.deepcopy(start)
    if name == NO_START:
        data.adapt(model)
    Posterior(model, "shape", is_trained=name != NO_START).climb(data.training_batches(model), data.leaves)
    return data.validation_nats(model, {"shape": data.validation_batches(model)["shape"]})["shape"]
