"""Care of engines: cooling down, idling, hours at low load, the continuous load, and load steps."""

from collections.abc import Mapping, Sequence

from ems.control import tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.start_stop import CLOCK_SLACK_S, UnitState, UnitStates
from ems.dispatch.message import kept_idling
from ems.dispatch.problem import LOW_LOAD, NO_UNITS, Problem, UnitCondition, UnitSet
from ems.dispatch.solution import Ranges
from ems.plant.capabilities import Fouling
from ems.plant.components.prime_mover import LowLoad

USUAL_FOULING = Fouling(**dict(LowLoad()))
"""The terms by which hours at low load are counted, where the plant file sets no limit on them."""
SLACK = 0.005
"""A load that misses a limit by less than this part of the unit's rating has kept the limit."""


# Cooling down and idling


def is_cool(setup: Setup, i: int, unit: UnitState) -> bool:
    """Whether the unit has cooled down.

    A period is added, as `unloaded_s` includes the last loaded period.
    """
    cooldown_s = setup.timings[i].cooldown_s
    return not cooldown_s or unit.unloaded_s + CLOCK_SLACK_S >= cooldown_s + setup.period_s


def to_idle(setup: Setup, units: UnitStates, conditions: Sequence[UnitCondition], to_run: UnitSet) -> UnitSet:
    """The engines to run declutched: those kept ready, unless they have failed, and those that cool down."""
    if not setup.engines:
        return NO_UNITS
    kept = [i for i in kept_idling(setup.plant, conditions, to_run) if not units[i].is_failing]
    hot = [i for i in setup.engines if units[i].turning_s and not is_cool(setup, i, units[i])]
    cooling = [i for i in hot if conditions[i].available]
    return frozenset([i for i in (*kept, *cooling) if i not in to_run and not conditions[i].local])


def turning(setup: Setup, units: UnitStates, cycle: CycleInputs, idling: UnitSet) -> UnitSet:
    """The units that are on line, or have idled for a start's time and are not reported at rest."""
    ready = [i for i, unit in units.items() if unit.on_line]
    for i in setup.engines:
        has_started = units[i].turning_s >= _run_up_s(setup, i) and cycle.readings[i].speed_rpm != 0
        if has_started and (i in idling or units[i].is_ordered_to_run):
            ready.append(i)
    return frozenset(ready)


def _run_up_s(setup: Setup, i: int) -> float:
    return max(setup.timings[i].start_time_s, setup.period_s)


def counted(setup: Setup, i: int, unit: UnitState, kw: float, for_s: float, *, idles: bool) -> UnitState:
    """The unit's state with its cool-down, turning time and low-load hours counted, after `for_s` at `kw`."""
    able = setup.capabilities[i]
    if kw > setup.working_kw[i] and setup.timings[i].cooldown_s:
        unit = unit._replace(unloaded_s=0.0)
    if able.drives:
        is_turning = unit.on_line or idles or (unit.is_ordered_to_run and unit.turning_s > 0)
        turning_s = min(unit.turning_s + for_s, _run_up_s(setup, i)) if is_turning else 0.0
        if turning_s != unit.turning_s:
            unit = unit._replace(turning_s=turning_s, starts=unit.starts + (idles and not unit.turning_s))
    fouling = able.fouling or USUAL_FOULING
    if unit.on_line and kw < fouling.below * able.rated_kw - 1e-6:
        return unit._replace(low_load_h=unit.low_load_h + for_s / 3600)
    if unit.low_load_h and kw >= (fouling.clear_load - SLACK) * able.rated_kw:
        return unit._replace(low_load_h=max(unit.low_load_h - fouling.max_h * for_s / fouling.clear_s, 0.0))
    return unit


# Hours at low load, and the continuous load


def to_clear(
    setup: Setup, units: UnitStates, problem: Problem, ranges: Ranges, carrying: UnitSet, before: int | None
) -> int | None:
    """The set to run at high load now, to clear its hours at low load, if any.

    Only a set that already carries load is chosen, and `before` is the set that was being cleared. A run
    usually waits for a cheap moment, when the load on the bus is enough and leaves no other set at low load.
    A run that has begun or is overdue takes the other sets down to their least load, and charges the
    batteries.
    """
    due = [i for i in carrying if units[i].low_load_h and _is_due(setup, i, units[i], before)]
    for i in sorted(due, key=lambda i: (i != before, -units[i].low_load_h)):
        others = [j for j in carrying - {i} if setup.capabilities[j].is_set]
        left_kw = problem.load.kw - clearing_kw(setup, i)
        if i == before or units[i].low_load_h >= _fouling(setup, i).max_h:
            left_kw -= sum([ranges.min_kw[j] for j in others])
            with_room = [j for j in setup.stores if _has_room(setup, j, problem, i == before)]
            left_kw -= sum([ranges.low_kw[j] for j in with_room])
        else:
            left_kw -= sum([max(ranges.min_kw[j], LOW_LOAD * ranges.high_kw[j]) for j in others])
        is_free = not (problem.units[i].is_fixed or problem.units[i].barred)
        has_the_load = left_kw >= (i != before) * setup.working_kw[i]
        if is_free and has_the_load and ranges.high_kw[i] >= clearing_kw(setup, i):
            return i
    return None


