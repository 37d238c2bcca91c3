"""Tying a worker process to the one that started it. Workers import this file first, so it must load quickly."""

import os
import signal
import threading
import time

import psutil


def follow(caller: int) -> None:
    """Leave Ctrl-C to the caller, and end if the caller is killed."""

    def watch() -> None:
        # Windows keeps the id of a parent that has ended. psutil then gives None, even if the id is used again.
        while getattr(psutil.Process().parent(), "pid", None) == caller:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
