"""Counts of the operations that a job dispatches, and of the times that it waits for the device.

Both are counted on a CPU, and stand in for GPU timings.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

import fhmodels as fh
from benchmarks.measuring import print_table
from benchmarks.setting import LEAVES, NULLS, TRAINED, Setting

SAMPLED_TREES = 1000
STEP_TREES = 10  # about the 512 leaves of a default step

# These give a Python value, or a tensor whose shape depends on the data.
_READS = {"_local_scalar_dense", "equal", "nonzero", "masked_select", "bincount"}
_COPIES = {Tensor.cpu, Tensor.tolist, Tensor.numpy, Tensor.__array__}


class Counts(NamedTuple):
    operations: int  # views included
    reads: int


class _Dispatches(TorchDispatchMode):
    operations = reads = 0

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        with self:  # Inference mode hands over composite operations whole, so take them apart.
            result = function.decompose(*args, **kwargs)
        if result is not NotImplemented:
            return result
        name = function.overloadpacket.__name__
        self.operations += 1
        self.reads += (
            name in _READS
            or "unique" in name
            or (name == "repeat_interleave" and kwargs.get("output_size") is None)
            or (name in ("index", "index_put", "index_put_") and any(map(_is_mask, args[1])))
        )
        return function(*args, **kwargs)


class _Copies(TorchFunctionMode):
    """Copies to the host, which dispatch nothing on a CPU."""

    reads = 0
    _copied = None

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = function(*args, **(kwargs or {}))
        if function in _COPIES:
            self.reads += args[0] is not self._copied  # `.cpu().numpy()` is one read.
            self._copied = result if function is Tensor.cpu else None
        return result


def _is_mask(index: Tensor | None) -> bool:
    return index is not None and index.dtype == torch.bool


def count(job: Callable[[], object]) -> Counts:
    with _Copies() as copies, _Dispatches() as dispatches:
        job()
    return Counts(dispatches.operations, dispatches.reads + copies.reads)


def count_sampling(model: Any) -> Counts:
    generator = torch.Generator().manual_seed(0)
    return count(lambda: model.sample(SAMPLED_TREES, LEAVES, generator=generator))


def count_step(model: Any, trees: fh.Phylograms) -> Counts | None:
    """The loss of a prepared batch, its gradient and AdamW's update. None for a model without weights."""
    if not any(weight.requires_grad for weight in model.parameters()):
        return None
    (batch,) = model.prepared_batches(trees.tied() if model.view == "tied" else trees.rank(), [(0, len(trees))])
    optimizer = torch.optim.AdamW(model.parameters(), foreach=True)

    def step() -> None:
        optimizer.zero_grad()
        torch.stack([model.log_factor(factor, batch) for factor in model.factors]).sum().neg().backward()
        optimizer.step()

    step()  # The first also makes the optimizer's state.
    counts = count(step)
    # AdamW reads each weight's step number, which stays on the host whatever the device.
    return Counts(counts.operations, counts.reads - count(optimizer.step).reads)


def counts(setting: Setting) -> None:
    trees = fh.read(setting.trees(STEP_TREES))

    def row(name: str) -> list[str]:
        model = setting.model(name).cpu()
        jobs = count_sampling(model), count_step(model, trees)
        return [f"`{name}`", *(f"{job.operations:,} / {job.reads:,}" if job else "" for job in jobs)]

    header = ["Operations / reads", f"Sampling {SAMPLED_TREES:,} trees", "Training step"]
    print_table(header, map(row, TRAINED + NULLS))
