"""Tables with a row for each node, as MiXCR, immunarch and simulators write them."""

import sys
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from fhmodels.errors import excerpt
from fhmodels.phylograms.metadata import MAX_LABEL_LENGTH
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Message
from fhmodels.reading.abundances.counts import UNREADABLE, count_column, parsed_count
from fhmodels.reading.formats.edges import Edge, node_name, ordered, trees_of
from fhmodels.reading.formats.headings import Role, has_role
from fhmodels.reading.formats.tables import Header, Table
from fhmodels.reading.labels.tips import label_columns
from fhmodels.reading.records import ParsedTree, Record, TreeFormatError, too_large


class Layout(NamedTuple):
    """One program's headings, without their underscores."""

    node: str
    parent: str
    distance: str
    kind: str = "isobserved"


_MIXCR = Layout("nodeid", "parentid", "distancefromparent")
_MIXCR_BY_DEPTH = _MIXCR._replace(distance="distancefromgermline")
_IMMUNARCH = Layout("name", "ancestor", "distancent", "type")
_LAYOUTS = [_MIXCR, _MIXCR_BY_DEPTH, _IMMUNARCH] + [
    Layout(node, parent, distance)
    for node in ("nodeid", "nodename", "node", "cellid", "id", "name")
    for parent in ("parentid", "parentname", "parent", "ancestor")
    for distance in ("distancefromparent", "mutationsfromparent", "branchmutations", "branchlength", "edgelength")
]
_FROM_DEPTHS = Message(
    "the lengths of {trees} are differences of DistanceFromGermline, and may be too short; "
    "export DistanceFromParent too, with MiXCR's -distance parent"
)
_UNSAMPLED = Message("tips with the count 0 were not sampled, and were left out in {trees}", is_routine=True)
_NO_PARENT = {"", "na", "<na>", "nan", "null", "none", "-1"}
_NOT_OBSERVED = {"false", "f", "0", "germline", "commonancestor", "presumable"}


def layout_of(header: Header) -> Layout | None:
    headings = {name.replace("_", "") for name in header.columns}
    layouts = _LAYOUTS if len(headings) > 2 else []
    return next((layout for layout in layouts if headings.issuperset(layout[:3])), None)


def read(table: Table, layout: Layout, options: ReadOptions) -> Iterator[Record]:
    headings = {name.replace("_", ""): name for name in table.header.named}
    node, parent, distance, kind = (headings.get(name, "") for name in layout)
    counts, depth = count_column(table.header.named, options), headings.get(_MIXCR_BY_DEPTH.distance, distance)
    ids = [headings[name] for name in ("treeid", "subtreeid") if name in headings]
    if not ids and layout not in (_MIXCR, _MIXCR_BY_DEPTH):  # MiXCR's cloneId and sample describe nodes.
        ids = [name for name in headings.values() if has_role(name, Role.GROUP) and name not in ("clones", counts)]
    structural = [name for name in (node, parent, distance, depth, kind) if name]
    labels = [name for name in label_columns(table.header) if name not in (*structural, *ids, counts)]

    def edge_of(line: int, row: dict[str, str]) -> Edge:
        above, what = (
            "" if row[parent].lower() in _NO_PARENT else node_name(row[parent]),
            row[kind].lower() if kind else "",
        )
        cells = row[counts] if counts and counts != kind else ""
        if what:  # Without a count, a node that is known to be observed stands for one cell.
            cells = "" if what in _NOT_OBSERVED else cells or "1"
        held = tuple([sys.intern(row[name]) if len(row[name]) <= MAX_LABEL_LENGTH else "" for name in labels])
        return Edge(line, above, node_name(row[node]), row[distance if above else depth], "", cells, what, labels=held)

    for name, edges, of_tree in trees_of(table, ids, structural, edge_of, options):
        assemble = partial(_assemble, edges, layout, counts or kind, counts == kind, labels, options)
        yield Record(assemble, name, f"line {edges[0].line}", labels=of_tree)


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


def _assemble(
    edges: list[Edge], layout: Layout, heading: str, is_one_leaf: bool, labels: list[str], options: ReadOptions
) -> ParsedTree:
    if len(edges) > options.max_nodes:
        raise too_large(options, nodes=True)
    is_mixcr = layout in (_MIXCR, _MIXCR_BY_DEPTH)
    every_row, _ = ordered(list(_summed(edges, is_one_leaf=is_one_leaf)) if is_mixcr else edges)
    rows, parents = ordered(_sampled(every_row))
    if is_mixcr and not rows[0].line:
        raise TreeFormatError(
            f"the node {excerpt(rows[0].child)} has no row; export all nodes, also the unobserved ones"
        )
    # The root keeps its distance from the germline, which is 0 if it is the germline.
    has_stem = layout is not _IMMUNARCH and rows[0].length.lower() not in _NO_PARENT
    lengths = [rows[0].parsed_length(options) if has_stem else 0.0, *(row.parsed_length(options) for row in rows[1:])]
    if layout is _MIXCR_BY_DEPTH:
        # A reversion brings a node nearer to the germline than its parent, and is a mutation like any other.
        steps = [depth - (0 if above < 0 else lengths[above]) for depth, above in zip(lengths, parents, strict=True)]
        lengths = [max(step, 0.0) if options.clamp_negative else abs(step) for step in steps]
    names, counts = [row.child for row in rows], [row.cells for row in rows]
    germline = names[0] if is_mixcr else next((row.child for row in rows if row.kind == "germline"), None)
    if lengths[0]:
        germline, parents = "germline", [-1, *(above + 1 for above in parents)]
        names, lengths, counts = [germline, *names], [0.0, *lengths], ["", *counts]
    messages = {_FROM_DEPTHS: layout is _MIXCR_BY_DEPTH, _UNSAMPLED: len(rows) < len(every_row)}
    return ParsedTree(
        parents,
        lengths,
        names,
        known_rooted=True,
        germline=germline,
        node_labels={
            label: [()] * (len(names) - len(rows)) + [row.labels[at :: len(labels)] for row in rows]
            for at, label in enumerate(labels)
        },
        counts=counts if any(counts) else [],
        count_source=f"the column {excerpt(heading)}",
        messages=tuple(message for message, applies in messages.items() if applies),
    )
