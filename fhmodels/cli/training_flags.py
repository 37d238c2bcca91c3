"""The arguments that `train` and `crossvalidate` share."""

import os
import re
from argparse import ArgumentParser, Namespace
from copy import deepcopy
from typing import TYPE_CHECKING, Any

from fhmodels.cli import common, flags, reading_flags
from fhmodels.errors import InputError

if TYPE_CHECKING:
    from fhmodels.phylograms.collection import Phylograms
    from fhmodels.training.choosing import Start
    from fhmodels.training.runs.folder import RunFolder

_OVERRIDE = re.compile(r"\+{0,2}[\w.]+=.*|~[\w.]+", re.DOTALL)


def add_arguments(parser: ArgumentParser, folder: str, noun: str) -> None:
    reading_flags.add_trees(parser, also="; and overrides")
    parser.add_argument("-o", "--output", required=True, metavar=folder, help=f"the {noun}'s folder")
    parser.add_argument(
        "--model",
        metavar="NAME",
        help="the same as model=NAME (default: phylogram, or the isochronous neighbor for ultrametric trees)",
    )
    parser.add_argument(
        "--from",
        dest="start",
        action="append",
        default=[],
        metavar="MODEL",
        help=f"fine-tune this model: {flags.TRAINED_MODELS}; or none. Repeat it to try several "
        "(default: on a small set, none and each pretrained model)",
    )
    parser.set_defaults(**{"from": []})  # A list under a flag's own name is what lets the flag be repeated.
    parser.add_argument(
        "--seed",
        type=flags.at_least(0),
        metavar="N",
        help="for the weights, the split and the ties (default: 0)",
    )
    reading_flags.add_blocks(parser)
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument(
        "--resume", action="store_true", help=f"continue the {noun} in {folder}, or start it if there is none"
    )
    existing.add_argument("--overwrite", action="store_true", help=f"replace the {noun} in {folder}")


def take_overrides(arguments: Namespace, command: str) -> list[str]:
    """Remove the key=value overrides from the list of tree files, and give them."""
    overrides = [text for text in arguments.trees if _OVERRIDE.fullmatch(text) and not os.path.exists(text)]
    arguments.trees = [text for text in arguments.trees if text not in overrides]
    if not arguments.trees:
        raise InputError(f"no tree file was given; name one, as in `fhmodels {command} clones.nwk -o run`")
    named = {"model": arguments.model, "seed": arguments.seed}
    return overrides + [f"{key}={value}" for key, value in named.items() if value is not None]


def plan_and_read(
    arguments: Namespace, overrides: list[str], folder: "RunFolder", start: "Start | None", *, resume: bool
) -> tuple[dict[str, Any], "Phylograms", str | None]:
    """Return the run's config, its trees, and a sentence on the model if the trees have decided which it is.

    The trees are read with this command's flags. A resumed run supplies its reading rules, and a starting model
    only says whether the trees are isochronous.
    """
    from fhmodels.training import choosing, hardware
    from fhmodels.training.runs import configuration, model_choice, resuming, running

    def plan() -> dict[str, Any]:
        choice = [model_choice.FOR_TIME_TREES] if is_default and arguments.isochronous else []
        return running.plan_run(folder, choice + overrides, resume=resume, start=start)

    def read(is_ultrametric: bool = False) -> "Phylograms":
        if is_ultrametric:
            arguments.isochronous = True
        if is_ultrametric and not quiet:
            common.note("All these trees are ultrametric, so they are read again with --isochronous.")
        return common.read_trees(arguments, quiet=quiet, all_labels=True)

    is_default = not (resume or start or model_choice.names_a_model(overrides))
    inherited = resuming.stored_rules(folder) if resume else {"isochronous": start and start.model.isochronous}
    vars(arguments).update({name: value for name, value in inherited.items() if getattr(arguments, name, None) is None})
    config = plan()  # A slip in the overrides should not wait for the reading.
    quiet = not hardware.is_first_process(config["trainer"])
    trees = model_choice.read_for_default_model(read, arguments.trees) if is_default else read()
    config = plan() if is_default and trees.isochronous else config
    if not (resume or start):
        settings = configuration.build_settings(config)
        candidates = arguments.start or choosing.default_candidates(
            configuration.build_model(deepcopy(config), trees), trees, settings
        )
        config["run"] |= {"candidates": candidates} if len(candidates) > 1 else {}
    if arguments.where:
        where = [f"{column}{'!=' if negated else '='}{','.join(values)}" for column, values, negated in arguments.where]
        config["run"]["selection"] = {"metadata": arguments.metadata, "key": arguments.key, "where": where}
    return config, trees, model_choice.describe_default(trees) if is_default else None
