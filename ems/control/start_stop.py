"""The start/stop sequencer: it follows the gensets and engines, and orders them on and off line.

Where telemetry does not say whether a unit runs, the timers are trusted.
"""

from collections.abc import Mapping, Sequence

from ems.control import tuning
from ems.control.cycle import LONG_AGO_S, CycleInputs, Restriction, Setup
from ems.control.unit_state import Phase, UnitEvent, UnitState
from ems.dispatch.problem import NO_UNITS, UnitCondition, UnitSet
from ems.plant.capabilities import Capabilities, StartStop
from ems.signals import Snapshot, UnitReading

UnitStates = Mapping[int, UnitState]
"""The state of each unit that starts and stops, by its place in the plant."""


def on_line(units: UnitStates) -> UnitSet:
    return frozenset([i for i, unit in units.items() if unit.on_line])


def ordered_to_run(units: UnitStates) -> UnitSet:
    return frozenset([i for i, unit in units.items() if unit.on_line or unit.order == "start"])


def takes_orders(setup: Setup, cycle: CycleInputs, i: int) -> bool:
    """False while the PMS starts and stops this unit by its own rules."""
    return not (cycle.is_ignored or i in setup.left_to_pms)


def start(
    setup: Setup, cycle: CycleInputs, units: UnitStates, wanted: UnitSet, can_run: UnitSet
) -> UnitStates:
    """Order the wanted units to start, and call off any other start."""
    ordered = dict(units)
    for i, unit in units.items():
        if i in wanted and unit.phase is Phase.OFF:
            ordered[i] = unit.after(UnitEvent.START, unit.turning_s)
            is_obeyed = takes_orders(setup, cycle, i) or cycle.readings[i].running is None
            if i in setup.start_at_once and i in can_run and is_obeyed:
                ordered[i] = ordered[i].after(UnitEvent.SEEN_ON)
        elif i not in wanted and unit.order == "start":
            ordered[i] = unit.after(UnitEvent.STOP)
    return ordered


def stop(units: UnitStates, leaving: UnitSet) -> UnitStates:
    """Order these units to stop."""
    return {i: unit.after(UnitEvent.STOP) if i in leaving else unit for i, unit in units.items()}


def locked_out(
    units: UnitStates, cycle: CycleInputs, conditions: Sequence[UnitCondition]
) -> list[Restriction]:
    """Make each locked-out unit unavailable, unless the crew or the PMS has started it all the same."""
    return [
        Restriction(i, "failed_to_start", conditions[i]._replace(available=False))
        for i, unit in units.items()
        if unit.failures
        and unit.is_locked_out
        and not (cycle.readings[i].running or _is_started_unasked(unit, cycle.readings[i], cycle))
    ]


def unknown(setup: Setup, stored: Mapping[str, UnitState], cycle: CycleInputs) -> UnitSet:
    """In the first cycle: the units of which neither telemetry nor a recent state says whether they run."""
    if not cycle.is_first:
        return NO_UNITS
    seen = stored if cycle.passed_s < tuning.RECENT_S else {}
    return frozenset(
        i for i in setup.starters if cycle.readings[i].running is None and setup.ids[i] not in seen
    )


def found_running(units: UnitStates, running: UnitSet) -> UnitStates:
    """Take these units as having been on line all along."""
    return {i: unit._replace(on_line=True) if i in running else unit for i, unit in units.items()}


def take_over(setup: Setup, stored: Mapping[str, UnitState], cycle: CycleInputs) -> UnitStates:
    """The units' states in the first cycle, from telemetry and from the stored state.

    After a short absence, a unit that has started or stopped meanwhile is taken to have only just done so,
    and must serve its least run or rest.
    """
    is_recent = cycle.passed_s < tuning.RECENT_S
    units = {}
    for i in setup.timings:
        running = cycle.readings[i].running
        before = stored.get(setup.ids[i])
        if before is None:
            units[i] = UnitState(on_line=bool(running), unloaded_s=0.0 if running else LONG_AGO_S)
            continue
        is_on_line = before.on_line and is_recent if running is None else running
        dwell_s = cycle.aged(before.dwell_s)
        if before.on_line != is_on_line:
            dwell_s = 0.0 if is_recent else LONG_AGO_S
        units[i] = before._replace(
            on_line=is_on_line,
            order=None,
            dwell_s=dwell_s,
            failed_s=cycle.aged(before.failed_s),
            unloaded_s=0.0 if is_on_line else cycle.aged(before.unloaded_s),
            turning_s=before.turning_s * is_recent,
        )
    return units


def carry_on(setup: Setup, stored: Mapping[str, UnitState], cycle: CycleInputs) -> UnitStates:
    """The units' states in any cycle but the first: the stored ones, aged."""
    watched_s = min(cycle.passed_s, setup.valid_for_s)
    return {i: stored[setup.ids[i]].aged(cycle.passed_s, watched_s) for i in setup.timings}


