"""What the tests of run folders share."""

import csv
import itertools
import signal
import time
from pathlib import Path

import psutil

from fhmodels.models.base import TreeModel

FILES = ["config.yaml", "last.ckpt", "learning_curve.png", "metrics.csv", "model.safetensors", "split.tsv"]
CPU = "trainer.accelerator=cpu"
# Three epochs of five steps on the example file.
SHORT = (CPU, "model=beta", "data.batch_leaves=200", "trainer.max_epochs=3")


def metrics(run, column):
    with open(Path(run, "metrics.csv")) as file:
        return [float(row[column] or 0) for row in csv.DictReader(file)]


def same_results(first, second):
    return all(
        Path(first, name).read_bytes() == Path(second, name).read_bytes()
        for name in ("model.safetensors", "metrics.csv")
    )


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def wait_until(condition, seconds=300):
    """The deadline is far beyond what a slow machine needs, so that only a fault reaches it."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"waited for {seconds} seconds in vain"
        time.sleep(0.05)


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def signal_in_step(monkeypatch, step, *numbers):
    """This process signals itself inside that training step, counted from 1."""
    steps = itertools.count(1)

    def penalty(model):
        for number in numbers if next(steps) == step else ():
            assert signal.getsignal(number) != signal.SIG_DFL, "this would kill the test"
            signal.raise_signal(number)
        return 0.0

    monkeypatch.setattr(TreeModel, "penalty", penalty)
