import secrets
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from fhmodels.cli import common, flags
from fhmodels.cli.plot import FORMATS
from fhmodels.errors import InputError, warn, whole_number
from fhmodels.limits import MAX_TREES
from fhmodels.output import progress_bar

if TYPE_CHECKING:
    import torch

    from fhmodels.models.tied.lengths import Lengths

DESCRIPTION = """Sample synthetic trees from a model.

Writes Newick, one tree a line. A phylogram model gives real lengths, and a leaf `naive` if its training
trees had a germline. A ranked model gives binary trees with unit time between ranks."""
EXAMPLE = "fhmodels sample run --count 1000 -o synthetic.nwk"

_PICTURES = (*FORMATS, ".jpg", ".jpeg", ".gif", ".tif", ".tiff", ".bmp", ".webp", ".avif", ".eps", ".ps", ".svgz")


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
    parser.add_argument(
        "--sequence-length",
        type=flags.at_least(1),
        metavar="N",
        help="turn whole counts of mutations into substitutions per site: divide each branch by N",
    )
    flags.add_output(parser)
    flags.add_kind(parser)
    flags.add_device(parser)


def run(arguments: Namespace) -> None:
    count, leaves = whole_number("--count", arguments.count, 0, MAX_TREES), arguments.leaves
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
    lengths = model.further_factors.get("length")
    divisor = _divisor(arguments, lengths)
    largest = leaves or max(model.trained_on.leaf_counts if model.trained_on else [])
    seed = secrets.randbits(32) if arguments.seed is None else arguments.seed
    generator = torch.Generator(model.device).manual_seed(seed)
    step = max(1, SAMPLED_NODES_AT_ONCE * chunk_scale(model.device, repeatable=True) // (2 * largest))
    with common.output(arguments.output) as file, progress_bar("Sampling", count) as bar:
        common.note(_unit(lengths, arguments.sequence_length))
        if arguments.seed is None:
            common.note(f"Get the same trees again with {_naming(model.device)} --seed {seed}")
        for start in range(0, count, step):
            trees = model.sample(min(step, count - start), leaves, generator=generator)
            file.writelines(newick_blocks(trees, divisor=divisor, has_germline=model.samples_germlines))
            bar.update(len(trees))


def _naming(device: "torch.device") -> str:
    """A seed repeats only on one kind of device. A GPU's memory counts too, as it sets the chunks."""
    import torch

    if device.type != "cuda":
        return f"--device {device}"
    name, gigabytes = torch.cuda.get_device_name(device), torch.cuda.mem_get_info(device)[1] / 2**30
    return f"the same kind of GPU ({name}, {gigabytes:.0f} GB) and --device {device}"


def _divisor(arguments: Namespace, lengths: "Lengths | None") -> int:
    from fhmodels.phylograms.options import ReadOptions

    if arguments.sequence_length is None:
        return 1
    if lengths is None or not lengths.whole:
        kind = "is of ranked shapes, which have no lengths" if lengths is None else "has continuous lengths"
        raise InputError(
            f"{arguments.model}: --sequence-length divides whole counts, but this model {kind}; "
            "leave it out, or use a phylogram model of mutation counts, such as pretrained:gcreplay"
        )
    divisor = ReadOptions(sequence_length=arguments.sequence_length).sequence_length or 1
    if divisor * ReadOptions.tolerance >= 1:
        warn(
            f"one count becomes {1 / divisor:.3g}, which reading takes for 0 by default; "
            f"read these trees with --sequence-length {divisor}"
        )
    return divisor


def _unit(lengths: "Lengths | None", sequence_length: int | None) -> str:
    """A model knows whether its lengths are whole, but not what they measure."""
    if lengths is None:
        return "Lengths are steps of rank, not mutations or time."
    if not lengths.whole:
        return "Lengths are continuous, in the unit of the training trees."
    if sequence_length is None:
        return "Lengths are whole counts. If those are mutations, --sequence-length N gives substitutions per site."
    return (
        f"Lengths are whole counts divided by {sequence_length}: substitutions per site, if the counts are mutations."
    )
