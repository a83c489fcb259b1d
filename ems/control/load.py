"""Telling a change of load from its noise, and remembering its bursts and its trend."""

import math
from collections import deque
from itertools import pairwise, takewhile
from statistics import median

FAST_S = 20.0
"""The dispatch is planned for the load averaged over about this time."""
SLOW_S = 600.0
JUMP_SIGMAS = 4.0
HOLD_S = 15.0
LEAST_BURST, BURST_MEMORY_S = 0.3, 3600.0
LEAST_JUMP = 0.03
"""A deviation below this part of the load is never taken for a change."""


class _Level:
    """A running mean that restarts when the load jumps, and the scatter around it."""

    def __init__(self, memory_s: float) -> None:
        self.memory_s = memory_s
        self.mean = math.nan
        self.variance = 0.0
        self._held_s = self._seen_s = 0.0

    def update(self, kw: float, elapsed_s: float) -> bool:
        """True if the load jumped."""
        if math.isnan(self.mean) or elapsed_s >= self.memory_s:
            self.variance = 0.0
            self.restart(kw)
            return True
        deviation = abs(kw - self.mean)
        threshold = JUMP_SIGMAS * math.sqrt(self.variance) + LEAST_JUMP * min(self.mean, kw) + 1e-6
        self._seen_s = min(self._seen_s + elapsed_s, SLOW_S)
        self.variance += (min(deviation, threshold) ** 2 - self.variance) * elapsed_s / (self._seen_s + 1e-9)
        if deviation > threshold:
            self.restart(kw)
            return True
        self._held_s = min(self._held_s + elapsed_s, self.memory_s)
        self.mean += (kw - self.mean) * elapsed_s / (self._held_s + elapsed_s + 1e-9)
        return False

    def restart(self, kw: float) -> None:
        self.mean, self._held_s = kw, 0.0


class _Roughness:
    """The scatter that is left without trends and steps: the median second difference of spaced samples."""

    def __init__(self) -> None:
        self.variance = math.inf
        self._samples: deque[float] = deque(maxlen=3)
        self._bends: deque[float] = deque(maxlen=round(SLOW_S / FAST_S))
        self._waited_s = math.inf

    def update(self, kw: float, elapsed_s: float) -> None:
        self._waited_s += elapsed_s
        if self._waited_s < FAST_S:
            return
        self._samples.append(kw)
        self._waited_s = 0.0
        if len(self._samples) == 3:
            first, middle, last = self._samples
            self._bends.append(abs(first - 2 * middle + last))
            self.variance = (median(self._bends) / 0.6745) ** 2 / 6  # as it would be for white noise


class LoadFilter:
    """One load: the auxiliary load, or a shaft's."""

    def __init__(self, *, in_proportion: bool = False) -> None:
        """A shaft's scatter is `in_proportion` to its power, so it is less as soon as the ship slows down."""
        self._in_proportion, self._recent_kw2 = in_proportion, 0.0
        self._fast, self._slow = _Level(FAST_S), _Level(SLOW_S)
        self._roughness = _Roughness()

    def update(self, kw: float, elapsed_s: float) -> bool:
        """True if the load has changed by more than its noise."""
        self._roughness.update(kw, elapsed_s)
        self._recent_kw2 += (kw * kw - self._recent_kw2) * min(elapsed_s / SLOW_S, 1.0)
        jumped = self._fast.update(kw, elapsed_s)
        return self._slow.update(kw, elapsed_s) or (jumped and elapsed_s < FAST_S)

    def accept(self, kw: float) -> None:
        """Take this reading as the level, noise or not."""
        self._fast.restart(kw)

    @property
    def level_kw(self) -> float:
        return self._fast.mean

    @property
    def peak_kw(self) -> float:
        """How far above its level the load may be from one second to the next."""
        return JUMP_SIGMAS * math.sqrt(self._fast.variance * self._slowed)

    @property
    def wander_kw(self) -> float:
        """How far the level may drift without the load having changed. A smooth swing is not drift."""
        return 3 * math.sqrt(min(self._slow.variance * self._slowed, 4 * self._roughness.variance))

    @property
    def _slowed(self) -> float:
        """The part of a variance, seen at the recent load, that holds at the present one."""
        return min(self.level_kw**2 / (self._recent_kw2 + 1e-9), 1.0) if self._in_proportion else 1.0


class Bursts:
    """Rises in load that are too quick for a start. Once they recur, the plant stays ready for the next."""

    def __init__(self, start_s: float) -> None:
        self._start_s = start_s
        self._floor_kw = math.inf
        self._seen: list[tuple[float, float, float]] = []
        """The last moment, the load before and the peak of each recent burst."""

    def update(self, kw: float, now_s: float, elapsed_s: float) -> None:
        self._floor_kw = min(self._floor_kw, kw)
        rise_kw = kw - self._floor_kw
        self._floor_kw += rise_kw * min(elapsed_s / self._start_s, 1.0)
        if rise_kw > LEAST_BURST * kw:
            same = self._seen and now_s - self._seen[-1][0] < self._start_s
            _, from_kw, peak_kw = self._seen.pop() if same else (now_s, kw - rise_kw, kw)
            self._seen.append((now_s, from_kw, max(peak_kw, kw)))
        if self._seen and now_s - self._seen[0][0] > BURST_MEMORY_S:
            del self._seen[0]

    def margin_kw(self, level_kw: float) -> float:
        if len(self._seen) < 2:
            return 0.0
        return max(peak_kw - max(level_kw, from_kw) for _, from_kw, peak_kw in self._seen)


class History:
    """The last few minutes of a load's level."""

    def __init__(self, start_s: float) -> None:
        self._start_s = start_s
        self._levels: deque[tuple[float, float]] = deque()

    def update(self, kw: float, now_s: float) -> None:
        self._levels.append((now_s, kw))
        while len(self._levels) > 4 and now_s - self._levels[1][0] >= self._start_s:
            self._levels.popleft()

    @property
    def is_full(self) -> bool:
        return not self._start_s or (
            len(self._levels) > 3 and self._levels[-1][0] - self._levels[0][0] >= self._start_s
        )

    @property
    def held_kw(self) -> float:
        """The level, but slow to fall: no set is stopped for one low reading."""
        now_s = self._levels[-1][0]
        recent = takewhile(lambda sample: now_s - sample[0] <= HOLD_S, reversed(self._levels))
        return max(kw for _, kw in recent)

    @property
    def rise_kw(self) -> float:
        """How far a steady climb will take it during a start. It must show in each third, unlike a step."""
        levels, last = self._levels, len(self._levels) - 1
        if last < 3:
            return 0.0
        thirds = pairwise(levels[last * n // 3] for n in range(4))
        return (
            max(min((b_kw - a_kw) / max(b_s - a_s, 1e-9) for (a_s, a_kw), (b_s, b_kw) in thirds), 0.0)
            * self._start_s
        )
