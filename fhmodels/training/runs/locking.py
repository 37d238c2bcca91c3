"""One training to a folder. The operating system holds the lock, so it ends with its process, even after a kill.

It is a POSIX lock, because cluster file systems such as GPFS keep the locks of `flock` within one node.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from threading import ThreadError

from fasteners import InterProcessLock

from fhmodels.errors import InputError, warn

_held: set[Path] = set()  # A POSIX lock does not keep out the process that holds it.


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock file `path`, and remove it afterwards."""
    lock, resolved = InterProcessLock(path), path.resolve()
    try:
        # The last holder may have removed the file between its opening and its locking.
        is_free = resolved not in _held and lock.acquire(blocking=False) and os.fstat(lock.lockfile.fileno()).st_nlink
    except ThreadError:
        is_free = True
        warn(f"{path.parent}: this disk has no locks; start no other training in the folder")
    with lock.lockfile or nullcontext():
        if not is_free:
            raise InputError(
                f"{path.parent}: another training is using this folder; wait for it to end, or choose another folder"
            )
        _held.add(resolved)
        try:
            yield
        finally:
            _held.remove(resolved)
            with suppress(OSError):  # Windows keeps an open file, which does no harm.
                path.unlink()
