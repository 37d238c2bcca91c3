"""Timing, peak memory, and tables."""

import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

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


class Usage(NamedTuple):
    """Of a whole process, imports included."""

    seconds: float
    cpu_seconds: float
    peak_bytes: int  # resident, on the host
    output: str

    def cells(self) -> list[str]:
        return [f"{self.seconds:.1f} s", f"{self.peak_bytes / 1e9:.2f} GB"]


# A child starts with its parent's peak, so the job is started from a small process in between.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.run(sys.argv[1:]).returncode
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(f"\\n{time.perf_counter() - start} {usage.ru_utime + usage.ru_stime} {usage.ru_maxrss}", end="")
sys.exit(status)
"""


def usage_of(*arguments: str, folder: Path | None = None, variables: dict[str, str] | None = None) -> Usage:
    """Run `python arguments...`."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *arguments]
    result = subprocess.run(command, capture_output=True, text=True, cwd=folder, env=os.environ | (variables or {}))
    if result.returncode:
        raise RuntimeError(result.stderr)
    output, _, figures = result.stdout.rpartition("\n")
    seconds, cpu_seconds, peak = figures.split()
    return Usage(float(seconds), float(cpu_seconds), int(peak) * (1 if sys.platform == "darwin" else 1024), output)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def per_tree(total: float, count: int) -> str:
    micro = 1e6 * total / count
    return f"{micro:,.{0 if micro >= 100 else 1}f} µs"
