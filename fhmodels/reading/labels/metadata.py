"""Giving trees and leaves their labels, from the files that hold the trees and from the user's table of labels."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple
from urllib.parse import unquote

from fhmodels.errors import counted, excerpt, quoted
from fhmodels.output import unmarked
from fhmodels.phylograms.labels.naming import TreeNames
from fhmodels.phylograms.labels.node_names import Held, NodeNames
from fhmodels.phylograms.metadata import MAX_LABEL_LENGTH, Column, Metadata, column_name, merged_columns
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Event, Log, Message, TreeInfo
from fhmodels.reading.abundances.counts import FIELDS, count_fields
from fhmodels.reading.formats.tables import NODE_COLUMNS, Header, Row, Table, join_id, open_table
from fhmodels.reading.labels.joins import Join, has_key_heading, join_rows, key_columns
from fhmodels.reading.rearrangements import READ_FIELD
from fhmodels.reading.records import FileFormatError, ParsedTree

MERGED = "merged"  # the field in which `infer` names a tip's other rows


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


class _Tagged(str):
    """A node's name that knows the node's first number. Rooting moves the names, and so the labels can follow."""

    node: int


def tag_nodes(tree: ParsedTree, options: ReadOptions) -> None:
    """Take labels from the fields of a tree that is not yet rooted, and tag the names if the tree has labels."""
    tree.node_labels |= {
        column_name(name): [*map(_held_by_field, values)]
        for name, values in tree.fields.items()
        if name not in FIELDS and name not in count_fields(options)
    }
    if tree.node_labels:
        tree.labels = [*map(_Tagged, tree.labels)]
        for node, name in enumerate(tree.labels):
            name.node = node  # type: ignore[attr-defined]


def in_final_order(parsed: ParsedTree, final: ParsedTree) -> dict[str, list[Held]]:
    """Return the labels of a parsed tree's nodes in the order that rooting has given them."""
    return {
        column: [held[name.node] if isinstance(name, _Tagged) else () for name in final.labels]
        for column, held in parsed.node_labels.items()
    }


@lru_cache(maxsize=4096)
def _held_by_field(text: str) -> Held:
    """Return a field's values. `infer` writes one for each cell, percent-encoded. A range in braces is no label."""
    return tuple(unquote(part) for part in text.split("|") if len(part) <= MAX_LABEL_LENGTH and part[:1] != "{")


def as_label(cell: str) -> str:
    """Return a cell of a table as a label, or nothing if it is as long as a sequence."""
    return unmarked(cell) if len(cell) <= MAX_LABEL_LENGTH else ""


def label_columns(header: Header, wanted: Collection[str] = ()) -> dict[str, str]:
    """Return the columns that may hold labels of leaves, with their headings. AIRR's fields of a read seldom do."""
    return {
        name: heading
        for name, heading in zip(header.columns, header.headings, strict=True)
        if name and header.columns.count(name) == 1 and (name in wanted or not READ_FIELD.fullmatch(name))
    }


class TipRows:
    """The rows of a table of labels, which are kept in case they name tips. Go through `rows`, and then call `give`.

    Attributes:
        labels: the columns that may hold labels of leaves.
        column: the column that names the tips, if `give` has found one.
        ambiguous: a tip's name that fits several families, if there is one. No labels are given then.
    """

    def __init__(self, table: Table, trees: Sequence[NodeNames], wanted: Collection[str]) -> None:
        self.labels, self.column, self.ambiguous = label_columns(table.header, wanted), "", ""
        self._table, self._trees, self._kept = table, trees, list[str]()
        self._columns = [name for name in table.header.columns if name in (*self.labels, *NODE_COLUMNS, "locus", "")]

    def rows(self) -> Iterator[Row]:
        places, shared = [*map(self._table.header.columns.index, self._columns)], dict[str, str]()
        names = self._names() if "sequence_id" in self._columns else None  # AIRR tables have many other sequences.
        for line, cells in self._table.rows():
            kept = [cells[place] for place in places]
            if names is None or not names.isdisjoint(kept):
                self._kept += [shared.setdefault(label, label) for label in map(as_label, kept)]
            yield line, cells

    def give(self, labels: Collection[str], join: Join | None) -> int:
        """Give the tips these labels, and return how many have a row. A `join` says which rows are each tree's."""
        key, keys_of_trees = (join.key, join.keys_of_trees) if join else ([], [[""]] * len(self._trees))
        cells = {name: self._kept[place :: len(self._columns)] for place, name in enumerate(self._columns)}
        names, found = self._names() if self._kept else set(), defaultdict(list)

        def fit(column: str) -> tuple[int, bool]:
            is_headed = column in NODE_COLUMNS  # Under another heading, numbers may fit by chance.
            return sum(is_headed or not name.isdigit() for name in names.intersection(cells[column])), is_headed

        self.column = max((name for name in cells if name not in key and fit(name)[0]), key=fit, default="")
        if not self.column or key - cells.keys():
            return 0
        light = {row for row, locus in enumerate(cells.get("locus", ())) if locus in ("IGK", "IGL")}
        for row, (name, *parts) in enumerate(zip(cells[self.column], *(cells[part] for part in key), strict=True)):
            found[join_id(parts), name].append(row)
        links, owners = {}, dict[int, tuple[int, int]]()
        for tree in (tree for tree, keys in enumerate(keys_of_trees) if keys):
            tips, keys = _aliases(self._trees[tree]), [*map(unmarked, keys_of_trees[tree])]
            links[tree] = [
                [row for cell in keys for name in tip for row in found.get((cell, name), ())] for tip in tips
            ]
            family = hash(frozenset(filter(None, tips)))  # Trees with the same tips, as in a posterior, share rows.
            for rows in filter(None, links[tree]):
                first = owners.setdefault(rows[0], (tree, family))
                if first[0] != tree and (first[1] != family or len(rows) > 1):
                    self.ambiguous = cells[self.column][rows[0]]
                    return 0
                rows[:] = [row for row in rows if row not in light] or rows  # The heavy chain has the isotype.
        for tree, by_tip in links.items() if owners else ():
            self._trees[tree].labels |= {
                name: [tuple(cells[name][row] for row in rows) for rows in by_tip]
                for name in labels
                if name != self.column
            }
        return sum(bool(rows) for by_tip in links.values() for rows in by_tip)

    def _names(self) -> set[str]:
        return {name for names in self._trees for tip in _aliases(names) for name in tip}


def _aliases(names: NodeNames) -> list[Held]:
    """Return each name with those of the rows that were merged into it, or nothing if the node was not observed."""
    merged = names.labels.get(MERGED) or [()] * len(names.table)
    tips = zip(names.text.split("\0")[1:], merged, names.table[:, 1].tolist(), strict=True)
    return [(name, *filter(None, others)) if cells and name else () for name, others, cells in tips]
