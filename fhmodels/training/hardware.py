"""Which devices and processes train, on one machine or in a cluster's job."""

import os
import sys
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from pytorch_lightning.utilities import rank_zero_only

from fhmodels.errors import InputError, whole_number

MAX_CPU_PROCESSES = max(8, os.cpu_count() or 1)  # each loads torch and the trees
MAX_NODES = 10_000


def with_hardware(options: dict[str, Any]) -> dict[str, Any]:
    """The Trainer's arguments, with the choices made that Lightning would get wrong."""
    options = options | {"accelerator": _accelerator(options)}
    num_nodes = whole_number("trainer.num_nodes", options.get("num_nodes", 1), 1, MAX_NODES)
    if options["accelerator"] == "cpu":
        whole_number("trainer.devices", _num_devices(options), 1, MAX_CPU_PROCESSES)
    if _num_devices(options) * num_nodes > 1 and (hasattr(sys, "ps1") or sys.flags.interactive):
        raise InputError(
            "several devices need a process each, which a notebook or prompt cannot start; "
            "use devices=1, or train from a script or with `fhmodels train`"
        )
    plugins = options.get("plugins") or []
    plugins = list(plugins) if isinstance(plugins, list | tuple) else [plugins]
    if not any(isinstance(plugin, ClusterEnvironment) for plugin in plugins) and _ignores_the_job(options):
        options["plugins"] = [*plugins, LightningEnvironment()]
    if is_alone(options):
        rank_zero_only.rank = 0  # type: ignore[attr-defined]  # Or the loggers of a job's second task write nothing.
    return options


def check_processes(trainer: pl.Trainer) -> None:
    """Refuse what would otherwise wait for ever, or train a copy of the model that is then lost."""
    if getattr(trainer.strategy, "_start_method", "popen") != "popen":
        raise InputError("a strategy that forks or spawns is not supported, as it loses the weights; use ddp")
    cluster = getattr(trainer.strategy, "cluster_environment", None)
    if cluster is None or trainer.strategy.launcher is None:
        return
    cluster.validate_settings(num_devices=trainer.num_devices, num_nodes=trainer.num_nodes)
    if trainer.num_nodes > 1 and isinstance(cluster, LightningEnvironment) and "MASTER_ADDR" not in os.environ:
        raise InputError(
            f"trainer.num_nodes is {trainer.num_nodes}, but nothing started the other nodes; "
            "run under srun or torchrun, or give trainer.num_nodes=1"
        )


def is_accelerated(trainer: pl.Trainer) -> bool:
    return trainer.strategy.root_device.type != "cpu"


def is_first_process(options: dict[str, Any]) -> bool:
    """Known from the environment, before any trainer exists."""
    return is_alone(options) or rank_zero_only.rank == 0  # type: ignore[attr-defined]


def _accelerator(options: dict[str, Any]) -> Any:
    """As in `score`, `auto` never means a Mac's GPU, where torch lacks operations that the models use."""
    accelerator = options.get("accelerator", "auto")
    return ("cuda" if torch.cuda.is_available() else "cpu") if accelerator == "auto" else accelerator


def _num_devices(options: dict[str, Any]) -> int:
    devices = options.get("devices", 1)
    if devices in ("auto", -1, "-1"):
        return 1 if _accelerator(options) == "cpu" else max(1, torch.cuda.device_count())
    if isinstance(devices, str):
        devices = int(devices) if devices.isdecimal() else devices.strip(",").split(",")
    return len(devices) if isinstance(devices, list | tuple) else whole_number("trainer.devices", devices, 1)


def is_alone(options: dict[str, Any]) -> bool:
    return options.get("strategy", "auto") == "auto" and options.get("num_nodes", 1) == _num_devices(options) == 1


def _ignores_the_job(options: dict[str, Any]) -> bool:
    """One process needs no other task, and the only task of a job must start any other processes itself."""
    is_only_task = os.environ.get("SLURM_NTASKS") == "1" and SLURMEnvironment.detect()
    is_named = isinstance(options.get("strategy", "auto"), str)
    return is_alone(options) or (is_only_task and is_named and not TorchElasticEnvironment.detect())
