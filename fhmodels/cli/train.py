import shlex
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from fhmodels.cli import common, label_flags, training_flags
from fhmodels.errors import counted

if TYPE_CHECKING:
    from fhmodels.training.results import FitResult

DESCRIPTION = """Fit a model to trees, and write a run folder.

Overrides are written key=value, anywhere after `train`:
  model=phylogram                     a model of trees with their ties, polytomies and branch lengths (the default)
  model=neighbor|history|table|beta   a model of ranked shapes (neighbor is the default for ultrametric trees)
  model=memoryless|branching          one of the phylogram model's two nulls
  trainer=gpu|ddp|slurm               the hardware (default: one GPU if one works, else the CPU)
  logger=tensorboard|csv              also log the losses to RUN/logs
  trainer.max_epochs=50               any key of a run's config.yaml
Fine-tuning (--from) keeps the starting model's architecture. Your trees are read with the flags that you give now."""
EXAMPLE = "fhmodels train clones/ -o run"


def add_arguments(parser: ArgumentParser) -> None:
    training_flags.add_arguments(parser, "RUN", "run")


def run(arguments: Namespace) -> None:
    overrides = training_flags.take_overrides(arguments, "train")

    from fhmodels.training.runs import running
    from fhmodels.training.runs.folder import RunFolder
    from fhmodels.training.runs.layout import MODEL
    from fhmodels.training.runs.starting_model import choose_starting_model, suggest_pretrained

    folder = RunFolder(arguments.output)
    folder.require_writable()
    resume = running.continues(folder, resume=arguments.resume, overwrite=arguments.overwrite)
    # The run keeps a copy of its starting model, so --from may name the run itself.
    start = choose_starting_model(folder, arguments.start, resume=resume)
    config, trees, choice = training_flags.plan_and_read(arguments, overrides, folder, start, resume=resume)
    subjects = None if resume else label_flags.subjects_of(arguments, trees)

    def announce() -> None:
        if choice:
            common.note(choice)

    try:
        with folder:
            result = running.train_run(
                trees, arguments.trees, folder, config, subjects, resume=resume, start=start, on_start=announce
            )
    except KeyboardInterrupt:
        if not (folder.path / MODEL).exists():
            raise KeyboardInterrupt("training had not begun, so there is no model yet") from None
        raise KeyboardInterrupt(f"{folder.path} keeps the best model so far; continue with --resume") from None
    if result:
        _report(result, str(folder.path))
        if not start and (name := suggest_pretrained(trees)):
            common.note(f"With {len(trees)} trees, fine-tuning a pretrained model may fit better: try --from {name}.")
        common.note(f"Next: fhmodels compare NEW_TREES --model {shlex.quote(str(folder.path))} -o report.html")


def _report(result: "FitResult", folder: str) -> None:
    from fhmodels.training.results import loss_column, losses_by_factor, verdicts

    held_out = counted(len(result.validation_ids), "validation tree")
    # If the model loses, a warning has said so already.
    successes = [sentence for is_success, sentence in verdicts(result) if is_success]
    for sentence in successes:
        common.note(sentence)
    print(result, flush=True)
    common.note(result.subjects)
    if successes and result.epochs_on_all_trees is None:
        common.note(
            f"These scores are optimistic, because the same {held_out} decided when to stop. Check on new trees."
        )
    if result.epochs_on_all_trees:
        common.note(
            f"Saved the model in {folder}. It learned from all the trees in its last "
            f"{counted(result.epochs_on_all_trees, 'epoch')}. "
            f"The table is from epoch {result.best_epoch}, when {held_out} had not yet been trained on."
        )
        return
    origins = []
    for factor, (loss, _) in losses_by_factor(result).items():
        epochs = (f"epoch {row['epoch']}" for row in result.metrics if row[loss_column("validation", factor)] == loss)
        origins.append(next(epochs, "an unfinished first epoch"))
    origin = origins[0] if len(origins) == 1 else "shapes: {}, branch lengths: {}".format(*origins)
    common.note(f"Saved the model in {folder} ({origin}).")
