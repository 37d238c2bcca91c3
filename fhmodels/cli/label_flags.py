"""The arguments that label trees, which `contrast` and `crossvalidate` share."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from fhmodels.cli import common
from fhmodels.errors import InputError

if TYPE_CHECKING:
    from fhmodels.phylograms.collection import Phylograms


def add_blocks(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--metadata", metavar="TABLE", help="a table or .xlsx workbook whose rows name trees, files or folders"
    )
    blocks = parser.add_mutually_exclusive_group()
    blocks.add_argument("--block", metavar="COLUMN", help="the column that says which trees belong together")
    blocks.add_argument("--block-pattern", metavar="REGEX", help="or take the blocks from the ids, as in 'M[0-9]+'")


def require_a_use(arguments: Namespace, columns: list[str | None], flags: str) -> None:
    if arguments.metadata and all(column is None for column in columns):
        raise InputError(f"no column of --metadata is used; name one with {flags}, or leave out the table")


def columns_of(
    trees: "Phylograms", arguments: Namespace, columns: list[str | None], groups: list[str] | None = None
) -> dict[str, list[str]]:
    """The labels in those columns that were named, from --metadata or else from the tree files."""
    from fhmodels.reading.labels.metadata import labels_from_table, labels_from_tree_files

    named = [column for column in columns if column is not None]
    if arguments.metadata:
        return labels_from_table(trees, arguments.metadata, named, groups=groups, note=common.note)
    return labels_from_tree_files(trees, named) if named else {}
