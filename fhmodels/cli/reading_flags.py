"""The arguments that name trees, and that say how to read them."""

from argparse import ArgumentParser, BooleanOptionalAction
from typing import Any

from fhmodels.cli import flags, label_flags

_ON: dict[str, Any] = {"action": "store_true"}
_ON_OR_OFF: dict[str, Any] = {"action": BooleanOptionalAction}  # The flag's `--no-` form overrides a model's rule.
_COUNT: dict[str, Any] = {"type": flags.at_least(1), "metavar": "N"}
_OPTIONS: dict[str, tuple[dict[str, Any], str]] = {
    "--outgroup": (
        {"metavar": "NAME"},
        "the germline's name; may hold * and ? (default: naive, germline and the like)",
    ),
    "--rooted": (_ON, "take the root as written, and look for no germline"),
    "--ancestors": (
        {"metavar": "REGEX"},
        "give a leaf to each inner node whose whole label matches, or with '' to none (default: as gctree names them)",
    ),
    "--tolerance": (
        {"type": float, "metavar": "LENGTH"},
        "shorter branches are zero and closer depths are tied (default: 5e-5)",
    ),
    "--sequence-length": (
        _COUNT,
        "turn substitutions per site into mutations: multiply each branch by N, and round it",
    ),
    "--merge-identical": (_ON_OR_OFF, "make the zero-length leaves of a node one leaf"),
    "--abundances": (_ON_OR_OFF, "give each node as many leaves as its count in or beside the tree file"),
    "--abundance-table": ({"metavar": "FILE"}, "take those counts from this table, such as an AIRR file"),
    "--abundance-column": ({"metavar": "NAME"}, "the counts' column or field, if several could be meant"),
    "--keep-copies": (_ON, "keep every tree, even copies, equally good trees and all the states of a posterior"),
    "--keep-floors": (_ON_OR_OFF, "keep branches at a program's smallest length, such as dnaml's"),
    "--ignore-dates": (_ON_OR_OFF, "reroot and clamp dated trees like any others"),
    "--clamp-negative": (_ON, "read negative branch lengths as zero"),
    "--isochronous": (_ON, "time trees: rank only the inner nodes"),
    "--first-tree": (_ON, "take one tree from each file"),
    "--min-leaves": (_COUNT, "skip smaller trees (default: 2)"),
    "--max-leaves": (_COUNT, "refuse larger trees (default: 10000)"),
    "--skip-invalid": (_ON, "skip and list faulty trees instead of stopping"),
}


def add_trees(parser: ArgumentParser, *, also: str = "", required: bool = True) -> None:
    """TREES and the options of `fh.read`. An option left out is None, so that a model's rule can fill it."""
    parser.add_argument(
        "trees",
        nargs="+" if required else "*",
        metavar="TREES",
        help=f"tree files, folders, or - for standard input{also}",
    )
    group = parser.add_argument_group("reading options")

    for flag, (details, text) in _OPTIONS.items():
        group.add_argument(flag, help=text, default=None, **details)
    label_flags.add_labels(parser)
