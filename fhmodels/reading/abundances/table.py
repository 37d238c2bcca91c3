"""A table with a row for each sequence, joined to trees as they are read."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from fhmodels.errors import counted, excerpt, quoted
from fhmodels.phylograms.labels.naming import spellings, tree_keys
from fhmodels.phylograms.report.facts import Message, TreeInfo
from fhmodels.reading.abundances.columns import CountColumns
from fhmodels.reading.formats.headings import NODE_COLUMNS, join_id
from fhmodels.reading.labels.joins import Candidate, choose_keys, possible_keys
from fhmodels.reading.records import TreeFormatError

_MAX_TRIALS = 10  # Each goes through the whole table.


class _Index:
    """Rows of a table, grouped by the columns that name the tree. Without such columns, all rows are one group.

    Attributes:
        repeats: for the first row of a node that has several, a later one.
    """

    def __init__(self, table: CountColumns, key: list[int], node_place: int, rows: Sequence[int]) -> None:
        self.key, self.columns = key, [table.headings[place] for place in key]
        self.repeats: dict[int | None, int] = {}
        self._groups: dict[str, dict[str, int]] = defaultdict(dict)  # the row of each node's name
        names, columns = table.cells[node_place], [table.cells[place] for place in key]
        for row in rows:
            cell = columns[0][row] if len(key) == 1 else join_id([column[row] for column in columns])
            if (first := self._groups[cell].setdefault(names[row], row)) != row:
                self.repeats[first] = row
        self._cells = {text: cell for cell in self._groups for text in spellings(cell, table.folder)}
        self._cells |= {cell: cell for cell in self._groups}

    def as_candidate(self, tree: TreeInfo, tips: list[str]) -> Candidate:
        name, by_node = self.group_of(tree)
        rows = [by_node.get(tip) for tip in tips]
        share = 1 - rows.count(None) / len(rows) if rows else 1
        return Candidate(
            self, self.columns, share, self.repeats.keys().isdisjoint(rows), name.isdigit(), {"rows": rows}
        )

    def group_of(self, tree: TreeInfo) -> tuple[str, dict[str, int]]:
        """Return the key of a tree's rows, and the row of each of its nodes."""
        usual = filter(None, (tree.id, tree.name)) if self.columns else [""]
        found = [text for text in usual if text in self._cells]  # Far quicker than making every key.
        found = found or [text for text in tree_keys(tree) if text in self._cells]
        return (self._cells[found[0]], self._groups[self._cells[found[0]]]) if found else ("", {})


class CountTable:
    """A table of counts that finds out which of its columns name the nodes and the trees.

    The first tree whose tips all have a row decides. If several keys give that tree the same rows, each is kept until
    it fails on a later tree or the keys disagree.

    Attributes:
        description: the counts and how they were joined, as messages name them.
    """

    def __init__(self, columns: CountColumns) -> None:
        self.name, self.description, self._table = columns.name, "", columns
        self._indexes, self._trials_left = list[_Index](), _MAX_TRIALS
        self._used, self._used_by_roots = array("q"), set[int | None]()

    def counts_of(self, tree: TreeInfo, labels: list[str], tips: Sequence[int], *, whole: bool) -> list[str]:
        """Return each node's count as text, or nothing. With `whole`, every tip must have a row."""
        if self._trials_left or len(self._indexes) > 1:
            self._choose_keys(tree, [labels[tip] for tip in tips])
        index = self._indexes[0]
        _, by_node = index.group_of(tree)
        rows = [by_node.get(name) if name else None for name in _names(labels, tips, trust_numbers=bool(index.key))]
        if whole and (missing := [labels[tip] for tip in tips if rows[tip] is None]):
            advice = (
                "; add a count for each, with the name spelled as in the tree"
                if by_node or not index.key
                else f", as its column {quoted(index.columns)} never names this tree; add the tree's rows"
            )
            raise TreeFormatError(
                f"{self.name} has no row for {counted(len(missing), 'tip')} ({quoted(missing, 2)}){advice}"
            )
        if rows[0] in index.repeats:  # Many trees may share their germline, whose count is left out anyway.
            rows[0] = None
        if not index.repeats.keys().isdisjoint(rows):
            label, row = next((label, row) for label, row in zip(labels, rows, strict=True) if row in index.repeats)
            advice = "" if index.key else ", or add a column clone_id with the trees' ids"
            raise TreeFormatError(
                f"{self.name} has {excerpt(label)} on both lines {self._table.lines[row or 0]} and "
                f"{self._table.lines[index.repeats[row]]}; keep one row for each sequence{advice}"
            )
        self._used_by_roots.add(rows[0])
        self._used.extend([row for row in rows[1:] if row is not None])
        return ["" if row is None else self._table.counts[row] for row in rows]

    def messages(self) -> Iterator[Message]:
        uses = np.bincount(np.asarray(self._used), minlength=len(self._table.counts))
        if unused := [row for row in np.flatnonzero(uses == 0).tolist() if row not in self._used_by_roots]:
            yield Message(
                f"{self.name}: {counted(len(unused), 'row is', 'rows are')} for other trees or sequences "
                f"(the first on line {self._table.lines[unused[0]]})",
                is_routine=True,
            )
        if len(shared := np.flatnonzero(uses > 1)):
            yield Message(
                f"{self.name}: {counted(len(shared), 'row')} gave counts to several nodes with the same name (first on "
                f"line {self._table.lines[shared[0]]}); if those are different sequences, add a column clone_id"
            )

    def _choose_keys(self, tree: TreeInfo, tips: list[str]) -> None:
        table, wanted = self._table, set(tips)

        def fit(place: int) -> tuple[int, int]:
            rank = [*NODE_COLUMNS, table.headings[place]].index(table.headings[place])
            return len(wanted.intersection(table.cells[place])), -rank

        def chosen(indexes: list[_Index]) -> list[Candidate]:
            candidates = [index.as_candidate(tree, tips) for index in indexes]
            return choose_keys(self.name, [key for key in candidates if key.share] or candidates[-1:])

        if self._trials_left:
            # Every key is tried on the rows of this tree's tips, and only those that fit get an index of all rows.
            place = max(range(len(table.cells)), key=fit)
            rows = [row for row, name in enumerate(table.cells[place]) if name in wanted]
            keys = [table.key] if table.key and place not in table.key else [*possible_keys(table.headings)[::-1], []]
            best = chosen([_Index(table, key, place, rows) for key in keys if place not in key])
            self._indexes = [_Index(table, key.join.key, place, range(len(table.lines))) for key in best]
            self._trials_left -= 1
            if best[0].is_complete and tips:
                self._trials_left, table.cells = 0, []  # The indexes hold all that is needed from now on.
        else:
            self._indexes = [key.join for key in chosen(self._indexes) if key.is_complete] or self._indexes
        by_key = f"{quoted(self._indexes[0].columns)} and " if self._indexes[0].key else ""
        self.description = (
            f"the column {excerpt(table.counts_heading)} of {self.name}, joined by {by_key}the nodes' names"
        )


def _names(labels: list[str], tips: Sequence[int], *, trust_numbers: bool) -> list[str]:
    """Return the labels, with blanks for inner labels that may be support values.

    Those are repeated labels and, unless `trust_numbers`, all numbers.
    """
    if len(labels) - labels.count("") <= len(tips) + bool(labels[0]) and not labels[0].isdigit():
        return labels
    times, is_tip = Counter(labels), set(tips)
    return [
        label if node in is_tip or (times[label] == 1 and (trust_numbers or not label.isdigit())) else ""
        for node, label in enumerate(labels)
    ]
