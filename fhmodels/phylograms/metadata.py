"""Labels of trees, such as their day or mouse. A set of trees keeps them in a `DataFrame` with a row for each tree."""

import re
import sys
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fhmodels.errors import InputError, excerpt, option, quoted, worded
from fhmodels.output import unmarked
from fhmodels.phylograms.labels.suspects import missing_labels
from fhmodels.phylograms.table import NodeTable

if TYPE_CHECKING:
    import pandas as pd

MAX_LABEL_LENGTH = 250  # Longer cells hold sequences.
_SEPARATORS = re.compile(r"[\s.-]+")


def column_name(heading: str) -> str:
    """Return one spelling for `Edge Length`, `edge.length` and `edge_length`."""
    return _SEPARATORS.sub("_", heading.strip().lstrip("# ").lower())


@dataclass
class Column:
    """A column of a user's table. It holds labels of trees, unless it has a fault, and may hold labels of leaves."""

    heading: str  # as the user spelled it
    source: str = ""  # the table, as messages name it
    fault: str = ""  # the error for a user who asks for one label a tree
    is_of_leaves: bool = False  # It differs within trees, and the trees' `NodeNames` hold its values.


def columns_of(headings: Sequence[str], source: str = "", without: Container[str] = ()) -> dict[str, Column]:
    """Return a table's columns by their `column_name`."""
    columns: dict[str, Column] = {}
    for heading in headings:
        if (name := column_name(heading)) and name not in without:
            fault = f"two columns are called {name!r}; rename or remove one" if name in columns else ""
            columns[name] = Column(heading.lstrip("# "), source, fault)
    return columns


@dataclass(slots=True)
class Labels:
    """The labels of one tree, which are the cells in which all its rows agree."""

    columns: dict[str, Column]  # shared by the table's trees
    line: int = 0  # of the first row
    cells: dict[str, str] = field(default_factory=dict)

    def add(self, line: int, row: dict[str, str]) -> "Labels":
        """Take a row. A column gets a fault at the first cell that is too long, or that differs from earlier rows."""
        if not self.line:
            self.line = line
            for name, column in self.columns.items():
                if not column.fault and len(row[name]) > MAX_LABEL_LENGTH:
                    column.fault = (
                        f"the column {column.heading!r} is too long for a label on line {line}; choose another"
                    )
                elif not column.fault:
                    self.cells[name] = sys.intern(row[name])
        elif not self.cells.items() <= row.items():
            for name in [name for name, cell in self.cells.items() if row.get(name, cell) != cell]:
                column, first = self.columns[name], self.cells.pop(name)
                column.fault = column.fault or (
                    f"the rows of one tree disagree (on lines {self.line} and {line}, with {excerpt(first)} and "
                    f"{excerpt(row[name])}); make them agree, or if {column.heading!r} is a label of leaves, "
                    "add a column sequence_id with the tips' names"
                )
        return self


