from argparse import ArgumentParser, Namespace
from pathlib import Path

from fhmodels.cli import common, flags
from fhmodels.errors import InputError, counted, excerpt
from fhmodels.output import atomic_file, text_cell

DESCRIPTION = """Draw trees in a grid, on one scale of depth.

Each tree has its id as its title. A dot's area is its node's number of leaves, and an open square is the
germline. Without --id, the trees run from the smallest to the largest."""
EXAMPLE = "fhmodels plot clones.nwk -o trees.png"

FORMATS = (".png", ".svg", ".pdf")
_DEFAULT_COUNT = 12
_MAX_COUNT = 100


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_trees(parser)
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="a .png, .svg or .pdf file")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--id", action="append", metavar="ID", help="draw this tree; may be given again")
    which.add_argument(
        "--count",
        type=flags.at_least(1, _MAX_COUNT),
        metavar="N",
        help=f"how many trees, up to {_MAX_COUNT} (default: {_DEFAULT_COUNT})",
    )


def run(arguments: Namespace) -> None:
    target, wanted = arguments.output, list(dict.fromkeys(arguments.id or []))
    suffix = Path(target).suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"{target}: the suffix chooses the picture's format; end the name in .png, .svg or .pdf")
    if len(wanted) > _MAX_COUNT:
        raise InputError(f"--id names {len(wanted):,} trees, which is past the limit; give at most {_MAX_COUNT}")
    common.refuse_to_overwrite(target, flags.files_read(arguments))

    from fhmodels.evaluation.grid import save_grid
    from fhmodels.evaluation.sizes import spanning_sizes

    trees = common.read_trees(arguments)
    chosen = trees[
        _places(wanted, trees.ids) if wanted else spanning_sizes(trees.num_leaves, arguments.count or _DEFAULT_COUNT)
    ]
    with atomic_file(target, binary=True) as file:
        save_grid(chosen, file, suffix[1:])
    common.note(f"Drew {len(chosen)} of {counted(len(trees), 'tree')} in {target}.")


def _places(wanted: list[str], ids: list[str]) -> list[int]:
    """An id may also be given as the tables write it."""
    places = {text_cell(name): place for place, name in enumerate(ids)}
    places |= {name: place for place, name in enumerate(ids)}
    for name in wanted:
        if name not in places:
            example = next((known for known in ids if name in known), ids[0])
            raise InputError(
                f"--id {excerpt(name, 200)} is the id of no tree that was read; "
                f"give a whole id, such as {excerpt(example, 200)}, as `fhmodels inspect --per-tree` lists them"
            )
    return [places[name] for name in wanted]
