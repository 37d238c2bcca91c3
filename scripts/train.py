"""The plain Hydra entry point, for sweeps. Each job writes a run folder.

python scripts/train.py --multirun trees=clones.nwk model=neighbor,history seed=0,1,2
"""

import math
import sys
from argparse import ArgumentParser
from typing import Any
from unittest.mock import patch

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

import fhmodels as fh
from fhmodels.training.runs.sweeps import run_job

diverged: list[str] = []


@hydra.main("pkg://fhmodels.configs", "sweep", version_base="1.3")
def main(composed: DictConfig) -> float | None:
    """Return the validation loss, for sweepers that search. A job that diverges has an infinite loss."""
    folder = HydraConfig.get().runtime.output_dir
    try:
        result = run_job(composed)
    except fh.InputError as error:
        sys.exit(f"error: {error}")
    except fh.TrainingError as error:
        print(f"error: {folder}: {error}", file=sys.stderr)
        diverged.append(folder)
        return math.inf
    if result is None:
        return None
    print(f"{folder}: {result.validation_loss:.4f} validation nats per leaf. {result.subjects}")
    return result.validation_loss


def add_with_plain_help(parser: ArgumentParser, *names: str, help: Any = "", **details: Any) -> Any:
    """Add a flag. Hydra 1.3 gives one flag a help that is no string, which the argparse of Python 3.14 refuses."""
    return super(ArgumentParser, parser).add_argument(*names, help=str(help), **details)


if __name__ == "__main__":
    with patch.object(ArgumentParser, "add_argument", add_with_plain_help):
        main()
    if diverged:
        sys.exit(f"error: training failed in {', '.join(diverged)}; any other jobs have finished")
