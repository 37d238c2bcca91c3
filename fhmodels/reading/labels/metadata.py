"""Giving trees and leaves their labels, from the files that hold the trees and from the user's table of labels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from fhmodels.errors import counted, excerpt, quoted
from fhmodels.phylograms.labels.naming import TreeNames
from fhmodels.phylograms.labels.node_names import NodeNames
from fhmodels.phylograms.metadata import Column, Metadata, column_name, merged_columns
from fhmodels.phylograms.report.facts import Event, Log, Message, TreeInfo
from fhmodels.reading.formats.tables import Header, open_table
from fhmodels.reading.labels.joins import has_key_heading, join_rows, key_columns
from fhmodels.reading.labels.tips import MERGED, TipRows
from fhmodels.reading.records import FileFormatError


class LabelSource(NamedTuple):
    """A table of labels, as the user gave it."""

    table: Any  # a path or a DataFrame
    key: str | None = None
    columns: Sequence[str] = ()  # those that will be used, if that is known, which helps to find the header and key


def labels_of_trees(
    source: LabelSource, trees: list[TreeInfo], names: Sequence[NodeNames], groups: Sequence[str], log: Log
) -> Metadata:
    """Return the trees' labels, and add those of leaves to `names`.

    The user's table decides over the files of trees, and may leave out whole groups.
    """
    tables = {id(tree.labels.columns): (tree.file, tree.labels.columns) for tree in trees if tree.labels}
    for file, columns in tables.values():
        for column in columns.values():
            column.source = file.rpartition("/")[2] or "the table of trees"
    ids, rows = [tree.id for tree in trees], [tree.labels.cells if tree.labels else {} for tree in trees]
    columns = merged_columns([columns for _, columns in tables.values()])
    _add_columns(
        {name: name for own in names for name in own.labels if name != MERGED}, "the trees", names, rows, columns
    )
    if source.table is None:
        return Metadata(ids, rows if columns else None, columns)
    wanted = [*map(column_name, source.columns)]

    def score(header: Header) -> tuple[int, ...]:
        # With an unnamed index, as pandas writes it, one heading is enough.
        is_table = len(header.named) > 1 or (header.columns[:1] == [""] and len(header.columns) == 2)
        return is_table, header.count([*wanted, *key_columns(source.key, header)]), has_key_heading(header.columns)

    with open_table(source.table, score=score) as table:
        key, tips = table.header.places(key_columns(source.key, table.header)), TipRows(table, names, wanted)
        join = join_rows(table, tips.rows(), TreeNames(trees, table.folder), groups, key, wanted)
        differing = {name: heading for name, heading in tips.labels.items() if not join or name not in join.labels}
        count = tips.give(differing, join) if differing else 0
        remedy = "add a column id with the ids from `fhmodels inspect --per-tree`"
        if tips.ambiguous and (not join or set(wanted).intersection(differing)):
            raise FileFormatError(f"the tip {excerpt(tips.ambiguous)} is in several trees; {remedy}")
        if join:
            join.require_rows(may_lack_trees=count > 0 and set(differing).issuperset(wanted))
        elif not count:
            subject = (
                f"the column {excerpt(source.key)} does not hold"
                if source.key
                else "row numbers aside, no column holds"
            )
            raise FileFormatError(f"{subject} the trees' ids, file names or tips ({quoted(ids, 2)}); {remedy}")
    log += join.messages(table.name, is_named=bool(key)) if join else ()
    joined, own_rows = (join.columns, join.rows) if join else ({}, [{} for _ in trees])
    if count:
        _add_columns(
            {name: differing[name] for name in differing if name != tips.column}, table.name, names, own_rows, joined
        )
        log.append(Event("joined", f"{table.name} to {counted(count, 'tip')} by its column {excerpt(tips.column)}"))
        if unknown := sum(int((own.table[:, 1] > 0).sum()) for own in names) - count:
            text = f"{table.name} has no row for {counted(unknown, 'tip')}, whose labels are unknown"
            log.append(Message(text, is_routine=bool(wanted) and differing.keys().isdisjoint(wanted)))
    return Metadata(
        ids,
        [row | own for row, own in zip(rows, own_rows, strict=True)],
        joined | {name: column for name, column in columns.items() if name not in joined},
    )


def _add_columns(
    headings: dict[str, str], source: str, names: Sequence[NodeNames], rows: list[dict], columns: dict[str, Column]
) -> None:
    """Add these labels of the tips to `columns`. In a tree whose tips agree, the label also goes into `rows`."""
    for name, heading in headings.items():
        of_tips = (zip(own.labels.get(name, ()), own.table[:, 1].tolist(), strict=False) for own in names)
        by_tree = [{value for held, cells in tips if cells for value in held} for tips in of_tips]
        if any(map(any, by_tree)):
            column = columns.setdefault(name, Column(heading, source, fault="it differs within trees"))
            column.is_of_leaves = max(map(len, by_tree)) > 1
            # Where the tips agree, it does not matter that the rows of light chains or inferred nodes do not.
            column.fault = column.fault if column.is_of_leaves else ""
            for row, values in zip(rows, by_tree, strict=True):
                row |= {name: values.pop()} if len(values) == 1 and name not in row else {}
