"""An island's operating point, and the levels that it is made of: its loads without their noise."""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter

from ems.control import tuning
from ems.dispatch.problem import TOLERANCE_KW, Load, Problem, ShaftDemand, demand_of
from ems.frozen import Frozen, values_of
from ems.plant.network import VITAL

Loads = tuple[float, float, float]
"""By room: the load on the bus less the renewables' power, the shafts' load, and the vital load."""


class LoadPoint(Frozen):
    """An island's operating point: all that the cost of running it depends on, apart from its units."""

    class_kw: tuple[float, ...]
    """The load on the bus, by class."""
    shafts: tuple[ShaftDemand, ...]
    is_ashore: bool
    """Shore power is available."""
    vital_noise_kw: float = 0.0
    """The sets share the load so that the reserve holds through this much noise, if they can."""
    renewable_kw: float = 0.0
    """The power that the renewables could give in the present weather."""

    @property
    def total_kw(self) -> float:
        return sum(self.class_kw) + sum(map(demand_of, self.shafts))

    @property
    def net_kw(self) -> float:
        """The load that the renewables leave to the other sources."""
        return self.total_kw - self.renewable_kw

    @property
    def scatter(self) -> float:
        """One standard deviation of the noise, as a part of the load."""
        return self.vital_noise_kw / (self.class_kw[VITAL] + 1e-9) / tuning.NOISE_SIGMAS

    @property
    def loads_kw(self) -> Loads:
        shafts_kw = sum(map(demand_of, self.shafts), 0.0)
        return sum(self.class_kw) - self.renewable_kw, shafts_kw, self.class_kw[VITAL]

    def towards(self, other: "LoadPoint", part: float) -> "LoadPoint":
        """The point that lies this part of the way to the other."""
        shafts = self.shafts and tuple(
            [
                ShaftDemand(*_between(values_of(own), values_of(theirs), part))
                for own, theirs in zip(self.shafts, other.shafts, strict=True)
            ]
        )
        return LoadPoint(
            _between(self.class_kw, other.class_kw, part),
            shafts,
            other.is_ashore,
            self.vital_noise_kw + (other.vital_noise_kw - self.vital_noise_kw) * part,
            self.renewable_kw + (other.renewable_kw - self.renewable_kw) * part,
        )

    def rounded(self) -> "LoadPoint":
        """The point to two figures and without its noise, so that like points share one cost table."""

        def figures(values: Sequence[float]) -> tuple[float, ...]:
            return tuple([float(f"{value:.2g}") for value in values])

        shafts = tuple([ShaftDemand(*figures(shaft)) for shaft in self.shafts])
        return LoadPoint(figures(self.class_kw), shafts, self.is_ashore, 0.0, *figures([self.renewable_kw]))

    def applied_to(self, problem: Problem) -> Problem:
        """The problem, with this point's load and noise.

        Where no margin is asked for, the units must still be able to keep up the load that the renewables
        leave. The vital load never rests on renewables, or a cloud would darken the ship.
        """
        counted_kw = min(self.renewable_kw, self.total_kw - self.class_kw[VITAL])
        reserve = problem.reserve._replace(
            margin_kw=problem.reserve.margin_kw or TOLERANCE_KW - counted_kw,
            vital_margin_kw=self.vital_noise_kw,
            vital_noise_kw=self.vital_noise_kw,
            may_lean=True,
        )
        return problem._replace(
            load=problem.load.with_classes(self.class_kw), shafts=self.shafts, reserve=reserve
        )


def _between(own: Sequence[float], theirs: Sequence[float], part: float) -> tuple[float, ...]:
    return tuple([a + (b - a) * part for a, b in zip(own, theirs, strict=True)])


