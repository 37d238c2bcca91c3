from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, flags
from fhmodels.errors import InputError

DESCRIPTION = """Turn encoded trees back into Newick.

Each line needs `parents`, or a matrix under F, D or E. All that it holds is checked, and must agree."""
EXAMPLE = "fhmodels decode shapes.jsonl -o shapes.nwk"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="JSON Lines as `encode` writes them, or - for standard input")
    flags.add_output(parser)
    flags.add_kind(parser)


def run(arguments: Namespace) -> None:
    from fhmodels.reading.sources import find_sources
    from fhmodels.reading.text import read_lines
    from fhmodels.shapes.ranked.encoding import decode_line

    found = False
    with common.output(arguments.output) as file:
        for source in find_sources([arguments.file]):
            with source.open() as stream:
                for number, line in read_lines(stream, source.name):
                    try:
                        tree = decode_line(line, isochronous=bool(arguments.isochronous))
                    except InputError as error:
                        raise InputError(f"{source.name}, line {number}: {error}") from None
                    print(*tree.to_newick(), file=file)
                    found = True
        if not found:
            raise InputError(f"{arguments.file}: the file holds no trees; give the output of `fhmodels encode`")
