"""The files of a run. Each is written atomically."""

import io
import math
import time
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import torch
import yaml

from fhmodels.errors import InputError, TrainingError, warn
from fhmodels.models.base import TreeModel
from fhmodels.models.files import load
from fhmodels.output import PathLike, folder_path, require_writable, tsv_row, write_atomically
from fhmodels.training.module import LikelihoodModule
from fhmodels.training.results import FitResult
from fhmodels.training.runs import checkpoints, curve, locking
from fhmodels.training.runs.configuration import GROUPS, Config
from fhmodels.training.runs.layout import (
    CHECKPOINT,
    CONFIG,
    CURVE,
    FILES,
    FORMAT,
    METRICS,
    MODEL,
    SPLIT,
    STARTING_MODEL,
    foreign_file_error,
    holds_a_run,
)
from fhmodels.training.settings import Settings
from fhmodels.training.splitting import Split, random_units

FORMAT_VERSION = 1

_RETRY_SECONDS = (0.0, 0.1, 0.4)  # A virus scanner lets go of a new file soon.
_LOG_FILES = {"tensorboard": ("events.out.tfevents.*", "hparams.yaml"), "csv": ("metrics.csv", "hparams.yaml")}
_UNSTATED_VALIDATION_LEAVES = 10_000  # what a run without that key was validated on
_MAX_UNITS = 10**8  # A fold numbers its subjects as the whole set does.
_START_AGAIN = "start again with --overwrite, or choose another folder"


