"""Threads for the controller, the twin and the history, so that the daemon goes on if one hangs."""

import asyncio
import contextlib
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol, TypeVar

from interfaces.runtime.clock import Timebase

BLOCKING_S = 0.05
"""A wait blocks the event loop for up to this long, so that a flood of messages cannot slow the job."""
POLL_S = 0.002

T = TypeVar("T")
_Jobs = queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]


class SerialExecutor(Protocol):
    """Runs one job at a time."""

    def submit(self, job: Callable[[], T]) -> Future[T]: ...

    async def wait(self, future: Future[Any], deadline: float) -> None:
        """Until the job is done, or the clock's real time reaches the deadline."""

    def restart(self) -> None:
        """Abandon any job that is running, so that the next need not wait for it."""

    def another(self) -> "SerialExecutor":
        """One whose jobs do not wait for this one's."""


class ThreadExecutor:
    """Unlike a thread pool, it does not keep the process alive for a job that hangs."""

    def __init__(self, clock: Timebase) -> None:
        self._clock = clock
        self._jobs = _start_worker()

    def submit(self, job: Callable[[], T]) -> Future[T]:
        future = Future[T]()
        self._jobs.put((job, future))
        return future

    async def wait(self, future: Future[Any], deadline: float) -> None:
        with contextlib.suppress(TimeoutError):
            future.exception(max(min(BLOCKING_S, deadline - self._clock.real_s()), 0))
        while not future.done() and (left_s := deadline - self._clock.real_s()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(min(left_s, POLL_S))

    def restart(self) -> None:
        self._jobs.put(None)
        self._jobs = _start_worker()

    def another(self) -> SerialExecutor:
        return ThreadExecutor(self._clock)


def _start_worker() -> _Jobs:
    jobs = _Jobs()
    threading.Thread(target=_work, args=(jobs,), daemon=True).start()
    return jobs


def _work(jobs: _Jobs) -> None:
    while entry := jobs.get():
        job, future = entry
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)
