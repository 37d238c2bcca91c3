"""Write trees as parent vectors and matrices.

Writes JSON Lines: id, leaves, isochronous, parents, and the matrix under its letter.
Ties are broken once, by --seed.

example:
  fhmodels encode clones.nwk --matrix F -o shapes.jsonl
"""

from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, flags, reading_flags


def add_arguments(parser: ArgumentParser) -> None:
    reading_flags.add_trees(parser)
    parser.add_argument("--matrix", choices=["F", "D", "E", "none"], default="F", help="default: F")
    flags.add(parser, "--output", "--overwrite", "--seed")


def run(arguments: Namespace) -> None:
    from fhmodels.shapes.batching import slices
    from fhmodels.shapes.ranked.encoding import encode_line

    trees = common.read_trees(arguments)
    with common.output(arguments.output) as file:
        for part in slices(trees):
            for name, tree in zip(part.ids, part.rank(arguments.seed), strict=True):
                print(encode_line(name, tree, arguments.matrix), file=file)
