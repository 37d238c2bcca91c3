"""The plain Hydra entry point, for sweeps. Each job writes a run folder.

python scripts/train.py --multirun trees=clones.nwk model=neighbor,history seed=0,1,2
"""

import sys
from argparse import ArgumentParser

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

import fhmodels as fh
from fhmodels.training.runs.sweeps import run_job


@hydra.main("pkg://fhmodels.configs", "sweep", version_base="1.3")
def main(composed: DictConfig) -> float | None:
    """Gives the validation loss, for sweepers that search."""
    try:
        result = run_job(composed)
    except (fh.InputError, fh.TrainingError) as error:
        sys.exit(f"error: {error}")
    if result is None:
        return None
    print(f"{HydraConfig.get().runtime.output_dir}: {result.validation_loss:.4f} validation nats per leaf")
    return result.validation_loss


if __name__ == "__main__":
    # Hydra 1.3 gives one flag a help object that is no string, which the argparse of Python 3.14 refuses.
    ArgumentParser._check_help = lambda *_: None  # type: ignore[attr-defined]
    main()
