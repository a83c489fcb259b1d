"""Noticing that this process was held up, since what then waits in its sockets looks new."""

import asyncio

from interfaces.runtime.clock import Timebase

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
