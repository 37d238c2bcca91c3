"""Labels of trees, such as their day or mouse. Each tree refers to its row in a table, so labels follow it."""

import re
import sys
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fhmodels.errors import InputError, excerpt, option, quoted
from fhmodels.output import unmarked

if TYPE_CHECKING:
    import pandas as pd

MAX_LABEL_LENGTH = 250  # Longer cells hold sequences.
_SEPARATORS = re.compile(r"[\s.-]+")


def column_name(heading: str) -> str:
    """One spelling for `Edge Length`, `edge.length` and `edge_length`."""
    return _SEPARATORS.sub("_", heading.strip().lstrip("# ").lower())


class LabelTable:
    """One row for each key of a user's table. A column is dropped as soon as two rows of one key disagree in it.

    Attributes:
        source: the table, as messages name it.
        headings: as written, by their `column_name`.
        columns: each row's cell in the columns that are still labels.
        dropped: for each other column, the row that caused it to be dropped, and a message template.
        lines: where each row first stands in the table.
    """

    def __init__(self, headings: Sequence[tuple[str, Any]], source: str = "", wanted: Collection[str] = ()) -> None:
        """Each heading is paired with its index or key in the cells that `add` gets.

        If `wanted` names any columns, only those are kept.
        """
        self.source, self.lines = source, list[int]()
        self.headings = {column_name(heading): heading for heading, _ in headings if column_name(heading)}
        self.columns: dict[str, list[str]] = {name: [] for name in self.headings if name in wanted or not wanted}
        places = {column_name(heading): place for heading, place in headings}
        self._kept = [(name, places[name], column) for name, column in self.columns.items()]
        self._rows: dict[Hashable, int] = {}
        self.dropped: dict[str, tuple[int, str]] = {}
        names = [column_name(heading) for heading, _ in headings]
        for name in [name for name in self.columns if names.count(name) > 1]:
            self._drop(name, -1, f"two columns are called {name!r}; rename or remove one")

    def add(self, key: Hashable, line: int, cells: Any) -> int:
        """Take in one line of the user's table, and give the row of its key."""
        if (row := self._rows.get(key)) is not None:
            for name, place, column in self._kept:
                if cells[place] != column[row]:
                    self._drop_for_disagreement(name, row, line, cells[place])
            return row
        row = self._rows[key] = len(self.lines)
        self.lines.append(line)
        for name, place, column in self._kept:
            column.append(sys.intern(cells[place]))
            if len(cells[place]) > MAX_LABEL_LENGTH:
                self._drop(name, row, f"the column {name!r} is too long for a label on line {line}; choose another")
        return row

    def merge(self, rows: Collection[int]) -> "LabelRow":
        """The one row that stands for a tree which several keys name.

        Columns in which the rows disagree are dropped.
        """
        first, *others = sorted(rows)
        for row in others:
            for name, _, column in self._kept:
                if column[row] != column[first]:
                    self._drop_for_disagreement(name, first, self.lines[row], column[row])
        return LabelRow(self, first)

    def require(self, name: str, ids: Mapping[int, str]) -> None:
        """Raise the error of a column that was dropped. `ids` maps rows to the ids of their trees."""
        if name in self.dropped:
            row, message = self.dropped[name]
            tree = f"{excerpt(ids[row], 80)} " if row in ids else ""
            raise InputError(f"{self.source}: {message.replace('{tree}', tree, 1)}")

    def _drop_for_disagreement(self, name: str, row: int, line: int, cell: str) -> None:
        self._drop(
            name,
            row,
            f"the rows of one tree disagree ({{tree}}on lines {self.lines[row]} "
            f"and {line}, with {excerpt(self.columns[name][row])} and {excerpt(cell)}); "
            f"make them agree, or use a column other than {name!r}",
        )

    def _drop(self, name: str, row: int, message: str) -> None:
        self.dropped[name] = row, message
        del self.columns[name]
        self._kept = [kept for kept in self._kept if kept[0] != name]


class LabelRow(NamedTuple):
    table: LabelTable
    row: int


Labels = tuple[LabelRow, ...]  # of one tree; the first table with a column decides


class Metadata(Mapping[str, np.ndarray]):
    """The labels of a set of trees, such as their day or mouse. Get it from `Phylograms.metadata`.

    It maps each column's name to an array of text with one value for each tree. A tree without the label has "".
    A name may be spelled in any case, and with blanks, points or underscores.

    Args:
        ids: each tree's id.
        labels: each tree's rows in the tables of labels.
    """

    def __init__(self, ids: list[str], labels: list[Labels]) -> None:
        self._ids, self._labels = ids, labels
        self._tables = list(dict.fromkeys(table for rows in labels for table, _ in rows))

    def __getitem__(self, column: str) -> np.ndarray:
        return np.array([label or "" for label in self.cells(column)], dtype=str)

    def __iter__(self) -> Iterator[str]:
        found: dict[str, str | None] = {}
        for tables in dict.fromkeys(tuple(table for table, _ in rows) for rows in self._labels):
            deciding = {name: table for table in tables[::-1] for name in table.headings}
            for name, table in deciding.items():
                found[name] = found.get(name, table.headings[name]) if name in table.columns else None
        return filter(None, found.values())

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
        name = column_name(column)
        if not any(name in table.headings for table in self._tables):
            raise UnknownColumnError(self._no_such_column(column))
        rows = [next((row for row in rows if name in row.table.headings), None) for rows in self._labels]
        for table in {row.table for row in rows if row and name not in row.table.columns}:
            ids = zip(rows, self._ids, strict=True)
            table.require(name, {row.row: tree for row, tree in ids if row and row.table is table})
        return [row and unmarked(row.table.columns[name][row.row]) for row in rows]

    def source(self, column: str) -> str:
        """Internal: name the table that a column comes from.

        Args:
            column: the column's name.

        Returns:
            The name of the first table with the column, and how many more tables have it.
        """
        sources = [table.source for table in self._tables if column_name(column) in table.headings]
        return sources[0] + f" and {len(sources) - 1:,} more" * (len(sources) > 1)

    def beside(self, table: dict[str, Any], columns: Sequence[str]) -> dict[str, Any]:
        """Internal: append labels to a table of results.

        Args:
            table: the results by heading, with one value for each tree.
            columns: the names of the labels to append.

        Returns:
            A new table. A label whose heading is already taken gains `_label`.
        """
        return table | {column + "_label" * (column in table): self[column].tolist() for column in columns}

    def to_pandas(self) -> "pd.DataFrame":
        """Get all labels as a data frame.

        Returns:
            A row for each tree and a column for each label, with the trees' ids as the index.
        """
        import pandas as pd

        return pd.DataFrame(dict(self), index=pd.Index(self._ids, name="id"))

    def _no_such_column(self, column: str) -> str:
        remedy = f"give a table of labels with {option('metadata')}"
        if not self._tables:
            return f"these trees have no labels, and so no column {excerpt(column)}; {remedy}"
        headings = dict.fromkeys(heading for table in self._tables for heading in table.headings.values())
        return (
            f"{self._tables[0].source}: there is no column {excerpt(column)}; "
            f"choose among {quoted(headings, 12)}, or {remedy}"
        )


class UnknownColumnError(InputError, KeyError):
    """A `KeyError` too, as a mapping should raise."""

    __str__ = InputError.__str__
