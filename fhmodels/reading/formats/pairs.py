"""Tables of parent-child pairs, as netam, Olmsted, igraph and tidytree write them."""

import re
import sys
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

from fhmodels.errors import excerpt
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Message
from fhmodels.reading.abundances.counts import count_column
from fhmodels.reading.formats import tables
from fhmodels.reading.formats.edges import Edge, dividing_columns, node_name, ordered, structure_error, trees_of
from fhmodels.reading.formats.headings import ID_COLUMNS, Role, has_role
from fhmodels.reading.records import (
    FileFormatError,
    ParsedTree,
    Record,
    TreeFormatError,
    UnsupportedFormatError,
    too_large,
)


class Layout(NamedTuple):
    parent: str
    child: str
    lengths: tuple[str, ...] = ("branch_length", "edge_length")


NETAM = Layout("parent_name", "child_name")
# tidytree numbers its nodes, keeps their names in a column `label`, and gives the root itself as parent.
_TIDYTREE = Layout("parent", "node")
_GRAPH_LENGTHS = (*NETAM.lengths, "weight", "length")
_LAYOUTS = (
    NETAM,
    Layout("from", "to", _GRAPH_LENGTHS),
    Layout("source", "target", _GRAPH_LENGTHS),
    Layout("parent_id", "child_id"),
    Layout("parent", "child"),
    _TIDYTREE,
)
_DIVIDED = Message(
    "the column {seen} differs only between the root's subtrees in {trees}; "
    "if those are separate clones, call the column family"
)
_EDGE_COLUMN = re.compile(r"(?:parent|child)(?:_.*)?|label|depth|distance")
COLUMNS = {name for layout in _LAYOUTS for name in (layout.parent, layout.child, *layout.lengths)}


def layout_of(header: tables.Header) -> Layout | None:
    # Beside parent_name or child_name, the columns parent and child hold sequences.
    if named := header.count(NETAM[:2]):
        return NETAM if named == 2 else None
    return next((each for each in _LAYOUTS if header.count(each[:2]) == 2 and header.count(each.lengths)), None)


def refuse_incomplete(headers: Iterable[tables.Header]) -> None:
    """Name the column that a table of pairs lacks."""
    for header in headers:
        for layout in _LAYOUTS:
            ends, has_lengths = header.count(layout[:2]), bool(header.count(layout.lengths))
            if ends == 1 and (layout is NETAM or has_lengths):
                present, missing = layout[:2] if layout.parent in header.columns else layout[1::-1]
                raise UnsupportedFormatError(
                    f"this table of pairs has a column {present} but no {missing}; add or rename that one"
                )
            if ends == 2:
                raise UnsupportedFormatError(_no_lengths(layout))


def read(table: tables.Table, layout: Layout, options: ReadOptions) -> Iterator[Record]:
    header = table.header
    if not (length_column := header.first_of(layout.lengths)):
        raise FileFormatError(_no_lengths(layout))
    ids, structural = [name for name in ID_COLUMNS if name in header.columns], [*layout[:2], length_column]
    counts = count_column(header.named, options, may_be_vague=False)
    header.places([counts] if counts else [])
    # A vague heading, such as size, may be about the edge. Its cells are read only for the checks.
    numbers = counts or next((name for name in header.named if has_role(name, Role.ANY_COUNT)), "")
    unused = [name for name in dict.fromkeys(header.named) if name not in (*structural, *ids, counts)]
    groups = [name for name in unused if has_role(name, Role.GROUP)]
    others = [name for name in unused if name not in groups and not _EDGE_COLUMN.fullmatch(name)]
    decimal_marks: dict[bool, int] = {}  # the first line with a point, and with a comma

    def edge_of(line: int, row: dict[str, str]) -> Edge:
        parent, child, length, label = row[layout.parent], row[layout.child], row[length_column], row[layout.child]
        if ("." in length) != ("," in length):
            decimal_marks.setdefault("." in length, line)
        if "." in parent or "." in child:
            parent, child = node_name(parent), node_name(child)
        if layout is _TIDYTREE:
            parent, label = "" if parent == child else parent, row.get("label", child)
        # Hashes are enough to compare cells, which may hold whole sequences.
        hashes = array("q", [hash(row[name]) for name in others]) if others else ()
        kind, group = sys.intern(row.get("child_is_leaf", "")), tuple([sys.intern(row[name]) for name in groups])
        return Edge(line, parent, child, length, label, row[numbers] if numbers else "", kind, group, hashes)

    trees = list(trees_of(table, ids, structural, edge_of, options))
    if len(decimal_marks) > 1:
        raise FileFormatError(
            f"the length on line {decimal_marks[True]} has a point and that on line {decimal_marks[False]} a comma, "
            "so one may separate thousands; write all lengths with a decimal point"
        )
    # Columns such as from and to are common in tables of other things.
    if layout is not NETAM and trees and all(structure_error(edges) for _, edges, _ in trees):
        raise UnsupportedFormatError(f"this table of pairs holds no whole tree: {structure_error(trees[0][1])}")
    for name, edges, labels in trees:
        assemble = partial(_assemble, edges, others, numbers, bool(counts), options)
        yield Record(assemble, name, f"line {edges[0].line}", labels=labels)


def _no_lengths(layout: Layout) -> str:
    return f"this table of pairs has no branch lengths; add a column {' or '.join(layout.lengths[:3])}"


def _assemble(edges: list[Edge], others: list[str], numbers: str, are_counts: bool, options: ReadOptions) -> ParsedTree:
    if len(edges) > options.max_nodes:
        raise too_large(options, nodes=True)
    rows, parents = ordered(edges)
    inner = set(parents)  # One of these is the root's missing parent.
    for node, row in enumerate(rows):
        if node not in inner and row.kind.lower() in ("false", "f", "0"):
            raise TreeFormatError(
                f"line {row.line} says {excerpt(row.child)} is not a leaf, but it has no children; "
                "give all rows of each family, unfiltered"
            )
    lengths = [0.0, *(row.parsed_length(options) for row in rows[1:])]
    tree = ParsedTree(parents, lengths, [row.label for row in rows], known_rooted=True, root_length=rows[0].length)
    if are_counts:
        tree.counts, tree.count_source = [row.cells for row in rows], f"the column {excerpt(numbers)}"
    elif numbers:
        tree.fields[numbers] = [row.cells for row in rows]
    # ape numbers the tips from 1 and then the root, also in an unrooted tree.
    tree.marked_unrooted = rows[0].child == str(len(rows) - len(inner) + 2) and parents.count(0) > 2
    for column in dividing_columns([row.other_cells for row in rows], parents):
        # Among the leaves of a star any column that varies would seem to divide, so each share must be a tree.
        if len(inner) > 2 or min(Counter(row.other_cells[column] for row in rows[1:]).values()) > 1:
            tree.messages = (_DIVIDED._replace(seen=others[column]),)
    return tree
