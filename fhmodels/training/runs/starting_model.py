"""The trained model that a run starts from. The run keeps a copy, so that it resumes without the original."""

from collections.abc import Sequence
from typing import NamedTuple

import torch

from fhmodels.errors import InputError
from fhmodels.evaluation.scoring.overlap import seen_in_training
from fhmodels.evaluation.scoring.scores import log_probs_by_draw
from fhmodels.models.base import TreeModel
from fhmodels.models.files import PRETRAINED, load
from fhmodels.models.tied.nulls import MemorylessNull
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.views import TiedView
from fhmodels.training.runs.configuration import Config, compose, flattened, key_of, options_of
from fhmodels.training.runs.folder import RunFolder

_FEW_TREES = 50
_MARGIN = 0.1  # nats per leaf. The null is judged on the trees that it was fitted to, which favours it.


class StartingModel(NamedTuple):
    source: str  # as the user named it
    model: TreeModel


def choose_starting_model(folder: RunFolder, source: str | None, *, resume: bool) -> StartingModel | None:
    if not resume:
        return None if source is None else StartingModel(source, load(source))
    stored = folder.read_config()["run"].get("start")
    start = None if stored is None else StartingModel(str(stored), folder.read_starting_model())
    if source not in (None, stored) and not (start and _holds_the_same(source, start.model)):
        raise InputError(
            f"{folder.path}: cannot resume with --from {source}, as the run started from {stored or 'no model'}; "
            "leave that out, or choose another folder"
        )
    return start


def compose_for(start: StartingModel, overrides: Sequence[str]) -> Config:
    """Return the config of a run that fine-tunes this model. No override may change its architecture."""
    name, named = start.model.architecture, {"model.name" if key == "model" else key for key in map(key_of, overrides)}
    # Unless the user has chosen a model, choose this one, so that Hydra knows its keys.
    choice = [f"model={name}"] if name in options_of("model") and "model" not in map(key_of, overrides) else []
    config = compose([*choice, *overrides])
    fixed = {"name": name} | {key: value for key, value in start.model.settings().items() if key != "isochronous"}
    for key, value in flattened(config["model"], "model."):
        if key in named and fixed.get(key.removeprefix("model.")) != value:
            raise InputError(
                f"fine-tuning keeps the architecture of {start.source}, which has "
                f"{key}={fixed.get(key.removeprefix('model.'))}, not {value}; leave out that override, or --from"
            )
    return config | {"model": fixed}


def suggest_pretrained(trees: Phylograms) -> str | None:
    """Return the pretrained model that fits a small set's shapes best, unless a fitted null is clearly better."""
    if len(trees) >= _FEW_TREES or trees.isochronous:
        return None
    null, view = MemorylessNull(), TiedView(trees)
    null.adapt(trees.tied(), **view.traits)
    models = {name: load(name) for name in map("pretrained:{}".format, PRETRAINED)}
    names = [name for name, model in models.items() if not seen_in_training(model, trees)]
    log_probs = log_probs_by_draw([null, *(models[name] for name in names)], view, 1, 0, False)
    null_fit, *fits = log_probs.sum((1, 2)) / trees.num_leaves.sum()
    return max([(null_fit - _MARGIN, None), *zip(fits, names, strict=True)], key=lambda pair: pair[0])[1]


def _holds_the_same(source: str | None, model: TreeModel) -> bool:
    try:
        torch.testing.assert_close(load(str(source)).state_dict(), model.state_dict(), rtol=0, atol=0)
    except (InputError, AssertionError):
        return False
    return True
