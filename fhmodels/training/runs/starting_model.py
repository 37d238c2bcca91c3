"""The trained model that a run starts from. The run keeps a copy, so that it resumes without the original."""

from collections.abc import Sequence

from fhmodels.errors import InputError
from fhmodels.models.files import load
from fhmodels.training.choosing import NO_START, Start
from fhmodels.training.runs.configuration import Config, compose, flattened, key_of, options_of
from fhmodels.training.runs.folder import RunFolder


def named_start(folder: RunFolder, sources: Sequence[str], *, resume: bool) -> Start | None:
    """Return the one starting model that the user has named, now or when the run began."""
    if not resume:
        starts = [Start(load(source), source) for source in sources if source != NO_START]
        return starts[0] if starts and len(sources) == 1 else None
    run = folder.read_config()["run"]
    stored = run.get("candidates") or [run.get("start", NO_START)]
    if sources and list(sources) != stored:
        raise InputError(
            f"{folder.path}: cannot resume with --from {' --from '.join(sources)}, as the run started from "
            f"{run.get('start', 'no model')}; leave that out, or choose another folder"
        )
    return None if "candidates" in run else stored_start(folder)


def stored_start(folder: RunFolder) -> Start | None:
    source = folder.read_config()["run"].get("start")
    return None if source is None else Start(folder.read_starting_model(), str(source))


def compose_for(start: Start, overrides: Sequence[str]) -> Config:
    """Return the config of a run that fine-tunes this model. No override may change its architecture."""
    name, named = start.model.architecture, {"model.name" if key == "model" else key for key in map(key_of, overrides)}
    # Unless the user has chosen a model, choose this one, so that Hydra knows its keys.
    choice = [f"model={name}"] if name in options_of("model") and "model" not in map(key_of, overrides) else []
    config = compose([*choice, *overrides])
    fixed = {"name": name} | {key: value for key, value in start.model.settings().items() if key != "isochronous"}
    for key, value in flattened(config["model"], "model."):
        if key in named and fixed.get(key.removeprefix("model.")) != value:
            raise InputError(
                f"fine-tuning keeps the architecture of {start.source}, which has "
                f"{key}={fixed.get(key.removeprefix('model.'))}, not {value}; leave out that override, or --from"
            )
    return config | {"model": fixed}