class RunFolder(ExitStack):
    """The folder of one run. Training uses it in a `with` block, whose end releases the lock that `claim` takes."""

    def __init__(self, path: PathLike) -> None:
        super().__init__()
        self.path = folder_path(path)
        self.logs = self.path / "logs"
        self._behind: set[str] = set()  # files whose last write failed
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{path}: this is a file, and a run needs a folder; choose another name")
        # A run writes its starting model first, and its config before the rest.
        present = [self.path / name for name in FILES[::-1] if name != STARTING_MODEL and (self.path / name).exists()]
        if present and not holds_a_run(self.path):
            raise foreign_file_error(present[0])
        self._first_seen = self._stamps()
        self._is_claimed = False

    def require_writable(self) -> None:
        """Refuse the folder if training would replace a read-only file."""
        for path in (self.path / name for name in FILES[::-1]):
            if not path.is_symlink():  # Training replaces the link, and leaves its target alone.
                require_writable(path)

    def claim(self) -> None:
        """Lock the folder. Fail if another training has written to it since this object first looked at it."""
        if not self._is_claimed:
            self._is_claimed = True
            self.enter_context(locking.locked(self.writable_path(".lock")))
            if self._stamps() != self._first_seen:
                raise InputError(
                    f"{self.path}: another training wrote to this folder while this one was starting; "
                    "run the command again, or choose another folder"
                )

    def exists(self) -> bool:
        return any((self.path / name).exists() for name in FILES)

    def writable_path(self, *names: str) -> Path:
        """Return a path inside the run. A symbolic link on the way is removed, since it could redirect the write."""
        path = self.path
        for name in names:
            path /= name
            if path.is_symlink():
                path.unlink()
        return path

    def clear(self, *, keep_run: bool, keep_logs: bool) -> None:
        """Remove what a kill left half-written, and perhaps the run and its logs. Other files stay."""
        if not keep_logs:
            for log in self._own_logs():
                log.unlink()
        for name in FILES:
            for unfinished in self.path.glob(f".{name}.*.partial"):
                unfinished.unlink()
            if not keep_run:
                (self.path / name).unlink(missing_ok=True)

    def read_config(self) -> Config:
        path = self.path / CONFIG
        try:
            text = path.read_bytes()
            config = yaml.safe_load(text)
            version = config["run"]["format_version"]
            is_too_new = version > FORMAT_VERSION
            config.setdefault("logger", {"name": "none"})
            # No run writes an alias, and one can make a value endless.
            is_plain = not any(isinstance(token, yaml.AliasToken) for token in yaml.scan(text))
            is_whole = config["run"]["format"] == FORMAT and (is_too_new or (is_plain and _is_whole(config)))
        except (OSError, yaml.YAMLError, KeyError, OverflowError, RecursionError, TypeError, ValueError):
            is_whole = False
        if not is_whole:
            raise InputError(f"{path}: this is missing, damaged or not the config of a run; {_START_AGAIN}")
        if is_too_new:
            raise InputError(
                f"{path}: run format {version} is newer than this program's {FORMAT_VERSION}; upgrade fhmodels"
            )
        config["data"].setdefault("validation_leaves", _UNSTATED_VALIDATION_LEAVES)
        # A run without these keys stops early, even with a starting model.
        config["optimizer"] = {"method": "adamw", "fine_tuning_epochs": 0} | config["optimizer"]
        return config

    def read_split(self, num_trees: int, settings: Settings) -> Split:
        """Return the run's split. Unless it held out whole subjects, its seed gives the same trees again."""
        run, sentence = self.read_config()["run"], "The run keeps the validation trees that it began with."
        if "held_out" not in run or run["trees"]["count"] != num_trees:  # Other trees are refused later.
            return Split(np.arange(num_trees), random_units(np.arange(num_trees), settings), sentence)
        # Where the subjects are not stored, all trees count as one unit, which gives no interval.
        units = _numbers(run["units"]) if "units" in run else np.zeros(num_trees, dtype=int)
        return Split(units, _numbers(run["held_out"]), sentence)

    def restore_checkpoint(self, module: LikelihoodModule) -> None:
        """A run that was stopped before its first save has no checkpoint, and starts again."""
        if (path := self.path / CHECKPOINT).exists():
            try:
                with zipfile.ZipFile(path) as archive:
                    if archive.testzip():  # torch.load does not compare the archive's checksums.
                        raise zipfile.BadZipFile
                checkpoints.restore(module, torch.load(path, map_location="cpu", weights_only=True))
            except Exception:  # A damaged archive fails in many ways.
                raise InputError(f"{path}: the checkpoint is damaged or from another run; {_START_AGAIN}") from None

    def read_starting_model(self) -> TreeModel:
        if not (self.path / STARTING_MODEL).is_file():
            raise InputError(
                f"{self.path / STARTING_MODEL}: the model that this run started from is missing; {_START_AGAIN}"
            )
        return load(self.path / STARTING_MODEL)

    def write_setup(self, config: Config, ids: list[str], validation_ids: list[str], start: TreeModel | None) -> None:
        # The logs of an earlier run are gone by now, so this file is someone else's.
        if config["logger"]["name"] == "csv" and (self.logs / METRICS).exists():
            raise foreign_file_error(self.logs / METRICS)
        if start:
            start.save(self.writable_path(STARTING_MODEL))
        config = config | {"run": {"format": FORMAT, "format_version": FORMAT_VERSION} | config["run"]}
        write_atomically(self.writable_path(CONFIG), yaml.safe_dump(config, sort_keys=False))
        held_out = set(validation_ids)
        rows = [("id", "part"), *((name, "validation" if name in held_out else "training") for name in ids)]
        self._write(SPLIT, "".join(map(tsv_row, rows)))

    def write_checkpoint(self, module: LikelihoodModule) -> None:
        torch.save(checkpoints.checkpoint_of(module), buffer := io.BytesIO())
        self._write(CHECKPOINT, buffer.getvalue())

    def write_results(self, model: TreeModel, result: FitResult, *, with_curve: bool) -> None:
        self._save(MODEL, model.save)
        lines = [",".join(result.metrics[0]), *(",".join(map(_cell, row.values())) for row in result.metrics)]
        self._write(METRICS, "\n".join(lines) + "\n")
        if with_curve:
            curve.learning_curve(result).savefig(picture := io.BytesIO(), format="png", dpi=130)
            self._write(CURVE, picture.getvalue())

    def require_current_model(self) -> None:
        if MODEL in self._behind:
            raise TrainingError(
                f"{self.path / MODEL}: this file is still locked, so it holds an earlier model; "
                "close the program that has it open, and save the final model with --resume"
            )

    def _stamps(self) -> list[tuple[int, int]]:
        """Every start replaces the config, and every save the checkpoint."""
        files = [path.stat() for name in (CONFIG, CHECKPOINT) if (path := self.path / name).exists()]
        return [(file.st_ino, file.st_mtime_ns) for file in files]

    def _own_logs(self) -> list[Path]:
        """Return the files of the logger that the stored config names."""
        try:
            patterns = _LOG_FILES.get(str(self.read_config()["logger"].get("name")), ())
        except InputError:
            return []
        return [log for pattern in patterns if not self.logs.is_symlink() for log in self.logs.glob(pattern)]

    def _write(self, name: str, content: str | bytes) -> None:
        self._save(name, lambda path: write_atomically(path, content))

    def _save(self, name: str, write: Callable[[Path], None]) -> None:
        """Windows locks a file that another program has open, which is no reason to stop training."""
        for pause in _RETRY_SECONDS[: 1 if name in self._behind else None]:
            time.sleep(pause)
            try:
                write(self.writable_path(name))
            except PermissionError:
                if not (self.path / name).exists():
                    raise
            else:
                self._behind.discard(name)
                return
        if name not in self._behind:
            self._behind.add(name)
            warn(
                f"{self.path / name}: this file is locked, so it was not updated; close the program that has it open, "
                "and the next save or --resume brings it up to date"
            )


def _is_whole(config: Config) -> bool:
    run, trees = config["run"], config["run"]["trees"]
    mappings = (*(config[group] for group in GROUPS), trees["read"])
    lists = (run["overrides"], run.get("candidates", []))
    return (
        all(isinstance(mapping, dict) and all(isinstance(key, str) for key in mapping) for mapping in mappings)
        and all(isinstance(texts, list) and all(isinstance(text, str) for text in texts) for texts in lists)
        and "seed" in config
        and {"count", "digest"} <= trees.keys()
        and ("held_out" not in run or 0 < len(_numbers(run["held_out"], trees["count"])) < trees["count"])
        and ("units" not in run or len(_numbers(run["units"], _MAX_UNITS)) == trees["count"])
    )


def _numbers(text: str, limit: float = math.inf) -> np.ndarray:
    """Return the stored positions, which must be below `limit`."""
    numbers = np.array(str(text).split(), dtype=int)
    if ((numbers < 0) | (numbers >= limit)).any():
        raise ValueError(text)
    return numbers


def _cell(value: float) -> str:
    return str(value) if isinstance(value, int) else "" if math.isnan(value) else f"{value:.6f}"
