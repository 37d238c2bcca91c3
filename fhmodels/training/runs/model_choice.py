"""Which model a run trains: the default for its trees, or a trained model that it starts from.

The run keeps a copy of its starting model, so that it resumes without the original.
"""

import os
import warnings
from collections.abc import Callable, Sequence

from fhmodels.errors import InputError
from fhmodels.models.files import load
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.report.units import is_ultrametric
from fhmodels.training.choosing import NO_START, Start
from fhmodels.training.runs.configuration import Config, compose, flattened, key_of, options_of
from fhmodels.training.runs.folder import RunFolder

FOR_TIME_TREES = "model=neighbor"  # The usual default, `phylogram`, is in configs/train.yaml.


def names_a_model(overrides: Sequence[str]) -> bool:
    return any(key_of(text) in ("model", "model.name") for text in overrides)


def read_for_default_model(read: Callable[[bool], Phylograms], sources: Sequence[str]) -> Phylograms:
    """Read the trees, and read them again as isochronous if they are all ultrametric. `read` takes that flag."""
    with warnings.catch_warnings(record=True) as caught:
        trees = read(False)
    if trees.isochronous or not is_ultrametric(trees, share=1):
        for warning in caught:
            warnings.warn(warning.message, stacklevel=2)
        return trees
    if not all(os.path.isfile(path) or os.path.isdir(path) for path in map(os.path.expanduser, sources)):
        raise InputError("these trees are all ultrametric, and a pipe cannot be read twice; give --isochronous")
    return read(True)


def describe_default(trees: Phylograms) -> str:
    if trees.isochronous:
        return "The model is the isochronous neighbor, the default for time trees whose tips are all of one date."
    return "The model is phylogram, the default, which describes the trees with their ties and branch lengths."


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
