"""Arguments that several commands share."""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable

from fhmodels.limits import MAX_DRAWS

TRAINED_MODELS = "a run folder, a model file, pretrained:g001, pretrained:gcreplay, pretrained:np-klh"
MODEL_HELP = f"{TRAINED_MODELS}, coalescent, top-down, uniform or beta:ALPHA,BETA"
NULL_HELP = "memoryless and branching are the nulls of a phylogram model"


def at_least(minimum: int, maximum: int | None = None) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or not minimum <= int(text) < 2**63:
            raise ArgumentTypeError(f"{text!r} is not a whole number from {minimum} to 2^63")
        if maximum is not None and int(text) > maximum:
            raise ArgumentTypeError(f"{int(text):,} is past the limit; give at most {maximum:,}")
        return int(text)

    return parse


def add_output(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="FILE", help="write here instead of to standard output")
    add_overwrite(parser)


def add_overwrite(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--overwrite", action="store_true", help="replace an output file even if it holds trees or your own work"
    )


def add_page(parser: ArgumentParser, metavar: str) -> None:
    parser.add_argument("-o", "--output", metavar=metavar, help="write the page here")
    parser.add_argument(
        "--json", metavar="FILE", help="write all the numbers here; - prints them instead of the tables"
    )
    add_overwrite(parser)
    parser.add_argument("--verbose", action="store_true", help="print every table")


def add_seed(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=at_least(0), default=0, metavar="N", help="for the random choices (default: 0)")


def add_draws(parser: ArgumentParser, *, by_model: bool = False) -> None:
    default = "16, or 4 orders of siblings for a phylogram model" if by_model else "16"
    parser.add_argument(
        "--draws",
        type=at_least(1, MAX_DRAWS),
        default=None if by_model else 16,
        metavar="N",
        help=f"ways of breaking ties to average over (default: {default})",
    )
    add_seed(parser)


def add_device(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--device",
        default="auto",
        help="cpu, cuda, cuda:1, ... (default: auto, which takes a CUDA GPU if one works)",
    )


def add_kind(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--isochronous", action="store_true", default=None, help="shapes whose leaves share the last rank"
    )
