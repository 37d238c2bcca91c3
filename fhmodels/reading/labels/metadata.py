"""Labels for trees, such as their day or mouse, from a user's table, a mapping or a `Series`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from fhmodels.errors import InputError, counted, excerpt, option, quoted, warn
from fhmodels.phylograms.labels.series import has_row_numbers, id_of, text_of, warn_about_position
from fhmodels.phylograms.metadata import LabelRow, column_name
from fhmodels.phylograms.report.facts import Event, Log, Message, TreeInfo
from fhmodels.reading.formats import frames, tables
from fhmodels.reading.labels.joins import Join, join_rows
from fhmodels.reading.labels.keys import has_key_heading
from fhmodels.reading.labels.sheets import Sheet, open_sheet
from fhmodels.reading.records import FileFormatError


class LabelSource(NamedTuple):
    """A table of labels, as the user gave it."""

    table: Any  # a path or a DataFrame
    key: str | None = None
    columns: Sequence[str] = ()  # those that will be used, if that is known


def labels_of_trees(source: LabelSource, trees: list[TreeInfo], groups: Sequence[str], log: Log) -> Any:
    rows = [info.labels or () for info in trees]
    for info, labels in zip(trees, rows, strict=True):
        for table, _ in labels:
            table.source = info.file.rpartition("/")[2] or "<text>"
    if source.table is not None:
        for tree, row in labels_from_table(source, trees, groups, log).items():
            rows[tree] = (row, *rows[tree])
    return rows


def labels_from_table(
    source: LabelSource, trees: list[TreeInfo], groups: Sequence[str], log: Log
) -> dict[int, LabelRow]:
    """Each tree's row. The table may leave out all trees of a group."""
    with open_sheet(source.table, lambda header: _header_score(source, header)) as sheet:
        key = None if source.key is None else sheet.key_places(source.key)
        join = join_rows(sheet, trees, groups, key=key, columns=source.columns)
        if not join:
            subject = f"the column {excerpt(source.key or '')} does not hold" if key else "no column holds"
            raise FileFormatError(
                f"{subject} the trees' ids or file names ({quoted((tree.id for tree in trees), 2)})"
                f"{', row numbers aside' * (not key)}; "
                "add a column id with the ids from `fhmodels inspect --per-tree`"
            )
        join.require_rows(groups)
    subject = f"column{'s' * (len(join.columns) > 1)} {quoted(join.columns)}" if join.columns[0] else "unnamed column"
    log += join.messages()
    # Text in an unnamed column is what R and pandas write for the names of rows.
    if not (key or has_key_heading(join.columns) or (join.columns == [""] and not join.is_numeric)):
        remedy = f"confirm that with {option('key', join.columns[0])}" if join.columns[0] else "call that column id"
        log.append(Message(f"{sheet.name}: its {subject} was taken to name the trees, by its values alone; {remedy}"))
    log.append(Event("joined", f"{sheet.name} to {counted(len(join.by_tree), 'tree')} by its {subject}"))
    return join.by_tree


def labels_by_name(argument: str, labels: Any, trees: list[TreeInfo]) -> list[str] | None:
    """Align a mapping or a `Series` with the trees that its keys name. None if a `Series` goes by position."""
    is_mapping = isinstance(labels, Mapping)
    join: Join | None = None
    try:
        if is_mapping or not has_row_numbers(labels):
            entries = enumerate(labels.items() if is_mapping else frames.entries(labels), 1)
            rows = ((line, [id_of(name), text_of(label)]) for line, (name, label) in entries)
            join = join_rows(
                Sheet(argument, tables.Header(["index", "label"]), rows), trees, [""] * len(trees), key=[0]
            )
        # Numbers may name some trees by chance.
        if join and (is_mapping or len(join.by_tree) > (len(trees) - 1 if join.is_numeric else 0)):
            join.require_rows([""] * len(trees))
            join.table.require("label", {row.row: trees[tree].id for tree, row in join.by_tree.items()})
            for message in join.messages():
                if not message.is_routine:
                    warn(message.text)
            return [join.table.columns["label"][join.by_tree[tree].row] for tree in range(len(trees))]
    except FileFormatError as error:
        raise InputError(f"{argument}: {error}") from None
    if is_mapping:
        remedy = f"index it by the trees' ids ({quoted(tree.id for tree in trees)})"
        raise InputError(f"no key of {argument} names a tree; {remedy}")
    warn_about_position(argument, trees)
    return None


def _header_score(source: LabelSource, header: tables.Header) -> tuple[int, ...]:
    wanted = [column_name(column) for column in (*source.columns, source.key or "") if column]
    # With an unnamed index, as pandas writes it, one heading is enough.
    is_table = len(header.named) > 1 or (header.columns[:1] == [""] and len(header.columns) == 2)
    return is_table, header.count(wanted), has_key_heading(header.columns)
