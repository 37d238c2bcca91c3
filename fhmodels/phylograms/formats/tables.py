"""Delimited text as programs and spreadsheets save it: finding the header, and reading rows by name."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from fhmodels.phylograms.records import FileFault
from fhmodels.phylograms.text import MAX_CHARACTERS_WITHOUT_A_TREE, Text

NEWICK_COLUMNS = ("newick", "newick_tree", "tree")
PAIR_COLUMNS = ("parent_name", "child_name")
LENGTH_COLUMNS = ("branch_length", "edge_length")
ID_COLUMNS = tuple(name + end for name in ("sample", "family", "clone", "tree") for end in ("", "_id", "_name"))

_MAX_LINES_ABOVE_HEADER = 50
_KNOWN_COLUMNS = {*NEWICK_COLUMNS, *PAIR_COLUMNS, *LENGTH_COLUMNS, *ID_COLUMNS}


@dataclass(frozen=True)
class Header:
    columns: list[str]
    delimiter: str
    end: int  # offset of the first row in the text

    @property
    def has_pairs(self) -> bool:
        return all(name in self.columns for name in PAIR_COLUMNS)

    def first_of(self, names: tuple[str, ...]) -> str | None:
        return next((name for name in names if name in self.columns), None)


def find_header(head: str) -> Header | None:
    """The line and delimiter that give the most known columns. Lines above it are a title."""
    candidates = []
    for line in islice(re.finditer(r"^[^\w\n]*+\w.*\n?", head, re.MULTILINE), _MAX_LINES_ABOVE_HEADER):
        if not re.search("tree|newick|parent", line[0], re.IGNORECASE) or len(line[0]) > 100_000:
            continue
        for delimiter in "\t,;|":
            cells = next(csv.reader([line[0]], delimiter=delimiter, skipinitialspace=True))
            header = Header(_column_names(cells), delimiter, line.end())
            column = header.first_of(NEWICK_COLUMNS)
            # A column called "tree" may hold mere ids.
            if header.has_pairs or (column and (column != "tree" or "(" in head[header.end :])):
                candidates.append(header)
    return max(candidates, key=lambda h: (len(_KNOWN_COLUMNS.intersection(h.columns)), len(h.columns)), default=None)


def rows(text: Text, header: Header) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line number and cells. Blank rows and repeats of the header are left out."""
    for name in _KNOWN_COLUMNS:
        if header.columns.count(name) > 1:
            raise FileFault(f"two columns are called {name!r}; rename or remove one")
    csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_CHARACTERS_WITHOUT_A_TREE))
    lines = _Lines(text, header)
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    width = len(header.columns)
    has_row_names = None
    try:
        for cells in reader:
            text.count_item()
            cells = [cell.strip() for cell in cells]
            if lines.is_finished:
                raise FileFault(f"a quote is still open at line {lines.number}, the last; the file may be cut short")
            if not any(cells) or (len(cells) == width and _repeats(cells, header)):
                continue
            if has_row_names is None:
                # R's write.table gives its row names no heading.
                has_row_names = header.delimiter == "\t" and len(cells) == width + 1 and bool(cells[-1])
            cells = cells[has_row_names:]
            if any(cells[width:]):
                raise FileFault(
                    f"line {lines.number} has {len(cells)} cells but the header has {width}; "
                    f"put cells that hold {header.delimiter!r} in double quotes"
                )
            yield lines.number, dict(zip(header.columns, cells + [""] * width, strict=False))
    except csv.Error as error:
        raise FileFault(f"line {lines.number} is no table row ({error}); save the table again as CSV") from None


def row_id(row: dict[str, str], columns: list[str]) -> str:
    return "/".join(filter(None, (row[name] for name in columns)))


def _column_names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s.-]+", "_", cell.strip().lstrip("# ").lower()) for cell in cells]


def _repeats(cells: list[str], header: Header) -> bool:
    return all(_column_names([cell[:200]]) == [name] for cell, name in zip(cells, header.columns, strict=True))


class _Lines:
    """The lines below the header, and the number of the latest. Runs of blank lines go by in one step."""

    def __init__(self, text: Text, header: Header) -> None:
        self._text, self._header = text, header
        self.number = text.first_line + text.head.count("\n", 0, header.end) - 1
        self.is_finished = False

    def __iter__(self) -> Iterator[str]:
        line_after_blanks = re.compile(rf"((?:[ \t{re.escape(self._header.delimiter)}]*+\n)*+)(.*+\n?)")
        rest, start = "", self._header.end
        for block in self._text.blocks():
            whole, newline, tail = block[start:].rpartition("\n")
            if newline:
                for blanks, line in line_after_blanks.findall(rest + whole + newline):
                    self.number += blanks.count("\n") + bool(line)
                    yield line
            rest, start = tail if newline else rest + tail, 0
        self.number += bool(rest)
        yield rest + "\n"
        self.is_finished = True
