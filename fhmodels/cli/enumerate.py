"""List or count all shapes of one size.

Writes Newick, one tree a line. Ranked shapes come in the lexicographic order of their F-matrices;
the trees of --ties come in no promised order.
Counting stops at 5,000 leaves, or 10,000 if isochronous.

example:
  fhmodels enumerate --leaves 4 --diagonal 2,3,4,3,2,1
"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from decimal import Decimal

import fhmodels as fh
from fhmodels.cli import common, flags
from fhmodels.errors import InputError
from fhmodels.output import with_progress


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--leaves", type=flags.at_least(1), required=True, metavar="N", help="of each tree")
    parser.add_argument("--count-only", action="store_true", help="only say how many there are")
    parser.add_argument(
        "--diagonal",
        type=_numbers,
        metavar="2,3,...",
        help="only the shapes whose F-matrix has this diagonal",
    )
    parser.add_argument("--ties", action="store_true", help="every ordered tree with ties and polytomies")
    parser.add_argument("--limit", type=flags.at_least(0), metavar="N", help="stop after so many")
    flags.add(parser, "--isochronous", "--output", "--overwrite")


def run(arguments: Namespace) -> None:
    from fhmodels.phylograms.writing import newick_blocks

    which = {"isochronous": bool(arguments.isochronous), "diagonal": arguments.diagonal}
    if arguments.ties and arguments.count_only:
        raise InputError("tied trees have no formula for their number; leave out --count-only and count the lines")
    with common.output(arguments.output) as file:
        if arguments.count_only:
            # str() refuses integers of more than 4,300 digits.
            print(Decimal(fh.count_trees(arguments.leaves, **which)), file=file)
            return
        batches = fh.enumerate_trees(arguments.leaves, ties=arguments.ties, limit=arguments.limit, **which)
        for batch in with_progress(batches, "Enumerating", arguments.limit, size=len):
            file.writelines(newick_blocks(batch))


def _numbers(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a list like 2,3,2,1") from None
