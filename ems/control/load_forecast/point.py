"""An operating point: all that the cost of running an island rests on, apart from its units."""

from collections.abc import Sequence
from typing import NamedTuple

from ems.control import tuning
from ems.control.cycle import Cycle, Setup
from ems.control.load_forecast.level import Levels
from ems.control.load_forecast.rises import Rises
from ems.dispatch.problem import Problem, ShaftDemand
from ems.plant.components.shaft import Shaft
from ems.plant.propeller import PropellerLaw
from ems.signals import ShaftReading


class Point(NamedTuple):
    class_kw: tuple[float, ...]
    margin_kw: float
    vital_margin_kw: float
    shafts: tuple[ShaftDemand, ...]
    is_ashore: bool

    @property
    def total_kw(self) -> float:
        return sum(self.class_kw) + sum([shaft.demand_kw for shaft in self.shafts])

    def towards(self, other: "Point", part: float) -> "Point":
        def between(own: Sequence[float], theirs: Sequence[float]) -> tuple[float, ...]:
            return tuple([a + (b - a) * part for a, b in zip(own, theirs, strict=True)])

        margins_kw = between((self.margin_kw, self.vital_margin_kw), (other.margin_kw, other.vital_margin_kw))
        shafts = tuple([ShaftDemand(*between(*pair)) for pair in zip(self.shafts, other.shafts, strict=True)])
        return Point(
            between(self.class_kw, other.class_kw), margins_kw[0], margins_kw[1], shafts, other.is_ashore
        )

    def applied_to(self, problem: Problem) -> Problem:
        reserve = problem.reserve._replace(margin_kw=self.margin_kw, vital_margin_kw=self.vital_margin_kw)
        return problem._replace(
            load=problem.load.with_classes(self.class_kw), shafts=self.shafts, reserve=reserve
        )


def present_point(
    setup: Setup, cycle: Cycle, measured: Problem, levels: Levels, rises: Rises, drives: Sequence[bool]
) -> Point:
    """The load at its level with a margin on it, and the shafts at their ordered speeds."""
    load = measured.load.scaled_to(max(levels.load.kw, 1.0))  # so that the last source is never stopped
    has_noise = bool(setup.takeover_s) or setup.period_s < tuning.LEVEL_S
    margin_kw = max(
        has_noise * levels.load.noise_kw, rises.load_kw, measured.load.kw - load.kw, setup.plant.min_margin_kw
    )
    vital_kw = max(
        levels.vital.kw + max(has_noise * levels.vital.noise_kw, rises.vital_kw),
        (1 + tuning.METER_ERROR) * measured.load.vital_kw,
    )
    shafts = []
    for s, shaft in enumerate(setup.plant.shafts):
        assert cycle.snapshot.pcs is not None
        reading = cycle.snapshot.pcs.shafts[shaft.id]
        share = measured.shafts[s].demand_kw / reading.power_kw if reading.power_kw > 0 else float(drives[s])
        kw, rpm = _at_ordered_speed(shaft, levels.shafts[s].kw, reading, share)
        # Its power limit holds for a period, so a shaft needs a margin even where starts take no time.
        headroom_kw = max(tuning.SHAFT_HEADROOM * kw, levels.shafts[s].noise_kw)
        if rpm:  # a step beyond its motors calls for an engine, which gives more as the shaft speeds up
            step_kw = share * rises.shaft_kw + levels.shafts[s].kw - kw
            headroom_kw = max(headroom_kw, min(step_kw, 1.01 * setup.motors_kw[s] - kw))
        shafts.append(ShaftDemand(kw, rpm, headroom_kw, measured.shafts[s].planned_kw))
    is_ashore = any(measured.units[i].available and not measured.units[i].barred for i in setup.shore)
    return Point(tuple(load.class_kw), margin_kw, vital_kw - load.vital_kw, tuple(shafts), is_ashore)


def _at_ordered_speed(
    shaft: Shaft, level_kw: float, reading: ShaftReading, share: float
) -> tuple[float, float]:
    """A power and a speed. `share` is the part of the shaft's power that falls to this island."""
    ordered_rpm = reading.speed_setpoint_rpm
    actual_rpm = abs(reading.speed_rpm)
    if ordered_rpm is None or abs(ordered_rpm - reading.speed_rpm) <= tuning.ARRIVED * abs(ordered_rpm):
        return level_kw, actual_rpm
    ordered_rpm = abs(ordered_rpm)
    if shaft.propeller:
        kw = share * PropellerLaw(shaft.propeller).kw_at_rpm(ordered_rpm)
    else:
        kw = level_kw * min(ordered_rpm / max(actual_rpm, 1e-9), 2) ** 3
    return max(kw, level_kw) if ordered_rpm > actual_rpm else min(kw, level_kw), ordered_rpm
