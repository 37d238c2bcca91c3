"""Excel workbooks, as rows of text."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO, Any

from fhmodels.errors import excerpt
from fhmodels.reading.formats.frames import text_of
from fhmodels.reading.formats.tables import MAX_LINES_ABOVE_HEADER, Header, Row
from fhmodels.reading.records import FileFormatError

_MAX_BYTES = 32 << 20
_MAX_UNPACKED_BYTES = 128 << 20
_MAX_ROWS = 1 << 20  # Excel's limit
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# When it streams a sheet, openpyxl shows neither of these. Only a formula that gives text may have an empty value.
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell [^<>]*?ref="([A-Z]+\d+:[A-Z]+\d+)"')
_UNSAVED = re.compile(
    rb'<c (?![^<>]*t="str")[^<>]*?\br="([A-Z]+\d+)"[^<>]*+>\s*+<f[^<>]*+>(?:[^<]*+</f>)?\s*+(?:<v ?/>|<v></v>)?\s*+</c>'
)


class Tab:
    """One sheet of a workbook. A header's `end` is the number of its row."""

    def __init__(self, sheet: Any) -> None:
        self.title, self._sheet = sheet.title, sheet
        sheet.reset_dimensions()  # Some programs state a wrong size, which would cut rows off.

    def possible_headers(self) -> list[Header]:
        first = islice(self._rows(0, None), MAX_LINES_ABOVE_HEADER)
        return [Header(cells, end=line) for line, cells in first]

    def rows(self, header: Header) -> Iterator[Row]:
        """Each cell of a merged range has the range's value."""
        merged = defaultdict(list)
        with _reporting_damage(), self._sheet._get_source() as source:
            xml = source.read()
            unsaved = [(cell, *_bounds(cell)) for cell in _UNSAVED.findall(xml)]
            for left, top, right, bottom in map(_bounds, _MERGED.findall(xml)):
                merged[top].append((range(left - 1, min(right, len(header.columns))), bottom))
        for cell, column, line, _, _ in unsaved:
            if line > header.end and any(header.columns[column - 1 : column]):
                raise FileFormatError(
                    f"the formula in cell {cell.decode()} has no saved value; "
                    "open the workbook in Excel or LibreOffice, and save it again"
                )
        held: dict[int, tuple[str, int]] = {}  # by column, the latest range's value and last row
        for line, cells in self._rows(header.end, len(header.columns)):
            held |= {place: (cells[places[0]], bottom) for places, bottom in merged.get(line, ()) for place in places}
            filled = [
                held[place][0] if place in held and line <= held[place][1] else cell for place, cell in enumerate(cells)
            ]
            if not header.is_repeated_by(filled):
                yield line, filled

    def _rows(self, above: int, width: int | None) -> Iterator[Row]:
        with _reporting_damage():
            rows = self._sheet.iter_rows(min_row=above + 1, max_col=width, values_only=True)
            for line, values in enumerate(islice(rows, _MAX_ROWS), above + 1):
                if any(cells := [_shown(value) for value in values]):
                    while width is None and not cells[-1]:
                        cells.pop()
                    yield line, cells


def is_workbook(start: bytes) -> bool:
    return start.startswith((_ZIP, _OLD_OFFICE))


@contextmanager
def tabs(stream: IO[bytes]) -> Iterator[list[Tab]]:
    """The sheets that are not hidden. A formula gives the value that was saved with it."""
    data = stream.read(_MAX_BYTES + 1)
    if data.startswith(_OLD_OFFICE):
        raise FileFormatError(
            "this is an old .xls workbook, or one with a password; save the sheet as CSV or as plain .xlsx"
        )
    with _reporting_damage():
        # zipfile never unpacks more than an archive declares.
        members = zipfile.ZipFile(io.BytesIO(data)).infolist() if len(data) <= _MAX_BYTES else []
        if len(data) > _MAX_BYTES or sum(member.file_size for member in members) > _MAX_UNPACKED_BYTES:
            raise FileFormatError(
                f"a workbook may have {_MAX_BYTES >> 20} MiB, and {_MAX_UNPACKED_BYTES >> 20} MiB once unpacked, "
                "and this one has more; save the sheet as CSV"
            )
    import openpyxl

    with warnings.catch_warnings():
        # It warns of styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _reporting_damage():
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        yield [Tab(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"]


def _bounds(cells: bytes) -> Any:
    """The first column and row, and the last column and row."""
    from openpyxl.utils import range_boundaries

    return range_boundaries(cells.decode())


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except FileFormatError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise FileFormatError(
            f"this is not an .xlsx workbook, or it is damaged ({excerpt(str(error), 60)}); save the sheet as CSV"
        ) from None


def _shown(value: object) -> str:
    return str(value).upper() if isinstance(value, bool) else text_of(value)
