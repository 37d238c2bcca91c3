"""Keeping a command's process in order when a stream is closed, or when Ctrl-C comes during an import."""

import os
import signal
import sys
import threading
import traceback
from types import FrameType

_SECONDS_BETWEEN_TRIES = 0.05


def guard_this_process() -> None:
    # Without this, `print` would send the notes to standard output, and a file could take the stream's number.
    if sys.stdout is None:
        sys.stdout = open(os.open(os.devnull, os.O_RDONLY), "w")  # noqa: SIM115  # Writing to it must fail.
    if sys.stderr is None:
        sys.stderr = open(os.devnull, "w", errors="replace")  # noqa: SIM115
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)


def _interrupt(number: int, frame: FrameType | None) -> None:
    """An import may swallow a KeyboardInterrupt, or turn it into another error, so none is raised inside one."""
    if not any("importlib._bootstrap" in each.f_code.co_filename for each, _ in traceback.walk_stack(frame)):
        raise KeyboardInterrupt
    if signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:  # Whatever needs tidying up sets a handler for that.
        print("fhmodels: interrupted: stopped while loading a library", file=sys.stderr, flush=True)
        os._exit(130)
    later = threading.Timer(_SECONDS_BETWEEN_TRIES, signal.raise_signal, [number])
    later.daemon = True
    later.start()
