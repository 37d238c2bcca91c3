"""Tables of parent-child pairs, as netam, Olmsted, igraph and tidytree write them."""

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

from fhmodels.errors import excerpt
from fhmodels.phylograms.metadata import Labels, columns_of
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Message
from fhmodels.reading.abundances.counts import count_column
from fhmodels.reading.formats import tables
from fhmodels.reading.formats.edges import Edge, Edges, Key, dividing_columns, node_name, split_into_trees
from fhmodels.reading.formats.headings import ID_COLUMNS, Role, has_role, join_id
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
    length_column = header.first_of(layout.lengths)
    if length_column is None:
        raise FileFormatError(_no_lengths(layout))
    ids = [name for name in ID_COLUMNS if name in header.columns]
    counts = count_column(header.named, options, may_be_vague=False)
    used = [layout.parent, layout.child, length_column, *ids, *filter(None, [counts])]
    # A vague heading, such as size, may be about the edge. Its cells are read only for the checks.
    numbers = counts or next((name for name in header.named if has_role(name, Role.ANY_COUNT)), "")
    unused = [name for name in dict.fromkeys(header.named) if name not in used]
    groups = [name for name in unused if has_role(name, Role.GROUP)]
    others = [name for name in unused if name not in groups and not _EDGE_COLUMN.fullmatch(name)]

    columns = columns_of(header.headings, without=[layout.parent, layout.child, length_column])
    families: dict[Key, dict[Key, Edges]] = defaultdict(lambda: defaultdict(lambda: Edges(labels=[Labels(columns)])))
    decimal_marks: dict[str, int] = {}
    for line, row in table.records([*used, *layout.lengths]):
        cell = row.__getitem__
        key, group = tuple(map(cell, ids)), tuple(map(cell, groups))
        edges = families[key][group]
        edges.labels[0].add(line, row)
        if edges.error:
            continue
        if len(edges.by_child) >= options.max_nodes:
            edges.error = too_large(options, nodes=True)
            if not options.skip_invalid:
                raise FileFormatError(f"tree {list(families).index(key) + 1}, at line {line}: {edges.error}")
            continue
        table.text.found_tree()
        parent, child, length = row[layout.parent], row[layout.child], row[length_column]
        if ("." in length) != ("," in length):
            decimal_marks.setdefault("." if "." in length else ",", line)
        label = child
        if "." in parent or "." in child:
            parent, child = node_name(parent), node_name(child)
        if layout is _TIDYTREE:
            parent, label = "" if parent == child else parent, row.get("label", child)
        is_inner = row.get("child_is_leaf", "").lower() in ("false", "f", "0")
        # Hashes are enough to compare cells, which may hold whole sequences.
        hashes = array("q", map(hash, map(cell, others))) if others else ()
        edges.add(child, Edge(line, parent, length, label, row[numbers] if numbers else "", is_inner, hashes))
        if not child:
            edges.error = TreeFormatError(f"line {line} has no {layout.child}; fill it in or remove the row")
    if len(decimal_marks) > 1:
        raise FileFormatError(
            f"the length on line {decimal_marks['.']} has a point and that on line {decimal_marks[',']} a comma, "
            "so one may separate thousands; write all lengths with a decimal point"
        )

    parts = [(key, part) for key, family in families.items() for part in split_into_trees(family)]
    # Columns such as from and to are common in tables of other things.
    if layout is not NETAM and parts and all(part.edges.structure_error() for _, part in parts):
        raise UnsupportedFormatError(f"this table of pairs holds no whole tree: {parts[0][1].edges.structure_error()}")
    dividers = sorted({column for _, part in parts for column in part.divided_by})
    for key, part in parts:
        name = join_id([*key, *(part.values.get(column, "") for column in dividers)])
        assemble = partial(_assemble, part.edges, others, numbers, bool(counts), options)
        yield Record(assemble, name, f"line {part.edges.first_line}", labels=part.edges.merged_labels())


def _no_lengths(layout: Layout) -> str:
    return f"this table of pairs has no branch lengths; add a column {' or '.join(layout.lengths[:3])}"


def _assemble(
    rows: Edges, other_columns: list[str], numbers: str, are_counts: bool, options: ReadOptions
) -> ParsedTree:
    names, parents = rows.ordered()
    edges = rows.by_child
    inner = set(parents)
    if len(names) - len(inner) > options.max_leaves:  # Of the inner ones, one is the root's missing parent.
        raise too_large(options)
    lengths = [0.0]
    for node, name in enumerate(names[1:], 1):
        edge = edges[name]
        if edge.needs_children and node not in inner:
            raise TreeFormatError(
                f"line {edge.line} says {excerpt(name)} is not a leaf, but it has no children; "
                "give all rows of each family, unfiltered"
            )
        lengths.append(edge.parsed_length(options))
    labels = [edges[name].label if name in edges else name for name in names]
    tree = ParsedTree(
        parents, lengths, labels, known_rooted=True, root_length=edges[names[0]].length if names[0] in edges else ""
    )
    cells = [edges[name].cells if name in edges else "" for name in names] if numbers else []
    if are_counts:
        tree.counts, tree.count_source = cells, f"the column {excerpt(numbers)}"
    elif numbers:
        tree.fields[numbers] = cells
    # ape numbers the tips from 1 and then the root, also in an unrooted tree.
    tree.marked_unrooted = names[0] == str(len(names) - len(inner) + 2) and parents.count(0) > 2
    for column in dividing_columns(names, parents, lambda name: edges[name].other_cells):
        # Among the leaves of a star any column that varies would seem to divide, so each share must be a tree.
        if len(inner) > 2 or min(Counter(edges[name].other_cells[column] for name in names[1:]).values()) > 1:
            tree.messages = (_DIVIDED._replace(seen=other_columns[column]),)
            break
    return tree
