"""The arguments that name trees, and that say how to read them."""

from argparse import ArgumentParser, BooleanOptionalAction

from fhmodels.cli import label_flags
from fhmodels.cli.flags import at_least


def add_trees(parser: ArgumentParser, *, also: str = "", required: bool = True) -> None:
    """TREES and the options of `fh.read`. An option left out is None, so that a model's rule can fill it."""
    parser.add_argument(
        "trees",
        nargs="+" if required else "*",
        metavar="TREES",
        help=f"tree files, folders, or - for standard input{also}",
    )
    group = parser.add_argument_group("reading options")

    def add(name: str, text: str, **details: object) -> None:
        group.add_argument(f"--{name}", help=text, default=None, **(details or {"action": "store_true"}))  # type: ignore[arg-type]

    add(
        "outgroup",
        "the germline's name; may hold * and ? (default: naive, germline and the like)",
        metavar="NAME",
    )
    add("rooted", "take the root as written, and look for no germline")
    add(
        "ancestors",
        "give a leaf to each inner node whose whole label matches, or with '' to none (default: as gctree names them)",
        metavar="REGEX",
    )
    add(
        "tolerance",
        "shorter branches are zero and closer depths are tied (default: 5e-5)",
        type=float,
        metavar="LENGTH",
    )
    add(
        "sequence-length",
        "turn substitutions per site into mutations: multiply each branch by N, and round it",
        type=at_least(1),
        metavar="N",
    )
    add("merge-identical", "make the zero-length leaves of a node one leaf", action=BooleanOptionalAction)
    add(
        "abundances",
        "give each node as many leaves as its count in or beside the tree file",
        action=BooleanOptionalAction,
    )
    add("abundance-table", "take those counts from this table, such as an AIRR file", metavar="FILE")
    add("abundance-column", "the counts' column or field, if several could be meant", metavar="NAME")
    add("keep-copies", "keep every tree, even copies, equally good trees and all the states of a posterior")
    add("keep-floors", "keep branches at a program's smallest length, such as dnaml's", action=BooleanOptionalAction)
    add("ignore-dates", "reroot and clamp dated trees like any others", action=BooleanOptionalAction)
    add("clamp-negative", "read negative branch lengths as zero")
    add("isochronous", "time trees: rank only the inner nodes")
    add("first-tree", "take one tree from each file")
    add("min-leaves", "skip smaller trees (default: 2)", type=at_least(1), metavar="N")
    add("max-leaves", "refuse larger trees (default: 10000)", type=at_least(1), metavar="N")
    add("skip-invalid", "skip and list faulty trees instead of stopping")
    label_flags.add_labels(parser)
