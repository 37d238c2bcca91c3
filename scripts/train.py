"""The plain Hydra entry point, for sweeps. Each job writes a run folder.

python scripts/train.py --multirun trees=clones.nwk model=neighbor,history seed=0,1,2
"""

import sys
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

import fhmodels as fh
from fhmodels.training.configuration import GROUPS
from fhmodels.training.run_folder import RunFolder
from fhmodels.training.runs import refuse_existing, train_run


@hydra.main("pkg://fhmodels.configs", "sweep", version_base="1.3")
def main(composed: DictConfig) -> float | None:
    """Gives the validation loss, for sweepers that search."""
    config: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    sources, options, resume = (config.pop(key) for key in ("trees", "read", "resume"))
    sources = [str(source) for source in (sources if isinstance(sources, list) else [sources])]
    job = HydraConfig.get()
    own = [text for text in job.overrides.task if text.lstrip("+~").startswith((*GROUPS, "seed"))]
    try:
        folder = RunFolder(job.runtime.output_dir)
        refuse_existing(
            folder, allowed=resume, remedy="add resume=true, or set another hydra.sweep.dir or hydra.run.dir"
        )
        result = train_run(
            fh.read(sources, **options), sources, folder, config | {"run": {"overrides": own}}, resume=resume
        )
    except (fh.InputError, fh.TrainingError) as error:
        sys.exit(f"error: {error}")
    if result is None:
        return None
    print(f"{folder.path}: {result.validation_loss:.4f} validation nats per leaf")
    return result.validation_loss


if __name__ == "__main__":
    main()
