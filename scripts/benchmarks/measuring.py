"""Timing, peak memory, and tables."""

import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence

import torch


def race(*jobs: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each job's fastest time in seconds. They take turns, so that a busy spell slows all alike."""
    best = [math.inf] * len(jobs)
    for _ in range(rounds):
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            if torch.accelerator.is_available():
                torch.accelerator.synchronize()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


# A child starts with its parent's peak, so the job is started from a small process in between.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def in_new_process(*arguments: str | os.PathLike[str]) -> list[str]:
    """Wall time and peak resident memory of `python arguments...`, imports included."""
    start = time.perf_counter()
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(result.stderr)
    peak = int(result.stdout) * (1 if sys.platform == "darwin" else 1024)
    return [f"{time.perf_counter() - start:.0f} s", f"{peak / 1e9:.2f} GB"]


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def per_tree(total: float, count: int) -> str:
    micro = 1e6 * total / count
    return f"{micro:,.{0 if micro >= 100 else 1}f} µs"
