"""The trained model that a run starts from. The run keeps a copy, so that it resumes without the original."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import torch

from fhmodels.errors import InputError
from fhmodels.models.base import TreeModel
from fhmodels.models.files import load
from fhmodels.training.runs.configuration import Config, compose, flattened, key_of, options_of
from fhmodels.training.runs.folder import RunFolder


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
    """The config of a run that fine-tunes this model. It keeps the architecture, and no override may change that."""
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


def _holds_the_same(source: str | None, model: TreeModel) -> bool:
    with suppress(InputError):
        weights, other = model.state_dict(), load(str(source)).state_dict()
        return weights.keys() == other.keys() and all(torch.equal(weights[name], other[name]) for name in weights)
    return False
