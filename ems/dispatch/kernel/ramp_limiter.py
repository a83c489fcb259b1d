"""Bring a desired dispatch within the ramps, and balance it against the load as it is this instant.

The desired powers seldom meet the load exactly. The difference is offered to the units in turns, from `SWELL`
to `UNSTEERED`, until the balances hold.
"""

from ems.dispatch.kernel.balance import ALLOWED, FREE, balance, balance_anyhow, open_window, place
from ems.dispatch.kernel.capacity import flat_out
from ems.dispatch.kernel.records import Packed
from ems.dispatch.problem import DROOP_BAND, TOLERANCE_KW
from ems.jit import Records, inner
from ems.plant.physics import clamp

SWELL = 0
"""In a swell only, the batteries move first, in either direction."""
DROOP = 1
"""The working units share noise within `DROOP_BAND`, as droop would share it, so that none of them swings."""
WORKING = 2
"""Working batteries and machines, lone engines and curtailed renewables move further, without reversing."""
SOURCES = 3
"""Sets, shore power and the other engines move as well."""
IDLE = 4
"""Units that were to be idle move as well, and batteries and machines may reverse."""
SPARED = 5
"""Renewables are curtailed, and units that hold steady, such as fuel cells, are moved."""
UNSTEERED = 6
"""Last, units leave their wanted ranges: batteries give up their steering, and shore power its peak."""


@inner
def limit_ramps(problem: Packed, desired: Records, point: Records) -> None:
    """Fill in `point` from `desired`. Ramps give way only if the load cannot be served within them."""
    for i in range(len(point)):
        unit = problem.units[i]
        point[i].rpm = desired[i].rpm
        kw = clamp(desired[i].kw, unit.last_kw - unit.step_kw, unit.last_kw + unit.step_kw)
        place(problem, point, i, unit.may_be_on, kw)
    for turn in range(SWELL if problem.island.in_swell else DROOP, UNSTEERED + 1):
        for i in range(len(point)):
            if _has_turn(problem, desired, i, turn):
                _open(problem, desired, point, i, turn)
            else:
                point[i].low_kw = point[i].high_kw = point[i].kw
        if balance(problem, point) <= TOLERANCE_KW:
            return
    if balance_anyhow(problem, point) > TOLERANCE_KW:
        flat_out(problem, point)
        balance_anyhow(problem, point)


@inner
def _has_turn(problem: Packed, desired: Records, i: int, turn: int) -> bool:
    """Whether a unit may move in this turn.

    Shore power and units that are flat out take no part in the droop, since noise could only make them give
    less.
    """
    if turn == SWELL:
        return bool(problem.specs[i].stores)
    if turn == DROOP:
        is_spent = problem.specs[i].is_bought or desired[i].kw >= problem.units[i].high_kw - TOLERANCE_KW
        return _first_turn(problem, desired, i) <= SOURCES and not is_spent
    return _first_turn(problem, desired, i) <= turn


@inner
def _first_turn(problem: Packed, desired: Records, i: int) -> int:
    """The turn from which a unit may move beyond the droop's band."""
    spec = problem.specs[i]
    if spec.is_intermittent:
        is_curtailed = desired[i].kw < problem.units[i].high_kw - TOLERANCE_KW
        return WORKING if is_curtailed else SPARED
    if spec.holds_steady:
        return SPARED
    if spec.stores or spec.converts:
        return WORKING if desired[i].kw != 0 else IDLE
    if not spec.drives:
        return SOURCES if desired[i].on else IDLE
    for j in range(len(desired)):
        if problem.specs[j].converts and problem.specs[j].shaft == spec.shaft and desired[j].kw != 0:
            return SOURCES
    return WORKING if desired[i].on else IDLE  # the engine is alone on its shaft


@inner
def _open(problem: Packed, desired: Records, point: Records, i: int, turn: int) -> None:
    """Open a unit's window as far as this turn allows, and never beyond the unit's ramp."""
    unit = problem.units[i]
    setting = point[i]
    open_window(unit, setting, ALLOWED if turn == UNSTEERED else FREE)
    if SWELL < turn < IDLE and desired[i].kw > 0:
        setting.low_kw = max(setting.low_kw, 0.0)
    if SWELL < turn < IDLE and desired[i].kw < 0:
        setting.high_kw = min(setting.high_kw, 0.0)
    if turn == DROOP:
        band_kw = DROOP_BAND * problem.specs[i].rated_kw
        setting.low_kw = max(setting.low_kw, desired[i].kw - band_kw)
        setting.high_kw = min(setting.high_kw, desired[i].kw + band_kw)
    setting.low_kw = max(setting.low_kw, unit.last_kw - unit.step_kw)
    setting.high_kw = min(setting.high_kw, unit.last_kw + unit.step_kw)


@inner
def breaks_a_ramp(problem: Packed, point: Records) -> bool:
    for i in range(len(point)):
        unit = problem.units[i]
        if point[i].on and abs(point[i].kw - unit.last_kw) > unit.step_kw + TOLERANCE_KW:
            return True
    return False


@inner
def stays_under_least_load(problem: Packed, desired: Records, point: Records) -> bool:
    """Whether some unit is under its least load, other than while it ramps on or off line."""
    for i in range(len(point)):
        unit = problem.units[i]
        is_loading = point[i].kw >= unit.last_kw + unit.step_kw - 1e-3
        if desired[i].on and point[i].kw < unit.min_kw - 1e-3 and not is_loading:
            return True
    return False
