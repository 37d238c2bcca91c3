"""Which devices and processes train and prepare the batches, on one machine or in a cluster's job."""

import copyreg
import gc
import multiprocessing
import os
import pickle
import signal
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from pytorch_lightning.utilities import rank_zero_only
from torch.utils.data import DataLoader

from fhmodels.devices import available_device
from fhmodels.errors import InputError, whole_number
from fhmodels.processes import follow

FORKS = sys.platform == "linux"  # Elsewhere a worker starts by running the user's script again.
MAX_CPU_PROCESSES = max(8, os.cpu_count() or 1)  # each loads torch and the trees
MAX_NODES = 10_000
_MAX_DEFAULT_WORKERS = 4
_ALL_DEVICES = ("auto", -1, "-1")
_USE_THE_CPU = "give trainer.accelerator=cpu"


def with_hardware(options: dict[str, Any]) -> dict[str, Any]:
    """Return the Trainer's arguments, with the choices made that Lightning would get wrong."""
    options = options | {"accelerator": _usable_accelerator(options)}
    num_nodes = whole_number("trainer.num_nodes", options.get("num_nodes", 1), 1, MAX_NODES)
    if options["accelerator"] == "cpu":
        whole_number("trainer.devices", _num_devices(options), 1, MAX_CPU_PROCESSES)
        if options.get("devices") in _ALL_DEVICES:  # As when a run of trainer=ddp resumes without its GPUs.
            options["devices"] = 1
    if _num_devices(options) * num_nodes > 1 and (hasattr(sys, "ps1") or sys.flags.interactive):
        raise InputError(
            "several devices need a process each, which a notebook or prompt cannot start; "
            "use devices=1, or train from a script or with `fhmodels train`"
        )
    plugins = options.get("plugins") or []
    plugins = list(plugins) if isinstance(plugins, list | tuple) else [plugins]
    given = [*plugins, getattr(options.get("strategy"), "cluster_environment", None)]
    if not any(isinstance(plugin, ClusterEnvironment) for plugin in given) and (cluster := _cluster(options)):
        options["plugins"] = [*plugins, cluster]
    if is_alone(options):
        rank_zero_only.rank = 0  # type: ignore[attr-defined]  # Or the loggers of a job's second task write nothing.
    return options


def check_processes(trainer: pl.Trainer, strategy: object) -> None:
    """Refuse what would otherwise crash, wait for ever, or train a copy of the model that is then lost."""
    if trainer.strategy.root_device.type in ("cuda", "mps"):
        available_device(trainer.strategy.root_device, remedy=_USE_THE_CPU)  # A process tests only its GPU.
    if SLURMEnvironment.detect() and any(Path(trainer.default_root_dir).glob("hpc_ckpt_*")):
        raise InputError(
            "Lightning would load the hpc_ckpt_*.ckpt of its folder; give another trainer.default_root_dir"
        )
    if "spawn" in str(strategy) or getattr(trainer.strategy.launcher, "is_interactive_compatible", False):
        raise InputError("a strategy that forks or spawns is not supported, as it loses the weights; use ddp")
    cluster = getattr(trainer.strategy, "cluster_environment", None)
    if cluster is None or trainer.strategy.launcher is None:
        return
    cluster.validate_settings(num_devices=trainer.num_devices, num_nodes=trainer.num_nodes)
    if isinstance(cluster, SLURMEnvironment) and cluster.world_size() != trainer.num_devices * trainer.num_nodes:
        raise InputError(
            f"srun started {cluster.world_size()} tasks, but trainer.devices is {trainer.num_devices} and "
            f"trainer.num_nodes is {trainer.num_nodes}; give trainer=slurm, and srun --ntasks-per-node"
        )
    if trainer.num_nodes > 1 and isinstance(cluster, LightningEnvironment) and "MASTER_ADDR" not in os.environ:
        raise InputError(
            f"trainer.num_nodes is {trainer.num_nodes}, but nothing started the other nodes; "
            "run under srun or torchrun, or give trainer.num_nodes=1"
        )


def is_accelerated(trainer: pl.Trainer) -> bool:
    return trainer.strategy.root_device.type != "cpu"


