"""Tables with a row for each branch.

A table of pairs names a parent and a child, as netam, Olmsted, igraph and tidytree write it. A table of nodes, as from
MiXCR, immunarch and simulators, also says which nodes were observed, and how far the root is from the germline.
"""

import re
import sys
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from fhmodels.errors import excerpt
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Message
from fhmodels.reading.abundances.counts import UNREADABLE, count_column, parsed_count
from fhmodels.reading.formats.edges import Edge, dividing_columns, ordered, structure_error, trees_of
from fhmodels.reading.formats.tables import ID_COLUMNS, Header, Role, Table, has_role
from fhmodels.reading.labels.metadata import as_label, label_columns
from fhmodels.reading.records import (
    FileFormatError,
    ParsedTree,
    Record,
    TreeFormatError,
    UnsupportedFormatError,
    branch_length,
    is_blank,
    too_large,
)


class Layout(NamedTuple):
    """The headings that one program may give to each column. Their underscores may be left out."""

    parent: Sequence[str]
    child: Sequence[str]
    length: Sequence[str] = ("branch_length", "edge_length")
    kind: Sequence[str] = ("child_is_leaf",)


NETAM = Layout(["parent_name"], ["child_name"])
# tidytree numbers its nodes, keeps their names in a column `label`, and gives the root itself as parent.
_TIDYTREE = Layout(["parent"], ["node"])
_OF_PAIRS = [
    NETAM,
    Layout(["from"], ["to"], [*NETAM.length, "weight", "length"]),
    Layout(["source"], ["target"], [*NETAM.length, "weight", "length"]),
    Layout(["parent_id"], ["child_id"]),
    Layout(["parent"], ["child"]),
    _TIDYTREE,
]
_MIXCR = Layout(["parent_id"], ["node_id"], ["distance_from_parent", "distance_from_germline"], ["is_observed"])
_IMMUNARCH = Layout(["ancestor"], ["name"], ["distance_nt"], ["type"])
_OF_NODES = [
    _MIXCR,
    _IMMUNARCH,
    Layout(
        ["parent_id", "parent_name", "parent", "ancestor"],
        ["node_id", "node_name", "node", "cell_id", "id", "name"],
        ["distance_from_parent", "mutations_from_parent", "branch_mutations", *NETAM.length],
        ["is_observed"],
    ),
]
COLUMNS = {name for layout in _OF_PAIRS for names in layout[:3] for name in names}

_EDGE_COLUMN = re.compile(r"(?:parent|child)(?:_.*)?|label|depth|distance")
_NOT_OBSERVED = {"false", "f", "0", "germline", "commonancestor", "presumable"}
_DIVIDED = (
    "the column {seen} differs only between the root's subtrees in {trees}; "
    "if those are separate clones, call the column family"
)
_FROM_DEPTHS = (
    "the lengths of {trees} are differences of DistanceFromGermline, and may be too short; "
    "export DistanceFromParent too, with MiXCR's -distance parent"
)
_UNSAMPLED = "tips with the count 0 were not sampled, and were left out in {trees}"


def layout_of(header: Header) -> Layout | None:
    # Beside parent_name or child_name, the columns parent and child hold sequences.
    layouts = [NETAM, *_OF_NODES] if header.count([*NETAM.parent, *NETAM.child]) else _OF_PAIRS + _OF_NODES
    return next((layout for layout in layouts if all(map(header.first_of, layout[:3]))), None)


def refuse_incomplete(headers: Iterable[Header]) -> None:
    """Name the column that a table of pairs lacks."""
    for header in headers:
        for layout in _OF_PAIRS:
            ends = [*layout.parent, *layout.child]
            if header.count(ends) == 2:
                raise UnsupportedFormatError(
                    f"this table of pairs has no branch lengths; add a column {' or '.join(layout.length[:3])}"
                )
            if header.count(ends) and (layout is NETAM or header.count(layout.length)):
                present, missing = ends if ends[0] in header.columns else ends[::-1]
                raise UnsupportedFormatError(
                    f"this table of pairs has a column {present} but no {missing}; add or rename that one"
                )


def read(table: Table, layout: Layout, options: ReadOptions) -> Iterator[Record]:
    reader = _Reader(table.header, layout, options)
    trees = list(trees_of(table, reader.ids, reader.structural, reader.edge_of, options))
    # Columns such as from and to are common in tables of other things.
    if layout in _OF_PAIRS[1:] and trees and all(structure_error(edges) for _, edges, _ in trees):
        raise UnsupportedFormatError(f"this table of pairs holds no whole tree: {structure_error(trees[0][1])}")
    for name, edges, labels in trees:
        yield Record(partial(reader.tree_of, edges), name, f"line {edges[0].line}", labels=labels)


