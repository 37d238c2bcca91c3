"""Bytes to text: compression, encodings, line ends, and a bound on text that holds no tree."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from itertools import chain
from types import SimpleNamespace
from typing import IO, Any

from fhmodels.errors import InputError
from fhmodels.reading.records import FileFormatError, NoTreesError

MAX_CHARACTERS_WITHOUT_A_TREE = 32 << 20
MAX_ITEMS_WITHOUT_A_TREE = 100_000
MAX_OBJECTS_WITHOUT_A_TREE = 2_000_000
_BLOCK = 1 << 20

_CHECK_FILE = "check that this is a tree file, or cut out the trees"

_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_ARCHIVES = {
    b"PK\x03\x04": "a zip archive or an Excel workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it, or use gzip, bzip2 or xz",
    b"\x80\x04": "a Python pickle; export the trees as Newick",
    **dict.fromkeys((b"X\n\0\0\0", b"RDX2\n", b"RDX3\n"), "an R data file; export the trees with ape::write.tree"),
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("fhmodels-cp1252", _as_windows_1252)


class Text:
    """A file's characters, read in blocks. `head` is its first block that is not blank."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._since_tree = self._items_since_tree = 0
        self._source = _decoded(stream)
        self.first_line = 1
        self.head = self._read()
        while self.head.isspace():
            self.first_line += self.head.count("\n")
            self.head = self._read()

    def found_tree(self) -> None:
        """Restart the limits on text without a tree."""
        self._since_tree = self._items_since_tree = 0

    def count_object(self) -> None:
        """Note a whole object of a document, such as a repertoire. Any amount of text may come before the trees."""
        self._since_tree = 0
        self.count_item(MAX_OBJECTS_WITHOUT_A_TREE, "objects")

    def count_item(self, limit: int = MAX_ITEMS_WITHOUT_A_TREE, what: str = "rows or statements") -> None:
        """Note a row or a statement. Millions of tiny ones would take minutes to reach the limit on text."""
        self._items_since_tree += 1
        if self._items_since_tree > limit:
            raise FileFormatError(f"{limit:,} {what} in a row hold no tree; {_CHECK_FILE}")

    def blocks(self) -> Iterator[str]:
        return chain([self.head], iter(self._read, ""))

    def _read(self) -> str:
        if self._since_tree > MAX_CHARACTERS_WITHOUT_A_TREE:
            raise FileFormatError(
                f"more than {MAX_CHARACTERS_WITHOUT_A_TREE >> 20} MiB of text hold no complete tree; " + _CHECK_FILE
            )
        block = next(self._source, "")
        self._since_tree += len(block)
        return block


def position_after(text: str, line: int, column: int) -> tuple[int, int]:
    """The line and column that follow a text which starts at this line and column."""
    breaks = text.count("\n")
    return line + breaks, len(text) - text.rfind("\n") if breaks else column + len(text)


def extended(text: str, blocks: Iterator[str], size: int) -> str:
    """The text with as many more blocks as make it this long. The result is shorter only at the end of the file."""
    pieces = [text]
    while sum(map(len, pieces)) < size and (block := next(blocks, "")):
        pieces.append(block)
    return "".join(pieces)


def read_lines(stream: IO[bytes], name: str) -> Iterator[tuple[int, str]]:
    """Numbered lines that are not blank, of any length."""
    number, rest = 0, ""
    try:
        for block in chain(_decoded(stream), ["\n"]):
            *lines, rest = (rest + block).split("\n")
            yield from ((at, line) for at, line in enumerate(lines, number + 1) if line.strip())
            number += len(lines)
    except FileFormatError as error:
        raise InputError(f"{name}: {error}") from None


def _decoded(stream: IO[bytes]) -> Iterator[str]:
    try:
        data = stream.read(_BLOCK)
        for magic, decompress in _DECOMPRESSORS.items():
            if data.startswith(magic):
                stream = decompress(_rewound(io.BytesIO(data), stream))
                data = stream.read(_BLOCK)
                break
        encoding = _encoding(data)
        errors = "fhmodels-cp1252" if encoding == "utf-8" else "strict"
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
        is_first = True
        while data:
            following = stream.read(_BLOCK)
            # Joined files have byte-order marks in the middle, and old DOS files end in Ctrl-Z.
            block = decoder.decode(data, final=not following).replace("\ufeff", " ").replace("\x1a", " ")
            if "\0" in block:
                kind = NoTreesError if is_first else FileFormatError
                raise kind("this is binary data and holds no trees as text; export the trees as Newick")
            yield block.removeprefix(" ") if is_first and len(block) > 1 else block
            data, is_first = following, False
    except UnicodeError:
        raise FileFormatError("the text is damaged or in an unknown encoding; save it as UTF-8") from None
    except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
        raise FileFormatError(f"the file is truncated or damaged ({error}); copy or compress it again") from None


def _rewound(head: IO[bytes], rest: IO[bytes]) -> SimpleNamespace:
    """A stream with the bytes that were already read put back in front, since a pipe cannot seek."""
    return SimpleNamespace(read=lambda size: head.read(size) or rest.read(size))


def _encoding(data: bytes) -> str:
    for magic, what in _ARCHIVES.items():
        if data.startswith(magic):
            raise NoTreesError(f"this is {what}")
    if data[257:262] == b"ustar":
        raise NoTreesError("this is a tar archive; unpack it and give the folder")
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: in mostly ASCII text, every other byte is zero.
    sample = data[:4096]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > max(len(sample) / 4, 8 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
