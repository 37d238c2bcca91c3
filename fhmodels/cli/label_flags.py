"""The arguments that label trees, and that choose trees by their labels."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING

import fhmodels as fh
from fhmodels.errors import InputError

if TYPE_CHECKING:
    from fhmodels.evaluation.subjects import Subjects


def add_labels(parser: ArgumentParser) -> None:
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
    from fhmodels.evaluation.subjects import find_subjects, subject_column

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
