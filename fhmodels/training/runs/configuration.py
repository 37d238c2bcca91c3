"""From Hydra overrides to a plain config, and from that to a model, settings and a logger."""

import difflib
import inspect
import warnings
from collections.abc import Iterator, Sequence
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import hydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from pytorch_lightning.loggers import CSVLogger, Logger, TensorBoardLogger

from fhmodels.errors import InputError
from fhmodels.models.base import TreeModel
from fhmodels.models.registry import architectures
from fhmodels.phylograms.collection import Phylograms
from fhmodels.training.settings import Settings

Config = dict[str, Any]

GROUPS = ("model", "data", "optimizer", "trainer", "logger")
_PACKAGE = "fhmodels.configs"
_MAX_TABLE_LEAVES = 200


def compose(overrides: Sequence[str]) -> Config:
    try:
        return _compose(overrides)
    except (HydraException, OmegaConfBaseException):
        raise InputError(_explain(overrides)) from None


def build_model(config: Config, trees: Phylograms) -> TreeModel:
    """Return the untrained model. This also fills in the config's `model` group with what was used."""
    arguments = dict(config["model"])
    name = arguments.pop("name", None)
    if not isinstance(name, str) or name not in architectures():
        raise InputError(f"model.name is {name!r}, which is unknown; choose with model={'|'.join(options_of('model'))}")
    model_class = architectures()[name]
    if arguments.get("max_leaves", 0) is None:
        arguments["max_leaves"] = config["model"]["max_leaves"] = int(trees.num_leaves.max().clip(2, _MAX_TABLE_LEAVES))
    parameters = inspect.signature(model_class).parameters
    for key, value in arguments.items():
        if key in parameters and isinstance(parameters[key].default, bool) and not isinstance(value, bool):
            raise InputError(f"model.{key} is {value!r}; give true or false")
    if "seed" in parameters:
        arguments["seed"] = config["seed"]
    try:
        return model_class(**arguments, isochronous=trees.isochronous)
    except TypeError as error:
        raise InputError(f"the model settings do not fit {name} ({error}); see docs/training.md") from None


def build_settings(config: Config) -> Settings:
    try:
        trainer = dict(config["trainer"])
        stopping = {name: trainer.pop(name) for name in ("max_epochs", "patience")}
        return Settings(config["seed"], **config["data"], **config["optimizer"], **stopping, trainer=trainer)
    except (KeyError, TypeError) as error:
        raise InputError(f"the training settings are incomplete or unknown ({error}); see docs/training.md") from None


def build_logger(group: dict[str, Any], folder: Path) -> Logger | None:
    """Return a logger that writes straight into `folder`. A config only names one, so it can import or send nothing."""
    place: dict[str, Any] = {"save_dir": str(folder.parent.absolute()), "name": folder.name, "version": ""}
    if group == {"name": "none"}:
        return None
    if group not in ({"name": "csv"}, {"name": "tensorboard"}):
        raise InputError("the logger settings are unknown; give logger=none, logger=csv or logger=tensorboard alone")
    if folder.is_symlink() or folder.is_file():
        raise InputError(
            f"{folder}: this is a file or a link, but the logs need a folder here; remove it, or give logger=none"
        )
    if group["name"] == "csv":
        return CSVLogger(**place)
    if not (find_spec("tensorboard") or find_spec("tensorboardX")):
        raise InputError("logger=tensorboard needs TensorBoard; run `pip install tensorboard`, or give logger=none")
    return TensorBoardLogger(**place, default_hp_metric=False)


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def options_of(group: str) -> list[str]:
    names = (entry.name for entry in files(_PACKAGE).joinpath(group).iterdir())
    return sorted(name.removesuffix(".yaml") for name in names if name.endswith(".yaml"))


def flattened(config: Config, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _compose(overrides: Sequence[str]) -> Config:
    with warnings.catch_warnings(), hydra.initialize_config_module(_PACKAGE, version_base="1.3"):
        warnings.simplefilter("ignore")
        config: Any = OmegaConf.to_container(hydra.compose("train", list(overrides)), resolve=True)
    if config.keys() != {*GROUPS, "seed"} or not all(isinstance(config[group], dict) for group in GROUPS):
        raise HydraException("a group was added or removed")
    return config


def _explain(overrides: Sequence[str]) -> str:
    """Find the override at fault, since Hydra's own message runs to many lines."""
    accepted: list[str] = []
    for override in sorted(overrides, key=lambda text: text.partition("=")[0] not in GROUPS):
        try:
            _compose([*accepted, override])
        except (HydraException, OmegaConfBaseException):
            key = key_of(override)
            keys = [name for name, _ in flattened(_compose(accepted))]
            if key in GROUPS:
                return f"the override {override!r} names no known {key}; choose from {', '.join(options_of(key))}"
            if key in keys:
                return f"the override {override!r} cannot be read; write {key}=VALUE with one plain value"
            endings = sorted((name for name in keys if name.endswith((f".{key}", f"_{key}"))), key=len)
            close = endings or difflib.get_close_matches(key, keys, 1, 0.7)
            remedy = f"did you mean {close[0]}?" if close else "docs/training.md lists the keys"
            return f"the override {override!r} is unknown; {remedy}"
        accepted.append(override)
    return f"the overrides {' '.join(overrides)} do not go together; see docs/training.md"
