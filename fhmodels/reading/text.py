"""Files as text, whether they are compressed, in another encoding or workbooks, with a bound on text without a tree."""

import codecs
import csv
import io
import math
import os
import sys
import zipfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from itertools import chain, islice
from typing import IO, Any

import charset_normalizer
from xopen import xopen

from fhmodels.errors import InputError, excerpt
from fhmodels.output import one_line
from fhmodels.phylograms.labels.naming import text_of
from fhmodels.reading.records import FileFormatError, NoTreesError

MAX_CHARACTERS_WITHOUT_A_TREE = 32 << 20
MAX_ITEMS_WITHOUT_A_TREE = 100_000
MAX_WORKBOOK_BYTES = 128 << 20
_BLOCK = 1 << 20
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how .xlsx and .xls start


class Text:
    """Characters that are read in blocks. `head` is the first block that is not blank.

    Reading stops after much text without a tree, unless the reader sets `is_bounded` to false.
    """

    def __init__(self, blocks: Iterator[str]) -> None:
        self._source, self._characters, self._items = blocks, 0, 0
        self.first_line, self.is_finished, self.is_bounded = 1, False, True
        self.head = self._read()
        while self.head.isspace():
            self.first_line += self.head.count("\n")
            self.head = self._read()

    def found_tree(self) -> None:
        """Restart the limits on text without a tree."""
        self._characters = self._items = 0

    def count_item(self, *, items: int = 1, characters: int = 0) -> None:
        """Note a row or a statement, or more text. Tiny rows would take minutes to reach the limit on text."""
        self._items, self._characters = self._items + items, self._characters + characters
        if self.is_bounded and (
            self._items > MAX_ITEMS_WITHOUT_A_TREE or self._characters > MAX_CHARACTERS_WITHOUT_A_TREE
        ):
            raise FileFormatError(
                f"more than {MAX_CHARACTERS_WITHOUT_A_TREE >> 20} MiB of text, or {MAX_ITEMS_WITHOUT_A_TREE:,} rows or "
                "statements, hold no tree that is complete; check that this is a tree file, or cut out the trees"
            )

    def blocks(self) -> Iterator[str]:
        return chain([self.head], iter(self._read, ""))

    def lines(self, start: int = 0) -> Iterator[str]:
        """Yield the lines from this offset in `head` on. `is_finished` is set once a reader asks for one more."""
        rest = ""
        for block in self.blocks():
            whole, newline, tail = block[start:].rpartition("\n")
            if newline:
                yield from io.StringIO(rest + whole + newline)
            rest, start = tail if newline else rest + tail, 0
        yield rest + "\n"
        self.is_finished = True

    def _read(self) -> str:
        block = next(self._source, "")
        self.count_item(items=0, characters=len(block))
        return block


@contextmanager
def open_texts(source: Any, name: str) -> Iterator[dict[str, Text]]:
    """Give what `texts_of` gives. A `FileFormatError` in the block becomes an `InputError` that starts with `name`."""
    try:
        with texts_of(source) as texts:
            yield texts
    except FileFormatError as error:
        raise InputError(one_line(f"{name}: {error}")) from None


