"""Keeping an output from replacing an input, or a file that is read-only."""

import os
from collections.abc import Iterable
from pathlib import Path

from fhmodels.errors import InputError

PathLike = str | os.PathLike[str]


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
