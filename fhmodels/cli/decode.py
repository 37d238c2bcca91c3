"""Turn encoded trees back into Newick.

Each line needs `parents`, or a matrix under F, D or E. All that it holds is checked, and must agree.

example:
  fhmodels decode shapes.jsonl -o shapes.nwk
"""

from argparse import ArgumentParser, Namespace

from fhmodels.cli import common, flags
from fhmodels.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="JSON Lines as `encode` writes them, or - for standard input")
    flags.add(parser, "--output", "--overwrite", "--isochronous")


def run(arguments: Namespace) -> None:
    from fhmodels.reading.text import open_texts
    from fhmodels.shapes.ranked.encoding import decode_line

    with open_texts(arguments.file, arguments.file) as texts, common.output(arguments.output) as file:
        if not (text := texts.get("")) or not text.head:
            raise InputError(f"{arguments.file}: the file holds no trees; give the output of `fhmodels encode`")
        text.is_bounded = False  # The matrix of a large tree is one very long line.
        for number, line in enumerate(text.lines(), text.first_line):
            try:
                if line.strip():
                    print(*decode_line(line, isochronous=bool(arguments.isochronous)).to_newick(), file=file)
            except InputError as error:
                raise InputError(f"{arguments.file}, line {number}: {error}") from None
