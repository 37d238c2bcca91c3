"""The arguments that `train` and `crossvalidate` share."""

import os
import re
from argparse import SUPPRESS, Action, ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from fhmodels.cli import common, flags, reading_flags
from fhmodels.errors import InputError

if TYPE_CHECKING:
    from fhmodels.phylograms.collection import Phylograms
    from fhmodels.training.runs.starting_model import StartingModel

_OVERRIDE = re.compile(r"\+{0,2}[\w.]+=.*|~[\w.]+", re.DOTALL)
# The flags that other programs have for these keys.
_EXPECTED_FLAGS = {
    "model": ("--model", "-m"),
    "logger": ("--logger",),
    "model.hidden": ("--hidden",),
    "data.batch_leaves": ("--batch-size", "--batch_size", "--batch-leaves"),
    "data.validation_share": ("--validation-share", "--validation-split", "--val-split"),
    "optimizer.learning_rate": ("--lr", "--learning-rate", "--learning_rate"),
    "optimizer.weight_decay": ("--weight-decay", "--weight_decay"),
    "trainer.max_epochs": ("--epochs", "--max-epochs", "--max_epochs", "--num-epochs"),
    "trainer.patience": ("--patience",),
    "trainer.accelerator": ("--device", "--accelerator"),
    "trainer.devices": ("--devices", "--gpus"),
    "trainer.precision": ("--precision",),
    "+trainer.max_time": ("--max-time", "--max_time"),
}


class _NameTheOverride(Action):
    def __call__(self, parser: ArgumentParser, namespace: Namespace, value: Any, flag: str | None = None) -> None:
        value = "VALUE" if value == self.const else value
        if "batch" in str(flag) and "size" in str(flag):
            value = "LEAVES"  # The user has counted trees, but this setting counts leaves.
        parser.error(f"{flag} is not a flag of {parser.prog.split()[-1]}; write {self.const}={value} instead")


def add_arguments(parser: ArgumentParser, folder: str, noun: str) -> None:
    reading_flags.add_trees(parser, also="; and overrides")
    parser.add_argument("-o", "--output", required=True, metavar=folder, help=f"the {noun}'s folder")
    parser.add_argument(
        "--from",
        dest="start",
        metavar="MODEL",
        help=f"fine-tune this model: {flags.TRAINED_MODELS}",
    )
    parser.add_argument(
        "--seed",
        type=flags.at_least(0),
        metavar="N",
        help="for the weights, the split and the ties (default: 0)",
    )
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument(
        "--resume", action="store_true", help=f"continue the {noun} in {folder}, or start it if there is none"
    )
    existing.add_argument("--overwrite", action="store_true", help=f"replace the {noun} in {folder}")
    for key, names in _EXPECTED_FLAGS.items():
        parser.add_argument(*names, action=_NameTheOverride, nargs="?", const=key, dest=SUPPRESS, help=SUPPRESS)


def take_overrides(arguments: Namespace, command: str) -> list[str]:
    """Remove the key=value overrides from the list of tree files, and give them."""
    overrides = [text for text in arguments.trees if _OVERRIDE.fullmatch(text) and not os.path.exists(text)]
    arguments.trees = [text for text in arguments.trees if text not in overrides]
    if not arguments.trees:
        raise InputError(f"no tree file was given; name one, as in `fhmodels {command} clones.nwk -o run`")
    if arguments.seed is not None:
        overrides.append(f"seed={arguments.seed}")
    return overrides


def read_trees(
    arguments: Namespace, start: "StartingModel | None", config: dict[str, Any], *, quiet: bool = False
) -> "Phylograms":
    """Read with this command's flags; only `isochronous` follows the starting model. Note --where in the config."""
    if arguments.where:
        where = [f"{column}{'!' * is_negated}={','.join(values)}" for column, values, is_negated in arguments.where]
        config["run"]["selection"] = {"metadata": arguments.metadata, "key": arguments.key, "where": where}
    if start and arguments.isochronous is None:
        arguments.isochronous = start.model.isochronous
    return common.read_trees(arguments, quiet=quiet)
