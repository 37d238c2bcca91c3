"""Training into a run folder, from the start or from its checkpoint."""

import hashlib
import math
import platform
import time
from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version

from pytorch_lightning.utilities import rank_zero_only

from fhmodels._version import __version__
from fhmodels.errors import InputError, warn
from fhmodels.phylograms.collection import Phylograms, fingerprints, read_options
from fhmodels.phylograms.options import RULES
from fhmodels.training.configuration import GROUPS, Config, build_model, build_settings, compose, flattened
from fhmodels.training.fitting import FitResult, Training
from fhmodels.training.run_folder import RunFolder

_SECONDS_BETWEEN_SAVES = 2.0
_MAX_SAVING_SHARE = 0.01  # of the time, which matters on a network disk


def is_first_process() -> bool:
    """Known from the environment, before any trainer exists."""
    return rank_zero_only.rank == 0  # type: ignore[attr-defined]


def plan_run(folder: RunFolder, overrides: Sequence[str], *, resume: bool, overwrite: bool) -> Config:
    """The run's config. A resumed run starts from its own, so its overrides need no repeating."""
    if not (resume and folder.exists()):
        config = compose(overrides)
        remedy = "continue it with --resume, replace it with --overwrite, or choose another folder"
        refuse_existing(folder, allowed=overwrite, remedy=remedy)
        return config | {"run": {"overrides": list(overrides)}}
    stored = folder.read_config()
    latest = {text.partition("=")[0].lstrip("+"): text for text in [*stored["run"]["overrides"], *overrides]}
    config = {key: stored[key] for key in (*GROUPS, "seed")}
    if overrides:
        # Only what the new overrides change is taken from today's defaults.
        before, after = compose(stored["run"]["overrides"]), compose(list(latest.values()))
        config |= {key: value for key, value in after.items() if value != before[key]}
    return config | {"run": {"overrides": list(latest.values())}}


def refuse_existing(folder: RunFolder, *, allowed: bool, remedy: str) -> None:
    if not allowed and is_first_process() and folder.exists():
        raise InputError(f"{folder.path}: this folder already holds a run; {remedy}")


def train_run(
    trees: Phylograms, sources: Sequence[str], folder: RunFolder, config: Config, *, resume: bool
) -> FitResult | None:
    """Train and write the run. Under DDP, only the first process writes and gets a result."""
    settings = build_settings(config)
    training = Training(build_model(config, trees), trees, settings, progress=True)
    module, trainer = training.module, training.trainer
    if "-" in sources and trainer.world_size > 1:
        raise InputError("several processes cannot share standard input; save the trees to a file and give its path")
    config = _described(config, training, trees, sources)

    # Other processes may find the folder that the first has just begun, and find it equal.
    resume = resume and folder.exists()
    if resume:
        _check_same_run(folder, config)
        if (checkpoint := folder.read_checkpoint()) is not None:
            try:
                module.restore(checkpoint)
            except (KeyError, RuntimeError, TypeError):
                raise folder.damaged_checkpoint() from None
    if not trainer.is_global_zero:
        training.run()
        return None

    next_save = -math.inf

    def save() -> None:
        nonlocal next_save
        start = time.monotonic()
        if module.is_finished or trainer.should_stop or start >= next_save:
            training.adopt_best_weights()
            folder.write_results(training.model, training.result(), with_curve=False)
            folder.write_checkpoint(module.checkpoint())
            next_save = start + max(_SECONDS_BETWEEN_SAVES, (time.monotonic() - start) / _MAX_SAVING_SHARE)

    folder.clear(keep_run=resume)
    folder.write_setup(config, training.data)
    module.after_epoch = save
    try:
        training.run()
    finally:
        if module.tracker.best_weights:
            folder.write_results(training.model, training.result(), with_curve=True)
    if not module.tracker.best_epoch:
        warn("training never improved on the untrained model, which was saved; try more trees or a lower learning rate")
    elif not module.has_stalled:
        warn(
            f"training stopped at epoch {module.tracker.epoch} and might improve further; "
            "use --resume with a larger trainer.max_epochs"
        )
    return training.result()


def _described(config: Config, training: Training, trees: Phylograms, sources: Sequence[str]) -> Config:
    """The config with every automatic value filled in, and what the run was made from."""
    digest = hashlib.sha256(fingerprints(trees).astype("<i8").tobytes()).hexdigest()
    libraries = ("torch", "numpy", "pytorch-lightning", "hydra-core")
    return config | {
        "data": config["data"] | {"batch_leaves": training.data.batch_leaves, "grafting": training.module.grafting},
        "optimizer": config["optimizer"]
        | {"learning_rate": training.module.learning_rate, "weight_decay": training.module.weight_decay},
        "trainer": config["trainer"] | {"patience": training.module.patience},
        "run": config["run"]
        | {
            "trees": {
                "sources": list(sources),
                "count": len(trees),
                "digest": digest,
                "read": asdict(read_options(trees)),
            },
            "versions": {"fhmodels": __version__, "python": platform.python_version()}
            | {name: version(name) for name in libraries},
        },
    }


def _check_same_run(folder: RunFolder, config: Config) -> None:
    stored = folder.read_config()
    old_trees, new_trees = stored["run"]["trees"], config["run"]["trees"]
    rules = (*RULES, "isochronous")
    same_rules = all((old_trees["read"][rule] or None) == (new_trees["read"][rule] or None) for rule in rules)
    if old_trees["digest"] != new_trees["digest"] or not same_rules:
        raise InputError(
            f"{folder.path}: cannot resume with other data than the run's {old_trees['count']} trees; "
            "give the files and reading options in its config.yaml, or choose another folder"
        )
    fixed = ("model", "data", "optimizer", "seed")
    old, new = (dict(flattened({key: source[key] for key in fixed})) for source in (stored, config))
    for key, value in old.items():
        if new.get(key) != value:
            raise InputError(
                f"{folder.path}: cannot resume with {key}={new.get(key)}, as the run has {key}={value}; "
                "leave that setting out, or choose another folder"
            )
