"""Measure speed and memory, and print the tables of docs/performance.md.

The models are trained on the gcreplay training part if FHMODELS_TEST_DATA names the data folder, and else on
the bundled simulated example. `earlier`, `waiting` and `feeding` also run an earlier commit, and need git.

    python scripts/benchmark.py [--device cuda] [--only earlier counts] [--runs FOLDER] [--quick]
"""

import argparse
import os
import platform
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import torch

import fhmodels as fh
from benchmarks import abundances, commands, contrast, counting, earlier, feeding, inference, sequences, speed
from benchmarks.setting import Setting

PARTS: dict[str, Callable[[Setting], None]] = {
    "training": commands.training,
    "earlier": earlier.commands,
    "waiting": earlier.waiting,
    "counts": counting.counts,
    "growth": commands.growth,
    "large": commands.large_training,
    "feeding": feeding.feeding,
    "memory": commands.memory,
    "models": speed.between_models,
    "sizes": speed.between_sizes,
    "baseline": speed.against_baseline,
    "reading": speed.reading,
    "folders": speed.folders,
    "explaining": speed.explaining,
    "abundances": abundances.abundances,
    "contrast": contrast.contrast,
    "sequences": sequences.sequences,
    "inference": inference.inference,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--device", type=torch.device, default="cpu")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--runs", type=Path, metavar="FOLDER", help="keep the trained runs here, and reuse them")
    parser.add_argument("--against", default="adec21c", metavar="COMMIT", help="the earlier commit (default: adec21c)")
    parser.add_argument("--quick", action="store_true", help="only try the benchmark: tiny jobs, and two epochs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fh.InputWarning)
    with tempfile.TemporaryDirectory() as scratch:
        setting = Setting(Path(scratch), arguments.runs, arguments.against, arguments.device, arguments.quick)
        print(
            f"{platform.machine()}, {os.cpu_count()} cores, {torch.get_num_threads()} threads, "
            f"device {arguments.device}, Python {platform.python_version()}, torch {torch.__version__}, "
            f"models trained on {setting.data_name}",
            flush=True,
        )
        for name in arguments.only:
            torch.manual_seed(0)
            start = time.perf_counter()
            PARTS[name](setting)
            print(f"\n({name} took {time.perf_counter() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
