"""Loading what is needed of a table of counts: the counts, and the columns that may name a node or a tree."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from fhmodels.errors import excerpt, option, some
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.abundances.counts import count_column, several_columns
from fhmodels.reading.formats.tables import Header, Row
from fhmodels.reading.labels.keys import is_row_number, standing
from fhmodels.reading.labels.sheets import Sheet, open_sheet
from fhmodels.reading.records import FileFault

# Likelier ones first.
NAME_COLUMNS = (
    *("sequence_id", "seq_id", "node", "node_id", "nodeid", "node_name", "label", "tip", "taxon"),
    *("sequence_name", "seq_name", "name", "id", "cell_id"),
)
_NUMBER = re.compile(r"[-+]?\d[\d._,eE+]*")
_ROWS_AT_ONCE = 200
_MAX_UNKNOWN_COLUMNS = 8  # Of a wider table, only the columns with known headings are kept.
_MAX_NAME_LENGTH = 250  # Longer cells hold sequences.

Column = tuple[str, ...]  # The garbage collector would go through a list again and again.


class CountColumns(NamedTuple):
    name: str  # of the table, as messages give it
    folder: Path
    lines: array
    counts_heading: str
    counts: Column
    headings: list[str]
    cells: list[Column]  # under each of those


def load_columns(path: str, options: ReadOptions) -> CountColumns:
    with open_sheet(path, lambda header: _merit(header, options), amend=_with_headings) as sheet:
        first_rows = list(islice(sheet.rows, _ROWS_AT_ONCE))
        counts = _counts_place(sheet, first_rows, options)
        places = _naming_places(sheet.header, first_rows, counts)
        lines, (count_cells, *cells) = _columns(chain(first_rows, sheet.rows), [counts, *places])
    headings = [sheet.header.columns[place] for place in places]
    return CountColumns(sheet.name, sheet.folder, lines, sheet.header.columns[counts], count_cells, headings, cells)


def _merit(header: Header, options: ReadOptions) -> tuple[int, ...]:
    # A sequence may be called `n` or `name`, but no heading is a number.
    if len(header.columns) < 2 or any(map(_NUMBER.fullmatch, header.columns)):
        return (len(header.named) > 1, False, False)
    has_counts = any(count_column([name], options) for name in header.columns)
    return True, has_counts, header.count(NAME_COLUMNS) > 0


def _with_headings(header: Header) -> Header:
    """gctree writes a name and a count in each row, and no header."""
    if len(header.columns) == 2 and _NUMBER.fullmatch(header.columns[1]):
        return replace(header, columns=["name", "abundance"], end=0)
    return header


def _counts_place(sheet: Sheet, first_rows: list[Row], options: ReadOptions) -> int:
    columns = sheet.header.columns
    if name := options.abundance_column or count_column(columns, options):
        return sheet.places([name])[0]
    unknown = [name for name in columns if not (standing(name) or is_row_number(name) or name in NAME_COLUMNS)]
    numbers = [name for name in unknown if all(cells[columns.index(name)].isdigit() for _, cells in first_rows)]
    if len(numbers) > 1:
        raise several_columns(numbers)
    if not numbers or len(columns) > _MAX_UNKNOWN_COLUMNS:
        raise FileFault(
            f"no column is named for counts ({some([*map(excerpt, sheet.header.named)], 12)}); "
            f"call it duplicate_count, or name it with {option('abundance_column')}"
        )
    return columns.index(numbers[0])


def _naming_places(header: Header, first_rows: list[Row], counts: int) -> list[int]:
    is_narrow = len(header.columns) <= _MAX_UNKNOWN_COLUMNS
    places = [
        place
        for place, name in enumerate(header.columns)
        if place != counts
        and (
            standing(name)
            or name in NAME_COLUMNS
            or (is_narrow and all(len(cells[place]) <= _MAX_NAME_LENGTH for _, cells in first_rows))
        )
    ]
    if not places:
        raise FileFault("no column names the sequences; add a column sequence_id with the names in the trees")
    return places


def _columns(rows: Iterator[Row], places: list[int]) -> tuple[array, list[Column]]:
    lines, parts = array("q"), [list[Column]() for _ in places]
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        numbers, cells = zip(*chunk, strict=True)
        lines.extend(numbers)
        for place, own in zip(places, parts, strict=True):
            column = list(map(itemgetter(place), cells))
            own.append(
                tuple(map(dict(zip(column, column, strict=True)).__getitem__, column))
            )  # Equal cells share one string.
    return lines, [tuple(chain.from_iterable(own)) for own in parts]