class _Reader:
    """Knows what each column of one table is for. It turns a row into an edge, and edges into a tree."""

    def __init__(self, header: Header, layout: Layout, options: ReadOptions) -> None:
        self._layout, self._options, self._is_of_nodes = layout, options, layout in _OF_NODES
        self._parent, self._child, self._length, self._kind = (header.first_of(names) or "" for names in layout)
        # The root of a table of nodes may have a distance from the germline.
        self._depth = (self._is_of_nodes and header.first_of(["distance_from_germline"])) or self._length
        self._counts = count_column(header.named, options, may_be_vague=self._is_of_nodes) or ""
        header.places(filter(None, [self._counts]))
        # Among pairs a vague heading, such as size, may be about the edge. Its cells are read only for the checks.
        self._numbers = self._counts or next((name for name in header.named if has_role(name, Role.ANY_COUNT)), "")
        self.structural = [*filter(None, [self._parent, self._child, self._length, self._depth, self._kind])]
        self.ids = self._id_columns(header)
        used = (*self.structural, *self.ids, self._counts, "label" if layout is _TIDYTREE else "")
        unused = [name for name in dict.fromkeys(header.named) if name not in used]
        # These columns may tell apart clones that share a germline's name.
        dividers = [] if self._is_of_nodes else [name for name in unused if not _EDGE_COLUMN.fullmatch(name)]
        self._groups = [name for name in dividers if has_role(name, Role.GROUP)]
        self._others = [name for name in dividers if name not in self._groups]
        self._labels = [
            name for name in label_columns(header) if name in unused and (self._is_of_nodes or layout is _TIDYTREE)
        ]
        self._decimal_marks: dict[bool, int] = {}  # the first line with a point, and with a comma

    def _id_columns(self, header: Header) -> list[str]:
        if not self._is_of_nodes:
            return [name for name in ID_COLUMNS if name in header.columns]
        ids = [*filter(None, [header.first_of(["tree_id"]), header.first_of(["subtree_id"])])]
        if ids or self._layout is _MIXCR:  # MiXCR's cloneId and sample describe nodes.
            return ids
        return [name for name in header.named if has_role(name, Role.GROUP) and name not in ("clones", self._counts)]

    def edge_of(self, line: int, row: dict[str, str]) -> Edge:
        parent, child, name = row[self._parent], row[self._child], row[self._child]
        if "." in parent or "." in child:
            parent, child = _node_name(parent), _node_name(child)
        kind = sys.intern(row[self._kind].lower()) if self._kind else ""
        cells = row[self._numbers] if self._numbers and self._numbers != self._kind else ""
        if self._layout is _TIDYTREE:
            parent, name = "" if parent == child else parent, row.get("label", child)
        elif self._is_of_nodes:
            parent, name = "" if is_blank(parent) or parent == "-1" else parent, child
            if kind:  # Without a count, a node that is known to be observed stands for one cell.
                cells = "" if kind in _NOT_OBSERVED else cells or "1"
        length = row[self._length if parent else self._depth]
        if ("." in length) != ("," in length):
            self._decimal_marks.setdefault("." in length, line)
            if len(self._decimal_marks) > 1:
                raise FileFormatError(
                    f"the length on line {self._decimal_marks[True]} has a point and that on line "
                    f"{self._decimal_marks[False]} a comma, so one may separate thousands; "
                    "write all lengths with a decimal point"
                )
        group = tuple([sys.intern(row[column]) for column in self._groups]) if self._groups else ()
        # Hashes are enough to compare cells, which may hold whole sequences.
        hashes = array("q", [hash(row[column]) for column in self._others]) if self._others else ()
        held = tuple([sys.intern(as_label(row[column])) for column in self._labels]) if self._labels else ()
        return Edge(line, parent, child, length, name, cells, kind, group, hashes, held)

    def tree_of(self, edges: list[Edge]) -> ParsedTree:
        if len(edges) > self._options.max_nodes:
            raise too_large(self._options, nodes=True)
        rows, tree = self._of_nodes(edges) if self._is_of_nodes else self._of_pairs(edges)
        cells = [row.cells for row in rows]
        if any(cells) if self._is_of_nodes else self._counts:
            tree.counts, tree.count_source = cells, f"the column {excerpt(self._counts or self._kind)}"
        elif self._numbers and not self._counts:
            tree.fields[self._numbers] = cells
        for place, column in enumerate(self._labels):
            tree.node_labels[column] = [row.labels[place :: len(self._labels)] for row in rows]
        return tree

    def _length_of(self, row: Edge) -> float:
        return branch_length(row.length.replace(",", "."), self._options, f"on line {row.line}, ")

    def _of_pairs(self, edges: list[Edge]) -> tuple[list[Edge], ParsedTree]:
        rows, parents = ordered(edges)
        inner = set(parents)  # One of these is the root's missing parent.
        for node, row in enumerate(rows):
            if node not in inner and row.kind in ("false", "f", "0"):
                raise TreeFormatError(
                    f"line {row.line} says {excerpt(row.child)} is not a leaf, but it has no children; "
                    "give all rows of each family, unfiltered"
                )
        lengths = [0.0, *map(self._length_of, rows[1:])]
        tree = ParsedTree(parents, lengths, [row.label for row in rows], known_rooted=True, root_length=rows[0].length)
        # ape numbers the tips from 1 and then the root, also in an unrooted tree.
        tree.marked_unrooted = rows[0].child == str(len(rows) - len(inner) + 2) and parents.count(0) > 2
        for column in dividing_columns([row.other_cells for row in rows], parents):
            # Among the leaves of a star any column that varies would seem to divide, so each share must be a tree.
            if len(inner) > 2 or min(Counter(row.other_cells[column] for row in rows[1:]).values()) > 1:
                tree.messages = (Message(_DIVIDED, seen=self._others[column]),)
        return rows, tree

    def _of_nodes(self, edges: list[Edge]) -> tuple[list[Edge], ParsedTree]:
        is_mixcr = self._layout is _MIXCR
        every_row, _ = ordered([*_summed(edges, is_one_leaf=self._counts == self._kind)] if is_mixcr else edges)
        rows, parents = ordered(_sampled(every_row))
        if is_mixcr and not rows[0].line:
            raise TreeFormatError(
                f"the node {excerpt(rows[0].child)} has no row; export all nodes, also the unobserved ones"
            )
        messages = [Message(_UNSAMPLED, is_routine=True)] if len(rows) < len(every_row) else []
        # The root keeps its distance from the germline, which is 0 if it is the germline.
        has_stem = self._layout is not _IMMUNARCH and not (is_blank(rows[0].length) or rows[0].length == "-1")
        lengths = [self._length_of(rows[0]) if has_stem else 0.0, *map(self._length_of, rows[1:])]
        if self._length.endswith("germline"):
            # A reversion brings a node nearer to the germline than its parent, and is a mutation like any other.
            steps = [
                depth - (0 if above < 0 else lengths[above]) for depth, above in zip(lengths, parents, strict=True)
            ]
            lengths = [max(step, 0.0) if self._options.clamp_negative else abs(step) for step in steps]
            messages.append(Message(_FROM_DEPTHS))
        if lengths[0]:
            rows = [Edge(0, "", "germline", label="germline", kind="germline"), *rows]
            parents, lengths = [-1, *(above + 1 for above in parents)], [0.0, *lengths]
        germline = next((row.label for row in rows if is_mixcr or row.kind == "germline"), None)
        names = [row.label for row in rows]
        return rows, ParsedTree(parents, lengths, names, known_rooted=True, germline=germline, messages=tuple(messages))


