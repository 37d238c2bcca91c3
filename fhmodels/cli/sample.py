import secrets
from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, flags
from fhmodels.output import progress_bar

DESCRIPTION = """Draw synthetic trees from a model.

Writes Newick, one tree a line, with unit time between ranks."""
EXAMPLE = "fhmodels sample run --count 1000 -o synthetic.nwk"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=flags.MODEL_HELP)
    parser.add_argument("--count", type=flags.at_least(0), required=True, metavar="N", help="how many trees")
    parser.add_argument(
        "--leaves",
        type=flags.at_least(1),
        metavar="N",
        help="of each tree (default: drawn from the training trees' sizes)",
    )
    parser.add_argument("--seed", type=flags.at_least(0), metavar="N", help="default: a new one, which is printed")
    flags.add_output(parser)
    flags.add_kind(parser)
    flags.add_device(parser)


def run(arguments: Namespace) -> None:
    import numpy as np
    import torch

    from fhmodels.evaluation.scores import warn_about_sizes
    from fhmodels.models.base import SAMPLED_NODES_AT_ONCE

    (model,) = common.load_models([arguments.model], arguments, for_scoring=False)
    count, leaves = arguments.count, arguments.leaves
    model.sample(0, leaves)  # Refuses a missing size before anything is printed.
    largest = leaves or max(model.trained_on.leaf_counts if model.trained_on else [])
    if leaves:
        warn_about_sizes(model, np.array([leaves]))
    seed = secrets.randbits(32) if arguments.seed is None else arguments.seed
    if arguments.seed is None:
        common.note(f"Repeat this sample with --seed {seed}")
    generator = torch.Generator(model.device).manual_seed(seed)
    step = max(1, SAMPLED_NODES_AT_ONCE // (2 * largest))
    with common.output(arguments) as file, progress_bar("Sampling", count) as bar:
        for start in range(0, count, step):
            trees = model.sample(min(step, count - start), leaves, generator=generator)
            file.write("".join(text + "\n" for text in model.newick_of(trees)))
            bar.update(len(trees))
