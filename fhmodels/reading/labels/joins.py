"""Joining a table's rows to the trees that they name, with one rule for the key in tables of labels and of counts."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import PureWindowsPath
from typing import Any

from fhmodels.errors import InputError, counted, excerpt, option, quoted
from fhmodels.output import one_line
from fhmodels.phylograms.labels.naming import Match, TreeNames
from fhmodels.phylograms.metadata import Labels, column_name, columns_of
from fhmodels.phylograms.report.facts import Event, Message
from fhmodels.reading.formats.tables import ID_COLUMNS, NODE_COLUMNS, Header, Role, Row, Table, has_role, join_id
from fhmodels.reading.records import FileFormatError

_ROWS_OF_A_TRIAL = 2000


@dataclass(eq=False)
class Candidate:
    """A possible key, and the result of joining the table to the trees by it."""

    join: Any
    columns: list[str]
    share: float  # of the trees, or of a tree's tips, that get a row
    is_unambiguous: bool  # no name fits several trees, and a tree's rows do not contradict each other
    is_numeric: bool  # numbers may name trees by chance
    results: dict[str, Sequence[Any]]  # by column, a value or None for each tree or tip

    @property
    def is_complete(self) -> bool:
        return self.is_unambiguous and self.share == 1

    def disagrees_with(self, other: "Candidate") -> bool:
        shared = self.results.keys() & other.results.keys()
        pairs = (pair for name in shared for pair in zip(self.results[name], other.results[name], strict=True))
        return any(None not in pair and pair[0] != pair[1] for pair in pairs)


def has_key_heading(columns: Sequence[str]) -> bool:
    """Tell whether a heading is made for naming trees, as `clone_id` is."""
    return any(has_role(column, Role.TREE) for column in columns)


def key_columns(key: str | None, header: Header) -> list[str]:
    """Return the columns of the key that a user named, which is one column or several with commas between them."""
    return [*map(column_name, [key] if column_name(key) in header.named else key.split(","))] if key else []


def possible_keys(columns: list[str]) -> list[list[int]]:
    """Return the places of each column, or columns together, that could name trees."""
    keys = [[place] for place in range(len(columns))]
    # The trees of a table have ids like `sample/clone`, and a clone's number may recur in each donor's file or folder.
    if len(parts := [columns.index(name) for name in ID_COLUMNS if name in columns]) > 1:
        keys.append(parts)
    trees = [place for place, name in enumerate(columns) if has_role(name, Role.TREE)]
    groups = [place for place, name in enumerate(columns) if has_role(name, Role.GROUP, Role.FOLDER)]
    return keys + [[group, tree] for group in groups for tree in trees if group not in trees and [group, tree] != parts]


def choose_keys(table: str, candidates: Sequence[Candidate]) -> list[Candidate]:
    """Return the candidates that give every tree its rows, with the best first.

    It is an error if they disagree. If none is complete, the result is the best one, so that the caller can report the
    missing rows.
    """
    headed = [key for key in candidates if key.share and has_key_heading(key.columns)]
    # Where `clone_id` lacks a row, neither numbers that fit by chance nor a folder's name may stand in for it.
    if any(key.is_unambiguous and key.share > 0.5 for key in headed):
        candidates = headed
    elif headed:
        candidates = [key for key in candidates if key in headed or not key.is_numeric]
    candidates = sorted(candidates, key=lambda key: (key.share, key in headed, len(key.results)), reverse=True)
    complete = [key for key in candidates if key.is_complete]
    for best in complete[:1]:
        # `id` may count the rows, so it proves nothing that it names a few more trees than `clone_id`.
        for other in complete + [key for key in headed if key.is_unambiguous and key.is_numeric and best.is_numeric]:
            if best.disagrees_with(other):
                one, two = (quoted(key.columns) or "none" for key in (best, other))
                cause = f"both the columns {one} and {two} name trees, but they disagree"
                raise InputError(one_line(f"{table}: {cause}; choose the right one with {option('key')}"))
    return complete or candidates[:1]


class Join:
    """The join of a table to the trees by one key. Call `add` for each row, and then `finish`.

    Only the cells in which a key's rows agree are kept, so the memory does not grow with the rows.

    Attributes:
        key: the key's columns.
        columns: the table's columns, with the faults that they have under this key.
        matches: the trees of each key that names any.
        by_tree: the labels of each tree that has a row, by the tree's position.
        keys_of_trees: for each tree, the keys that name it.
        rows: for each tree, its labels by column.
    """

    def __init__(self, table: Table, places: list[int], names: TreeNames) -> None:
        self.key, self._places, self._names = [table.header.columns[place] for place in places], places, names
        self.columns = columns_of(table.header.headings, table.name)
        self.matches: dict[str, list[Match]] = {}
        self._by_key: dict[str, Labels] = defaultdict(lambda: Labels(self.columns))
        self.by_tree: dict[int, Labels] = defaultdict(lambda: Labels(self.columns))
        self._moved: set[str] = set()  # paths of which only the last part names a tree
        self._first_unmatched, self._num_unmatched = "", 0

    @property
    def labels(self) -> list[str]:
        return [name for name, column in self.columns.items() if not column.fault]

    @property
    def is_numeric(self) -> bool:
        return all(key.removesuffix(".0").isdigit() for key in self.matches)

    def add(self, line: int, cells: list[str], row: dict[str, str]) -> None:
        key = join_id([cells[place] for place in self._places])
        if matches := self.matches.get(key) or self._names.find(key) or self._find_moved(key):
            self.matches[key] = matches
            self._by_key[key].add(line, row)
        else:
            self._num_unmatched += 1
            self._first_unmatched = self._first_unmatched or f"{excerpt(key, 80)} on line {line}"

    def finish(self, groups: Sequence[str], wanted: Collection[str]) -> Candidate:
        """Give the trees their rows. `groups` has each tree's group, and `wanted` the labels that will be used."""
        # A path that matches only by its last part counts if no other row could mean its trees.
        claims = Counter(tree for matches in self.matches.values() for match in matches for tree in match)
        for key in [key for key in self._moved if len(self.matches[key]) > 1 or claims[self.matches[key][0][0]] > 1]:
            self._moved.remove(key)
            del self.matches[key]
        self.keys_of_trees: list[list[str]] = [[] for _ in groups]
        for key, matches in self.matches.items():
            for tree in (tree for match in matches for tree in match):
                self.keys_of_trees[tree].append(key)
                self.by_tree[tree].add(self._by_key[key].line, self._by_key[key].cells)

        # A table may leave out whole groups.
        named = {groups[tree] for tree in self.by_tree} or set(groups)
        needed = [tree for tree, group in enumerate(groups) if group in named]
        self._missing = [self._names.ids[tree] for tree in needed if tree not in self.by_tree]
        self._ambiguous = next((key for key, matches in self.matches.items() if len(matches) > 1), "")
        faulty = self.columns.keys() - self.labels
        gives_labels = faulty.isdisjoint(wanted) and (not faulty or bool(set(self.labels) - set(self.key)))
        gives_labels |= any(name in self.columns and not has_key_heading([name]) for name in NODE_COLUMNS)  # of tips
        self.rows = [self.by_tree[tree].cells if tree in self.by_tree else {} for tree in range(len(groups))]
        return Candidate(
            self,
            self.key,
            share=len(self.by_tree) / len(needed),
            is_unambiguous=gives_labels and not self._ambiguous,
            is_numeric=self.is_numeric,
            results={name: [row.get(name) for row in self.rows] for name in self.labels},
        )

    def require_rows(self, *, may_lack_trees: bool) -> None:
        """Stop at a key that fits several trees, and at a tree without a row, unless only labels of leaves matter."""
        if key := self._ambiguous:
            raise FileFormatError(
                f"{excerpt(key, 80)} is ambiguous, as it fits "
                f"{quoted(self._names.ids[match[0]] for match in self.matches[key])}; "
                "write the whole id, or the file with its folder"
            )
        if self._missing and not may_lack_trees:
            unmatched = f", while no tree matches {self._first_unmatched}" if self._num_unmatched else ""
            raise FileFormatError(
                f"the column {quoted(self.key)} has no row for {counted(len(self._missing), 'tree')} "
                f"({quoted(self._missing, 2)}){unmatched}; add or correct the rows, or leave out those trees"
            )

    def messages(self, table: str, *, is_named: bool) -> Iterator[Message | Event]:
        subject = f"{'columns' if self.key[1:] else 'column'} {quoted(self.key)}" if self.key[0] else "unnamed column"
        yield Event("joined", f"{table} to {counted(len(self.by_tree), 'tree')} by its {subject}")
        if self._moved:
            yield Message(
                f"{table}: {counted(len(self._moved), 'row')} matched by the last part of the name alone "
                f"({quoted(sorted(self._moved), 1)}); check that they mean these trees"
            )
        if self._num_unmatched:
            rows = counted(self._num_unmatched, "row")
            yield Message(f"{table}: {rows} matched no tree, such as {self._first_unmatched}", is_routine=True)
        # Text in an unnamed column is what R and pandas write for the names of rows.
        if not (is_named or has_key_heading(self.key) or (self.key == [""] and not self.is_numeric)):
            remedy = f"confirm that with {option('key', self.key[0])}" if self.key[0] else "call that column id"
            yield Message(f"{table}: its {subject} was taken to name the trees, by its values alone; {remedy}")

    def _find_moved(self, key: str) -> list[Match]:
        """Look a path up by its last part, since the table may have been written where the files lay elsewhere."""
        is_path = len(self._places) == 1 and ("/" in key or "\\" in key)
        if matches := self._names.find(PureWindowsPath(key).name) if is_path else []:
            self._moved.add(key)
        return matches


def join_rows(
    table: Table,
    rows: Iterable[Row],
    names: TreeNames,
    groups: Sequence[str],
    key: list[int] | None,
    wanted: Collection[str],
) -> Join | None:
    """Go through the rows once, with every possible key unless one is given. Return None if no column names a tree."""
    headings, num_rows = table.header.columns, 0
    table.header.places(name for name in headings if has_key_heading([name]) and not key)
    joins = [Join(table, places, names) for places in ([key] if key else possible_keys(headings))]
    for num_rows, (line, cells) in enumerate(rows, 1):
        row = dict(zip(headings, cells, strict=True))
        for join in joins:
            join.add(line, cells, row)
        if num_rows % _ROWS_OF_A_TRIAL == 0:
            joins = _promising(joins)
    joins = [join for join in joins if join.matches and (key or not _is_by_row_numbers(join, headings, num_rows))]
    return next((best.join for best in choose_keys(table.name, [join.finish(groups, wanted) for join in joins])), None)


def _promising(joins: list[Join]) -> list[Join]:
    """Return the joins that are worth continuing in a long table.

    Once one key gives labels that cannot be chance matches, the keys that give no labels are dropped.
    """
    labelling = [join for join in joins if join.matches and set(join.labels) - set(join.key)]
    sure = [join for join in labelling if has_key_heading(join.key) or not join.is_numeric]
    return [join for join in joins if not sure or join in sure or has_key_heading(join.key)]


def _is_by_row_numbers(join: Join, headings: list[str], num_rows: int) -> bool:
    """Tell whether the key only counts the rows. An index that pandas or R wrote may also hold the clones' numbers."""
    may_count_rows = has_role(join.key[0], Role.ROW_NUMBER) and join.is_numeric
    return may_count_rows and (has_key_heading(headings) or max(map(float, join.matches)) <= num_rows)