def _node_name(cell: str) -> str:
    """Return a node's name without the `.0` that pandas adds to whole numbers in a column with a missing value."""
    return cell[:-2] if cell.endswith(".0") and cell[:-2].isdigit() else cell


def _summed(edges: list[Edge], *, is_one_leaf: bool) -> Iterator[Edge]:
    """Yield one edge for each node. MiXCR has a row for each clone with the node's sequence, so counts are summed."""
    by_node = defaultdict(list)
    for edge in edges:
        by_node[edge.parent, edge.child, edge.length].append(edge)
    for first, *others in by_node.values():
        counts = [parsed_count(edge.cells) or 0 for edge in (first, *others)]
        total = min(sum(counts), 1) if is_one_leaf else sum(counts)
        # An unreadable count is refused later, and only if counts are used.
        cells = " + ".join(edge.cells for edge in (first, *others)) if UNREADABLE in counts else str(total or "")
        yield (
            first._replace(cells=cells, labels=sum((edge.labels for edge in others), first.labels)) if others else first
        )


def _sampled(rows: list[Edge]) -> list[Edge]:
    """Return the rows, which have parents first, without the lines of descent that end in counts of 0."""
    needed = {""}
    for row in reversed(rows):
        if (
            row.child in needed
            or parsed_count(row.cells) != 0
            or not row.parent
            or row.child.lower() in ("naive", "germline")
        ):
            needed |= {row.child, row.parent}
    return [row for row in rows if row.child in needed]
