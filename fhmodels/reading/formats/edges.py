"""Rows of a table as trees: checking that they form one, and telling apart clones that share a germline's name."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from fhmodels.errors import excerpt, quoted
from fhmodels.phylograms.metadata import Labels, columns_of
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.formats.tables import Table, join_id
from fhmodels.reading.records import FileFormatError, TreeFormatError, too_large

_REMEDY = "give all rows of each family, with columns sample_id and family"


class Edge(NamedTuple):
    """One row of a table: a node, and the branch above it."""

    line: int
    parent: str  # empty for the root
    child: str
    length: str = ""
    label: str = ""
    cells: str = ""  # their count
    kind: str = ""  # what the row says of the node, such as that it is no leaf
    group: tuple[str, ...] = ()  # its cells in the columns that may name a clone, lineage, sample or subject
    other_cells: Sequence[int] = ()
    labels: tuple[str, ...] = ()  # its cells that may be labels of leaves, and then those of the node's other rows


def trees_of(
    table: Table,
    ids: list[str],
    structural: list[str],
    edge_of: Callable[[int, dict[str, str]], Edge],
    options: ReadOptions,
) -> Iterator[tuple[str, list[Edge], Labels]]:
    """Yield each tree's name, edges and labels. The columns `ids` name the trees; `structural` ones are no labels."""
    columns = columns_of(table.header.headings, without=structural)
    families: dict[tuple[str, ...], list[Edge]] = defaultdict(list)
    groups: dict[tuple, Labels] = defaultdict(lambda: Labels(columns))
    sizes: dict[tuple, int] = defaultdict(int)
    for line, row in table.records([*ids, *structural]):
        key, edge = tuple(map(row.__getitem__, ids)), edge_of(line, row)
        groups[place := (key, edge.group)].add(line, row)
        sizes[place] += 1
        if sizes[place] <= options.max_nodes + 1:  # One more shows that the tree is too large.
            table.text.found_tree()
            families[key].append(edge)
        elif not options.skip_invalid:
            raise FileFormatError(f"at line {line}, {too_large(options, nodes=True)}")
    parts = [(key, *part) for key, edges in families.items() for part in _split(edges)]
    dividers = sorted({column for _, _, divided_by in parts for column in divided_by})
    for key, edges, _ in parts:
        cells = dict.fromkeys(edge.group for edge in edges)
        labels, *others = (groups[key, group] for group in cells)
        for other in others:
            labels.add(other.line, other.cells)
        constant = [column for column in dividers if len({group[column] for group in cells}) == 1]
        yield join_id([*key, *(edges[0].group[column] for column in constant)]), edges, labels


def ordered(edges: list[Edge]) -> tuple[list[Edge], list[int]]:
    """Return an edge for each node, with parents first, and the place of each one's parent.

    A root that has no row gets an edge on line 0.
    """
    by_child, children = dict[str, Edge](), defaultdict(list)
    for edge in edges:
        if not edge.child:
            raise TreeFormatError(f"line {edge.line} names no node or child; fill it in or remove the row")
        if (earlier := by_child.setdefault(edge.child, edge)) is not edge:
            raise TreeFormatError(
                f"{excerpt(edge.child)} is a child on both lines {earlier.line} and {edge.line}; {_REMEDY}"
            )
        children[edge.parent].append(edge)
    rows = children.pop("", []) + [Edge(0, "", name, label=name) for name in children if name not in by_child]
    if len(rows) != 1:
        roots = f" ({quoted((row.child for row in rows), 2)})" if rows else ""
        raise TreeFormatError(f"the rows have {len(rows)} roots{roots} instead of one; {_REMEDY}")
    parents = [-1]
    for index, row in enumerate(rows):  # The list grows as children are found.
        if below := children.pop(row.child, None):
            rows += below
            parents += [index] * len(below)
    if children:
        line = min(below[0].line for below in children.values())
        raise TreeFormatError(f"line {line} is in or below a cycle that does not reach the root; {_REMEDY}")
    return rows, parents


def structure_error(edges: list[Edge]) -> TreeFormatError | None:
    try:
        ordered(edges)
    except TreeFormatError as error:
        return error
    return None


def dividing_columns(cells: Sequence[Sequence[object]], parents: list[int]) -> list[int]:
    """Return the columns that are constant below each child of the root, and differ between those children."""
    tops = cells[1 : parents.count(0) + 1]
    return [
        column
        for column, values in enumerate(zip(*tops, strict=True))
        if len(set(values)) > 1
        and all(cells[node][column] == cells[parents[node]][column] for node in range(len(tops) + 1, len(cells)))
    ]


def _split(edges: list[Edge], divided_by: Sequence[int] = ()) -> list[tuple[list[Edge], Sequence[int]]]:
    """Divide rows into trees, each with the columns of `group` that set it apart.

    The rows stay together if they form one tree and those columns only describe its nodes.
    """
    columns = zip(*{edge.group for edge in edges}, strict=True)
    dividers = varying = [column for column, cells in enumerate(columns) if len(set(cells)) > 1]

    def rows_in_trees(choice: list[int]) -> int:
        return sum(len(share) for share in _divided(edges, choice) if not structure_error(share))

    if varying and structure_error(edges):
        dividers = max([*([column] for column in varying), varying], key=rows_in_trees)
        # A column that describes nodes leaves a few rows in trees by chance.
        dividers = dividers if 2 * rows_in_trees(dividers) >= len(edges) else []
    elif varying:
        rows, parents = ordered(edges)
        dividers = dividing_columns([row.group for row in rows], parents)
    if not dividers:
        return [(edges, divided_by)]
    return [part for share in _divided(edges, dividers) for part in _split(share, [*divided_by, *dividers])]


def _divided(edges: list[Edge], columns: list[int]) -> list[list[Edge]]:
    shares = defaultdict(list)
    for edge in edges:
        shares[tuple([edge.group[column] for column in columns])].append(edge)
    return list(shares.values())
