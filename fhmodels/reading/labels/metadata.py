"""Giving trees their labels, from the tables that hold the trees and from the user's table of labels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from fhmodels.errors import counted, excerpt, option, quoted
from fhmodels.phylograms.labels.naming import TreeNames
from fhmodels.phylograms.metadata import Metadata, column_name, merged_columns
from fhmodels.phylograms.report.facts import Event, Log, Message, TreeInfo
from fhmodels.reading.formats.tables import Header, open_table
from fhmodels.reading.labels.joins import join_rows
from fhmodels.reading.labels.keys import has_key_heading, key_columns
from fhmodels.reading.records import FileFormatError


class LabelSource(NamedTuple):
    """A table of labels, as the user gave it."""

    table: Any  # a path or a DataFrame
    key: str | None = None
    columns: Sequence[str] = ()  # those that will be used, if that is known, which helps to find the header and key


def labels_of_trees(source: LabelSource, trees: list[TreeInfo], groups: Sequence[str], log: Log) -> Metadata:
    """Return the trees' labels. The user's table decides over a table of trees, and may leave out whole groups."""
    tables = {id(tree.labels.columns): (tree.file, tree.labels.columns) for tree in trees if tree.labels}
    for file, columns in tables.values():
        for column in columns.values():
            column.source = file.rpartition("/")[2] or "the table of trees"
    ids, rows = [tree.id for tree in trees], [tree.labels.cells if tree.labels else {} for tree in trees]
    own = merged_columns([columns for _, columns in tables.values()])
    if source.table is None:
        return Metadata(ids, rows if tables else None, own)
    wanted = [*map(column_name, source.columns)]

    def score(header: Header) -> tuple[int, ...]:
        # With an unnamed index, as pandas writes it, one heading is enough.
        is_table = len(header.named) > 1 or (header.columns[:1] == [""] and len(header.columns) == 2)
        return is_table, header.count([*wanted, *key_columns(source.key, header)]), has_key_heading(header.columns)

    with open_table(source.table, score=score) as table:
        key = table.header.places(key_columns(source.key, table.header))
        if not (join := join_rows(table, table.rows(), TreeNames(trees, table.folder), groups, key, wanted)):
            subject = (
                f"the column {excerpt(source.key)} does not hold"
                if source.key
                else "row numbers aside, no column holds"
            )
            raise FileFormatError(
                f"{subject} the trees' ids or file names ({quoted(ids, 2)}); "
                "add a column id with the ids from `fhmodels inspect --per-tree`"
            )
        join.require_rows()
    subject = f"{'columns' if join.key[1:] else 'column'} {quoted(join.key)}" if join.key[0] else "unnamed column"
    log += join.messages(table.name)
    # Text in an unnamed column is what R and pandas write for the names of rows.
    if not (key or has_key_heading(join.key) or (join.key == [""] and not join.is_numeric)):
        remedy = f"confirm that with {option('key', join.key[0])}" if join.key[0] else "call that column id"
        log.append(Message(f"{table.name}: its {subject} was taken to name the trees, by its values alone; {remedy}"))
    log.append(Event("joined", f"{table.name} to {counted(len(join.by_tree), 'tree')} by its {subject}"))
    for tree, labels in join.by_tree.items():
        rows[tree] = rows[tree] | labels.cells
    return Metadata(ids, rows, join.columns | {name: own[name] for name in own if name not in join.columns})
