"""A table of counts with a row for each sequence, loaded and then joined to trees as they are read."""

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from fhmodels.errors import counted, excerpt, option, quoted
from fhmodels.phylograms.labels.naming import spellings, tree_keys
from fhmodels.phylograms.metadata import MAX_LABEL_LENGTH
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Message, TreeInfo
from fhmodels.reading.abundances.counts import count_column, parsed_count
from fhmodels.reading.formats.tables import NODE_COLUMNS, Header, Role, has_role, join_id, open_table
from fhmodels.reading.labels.joins import Candidate, choose_keys, key_columns, possible_keys
from fhmodels.reading.records import FileFormatError, TreeFormatError

_NUMBER = re.compile(r"[-+]?\d[\d._,eE+]*")
_ROWS_AT_ONCE = 200
_MAX_UNKNOWN_COLUMNS = 8  # Of a wider table, only the columns with known headings are kept.
_MAX_TRIALS = 10  # Each goes through the whole table.


class CountColumns:
    """The columns of a table of counts that are kept in memory.

    Attributes:
        name: the table, as messages name it.
        folder: where the table's relative paths may start.
        lines: each row's line number.
        counts: each row's count, as text.
        counts_heading: the heading of the counts.
        headings: the headings of the columns that may name a node or a tree.
        cells: the cells under each of those headings.
        key: the places in `headings` of the key that the user named, if any.
    """

    def __init__(
        self, path: str, options: ReadOptions, key: str | None = None, *, needs_key: bool = False, name: str = ""
    ) -> None:
        """Without `needs_key`, a table may lack the columns of `key`, which may be meant for the table of labels."""
        with open_table(path, score=lambda header: _header_score(header, options), name=name) as table:
            if len(table.header.columns) == 2 and _NUMBER.fullmatch(table.header.columns[1]):
                table.header = replace(table.header, headings=["name", "abundance"], end=0)  # gctree writes no header.
            header, rows, key_names = table.header, table.rows(), key_columns(key, table.header)
            header.places(key_names if needs_key else [])
            first_rows = list(islice(rows, _ROWS_AT_ONCE))
            start = {name: [cells[place] for _, cells in first_rows] for place, name in enumerate(header.columns)}
            (counts,) = header.places([options.abundance_column or _counts_heading(start, options)])
            places = [
                place
                for place, name in enumerate(header.columns)
                if place != counts and (name in key_names or _may_name(name, start))
            ]
            if not places:
                raise FileFormatError(
                    "no column names the sequences; add a column sequence_id with the trees' tip names"
                )
            self.lines, rows = array("q"), chain(first_rows, rows)
            parts: dict[int, list[tuple[str, ...]]] = {place: [] for place in (counts, *places)}
            while chunk := list(islice(rows, _ROWS_AT_ONCE)):
                self.lines.extend([line for line, _ in chunk])
                for place, part in parts.items():
                    # Equal cells share one string, and the garbage collector does not go through tuples of strings.
                    shared: dict[str, str] = {}
                    part.append(tuple([shared.setdefault(cells[place], cells[place]) for _, cells in chunk]))
        self.counts, *self.cells = (tuple(chain.from_iterable(part)) for part in parts.values())
        self.name, self.folder, self.counts_heading = table.name, table.folder, header.columns[counts]
        self.headings = [header.columns[place] for place in places]
        self.key = [*map(self.headings.index, key_names)] if set(self.headings).issuperset(key_names) else []


def _header_score(header: Header, options: ReadOptions) -> tuple[int, ...]:
    """Return how likely a line is to be the table's header. Greater is likelier."""
    # A sequence may be called `n` or `name`, but no heading is a number.
    if len(header.columns) < 2 or any(map(_NUMBER.fullmatch, header.columns)):
        return (len(header.named) > 1, False, False)
    has_counts = any(count_column([name], options) for name in header.columns)
    return True, has_counts, header.count(NODE_COLUMNS) > 0


def _counts_heading(start: dict[str, list[str]], options: ReadOptions) -> str:
    """Return the column that counts cells, judged by the first rows. Stop if the table leaves that in doubt."""
    flag = option("abundance_column")
    if not (heading := count_column(start, options)):
        raise FileFormatError(
            f"no column is named for counts ({quoted(filter(None, start), 6)}); "
            f"call it abundance, or name it with {flag}"
        )
    if start.get("collapse_count", start[heading]) != start[heading]:
        raise FileFormatError(
            f"the columns {heading!r} and 'collapse_count' (merged sequences) differ; choose one with {flag}"
        )
    is_vague = heading.startswith("dup") or has_role(heading.replace("_", ""), Role.ANY_COUNT)
    of_cells = zip(start.get("cell_id", ()), start[heading], strict=False)
    if is_vague and any(cell not in ("", "NA") and (parsed_count(count) or 0) > 1 for cell, count in of_cells):
        raise FileFormatError(
            f"a row with a cell_id is one cell, so {heading!r} probably counts molecules; leave out the table if each "
            f"tip is one cell, or name the column of cell counts with {flag}"
        )
    return heading


def _may_name(heading: str, start: dict[str, list[str]]) -> bool:
    """Tell from the first rows whether a column may name a node or a tree."""
    is_short = len(start) <= _MAX_UNKNOWN_COLUMNS and all(len(cell) <= MAX_LABEL_LENGTH for cell in start[heading])
    counts_rows = has_role(heading, Role.ROW_NUMBER) and all(map(str.isdigit, start[heading])) and len(start) > 2
    return has_role(heading, Role.TREE, Role.GROUP, Role.FOLDER, Role.NODE) or (is_short and not counts_rows)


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
