"""A table with a row for each sequence, joined to trees as they are read."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from fhmodels.errors import counted, excerpt, quoted, worded
from fhmodels.phylograms.labels.naming import spellings, tree_keys
from fhmodels.phylograms.report.facts import Message, TreeInfo
from fhmodels.reading.abundances.columns import CountColumns
from fhmodels.reading.formats.headings import NODE_COLUMNS, join_id
from fhmodels.reading.labels.keys import Candidate, choose_keys, possible_keys
from fhmodels.reading.records import TreeFormatError

_MAX_TRIALS = 10  # Each goes through the whole table.


class _Index:
    """Rows of a table, grouped by the columns that name the tree. Without such columns, all rows are one group.

    Attributes:
        repeats: for the first row of a node that has several, a later one.
    """

    def __init__(self, table: CountColumns, key: list[int], node_place: int, rows: Sequence[int]) -> None:
        self.key, self.columns = key, [table.headings[place] for place in key]
        self.repeats: dict[int, int] = {}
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
        usual = [text for text in (tree.id, tree.name) if text] if self.columns else [""]
        found = [text for text in usual if text in self._cells]  # Far quicker than making every key.
        found = found or [key.text for key in tree_keys(tree.id, tree.name, tree.file) if key.text in self._cells]
        return (self._cells[found[0]], self._groups[self._cells[found[0]]]) if found else ("", {})


class CountTable:
    """A table of counts that finds out which of its columns name the nodes and the trees.

    The first tree whose tips all have a row decides. If several keys give that tree the same rows, each is kept until
    it fails on a later tree or the keys disagree.
    """

    def __init__(self, columns: CountColumns) -> None:
        self.name, self._table = columns.name, columns
        self._indexes, self._trials_left = list[_Index](), _MAX_TRIALS
        self._used, self._used_by_roots = array("q"), set[int]()

    def counts_of(self, tree: TreeInfo, labels: list[str], tips: Sequence[int], *, whole: bool) -> list[str]:
        """Return each node's count as text, or nothing. With `whole`, every tip must have a row."""
        if self._trials_left:
            self._learn_keys(tree, [labels[tip] for tip in tips])
        elif len(self._indexes) > 1:
            chosen = self._chosen(self._indexes, tree, [labels[tip] for tip in tips])
            self._indexes = [key.join for key in chosen if key.is_complete] or self._indexes
        (_, by_node), repeats = self.index.group_of(tree), self.index.repeats
        names = _names(labels, tips, trust_numbers=bool(self.index.columns))
        rows = [by_node.get(name) if name else None for name in names]
        if whole and (missing := [labels[tip] for tip in tips if rows[tip] is None]):
            advice = (
                "; add a count for each, with the name spelled as in the tree"
                if by_node or not self.index.columns
                else f", as its column {quoted(self.index.columns)} never names this tree; add the tree's rows"
            )
            which = f"{counted(len(missing), 'tip')} ({quoted(missing, 2)})"
            raise TreeFormatError(f"{self.name} has no row for {which}{advice}")
        for label, row in zip(labels[1:], rows[1:], strict=True):  # Many trees may share their germline.
            if row is not None and row in repeats:
                listing = worded("the set's `ids`", "the ids from `inspect --per-tree`")
                lines = f"{self._table.lines[row]} and {self._table.lines[repeats[row]]}"
                advice = "" if self.index.columns else f", or add a column clone_id with {listing}"
                raise TreeFormatError(
                    f"{self.name} has {excerpt(label)} on both lines {lines}; keep one row for each sequence{advice}"
                )
        if rows[0] is not None:
            self._used_by_roots.add(rows[0])
        self._used.extend([row for row in rows[1:] if row is not None])
        counts = ["" if row is None else self._table.counts[row] for row in rows]
        return ["", *counts[1:]] if rows[0] in repeats else counts

    def messages(self) -> Iterator[Message]:
        uses = np.bincount(np.asarray(self._used), minlength=len(self._table.counts))
        if len(unused := np.setdiff1d(np.flatnonzero(uses == 0), list(self._used_by_roots))):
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

    @property
    def description(self) -> str:
        by_key = f"{quoted(self.index.columns)} and " if self.index.columns else ""
        return f"the column {excerpt(self._table.counts_heading)} of {self.name}, joined by {by_key}the nodes' names"

    @property
    def index(self) -> _Index:
        return self._indexes[0]

    def _learn_keys(self, tree: TreeInfo, tips: list[str]) -> None:
        table, wanted = self._table, set(tips)

        def fit(place: int) -> tuple[int, int]:
            rank = [*NODE_COLUMNS, table.headings[place]].index(table.headings[place])
            return len(wanted.intersection(table.cells[place])), -rank

        place = max(range(len(table.cells)), key=fit)
        rows = [row for row, name in enumerate(table.cells[place]) if name in wanted]
        keys = [table.key] if table.key and place not in table.key else [*possible_keys(table.headings)[::-1], []]
        chosen = self._chosen([_Index(table, key, place, rows) for key in keys if place not in key], tree, tips)
        self._indexes = [_Index(table, key.join.key, place, range(len(table.lines))) for key in chosen]
        self._trials_left -= 1
        if chosen[0].is_complete and tips:
            self._trials_left, table.cells = 0, []  # The indexes hold all that is needed from now on.

    def _chosen(self, indexes: list[_Index], tree: TreeInfo, tips: list[str]) -> list[Candidate]:
        candidates = [index.as_candidate(tree, tips) for index in indexes]
        return choose_keys(self.name, [key for key in candidates if key.share] or candidates[-1:])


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
