"""One training to a folder. The operating system holds the lock, so it ends with its process, even after a kill."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fhmodels.errors import InputError, warn


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock file `path`, and remove it afterwards."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "ab") as file:  # NFS locks only what is open for writing.
        try:
            _lock(file.fileno())
            is_own = os.path.samestat(os.fstat(file.fileno()), path.stat())  # Or its last holder has just removed it.
        except OSError as error:
            is_own = error.errno not in (errno.EAGAIN, errno.EACCES, errno.ENOENT)
            if is_own:
                warn(f"{path.parent}: this disk has no locks ({error.strerror}); start no other training in the folder")
        if not is_own:
            raise InputError(
                f"{path.parent}: another training is using this folder; wait for it to end, or choose another folder"
            )
        try:
            yield
        finally:
            with suppress(OSError):  # Windows keeps an open file, which does no harm.
                path.unlink()


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
