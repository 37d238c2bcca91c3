import hashlib
import os
import secrets
from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, flags
from fhmodels.errors import warn, whole_number
from fhmodels.limits import MAX_TREES
from fhmodels.output import progress_bar

DESCRIPTION = """Sample synthetic trees from a model.

Writes Newick, one tree a line. A phylogram model gives real lengths, and a leaf `naive` if its training
trees had a germline. A ranked model gives binary trees with unit time between ranks."""
EXAMPLE = "fhmodels sample run --count 1000 -o synthetic.nwk"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=flags.MODEL_HELP)
    parser.add_argument("--count", type=flags.at_least(0), required=True, metavar="N", help="how many trees")
    parser.add_argument(
        "--leaves",
        type=flags.at_least(1),
        metavar="N",
        help="of each tree (default: picked from the training trees' sizes)",
    )
    parser.add_argument("--seed", type=flags.at_least(0), metavar="N", help="default: a new one, which is printed")
    flags.add_output(parser)
    flags.add_kind(parser)
    flags.add_device(parser)


def run(arguments: Namespace) -> None:
    count, leaves = whole_number("--count", arguments.count, 0, MAX_TREES), arguments.leaves

    import numpy as np
    import torch

    from fhmodels.devices import chunk_scale
    from fhmodels.evaluation.scoring.cautions import warn_about_sizes
    from fhmodels.models.base import SAMPLED_NODES_AT_ONCE

    (model,) = common.load_models([arguments.model], arguments, for_scoring=False)
    model.sample(0, leaves)  # Refuses a missing or excessive size before anything is printed.
    largest = leaves or max(model.trained_on.leaf_counts if model.trained_on else [])
    if leaves:
        warn_about_sizes(model, np.array([leaves]))
    seed = secrets.randbits(32) if arguments.seed is None else arguments.seed
    if arguments.seed is None:
        common.note(f"Repeat this sample with --seed {seed}")
    generator = torch.Generator(model.device).manual_seed(seed)
    step = max(1, SAMPLED_NODES_AT_ONCE * chunk_scale(model.device, repeatable=True) // (2 * largest))
    former = _digest(arguments.output)
    with common.output(arguments.output, inputs=[arguments.model]) as file, progress_bar("Sampling", count) as bar:
        for start in range(0, count, step):
            trees = model.sample(min(step, count - start), leaves, generator=generator)
            file.write("\n".join([*model.newick_of(trees), ""]))
            bar.update(len(trees))
    if former and former != _digest(arguments.output):
        warn(f"{arguments.output}: this file held something else, which the sample has replaced")


def _digest(path: str | None) -> bytes | None:
    """Of a regular file that is not empty. One that cannot be read differs from any other."""
    if path is None or path == "-" or not os.path.isfile(path) or not os.path.getsize(path):
        return None
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except PermissionError:
        return secrets.token_bytes()
