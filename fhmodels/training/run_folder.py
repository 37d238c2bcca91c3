"""The files of a run. Each is written atomically."""

import io
import math
from pathlib import Path
from typing import Any

import torch
import yaml

from fhmodels.errors import InputError
from fhmodels.models.base import TreeModel
from fhmodels.models.files import MODEL_FILE_NAME
from fhmodels.output import PathLike, tsv_row, write_atomically
from fhmodels.training.configuration import GROUPS, Config
from fhmodels.training.curve import learning_curve_png
from fhmodels.training.data import TrainingData
from fhmodels.training.fitting import FitResult

FORMAT = "fhmodels-run"
FORMAT_VERSION = 1

_CONFIG, _CHECKPOINT, _METRICS, _SPLIT, _CURVE = (
    "config.yaml",
    "last.ckpt",
    "metrics.csv",
    "split.tsv",
    "learning_curve.png",
)
_FILES = (_CHECKPOINT, MODEL_FILE_NAME, _METRICS, _SPLIT, _CURVE, _CONFIG)
_UNSTATED_VALIDATION_LEAVES = 10_000  # what a run without that key was validated on
_START_AGAIN = "start again with --overwrite, or choose another folder"


class RunFolder:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{path}: this is a file, and a run needs a folder; choose another name")

    def exists(self) -> bool:
        return any((self.path / name).exists() for name in _FILES)

    def clear(self, *, keep_run: bool) -> None:
        """Remove what a kill left half-written, and perhaps the run. Other files stay."""
        for name in _FILES:
            for partial in self.path.glob(f".{name}.*.partial"):
                partial.unlink()
            if not keep_run:
                (self.path / name).unlink(missing_ok=True)

    def read_config(self) -> Config:
        path = self.path / _CONFIG
        try:
            config = yaml.safe_load(path.read_bytes())
            version = config["run"]["format_version"]
            is_too_new = version > FORMAT_VERSION
            is_whole = (
                all(isinstance(config[group], dict) for group in GROUPS)
                and "seed" in config
                and {"overrides", "trees"} <= config["run"].keys()
            )
            is_whole = config["run"]["format"] == FORMAT and (is_too_new or is_whole)
        except (OSError, yaml.YAMLError, KeyError, TypeError):
            is_whole = False
        if not is_whole:
            raise InputError(f"{path}: this is missing, damaged or not the config of a run; {_START_AGAIN}")
        if is_too_new:
            raise InputError(
                f"{path}: run format {version} is newer than this program's {FORMAT_VERSION}; upgrade fhmodels"
            )
        config["data"].setdefault("validation_leaves", _UNSTATED_VALIDATION_LEAVES)
        return config

    def read_checkpoint(self) -> dict[str, Any] | None:
        path = self.path / _CHECKPOINT
        if not path.exists():
            return None
        try:
            return torch.load(path, map_location="cpu", weights_only=True)
        except Exception:  # A damaged archive fails in many ways.
            raise self.damaged_checkpoint() from None

    def damaged_checkpoint(self) -> InputError:
        return InputError(f"{self.path / _CHECKPOINT}: the checkpoint is damaged or from another run; {_START_AGAIN}")

    def write_setup(self, config: Config, data: TrainingData) -> None:
        config = config | {"run": {"format": FORMAT, "format_version": FORMAT_VERSION} | config["run"]}
        write_atomically(self.path / _CONFIG, yaml.safe_dump(config, sort_keys=False))
        parts = {"training": data.training.ids, "validation": data.validation.ids}
        rows = [("id", "part"), *((name, part) for part, ids in parts.items() for name in ids)]
        write_atomically(self.path / _SPLIT, "".join(map(tsv_row, rows)))

    def write_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        buffer = io.BytesIO()
        torch.save(checkpoint, buffer)
        write_atomically(self.path / _CHECKPOINT, buffer.getvalue())

    def write_results(self, model: TreeModel, result: FitResult, *, with_curve: bool) -> None:
        model.save(self.path / MODEL_FILE_NAME)
        lines = [",".join(result.metrics[0]), *(",".join(map(_cell, row.values())) for row in result.metrics)]
        write_atomically(self.path / _METRICS, "\n".join(lines) + "\n")
        if with_curve:
            write_atomically(self.path / _CURVE, learning_curve_png(result))


def _cell(value: float) -> str:
    return str(value) if isinstance(value, int) else "" if math.isnan(value) else f"{value:.6f}"