@contextmanager
def texts_of(source: Any) -> Iterator[dict[str, Text]]:
    """Give each visible sheet of a workbook by its title, or the text of any other source under an empty title.

    The source is a path, `-` for standard input, the bytes of a file, or a `DataFrame`.
    """
    with closing(_unpacked(source)) as blocks:
        if hasattr(source, "itertuples"):
            yield {"": Text(_as_tsv(_rows_of(source)))}
        elif (first := next(blocks, b"")).startswith(_WORKBOOKS):
            yield _sheets(b"".join([first, *islice(blocks, MAX_WORKBOOK_BYTES // _BLOCK)]))
        else:
            yield {"": Text(_decoded(chain([first], blocks)))}


def _as_tsv(rows: Iterator[Iterable[object]]) -> Iterator[str]:
    """Yield blocks of text with a line for each row of a sheet or a `DataFrame`."""
    while part := list(islice(rows, 2000)):
        block = io.StringIO()
        cells = ([text_of(value).replace("\n", " ").replace("\r", "") for value in row] for row in part)
        csv.writer(block, delimiter="\t", lineterminator="\n").writerows(cells)
        yield block.getvalue()


def _rows_of(frame: Any) -> Iterator[Iterable[object]]:
    """Return a frame's headings and rows. Its index gives the first columns."""
    levels = [level for level, name in enumerate(frame.index.names) if name not in frame.columns]
    columns = [column for part in (frame.index.to_frame().iloc[:, levels], frame) for _, column in part.items()]
    return chain([[*(frame.index.names[level] for level in levels), *frame.columns]], zip(*columns, strict=True))


def _opened(source: Any) -> AbstractContextManager[IO[bytes]]:
    if isinstance(source, bytes) or source == "-":
        return nullcontext(sys.stdin.buffer if source == "-" else io.BytesIO(source))
    # Given a name, xopen would go by its suffix and not by the content.
    return open(os.open(os.path.expanduser(source), os.O_RDONLY), "rb")


def _unpacked(source: Any) -> Generator[bytes, None, None]:
    """Yield blocks of bytes. None ends within a character of UTF-8, so that each can show its encoding."""
    try:
        with _opened(source) as file:
            stream = xopen(file, "rb", threads=0)
            while data := stream.read(_BLOCK):
                while _BLOCK <= len(data) < _BLOCK + 1000 and data[-1] > 127 and (more := stream.read(2)):
                    data += more
                yield data
    except Exception as error:  # Each library of compression has its own errors.
        if cause := getattr(error, "strerror", None):
            raise FileFormatError(f"cannot read this file ({cause}); check the path and its permissions") from None
        raise FileFormatError(f"the file is truncated or damaged ({error}); copy or compress it again") from None


def _decoded(blocks: Iterator[bytes]) -> Iterator[str]:
    is_ascii, newlines = True, io.IncrementalNewlineDecoder(None, translate=True)
    for number, data in enumerate(chain(blocks, [b""])):
        if is_ascii:  # The first accent may come late in a file.
            is_ascii = data.isascii() and b"\0" not in data
            decoder = codecs.getincrementaldecoder("ascii" if is_ascii else _encoding(data))()
        try:
            block = newlines.decode(decoder.decode(data, final=not data), final=not data)
        except UnicodeError:
            block = "\0"
        if "\0" in block:
            raise (FileFormatError if number else NoTreesError)(
                "this is binary data, such as an archive, R data or a pickle, or text in an unknown encoding; "
                "unpack it, or export Newick or CSV in UTF-8"
            )
        # Joined files have byte-order marks in the middle, and old DOS files end in Ctrl-Z.
        yield block.removeprefix("\ufeff").replace("\ufeff", " ").replace("\x1a", " ")


def _encoding(data: bytes) -> str:
    # The library scores how much a text looks like prose, which Newick does not. So valid UTF-8 wins at any score.
    allowed = ["utf_16", "utf_16_le", "utf_16_be"] if 20 * data.count(0) > len(data) else ["utf_8", "cp1252"]
    found = [match.encoding for match in charset_normalizer.from_bytes(data, cp_isolation=allowed, threshold=math.inf)]
    return "utf_8" if "utf_8" in found or not found else found[0]


def _sheets(data: bytes) -> dict[str, Text]:
    """Return the visible sheets. A formula gives its saved value, and each cell of a merged range the range's."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    texts = {}
    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist() if zipfile.is_zipfile(io.BytesIO(data)) else []
        if max(len(data), sum(member.file_size for member in members)) > MAX_WORKBOOK_BYTES:
            raise ValueError(f"over {MAX_WORKBOOK_BYTES >> 20} MiB once unpacked")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for title in (sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible):
            sheet = book.get_sheet_by_name(title, load_merged_cells=True)
            rows = sheet.to_python(skip_empty_area=False)
            for (top, left), (bottom, right) in sheet.merged_cell_ranges:
                for row in rows[top : bottom + 1]:
                    row[left : right + 1] = [rows[top][left] for _ in row[left : right + 1]]
            texts[title] = Text(_as_tsv(row if row.count("") < len(row) else () for row in rows))
    except Exception as error:  # zipfile and calamine have many errors for a damaged file.
        raise NoTreesError(
            f"this is an archive, or a workbook that is damaged, locked or too large ({excerpt(str(error), 60)}); "
            "unpack it, or save the sheet as CSV"
        ) from None
    return texts
