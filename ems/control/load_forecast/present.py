"""The present operating point, from the meters and the margins."""

from ems.control import tuning
from ems.control.cycle import Cycle, Setup
from ems.control.load_forecast.level import Levels
from ems.control.load_forecast.point import Point
from ems.control.load_forecast.rises import Rises
from ems.control.stages.restrict import IslandBounds
from ems.dispatch.problem import ShaftDemand
from ems.plant.components.shaft import Shaft
from ems.plant.propeller import PropellerLaw
from ems.signals import ShaftReading


def present_point(setup: Setup, cycle: Cycle, island: IslandBounds, levels: Levels, rises: Rises) -> Point:
    """The load at its level with a margin on it, and the shafts at their ordered speeds."""
    measured = island.problem
    drives = island.island.shafts
    load = measured.load.scaled_to(max(levels.load.kw, 1.0))  # so that the last source is never stopped
    has_noise = bool(setup.takeover_s) or setup.period_s < tuning.LEVEL_S
    margin_kw = max(
        has_noise * levels.load.noise_kw,
        rises.load_kw,
        measured.load.kw - load.kw,
        cycle.terms.rules.min_margin_kw,
    )
    vital_kw = max(
        levels.vital.kw + max(has_noise * levels.vital.noise_kw, rises.vital_kw),
        measured.load.vital_kw,
    )
    shafts = []
    for s, shaft in enumerate(setup.plant.shafts):
        assert cycle.snapshot.pcs is not None
        reading = cycle.snapshot.pcs.shafts[shaft.id]
        share = measured.shafts[s].demand_kw / reading.power_kw if reading.power_kw > 0 else float(drives[s])
        kw, rpm = _at_ordered_speed(shaft, levels.shafts[s].kw, reading, share)
        # Its power limit holds for a period, so a shaft needs a margin even where starts take no time.
        headroom_kw = levels.shafts[s].noise_kw
        if rpm:  # a step beyond its motors calls for an engine, which gives more as the shaft speeds up
            step_kw = share * rises.shaft_kw + levels.shafts[s].kw - kw
            headroom_kw = max(headroom_kw, min(step_kw, 1.01 * setup.motors_kw[s] - kw))
        shafts.append(ShaftDemand(kw, rpm, headroom_kw, measured.shafts[s].planned_kw))
    engined = {setup.shaft_of[i] for i in setup.clutched & island.on_line}
    is_ashore = any(measured.units[i].available and not measured.units[i].barred for i in setup.shore)
    return Point(
        class_kw=tuple(load.class_kw),
        margin_kw=margin_kw,
        vital_margin_kw=vital_kw - load.vital_kw,
        vital_noise_kw=has_noise * levels.vital.noise_kw,
        shafts=tuple(shafts),
        is_ashore=is_ashore,
        to_spare=min(max(tuning.TO_SPARE, levels.load.noise_kw / load.kw), tuning.MOST_TO_SPARE),
        feared_kw=0.0 if is_ashore else rises.feared_kw,
        engined_shafts=tuple(sorted(s for s in engined if rises.feared_shaft_kw > setup.motors_kw[s])),
        renewable_kw=sum([island.ranges.high_kw[i] for i in setup.renewables], 0.0),
    )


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
