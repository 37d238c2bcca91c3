"""The names of a run's files, and whether the files of those names in a folder are a run's."""

from pathlib import Path

from fhmodels.errors import InputError
from fhmodels.output import resolved

FORMAT = "fhmodels-run"

CONFIG, CHECKPOINT, METRICS, SPLIT = "config.yaml", "last.ckpt", "metrics.csv", "split.tsv"
CURVE, MODEL, STARTING_MODEL = "learning_curve.png", "model.safetensors", "started_from.safetensors"
# Those that a viewer may have locked come first, so that a failed clearing leaves a run that resumes.
FILES = (METRICS, SPLIT, CURVE, CHECKPOINT, MODEL, STARTING_MODEL, CONFIG)
FOLD_SCORES = "scores.tsv"  # in a cross-validation's folder

_MAX_BYTES_READ = 1 << 24


def holds_a_run(folder: Path) -> bool:
    """Other programs write `config.yaml` too. If a run's config is damaged, its checkpoint and split still tell."""
    return FORMAT.encode() in start_of(folder / CONFIG) or (
        (folder / CHECKPOINT).exists() and start_of(folder / SPLIT).startswith(b"id\tpart\n")
    )


def is_a_result(path: Path) -> bool:
    """Whether this is a file of a run, or the scores of a cross-validation."""
    path = resolved(path)
    if path.name == FOLD_SCORES:
        return holds_a_run(path.parent / "fold-1") and holds_fold_scores(path)
    return path.name in FILES and path.exists() and holds_a_run(path.parent)


def holds_fold_scores(path: Path) -> bool:
    return b"\tfold" in start_of(path).partition(b"\n")[0]


def foreign_file_error(path: Path) -> InputError:
    return InputError(f"{path}: this file is not from a run of fhmodels, and would be lost; choose another folder")


def start_of(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(_MAX_BYTES_READ)
