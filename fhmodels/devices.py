"""Choosing a device, keeping it exact, and fitting chunks of work to it."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from itertools import chain, pairwise
from typing import Any, TypeVar

import torch

from fhmodels.errors import InputError, option, warn

# The chunk sizes in this package suit a CPU's caches, and need up to this much memory with layers up to this wide.
_CHUNK_BYTES, _CHUNK_WIDTH = 1 << 29, 64
_MAX_SCALE = 64

_fixed_scale = ContextVar("fixed_scale", default=0)
_Module = TypeVar("_Module", bound=torch.nn.Module)


def available_device(name: torch.device | str, *, remedy: str = "") -> torch.device:
    """Return the named device, once it has been tried. `auto` is a CUDA GPU if one works, and else the CPU."""
    remedy = remedy or f"use {option('device', 'cpu')}"
    if name != "auto":
        if cause := _why_unusable(name):
            raise InputError(f"the device '{name}' cannot be used ({cause}); {remedy}")
        return torch.device(name)
    if torch.cuda.is_available():
        if not (cause := _why_unusable("cuda")):
            return torch.device("cuda")
        warn(f"the GPU cannot be used ({cause}), so the CPU does the work; {remedy} to skip this check")
    return torch.device("cpu")


def _why_unusable(name: torch.device | str) -> str | None:
    try:
        if torch.device(name).type == "mps":
            return "on a Mac's GPU, torch lacks float64 and operations that the models need"
        torch.ones(1, device=name).add(1).item()  # A card that is too old fails only when a kernel runs.
    except (AssertionError, ImportError, RuntimeError, torch.cuda.DeferredCudaCallError) as error:
        return str(error).strip().partition("\n")[0].partition(". ")[0] or type(error).__name__
    return None


def flat_copy(module: _Module) -> _Module:
    """Return a deep copy.

    A plain one would scatter an LSTM's weights, and cuDNN would warn and gather them at each call.
    """
    module = copy.deepcopy(module)
    for part in module.modules():
        if isinstance(part, torch.nn.RNNBase):
            part.flatten_parameters()
    return module


@contextmanager
def without_tf32() -> Iterator[None]:
    """Keep cuDNN out of TF32, whose ten bits of mantissa are too few for an LSTM over hundreds of ranks."""
    cudnn: Any = torch.backends.cudnn
    with ExitStack() as restore:
        # Recent torch has a switch for LSTMs alone. The old one overwrites it, so it is restored last.
        has_lstm_switch = hasattr(getattr(cudnn, "rnn", None), "fp32_precision")
        if has_lstm_switch:
            restore.callback(setattr, cudnn.rnn, "fp32_precision", cudnn.rnn.fp32_precision)
        with suppress(RuntimeError):  # The old one cannot be read once the caller has used the new ones.
            restore.callback(setattr, cudnn, "allow_tf32", cudnn.allow_tf32)
            cudnn.allow_tf32 = False
        if has_lstm_switch:
            cudnn.rnn.fp32_precision = "ieee"
        yield


def chunk_scale(device: torch.device, *, repeatable: bool = False) -> int:
    """Return how many times a CPU's chunk fits in half of the device's free memory, as a power of two.

    Chunks decide which random numbers a sampled tree gets. So `repeatable` goes by a quarter of the
    device's whole memory, which other jobs cannot change.
    """
    if device.type != "cuda":
        return 1
    if _fixed_scale.get() and not repeatable:
        return _fixed_scale.get()
    free, total = torch.cuda.mem_get_info(device)
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    room = total // 4 if repeatable else (free + cached) // 2
    return min(_MAX_SCALE, 1 << max(0, (room // _CHUNK_BYTES).bit_length() - 1))


def with_fixed_chunks(function: Callable[[Any], Any], device: torch.device) -> Callable[[Any], Any]:
    """Return `function`, with the chunks that suit the free memory now.

    A backward pass must repeat the very same chunks.
    """
    if device.type != "cuda":
        return function
    context = copy_context()
    context.run(_fixed_scale.set, chunk_scale(device))
    return lambda argument: context.copy().run(function, argument)


def chunk_size(budget: int, model: torch.nn.Module, device: torch.device, *, sampling: bool = False) -> int:
    """Return a CPU's `budget` for a chunk, larger on a large device and smaller for a wide network."""
    if sampling and device.type == "cpu":  # Networks there work in blocks that fit the cache, whatever their width.
        return budget
    widths = [part.out_features for part in model.modules() if isinstance(part, torch.nn.Linear)]
    widths += [4 * part.hidden_size for part in model.modules() if isinstance(part, torch.nn.RNNBase)]  # the gates
    excess = math.ceil(max(widths, default=1) / _CHUNK_WIDTH)
    return max(1, budget * chunk_scale(device, repeatable=sampling) // excess)


@contextmanager
def limited_threads(count: int | None) -> Iterator[None]:
    """Limit torch's CPU threads within this block. None leaves them as they are."""
    before = torch.get_num_threads()
    torch.set_num_threads(count or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def side_by_side(function: Callable[[Any], Any], chunks: Sequence[Any], workers: int) -> Iterator[Any]:
    """Do as `map` does, with torch's CPU threads shared out among chunks. That beats splitting each small operation."""
    workers = min(workers, len(chunks))
    if workers < 2:
        yield from map(function, chunks)
        return
    with limited_threads(torch.get_num_threads() // workers), ThreadPoolExecutor(workers) as pool:
        yield from pool.map(function, chunks)  # If the caller stops, this cancels the chunks that wait.


def one_ahead(function: Callable[[Any], Any], chunks: Sequence[Any]) -> Iterator[Any]:
    """Do as `map` does, in a thread that works on the next chunk while the caller uses the present result."""
    with ThreadPoolExecutor(1) as thread:
        futures = (thread.submit(function, chunk) for chunk in chunks)
        yield from (present.result() for present, _ in pairwise(chain(futures, [Future()])))
