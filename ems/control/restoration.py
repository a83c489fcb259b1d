"""Giving shed load back: in steps, and only once there has been room for it for a while."""

import math

from ems.plant.network import CLASSES, NON_VITAL, SEMI_VITAL

FIRST_WAIT_S, LONGEST_WAIT_S = 10.0, 320.0
"""The wait doubles each time that restored load has to be shed again."""
FORGIVEN_S = 600.0
LEAST_STEP = 0.05
"""Short of all of it, no less than this part of the island's load is restored."""


class Restoration:
    """Vital and mission load come back at once. So does everything when a source comes on line."""

    def __init__(self, period_s: float) -> None:
        self._waits = period_s < FIRST_WAIT_S
        self._kept_kw = [0.0] * len(CLASSES)
        self._needed_kw = [0.0] * len(CLASSES)
        """The most that had to be shed since there has been room."""
        self._wait_s = FIRST_WAIT_S
        self._full_s = self._shed_s = -math.inf
        self._restored = False

    @property
    def is_holding(self) -> bool:
        return any(self._kept_kw)

    def relieve(self) -> None:
        self._kept_kw = [0.0] * len(CLASSES)

    def keep_shed_kw(self, needed_kw: list[float], load_kw: list[float], now_s: float) -> list[float]:
        """By class: what to keep shed, given what must be."""
        if not self._waits:
            return needed_kw
        needed_kw = [kw if load in (SEMI_VITAL, NON_VITAL) else 0.0 for load, kw in enumerate(needed_kw)]
        if any(kw > kept for kw, kept in zip(needed_kw, self._kept_kw, strict=True)):
            self._shed_more(needed_kw, now_s)
        self._needed_kw = [max(pair) for pair in zip(self._needed_kw, needed_kw, strict=True)]
        room_kw = sum(self._kept_kw) - sum(self._needed_kw)
        if any(self._needed_kw) and room_kw < LEAST_STEP * sum(load_kw):
            self._wait_again(now_s)
        elif now_s - self._full_s >= self._wait_s:
            self._kept_kw, self._restored = self._needed_kw, True
            self._wait_again(now_s)
        return [min(pair) for pair in zip(self._kept_kw, load_kw, strict=True)]

    def _shed_more(self, needed_kw: list[float], now_s: float) -> None:
        if now_s - self._shed_s > FORGIVEN_S:
            self._wait_s = FIRST_WAIT_S
        elif self._restored:
            self._wait_s = min(2 * self._wait_s, LONGEST_WAIT_S)
        self._kept_kw = [max(pair) for pair in zip(self._kept_kw, needed_kw, strict=True)]
        self._shed_s, self._restored = now_s, False
        self._wait_again(now_s)

    def _wait_again(self, now_s: float) -> None:
        self._full_s, self._needed_kw = now_s, [0.0] * len(CLASSES)
