import os
import re
from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, flags
from fhmodels.errors import InputError

DESCRIPTION = """Fit a model to trees, and write a run folder.

Overrides are written key=value, anywhere after `train`:
  model=neighbor|history|table|beta   the model (default: neighbor; history fits best, but takes longer)
  trainer=gpu|ddp|slurm               the hardware (default: one GPU if there is one, else the CPU)
  trainer.max_epochs=50               any key of a run's config.yaml"""
EXAMPLE = "fhmodels train clones/ -o run model=history"

_OVERRIDE = re.compile(r"\+{0,2}[\w.]+=.*|~[\w.]+", re.DOTALL)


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


def run(arguments: Namespace) -> None:
    overrides = [text for text in arguments.trees if _OVERRIDE.fullmatch(text) and not os.path.exists(text)]
    arguments.trees = [text for text in arguments.trees if text not in overrides]
    if not arguments.trees:
        raise InputError("no tree file was given; name one, as in `fhmodels train clones.nwk -o run`")
    if arguments.seed is not None:
        overrides.append(f"seed={arguments.seed}")

    from fhmodels.training import runs
    from fhmodels.training.run_folder import RunFolder

    folder = RunFolder(arguments.output)
    config = runs.plan_run(folder, overrides, resume=arguments.resume, overwrite=arguments.overwrite)
    trees = common.read_trees(arguments, quiet=not runs.is_first_process())
    try:
        result = runs.train_run(trees, arguments.trees, folder, config, resume=arguments.resume)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"{folder.path} keeps the best model so far; continue with --resume") from None
    if result:
        common.note(f"Saved the model of epoch {result.best_epoch} in {folder.path}.")
        print(f"{'model':<12}validation nats per leaf (lower is better)")
        for name, loss in {config["model"]["name"]: result.validation_loss, **result.null_losses}.items():
            print(f"{name:<12}{loss:.4f}")