class Metadata(Mapping[str, np.ndarray]):
    """The labels of a set of trees, such as their day or mouse. Get it from `Phylograms.metadata`.

    It maps each column's name to an array of text with one value for each tree. A tree without the label has "".
    A name may be spelled in any case, and with blanks, points or underscores.

    Args:
        ids: each tree's id.
        rows: a `DataFrame` with a row for each tree, or a dictionary for each tree.
        columns: all columns of the user's tables, including those that hold no labels of trees.
    """

    def __init__(self, ids: list[str], rows: Any = None, columns: dict[str, Column] | None = None) -> None:
        self._ids, self._rows, self.columns = ids, rows, columns or {}

    @cached_property
    def frame(self) -> "pd.DataFrame":
        """Internal: the labels by `column_name`. It is made on demand, so that reading need not wait for pandas.

        Returns:
            A row for each tree, with a missing value where the tree's tables lack the column.
        """
        import pandas as pd

        frame = pd.DataFrame(self._rows, dtype=object).reindex(range(len(self._ids)))
        return frame.reindex(columns=[*self.columns]).astype(object)

    def __getitem__(self, column: str) -> np.ndarray:
        return np.array([label or "" for label in self.cells(column)], dtype=str)

    def __iter__(self) -> Iterator[str]:
        return (column.heading for column in self.columns.values() if not column.fault)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, column: object) -> bool:
        return column_name(str(column)) in map(column_name, self)

    def __repr__(self) -> str:
        return f"Metadata({quoted(self, 12) or 'no columns'})"

    def cells(self, column: str) -> list[str | None]:
        """Internal: get one column, and tell missing labels from blank ones.

        Args:
            column: the column's name.

        Returns:
            Each tree's label, or None if none of the tree's tables has the column.
        """
        source = self.source(column)
        if fault := self.columns[column_name(column)].fault:
            self.refuse_leaves(column)
            raise InputError(f"{source}: {fault}")
        return [unmarked(cell) if isinstance(cell, str) else None for cell in self.frame[column_name(column)].tolist()]

    @property
    def of_leaves(self) -> list[str]:
        """The labels that differ within a tree. `Phylograms.leaf_metadata` has their values.

        Returns:
            The columns' names.
        """
        return [column.heading for column in self.columns.values() if column.is_of_leaves]

    def by_leaf(self, nodes: NodeTable, column: str) -> list[list[tuple[str, ...]]]:
        """Internal: get a label of leaves or of trees for every leaf.

        Args:
            nodes: the trees' table of nodes.
            column: the column's name.

        Returns:
            For each node, what each of its leaves holds, without blanks and words such as NA.
        """
        name, is_of_leaves = column_name(column), column_name(column) in map(column_name, self.of_leaves)
        # In a tree whose tips have no values of their own, each tip holds the tree's label.
        of_trees = self.frame[name].fillna("") if is_of_leaves else self[column].tolist()
        found = nodes.by_leaf(
            [
                names and ((is_of_leaves and names.labels.get(name)) or [(label,)] * len(names.table))
                for names, label in zip(nodes.names, of_trees, strict=True)
            ]
        )
        unknown = {"", *missing_labels({value for leaves in found for held in leaves for value in held})}
        return [[tuple(value for value in held if value not in unknown) for held in leaves] for leaves in found]

    def refuse_leaves(self, column: str) -> None:
        """Internal: stop if a column differs within trees.

        Args:
            column: the column's name.
        """
        if self.columns[column_name(column)].is_of_leaves:
            raise InputError(
                f"{self.source(column)}: the column {excerpt(column)} differs within trees, so it is a label of "
                + worded(
                    "leaves; test it with fh.switches, or get it from leaf_metadata",
                    "leaves; test it with `stats --switches`, or choose trees that have one label with `--where`",
                )
            )

    def source(self, column: str) -> str:
        """Internal: name the table that a column comes from.

        Args:
            column: the column's name.

        Returns:
            The name of the first table with the column.
        """
        if found := self.columns.get(column_name(column)):
            return found.source
        remedy = f"give a table of labels with {option('metadata')}"
        if not (known := list(self.columns.values())):
            raise UnknownColumnError(f"these trees have no labels, and so no column {excerpt(column)}; {remedy}")
        raise UnknownColumnError(
            f"{known[0].source}: there is no column {excerpt(column)}; "
            f"choose among {quoted((each.heading for each in known), 12)}, or {remedy}"
        )

    def beside(self, table: dict[str, Any], columns: Sequence[str]) -> dict[str, Any]:
        """Internal: append labels to a table of results.

        Args:
            table: the results by heading, with one value for each tree.
            columns: the names of the labels to append.

        Returns:
            A new table.
        """
        return with_labels(table, {name: self[name].tolist() for name in columns})

    def to_pandas(self) -> "pd.DataFrame":
        """Get all labels as a data frame.

        Returns:
            A row for each tree and a column for each label, with the trees' ids as the index.
        """
        import pandas as pd

        return pd.DataFrame(dict(self), index=pd.Index(self._ids, name="id"))


def with_labels(table: dict[str, Any], labels: dict[str, Any]) -> dict[str, Any]:
    """Return a table of results with further columns. A label whose heading is already taken gains `_label`."""
    return table | {f"{name}_label" if name in table else name: values for name, values in labels.items()}


def joined(*held: tuple[str, ...]) -> str:
    """Return the distinct labels of some leaves as one cell of a table, such as `IGHG1|IGHM`."""
    return "|".join(sorted(set().union(*held)))


def merged_columns(tables: Sequence[dict[str, Column]]) -> dict[str, Column]:
    """Return the columns of several tables. A column that has a fault, or is of leaves, in one table is so in all."""
    merged: dict[str, Column] = {}
    for columns in tables:
        for name, column in columns.items():
            old = merged.setdefault(name, column)
            merged[name] = replace(
                old, fault=old.fault or column.fault, is_of_leaves=old.is_of_leaves or column.is_of_leaves
            )
    return merged


class UnknownColumnError(InputError, KeyError):
    """A `KeyError` too, as a mapping should raise."""

    __str__ = InputError.__str__
