"""Training into a run folder, from the start or from its checkpoint."""

import copy
import hashlib
import math
import platform
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from importlib.metadata import version

import numpy as np
import torch

from fhmodels._version import __version__
from fhmodels.errors import InputError, TrainingError, warn
from fhmodels.evaluation.labels import Subjects
from fhmodels.phylograms.collection import Phylograms
from fhmodels.training import hardware, splitting
from fhmodels.training.choosing import Start, choose_start, sentence_on
from fhmodels.training.fitting import Training
from fhmodels.training.results import FitResult
from fhmodels.training.runs import model_choice, resuming
from fhmodels.training.runs.configuration import Config, build_logger, build_model, build_settings, compose
from fhmodels.training.runs.folder import RunFolder
from fhmodels.training.signals import PreEmpted, is_requeued, requeue, slurm_job

_MIN_SECONDS_BETWEEN_SAVES, _MAX_SECONDS_BETWEEN_SAVES = 2.0, 300.0
_SAVING_SHARE = 0.01  # of the time, which matters on a network disk


def continues(
    folder: RunFolder,
    *,
    resume: bool,
    overwrite: bool,
    remedy: str = "continue it with --resume, replace it with --overwrite, or choose another folder",
) -> bool:
    """Whether there is a run to continue. A run that is neither continued nor overwritten is refused.

    Every process may ask, since the first process writes nothing until all have joined it.
    """
    if not folder.exists():
        return False
    with suppress(InputError):  # A requeued job continues the run that it began, even without --resume.
        if resume or (is_requeued() and folder.read_config()["run"].get("slurm_job") == slurm_job()):
            return True
    if not overwrite:
        raise InputError(f"{folder.path}: this folder already holds a run; {remedy}")
    return False


def plan_run(folder: RunFolder, overrides: Sequence[str], *, resume: bool, start: Start | None = None) -> Config:
    if resume:
        return resuming.resumed_config(folder, overrides)
    config = model_choice.compose_for(start, overrides) if start else compose(overrides)
    return config | {"run": {"overrides": list(overrides)}}


def train_run(
    trees: Phylograms,
    sources: Sequence[str],
    folder: RunFolder,
    config: Config,
    subjects: Subjects,
    *,
    resume: bool,
    start: Start | None = None,
    on_start: Callable[[], None] = lambda: None,
    whole_set: Phylograms | None = None,
) -> FitResult | None:
    """Train and write the run. Under DDP, only the first process writes, calls `on_start` and gets a result.

    A resumed run keeps its validation trees and its starting model. A new run chooses among any `run.candidates`.
    """
    settings = build_settings(config)
    if logger := build_logger(config["logger"], folder.logs):
        if settings.trainer.get("logger"):
            raise InputError("the logger group and trainer.logger both name a logger; give only one of them")
        settings = replace(settings, trainer=settings.trainer | {"logger": logger})
    if resume:
        start, split = model_choice.stored_start(folder), folder.read_split(len(trees), settings)
    else:
        split = splitting.split_by(subjects, settings)
    start = start or Start(build_model(config, trees))
    if "candidates" in config["run"] and not resume:
        start = choose_start(
            config["run"]["candidates"], start.model, trees, subjects, settings.seed, whole_set or trees
        )
        config = config | {"model": config["model"] | start.model.settings()}
    model = copy.deepcopy(start.model)
    training = Training(model, trees, settings, split, is_trained=start.is_trained, whole_set=whole_set)
    module, state, trainer = training.module, training.module.state, training.trainer
    if "-" in sources and trainer.world_size > 1:
        raise InputError("several processes cannot share standard input; save the trees to a file and give its path")
    config = _described(config, training, trees, sources, start)
    if resume:
        resuming.check_same_run(folder, config)
        folder.restore_checkpoint(module)
    if not trainer.is_global_zero:
        with suppress(TrainingError):  # The first process reports it.
            training.run()
        return None

    if not hardware.has_waiting_processes(trainer):
        folder.claim()  # Before this process starts any other.
    has_started, next_save = False, -math.inf

    def begin() -> None:
        nonlocal has_started
        folder.claim()
        # A logger is given every epoch again, which drops those that a kill left beyond the checkpoint.
        folder.clear(keep_run=resume, keep_logs=resume and logger is None)
        folder.write_setup(config, trees.ids, training.validation_ids, start.model if start.is_trained else None)
        on_start()
        has_started = True

    def save(is_last: bool) -> None:
        nonlocal next_save
        now = time.monotonic()
        if is_last or now >= next_save:
            training.adopt_best_weights()
            folder.write_results(training.model, training.result(), with_curve=False)
            folder.write_checkpoint(module)
            pause = (time.monotonic() - now) / _SAVING_SHARE
            next_save = now + min(max(pause, _MIN_SECONDS_BETWEEN_SAVES), _MAX_SECONDS_BETWEEN_SAVES)

    module.on_start, module.on_resumable = begin, save
    try:
        try:
            training.run()
        finally:
            if has_started and state.best_weights():
                folder.write_results(training.model, training.result(), with_curve=True)
    except PreEmpted:
        warn(f"{folder.path} is saved at SLURM's signal; {requeue()}")
        raise
    folder.require_current_model()
    return replace(training.conclude(), start=sentence_on(start.source, start.reason))


def _described(config: Config, training: Training, trees: Phylograms, sources: Sequence[str], start: Start) -> Config:
    """Return the config with every automatic value filled in, and what the run was made from."""
    lengths = np.concatenate([trees.nodes.depths, np.nan_to_num(trees.nodes.stems, nan=-1)])
    split = {"held_out": training.split.held_out, "units": training.split.units}
    has_subjects = not np.array_equal(training.split.units, np.arange(len(trees)))
    return config | {
        "data": config["data"] | {"batch_leaves": training.data.batch_leaves, "grafting": training.module.grafting},
        "optimizer": config["optimizer"]
        | {"learning_rate": training.module.learning_rate, "weight_decay": training.module.weight_decay}
        | {"method": training.method, "fine_tuning_epochs": training.module.state.fine_tuning_epochs},
        "trainer": config["trainer"] | {"patience": training.module.state.patience},
        "run": config["run"]
        | {
            "trees": {
                "sources": list(sources),
                "count": len(trees),
                "digest": hashlib.sha256(trees.nodes.fingerprints.astype("<i8").tobytes()).hexdigest(),
                # Single precision hides the rounding of sums.
                "lengths_digest": hashlib.sha256(lengths.astype("<f4").tobytes()).hexdigest(),
                "read": asdict(trees.options) | {"inherited": list(trees.options.inherited)},
            },
            "versions": {"fhmodels": __version__, "python": platform.python_version()}
            | {"torch": str(torch.__version__)}  # Unlike the package's metadata, this names the CUDA build.
            | {name: version(name) for name in ("numpy", "pytorch-lightning", "hydra-core")},
        }
        | {name: " ".join(map(str, numbers)) for name, numbers in split.items() if has_subjects}
        | ({"start": start.source} if start.is_trained else {})
        | ({"slurm_job": slurm_job()} if slurm_job() else {}),
    }
