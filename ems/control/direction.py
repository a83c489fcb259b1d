"""Keeping batteries from reversing with the noise."""

import math

from ems.dispatch.problem import Problem
from ems.jit import Records

HOLD_S = 600.0
"""A battery is not planned to reverse for this long after it last worked one way, ..."""
SETTLE_S = 60.0
"""... except that it is free for this long after the load, the mission or the running units change."""


class Directions:
    def __init__(self, batteries: list[int]) -> None:
        self._last = dict.fromkeys(batteries, (0, -math.inf))
        self._free_until_s = -math.inf

    def release(self, now_s: float) -> None:
        self._last = dict.fromkeys(self._last, (0, -math.inf))
        self._free_until_s = now_s + SETTLE_S

    def note(self, point: Records, now_s: float) -> None:
        for i in self._last if now_s >= self._free_until_s else ():
            if abs(kw := point["kw"][i]) > 1e-3:
                self._last[i] = (1 if kw > 0 else -1, now_s)

    def apply(self, problem: Problem, now_s: float) -> None:
        for i, (direction, since_s) in self._last.items():
            if now_s - since_s < HOLD_S:
                problem.states["direction"][i] = direction
