"""Joining a table's rows to the trees that they name."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from fhmodels.errors import counted, excerpt, quoted
from fhmodels.phylograms.labels.naming import Match, TreeNames, file_name
from fhmodels.phylograms.metadata import LabelRow, LabelTable, column_name
from fhmodels.phylograms.report.facts import Message, TreeInfo
from fhmodels.reading.formats.headings import Role, has_role, join_id
from fhmodels.reading.labels.keys import Candidate, choose_keys, has_key_heading, possible_keys
from fhmodels.reading.labels.sheets import Sheet
from fhmodels.reading.records import FileFormatError

_ROWS_BETWEEN_PRUNING = 2000


class Join:
    """The join of a table to the trees by one key. Call `add` for each row, and then `finish`.

    Attributes:
        by_tree: the row of each tree that has one.
    """

    def __init__(self, sheet: Sheet, places: list[int], wanted: set[str], names: TreeNames) -> None:
        """`places` are the positions of the key's columns. If `wanted` names any columns, only those are kept."""
        self.columns, self._places, self._names = [sheet.header.columns[place] for place in places], places, names
        self.table = LabelTable([(name, place) for place, name in enumerate(sheet.header.headings)], sheet.name, wanted)
        self.by_tree: dict[int, LabelRow] = {}
        self.matches: dict[str, list[Match]] = {}  # of the keys that name any tree, in the order of the table's rows
        self._moved: set[str] = set()  # paths of which only the last part names a tree
        self.is_numeric = True  # whether all the keys that name a tree are numbers
        self._first_unmatched, self._num_unmatched = "", 0
        self._error, self._is_id = "", self.columns == ["id"]

    def add(self, line: int, cells: list[str]) -> None:
        key = cells[self._places[0]] if len(self._places) == 1 else join_id([cells[place] for place in self._places])
        if key in self.matches:
            row = self.table.add(key, line, cells)
            if self._is_id:  # An id stands for its row too, so a repeat is a mistake even if the labels agree.
                self._error = (
                    f"more than one row names {excerpt(key, 80)} on lines {self.table.lines[row]} and {line}; keep one"
                )
        elif matches := self._find(key):
            self.matches[key] = matches
            self.is_numeric &= key.removesuffix(".0").isdigit()
            self.table.add(key, line, cells)
        else:
            self._pass_over(key, line)

    def finish(self) -> None:
        rows_of_trees, times = defaultdict(list), Counter(map(file_name, self._moved))
        for row, key in sorted(enumerate(self.matches), key=lambda item: item[1] in self._moved):
            trees, *others = self.matches[key]
            if key in self._moved and (others or times[file_name(key)] > 1 or trees[0] in rows_of_trees):
                self._moved.remove(key)
                self._pass_over(key, self.table.lines[row])
                continue
            if others:
                self._error = self._error or (
                    f"{excerpt(key, 80)} on line {self.table.lines[row]} is ambiguous, as it fits "
                    f"{quoted(self._names.ids[match[0]] for match in self.matches[key])}; "
                    "write the whole id, or the file with its folder"
                )
            for tree in (tree for match in self.matches[key] for tree in match):
                rows_of_trees[tree].append(row)
        self.by_tree = {tree: self.table.merge(rows) for tree, rows in rows_of_trees.items()}

    def wanted_trees(self, groups: Sequence[str]) -> list[int]:
        """The trees that need a row. A table may leave out whole groups."""
        named = {groups[tree] for tree in self.by_tree} or set(groups)
        return [tree for tree, group in enumerate(groups) if group in named]

    def as_candidate(self, groups: Sequence[str], *, needs_every_column: bool) -> Candidate["Join"]:
        kept = self.table.columns
        gives_labels = not self.table.dropped or (not needs_every_column and bool(kept.keys() - self.columns))
        rows = [self.by_tree.get(tree) for tree in range(len(groups))]
        return Candidate(
            self,
            self.columns,
            share=len(self.by_tree) / len(self.wanted_trees(groups)),
            is_unambiguous=gives_labels and not self._error,
            is_numeric=self.is_numeric,
            results={name: [row and cells[row.row] for row in rows] for name, cells in kept.items()},
        )

    def require_rows(self, groups: Sequence[str]) -> None:
        if self._error:
            raise FileFormatError(self._error)
        if missing := [self._names.ids[tree] for tree in self.wanted_trees(groups) if tree not in self.by_tree]:
            unmatched = f", while no tree matches {self._first_unmatched}" if self._num_unmatched else ""
            raise FileFormatError(
                f"the column {quoted(self.columns)} has no row for {counted(len(missing), 'tree')} "
                f"({quoted(missing, 2)}){unmatched}; add or correct the rows, or leave out those trees"
            )

    def messages(self) -> Iterator[Message]:
        if self._moved:
            yield Message(
                f"{self.table.source}: {counted(len(self._moved), 'row')} matched by the last part of the name alone "
                f"({quoted(sorted(self._moved), 1)}); check that they mean these trees"
            )
        if self._num_unmatched:
            rows = counted(self._num_unmatched, "row")
            yield Message(f"{self.table.source}: {rows} matched no tree, such as {self._first_unmatched}", True)

    def _find(self, key: str) -> list[Match]:
        matches = self._names.find(key)
        # The table may have been written where the files lay in another folder.
        is_path = len(self._places) == 1 and ("/" in key or "\\" in key)
        if not matches and is_path and (matches := self._names.find(file_name(key))):
            self._moved.add(key)
        return matches

    def _pass_over(self, key: str, line: int) -> None:
        self._num_unmatched += 1
        self._first_unmatched = self._first_unmatched or f"{excerpt(key, 80)} on line {line}"


