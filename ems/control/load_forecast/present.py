"""The present operating point, from the meters. A shaft counts at the speed that it is ordered to."""

import math
from collections.abc import Sequence

from ems.control import tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.load_forecast.point import LoadLevels, LoadPoint, Loads
from ems.control.stages.restrict import IslandBounds
from ems.dispatch.problem import ShaftDemand
from ems.plant.propeller import PropellerLaw


def present_point(setup: Setup, cycle: CycleInputs, island: IslandBounds, levels: LoadLevels) -> LoadPoint:
    """The island's operating point now: its loads at their levels, and each shaft at its ordered speed."""
    measured = island.problem
    load = measured.load.scaled_to(max(levels.load.kw, 1.0))  # so that the last source is never stopped
    shafts: tuple[ShaftDemand, ...] = ()
    for s, level in enumerate(levels.shafts):
        shafts += (_at_speed(setup, cycle, island, s, level.kw),)
    units = measured.units
    return LoadPoint(
        class_kw=tuple(load.class_kw),
        shafts=shafts,
        is_ashore=bool(setup.shore) and any(units[i].available and not units[i].barred for i in setup.shore),
        vital_noise_kw=setup.sees_noise * levels.vital.noise_kw,
        renewable_kw=_renewable_kw(setup, island),
    )


def levers_after(setup: Setup, cycle: CycleInputs, before_rpm: tuple[float, ...]) -> tuple[float, ...]:
    """The speed that each shaft would have by now if it lacked no power, following its order at its rate."""
    levers_rpm = []
    for s, shaft in enumerate(setup.shafts):
        assert cycle.snapshot.pcs is not None
        reading = cycle.snapshot.pcs.shafts[shaft.id]
        rpm = abs(reading.speed_rpm)
        if before_rpm and shaft.propeller and reading.speed_setpoint_rpm is not None:
            rise_rpm = cycle.passed_s * shaft.propeller.speed_rpm[-1] / (shaft.full_ahead_s or tuning.MEAN_S)
            rpm = max(rpm, min(before_rpm[s] + rise_rpm, abs(reading.speed_setpoint_rpm)))
        levers_rpm.append(rpm)
    return tuple(levers_rpm)


def loads_as_read_kw(
    setup: Setup, cycle: CycleInputs, island: IslandBounds, levers_rpm: Sequence[float]
) -> Loads:
    """The load in each room as it is read, with its noise.

    A shaft counts at its lever's speed, so one that is held back for want of power counts for what it would
    take. A shaft that has been ordered to slow down counts at the lower speed.
    """
    measured = island.problem
    shafts_kw = 0.0
    for s, lever_rpm in enumerate(levers_rpm):
        shafts_kw += _at_speed(setup, cycle, island, s, measured.shafts[s].demand_kw, lever_rpm).demand_kw
    return measured.load.kw - _renewable_kw(setup, island), shafts_kw, measured.load.vital_kw


def _renewable_kw(setup: Setup, island: IslandBounds) -> float:
    kw = 0.0
    for i in setup.renewables:
        kw += 0.0 if island.problem.units[i].barred else island.ranges.high_kw[i]
    return kw


def _at_speed(
    setup: Setup,
    cycle: CycleInputs,
    island: IslandBounds,
    s: int,
    level_kw: float,
    most_rpm: float = math.inf,
) -> ShaftDemand:
    """The island's part of a shaft's demand at its ordered speed, or at `most_rpm` if that is less."""
    assert cycle.snapshot.pcs is not None
    shaft = setup.shafts[s]
    reading = cycle.snapshot.pcs.shafts[shaft.id]
    measured = island.problem.shafts[s]
    ordered_rpm = reading.speed_setpoint_rpm
    actual_rpm = abs(reading.speed_rpm)
    if ordered_rpm is None or abs(ordered_rpm - reading.speed_rpm) <= tuning.LEAST_JUMP * abs(ordered_rpm):
        return ShaftDemand(level_kw, actual_rpm, planned_kw=measured.planned_kw)
    rpm = min(abs(ordered_rpm), most_rpm)
    if shaft.propeller:
        share = measured.demand_kw / reading.power_kw if reading.power_kw > 0 else island.island.shafts[s]
        kw = float(share) * PropellerLaw(shaft.propeller).kw_at_rpm(rpm)
    else:
        kw = level_kw * min(rpm / max(actual_rpm, 1e-9), 2) ** 3
    kw = max(kw, level_kw) if abs(ordered_rpm) > actual_rpm else min(kw, level_kw)
    return ShaftDemand(kw, rpm, planned_kw=measured.planned_kw)
