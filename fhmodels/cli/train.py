import os
import re
import shlex
from argparse import SUPPRESS, Action, ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from fhmodels.cli import common, flags
from fhmodels.errors import InputError, counted, warn

if TYPE_CHECKING:
    from fhmodels.training.fitting import FitResult

DESCRIPTION = """Fit a model to trees, and write a run folder.

Overrides are written key=value, anywhere after `train`:
  model=neighbor|history|table|beta   a model of ranked shapes (default: neighbor; history fits best, but takes longer)
  model=phylogram                     the model of trees as they are, with ties and lengths
  model=memoryless|branching          its fair null, or its weak one
  trainer=gpu|ddp|slurm               the hardware (default: one GPU if there is one, else the CPU)
  logger=tensorboard|csv              also log the losses to RUN/logs
  trainer.max_epochs=50               any key of a run's config.yaml"""
EXAMPLE = "fhmodels train clones/ -o run model=history"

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
            value = "LEAVES"  # Not the trees of a step, which the user has counted.
        parser.error(f"{flag} is no flag of train; write {self.const}={value} instead")


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_trees(parser, also="; and overrides")
    parser.add_argument("-o", "--output", required=True, metavar="RUN", help="the run folder")
    parser.add_argument(
        "--seed",
        type=flags.at_least(0),
        metavar="N",
        help="for the weights, the split and the ties (default: 0)",
    )
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="continue the run in RUN, or start it if there is none")
    existing.add_argument("--overwrite", action="store_true", help="replace the run in RUN")
    for key, names in _EXPECTED_FLAGS.items():
        parser.add_argument(*names, action=_NameTheOverride, nargs="?", const=key, dest=SUPPRESS, help=SUPPRESS)


def run(arguments: Namespace) -> None:
    overrides = [text for text in arguments.trees if _OVERRIDE.fullmatch(text) and not os.path.exists(text)]
    arguments.trees = [text for text in arguments.trees if text not in overrides]
    if not arguments.trees:
        raise InputError("no tree file was given; name one, as in `fhmodels train clones.nwk -o run`")
    if arguments.seed is not None:
        overrides.append(f"seed={arguments.seed}")

    from fhmodels.training.hardware import is_first_process
    from fhmodels.training.runs import running
    from fhmodels.training.runs.folder import RunFolder

    folder = RunFolder(arguments.output)
    resume = running.continues(folder, resume=arguments.resume)
    config = running.plan_run(folder, overrides, resume=resume, overwrite=arguments.overwrite)
    trees = common.read_trees(arguments, quiet=not is_first_process(config["trainer"]))
    try:
        result = running.train_run(trees, arguments.trees, folder, config, resume=resume)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"{folder.path} keeps the best model so far; continue with --resume") from None
    if result:
        _report(result, config["model"]["name"], str(folder.path))


def _report(result: "FitResult", name: str, folder: str) -> None:
    is_of_an_epoch = result.validation_loss == result.metrics[result.best_epoch]["validation_loss"]
    origin = f"epoch {result.best_epoch}" if is_of_an_epoch else "an unfinished first epoch"
    # The model's own row comes first, and replaces that of a null of its name.
    tables = {"": {name: 0.0} | result.null_losses | {name: result.validation_loss}}
    if (loss := result.validation_length_loss) is not None:
        origin += ", with the lengths of their own best epoch,"
        tables = {"shapes": tables[""], "lengths": {name: 0.0} | result.null_length_losses | {name: loss}}
    common.note(f"Saved the model of {origin} in {folder}.")
    header = "".join(f"{part:<12}" for part in tables if part)
    unit = "validation nats per leaf (lower is better)"
    print(f"{'model':<12}{header}{unit}")
    for row in next(iter(tables.values())):
        print(f"{row:<12}" + "".join(f"{table[row]:<12.4f}" for table in tables.values()).rstrip(), flush=True)

    held_out = counted(len(result.validation_ids), "validation tree")
    judged = {} if name in result.null_losses else tables  # A null is a yardstick, and has none to beat.
    wins = [_judge(name, table, f" on {part}" if part else "", held_out) for part, table in judged.items()]
    if any(wins):
        common.note(f"The same {held_out} chose the epoch, so only new trees can confirm a gain.")
    common.note(f"Next: fhmodels compare NEW_TREES --model {shlex.quote(folder)} -o report.html")


def _judge(name: str, losses: dict[str, float], subject: str, held_out: str) -> bool:
    """Say whether the model beats the strongest null, by the digits that the table shows."""
    # The tied nulls share their law of lengths, and then the later, fairer one is named.
    null = min((row for row in reversed(losses) if row != name), key=losses.__getitem__)
    gain = round(losses[null], 4) - round(losses[name], 4)
    if gain > 0:
        common.note(f"{name} beats the strongest null, {null},{subject} by {gain:.4f} nats per leaf.")
    else:
        warn(
            f"{name} does not beat the strongest null, {null},{subject} in the {held_out}; "
            "try more trees, more epochs or another model"
        )
    return gain > 0
