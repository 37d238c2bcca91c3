"""Handing batches to Lightning, and preparing them ahead of the steps in the workers of a `DataLoader`."""

import copyreg
import gc
import os
import pickle
import signal
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch.utils.data import DataLoader

from fhmodels.processes import follow

# Elsewhere a worker starts by running the user's script again.
FORKS = sys.platform == "linux"


@dataclass
class Epochs:
    """Lightning's source of batches. It calls `remaining` as each epoch begins, or resumes."""

    remaining: Callable[[], Iterator[Any]]
    length: int

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Any]:
        yield from self.remaining()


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
