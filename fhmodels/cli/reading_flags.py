"""The arguments that name trees, and that say how to read, label and select them."""

import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import fhmodels as fh
from fhmodels.cli import flags
from fhmodels.errors import InputError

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
if TYPE_CHECKING:
    from fhmodels.evaluation.labels import Subjects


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
    _add_labels(parser)


def _add_labels(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("label options")
    group.add_argument(
        "--metadata",
        metavar="TABLE",
        help="a table or .xlsx workbook of labels, whose rows name trees, tips, files or folders",
    )
    group.add_argument(
        "--key", metavar="COLUMN", help="the column that names the trees in --metadata or --abundance-table"
    )
    group.add_argument(
        "--where",
        action="append",
        type=_condition,
        default=[],
        metavar="CONDITION",
        help="use only the trees with a label, as in day=15, day=15,20 or 'donor!=D03'; may be given again",
    )


def add_blocks(parser: ArgumentParser) -> None:
    blocks = parser.add_mutually_exclusive_group()
    blocks.add_argument(
        "--block",
        metavar="COLUMN",
        help="the column of each tree's subject, or none (default: a column such as subject_id, donor or mouse)",
    )
    blocks.add_argument("--block-pattern", metavar="REGEX", help="or take the subjects from the ids, as in 'M[0-9]+'")


def subjects_of(arguments: Namespace, trees: "fh.Phylograms", groups: Sequence[str | None] | None = None) -> "Subjects":
    """Return the subjects that the flags of `add_blocks` choose. The trees must have been read with all labels."""
    from fhmodels.evaluation.labels import find_subjects, subject_column

    subjects = find_subjects(trees, arguments.block, pattern=arguments.block_pattern, groups=groups)
    if arguments.metadata and not (used_columns(arguments) or arguments.block or subject_column(trees)):
        raise InputError("no column of --metadata is used; name the subjects' column with --block, or leave it out")
    return subjects


def used_columns(arguments: Namespace) -> list[str]:
    """Return the labels that any flag names."""
    named = [getattr(arguments, flag, None) for flag in ("by", "versus")]
    if (block := getattr(arguments, "block", None)) and block.lower() != "none":
        named.append(block)
    named += getattr(arguments, "keep", []) + getattr(arguments, "adjust", []) + getattr(arguments, "adjust_slope", [])
    return [column for column in named if column is not None] + [column for column, *_ in arguments.where]


def leaf_columns(arguments: Namespace) -> list[str]:
    """Return the labels that the flags name, and that may differ within a tree."""
    named = [getattr(arguments, flag, None) for flag in ("color_by", "switches")]
    return [*filter(None, named), *(arguments.keep if getattr(arguments, "by_node", False) else [])]


def _condition(text: str) -> tuple[str, list[str], bool]:
    """Return the column, the values, and whether the condition is negated."""
    match = re.fullmatch(r"\s*([^=!<>]+?)\s*(!=|==?)\s*(\S.*)", text)
    if not match:
        raise ArgumentTypeError(f"{text!r} is no condition; write it like day=15, day=15,20 or 'donor!=D03'")
    return match[1], match[3].strip().split(","), match[2] == "!="
