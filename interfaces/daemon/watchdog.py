"""Ends a process whose cycle has stalled, so that its service manager starts it again."""

import os
import threading
import time
from collections.abc import Callable

from interfaces.runtime import logs

STALLED_POLLS = 50


def start_watchdog(is_stalled: Callable[[], bool]) -> None:
    threading.Thread(target=_watch, args=(is_stalled,), daemon=True).start()


def _watch(is_stalled: Callable[[], bool]) -> None:
    """Count polls, not wall time, so that a paused process is not taken for a stalled one."""
    polls = 0
    while polls < STALLED_POLLS:
        time.sleep(1)
        if is_stalled():
            polls += 1
        else:
            polls = 0
    logs.warn("the cycle has stalled; ending")
    os._exit(1)
