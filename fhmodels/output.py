"""Writing results safely: atomic files that replace no input, spreadsheet-safe tables, and progress bars."""

import os
import re
import shutil
import signal
import sys
import threading
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from tqdm import tqdm
from xopen import xopen

from fhmodels.errors import InputError

_COMPRESSIONS = {".gz": "gz", ".bz2": "bz2", ".xz": "xz"}
_ROW_BREAKERS = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]")
NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_FORMULA_STARTS = ("=", "+", "-", "@", '"')
_ENDING_SIGNALS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]
PathLike = str | os.PathLike[str]


@contextmanager
def atomic_file(path: PathLike, *, binary: bool = False) -> Iterator[IO[Any]]:
    """Open a file that takes its final name only once it is whole. Text is compressed if the suffix says so."""
    options: dict[str, Any] = {"mode": "wb"} if binary else {"mode": "wt", "encoding": "utf-8", "newline": "\n"}
    require_writable(path)
    path, final = Path(os.path.expanduser(path)), resolved(path)
    descriptor = _open_descriptor(path)
    if descriptor or (path.exists() and not path.is_file()):
        # Renaming over a pipe, /dev/null or the file behind /dev/stdout would replace it.
        with open(os.dup(descriptor) if descriptor else path, **options) as file:
            yield file
        return
    options["format"] = None if binary else _COMPRESSIONS.get(path.suffix.lower())
    try:
        with unfinished_beside(final) as unfinished:
            with open(unfinished, "wb") as stored:
                with suppress(OSError):  # There may be no earlier file, and some disks have no permissions.
                    shutil.copymode(final, unfinished)
                with xopen(unfinished, compresslevel=6, threads=0, **options) as file:
                    yield file
                os.fsync(stored.fileno())
            os.replace(unfinished, final)
    except OSError as error:
        if error.errno is None or not str(error.filename or ".partial").endswith(".partial"):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None


@contextmanager
def unfinished_beside(final: Path) -> Iterator[Path]:
    """Yield a hidden name for a file or folder that is being written, and remove what stays there, even on SIGTERM."""
    unfinished = final.with_name(f".{final.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    final.parent.mkdir(parents=True, exist_ok=True)
    may_set_signals = threading.current_thread() is threading.main_thread()
    unhandled = [number for number in _ENDING_SIGNALS if may_set_signals and signal.getsignal(number) == signal.SIG_DFL]
    for number in unhandled:
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    try:
        yield unfinished
    finally:
        shutil.rmtree(unfinished, ignore_errors=True)
        unfinished.unlink(missing_ok=True)
        for number in unhandled:
            signal.signal(number, signal.SIG_DFL)


def _open_descriptor(path: Path) -> int:
    """Return the descriptor that a path such as /dev/stdout or /dev/fd/3 stands for, or 0."""
    candidates = [int(path.name)] if path.parent.name == "fd" and path.name.isdecimal() else [1, 2]
    return next((descriptor for descriptor in candidates if is_same_file(path, descriptor)), 0)


def write_atomically(path: PathLike, content: str | bytes) -> None:
    with atomic_file(path, binary=isinstance(content, bytes)) as file:
        file.write(content)


def one_line(text: str) -> str:
    """Replace tabs, line breaks and other control characters by backslash escapes."""
    return _ROW_BREAKERS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def text_cell(text: str) -> str:
    """Return a TSV cell that can neither break its row nor start a spreadsheet formula."""
    text = one_line(text)
    return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) and not NUMBER.fullmatch(text) else text


def unmarked(cell: str) -> str:
    """Remove the mark that `text_cell` puts before a possible formula."""
    return cell[1:] if cell[:1] == "'" and cell[1:].lstrip().startswith(_FORMULA_STARTS) else cell


def tsv_row(cells: Iterable[object]) -> str:
    def written(cell: object) -> str:
        if isinstance(cell, str):
            return text_cell(cell)
        return f"{round(cell, 6) + 0.0:.6f}" if isinstance(cell, float) else str(cell)

    return "\t".join(map(written, cells)) + "\n"


def with_progress(
    items: Iterable[Any], description: str, total: int | None, *, size: Callable[[Any], int] = lambda _: 1, **style: Any
) -> Generator[Any, None, None]:
    """Yield the items under a `progress_bar`, which advances by each item's `size` once the caller is done with it."""
    with progress_bar(description, total, **style) as bar:
        for item in items:
            yield item
            bar.update(size(item))


def progress_bar(description: str, total: int | None, *, unit: str = "tree", show: bool = True) -> tqdm:
    """Return a bar on standard error, which shows only on a terminal or in a notebook, and only for longer work."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    hidden = not (show and sys.stderr and (in_notebook or sys.stderr.isatty()))
    pause = 0.5 if in_notebook else 0.1  # A notebook sends each update to the browser.
    return tqdm(desc=description, total=total, unit=unit, disable=hidden, leave=False, delay=0.5, mininterval=pause)


def require_no_input(output: PathLike, inputs: Iterable[PathLike | int]) -> None:
    if any(is_same_file(output, each) for each in inputs):
        raise InputError(f"{output}: this is also an input, and would be lost; choose another name for the output")


def is_same_file(path: PathLike, other: PathLike | int) -> bool:
    """Return whether a path and another path, or a descriptor, lead to one existing file."""
    try:
        # A pipe behind /dev/stdout has no name to resolve.
        status = os.stat(path if os.path.exists(path) else resolved(path))
        return os.path.samestat(status, os.stat(other if isinstance(other, int) else resolved(other)))
    except (OSError, OverflowError):
        return False


def require_writable(path: PathLike) -> None:
    target = resolved(path)
    if target.is_file():
        if not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):  # An administrator always has access.
            raise InputError(f"{path}: this file is read-only; make it writable, or choose another name for the output")
    elif not os.path.exists(path):
        folder = next(filter(os.path.exists, target.parents), target.parent)
        if folder.is_dir() and not os.access(folder, os.W_OK):
            raise InputError(f"{path}: you may not write to the folder {folder}; choose another place for the output")


def resolved(path: PathLike) -> Path:
    """Return the file that a write to `path` reaches, after `~`, `..` and links."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def folder_path(path: PathLike) -> Path:
    """Return a folder as the user named it, but without `~`, or a `..` after a folder that does not exist."""
    folder = Path(os.path.expanduser(path))
    return resolved(folder) if ".." in folder.parts and not folder.exists() else folder
