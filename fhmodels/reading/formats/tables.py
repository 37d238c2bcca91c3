"""Delimited text as programs and spreadsheets save it: the possible headers, and reading rows by name."""

import csv
import re
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from io import StringIO
from itertools import chain, islice
from typing import Any

from fhmodels.errors import quoted, warn
from fhmodels.phylograms.metadata import LabelTable, column_name
from fhmodels.reading.records import FileFormatError
from fhmodels.reading.text import MAX_CHARACTERS_WITHOUT_A_TREE, Text

MAX_LINES_ABOVE_HEADER = 50
_MAX_HEADER_LENGTH = 100_000
_LINE_WITH_WORDS = re.compile(r"^[^\w\n]*+\w.*\n?", re.MULTILINE)
# R's write.table quotes every heading, separates by blanks unless told otherwise, and gives row names no heading.
_QUOTED_HEADINGS = re.compile(r'"[^"]+"(?:[ ,;]"[^"]+")+\s*')

Row = tuple[int, list[str]]  # a line's number and cells


@dataclass(frozen=True)
class Header:
    """A table's headings, and how to read the rows below them."""

    headings: list[str]  # as the user spelled them
    delimiter: str = "\t"
    end: int = 0  # the offset of the first row in the text
    may_omit_row_names: bool = False

    @cached_property
    def columns(self) -> list[str]:
        """The headings in the one spelling that `column_name` gives."""
        return [*map(column_name, self.headings)]

    def first_of(self, names: Iterable[str]) -> str | None:
        return next((name for name in names if name in self.columns), None)

    def count(self, names: Iterable[str]) -> int:
        return len(set(names).intersection(self.columns))

    def starts_with_row_name(self, cells: list[str]) -> bool:
        return self.may_omit_row_names and len(cells) == len(self.columns) + 1 and bool(cells[-1])

    def is_repeated_by(self, cells: list[str]) -> bool:
        return all(column_name(cell[:200]) == name for cell, name in zip(cells, self.columns, strict=True))

    def require_unique(self, names: Iterable[str]) -> None:
        for name in names:
            if self.columns.count(name) > 1:
                raise FileFormatError(f"two columns are called {name!r}; rename or remove one")

    @property
    def named(self) -> list[str]:
        return [name for name in self.columns if name]


def _first_lines(head: str, start: int = 0) -> Iterator[re.Match[str]]:
    """The lines with any words that could be a title, the header or the first rows."""
    return islice(_LINE_WITH_WORDS.finditer(head, start), MAX_LINES_ABOVE_HEADER)


def possible_headers(head: str) -> Iterator[Header]:
    """Each of the first lines, split at each delimiter. Lines above the true header are a title."""
    for line in _first_lines(head):
        if len(line[0]) <= _MAX_HEADER_LENGTH:
            is_from_r = bool(_QUOTED_HEADINGS.fullmatch(line[0]))
            for delimiter in "\t,;|" + " " * is_from_r:
                if delimiter == "\t" or delimiter in line[0]:
                    cells = [cell.strip().lstrip("# ") for cell in next(_reader([line[0].rstrip(" \n")], delimiter))]
                    yield Header(cells, delimiter, line.end(), is_from_r or delimiter == "\t")


def first_rows(head: str, header: Header) -> Iterator[list[str]]:
    """The cells just below a possible header."""
    for cells in _reader((line[0] for line in _first_lines(head, header.end)), header.delimiter):
        cells = list(map(str.strip, cells))
        yield cells[header.starts_with_row_name(cells) :]


def rows(text: Text, header: Header, used: Iterable[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line number and its cells by name."""
    header.require_unique(used)
    for line, cells in cells_of_rows(text, header):
        text.count_item()
        yield line, dict(zip(header.columns, cells, strict=True))


def cells_of_rows(text: Text, header: Header) -> Iterator[Row]:
    """Each row's line number and a trimmed cell for each column. Blank rows and repeats of the header are left out."""
    lines = _Lines(text, header)
    reader = _reader(lines, header.delimiter)
    width, strip = len(header.columns), str.strip
    # Only a row with the end of this heading in its place can repeat the header.
    place, heading = max(enumerate(header.columns), key=lambda column: len(column[1]), default=(0, ""))
    ending = heading.rpartition("_")[2]
    has_row_names, some_fit, first_long = None, False, ""
    try:
        for cells in reader:
            cells = [*map(strip, cells)]
            line = lines.left_out + reader.line_num
            if lines.is_finished:
                raise FileFormatError(f"a quote is still open at line {line}, the last; the file may be cut short")
            fits = len(cells) == width
            if not any(cells) or (fits and cells[place].lower().endswith(ending) and header.is_repeated_by(cells)):
                text.count_item()
                continue
            if has_row_names is None:
                has_row_names = header.starts_with_row_name(cells)
            cells = cells[1:] if has_row_names else cells
            if header.delimiter == ";" and cells[width:] == [""] and cells[width - 1].startswith(("(", "[&")):
                cells.pop()  # The semicolon ends a Newick tree.
            some_fit |= len(cells) == width
            first_long = first_long or (_too_many_cells(cells, header, line) if len(cells) > width else "")
            # An empty last cell may be all that shows of a decimal comma which has moved the others.
            if first_long and (some_fit or any(cells[width:])):
                raise FileFormatError(_too_many_cells(cells, header, line) if any(cells[width:]) else first_long)
            yield line, cells if len(cells) == width else cells[:width] + [""] * (width - len(cells))
        if first_long:
            warn(f"an empty last cell was ignored in the table with the columns {quoted(header.named)}: {first_long}")
    except csv.Error as error:
        line = lines.left_out + reader.line_num
        raise FileFormatError(f"line {line} is not a table row ({error}); save the table again as CSV") from None


def label_table(header: Header, structural: Container[str]) -> LabelTable:
    """An empty table for the labels in a table of trees, which are all its columns but the `structural` ones."""
    return LabelTable([pair for pair in zip(header.headings, header.columns, strict=True) if pair[1] not in structural])


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_CHARACTERS_WITHOUT_A_TREE))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _too_many_cells(cells: list[str], header: Header, line: int) -> str:
    return (
        f"line {line} has {len(cells)} cells but the header has {len(header.columns)}; "
        f"put cells that hold {header.delimiter!r} in double quotes, or remove the last {header.delimiter!r}"
    )


class _Lines:
    """The lines below the header. Runs of blank lines go by in one step, and are counted with those above the rows."""

    def __init__(self, text: Text, header: Header) -> None:
        self._text, self._header = text, header
        self.left_out = text.first_line + text.head.count("\n", 0, header.end) - 1
        self.is_finished = False

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(map(StringIO, self._chunks()))

    def _chunks(self) -> Iterator[str]:
        blank_lines = re.compile(rf"\n((?:[ \t{re.escape(self._header.delimiter)}]*+\n)++)")
        rest, start = "", self._header.end
        for block in self._text.blocks():
            whole, newline, tail = block[start:].rpartition("\n")
            if newline:
                lines, at = rest + whole + newline, 0
                for blanks in blank_lines.finditer(lines):
                    yield lines[at : blanks.start(1)]
                    self.left_out += blanks[1].count("\n")
                    at = blanks.end()
                yield lines[at:]
            rest, start = tail if newline else rest + tail, 0
        if rest:
            yield rest + "\n"
        self.is_finished = True
