"""Sample synthetic trees from a model.

Writes Newick, one tree a line. A phylogram model gives real lengths, and a leaf `naive` if its training
trees had a germline. A ranked model gives binary trees with unit time between ranks.

example:
  fhmodels sample run --count 1000 -o synthetic.nwk
"""

import secrets
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from fhmodels.cli import common, flags, plot
from fhmodels.errors import MAX_TREES, InputError, warn
from fhmodels.output import with_progress

_PICTURES = (*plot.FORMATS, ".jpg", ".jpeg", ".gif", ".tif", ".tiff", ".bmp", ".webp", ".avif", ".eps", ".ps", ".svgz")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=flags.MODEL_HELP)
    parser.add_argument("--count", type=flags.at_least(0, MAX_TREES), required=True, metavar="N", help="how many trees")
    parser.add_argument(
        "--leaves",
        type=flags.at_least(1),
        metavar="N",
        help="of each tree (default: picked from the training trees' sizes)",
    )
    parser.add_argument("--seed", type=flags.at_least(0), metavar="N", help="default: a new one, which is printed")
    parser.add_argument(
        "--sequence-length",
        type=flags.at_least(1),
        metavar="N",
        help="turn whole counts of mutations into substitutions per site: divide each branch by N",
    )
    flags.add(parser, "--output", "--overwrite", "--isochronous", "--device")


def run(arguments: Namespace) -> None:
    count, leaves = arguments.count, arguments.leaves
    if Path(arguments.output or "").suffix.lower() in _PICTURES:
        raise InputError(
            f"{arguments.output}: sample writes Newick, not a picture; "
            "write to trees.nwk, and draw that with `fhmodels plot trees.nwk -o trees.png`"
        )

    import torch

    from fhmodels.devices import chunk_scale
    from fhmodels.models.base import SAMPLED_NODES_AT_ONCE
    from fhmodels.phylograms.writing import newick_blocks

    (model,) = common.load_models([arguments.model], arguments, for_scoring=False)
    model.sample(0, leaves)  # Refuses a missing or excessive size before anything is printed.
    unit = _unit_of_lengths(model.further_factors.get("length"), arguments)
    largest = leaves or max(model.trained_on.leaf_counts if model.trained_on else [])
    seed = secrets.randbits(32) if arguments.seed is None else arguments.seed
    generator = torch.Generator(model.device).manual_seed(seed)
    step = max(1, SAMPLED_NODES_AT_ONCE * chunk_scale(model.device, repeatable=True) // (2 * largest))
    batches = (model.sample(min(step, count - start), leaves, generator=generator) for start in range(0, count, step))
    with common.output(arguments.output) as file:
        common.note(unit)
        if arguments.seed is None:
            device = f"--device {model.device}"
            if model.device.type == "cuda":  # A GPU's memory sets the chunks, and so the trees of a seed.
                name, (_, memory) = torch.cuda.get_device_name(model.device), torch.cuda.mem_get_info(model.device)
                device = f"the same kind of GPU ({name}, {memory / 2**30:.0f} GB) and {device}"
            common.note(f"Get the same trees again with {device} --seed {seed}")
        for trees in with_progress(batches, "Sampling", count, size=len):
            file.writelines(
                newick_blocks(trees, divisor=arguments.sequence_length or 1, has_germline=model.samples_germlines)
            )


def _unit_of_lengths(lengths: Any, arguments: Namespace) -> str:
    """Check --sequence-length, and return a sentence on the unit. A model does not know what its lengths measure."""
    from fhmodels.phylograms.options import ReadOptions

    divisor = ReadOptions(sequence_length=arguments.sequence_length).sequence_length
    if divisor and (lengths is None or not lengths.whole):
        kind = "is of ranked shapes, which have no lengths" if lengths is None else "has continuous lengths"
        raise InputError(
            f"{arguments.model}: --sequence-length divides whole counts, but this model {kind}; "
            "leave it out, or use a phylogram model of mutation counts, such as pretrained:gcreplay"
        )
    if lengths is None:
        return "Lengths are steps of rank, not mutations or time."
    if not lengths.whole:
        return "Lengths are continuous, in the unit of the training trees."
    if divisor is None:
        return "Lengths are whole counts. If those are mutations, --sequence-length N gives substitutions per site."
    if divisor * ReadOptions.tolerance >= 1:
        warn(
            f"one count becomes {1 / divisor:.3g}, which reading takes for 0 by default; "
            f"read these trees with --sequence-length {divisor}"
        )
    return f"Lengths are whole counts divided by {divisor}: substitutions per site, if the counts are mutations."
