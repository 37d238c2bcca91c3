"""How fast the host can supply training batches of a GPU's size. Each version runs this file in its own process."""

import sys
import time
from itertools import count, islice
from typing import TYPE_CHECKING, Any

import torch

import fhmodels as fh
from fhmodels.cli.process import tune_this_process
from fhmodels.training.data import TrainingData
from fhmodels.training.settings import Settings

if TYPE_CHECKING:
    from benchmarks.setting import Setting, Version

_ROUNDS = 3


def feeding(setting: "Setting") -> None:
    from benchmarks.measuring import print_table

    trees, epochs = setting.trees(setting.scaled(3000)), 1 if setting.is_quick else 10

    def rate(version: "Version", model: str, job: str) -> float:
        words = __file__, setting.earlier.run(model), trees, epochs, job
        return float(version.python("-P", *words, OMP_NUM_THREADS="1").output)

    def row(model: str) -> list[str]:
        jobs = [(setting.earlier, "0"), *((setting.now, job) for job in ("0", "1", "2", "step"))]
        rounds = [[rate(version, model, job) for version, job in jobs] for _ in range(min(epochs, _ROUNDS))]
        rates = [max(own) for own in zip(*rounds, strict=True)]
        return [f"`{model}`", *(f"{round(rate, -3):,.0f}" for rate in rates), f"{rates[3] / rates[0]:.2f}"]

    header = ["Leaves a second", setting.commit, "No worker", "One worker", "Two workers", "A CPU step"]
    print_table([*header, f"Two workers over {setting.commit}"], map(row, ("neighbor", "phylogram")))


def _leaves_a_second(run: str, path: str, epochs: str, job: str) -> float:
    """`job` is a number of workers, or `step` for a step on batches that are ready."""
    tune_this_process()
    model, workers = fh.load(run).train(), {} if job in ("0", "step") else {"workers": int(job)}
    data: Any = TrainingData(fh.read(path), Settings(), model.view, accelerated=True, **workers)  # type: ignore[arg-type]
    optimizer, whole = torch.optim.AdamW(model.parameters(), fused=True), slice(None)
    if hasattr(data, "feeder"):  # Before version 0.5, batches came an epoch at a time.
        stream = (batch for epoch in count(1) for batch in data.batches(model, epoch, whole, whole, None))
    else:
        stream = data.batches(model, 0, data.num_batches, whole, None)
    ready = list(islice(stream, data.num_batches))  # This also starts the workers.
    start = time.perf_counter()
    for batch in ready * int(epochs) if job == "step" else islice(stream, int(epochs) * data.num_batches):
        if job == "step":
            optimizer.zero_grad()
            torch.stack([-model.log_factor(factor, batch).sum() for factor in model.factors]).sum().backward()
            optimizer.step()
    return int(epochs) * data.leaves / (time.perf_counter() - start)


if __name__ == "__main__":
    print(_leaves_a_second(*sys.argv[1:]))
