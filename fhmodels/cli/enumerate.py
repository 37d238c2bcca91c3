from argparse import ArgumentParser, ArgumentTypeError, Namespace
from decimal import Decimal

from fhmodels.cli import common, flags
from fhmodels.output import progress_bar

DESCRIPTION = """List or count all shapes of one size.

Writes Newick, one tree a line, in the lexicographic order of the F-matrices."""
EXAMPLE = "fhmodels enumerate --leaves 4 --diagonal 2,3,4,3,2,1"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--leaves", type=flags.at_least(1), required=True, metavar="N", help="of each tree")
    parser.add_argument("--count-only", action="store_true", help="only say how many there are")
    parser.add_argument(
        "--diagonal",
        type=_numbers,
        metavar="2,3,...",
        help="only the shapes whose F-matrix has this diagonal",
    )
    parser.add_argument("--limit", type=flags.at_least(0), metavar="N", help="stop after so many")
    flags.add_kind(parser)
    flags.add_output(parser)


def run(arguments: Namespace) -> None:
    import fhmodels as fh

    which = {"isochronous": bool(arguments.isochronous), "diagonal": arguments.diagonal}
    with common.output(arguments) as file, progress_bar("Enumerating", arguments.limit) as bar:
        if arguments.count_only:
            # str() refuses integers of more than 4,300 digits.
            print(Decimal(fh.count_trees(arguments.leaves, **which)), file=file)
            return
        for batch in fh.enumerate_trees(arguments.leaves, limit=arguments.limit, **which):
            common.write_newick(file, batch)
            bar.update(len(batch))


def _numbers(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a list like 2,3,2,1") from None
