"""Writing results: atomic files, spreadsheet-safe tables and progress bars."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from tqdm import tqdm

PathLike = str | os.PathLike[str]

_COMPRESSORS: dict[str, Callable[[IO[bytes]], Any]] = {
    # Without a name and a time in the header, equal results are equal files.
    ".gz": lambda file: gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0),
    ".bz2": partial(bz2.BZ2File, mode="wb"),
    ".xz": partial(lzma.LZMAFile, mode="wb"),
}
_ROW_BREAKERS = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]")


@contextmanager
def atomic_file(path: PathLike, *, binary: bool = False) -> Iterator[IO[Any]]:
    """Open a file that takes its final name only once it is whole. Text is compressed if the suffix says so."""
    mode, options = ("wb", {}) if binary else ("w", {"encoding": "utf-8", "newline": "\n"})
    path = Path(path)
    if path.exists() and not path.is_file():
        # Renaming over a pipe or /dev/null would replace it.
        with open(path, mode, **options) as file:  # type: ignore[call-overload]
            yield file
        return
    final = path.resolve()
    unfinished = final.with_name(f".{final.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        with open(unfinished, mode, **options) as file:  # type: ignore[call-overload]
            if compressor := None if binary else _COMPRESSORS.get(path.suffix.lower()):
                with compressor(file.buffer) as packed, io.TextIOWrapper(packed, **options) as text:  # type: ignore[arg-type]
                    yield text
            else:
                yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(unfinished, final)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(unfinished)):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if unfinished.exists():
            unfinished.unlink()


def write_atomically(path: PathLike, content: str | bytes) -> None:
    with atomic_file(path, binary=isinstance(content, bytes)) as file:
        file.write(content)


def one_line(text: str) -> str:
    """`text` with tabs, line breaks and other control characters as backslash escapes."""
    return _ROW_BREAKERS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def text_cell(text: str) -> str:
    """A TSV cell that can neither break its row nor start a spreadsheet formula."""
    text = one_line(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@", '"')) else text


def tsv_row(cells: Iterable[object]) -> str:
    def written(cell: object) -> str:
        if isinstance(cell, str):
            return text_cell(cell)
        return f"{round(cell, 6) + 0.0:.6f}" if isinstance(cell, float) else str(cell)

    return "\t".join(map(written, cells)) + "\n"


def progress_bar(description: str, total: int | None, *, unit: str = "tree", show: bool = True) -> tqdm:
    """A bar on standard error, shown only on a terminal or in a notebook, and only for work that takes a while."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    hidden = not (show and sys.stderr and (in_notebook or sys.stderr.isatty()))
    pause = 0.5 if in_notebook else 0.1  # A notebook sends each update to the browser.
    return tqdm(desc=description, total=total, unit=unit, disable=hidden, leave=False, delay=0.5, mininterval=pause)
