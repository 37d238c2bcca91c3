from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, flags, reading_flags

DESCRIPTION = """Write trees as parent vectors and matrices.

Writes JSON Lines: id, leaves, isochronous, parents, and the matrix under its letter.
Ties are broken once, by --seed."""
EXAMPLE = "fhmodels encode clones.nwk --matrix F -o shapes.jsonl"


def add_arguments(parser: ArgumentParser) -> None:
    reading_flags.add_trees(parser)
    flags.add_output(parser)
    parser.add_argument("--matrix", choices=["F", "D", "E", "none"], default="F", help="default: F")
    flags.add_seed(parser)


def run(arguments: Namespace) -> None:
    from fhmodels.shapes.ranked.encoding import encode_line

    trees = common.read_trees(arguments)
    letter = None if arguments.matrix == "none" else arguments.matrix
    with common.output(arguments.output) as file:
        for ids, ranked in common.ranked_in_order(trees, arguments.seed):
            file.writelines(encode_line(name, tree, letter) + "\n" for name, tree in zip(ids, ranked, strict=True))
