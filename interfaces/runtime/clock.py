"""A process's one clock, which `--time-scale` speeds up."""

import asyncio
import contextlib
import math
import signal
import time
from collections.abc import AsyncIterator
from datetime import UTC, datetime, timedelta
from typing import Protocol


class Timebase(Protocol):
    """Tells the time, and waits for it."""

    scale: float
    """Seconds of ship's time in a real second."""

    def now_s(self) -> float:
        """Ship's time, in seconds. It never goes back."""

    def real_s(self) -> float:
        """Real time, in seconds. It never goes back."""

    def utc(self) -> datetime: ...

    async def wait(self, event: asyncio.Event, real_s: float) -> None:
        """Until the event is set, or for this long. Other tasks always get a turn."""


class Clock:
    """The system's clock, as a `Timebase`. It counts from when it was made."""

    def __init__(self, scale: float = 1.0) -> None:
        self.scale = scale
        self._started = time.monotonic()

    def now_s(self) -> float:
        return self.real_s() * self.scale

    def real_s(self) -> float:
        return time.monotonic() - self._started

    def utc(self) -> datetime:
        """It follows the host's clock when that is corrected, at any scale."""
        return datetime.now(UTC) + timedelta(seconds=(self.scale - 1) * self.real_s())

    async def wait(self, event: asyncio.Event, real_s: float) -> None:
        await wait(event, real_s)


async def ticks(clock: Timebase, period_s: float, stop: asyncio.Event) -> AsyncIterator[int]:
    """Yield each tick's number at a fixed rate until stopped. Ticks already past are left out."""
    first_s = clock.now_s()
    tick = 0
    while not stop.is_set():
        yield tick
        tick = max(tick + 1, math.floor((clock.now_s() - first_s) / period_s))
        await clock.wait(stop, (first_s + tick * period_s - clock.now_s()) / clock.scale)


async def sleep(clock: Timebase, real_s: float) -> None:
    await clock.wait(asyncio.Event(), real_s)


async def wait(event: asyncio.Event, real_s: float) -> None:
    """Until the event is set, or this long. Other tasks always get a turn."""
    await asyncio.sleep(0)
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(max(real_s, 0)):
            await event.wait()


def stop_on_signals() -> asyncio.Event:
    """An event that SIGTERM or Ctrl-C sets."""
    stop = asyncio.Event()
    loop = asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop


# Noticing that this process was held up, since what then waits in its sockets looks new.


LOOK_S = 0.05
STALL_S = 0.25
"""A longer gap between two looks is a stall."""
DRAIN_S = 0.25
"""What waited meanwhile has been read within this time."""


class Stalls:
    def __init__(self, clock: Timebase) -> None:
        self._clock = clock
        self._looked_s = clock.real_s()
        self._began_s = self._ended_s = -DRAIN_S

    async def watch(self) -> None:
        while True:
            self.arrived_s()
            await asyncio.sleep(LOOK_S)

    def arrived_s(self) -> float:
        """The earliest real time at which what is being read now may have come."""
        now_s = self._clock.real_s()
        if now_s - self._looked_s > STALL_S:
            self._began_s = self._looked_s
            self._ended_s = now_s
        self._looked_s = now_s
        return self._began_s if now_s - self._ended_s < DRAIN_S else now_s
