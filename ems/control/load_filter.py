"""Telling a change of load from its noise, and remembering its bursts and its trend."""

import math
from itertools import pairwise, takewhile
from statistics import median
from typing import NamedTuple

FAST_S = 20.0
"""The dispatch is planned for the load averaged over about this time."""
SLOW_S = 600.0
JUMP_SIGMAS = 4.0
HOLD_S = 15.0
LEAST_BURST = 0.3
BURST_MEMORY_S = 3600.0
LEAST_JUMP = 0.03
"""A deviation below this part of the load is never taken for a change."""


class Level(NamedTuple):
    """A running mean that restarts when the load jumps, and the scatter around it."""

    mean: float = -1.0
    variance: float = 0.0
    held_s: float = 0.0
    seen_s: float = 0.0
    has_jumped: bool = False

    def after(self, kw: float, elapsed_s: float, memory_s: float) -> "Level":
        if self.mean < 0 or elapsed_s >= memory_s:
            return Level(kw, 0.0, 0.0, self.seen_s, True)
        deviation = abs(kw - self.mean)
        threshold = JUMP_SIGMAS * math.sqrt(self.variance) + LEAST_JUMP * min(self.mean, kw) + 1e-6
        seen_s = min(self.seen_s + elapsed_s, SLOW_S)
        variance = self.variance + (min(deviation, threshold) ** 2 - self.variance) * elapsed_s / (
            seen_s + 1e-9
        )
        if deviation > threshold:
            return Level(kw, variance, 0.0, seen_s, True)
        held_s = min(self.held_s + elapsed_s, memory_s)
        return Level(
            self.mean + (kw - self.mean) * elapsed_s / (held_s + elapsed_s + 1e-9), variance, held_s, seen_s
        )


class Roughness(NamedTuple):
    """The scatter that is left without trends and steps: the median second difference of spaced samples."""

    waited_s: float = FAST_S
    variance: float = 1e18
    samples: tuple[float, ...] = ()
    bends: tuple[float, ...] = ()

    def after(self, kw: float, elapsed_s: float) -> "Roughness":
        if self.waited_s + elapsed_s < FAST_S:
            return Roughness(self.waited_s + elapsed_s, self.variance, self.samples, self.bends)
        samples = (*self.samples, kw)[-3:]
        if len(samples) < 3:
            return Roughness(0.0, self.variance, samples)
        first, middle, last = samples
        bends = (*self.bends, abs(first - 2 * middle + last))[-round(SLOW_S / FAST_S) :]
        return Roughness(0.0, (median(bends) / 0.6745) ** 2 / 6, samples, bends)  # as for white noise


class LoadFilter(NamedTuple):
    """One load: the auxiliary load, or a shaft's."""

    in_proportion: bool = False
    """A shaft's scatter is in proportion to its power, so it is less as soon as the ship slows down."""
    fast: Level = Level()
    slow: Level = Level()
    roughness: Roughness = Roughness()
    recent_kw2: float = 0.0

    def after(self, kw: float, elapsed_s: float) -> "LoadFilter":
        return LoadFilter(
            self.in_proportion,
            self.fast.after(kw, elapsed_s, FAST_S),
            self.slow.after(kw, elapsed_s, SLOW_S),
            self.roughness.after(kw, elapsed_s),
            self.recent_kw2 + (kw * kw - self.recent_kw2) * min(elapsed_s / SLOW_S, 1.0),
        )

    def at_least(self, kw: float) -> "LoadFilter":
        """With a higher reading taken as the level, noise or not."""
        return self._replace(fast=self.fast._replace(mean=kw, held_s=0.0)) if kw > self.level_kw else self

    def has_changed(self, elapsed_s: float) -> bool:
        """By more than its noise."""
        return self.slow.has_jumped or (self.fast.has_jumped and elapsed_s < FAST_S)

    @property
    def level_kw(self) -> float:
        return self.fast.mean

    @property
    def peak_kw(self) -> float:
        """How far above its level the load may be from one second to the next."""
        return JUMP_SIGMAS * math.sqrt(self.fast.variance * self._slowed)

    @property
    def wander_kw(self) -> float:
        """How far the level may drift without the load having changed. A smooth swing is not drift."""
        return 3 * math.sqrt(min(self.slow.variance * self._slowed, 4 * self.roughness.variance))

    @property
    def _slowed(self) -> float:
        """The part of a variance, seen at the recent load, that holds at the present one."""
        return min(self.fast.mean**2 / (self.recent_kw2 + 1e-9), 1.0) if self.in_proportion else 1.0


class Bursts(NamedTuple):
    """Rises in load that are too quick for a start. Once they recur, the plant stays ready for the next."""

    now_s: float = 0.0
    floor_kw: float = 1e18
    seen: tuple[tuple[float, float, float], ...] = ()
    """The last moment, the load before and the peak of each recent burst."""

    def after(self, kw: float, elapsed_s: float, start_s: float) -> "Bursts":
        now_s = self.now_s + elapsed_s
        rise_kw = max(kw - self.floor_kw, 0.0)
        seen = self.seen
        if rise_kw > LEAST_BURST * kw and seen and now_s - seen[-1][0] < start_s:
            seen = (*seen[:-1], (now_s, seen[-1][1], max(seen[-1][2], kw)))
        elif rise_kw > LEAST_BURST * kw:
            seen = (*seen, (now_s, kw - rise_kw, kw))
        if seen and now_s - seen[0][0] > BURST_MEMORY_S:
            seen = seen[1:]
        return Bursts(now_s, min(self.floor_kw, kw) + rise_kw * min(elapsed_s / start_s, 1.0), seen)

    def margin_kw(self, level_kw: float) -> float:
        if len(self.seen) < 2:
            return 0.0
        return max(peak_kw - max(level_kw, from_kw) for _, from_kw, peak_kw in self.seen)


class History(NamedTuple):
    """The last few minutes of a load's level: each time, and the level then."""

    levels: tuple[tuple[float, float], ...] = ()

    def after(self, kw: float, elapsed_s: float, start_s: float) -> "History":
        now_s = self.levels[-1][0] + elapsed_s if self.levels else 0.0
        levels = (*self.levels, (now_s, kw))
        while len(levels) > 4 and now_s - levels[1][0] >= start_s:
            levels = levels[1:]
        return History(levels)

    def covers(self, start_s: float) -> bool:
        return not start_s or (len(self.levels) > 3 and self.levels[-1][0] - self.levels[0][0] >= start_s)

    @property
    def held_kw(self) -> float:
        """The level, but slow to fall: no set is stopped for one low reading."""
        now_s = self.levels[-1][0]
        recent = takewhile(lambda sample: now_s - sample[0] <= HOLD_S, reversed(self.levels))
        return max(kw for _, kw in recent)

    def rise_kw(self, start_s: float) -> float:
        """How far a steady climb will take it during a start. It must show in each third, unlike a step."""
        last = len(self.levels) - 1
        if last < 3:
            return 0.0
        thirds = pairwise(self.levels[last * n // 3] for n in range(4))
        slope = min((b_kw - a_kw) / max(b_s - a_s, 1e-9) for (a_s, a_kw), (b_s, b_kw) in thirds)
        return max(slope, 0.0) * start_s