def join_rows(
    sheet: Sheet,
    trees: list[TreeInfo],
    groups: Sequence[str],
    *,
    key: list[int] | None = None,
    columns: Sequence[str] = (),
) -> Join | None:
    """Go through the rows once, with every possible key unless one is given. None if no column names any tree.

    Only the labels in `columns` are kept, or all if there is none. The join may lack rows: see `require_rows`.
    """
    headings, wanted = sheet.header.columns, set(map(column_name, columns))
    sheet.header.places(name for name in headings if has_key_heading([name]) and not key)
    names = TreeNames(trees, sheet.folder)
    joins = [Join(sheet, places, wanted, names) for places in ([key] if key else possible_keys(headings))]
    num_rows = 0
    for num_rows, (line, cells) in enumerate(sheet.rows, 1):
        for join in joins:
            join.add(line, cells)
        if not num_rows % _ROWS_BETWEEN_PRUNING:
            joins = _promising_joins(joins)
    joins = [join for join in joins if join.matches and (key or not _is_by_row_numbers(join, headings, num_rows))]
    for join in joins:
        join.finish()
    candidates = [join.as_candidate(groups, needs_every_column=bool(wanted)) for join in joins if join.by_tree]
    return next((chosen.join for chosen in choose_keys(sheet.name, candidates)), None)


def _promising_joins(joins: list[Join]) -> list[Join]:
    """The joins worth continuing in a long table.

    Once one key gives labels that cannot be chance matches, the keys that give no labels are dropped.
    """
    promising = [join for join in joins if join.matches and join.table.columns.keys() - join.columns]
    if any(has_key_heading(join.columns) for join in promising):
        promising = [join for join in promising if not join.is_numeric]  # `choose_keys` would pass them over.
    elif all(join.is_numeric for join in promising):
        return joins
    return [join for join in joins if join in promising or has_key_heading(join.columns)]


def _is_by_row_numbers(join: Join, headings: list[str], num_rows: int) -> bool:
    """Whether the key only counts the rows. An index that pandas or R wrote may also hold the clones' numbers."""
    may_count_rows = has_role(join.columns[0], Role.ROW_NUMBER) and join.is_numeric
    return may_count_rows and (has_key_heading(headings) or max(map(float, join.matches)) <= num_rows)
