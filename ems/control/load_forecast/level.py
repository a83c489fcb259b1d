"""A load without its noise: a running mean that restarts when the load jumps."""

import math
from typing import NamedTuple

from ems.control import tuning
from ems.dispatch.problem import Load, Problem, ShaftDemand


class Level(NamedTuple):
    kw: float
    variance: float = 0.0
    crest_kw: float = 0.0
    """How far its highest recent reading is above its level."""
    watched_s: float = 0.0
    held_s: float = 0.0
    """Since it last jumped."""
    last_jump: int = 0
    """+1 for a rise."""
    variance_then: float = 0.0
    climb_kw_per_s: float = 0.0
    """While it rises jump after jump."""

    def after(self, kw: float, elapsed_s: float, *, in_proportion: bool = False) -> "Level":
        """A shaft's scatter is `in_proportion` to its power, so it falls as soon as the ship slows down."""
        mean_kw, variance, crest_kw, watched_s, held_s, last_jump, variance_then, _ = self
        threshold_kw = tuning.JUMP_SIGMAS * math.sqrt(variance) + tuning.LEAST_JUMP * min(mean_kw, kw) + 1e-6
        watched_s = min(watched_s + elapsed_s, max(tuning.NOISE_S, elapsed_s))
        off_kw = abs(kw - mean_kw)
        variance += (min(off_kw, threshold_kw) ** 2 - variance) * elapsed_s / (watched_s + 1e-9)
        if off_kw <= threshold_kw:
            held_s += elapsed_s
            mean_kw += (kw - mean_kw) * min(elapsed_s / min(held_s + elapsed_s + 1e-9, tuning.MEAN_S), 1.0)
            crest_kw *= tuning.NOISE_S / (tuning.NOISE_S + elapsed_s / 4)
            crest_kw = max(kw, self.kw + crest_kw) - mean_kw
            return Level(mean_kw, variance, crest_kw, watched_s, held_s, last_jump, variance_then)
        jump = 1 if kw > mean_kw else -1
        climb_kw_per_s = 0.0
        if jump == last_jump and held_s < tuning.LEVEL_S:  # a ramp, which is no noise
            variance = variance_then
            climb_kw_per_s = max(kw - mean_kw, 0.0) / (held_s + elapsed_s + 1e-9)
        if in_proportion and jump < 0:
            variance *= (kw / mean_kw) ** 2
        return Level(kw, variance, crest_kw, watched_s, 0.0, jump, variance, climb_kw_per_s)

    @property
    def noise_kw(self) -> float:
        """How far above its level the load may be from one moment to the next.

        A swell stays within its crests.
        """
        return min(
            tuning.NOISE_SIGMAS * math.sqrt(self.variance), self.crest_kw + tuning.LEAST_JUMP * self.kw
        )


class Levels(NamedTuple):
    """An island's."""

    load: Level
    vital: Level
    shafts: tuple[Level, ...]

    @classmethod
    def of(cls, measured: Problem) -> "Levels":
        shafts = tuple([Level(shaft.demand_kw) for shaft in measured.shafts])
        return cls(Level(measured.load.kw), Level(measured.load.vital_kw), shafts)

    def after(self, measured: Problem, elapsed_s: float) -> "Levels":
        shafts = zip(self.shafts, measured.shafts, strict=True)
        return Levels(
            self.load.after(measured.load.kw, elapsed_s),
            self.vital.after(measured.load.vital_kw, elapsed_s),
            tuple([level.after(shaft.demand_kw, elapsed_s, in_proportion=True) for level, shaft in shafts]),
        )

    @property
    def held_s(self) -> float:
        """Since any of them jumped."""
        return min([level.held_s for level in (self.load, self.vital, *self.shafts)])

    def smoothed(self, measured: Problem) -> Problem:
        shafts = [
            ShaftDemand(level.kw, shaft.speed_rpm, shaft.margin_kw, shaft.planned_kw)
            for shaft, level in zip(measured.shafts, self.shafts, strict=True)
        ]
        return Problem(
            measured.units, measured.storage, Load(self.load.kw, measured.load.shares), shafts, *measured[4:]
        )
