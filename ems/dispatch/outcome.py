"""What a finished dispatch comes to, and which limits it breaks."""

import numpy as np

from ems.dispatch.capacity import limit_shafts
from ems.dispatch.objectives import measure, score, unit_rates
from ems.dispatch.problem import OBJECTIVES, Problem, burns_fuel
from ems.dispatch.reserve import battery_time_s, reserve_kw, running_sets
from ems.jit import Records, kernel, record
from ems.plant.network import VITAL
from ems.plant.physics import BATTERY, MACHINE, battery_cell_kw, machine_bus_kw

LIMITS = (
    "min_kw",
    "barred",
    "min_soc",
    "cross_feed",
    "max_noise_db",
    "max_ir",
    "reserve",
    "min_running_sets",
)
"""The names under which broken limits are reported."""

OUTCOME = record(
    objectives=OBJECTIVES,
    score=np.float64,
    reserve_kw=np.float64,
    battery_time_s=np.float64,
    vital_time_s=np.float64,
    broken=record(**dict.fromkeys(LIMITS, np.bool_)),
)
SLACK = 1e-3


RATES = record(
    fuel_g_per_s=np.float64, noise_db=np.float64, ir=np.float64, cost_per_h=np.float64, cell_kw=np.float64
)


@kernel
def itemise(problem: Problem, point: Records, rates: Records) -> None:
    """Each unit's own rates."""
    for i in range(len(point)):
        own, unit, spec = rates[i], point[i], problem.specs[i]
        fuel, _, noise, ir, cost = (
            unit_rates(problem, i, unit.rpm, unit.kw) if unit.on else (0.0, 0.0, 0.0, 0.0, 0.0)
        )
        own.fuel_g_per_s, own.noise_db, own.ir, own.cost_per_h = fuel, noise, ir, cost
        own.cell_kw = battery_cell_kw(spec, unit.kw) if spec.kind == BATTERY else 0.0


@kernel
def assess(problem: Problem, point: Records, cross_feed: bool, outcomes: Records) -> None:
    ask, outcome = problem.asks[0], outcomes[0]
    measure(problem, point, outcome.objectives)
    limit_shafts(problem, point)
    outcome.score = score(ask, outcome.objectives)
    outcome.reserve_kw = reserve_kw(problem, point)
    drawn_kw = ask.served_kw
    for i in range(len(point)):
        if problem.specs[i].kind == MACHINE and point[i].kw > 0:
            drawn_kw -= machine_bus_kw(problem.specs[i], point[i].rpm, point[i].kw)
    outcome.battery_time_s = battery_time_s(problem, drawn_kw)
    outcome.vital_time_s = battery_time_s(problem, ask.aux_kw * ask.shares[VITAL])
    broken = outcome.broken
    broken.min_running_sets = running_sets(problem, point) < ask.min_sets
    broken.max_noise_db = outcome.objectives.noise > ask.max_noise_db + SLACK
    broken.max_ir = outcome.objectives.ir > ask.max_ir + 1e-5
    broken.reserve = ask.keeps_reserve and outcome.reserve_kw < ask.vital_kw - SLACK
    broken.min_kw = broken.barred = broken.min_soc = broken.cross_feed = False
    for i in range(len(point)):
        spec, state, unit = problem.specs[i], problem.states[i], point[i]
        if not unit.on or state.low_kw == state.high_kw:
            continue
        broken.min_kw |= unit.kw < state.min_kw - SLACK
        broken.barred |= state.barred and (burns_fuel(spec) or abs(unit.kw) > SLACK)
        if spec.kind == BATTERY and ask.min_soc > 0:
            below = state.soc < ask.min_soc - 1e-6
            broken.min_soc |= below or (unit.kw > state.allowed_high_kw + SLACK and not state.barred)
        if spec.kind == MACHINE and not cross_feed and unit.kw < -SLACK:
            for j in range(len(point)):
                other = problem.specs[j]
                broken.cross_feed |= (
                    other.kind == MACHINE and other.shaft != spec.shaft and point[j].kw > SLACK
                )
