"""What comes of taking some columns of a table as the key to its trees."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from fhmodels.errors import counted, excerpt, some
from fhmodels.reading.labels.naming import Match, TreeNames, file_name, plain
from fhmodels.reading.records import FileFault

_MAX_QUOTED = 3
_MAX_MISSES_KEPT = 100_000

Labels = tuple[str, ...]  # a row's cells in the wanted columns


class Entry(NamedTuple):
    line: int
    key: str
    labels: Labels


class Join:
    """`add` each row and then `finish`. Of the rows with one key it keeps the first, and one that contradicts it."""

    def __init__(self, columns: list[str], places: list[int], names: TreeNames) -> None:
        self.columns, self._places, self._names = columns, places, names
        # An id stands for its row too, so there a repeat is a slip even if the labels agree.
        self._may_repeat = columns != ["id"]
        self.entries: dict[str, Entry] = {}  # of the keys that name any tree
        self.contradictions: dict[str, Entry] = {}
        self._matches: dict[str, list[Match]] = {}
        self._rows_elsewhere: Counter[str] = Counter()  # by path, where only its last part names a tree
        self._misses: set[str] = set()
        self._unmatched: list[Entry] = []  # the first few
        self._unmatched_rows = 0
        self._moved: list[Entry] = []
        self.by_tree: dict[int, Entry] = {}
        self.clashes: dict[int, tuple[Entry, Entry]] = {}  # by tree
        self.ambiguous: dict[str, list[int]] = {}  # by key, a tree of each of the first meanings

    def add(self, line: int, cells: list[str], labels: Labels) -> None:
        places = self._places
        key = cells[places[0]] if len(places) == 1 else "/".join([cells[place] for place in places if cells[place]])
        if first := self.entries.get(key):
            if first.labels != labels or not self._may_repeat:
                self.contradictions.setdefault(key, Entry(line, key, labels))
            if key in self._rows_elsewhere:
                self._rows_elsewhere[key] += 1
        elif key not in self._misses and (matches := self._find(key)):
            self.entries[key], self._matches[key] = Entry(line, key, labels), matches
        else:
            self._unmatched_rows += 1
            if len(self._misses) < _MAX_MISSES_KEPT:
                self._misses.add(key)
            if len(self._unmatched) < _MAX_QUOTED:
                self._unmatched.append(Entry(line, key, labels))

    def finish(self) -> None:
        for key, matches in self._matches.items():
            if key in self._rows_elsewhere:
                continue
            if len(matches) == 1:
                self._assign(key, matches[0])
            else:
                self.ambiguous[key] = [match[0] for match in matches]
        times = Counter(map(file_name, self._rows_elsewhere))
        for key, rows in self._rows_elsewhere.items():
            trees, *others = self._matches[key]
            if times[file_name(key)] == 1 and not others and self.by_tree.keys().isdisjoint(trees):
                self._assign(key, trees)
                self._moved.append(self.entries[key])
            else:
                self._unmatched.append(self.entries[key])
                self._unmatched_rows += rows

    @cached_property
    def reach(self) -> int:
        return len(set(self.by_tree).union(*self.ambiguous.values()))

    @cached_property
    def is_by_numbers(self) -> bool:
        """Numbers may name trees by chance."""
        return all(key.removesuffix(".0").isdigit() for key in self.entries)

    def disagrees_with(self, other: "Join") -> bool:
        shared = self.by_tree.keys() & other.by_tree.keys()
        return any(self.by_tree[tree].labels != other.by_tree[tree].labels for tree in shared)

    def entries_of(self, wanted: list[int], ids: Sequence[str]) -> list[Entry]:
        for key, trees in self.ambiguous.items():
            raise FileFault(
                f"{quoted_rows([self.entries[key]])} is ambiguous, as it fits {quoted(ids[tree] for tree in trees[:3])}"
                f"{' and more' * (len(trees) > 3)}; write the whole id, or the file with its folder"
            )
        if self.clashes:
            places = [contradiction(ids[tree], *entries) for tree, entries in self.clashes.items()]
            raise FileFault(
                f"more than one row names {counted(len(places), 'tree')} by the column {quoted(self.columns)} "
                f"({some(places)}); keep one row for each{', or make them agree' * self._may_repeat}"
            )
        if missing := [ids[tree] for tree in wanted if tree not in self.by_tree]:
            spare = f", while no tree matches {self._quote_unmatched()}" if self._unmatched else ""
            raise FileFault(
                f"the column {quoted(self.columns)} has no row for {counted(len(missing), 'tree')} ({quoted(missing)})"
                f"{spare}; add or correct the rows, or leave out those trees"
            )
        return [self.by_tree[tree] for tree in wanted]

    def warnings(self) -> list[str]:
        lines = []
        if self._unmatched:
            lines.append(
                f"{counted(self._unmatched_rows, 'row')} matched no tree ({self._quote_unmatched()}); "
                "check that no tree is missing or was skipped"
            )
        if self._moved:
            lines.append(
                f"{counted(len(self._moved), 'row')} matched by the last part of the name alone "
                f"({quoted_rows(self._moved)}); check that they mean these trees"
            )
        return lines

    def _find(self, key: str) -> list[Match]:
        if len(self._places) > 1:
            return self._names.find_as_written(plain(key))[: _MAX_QUOTED + 1]
        matches = self._names.find(key)
        # The table may have been written where the files lay in another folder.
        if not matches and (name := file_name(key)) != key and (matches := self._names.find(name)):
            self._rows_elsewhere[key] = 1
        return matches[: _MAX_QUOTED + 1]

    def _assign(self, key: str, trees: Match) -> None:
        entry = self.entries[key]
        for tree in trees:
            first = self.by_tree.setdefault(tree, entry)
            if first is not entry and (first.labels != entry.labels or not self._may_repeat):
                self.clashes.setdefault(tree, (first, entry))
            elif key in self.contradictions:
                self.clashes.setdefault(tree, (entry, self.contradictions[key]))

    def _quote_unmatched(self) -> str:
        first = sorted(self._unmatched)[:_MAX_QUOTED]
        more = self._unmatched_rows - len(first)
        return quoted_rows(first) + (f" and {more:,} more" if more else "")


def contradiction(tree_id: str, one: Entry, other: Entry) -> str:
    pairs = (f", with {excerpt(a)} and {excerpt(b)}" for a, b in zip(one.labels, other.labels, strict=True) if a != b)
    return f"{excerpt(tree_id, 80)} on lines {one.line} and {other.line}{next(pairs, '')}"


def quoted(names: Iterable[str]) -> str:
    return some([excerpt(name, 80) for name in names])


def quoted_rows(entries: Iterable[Entry]) -> str:
    return some([f"{excerpt(entry.key, 80)} on line {entry.line}" for entry in entries])