def observe(
    setup: Setup, units: UnitStates, cycle: CycleInputs, can_run: UnitSet
) -> tuple[UnitStates, UnitSet]:
    """Move each unit on by its telemetry and its timers.

    Also gives the units that were seen to change phase.
    """
    observed = {}
    moved = set()
    for i, timing in setup.timings.items():
        unit = units[i]
        reading = cycle.readings[i]
        if reading.running_h is not None and 0 <= reading.running_h != unit.running_h:
            unit = unit._replace(running_h=reading.running_h)
        is_able = i in can_run
        if is_able and _is_undisturbed(unit, reading):
            observed[i] = unit
            continue
        is_commanded = takes_orders(setup, cycle, i)
        if not (is_commanded and reading.remote):
            unit = _without_idle_order(unit, reading, setup.working_kw[i])
        is_too_slow = reading.available and not is_able
        if is_too_slow and _will_clutch_in_again(setup.capabilities[i], cycle.snapshot):
            unit = unit.after(UnitEvent.DECLUTCHED, timing.start_time_s)
        running = reading.running if reading.remote else is_able
        seen = _as_seen(unit, timing, running, is_able, setup.period_s)
        if is_able and _is_started_unasked(unit, reading, cycle):
            seen = unit.after(UnitEvent.SEEN_STARTING)
        if seen is not unit and seen.phase is not unit.phase:
            moved.add(i)
        if seen.failures or i in moved:
            is_reset = not reading.remote or setup.ids[i] in cycle.terms.limits.barred
            had_to_run = is_commanded and not is_too_slow
            seen = seen._replace(failures=0 if is_reset else _failures(unit, seen, cycle, had_to_run))
        if not reading.available or (seen.on_line and not is_able):
            seen = seen.after(UnitEvent.STOP)
        observed[i] = seen
    return observed, frozenset(moved)


def _is_undisturbed(unit: UnitState, reading: UnitReading) -> bool:
    """Whether the unit has no order and no failures, and is reported just as it was."""
    is_settled = unit.order is None and not (unit.failures or reading.starting)
    return is_settled and reading.running == unit.on_line and reading.available and reading.remote


def _is_started_unasked(unit: UnitState, reading: UnitReading, cycle: CycleInputs) -> bool:
    """Whether the PMS is starting a unit that the controller has not ordered to start.

    A start that the controller has given up on does not count, though the PMS may still report it.
    """
    is_given_up = unit.has_failed and cycle.was_in_command
    return reading.starting and unit.phase is Phase.OFF and not (reading.running or is_given_up)


def _without_idle_order(unit: UnitState, reading: UnitReading, working_kw: float) -> UnitState:
    """Let an order lapse that nobody is carrying out. It is given anew in each cycle while still wanted.

    So the order never falls overdue, and a PMS that takes up the setpoints later finds no stop for a loaded
    set.
    """
    if unit.order == "start" and reading.running is False and not reading.starting:
        return unit.after(UnitEvent.STOP, LONG_AGO_S)
    if unit.order == "stop" and reading.running and (reading.power_kw or 0.0) > working_kw:
        return unit.after(UnitEvent.OVERDUE, LONG_AGO_S)
    return unit


def _failures(before: UnitState, seen: UnitState, cycle: CycleInputs, had_to_run: bool) -> int:
    """The unit's count of failures: one more if it went off though ordered to run.

    A long run clears the count.
    """
    is_proven = before.phase is Phase.ON_LINE and before.has_dwelt(tuning.PROVEN_S)
    has_failed = before.phase in (Phase.STARTING, Phase.ON_LINE) and seen.phase is Phase.OFF
    earlier = 0 if is_proven else seen.failures
    return earlier + (has_failed and had_to_run and cycle.was_in_command)


def _as_seen(
    unit: UnitState, timing: StartStop, running: bool | None, is_able: bool, period_s: float
) -> UnitState:
    if unit.order == "start":
        return _while_starting(unit, timing, running, is_able)
    if unit.order == "stop":
        return _while_stopping(unit, running, period_s)
    if running is None or running == unit.on_line:
        return unit
    return unit.after(UnitEvent.SEEN_ON if running else UnitEvent.SEEN_OFF)


def _while_starting(unit: UnitState, timing: StartStop, running: bool | None, is_able: bool) -> UnitState:
    if not is_able:  # waiting for the clutch is not a slow start
        return unit._replace(dwell_s=min(unit.dwell_s, timing.start_time_s))
    if running or (running is None and unit.has_dwelt(timing.start_time_s)):
        return unit.after(UnitEvent.SEEN_ON)
    if running is False and unit.has_dwelt(2 * timing.start_time_s + tuning.ORDER_PATIENCE_S):
        return unit.after(UnitEvent.OVERDUE)._replace(failed_s=0.0)
    return unit


def _while_stopping(unit: UnitState, running: bool | None, period_s: float) -> UnitState:
    if running:
        return unit.after(UnitEvent.OVERDUE) if unit.has_dwelt(tuning.ORDER_PATIENCE_S) else unit
    was_prompt = unit.dwell_s < 1.5 * period_s  # then its rest began with the order
    return unit.after(UnitEvent.SEEN_OFF, unit.dwell_s if was_prompt else 0.0)


def _will_clutch_in_again(able: Capabilities, snapshot: Snapshot) -> bool:
    """Whether the engine's shaft is only passing through low speed, as in a crash stop."""
    if not (able.shaft and able.envelope and snapshot.pcs):
        return False
    ordered_rpm = snapshot.pcs.shafts[able.shaft].speed_setpoint_rpm or 0.0
    return abs(ordered_rpm) * able.gear_ratio >= able.envelope.speed_rpm[0]
