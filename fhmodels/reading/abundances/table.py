"""A table with a row for each sequence, joined to trees as they are read."""

from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fhmodels.errors import counted, excerpt, worded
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


class _Group(NamedTuple):
    """The rows that share a key."""

    rows: dict[str, int]  # by the node's name
    repeats: dict[int, int]  # from such a row to an earlier one for the same node


class _Index:
    """The rows by their cell in the columns that name the tree. Without such columns, all are one group."""

    def __init__(self, columns: list[str], cells: Sequence[str], names: Sequence[str], folder: Path) -> None:
        self.columns = columns
        numbers = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
        self._numbers = {text: numbers[cell] for cell in numbers for text in spellings(cell, folder)} | numbers
        groups = np.fromiter(map(numbers.__getitem__, cells), np.int64, len(cells))
        self._order, self._starts = groups.argsort(kind="stable"), [0, *np.bincount(groups).cumsum().tolist()]
        self._names = np.array(names, dtype=object)[self._order]
        self._group = lru_cache(maxsize=16)(self._build_group)

    def group_of(self, tree: TreeName) -> _Group | None:
        usual = [text for text in (tree.id, tree.name) if text] if self.columns else [""]
        found = [text for text in usual if text in self._numbers]  # Far quicker than making every key.
        found = found or [key.text for key in tree_keys(*tree) if key.text in self._numbers]
        return self._group(self._numbers[found[0]]) if found else None

    def _build_group(self, number: int) -> _Group:
        span = slice(self._starts[number], self._starts[number + 1])
        names, rows = self._names[span].tolist(), self._order[span].tolist()
        last = dict(zip(names, rows, strict=True))
        if len(last) == len(rows):
            return _Group(last, {})
        return _Group(last, {last[name]: row for name, row in zip(names, rows, strict=True) if row != last[name]})


class CountTable:
    """Which columns name nodes and trees is learned from the first tree whose tips all have a row."""

    def __init__(self, columns: CountColumns) -> None:
        self.name, self._folder, self._lines, self._counts_heading, self._counts, self._headings, self._columns = (
            columns
        )
        self._index, self._trials_left = _Index([], [], [], self._folder), _MAX_TRIALS
        self._used, self._used_by_roots = array("q"), set[int]()

    @property
    def description(self) -> str:
        key = f"joined by {quoted(self._index.columns)} and" if self._index.columns else "joined by"
        return f"the column {excerpt(self._counts_heading)} of {self.name}, {key} the nodes' names"

    def counts_of(self, tree: TreeName, labels: list[str], tips: Sequence[int], *, whole: bool) -> list[str]:
        """Each node's count as text, or nothing. With `whole`, every tip must have a row."""
        if self._trials_left:
            self._index = self._learn_index(tree, {labels[tip] for tip in tips})
            self._trials_left -= 1
        group = self._index.group_of(tree)
        find, repeats = (group.rows.get, group.repeats) if group else (dict[str, int]().get, {})
        names = _names(labels, tips, trust_numbers=bool(self._index.columns))
        rows = [find(name) if name else None for name in names]
        if missing := [labels[tip] for tip in tips if rows[tip] is None]:
            if whole:
                raise TreeFault(self._no_row(missing, has_rows=group is not None))
        elif self._trials_left and repeats.keys().isdisjoint(rows[1:]):
            self._trials_left, self._columns = 0, []
        if repeats:
            self._refuse_repeats(rows, labels, repeats)
        if rows[0] is not None:
            self._used_by_roots.add(rows[0])  # Many trees may share their germline.
        self._used.extend([row for row in rows[1:] if row is not None])
        return ["" if row is None else self._counts[row] for row in rows]

    def notes(self) -> list[str]:
        uses, notes = np.bincount(np.array(self._used, dtype=np.int64), minlength=len(self._counts)), []
        if len(spare := np.setdiff1d(np.flatnonzero(uses == 0), list(self._used_by_roots))):
            notes.append(
                f"{self.name}: {counted(len(spare), 'row is', 'rows are')} for other trees or sequences "
                f"(the first on line {self._lines[spare[0]]}); check that no tree or sequence is missing"
            )
        if len(shared := np.flatnonzero(uses > 1)):
            notes.append(
                f"{self.name}: {counted(len(shared), 'row')} gave counts to several nodes of one name (the first on "
                f"line {self._lines[shared[0]]}); if those are different sequences, add a column clone_id"
            )
        return notes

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
        cells = tuple(_key_cells([self._columns[own] for own in key], len(names)))
        return _Index([self._headings[own] for own in key], cells, names, self._folder)

    def _naming_merit(self, place: int, tips: set[str]) -> tuple[int, int]:
        heading = self._headings[place]
        rank = NAME_COLUMNS.index(heading) if heading in NAME_COLUMNS else len(NAME_COLUMNS)
        return len(tips.intersection(self._columns[place])), -rank

    def _no_row(self, tips: list[str], *, has_rows: bool) -> str:
        which = f"{counted(len(tips), 'tip')} ({quoted(tips)})"
        if has_rows or not self._index.columns:
            return f"{self.name} has no row for {which}; add a count for each, with the name spelled as in the tree"
        return (
            f"{self.name} has no row for {which}, as its column {quoted(self._index.columns)} never "
            "names this tree; add its rows, or leave it out"
        )

    def _refuse_repeats(self, rows: list[int | None], labels: list[str], repeats: dict[int, int]) -> None:
        if rows[0] in repeats:
            rows[0] = None  # The germline's count is left out anyway.
        for label, row in zip(labels, rows, strict=True):
            if row is not None and row in repeats:
                remedy = "keep one row for each sequence"
                if not self._index.columns:
                    listing = worded("the set's `ids`", "the ids that `fhmodels inspect --per-tree` lists")
                    remedy += f", or add a column clone_id with {listing}"
                raise TreeFault(
                    f"{self.name} has {excerpt(label)} on both lines {self._lines[repeats[row]]} and "
                    f"{self._lines[row]}; {remedy}"
                )


def _names(labels: list[str], tips: Sequence[int], *, trust_numbers: bool) -> list[str]:
    """The labels, less those of inner nodes that may be support values: repeated ones, and perhaps any number."""
    if len(labels) - labels.count("") <= len(tips) + bool(labels[0]) and not labels[0].isdigit():
        return labels
    times, is_tip = Counter(labels), set(tips)
    return [
        label if node in is_tip or (times[label] == 1 and (trust_numbers or not label.isdigit())) else ""
        for node, label in enumerate(labels)
    ]


def _key_cells(columns: Sequence[Sequence[str]], count: int) -> Iterator[str]:
    if len(columns) < 2:
        return iter(columns[0]) if columns else repeat("", count)
    return ("/".join(filter(None, cells)) for cells in zip(*columns, strict=True))
