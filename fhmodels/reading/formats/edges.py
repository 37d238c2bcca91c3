"""Rows of pairs as trees: checking that they form one, and telling apart clones that share a germline's name."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fhmodels.errors import excerpt, quoted
from fhmodels.phylograms.metadata import Labels
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.records import TreeFormatError, branch_length

_REMEDY = "give all rows of each family, with columns sample_id and family"

Key = tuple[str, ...]  # a row's cells in the columns that may name a clone, lineage, sample or subject


class Edge(NamedTuple):
    """One row of a table: the branch above a node."""

    line: int
    parent: str
    length: str
    label: str
    cells: str = ""  # their count
    needs_children: bool = False
    other_cells: Sequence[int] = ()

    def parsed_length(self, options: ReadOptions) -> float:
        is_decimal_comma = self.length.count(",") == 1 and "." not in self.length
        text = self.length.replace(",", ".") if is_decimal_comma else self.length
        return branch_length(text, options, f"on line {self.line}, ")


@dataclass
class Edges:
    """The edges that should form one tree, and the first error among them."""

    by_child: dict[str, Edge] = field(default_factory=dict)
    error: TreeFormatError | None = None
    labels: list[Labels] = field(default_factory=list)  # of each group of rows that was joined into these

    @property
    def first_line(self) -> int:
        return min(edge.line for edge in self.by_child.values())

    def merged_labels(self) -> Labels:
        first, *others = self.labels
        for other in others:
            first.add(other.line, other.cells)
        return first

    def add(self, child: str, edge: Edge) -> None:
        earlier = self.by_child.setdefault(child, edge)
        if earlier is not edge and not self.error:
            self.error = TreeFormatError(
                f"{excerpt(child)} is a child on both lines {earlier.line} and {edge.line}; {_REMEDY}"
            )

    def ordered(self) -> tuple[list[str], list[int]]:
        """Return the nodes' names with parents first, and the place of each one's parent."""
        if self.error:
            raise self.error
        children = defaultdict(list)
        for child, edge in self.by_child.items():
            children[edge.parent].append(child)
        # A row without a parent only names the root.
        names = children.pop("", []) + [name for name in children if name not in self.by_child]
        if len(names) != 1:
            roots = f" ({quoted(names, 2)})" if names else ""
            raise TreeFormatError(f"the rows have {len(names)} roots{roots} instead of one; {_REMEDY}")
        parents = [-1]
        for index, name in enumerate(names):  # The list grows as children are found.
            if name in children:
                names += children[name]
                parents += [index] * len(children[name])
        if cut_off := self.by_child.keys() - names:
            line = min(self.by_child[name].line for name in cut_off)
            raise TreeFormatError(f"line {line} is in or below a cycle that does not reach the root; {_REMEDY}")
        return names, parents

    def structure_error(self) -> TreeFormatError | None:
        try:
            self.ordered()
        except TreeFormatError as error:
            return error
        return None


@dataclass
class Part:
    """The rows of one tree."""

    edges: Edges
    values: dict[int, str]  # of the key's columns that are constant here
    divided_by: list[int]


def node_name(cell: str) -> str:
    """Return a node's name without the `.0` that pandas adds to whole numbers in a column with a missing value."""
    return cell[:-2] if cell.endswith(".0") and cell[:-2].isdigit() else cell


def split_into_trees(groups: dict[Key, Edges], divided_by: Sequence[int] = ()) -> list[Part]:
    """Divide groups of rows into trees.

    The groups stay together if they form one tree and their columns only describe its nodes.
    """
    whole = _joined(groups.values())
    columns = [set(cells) for cells in zip(*groups, strict=True)]
    varying = [column for column, cells in enumerate(columns) if len(cells) > 1]
    dividers = []
    if varying and whole.structure_error():
        choices = [*([column] for column in varying), varying]
        dividers = max(choices, key=lambda choice: _rows_in_trees(_divided(groups, choice)))
        # A column that describes nodes leaves a few rows in trees by chance.
        if 2 * _rows_in_trees(_divided(groups, dividers)) < sum(len(edges.by_child) for edges in groups.values()):
            dividers = []
    elif varying:
        keys = {child: key for key, edges in groups.items() for child in edges.by_child}
        dividers = dividing_columns(*whole.ordered(), keys.__getitem__)
    if dividers:
        return [
            part for share in _divided(groups, dividers) for part in split_into_trees(share, [*divided_by, *dividers])
        ]
    return [
        Part(whole, {column: cells.pop() for column, cells in enumerate(columns) if len(cells) == 1}, [*divided_by])
    ]


def dividing_columns(names: list[str], parents: list[int], cells: Callable[[str], Sequence[object]]) -> list[int]:
    """Return the columns that are constant below each child of the root, and differ between those children."""
    tops = [cells(name) for name in names[1 : parents.count(0) + 1]]
    columns = [column for column, values in enumerate(zip(*tops, strict=True)) if len(set(values)) > 1]
    for node in range(len(tops) + 1, len(names)):
        if not columns:
            break
        here, above = cells(names[node]), cells(names[parents[node]])
        columns = [column for column in columns if here[column] == above[column]]
    return columns


def _divided(groups: dict[Key, Edges], columns: list[int]) -> list[dict[Key, Edges]]:
    shares: dict[Key, dict[Key, Edges]] = defaultdict(dict)
    for key, edges in groups.items():
        shares[tuple(key[column] for column in columns)][key] = edges
    return list(shares.values())


def _rows_in_trees(shares: list[dict[Key, Edges]]) -> int:
    wholes = (_joined(share.values()) for share in shares)
    return sum(len(whole.by_child) for whole in wholes if not whole.structure_error())


def _joined(groups: Iterable[Edges]) -> Edges:
    first, *others = groups
    if not others:
        return first
    whole = Edges(dict(first.by_child), first.error, [labels for edges in (first, *others) for labels in edges.labels])
    for edges in others:
        whole.error = whole.error or edges.error
        for child, edge in edges.by_child.items():
            whole.add(child, edge)
    return whole
