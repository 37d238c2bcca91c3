"""Settings for a whole process, which a command may make but a library may not: its streams, signals and memory."""

import atexit
import ctypes
import gc
import os
import platform
import signal
import sys
import threading
import traceback
from types import FrameType

_M_TOP_PAD, _M_MMAP_THRESHOLD = -2, -3  # from glibc's malloc.h


def guard_this_process() -> None:
    """Keep the process in order when a stream is closed, or when Ctrl-C comes during an import."""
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
    later = threading.Timer(0.05, signal.raise_signal, [number])
    later.daemon = True
    later.start()


def tune_this_process() -> None:
    # Torch and the trees are millions of objects that live to the end. Searching them for cycles takes a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if platform.libc_ver()[0] == "glibc":
        # Otherwise each chunk of work gives its memory back to the system, and the next faults it in again.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TOP_PAD, 64 << 20)
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
