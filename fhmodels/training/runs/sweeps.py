"""One job of a Hydra sweep.

Hydra writes its records before a job can refuse the folder, which would leave an earlier run with the wrong records. So
each job writes `.hydra` itself once it starts, and a refused sweep restores `multirun.yaml`.
"""

from pathlib import Path
from typing import Any, ClassVar

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from fhmodels.errors import InputError
from fhmodels.evaluation.labels import find_subjects
from fhmodels.output import write_atomically
from fhmodels.reading.reader import read
from fhmodels.training.results import FitResult
from fhmodels.training.runs import configuration, model_choice, resuming, running
from fhmodels.training.runs.folder import RunFolder


class EarlierSweep(Callback):
    """Holds the record of an earlier sweep in the same folder, until a job of this one starts."""

    records: ClassVar[dict[Path, bytes]] = {}

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        path = Path(config.hydra.sweep.dir, "multirun.yaml").absolute()
        if path.is_file():
            self.records[path] = path.read_bytes()


def run_job(composed: DictConfig) -> FitResult | None:
    """Train into the job's output folder."""
    try:
        return _train(composed)
    except InputError:
        for path, content in EarlierSweep.records.items():
            write_atomically(path, content)
        raise


def _train(composed: DictConfig) -> FitResult | None:
    config: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    sources, options, block, resume = (config.pop(key) for key in ("trees", "read", "block", "resume"))
    sources = [str(source) for source in (sources if isinstance(sources, list) else [sources])]
    job: Any = HydraConfig.get()
    overrides = [text for text in job.overrides.task if text.lstrip("+~").startswith((*configuration.GROUPS, "seed"))]
    folder = RunFolder(job.runtime.output_dir)
    remedy = "add resume=true, or set another hydra.sweep.dir or hydra.run.dir"
    resume = running.continues(folder, resume=resume, overwrite=False, remedy=remedy)
    if resume:
        config = resuming.with_stored_settings(config, folder.read_config(), overrides)
        options = resuming.stored_rules(folder) | options
    if resume or model_choice.names_a_model(overrides):
        trees = read(sources, **options)
    else:
        trees = model_choice.read_for_default_model(
            lambda flag: read(sources, **{"isochronous": flag} | options), sources
        )
        if trees.isochronous:
            config["model"] = OmegaConf.to_object(
                hydra.compose("train", [model_choice.FOR_TIME_TREES, *overrides]).model
            )
        print(model_choice.describe_default(trees))

    def write_records() -> None:
        EarlierSweep.records.clear()
        records = {"config": composed, "hydra": HydraConfig.instance().cfg, "overrides": job.overrides.task}
        for name, record in records.items():
            write_atomically(folder.writable_path(".hydra", f"{name}.yaml"), OmegaConf.to_yaml(record))

    config |= {"run": {"overrides": overrides}}
    subjects = find_subjects(trees, "none" if resume else block)
    with folder:
        return running.train_run(trees, sources, folder, config, subjects, resume=resume, on_start=write_records)
