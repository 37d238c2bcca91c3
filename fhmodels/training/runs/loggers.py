"""The `logger` group. A config only names a logger, so no config can make anything be imported or sent."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pytorch_lightning.loggers import CSVLogger, Logger, TensorBoardLogger

from fhmodels.errors import InputError


def build_logger(group: dict[str, Any], folder: Path) -> Logger | None:
    """A logger that will write straight into `folder`."""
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
