"""Loading what is needed of a table of counts: the counts, and the columns that may name a node or a tree."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from operator import itemgetter

from fhmodels.errors import option, quoted
from fhmodels.phylograms.metadata import MAX_LABEL_LENGTH, column_name
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.abundances.counts import count_column, several_columns
from fhmodels.reading.formats.headings import NODE_COLUMNS, Role, has_role
from fhmodels.reading.formats.tables import Header, Row
from fhmodels.reading.labels.sheets import Sheet, open_sheet
from fhmodels.reading.records import FileFormatError

_NUMBER = re.compile(r"[-+]?\d[\d._,eE+]*")
_ROWS_AT_ONCE = 200
_MAX_UNKNOWN_COLUMNS = 8  # Of a wider table, only the columns with known headings are kept.
_NAMING = (Role.TREE, Role.GROUP, Role.FOLDER, Role.NODE)

Column = tuple[str, ...]  # The garbage collector would go through a list again and again.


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
        doubt: why the counts may not be counts of cells, or "".
    """

    def __init__(
        self, path: str, options: ReadOptions, key: str | None = None, *, needs_key: bool = False, name: str = ""
    ) -> None:
        """Without `needs_key`, a table may lack the columns of `key`, which may be meant for the table of labels."""
        key_names = [column_name(name) for name in key.split(",")] if key else []
        with open_sheet(path, lambda header: _header_score(header, options), amend=_with_headings, name=name) as sheet:
            sheet.places(key_names if needs_key else [])
            first_rows = list(islice(sheet.rows, _ROWS_AT_ONCE))
            counts = _counts_place(sheet, first_rows, options)
            places = _naming_places(sheet.header, first_rows, counts, key_names)
            self.lines, (self.counts, *self.cells) = _columns(chain(first_rows, sheet.rows), [counts, *places])
        self.name, self.folder = sheet.name, sheet.folder
        self.headings = [sheet.header.columns[place] for place in places]
        self.key = [*map(self.headings.index, key_names)] if set(self.headings).issuperset(key_names) else []
        self.counts_heading = sheet.header.columns[counts]
        self.doubt = "" if options.abundance_column else _doubt(sheet.header, self.counts_heading, first_rows)


def _header_score(header: Header, options: ReadOptions) -> tuple[int, ...]:
    """How likely a line is to be the table's header. Greater is likelier."""
    # A sequence may be called `n` or `name`, but no heading is a number.
    if len(header.columns) < 2 or any(map(_NUMBER.fullmatch, header.columns)):
        return (len(header.named) > 1, False, False)
    has_counts = any(count_column([name], options) for name in header.columns)
    return True, has_counts, header.count(NODE_COLUMNS) > 0


def _with_headings(header: Header) -> Header:
    """Supply the header of gctree's table, which has a name and a count in each row but no headings."""
    if len(header.columns) == 2 and _NUMBER.fullmatch(header.columns[1]):
        return replace(header, headings=["name", "abundance"], end=0)
    return header


def _counts_place(sheet: Sheet, first_rows: list[Row], options: ReadOptions) -> int:
    """The position of the column of counts."""
    columns = sheet.header.columns
    if name := options.abundance_column or count_column(columns, options):
        return sheet.places([name])[0]
    unknown = [name for name in columns if not has_role(name, *_NAMING, Role.ROW_NUMBER)]
    numbers = [name for name in unknown if all(cells[columns.index(name)].isdigit() for _, cells in first_rows)]
    if len(numbers) > 1:
        raise several_columns(numbers)
    if not numbers or len(columns) > _MAX_UNKNOWN_COLUMNS:
        raise FileFormatError(
            f"no column is named for counts ({quoted(sheet.header.named, 6)}); "
            f"call it duplicate_count, or name it with {option('abundance_column')}"
        )
    return columns.index(numbers[0])


def _doubt(header: Header, heading: str, first_rows: list[Row]) -> str:
    """Why the chosen column may not count cells, as the end of a sentence, or nothing."""
    rows = [dict(zip(header.columns, cells, strict=False)) for _, cells in first_rows]
    if not has_role(heading.replace("_", ""), Role.CELLS, Role.ANY_COUNT):
        return "only because it holds whole numbers"
    if any(row.get("collapse_count", row[heading]) != row[heading] for row in rows):
        return "although collapse_count (merged sequences) differs"
    single_cell_counts = {row[heading] for row in rows if row.get("cell_id", "") not in ("", "NA")}
    is_vague = heading.startswith("dup") or has_role(heading.replace("_", ""), Role.ANY_COUNT)
    if is_vague and single_cell_counts - {"", "NA", "1", "1.0"}:
        return "although a row with a cell_id is one cell, so it may count molecules"
    return ""


def _naming_places(header: Header, first_rows: list[Row], counts: int, key: list[str]) -> list[int]:
    """The positions of the columns that may name a node or a tree."""

    def may_name(place: int, heading: str) -> bool:
        column = [cells[place] for _, cells in first_rows]
        is_short = len(header.columns) <= _MAX_UNKNOWN_COLUMNS and all(len(cell) <= MAX_LABEL_LENGTH for cell in column)
        counts_rows = has_role(heading, Role.ROW_NUMBER) and all(map(str.isdigit, column)) and len(header.columns) > 2
        return heading in key or has_role(heading, *_NAMING) or (is_short and not counts_rows)

    places = [place for place, heading in enumerate(header.columns) if place != counts and may_name(place, heading)]
    if not places:
        raise FileFormatError("no column names the sequences; add a column sequence_id with the names in the trees")
    return places


def _columns(rows: Iterator[Row], places: list[int]) -> tuple[array, list[Column]]:
    """The rows' line numbers, and the columns at these positions."""
    lines, parts = array("q"), [list[Column]() for _ in places]
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        numbers, cells = zip(*chunk, strict=True)
        lines.extend(numbers)
        for place, part in zip(places, parts, strict=True):
            column = list(map(itemgetter(place), cells))
            shared = dict(zip(column, column, strict=True))  # Equal cells share one string, which saves memory.
            part.append(tuple(map(shared.__getitem__, column)))
    return lines, [tuple(chain.from_iterable(part)) for part in parts]
