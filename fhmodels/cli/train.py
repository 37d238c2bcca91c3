"""Fit a model to trees, and write a run folder.

Overrides are written key=value, anywhere after `train`:
  model=phylogram                     a model of trees with their ties, polytomies and branch lengths (the default)
  model=neighbor|history|table|beta   a model of ranked shapes (neighbor is the default for ultrametric trees)
  model=memoryless|branching          one of the phylogram model's two nulls
  trainer=gpu|ddp|slurm               the hardware (default: one GPU if one works, else the CPU)
  logger=tensorboard|csv              also log the losses to RUN/logs
  trainer.max_epochs=50               any key of a run's config.yaml
Fine-tuning (--from) keeps the starting model's architecture. Your trees are read with the flags that you give now.

example:
  fhmodels train clones/ -o run
"""

import re
import shlex
from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, reading_flags, training_flags


def add_arguments(parser: ArgumentParser) -> None:
    training_flags.add_arguments(parser, "RUN", "run")


def run(arguments: Namespace) -> None:
    overrides = training_flags.take_overrides(arguments, "train")

    from fhmodels.evaluation.labels import find_subjects
    from fhmodels.training.runs import layout, model_choice, running
    from fhmodels.training.runs.folder import RunFolder

    folder = RunFolder(arguments.output)
    folder.require_writable()
    resume = running.continues(folder, resume=arguments.resume, overwrite=arguments.overwrite)
    # The run keeps a copy of its starting model, so --from may name the run itself.
    start = model_choice.named_start(folder, arguments.start, resume=resume)
    config, trees, choice = training_flags.plan_and_read(arguments, overrides, folder, start, resume=resume)
    subjects = find_subjects(trees, "none") if resume else reading_flags.subjects_of(arguments, trees)

    try:
        with folder:
            result = running.train_run(
                trees,
                arguments.trees,
                folder,
                config,
                subjects,
                resume=resume,
                start=start,
                on_start=lambda: common.note(choice),
            )
    except KeyboardInterrupt:
        if not (folder.path / layout.MODEL).exists():
            raise KeyboardInterrupt("training had not begun, so there is no model yet") from None
        raise KeyboardInterrupt(f"{folder.path} keeps the best model so far; continue with --resume") from None
    if result:
        common.note(result.start)
        print(result, flush=True)
        learned = ", which has learned from all the trees," if result.epochs_on_all_trees else ""
        common.note(
            *re.split(r"(?<=\.) ", result.verdict),
            result.subjects,
            f"Saved the model{learned} in {folder.path}.",
            f"Next: fhmodels compare NEW_TREES --model {shlex.quote(str(folder.path))} -o report.html",
        )
