"""Labels that stand in the tree files themselves, if those are tables."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from fhmodels.errors import excerpt
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report import TreeAccount
from fhmodels.reading.formats import detection, tables
from fhmodels.reading.labels.joins import Entry, Labels, contradiction
from fhmodels.reading.labels.sheets import Sheet
from fhmodels.reading.records import FileFault
from fhmodels.reading.text import Text

Start = tuple[int, str]  # a tree's first line, and its name or nothing
Cells = tuple[str, ...]  # of a row, in the columns that may tell trees apart


def own_entries(sheet: Sheet, wanted: list[int], trees: list[TreeAccount], options: ReadOptions) -> list[Entry]:
    """For each of the file's trees that were read, its first row. Its other rows must agree."""
    entries = _first_entries(sheet, wanted, list(_starts(trees[0].file, options)))
    by_name = defaultdict(list)
    for entry in entries:
        by_name[entry.key].append(entry)
    namesakes = defaultdict(list)
    for index, tree in enumerate(trees):
        namesakes[tree.name].append(index)
    found: dict[int, Entry] = {}
    for name, indices in namesakes.items():
        rows = by_name[name]
        if len(rows) != len(indices):  # Some were skipped.
            if not name:
                rows = [entries[_number(trees[index]) - 1] for index in indices]
            elif options.first_tree or len({row.labels for row in rows}) == 1:
                rows = rows[:1] * len(indices)
            else:
                raise FileFault(
                    f"several trees are called {excerpt(name)}, and some were skipped; give each its own id"
                )
        found.update(zip(indices, rows, strict=True))
    return [found[index] for index in range(len(trees))]


def _starts(file: str, options: ReadOptions) -> Iterator[Start]:
    """Of each tree in a file, with line 0 if it has none of its own."""
    with Path(file).open("rb") as stream:
        text = Text(stream)
        for record in detection.records(text, options):
            text.found_tree()
            line = record.place.removeprefix("line ")
            yield int(line) if line.isdigit() else 0, record.name


def _number(tree: TreeAccount) -> int:
    """A tree without a name has its number in its id, unless it is the only one taken from its file."""
    match = re.search(r":(\d+)(?:#\d+)?$", tree.id)
    return int(match[1]) if match else 1


def _first_entries(sheet: Sheet, wanted: list[int], starts: list[Start]) -> list[Entry]:
    columns = sheet.header.columns
    places = [place for place, name in enumerate(columns) if tables.is_group_column(name)]
    first: dict[int, tuple[Cells, Labels]] = {line: ((), ()) for line, _ in starts}
    later: dict[tuple[Cells, Labels], int] = {}
    for line, cells in sheet.rows:
        row = tuple(cells[place] for place in places), tuple(cells[place] for place in wanted)
        if line in first:
            first[line] = row
        else:
            later.setdefault(row, line)

    # A tree's other rows are those that have the same cells where its name comes from.
    indexes: dict[tuple[int, ...], dict[Cells, list[Entry]]] = {}
    entries = []
    for line, name in starts:
        own, labels = first[line]
        if not labels:
            raise FileFault("its trees are not in the rows of this table; give the labels with --metadata")
        entries.append(Entry(line, name, labels))
        naming = tuple(
            i for i, cell in enumerate(own) if columns[places[i]] in tables.ID_COLUMNS or f"/{cell}/" in f"/{name}/"
        )
        if naming not in indexes:
            indexes[naming] = defaultdict(list)
            for (others, other_labels), other_line in later.items():
                indexes[naming][tuple(others[i] for i in naming)].append(Entry(other_line, name, other_labels))
        for other in indexes[naming][tuple(own[i] for i in naming)]:
            if other.labels != labels:
                raise FileFault(
                    f"the rows of one tree disagree ({contradiction(name or 'tree 1', entries[-1], other)}); "
                    "choose a column that describes whole trees"
                )
    return entries
