"""The config of a resumed run.

The folder may be someone else's. So its values are only ever data: Hydra never sees its overrides, which could
import modules or read the environment, and Lightning gets only settings that touch no file.
"""

from collections.abc import Sequence
from typing import Any

from fhmodels.errors import InputError, excerpt
from fhmodels.models.record import migrated_rules
from fhmodels.phylograms.options import RULES
from fhmodels.training.runs.configuration import Config, compose, flattened, key_of, options_of
from fhmodels.training.runs.folder import RunFolder

_FIXED = ("model", "data", "optimizer")  # and the seed
_COUNTS = ("devices", "num_nodes")
_HARDWARE = ("accelerator", "strategy", *_COUNTS)
_HARMLESS = {
    *_COUNTS,
    *("patience", "max_epochs", "min_epochs", "max_steps", "min_steps", "max_time", "limit_train_batches"),
    *("precision", "gradient_clip_val", "gradient_clip_algorithm", "accumulate_grad_batches"),
    *("deterministic", "benchmark", "detect_anomaly", "log_every_n_steps"),
    *("enable_progress_bar", "enable_model_summary"),
}
_HARMLESS_VALUES: dict[str, tuple[Any, ...]] = {
    "accelerator": ("auto", "cpu", "gpu", "cuda", "mps"),
    "strategy": ("auto", "ddp", "ddp_find_unused_parameters_false", "ddp_find_unused_parameters_true"),
    "logger": (False,),
    "enable_checkpointing": (False,),
}


def resumed_config(folder: RunFolder, overrides: Sequence[str]) -> Config:
    """Return the stored config with new overrides applied, so that the old ones need no repeating."""
    stored = folder.read_config()
    named = {key_of(text) for text in overrides}
    latest = {key_of(text): text for text in [*stored["run"]["overrides"], *overrides]}
    # These two are the only stored choices that Hydra gets, and only as text that this package supplies.
    choices = [f"model={name}" for name in options_of("model") if name == stored["model"].get("name")]
    if latest.get("trainer") == "trainer=slurm":
        choices.append("trainer=slurm")
    extras = {f"trainer.{key}" for key in stored["trainer"].keys() - compose([])["trainer"].keys()} if overrides else ()
    dropped = {key_of(text) for text in overrides if text.startswith("~trainer.")}
    given = [
        f"++{text.lstrip('+')}" if key_of(text) in extras else text for text in overrides if key_of(text) not in dropped
    ]
    config = compose([*(choice for choice in choices if key_of(choice) not in named), *given])

    trainer = {key: value for key, value in stored["trainer"].items() if f"trainer.{key}" not in dropped}
    renewed = _HARDWARE if "trainer" in named else _COUNTS if "trainer=slurm" in choices else ()
    renewed_keys = {key for key in renewed if f"trainer.{key}" not in latest}
    renewed_keys |= {key.split(".")[1] for key in named if key.startswith("trainer.")}
    _refuse_unsafe(folder, {key: value for key, value in trainer.items() if key not in renewed_keys})
    config["trainer"] = trainer | {key: value for key, value in config["trainer"].items() if key in renewed_keys}
    if not named & {"logger", "logger.name"}:
        config["logger"] = stored["logger"]
    candidates = {key: names for key, names in stored["run"].items() if key == "candidates"}
    kept = [text for key, text in latest.items() if key not in dropped]
    return with_stored_settings(config, stored, overrides) | {"run": {"overrides": kept} | candidates}


def with_stored_settings(config: Config, stored: Config, overrides: Sequence[str]) -> Config:
    """Take from the stored run each setting that no override names, whatever today's defaults and hardware are."""
    named = {key_of(text) for text in overrides}
    config = config | ({} if "seed" in named else {"seed": stored["seed"]})
    for group in _FIXED:
        if group == "model" and config[group].get("name") != stored[group].get("name"):
            config[group] = config[group] if named & {"model", "model.name"} else stored[group]
            continue
        given = {key: value for key, value in config[group].items() if f"{group}.{key}" in named}
        config[group] = stored[group] | {
            key: value for key, value in given.items() if value is not None or key == "workers"
        }
    return config


def stored_rules(folder: RunFolder) -> dict[str, Any]:
    """Return the reading options that shaped the run's trees, which hold again wherever the user gives none."""
    stored = {"keep_copies": True} | migrated_rules(folder.read_config()["run"]["trees"]["read"])
    return {rule: stored.get(rule) for rule in (*RULES, "isochronous", "keep_copies")}


def check_same_run(folder: RunFolder, config: Config) -> None:
    stored = folder.read_config()
    old_trees, new_trees = stored["run"]["trees"], config["run"]["trees"]
    old_rules = migrated_rules(old_trees["read"])
    same_rules = all(
        old_rules.get(rule) == new_trees["read"][rule] for rule in (*RULES, "isochronous", "sequence_length")
    )
    # An older run has no digest of the lengths.
    if not same_rules or any(old_trees.get(key) not in (None, new_trees[key]) for key in ("digest", "lengths_digest")):
        raise InputError(
            f"{folder.path}: cannot resume with other data than the run's {old_trees['count']} trees; "
            "give the files and reading options in its config.yaml, or choose another folder"
        )
    old, new = (dict(flattened({key: source[key] for key in (*_FIXED, "seed")})) for source in (stored, config))
    for key, value in old.items():
        if new.get(key) != value and key != "data.workers":
            raise InputError(
                f"{folder.path}: cannot resume with {key}={new.get(key)}, as the run has {key}={value}; "
                "leave that setting out, or choose another folder"
            )


def _refuse_unsafe(folder: RunFolder, trainer: dict[str, Any]) -> None:
    unsafe = [
        key for key, value in trainer.items() if key not in _HARMLESS and value not in _HARMLESS_VALUES.get(key, ())
    ]
    if unsafe:
        settings = ", ".join(f"trainer.{key}={excerpt(str(trainer[key]), 100)}" for key in unsafe)
        raise InputError(
            f"{folder.path}: the run stores settings that could affect other files ({settings}); "
            f"confirm each, as in ++trainer.{unsafe[0]}=VALUE, or drop it, as in '~trainer.{unsafe[0]}'"
        )
