"""Joining a table's rows to the trees that they name."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from fhmodels.errors import counted, excerpt, quoted
from fhmodels.phylograms.labels.naming import Match, TreeNames, file_name
from fhmodels.phylograms.metadata import MAX_LABEL_LENGTH, columns_of
from fhmodels.phylograms.report.facts import Message
from fhmodels.reading.formats.headings import Role, has_role, join_id
from fhmodels.reading.formats.tables import Table
from fhmodels.reading.labels.keys import Candidate, choose_keys, has_key_heading, possible_keys
from fhmodels.reading.records import FileFormatError


class Join:
    """The join of a table to the trees by one key. Call `add` for each chunk of rows, and then `finish`.

    Its frames have the columns `Key`, `Line` and `Tree` beside the labels, whose names are all in lower case.

    Attributes:
        key: the key's columns.
        columns: the table's columns, with the faults that they have under this key.
        matches: the trees of each key that names any.
        by_tree: the labels of each tree that has a row, indexed by the tree's position.
    """

    def __init__(self, table: Table, places: list[int], names: TreeNames) -> None:
        self.key, self._places, self._names = [table.header.columns[place] for place in places], places, names
        self.columns = columns_of(table.header.headings, table.name)
        self.matches: dict[str, list[Match]] = {}
        self._parts: list[pd.DataFrame] = []
        self._moved: set[str] = set()  # paths of which only the last part names a tree
        self._first_unmatched, self._num_unmatched = "", 0

    @property
    def labels(self) -> list[str]:
        return [name for name, column in self.columns.items() if not column.fault]

    @property
    def is_numeric(self) -> bool:
        return all(key.removesuffix(".0").isdigit() for key in self.matches)

    def add(self, chunk: pd.DataFrame) -> None:
        keys = [*map(join_id, chunk.to_numpy()[:, self._places].tolist())]
        self.matches |= {
            key: found for key in dict.fromkeys(keys) if key not in self.matches and (found := self._find(key))
        }
        is_matched = np.array([key in self.matches for key in keys], dtype=bool)
        if len(others := np.flatnonzero(~is_matched)):
            self._num_unmatched += len(others)
            first = f"{excerpt(keys[others[0]], 80)} on line {chunk.index[others[0]]}"
            self._first_unmatched = self._first_unmatched or first
        if is_matched.any():
            for name in self.labels:
                if max(lengths := [*map(len, chunk[name].to_numpy()[is_matched])]) > MAX_LABEL_LENGTH:
                    self.columns[name].note_length(chunk.index[is_matched][np.argmax(lengths)])
            self._parts.append(chunk[self.labels].assign(Key=keys, Line=chunk.index)[is_matched])
            # Condensing whenever the rows have doubled bounds both the time and the memory.
            if len(self._parts) == 1 or sum(map(len, self._parts[1:])) >= len(self._parts[0]):
                self._parts = [self._agreed(pd.concat(self._parts, join="inner"), "Key")]

    def finish(self, groups: Sequence[str], wanted: Collection[str]) -> Candidate:
        """Merge the rows with the trees. `groups` has each tree's group, and `wanted` the labels that will be used."""
        # A path that matches only by its last part counts if no other row could mean its trees.
        claims = Counter(tree for matches in self.matches.values() for match in matches for tree in match)
        for key in [key for key in self._moved if len(self.matches[key]) > 1 or claims[self.matches[key][0][0]] > 1]:
            self._moved.remove(key)
            del self.matches[key]
        links = [(key, tree) for key, matches in self.matches.items() for match in matches for tree in match]
        rows = self._agreed(pd.concat(self._parts, join="inner"), "Key")
        merged = rows.merge(pd.DataFrame(links, columns=["Key", "Tree"]), on="Key", validate="one_to_many")
        self.by_tree = self._agreed(merged, "Tree").set_index("Tree")[self.labels]

        # A table may leave out whole groups.
        named = {groups[tree] for tree in self.by_tree.index} or set(groups)
        needed = [tree for tree, group in enumerate(groups) if group in named]
        self._missing = [self._names.ids[tree] for tree in sorted(set(needed).difference(self.by_tree.index))]
        self._ambiguous = [key for key, matches in self.matches.items() if len(matches) > 1]
        faulty = self.columns.keys() - self.labels
        gives_labels = faulty.isdisjoint(wanted) and (not faulty or bool(set(self.labels) - set(self.key)))
        cells = self.by_tree.reindex(range(len(groups))).to_numpy(dtype=object, na_value=None)
        return Candidate(
            self,
            self.key,
            share=len(self.by_tree) / len(needed),
            is_unambiguous=gives_labels and not self._ambiguous,
            is_numeric=self.is_numeric,
            results=dict(zip(self.labels, cells.T, strict=True)),
        )

    def require_rows(self) -> None:
        if self._ambiguous:
            key = self._ambiguous[0]
            raise FileFormatError(
                f"{excerpt(key, 80)} is ambiguous, as it fits "
                f"{quoted(self._names.ids[match[0]] for match in self.matches[key])}; "
                "write the whole id, or the file with its folder"
            )
        if self._missing:
            unmatched = f", while no tree matches {self._first_unmatched}" if self._num_unmatched else ""
            raise FileFormatError(
                f"the column {quoted(self.key)} has no row for {counted(len(self._missing), 'tree')} "
                f"({quoted(self._missing, 2)}){unmatched}; add or correct the rows, or leave out those trees"
            )

    def messages(self, table: str) -> Iterator[Message]:
        if self._moved:
            yield Message(
                f"{table}: {counted(len(self._moved), 'row')} matched by the last part of the name alone "
                f"({quoted(sorted(self._moved), 1)}); check that they mean these trees"
            )
        if self._num_unmatched:
            rows = counted(self._num_unmatched, "row")
            yield Message(f"{table}: {rows} matched no tree, such as {self._first_unmatched}", is_routine=True)

    def _find(self, key: str) -> list[Match]:
        matches = self._names.find(key)
        # The table may have been written where the files lay in another folder.
        is_path = len(self._places) == 1 and ("/" in key or "\\" in key)
        if not matches and is_path and (matches := self._names.find(file_name(key))):
            self._moved.add(key)
        return matches

    def _agreed(self, rows: pd.DataFrame, by: str) -> pd.DataFrame:
        """Return the first row for each value of `by`. A column in which those rows disagree gets a fault."""
        _, firsts, codes = np.unique(pd.factorize(rows[by])[0], return_index=True, return_inverse=True)
        for name in self.labels:
            cells = rows[name].to_numpy()
            if (differs := cells != cells[firsts[codes]]).any():
                pair = [firsts[codes[differs.argmax()]], differs.argmax()]
                self.columns[name].note_disagreement(rows["Line"].iloc[pair].tolist(), cells[pair])
        return rows.iloc[firsts][[by, "Line", *self.labels]]


def join_rows(
    table: Table, names: TreeNames, groups: Sequence[str], key: list[int] | None, wanted: Collection[str]
) -> Join | None:
    """Go through the rows once, with every possible key unless one is given. Return None if no column names a tree."""
    headings, num_rows = table.header.columns, 0
    table.header.places(name for name in headings if has_key_heading([name]) and not key)
    joins = [Join(table, places, names) for places in ([key] if key else possible_keys(headings))]
    for chunk in table.chunks():
        joins = _promising(joins) if num_rows else joins
        num_rows += len(chunk)
        for join in joins:
            join.add(chunk)
    joins = [join for join in joins if join.matches and (key or not _is_by_row_numbers(join, headings, num_rows))]
    candidates = [join.finish(groups, wanted) for join in joins]
    return next((chosen.join for chosen in choose_keys(table.name, candidates)), None)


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
