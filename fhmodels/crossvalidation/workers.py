"""Processes that work on folds beside the calling one. A worker imports this file first, so it must load quickly."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import psutil
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor
from tqdm import tqdm

from fhmodels.errors import TrainingError, option

_SECONDS_BETWEEN_CHECKS = 0.2


@contextmanager
def worker_pool(count: int) -> Iterator[ProcessPoolExecutor]:
    """The workers start with the first task. None outlives this block, however it ends."""
    pool = ProcessPoolExecutor(count, initializer=_follow, initargs=(os.getpid(),), env={"OMP_NUM_THREADS": "1"})
    try:
        yield pool
    except BrokenProcessPool as error:
        cause = str(error).partition(". ")[0][:100]
        raise TrainingError(f"a fold's process failed ({cause}); if memory is short, lower {option('jobs')}") from error
    finally:
        pool.shutdown(kill_workers=True)


def _follow(caller: int) -> None:
    """Leave Ctrl-C and the terminal to the caller, and end if the caller is killed."""

    def watch() -> None:
        # Windows keeps the id of a parent that has ended. psutil then gives None, even if the id is used again.
        while getattr(psutil.Process().parent(), "pid", None) == caller:
            time.sleep(_SECONDS_BETWEEN_CHECKS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tqdm.set_lock(threading.RLock())  # Its default is a semaphore, which Python reports as leaked when a worker ends.
    sys.stderr = open(os.devnull, "w")  # noqa: SIM115  # Its progress bars would garble those of the caller.
    threading.Thread(target=watch, daemon=True).start()
