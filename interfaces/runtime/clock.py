"""A process's one clock, which `--time-scale` speeds up."""

import asyncio
import contextlib
import math
import signal
import time
from collections.abc import AsyncIterator
from datetime import UTC, datetime, timedelta


class Clock:
    def __init__(self, scale: float = 1.0) -> None:
        self.scale = scale
        self._started, self._started_utc = time.monotonic(), datetime.now(UTC)

    def now_s(self) -> float:
        """Seconds since the clock was made. It never goes back."""
        return (time.monotonic() - self._started) * self.scale

    def utc(self) -> datetime:
        return datetime.now(UTC) if self.scale == 1 else self._started_utc + timedelta(seconds=self.now_s())

    async def ticks(self, period_s: float, stop: asyncio.Event) -> AsyncIterator[int]:
        """Yield each tick's number at a fixed rate until stopped. Ticks already past are left out."""
        first_s, tick = self.now_s(), 0
        while not stop.is_set():
            yield tick
            tick = max(tick + 1, math.floor((self.now_s() - first_s) / period_s))
            await wait(stop, (first_s + tick * period_s - self.now_s()) / self.scale)


async def wait(event: asyncio.Event, real_s: float) -> None:
    """Until the event is set, or this long. Other tasks always get a turn."""
    await asyncio.sleep(0)
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(max(real_s, 0)):
            await event.wait()


def stop_on_signals() -> asyncio.Event:
    """An event that SIGTERM or Ctrl-C sets."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop
