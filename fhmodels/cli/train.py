import shlex
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from fhmodels.cli import common, training_flags
from fhmodels.errors import counted, warn

if TYPE_CHECKING:
    from fhmodels.training.fitting import FitResult

DESCRIPTION = """Fit a model to trees, and write a run folder.

Overrides are written key=value, anywhere after `train`:
  model=neighbor|history|table|beta   a model of ranked shapes (default: neighbor; history fits best, but takes longer)
  model=phylogram                     the model of trees as they are, with ties and lengths
  model=memoryless|branching          its fair null, or its weak one
  trainer=gpu|ddp|slurm               the hardware (default: one GPU if one works, else the CPU)
  logger=tensorboard|csv              also log the losses to RUN/logs
  trainer.max_epochs=50               any key of a run's config.yaml
With --from, the architecture is that of the starting model, and the reading options are this command's."""
EXAMPLE = "fhmodels train clones/ -o run model=history"

_FEW_TREES = 50


def add_arguments(parser: ArgumentParser) -> None:
    training_flags.add_arguments(parser, "RUN", "run")


def run(arguments: Namespace) -> None:
    overrides = training_flags.take_overrides(arguments, "train")

    from fhmodels.training.hardware import is_first_process
    from fhmodels.training.runs import running
    from fhmodels.training.runs.folder import RunFolder
    from fhmodels.training.runs.starts import choose_start

    folder = RunFolder(arguments.output)
    resume = running.continues(folder, resume=arguments.resume)
    start = choose_start(folder, arguments.start, resume=resume)
    config = running.plan_run(folder, overrides, resume=resume, overwrite=arguments.overwrite, start=start)
    trees = training_flags.read_trees(arguments, start, config, quiet=not is_first_process(config["trainer"]))
    try:
        with folder:
            result = running.train_run(trees, arguments.trees, folder, config, resume=resume, start=start)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"{folder.path} keeps the best model so far; continue with --resume") from None
    if result:
        _report(result, config["model"]["name"], str(folder.path))
        if not start and len(trees) < _FEW_TREES:
            common.note(
                f"With {len(trees)} trees, starting from a trained model often fits better: --from takes a run or a "
                "model file, or pretrained:gcreplay or pretrained:np-klh for a phylogram model."
            )
        common.note(f"Next: fhmodels compare NEW_TREES --model {shlex.quote(str(folder.path))} -o report.html")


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
    if result.start_losses:
        losses = (result.start_losses.get(factor) for factor in ("shape", "length")[: len(tables)])
        print(f"{'start':<12}" + "".join(f"{'-':<12}" if own is None else f"{own:<12.4f}" for own in losses).rstrip())

    held_out = counted(len(result.validation_ids), "validation tree")
    judged = {} if name in result.null_losses else tables  # A null is a yardstick, and has none to beat.
    wins = [_judge(name, table, f" on {part}" if part else "", held_out) for part, table in judged.items()]
    if any(wins):
        common.note(f"The same {held_out} chose the epoch, so only new trees can confirm a gain.")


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
