"""Keeping an output from replacing a file that is read-only, or that the same command has read.

Python reports each file that is opened, so a new kind of input is protected without being listed anywhere.
"""

import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from fhmodels.errors import InputError

PathLike = str | os.PathLike[str]


@dataclass
class _Command:
    openings: Counter[tuple[int, int, int]] = field(default_factory=Counter)  # how often each file was read
    outputs: list[PathLike] = field(default_factory=list)


_command = ContextVar[_Command | None]("command", default=None)


@contextmanager
def watching_inputs() -> Iterator[None]:
    """Within this block, the files that are read count as inputs. So does a file on standard input."""
    _add_audit_hook()
    with _counted_for(_Command()):
        _count(0, 1)
        yield


@contextmanager
def reading_own_output() -> Iterator[None]:
    """Within this block, a command may look at an earlier result that it is about to replace."""
    with _counted_for(None):
        yield


def passed_over(path: PathLike) -> None:
    """Note that a file was opened only to find that it is no input."""
    _count(path, -1)


def announce_output(path: PathLike) -> None:
    """Check an output now, and again in `check_outputs`, so that a refusal comes before the long work."""
    require_writable(path)
    if command := _command.get():
        command.outputs.append(path)


def check_outputs() -> None:
    """Refuse the outputs that were announced, if the command has read any of them since."""
    while (command := _command.get()) and command.outputs:
        require_writable(command.outputs.pop(0))


def require_no_input(output: PathLike, inputs: Iterable[PathLike | int]) -> None:
    if any(is_same_file(output, each) for each in inputs):
        raise InputError(f"{output}: this is also an input, and would be lost; choose another name for the output")


def is_same_file(path: PathLike, other: PathLike | int) -> bool:
    """Whether a path and another path, or a descriptor, lead to one existing file."""
    try:
        return os.path.samestat(resolved(path).stat(), os.stat(other if isinstance(other, int) else resolved(other)))
    except OSError:
        return False


def require_writable(path: PathLike) -> None:
    target = resolved(path)
    if target.is_file():
        if _is_read_only(target):
            raise InputError(f"{path}: this file is read-only; make it writable, or choose another name for the output")
    elif not os.path.exists(path):
        folder = next(filter(os.path.exists, target.parents), target.parent)
        if folder.is_dir() and not os.access(folder, os.W_OK):
            raise InputError(f"{path}: you may not write to the folder {folder}; choose another place for the output")


def new_folder(folder: PathLike) -> Path:
    """Return the path of a folder that is to be written, if nothing there would be lost."""
    if (path := resolved(folder)).exists() and (not path.is_dir() or any(path.iterdir()) or path == Path.cwd()):
        raise InputError(f"{folder}: this is already in use, and would be lost; name a new folder")
    return path


def resolved(path: PathLike) -> Path:
    """The file that a write to `path` reaches, after `~`, `..` and links."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def folder_path(path: PathLike) -> Path:
    """A folder as the user named it, but without `~`, or a `..` after a folder that does not exist."""
    folder = Path(os.path.expanduser(path))
    return resolved(folder) if ".." in folder.parts and not folder.exists() else folder


def _is_read_only(file: Path) -> bool:
    return not (file.stat().st_mode & 0o222 and os.access(file, os.W_OK))  # An administrator has access to anything.


def _identity(file: PathLike | int) -> tuple[int, int, int]:
    status = os.stat(file)
    return status.st_dev, status.st_ino, status.st_mtime_ns  # A new file may get the number of a deleted one.


@contextmanager
def _counted_for(command: _Command | None) -> Iterator[None]:
    token = _command.set(command)
    try:
        yield
    finally:
        _command.reset(token)


def _count(file: PathLike | int, change: int) -> None:
    with suppress(OSError, ValueError):
        if command := _command.get():
            command.openings[_identity(file)] += change


@cache
def _add_audit_hook() -> None:
    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not arguments[2] & (os.O_WRONLY | os.O_RDWR):
            _count(arguments[0], 1)

    sys.addaudithook(note)