class LoadLevel(Frozen):
    """The level of one load: a running mean that restarts when the load jumps."""

    kw: float
    variance: float = 0.0
    """The variance of the noise about the level."""
    crest_kw: float = 0.0
    """How far the highest recent reading is above the level."""
    watched_s: float = 0.0
    """The time over which the variance has been learnt, up to `NOISE_S`."""
    held_s: float = 0.0
    """The time since the load last jumped."""
    last_jump: int = 0
    """+1 if the last jump was a rise, and -1 if it was a fall."""
    unsettled: float = 0.0
    """The variance including the readings since the load last crossed its level.

    Those readings may be a ramp rather than noise, so they raise `variance` only once the load crosses back.
    """
    side: int = 0
    """+1 while the readings are above the level, and -1 while they are below."""

    def after(self, kw: float, elapsed_s: float, *, in_proportion: bool = False) -> "LoadLevel":
        """The level after one more reading.

        With `in_proportion`, as for a shaft, the noise is taken to shrink with the power when the load jumps
        down.
        """
        mean_kw, variance, crest_kw, watched_s, held_s, last_jump, unsettled, last_side = values_of(self)
        side = 1 if kw > mean_kw else -1
        if side != last_side:
            variance = unsettled
        least_kw = tuning.LEAST_JUMP * min(mean_kw, kw) + 1e-6
        threshold_kw = (tuning.NOISE_SIGMAS + 1) * math.sqrt(variance) + least_kw
        watched_s = min(watched_s + elapsed_s, max(tuning.NOISE_S, elapsed_s))
        off_kw = abs(kw - mean_kw)
        unsettled += (min(off_kw, threshold_kw) ** 2 - unsettled) * elapsed_s / (watched_s + 1e-9)
        variance = min(variance, unsettled)
        if off_kw <= threshold_kw:
            held_s += elapsed_s
            mean_kw += (kw - mean_kw) * min(elapsed_s / min(held_s + elapsed_s + 1e-9, tuning.MEAN_S), 1.0)
            crest_kw *= tuning.NOISE_S / (tuning.NOISE_S + elapsed_s / 4)
            crest_kw = max(kw, self.kw + crest_kw) - mean_kw
            return LoadLevel(mean_kw, variance, crest_kw, watched_s, held_s, last_jump, unsettled, side)
        if side != last_jump and held_s < tuning.TICK_S:  # jumps to and fro are noise, and no new level
            variance = unsettled
        if in_proportion and side < 0:
            variance *= (kw / mean_kw) ** 2
        return LoadLevel(kw, variance, crest_kw, watched_s, 0.0, side, variance, side)

    def is_lone_jump(self, before: "LoadLevel") -> bool:
        """The last reading leapt up from a level, and may yet prove to be one wild sample."""
        return not self.held_s and self.last_jump > 0 and bool(before.held_s or before.last_jump <= 0)

    @property
    def noise_kw(self) -> float:
        """How far above its level the load may be at the next moment.

        A swell is bounded, unlike normal noise, so the result is capped a little above the recent crests.
        """
        scatter_kw = tuning.NOISE_SIGMAS * math.sqrt(self.variance)
        return min(scatter_kw, self.crest_kw + tuning.LEAST_JUMP * self.kw)


_held_s: Callable[[LoadLevel], float] = attrgetter("held_s")


class LoadLevels(Frozen):
    """The levels of an island's loads: all the load on the bus, its vital part, and each shaft's."""

    load: LoadLevel
    vital: LoadLevel
    shafts: tuple[LoadLevel, ...]

    @classmethod
    def of(cls, measured: Problem) -> "LoadLevels":
        shafts = tuple([LoadLevel(shaft.demand_kw) for shaft in measured.shafts])
        return cls(LoadLevel(measured.load.kw), LoadLevel(measured.load.vital_kw), shafts)

    def after(self, measured: Problem, elapsed_s: float) -> "LoadLevels":
        shafts: tuple[LoadLevel, ...] = ()
        for s, level in enumerate(self.shafts):
            shafts += (level.after(measured.shafts[s].demand_kw, elapsed_s, in_proportion=True),)
        load = measured.load
        return LoadLevels(
            self.load.after(load.kw, elapsed_s), self.vital.after(load.vital_kw, elapsed_s), shafts
        )

    @property
    def held_s(self) -> float:
        """The time since any of the loads jumped."""
        return min(self.load.held_s, self.vital.held_s, *map(_held_s, self.shafts))

    def smoothed(self, measured: Problem) -> Problem:
        """The problem, with each load at its level instead of its reading."""
        shafts = []
        for s, level in enumerate(self.shafts):
            shafts.append(measured.shafts[s]._replace(demand_kw=level.kw))
        return measured._replace(load=Load(self.load.kw, measured.load.shares), shafts=shafts)
