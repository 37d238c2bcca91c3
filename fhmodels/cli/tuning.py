"""Settings for speed that hold for a whole process. A command may make them, but a library may not."""

import atexit
import ctypes
import gc
import platform

_M_TOP_PAD, _M_MMAP_THRESHOLD = -2, -3  # from glibc's malloc.h


def tune_this_process() -> None:
    # Torch and the trees are millions of objects that live to the end. Searching them for cycles takes a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if platform.libc_ver()[0] == "glibc":
        # Otherwise each chunk of work gives its memory back to the system, and the next faults it in again.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TOP_PAD, 64 << 20)
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
