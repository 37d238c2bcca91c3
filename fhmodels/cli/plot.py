"""Draw trees in a grid, on one scale of depth.

Each tree has its id as its title. A dot's area is its node's number of leaves, and an open square is the
germline. Without --id, the trees run from the smallest to the largest.

example:
  fhmodels plot clones.nwk -o trees.png
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import fhmodels as fh
from fhmodels.cli import common, flags, reading_flags
from fhmodels.errors import InputError, counted, excerpt
from fhmodels.output import atomic_file

FORMATS = (".png", ".svg", ".pdf")
_DEFAULT_COUNT = 12
_MAX_COUNT = 100


def add_arguments(parser: ArgumentParser) -> None:
    reading_flags.add_trees(parser)
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="a .png, .svg or .pdf file")
    flags.add(parser, "--overwrite")
    parser.add_argument("--names", action="store_true", help="write each sequence's name below its node")
    colour = parser.add_mutually_exclusive_group()
    colour.add_argument("--color-by", metavar="COLUMN", help="colour the leaves by this label, such as their isotype")
    colour.add_argument(
        "--model", metavar="MODEL", help="colour the nodes by how much they surprise this model, and name the reddest"
    )
    which = parser.add_mutually_exclusive_group()
    which.add_argument(
        "--id", action="append", metavar="ID", help="draw the tree with this id, name or file; may be given again"
    )
    which.add_argument(
        "--count",
        type=flags.at_least(1, _MAX_COUNT),
        metavar="N",
        help=f"how many trees, up to {_MAX_COUNT} (default: {_DEFAULT_COUNT})",
    )


def run(arguments: Namespace) -> None:
    target, suffix = arguments.output, Path(arguments.output).suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"{target}: the suffix chooses the picture's format; end the name in .png, .svg or .pdf")

    from fhmodels.evaluation import grid, statistics

    models = [fh.load(arguments.model, isochronous=arguments.isochronous).double()] if arguments.model else []
    trees = common.read_trees(arguments, models)
    chosen = trees[
        _places(arguments.id, trees)
        if arguments.id
        else statistics.spanning_sizes(trees.num_leaves, arguments.count or _DEFAULT_COUNT)
    ]
    with atomic_file(target, binary=True) as file:
        excess = fh.explain(models[0], chosen).excess if models else None
        grid.save_grid(chosen, file, suffix[1:], names=arguments.names, excess=excess, color_by=arguments.color_by)
    common.note(f"Drew {len(chosen)} of {counted(len(trees), 'tree')} in {target}.")


def _places(wanted: list[str], trees: "fh.Phylograms") -> list[int]:
    """Return the trees with these names, which may be whatever a table's key may be, such as a file's name."""
    from fhmodels.phylograms.labels.naming import TreeNames

    names, places = TreeNames(trees.report.accounts, Path()), list[int]()
    for name in wanted:
        matches = names.find(name)
        if len(matches) != 1:
            example = excerpt(next((known for known in trees.ids if name in known), trees.ids[0]), 200)
            cause = "fits several trees" if matches else "is the id of no tree that was read"
            raise InputError(
                f"--id {excerpt(name, 200)} {cause}; "
                f"give a whole id, such as {example}, as `fhmodels inspect --per-tree` lists them"
            )
        places += matches[0]
    if len(places := list(dict.fromkeys(places))) > _MAX_COUNT:
        raise InputError(f"--id names {len(places):,} trees, which is past the limit; give at most {_MAX_COUNT}")
    return places
