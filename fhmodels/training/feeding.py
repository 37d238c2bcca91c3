"""Preparing groups of batches ahead of the steps, in the worker processes of a `DataLoader`."""

import gc
import io
import mmap
import os
import pickle
import signal
import sys
from collections.abc import Callable, Generator
from contextlib import suppress
from itertools import count
from typing import Any

import torch
from torch.utils.data import DataLoader, Dataset

from fhmodels.errors import TrainingError, worded
from fhmodels.processes import follow

# Elsewhere a worker starts by running the user's script again, and shares no memory with it.
FORKS = sys.platform == "linux"
_GROUPS_AHEAD = 2  # for each worker
_SLOT_BYTES = 128 << 20  # Only what is written takes memory.


class Feeder:
    """Gives groups by their numbers, which mostly follow each other. No worker outlives a `with` block."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._coming: Generator[Any, None, None] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Feeder, (0,)  # A worker's copy feeds nothing.

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._coming:
            self._coming.close()
            self._coming = None
        if isinstance(error, RuntimeError) and str(error).startswith("DataLoader worker"):
            remedy = f"if memory is short, lower {worded('workers', 'data.workers')}"
            raise TrainingError(f"a process that prepares batches was killed; {remedy}") from error

    def reaches(self, key: object, number: int) -> bool:
        return self._coming is not None and key == self._key and number - self._number in (0, 1)

    def start(self, key: object, number: int, prepare: Callable[[int], Any]) -> None:
        """`key` stands for all else that a group depends on."""
        self._coming, self._key, self._number = _prepared_ahead(prepare, number, self._workers), key, number - 1

    def group(self, number: int) -> Any:
        if self._coming and number != self._number:
            self._latest, self._number = next(self._coming), number
        return self._latest


def _prepared_ahead(prepare: Callable[[int], Any], first: int, workers: int) -> Generator[Any, None, None]:
    """`prepare(first)`, `prepare(first + 1)` and so on. The workers end when this generator is closed."""
    if not workers:
        yield from map(prepare, count(first))  # without end
    groups = _Groups(prepare, _GROUPS_AHEAD * workers + 1)
    loader = DataLoader(
        groups,
        batch_size=None,
        sampler=count(first),
        num_workers=workers,
        worker_init_fn=groups.start_worker,
        multiprocessing_context="fork" if FORKS else "spawn",
        generator=torch.Generator(),  # The loader draws a seed, which must not move the model's random numbers.
        prefetch_factor=_GROUPS_AHEAD,
    )
    coming: Any = iter(loader)
    try:
        for number, sent in enumerate(coming, first):
            yield pickle.loads(sent or groups.slot(number))
    finally:
        coming._shutdown_workers()  # No public call does this, and a traceback would keep the workers alive.


class _Groups(Dataset):
    """Pickles each group into shared memory that is used again.

    The loader's own way, a new shared file for each tensor, takes as long as preparing the group.
    """

    def __init__(self, prepare: Callable[[int], Any], num_slots: int) -> None:
        self._prepare, self._caller = prepare, os.getpid()
        self._slots = [mmap.mmap(-1, _SLOT_BYTES) for _ in range(num_slots if FORKS else 0)]

    def slot(self, number: int) -> mmap.mmap:
        slot = self._slots[number % len(self._slots)]
        slot.seek(0)
        return slot

    def start_worker(self, _: int) -> None:
        follow(self._caller)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # SLURM signals all processes, and the step must still finish.
        gc.freeze()  # Freeing one of the caller's CUDA tensors would crash a forked process.

    @torch.inference_mode()
    def __getitem__(self, number: int) -> bytes | None:
        group = self._prepare(number)
        if self._slots:
            with suppress(ValueError):  # What does not fit goes through the loader's pipe.
                _Pickler(self.slot(number), pickle.HIGHEST_PROTOCOL).dump(group)
                return None
        _Pickler(sent := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(group)
        return sent.getvalue()


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        is_array = isinstance(value, torch.Tensor) and value.dtype != torch.bfloat16  # which numpy lacks
        return (torch.from_numpy, (value.numpy(),)) if is_array else NotImplemented
