"""Processes that work on folds beside the calling one. A worker imports this file first, so it must load quickly."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor
from tqdm import tqdm

from fhmodels.errors import TrainingError, option
from fhmodels.processes import follow


@contextmanager
def worker_pool(count: int) -> Iterator[ProcessPoolExecutor]:
    """The workers start with the first task. None outlives this block, however it ends."""
    pool = ProcessPoolExecutor(count, initializer=_start, initargs=(os.getpid(),), env={"OMP_NUM_THREADS": "1"})
    try:
        yield pool
    except BrokenProcessPool as error:
        cause = str(error).partition(". ")[0][:100]
        raise TrainingError(f"a fold's process failed ({cause}); if memory is short, lower {option('jobs')}") from error
    finally:
        pool.shutdown(kill_workers=True)


def _start(caller: int) -> None:
    follow(caller)
    tqdm.set_lock(threading.RLock())  # Its default is a semaphore, which Python reports as leaked when a worker ends.
    sys.stderr = open(os.devnull, "w")  # noqa: SIM115  # Its progress bars would garble those of the caller.