def num_workers(trainer: pl.Trainer, given: int | None) -> int:
    """Return how many processes prepare batches. By default a GPU gets the cores that its process has to spare."""
    if given is not None:
        return whole_number("workers", given, 0, MAX_CPU_PROCESSES)
    if not (is_accelerated(trainer) and FORKS) or multiprocessing.current_process().daemon:  # which may start none
        return 0
    has_own_cores = isinstance(getattr(trainer.strategy, "cluster_environment", None), SLURMEnvironment)
    return min(max(1, joblib.cpu_count() // (1 if has_own_cores else trainer.num_devices) - 1), _MAX_DEFAULT_WORKERS)


def prepared_ahead(prepare: Callable[[int], Any], numbers: Iterable[int], workers: int) -> Iterator[Any]:
    """Yield `prepare` of each number. The workers end when this generator is closed or dropped."""
    if not workers:
        yield from map(prepare, numbers)
        return
    loader: DataLoader = DataLoader(
        range(sys.maxsize),  # type: ignore[arg-type]
        batch_size=None,
        sampler=numbers,
        collate_fn=partial(_packed, prepare),
        num_workers=workers,
        worker_init_fn=partial(_start_worker, os.getpid()),
        multiprocessing_context="fork" if FORKS else "spawn",
        generator=torch.Generator(),  # The loader draws a seed, which must not move the model's random numbers.
    )
    try:
        yield from map(pickle.loads, loader)
    except BaseException as error:
        traceback.clear_frames(error.__traceback__)  # They would keep the workers alive.
        raise


@torch.inference_mode()
def _packed(prepare: Callable[[int], Any], number: int) -> bytes:
    """Return the result as bytes. The loader would share each tensor through a new file, which takes far longer."""
    return pickle.dumps(prepare(number), pickle.HIGHEST_PROTOCOL)


def _start_worker(caller: int, _: int) -> None:
    follow(caller)
    copyreg.pickle(torch.Tensor, lambda tensor: (torch.from_numpy, (tensor.numpy(),)))  # Arrays pickle much faster.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # SLURM signals all processes, and the step must still finish.
    gc.freeze()  # Freeing one of the caller's CUDA tensors would crash a forked process.


def has_waiting_processes(trainer: pl.Trainer) -> bool:
    """Whether srun or torchrun has started others, which notice that this one has ended only once all have joined."""
    cluster = getattr(trainer.strategy, "cluster_environment", None)
    return trainer.world_size > 1 and cluster is not None and cluster.creates_processes_externally


def is_first_process(options: dict[str, Any]) -> bool:
    """Whether this process writes the run. The environment tells, before any trainer exists."""
    return is_alone(options) or rank_zero_only.rank == 0  # type: ignore[attr-defined]


def _usable_accelerator(options: dict[str, Any]) -> Any:
    """Lightning would take a Mac's GPU for `auto` and `gpu`, and would not try a GPU before it trains on it."""
    accelerator = options.get("accelerator", "auto")
    if accelerator == "auto":
        # Only a lone process may fall back, as several could disagree, and only if no GPU was named.
        if is_alone(options) and options.get("devices", 1) in (1, "1", *_ALL_DEVICES):
            return available_device("auto", remedy=_USE_THE_CPU).type
        return "cuda" if torch.cuda.is_available() else "cpu"
    if accelerator == "gpu":
        accelerator = "mps" if torch.backends.mps.is_available() else "cuda"
    if accelerator == "mps" or (accelerator == "cuda" and not torch.cuda.is_available()):
        available_device(accelerator, remedy=_USE_THE_CPU)  # Refuses, with the cause.
    return accelerator


def _num_devices(options: dict[str, Any]) -> int:
    devices = options.get("devices", 1)
    if devices in _ALL_DEVICES:
        return 1 if options.get("accelerator") == "cpu" else max(1, torch.cuda.device_count())
    if isinstance(devices, str):
        devices = int(devices) if devices.isdecimal() else devices.strip(",").split(",")
    return len(devices) if isinstance(devices, list | tuple) else whole_number("trainer.devices", devices, 1)


def is_alone(options: dict[str, Any]) -> bool:
    return options.get("strategy", "auto") == "auto" and options.get("num_nodes", 1) == _num_devices(options) == 1


def _cluster(options: dict[str, Any]) -> ClusterEnvironment | None:
    """Return who starts the processes, or None to let Lightning find out. Under SLURM it goes by the job's name."""
    if is_alone(options):
        return LightningEnvironment()
    if "SLURM_NTASKS" not in os.environ or TorchElasticEnvironment.detect():
        return None
    is_interactive = SLURMEnvironment.job_name() in ("bash", "interactive")
    # `srun --pty bash` may have several tasks too, but only the one with the terminal runs what is typed.
    is_typed = is_interactive and "SLURM_PTY_PORT" in os.environ and os.isatty(0)
    if os.environ.get("SLURM_STEP_NUM_TASKS", "1") != "1" and not is_typed:  # Only srun sets this.
        return SLURMEnvironment()
    if is_interactive or os.environ["SLURM_NTASKS"] == "1":
        return LightningEnvironment()  # This process starts the others.
    raise InputError(
        f"this SLURM job has {os.environ['SLURM_NTASKS']} tasks, but nothing started the others; "
        "put srun before the command, or ask for one task"
    )
