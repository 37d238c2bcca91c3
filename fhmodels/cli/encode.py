from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, flags, reading_flags

DESCRIPTION = """Write trees as parent vectors and matrices.

Writes JSON Lines: id, leaves, isochronous, parents, and the matrix under its letter.
Ties are broken once, by --seed."""
EXAMPLE = "fhmodels encode clones.nwk --matrix F -o shapes.jsonl"

_NODES_AT_ONCE = 1 << 18


def add_arguments(parser: ArgumentParser) -> None:
    reading_flags.add_trees(parser)
    flags.add_output(parser)
    parser.add_argument("--matrix", choices=["F", "D", "E", "none"], default="F", help="default: F")
    flags.add_seed(parser)


def run(arguments: Namespace) -> None:
    from fhmodels.shapes.ranked.encoding import encode_line

    trees = common.read_trees(arguments)
    letter = None if arguments.matrix == "none" else arguments.matrix
    step = max(1, _NODES_AT_ONCE // (2 * int(trees.num_leaves.max())))
    with common.output(arguments.output) as file:
        for start in range(0, len(trees), step):
            part = trees[start : start + step]
            for name, tree in zip(part.ids, part.rank(arguments.seed), strict=True):
                print(encode_line(name, tree, letter), file=file)
