"""A table with a row for each sequence, joined to trees as they are read."""

from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from fhmodels.errors import counted, excerpt, option, quoted, worded
from fhmodels.phylograms.labels.naming import spellings, tree_keys
from fhmodels.phylograms.report.facts import Message, TreeInfo
from fhmodels.reading.abundances.columns import CountColumns
from fhmodels.reading.formats.headings import NODE_COLUMNS, join_id
from fhmodels.reading.labels.keys import Candidate, choose_keys, possible_keys
from fhmodels.reading.records import TreeFormatError

_MAX_TRIALS = 10  # Each goes through the whole table.

# The rows of one tree: their key, the row of each node's name, and for a node with several rows an earlier one.
_Group = tuple[str, dict[str, int], dict[int, int]]


class _Index:
    """Rows of a table, grouped by the columns that name the tree. Without such columns, all rows are one group."""

    def __init__(self, table: CountColumns, key: list[int], node_place: int, rows: list[int] | None = None) -> None:
        self.key, self.columns = key, [table.headings[place] for place in key]
        by_key = f"{quoted(self.columns)} and " * bool(key)
        self.description = (
            f"the column {excerpt(table.counts_heading)} of {table.name}, joined by {by_key}the nodes' names"
        )
        names, *columns = (
            table.cells[place] if rows is None else [table.cells[place][row] for row in rows]
            for place in (node_place, *key)
        )
        cells = columns[0] if len(key) == 1 else [*map(join_id, zip(*columns, strict=True))] or [""] * len(names)
        self._keys = list(dict.fromkeys(cells))
        numbers = {cell: number for number, cell in enumerate(self._keys)}
        self._numbers = {text: numbers[cell] for cell in numbers for text in spellings(cell, table.folder)} | numbers
        groups = np.fromiter(map(numbers.__getitem__, cells), np.int64, len(cells))
        self._order, self._starts = groups.argsort(kind="stable"), [0, *np.bincount(groups).cumsum().tolist()]
        self._names = np.array(names, dtype=object)[self._order]
        self._group = lru_cache(maxsize=16)(self._build_group)

    def as_candidate(self, tree: TreeInfo, tips: list[str]) -> Candidate["_Index"]:
        name, by_node, repeats = self.group_of(tree)
        rows = [by_node.get(tip) for tip in tips]
        share = 1 - rows.count(None) / len(rows) if rows else 1
        return Candidate(self, self.columns, share, repeats.keys().isdisjoint(rows), name.isdigit(), {"rows": rows})

    def group_of(self, tree: TreeInfo) -> _Group:
        usual = [text for text in (tree.id, tree.name) if text] if self.columns else [""]
        found = [text for text in usual if text in self._numbers]  # Far quicker than making every key.
        found = found or [key.text for key in tree_keys(tree.id, tree.name, tree.file) if key.text in self._numbers]
        return self._group(self._numbers[found[0]]) if found else ("", {}, {})

    def _build_group(self, number: int) -> _Group:
        span = slice(self._starts[number], self._starts[number + 1])
        names, rows = self._names[span].tolist(), self._order[span].tolist()
        last = dict(zip(names, rows, strict=True))
        pairs = zip(names, rows, strict=True) if len(last) < len(rows) else ()
        return self._keys[number], last, {last[name]: row for name, row in pairs if row != last[name]}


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
        """Each node's count as text, or nothing. With `whole`, every tip must have a row."""
        if self._trials_left:
            self._learn_keys(tree, [labels[tip] for tip in tips])
        elif len(self._indexes) > 1:
            chosen = self._chosen(self._indexes, tree, [labels[tip] for tip in tips])
            self._indexes = [key.join for key in chosen if key.is_complete] or self._indexes
        _, by_node, repeats = self.index.group_of(tree)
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
        if repeats:
            self._refuse_repeats(rows, labels, repeats)
        if rows[0] is not None:
            self._used_by_roots.add(rows[0])  # Many trees may share their germline.
        self._used.extend([row for row in rows[1:] if row is not None])
        return ["" if row is None else self._table.counts[row] for row in rows]

    def messages(self) -> Iterator[Message]:
        if self._table.doubt:
            yield Message(
                f"{self.name}: the column {excerpt(self._table.counts_heading)} was used as cell counts "
                f"{self._table.doubt}; name the right column with {option('abundance_column')}"
            )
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
        self._indexes = [_Index(table, key.join.key, place) for key in chosen]
        self._trials_left -= 1
        if chosen[0].is_complete and tips:
            self._trials_left, table.cells = 0, []  # The indexes hold all that is needed from now on.

    def _chosen(self, indexes: list[_Index], tree: TreeInfo, tips: list[str]) -> list[Candidate[_Index]]:
        candidates = [index.as_candidate(tree, tips) for index in indexes]
        return choose_keys(self.name, [key for key in candidates if key.share] or candidates[-1:])

    def _refuse_repeats(self, rows: list[int | None], labels: list[str], repeats: dict[int, int]) -> None:
        if rows[0] in repeats:
            rows[0] = None  # The germline's count is left out anyway.
        for label, row in zip(labels, rows, strict=True):
            if row is not None and row in repeats:
                listing = worded("the set's `ids`", "the ids from `inspect --per-tree`")
                raise TreeFormatError(
                    f"{self.name} has {excerpt(label)} on both lines {self._table.lines[repeats[row]]} and "
                    f"{self._table.lines[row]}; keep one row for each sequence"
                    + ("" if self.index.columns else f", or add a column clone_id with {listing}")
                )


def _names(labels: list[str], tips: Sequence[int], *, trust_numbers: bool) -> list[str]:
    """The labels, with blanks for inner labels that may be support values.

    Those are repeated labels and, unless `trust_numbers`, all numbers.
    """
    if len(labels) - labels.count("") <= len(tips) + bool(labels[0]) and not labels[0].isdigit():
        return labels
    times, is_tip = Counter(labels), set(tips)
    return [
        label if node in is_tip or (times[label] == 1 and (trust_numbers or not label.isdigit())) else ""
        for node, label in enumerate(labels)
    ]
