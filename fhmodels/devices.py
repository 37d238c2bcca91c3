"""Choosing a device, keeping it exact, and fitting chunks of work to it."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import torch

from fhmodels.errors import InputError, option

# The chunk sizes in this package suit a CPU's caches, and need up to this much memory.
_CHUNK_BYTES = 1 << 29
_MAX_SCALE = 64
_MAX_WORKERS = 4  # More would mostly wait for Python's lock.


def available_device(name: str) -> torch.device:
    """The named device, once it has been tried. `auto` is a CUDA GPU if there is one, and else the CPU."""
    try:
        automatic = "cuda" if torch.cuda.is_available() else "cpu"
        device = torch.device(automatic if name == "auto" else name)
        torch.zeros(1, device=device).item()
    except (AssertionError, ImportError, RuntimeError):
        raise InputError(f"the device {name!r} is not available here; use {option('device', 'cpu')} or auto") from None
    return device


@contextmanager
def without_tf32() -> Iterator[None]:
    """Keep cuDNN out of TF32, whose ten bits of mantissa are too few for an LSTM over hundreds of ranks."""
    cudnn: Any = torch.backends.cudnn
    with ExitStack() as restore:
        # Recent torch has a switch for LSTMs alone. The old one overwrites it, so it is restored last.
        has_own_switch = hasattr(getattr(cudnn, "rnn", None), "fp32_precision")
        if has_own_switch:
            restore.callback(setattr, cudnn.rnn, "fp32_precision", cudnn.rnn.fp32_precision)
        with suppress(RuntimeError):  # The old one cannot be read once the caller has used the new ones.
            restore.callback(setattr, cudnn, "allow_tf32", cudnn.allow_tf32)
            cudnn.allow_tf32 = False
        if has_own_switch:
            cudnn.rnn.fp32_precision = "ieee"
        yield


def chunk_scale(device: torch.device, *, repeatable: bool = False) -> int:
    """How many times a CPU's chunk fits in half of the device's free memory, as a power of two.

    Chunks decide which random numbers a sampled tree gets. So `repeatable` goes by a quarter of the
    device's whole memory, which other jobs cannot change.
    """
    if device.type != "cuda":
        return 1
    free, total = torch.cuda.mem_get_info(device)
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    room = total // 4 if repeatable else (free + cached) // 2
    return min(_MAX_SCALE, 1 << max(0, (room // _CHUNK_BYTES).bit_length() - 1))


def cpu_workers() -> int:
    """How many chunks to work on at once. Autocast would not reach other threads."""
    return 1 if torch.is_autocast_enabled("cpu") else min(torch.get_num_threads(), _MAX_WORKERS)


def side_by_side(function: Callable[[Any], Any], chunks: Sequence[Any], workers: int) -> Iterator[Any]:
    """`map`, with torch's CPU threads shared out among chunks. That beats splitting each small operation."""
    threads, workers = torch.get_num_threads(), min(workers, len(chunks))
    if workers < 2:
        yield from map(function, chunks)
        return
    torch.set_num_threads(threads // workers)
    pool = ThreadPoolExecutor(workers)
    try:
        yield from pool.map(function, chunks)
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)
