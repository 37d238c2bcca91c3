"""Measure speed and memory, and print the tables of docs/performance.md.

python scripts/benchmark.py [--device cuda] [--only baseline growth]
"""

import argparse
import os
import platform

import torch

from benchmarks import pipeline, speed

PARTS = {
    "baseline": speed.against_baseline,
    "network": speed.against_network,
    "models": speed.between_models,
    "growth": speed.growth,
    "reading": pipeline.reading,
    "epoch": pipeline.epoch,
    "memory": pipeline.memory,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--device", type=torch.device, default="cpu")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    arguments = parser.parse_args()
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, {torch.get_num_threads()} threads, "
        f"device {arguments.device}, Python {platform.python_version()}, torch {torch.__version__}"
    )
    for name in arguments.only:
        torch.manual_seed(0)
        PARTS[name](arguments.device)


if __name__ == "__main__":
    main()
