"""Tables with a row for each node, as MiXCR and immunarch write them."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from fhmodels.errors import excerpt
from fhmodels.phylograms.metadata import Labels, columns_of
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Message
from fhmodels.reading.abundances.counts import UNREADABLE, count_column, parsed_count
from fhmodels.reading.formats import tables
from fhmodels.reading.formats.edges import Edge, Edges, node_name
from fhmodels.reading.formats.headings import Role, has_role, join_id
from fhmodels.reading.records import FileFormatError, ParsedTree, Record, TreeFormatError, too_large


class Layout(NamedTuple):
    """One program's headings, without their underscores."""

    node: str
    parent: str
    distance: str
    kind: str


_MIXCR = Layout("nodeid", "parentid", "distancefromparent", "isobserved")
_MIXCR_BY_DEPTH = _MIXCR._replace(distance="distancefromgermline")
_IMMUNARCH = Layout("name", "ancestor", "distancent", "type")
_MIXCR_IDS = ("treeid", "subtreeid")  # Its cloneId and sample describe nodes.
_FROM_DEPTHS = Message(
    "the lengths of {trees} are differences of DistanceFromGermline, and may be too short; "
    "export DistanceFromParent too, with MiXCR's -distance parent"
)
_NO_PARENT = {"", "na", "<na>", "nan", "null", "none"}
_NOT_OBSERVED = {"false", "f", "0", "germline", "commonancestor", "presumable"}


def layout_of(header: tables.Header) -> Layout | None:
    headings = {name.replace("_", "") for name in header.columns}
    return next((layout for layout in (_MIXCR, _MIXCR_BY_DEPTH, _IMMUNARCH) if headings.issuperset(layout[:3])), None)


def read(table: tables.Table, layout: Layout, options: ReadOptions) -> Iterator[Record]:
    header = table.header
    headings = {name.replace("_", ""): name for name in header.named}
    node, parent, distance, kind = (headings.get(name, "") for name in layout)
    counts = count_column(header.named, options)
    depth = headings.get(_MIXCR_BY_DEPTH.distance, distance)
    if layout is not _IMMUNARCH:
        ids = [headings[name] for name in _MIXCR_IDS if name in headings]
    else:
        ids = [name for name in headings.values() if has_role(name, Role.GROUP) and name not in ("clones", counts)]

    columns = columns_of(header.headings, without=[node, parent, distance, depth, kind])
    families: dict[str, Edges] = defaultdict(lambda: Edges(labels=[Labels(columns)]))
    germlines: dict[str, str] = {}
    for line, row in table.records([node, parent, distance, *ids]):
        table.text.found_tree()
        name, what = join_id(map(row.__getitem__, ids)), row[kind].lower() if kind else ""
        edges, above = families[name], "" if row[parent].lower() in _NO_PARENT else node_name(row[parent])
        edges.labels[0].add(line, row)
        if not row[node]:
            edges.error = TreeFormatError(f"line {line} has no {node}; fill it in or remove the row")
        elif len(edges.by_child) >= options.max_nodes:
            raise FileFormatError(f"at line {line}, {too_large(options, nodes=True)}")
        # Without a count, a node that is known to be observed stands for one cell.
        cells = "" if what in _NOT_OBSERVED else (row[counts] if counts and counts != kind else "") or "1" * bool(what)
        edge = Edge(line, above, row[distance if above else depth], node_name(row[node]), cells)
        _add(edges, edge, layout, is_one_leaf=counts == kind)
        if what == "germline" or (layout is not _IMMUNARCH and not above):
            germlines[name] = node_name(row[node])
    source = f"the column {excerpt(counts or kind)}"
    for name, edges in families.items():
        assemble = partial(_assemble, edges, layout, germlines.get(name), source, options)
        yield Record(assemble, name, f"line {edges.first_line}", labels=edges.labels[0])


def _add(edges: Edges, edge: Edge, layout: Layout, *, is_one_leaf: bool) -> None:
    """Add a row's edge. MiXCR has a row for each clone with the node's sequence, and their counts are summed."""
    earlier = edges.by_child.get(edge.label)
    if layout is _IMMUNARCH or not earlier or (earlier.parent, earlier.length) != (edge.parent, edge.length):
        edges.add(edge.label, edge)
        return
    counts = [parsed_count(row.cells) or 0 for row in (earlier, edge)]
    total = min(sum(counts), 1) if is_one_leaf else sum(counts)
    # An unreadable count is refused later, and only if counts are used.
    cells = f"{earlier.cells} + {edge.cells}" if UNREADABLE in counts else str(total or "")
    edges.by_child[edge.label] = earlier._replace(cells=cells)


def _assemble(edges: Edges, layout: Layout, germline: str | None, source: str, options: ReadOptions) -> ParsedTree:
    names, parents = edges.ordered()
    rows = [edges.by_child.get(name) for name in names]
    lengths = [0.0, *(edges.by_child[name].parsed_length(options) for name in names[1:])]
    if layout is not _IMMUNARCH:
        # The root keeps its distance from the germline, which is 0 if it is the germline.
        if rows[0] and rows[0].length.lower() not in _NO_PARENT:
            lengths[0] = rows[0].parsed_length(options)
        elif not rows[0]:
            raise TreeFormatError(
                f"the node {excerpt(names[0])} has no row; export all nodes, also the unobserved ones"
            )
    if layout is _MIXCR_BY_DEPTH:
        # A reversion brings a node nearer to the germline than its parent, and is a mutation like any other.
        steps = [depth - (0 if above < 0 else lengths[above]) for depth, above in zip(lengths, parents, strict=True)]
        lengths = [max(step, 0.0) if options.clamp_negative else abs(step) for step in steps]
    counts = [row.cells if row else "" for row in rows]
    if lengths[0]:
        germline, parents = "germline", [-1, *(above + 1 for above in parents)]
        names, lengths, counts = [germline, *names], [0.0, *lengths], ["", *counts]
    return ParsedTree(
        parents,
        lengths,
        names,
        known_rooted=True,
        germline=germline,
        counts=counts if any(counts) else [],
        count_source=source,
        messages=(_FROM_DEPTHS,) if layout is _MIXCR_BY_DEPTH else (),
    )
