"""What a finished dispatch comes to, and which limits it breaks or only just keeps."""

import math
from typing import get_args

from ems.dispatch.kernel.balance import bus_kw, buses_miss_kw, shaft_deficit_kw
from ems.dispatch.kernel.objectives import commitment_value, measure, running_value
from ems.dispatch.kernel.penalties import (
    BARRED,
    CEILING,
    CROSS_FEED,
    MIN_KW,
    MIN_RUNNING_SETS,
    MIN_SOC,
    RESERVE,
    charge,
)
from ems.dispatch.kernel.records import LIMIT_COUNT, Packed
from ems.dispatch.kernel.reserve import (
    AS_RUN,
    acceptable_kw,
    battery_time_s,
    count_sources,
    lacking_kw,
    left_after_kw,
    reserve_kw,
    running_sets,
)
from ems.dispatch.solution import UnitLimit
from ems.jit import Record, Records, inner
from ems.plant.network import VITAL
from ems.plant.objectives import NOISE
from ems.plant.physics import OBJECTIVE_COUNT, battery_cell_kw, battery_wear_per_h, machine_bus_kw

SLACK = 1e-3
"""A limit counts as broken only if it is passed by more than this, in kW or dB."""
NEAR_KW = 0.5
"""A unit within half a kW of a limit is reported as being at that limit."""

UNIT_LIMITS = (None, *get_args(UnitLimit))
"""A unit's `at_limit` is an index into this tuple, since compiled code holds no strings. Zero is no limit."""
# The index of each limit in `UNIT_LIMITS`.
_MAX = UNIT_LIMITS.index("max_kw")
_MIN = UNIT_LIMITS.index("min_kw")
_MAX_CHARGE = UNIT_LIMITS.index("max_charge_kw")
_MAX_GENERATING = UNIT_LIMITS.index("max_generating_kw")
_STEERED = UNIT_LIMITS.index("battery_steering")
_CURTAILED = UNIT_LIMITS.index("curtailed")


@inner
def assess(problem: Packed, point: Records) -> None:
    """Write the account of a finished dispatch into the island's and the units' records."""
    _account_for_value(problem, point)
    measure(problem, point)
    _check_ceilings(problem.island)
    _check_reserve(problem, point)
    _time_batteries(problem, point)
    for i in range(len(point)):
        if point[i].on:
            _check_unit(problem, point, i)


@inner
def _account_for_value(problem: Packed, point: Records) -> None:
    """Find the value once more, to replace the penalties that were noted for other points of the search."""
    island = problem.island
    for limit in range(LIMIT_COUNT):
        island.penalties[limit] = 0.0
    missed_kw = buses_miss_kw(problem, point)
    for shaft in range(len(problem.shafts)):
        missed_kw += abs(shaft_deficit_kw(problem, point, shaft))
    island.value = running_value(problem, point, missed_kw) + commitment_value(problem, point)
    for i in range(len(point)):
        if point[i].on and problem.specs[i].starts and problem.units[i].barred:
            charge(island, BARRED, 1.0)  # only to note it: `run_value` already holds this penalty


@inner
def _check_ceilings(island: Record) -> None:
    for objective in range(OBJECTIVE_COUNT):
        total = island.totals[objective]
        ceiling = island.ceilings[objective]
        if ceiling == math.inf:
            continue
        if objective == NOISE:
            island.broken[CEILING[objective]] = total > ceiling + SLACK
            island.binding[CEILING[objective]] = abs(total - ceiling) < 0.1
        else:
            island.broken[CEILING[objective]] = total > ceiling + 1e-5
            island.binding[CEILING[objective]] = 0.99 * ceiling < total <= ceiling


@inner
def _check_reserve(problem: Packed, point: Records) -> None:
    """Note the reserve, and whether it is broken.

    It binds if its surplus is less than the smallest running set.
    """
    island = problem.island
    count_sources(problem, point, AS_RUN)
    island.reserve_kw = reserve_kw(problem, math.inf)
    for f in range(island.bus_faults):
        fault = problem.bus_faults[f]
        if fault.tie >= 0 and fault.vital_part > 0:
            island.reserve_kw = min(island.reserve_kw, left_after_kw(problem, f, math.inf) / fault.vital_part)
    island.acceptable_kw = acceptable_kw(problem, point)
    smallest_kw = math.inf
    for i in range(len(point)):
        if point[i].on and problem.specs[i].is_set and problem.units[i].firm_kw > 0:
            smallest_kw = min(smallest_kw, problem.units[i].firm_kw)
    surplus_kw = island.reserve_kw - island.vital_kw
    island.broken[RESERVE] = lacking_kw(problem, point, 1.0)[0] > SLACK
    island.binding[RESERVE] = island.keeps_reserve and 0 <= surplus_kw < smallest_kw < math.inf
    island.broken[MIN_RUNNING_SETS] = running_sets(problem, point) < island.min_sets


@inner
def _time_batteries(problem: Packed, point: Records) -> None:
    """Note how long the batteries alone could carry the whole load, and the vital load."""
    island = problem.island
    drawn_kw = island.served_kw
    for i in range(len(point)):
        if problem.specs[i].converts and point[i].kw > 0:
            drawn_kw -= machine_bus_kw(problem.specs[i], point[i].rpm, point[i].kw)
    island.battery_time_s = battery_time_s(problem, drawn_kw)
    island.vital_time_s = battery_time_s(problem, island.aux_kw * island.shares[VITAL])


@inner
def _check_unit(problem: Packed, point: Records, i: int) -> None:
    island = problem.island
    spec = problem.specs[i]
    unit = problem.units[i]
    kw = point[i].kw
    unit.bus_kw = bus_kw(spec, point[i].rpm, kw)
    if spec.stores:
        unit.cell_kw = battery_cell_kw(spec, kw)
        unit.wear_per_h = battery_wear_per_h(spec, unit.soc, unit.cell_kw, island.period_s)
    if unit.low_kw == unit.high_kw:
        return
    unit.at_limit = _limit_reached(spec, unit, kw)
    if kw < unit.min_kw - SLACK:
        island.broken[MIN_KW] = True
    if unit.barred and (spec.starts or abs(kw) > SLACK):
        island.broken[BARRED] = True
    if spec.stores and island.min_soc > 0:
        is_overdrawn = unit.allowed_by == MIN_SOC and kw > unit.allowed_high_kw + SLACK
        island.broken[MIN_SOC] |= is_overdrawn or unit.soc < island.min_soc - 1e-6
    if spec.converts and kw < -SLACK and not island.cross_feed:
        island.broken[CROSS_FEED] |= _drives_another_shaft(problem, point, spec.shaft)


@inner
def _drives_another_shaft(problem: Packed, point: Records, shaft: int) -> bool:
    for i in range(len(point)):
        if problem.specs[i].converts and problem.specs[i].shaft != shaft and point[i].kw > SLACK:
            return True
    return False


@inner
def _limit_reached(spec: Record, unit: Record, kw: float) -> int:
    """The limit that a unit is at, as an index into `UNIT_LIMITS`."""
    if spec.is_intermittent:
        return _CURTAILED if kw < unit.high_kw - NEAR_KW else 0
    if kw == 0 or unit.free_low_kw == unit.free_high_kw:
        return 0
    if spec.stores and (unit.free_high_kw < -NEAR_KW or unit.free_low_kw > NEAR_KW):
        return _STEERED
    if kw > unit.free_high_kw - NEAR_KW:
        return _MAX
    if abs(kw - unit.free_low_kw) >= NEAR_KW:
        return 0
    if spec.stores:
        return _MAX_CHARGE
    return _MAX_GENERATING if spec.converts else _MIN