def _is_due(setup: Setup, i: int, unit: UnitState, before: int | None) -> bool:
    able = setup.capabilities[i]
    if not (able.is_set and able.fouling):
        return False
    return i == before or unit.low_load_h >= tuning.CLEAR_FROM * able.fouling.max_h


def _has_room(setup: Setup, battery: int, problem: Problem, has_begun: bool) -> bool:
    """Whether a battery can take a clearing run's surplus.

    A run begins only on a battery that is at most half full, or the run would be cut short again and again.
    """
    store = setup.stores[battery]
    return has_begun or problem.units[battery].soc <= (store.soc_min + store.soc_max) / 2


def _fouling(setup: Setup, i: int) -> Fouling:
    return setup.capabilities[i].fouling or USUAL_FOULING


def clearing_kw(setup: Setup, i: int) -> float:
    return _fouling(setup, i).clear_load * setup.capabilities[i].rated_kw


def is_above_continuous_load(setup: Setup, i: int, kw: float) -> bool:
    most = setup.continuous_loads[i]
    return most < 1 and kw > (most + SLACK) * setup.capabilities[i].rated_kw


def breaches(
    setup: Setup, units: UnitStates, cycle: CycleInputs, ordered_kw: Sequence[float]
) -> Mapping[str, str]:
    """By id: the limits of care that a unit breaks, in words. A meter counts only beyond its tolerance."""
    found = {}
    for i in setup.cared_for:
        able = setup.capabilities[i]
        measured_kw = (cycle.readings[i].power_kw or 0.0) / (1 + tuning.METER_TOLERANCE)
        words = []
        if is_above_continuous_load(setup, i, max(ordered_kw[i], measured_kw)):
            words.append(f"it runs above its continuous load of {setup.continuous_loads[i]:.0%}")
        if able.fouling and units[i].low_load_h > able.fouling.max_h:
            words.append(f"it has run over {able.fouling.max_h:g} h at low load")
        if words:
            found[setup.ids[i]] = ", and ".join(words)
    return found


# Load steps


RecentPowers = tuple[tuple[float | None, ...], ...]
"""Powers by cycle, the latest first, and by unit. None for a set found running that is not measured."""


def recent_powers(
    setup: Setup, before: RecentPowers, cycle: CycleInputs, last_kw: Sequence[float | None]
) -> RecentPowers:
    """Add the last cycle's powers. A set that has taken more than its setpoint counts as it is measured."""
    latest = list(last_kw)
    for i in setup.load_steps:
        if (measured_kw := cycle.readings[i].power_kw) is not None:
            latest[i] = max(latest[i] or 0.0, measured_kw)
    return (tuple(latest), *before[: (setup.recovery_cycles - 1) * cycle.was_in_command])


def accepted_kw(setup: Setup, recent: RecentPowers, on_line: UnitSet) -> dict[int, float]:
    """By set on line: the most that it may be asked for.

    That is one load step above its lowest power within its recovery time, or as far as its own ramp reaches
    if more.
    """
    most_kw = {}
    for i in on_line.intersection(setup.load_steps):
        step_kw, cycles = setup.load_steps[i]
        powers_kw = [kw for row in recent[:cycles] if (kw := row[i]) is not None]
        if powers_kw:
            ramp_kw = (setup.capabilities[i].ramp_kw_per_s or 0.0) * setup.period_s
            most_kw[i] = max(min(powers_kw) + step_kw, powers_kw[0] + ramp_kw)
    return most_kw


def capped(problem: Problem, most_kw: dict[int, float]) -> Problem:
    """The problem, with each of these units limited to its `most_kw`."""
    units = problem.units
    held = [i for i, kw in most_kw.items() if kw < units[i].max_kw and not units[i].is_fixed]
    return problem.with_units({i: units[i]._replace(max_kw=most_kw[i]) for i in held})
