"""Opening a user's table, which may be text, a workbook or a `DataFrame`."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fhmodels.errors import InputError, excerpt, quoted, some, warn
from fhmodels.output import one_line
from fhmodels.phylograms.metadata import column_name
from fhmodels.reading.formats import frames, objects, tables
from fhmodels.reading.labels import workbooks
from fhmodels.reading.records import FileFormatError, NoTreesError
from fhmodels.reading.sources import Source
from fhmodels.reading.text import Text

Preference = Callable[[tables.Header], tuple[int, ...]]  # greater for a likelier header

_EMPTY = "the table is empty; give a header, and rows below it"


@dataclass
class Sheet:
    name: str  # as messages give it
    header: tables.Header
    rows: Iterator[tables.Row]  # with a trimmed cell for each column
    folder: Path = field(default_factory=Path)  # where the table's relative paths may start

    def key_places(self, key: str) -> list[int]:
        """The positions of the key that a user named, which is one column or several with commas between them."""
        return self.places([key] if column_name(key) in self.header.named else key.split(","))

    def places(self, columns: list[str]) -> list[int]:
        """The positions of the columns that a user named."""
        names = [column_name(column) for column in columns]
        named = self.header.named
        if missing := [excerpt(column) for column, name in zip(columns, names, strict=True) if name not in named]:
            raise FileFormatError(f"there is no column {some(missing)}; choose among {quoted(named, 12)}")
        self.header.require_unique(names)
        return [self.header.columns.index(name) for name in names]


@contextmanager
def open_sheet(
    table: Any,
    preference: Preference,
    *,
    amend: Callable[[tables.Header], tables.Header] = lambda header: header,
    name: str = "",
) -> Iterator[Sheet]:
    """Open a table, which is a path, `-` for standard input, or a `DataFrame`.

    The header is the line with the greatest `preference`, and among equals the widest; `amend` may then correct it.
    Messages call the table `name`, or by default by its file's name. A `FileFormatError` that is raised in the `with`
    block becomes an `InputError` that names the table.
    """
    if not isinstance(table, str | os.PathLike) and not objects.is_a(table, "pandas", "DataFrame"):
        raise InputError(f"the table is a {type(table).__name__}; give its path, or a DataFrame of pandas")
    given = os.fspath(table) if isinstance(table, str | os.PathLike) else "<DataFrame>"
    name, file = "<stdin>" if given == "-" else name or os.path.basename(given), Path(os.path.expanduser(given))
    try:
        if objects.is_a(table, "pandas", "DataFrame"):
            yield Sheet(name, *frames.header_and_rows(table))
            return
        with ExitStack() as stack:
            stream: Any = stack.enter_context(Source(name, None if given == "-" else file).open())
            if workbooks.is_workbook(stream.peek()):
                name, tab, header = _best_sheet(name, stack.enter_context(workbooks.tabs(stream)), preference)
                rows = tab.rows(header := amend(header))
            else:
                text = Text(stream)
                header = amend(_best_header(list(tables.possible_headers(text.head)), preference))
                rows = _text_rows(text, header)
            yield Sheet(name, header, rows, file.parent)
    except NoTreesError:
        raise InputError(one_line(f"{name}: this is not a text table; save the sheet as CSV, TSV or .xlsx")) from None
    except FileFormatError as error:
        raise InputError(one_line(f"{name}: {error}")) from None
    except OSError as error:
        raise InputError(
            one_line(f"{given}: cannot read this table ({error.strerror}); check the path and its permissions")
        ) from None


def _best_header(headers: list[tables.Header], preference: Preference) -> tables.Header:
    if not headers:
        raise FileFormatError(_EMPTY)
    return max(headers, key=lambda header: (preference(header), len(header.columns)))


def _text_rows(text: Text, header: tables.Header) -> Iterator[tables.Row]:
    # The bound on text without a tree then holds for each row.
    for row in tables.cells_of_rows(text, header):
        text.found_tree()
        yield row


def _best_sheet(
    name: str, tabs: list[workbooks.Tab], preference: Preference
) -> tuple[str, workbooks.Tab, tables.Header]:
    headers = {tab: _best_header(possible, preference) for tab in tabs if (possible := tab.possible_headers())}
    if not headers:
        raise FileFormatError(_EMPTY)
    tab = max(headers, key=lambda tab: preference(headers[tab]))
    if len(headers) > 1:
        name += f", sheet {excerpt(tab.title)}"
    score = preference(headers[tab])
    if equals := [
        excerpt(other.title) for other in headers if other is not tab and preference(headers[other]) == score
    ]:
        warn(one_line(f"{name}: only this sheet is read, though {some(equals)} would fit too; put the right one first"))
    return name, tab, headers[tab]
