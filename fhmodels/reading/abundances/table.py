"""A table with a row for each sequence, joined to trees as they are read."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import NamedTuple

from fhmodels.errors import counted, excerpt
from fhmodels.reading.abundances.columns import NAME_COLUMNS, CountColumns
from fhmodels.reading.labels.joins import quoted
from fhmodels.reading.labels.keys import possible_keys, standing
from fhmodels.reading.labels.naming import spellings, tree_keys
from fhmodels.reading.records import TreeFault

_MAX_TRIALS = 10  # Each goes through the whole table.


class TreeName(NamedTuple):
    id: str
    name: str
    file: str


class _Index(NamedTuple):
    columns: list[str]  # that name the tree; none if the nodes' names must do
    rows: dict[str, dict[str, int]]  # by each spelling of a key, and by the node's name
    repeats: dict[int, int]  # from a row to a later one for the same node


class CountTable:
    """Which columns name nodes and trees is learned from the first tree whose tips all have a row."""

    def __init__(self, columns: CountColumns) -> None:
        self.name, self._folder, self._lines, self._counts_heading, self._counts, self._headings, self._columns = (
            columns
        )
        self._index, self._trials_left = _Index([], {}, {}), _MAX_TRIALS
        self._uses = [0] * len(self._counts)

    @property
    def description(self) -> str:
        key = f"joined by {quoted(self._index.columns)} and" if self._index.columns else "joined by"
        return f"the column {excerpt(self._counts_heading)} of {self.name}, {key} the nodes' names"

    def counts_of(self, tree: TreeName, labels: list[str], tips: Sequence[int], *, whole: bool) -> list[str]:
        """Each node's count as text, or nothing. With `whole`, every tip must have a row."""
        if self._trials_left:
            self._index = self._learn_index(tree, {labels[tip] for tip in tips})
            self._trials_left -= 1
        own = self._rows_of(tree)
        rows = [
            own.get(name) if name else None for name in _names(labels, tips, trust_numbers=bool(self._index.columns))
        ]
        if missing := [labels[tip] for tip in tips if rows[tip] is None]:
            if whole:
                raise TreeFault(self._no_row(missing, has_rows=bool(own)))
        elif not self._index.repeats.keys() & rows[1:]:
            self._trials_left = 0
        if self._index.repeats:
            self._refuse_repeats(rows, labels)
        uses, counts = self._uses, self._counts
        if rows[0] is not None:
            uses[rows[0]] = 1  # Many trees may share their germline.
        for row in rows[1:]:
            if row is not None:
                uses[row] += 1
        return ["" if row is None else counts[row] for row in rows]

    def notes(self) -> list[str]:
        def lines(rows: list[int]) -> str:
            return f"the first on line {self._lines[rows[0]]}"

        notes = []
        if spare := [row for row, uses in enumerate(self._uses) if not uses]:
            notes.append(
                f"{self.name}: {counted(len(spare), 'row is', 'rows are')} for other trees or sequences "
                f"({lines(spare)}); check that no tree or sequence is missing"
            )
        if shared := [row for row, uses in enumerate(self._uses) if uses > 1]:
            notes.append(
                f"{self.name}: {counted(len(shared), 'row')} gave counts to several nodes of one name "
                f"({lines(shared)}); if those are different sequences, tell their trees apart by a column clone_id"
            )
        return notes

    def _rows_of(self, tree: TreeName) -> dict[str, int]:
        rows = self._index.rows
        if not self._index.columns:
            return rows.get("", {})
        if usual := rows.get(tree.id) or (tree.name and rows.get(tree.name)):  # Far quicker than making every key.
            return usual
        return next((rows[key.text] for key in tree_keys(*tree) if key.text in rows), {})

    def _learn_index(self, tree: TreeName, tips: set[str]) -> _Index:
        place = max(range(len(self._columns)), key=lambda own: self._naming_merit(own, tips))
        names = self._columns[place]
        rows = [row for row, name in enumerate(names) if name in tips]
        texts = {key.text for key in tree_keys(*tree)}

        def merit(key: list[int]) -> tuple[int, ...]:
            cells = list(_key_cells([[self._columns[own][row] for row in rows] for own in key], len(rows)))
            fitting = {cell for cell in set(cells) if not key or not texts.isdisjoint(spellings(cell, self._folder))}
            found = Counter(names[row] for row, cell in zip(rows, cells, strict=True) if cell in fitting)
            heading = max((standing(self._headings[own]) for own in key), default=0)
            # Numbers under another heading may name a tree by chance.
            is_trusted = heading > 0 or not all(cell.isdigit() for cell in fitting)
            return (
                bool(found) and heading > 0,
                sum(times == 1 for times in found.values()),
                is_trusted,
                len(key),
                heading,
            )

        key = max([[], *(key for key in possible_keys(self._headings) if place not in key)], key=merit)
        return self._indexed(key, names)

    def _naming_merit(self, place: int, tips: set[str]) -> tuple[int, int]:
        heading = self._headings[place]
        rank = NAME_COLUMNS.index(heading) if heading in NAME_COLUMNS else len(NAME_COLUMNS)
        return len(tips.intersection(self._columns[place])), -rank

    def _indexed(self, key: list[int], names: list[str]) -> _Index:
        by_key: dict[str, dict[str, int]] = defaultdict(dict)
        repeats: dict[int, int] = {}
        cells = _key_cells([self._columns[place] for place in key], len(names))
        for row, (cell, name) in enumerate(zip(cells, names, strict=True)):
            if (first := by_key[cell].setdefault(name, row)) != row:
                repeats.setdefault(first, row)
        spelled = {text: rows for cell, rows in by_key.items() for text in spellings(cell, self._folder)}
        return _Index([self._headings[place] for place in key], spelled | by_key, repeats)

    def _no_row(self, tips: list[str], *, has_rows: bool) -> str:
        which = f"{counted(len(tips), 'tip')} ({quoted(tips)})"
        if has_rows or not self._index.columns:
            return f"{self.name} has no row for {which}; add a count for each, with the name spelled as in the tree"
        return (
            f"{self.name} has no row for {which}, as its column {quoted(self._index.columns)} never "
            "names this tree; add its rows, or leave it out"
        )

    def _refuse_repeats(self, rows: list[int | None], labels: list[str]) -> None:
        repeats = self._index.repeats
        if rows[0] in repeats:
            rows[0] = None  # The germline's count is left out anyway.
        for label, row in zip(labels, rows, strict=True):
            if row is not None and row in repeats:
                remedy = "keep one row for each sequence"
                if not self._index.columns:
                    remedy += ", or add a column clone_id with the ids that `fhmodels inspect --per-tree` lists"
                raise TreeFault(
                    f"{self.name} has {excerpt(label)} on both lines {self._lines[row]} and "
                    f"{self._lines[repeats[row]]}; {remedy}"
                )


def _names(labels: list[str], tips: Sequence[int], *, trust_numbers: bool) -> list[str]:
    """The labels, less those of inner nodes that may be support values: repeated ones, and perhaps any number."""
    names = [""] * len(labels)
    for tip in tips:
        names[tip] = labels[tip]
    inner = [node for node, label in enumerate(labels) if label and not names[node]]
    times = Counter(labels) if inner else {}
    for node in inner:
        if times[labels[node]] == 1 and (trust_numbers or not labels[node].isdigit()):
            names[node] = labels[node]
    return names


def _key_cells(columns: list[list[str]], count: int) -> Iterator[str]:
    if len(columns) < 2:
        return iter(columns[0]) if columns else repeat("", count)
    return ("/".join(filter(None, cells)) for cells in zip(*columns, strict=True))
