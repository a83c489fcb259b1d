"""The start/stop sequencer: it follows the gensets and engines, and orders them on and off line.

Where telemetry does not say whether a unit runs, the timers are trusted.
"""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import Annotated, Literal

from pydantic import Field

from ems.control import tuning
from ems.control.cycle import LONG_AGO_S, CycleInputs, Restriction, Setup, older
from ems.dispatch.problem import NO_UNITS, SAME_KW, Problem, UnitCondition, UnitSet
from ems.frozen import Frozen, FrozenByName
from ems.plant.capabilities import Capabilities, StartStop
from ems.schema import NonNegative
from ems.signals import Snapshot, UnitReading

# One unit's life cycle


CLOCK_SLACK_S = 1e-6
"""A timer has run out this much early, so that rounding in a sum of periods costs no extra cycle."""


class Phase(Enum):
    """Where a genset or an engine is between rest and running."""

    OFF = auto()
    STARTING = auto()
    ON_LINE = auto()
    STOPPING = auto()


class UnitEvent(Enum):
    """What moves a unit from one phase to another: an order, an observation or a timeout."""

    START = auto()
    STOP = auto()
    SEEN_STARTING = auto()
    SEEN_ON = auto()
    SEEN_OFF = auto()
    OVERDUE = auto()
    DECLUTCHED = auto()


TRANSITIONS = {
    (Phase.OFF, UnitEvent.START): Phase.STARTING,
    (Phase.OFF, UnitEvent.SEEN_STARTING): Phase.STARTING,  # the PMS is starting it
    (Phase.OFF, UnitEvent.SEEN_ON): Phase.ON_LINE,  # the PMS or the crew started it
    (Phase.STARTING, UnitEvent.SEEN_ON): Phase.ON_LINE,
    (Phase.STARTING, UnitEvent.STOP): Phase.OFF,
    (Phase.STARTING, UnitEvent.OVERDUE): Phase.OFF,
    (Phase.ON_LINE, UnitEvent.STOP): Phase.STOPPING,
    (Phase.ON_LINE, UnitEvent.SEEN_OFF): Phase.OFF,  # it tripped, or the PMS or the crew stopped it
    (Phase.ON_LINE, UnitEvent.DECLUTCHED): Phase.STARTING,  # it idles until its shaft is fast enough again
    (Phase.STOPPING, UnitEvent.SEEN_OFF): Phase.OFF,
    (Phase.STOPPING, UnitEvent.OVERDUE): Phase.ON_LINE,
}
"""A unit's life cycle. An event that is not listed for a phase leaves the unit as it is."""

Order = Literal["start", "stop"]
_ORDER_IN: dict[Phase, Order] = {Phase.STARTING: "start", Phase.STOPPING: "stop"}
_PHASE_UNDER: dict[Order, Phase] = {order: phase for phase, order in _ORDER_IN.items()}


class UnitState(FrozenByName):
    """A unit's phase, timers and lifetime counters."""

    running_h: NonNegative = 0.0
    starts: Annotated[int, Field(ge=0)] = 0
    discharged_kwh: NonNegative = 0.0
    life_used: NonNegative = 0.0
    """The part of a battery's whole life that has been used, by the plant file's `wear`."""
    on_line: bool = False
    order: Order | None = None
    """An order that has been given, and not yet carried out."""
    dwell_s: NonNegative = LONG_AGO_S
    """How long the unit has been in its phase."""
    failed_s: NonNegative = LONG_AGO_S
    """How long ago a start failed."""
    failures: Annotated[int, Field(ge=0)] = 0
    """The trips and failed starts since the unit last ran for `PROVEN_S`, or was reset."""
    low_load_h: NonNegative = 0.0
    """The hours at low load that no run at high load has cleared yet."""
    unloaded_s: NonNegative = LONG_AGO_S
    """For a unit that must cool down: how long ago it last carried load."""
    turning_s: NonNegative = 0.0
    """How long an engine has been on line or idling, up to the time that its start takes."""

    @property
    def running_s(self) -> float:
        return 3600 * self.running_h

    @property
    def phase(self) -> Phase:
        if self.order:
            return _PHASE_UNDER[self.order]
        return Phase.ON_LINE if self.on_line else Phase.OFF

    def after(self, event: UnitEvent, ago_s: float = 0.0) -> "UnitState":
        """The state after an event that happened `ago_s` ago.

        Unchanged if the event means nothing in this phase.
        """
        phase = TRANSITIONS.get((self.phase, event))
        if phase is None:
            return self
        is_on_line = phase is Phase.ON_LINE
        starts = self.starts + (event is UnitEvent.SEEN_ON and not self.turning_s)
        return self._replace(starts=starts, on_line=is_on_line, order=_ORDER_IN.get(phase), dwell_s=ago_s)

    def aged(self, passed_s: float, watched_s: float) -> "UnitState":
        """The state `passed_s` later.

        Running hours count only for `watched_s`, while the EMS was watching.
        """
        if not self.on_line and self.dwell_s == self.failed_s == self.unloaded_s == LONG_AGO_S:
            return self
        return self._replace(
            running_h=self.running_h + self.on_line * watched_s / 3600,
            dwell_s=older(self.dwell_s, passed_s),
            failed_s=older(self.failed_s, passed_s),
            unloaded_s=older(self.unloaded_s, passed_s),
        )

    def worn(self, discharged_kwh: float, life_used: float) -> "UnitState":
        """A battery's state after it has given this much more energy, and used this much more of its life."""
        return self._replace(
            discharged_kwh=self.discharged_kwh + discharged_kwh, life_used=self.life_used + life_used
        )

    @property
    def is_ordered_to_run(self) -> bool:
        return self.on_line or self.order == "start"

    @property
    def has_failed(self) -> bool:
        """A start has failed lately, and the unit is being left alone."""
        return self.failed_s < tuning.FORGIVEN_S and not (self.order or self.on_line)

    @property
    def is_locked_out(self) -> bool:
        return self.failures >= tuning.MOST_FAILURES and not self.is_ordered_to_run

    @property
    def is_failing(self) -> bool:
        """The unit is locked out, or a start has failed lately.

        This stays true while the unit is tried again.
        """
        return self.is_locked_out or (self.failed_s < tuning.FORGIVEN_S and not self.on_line)

    def has_dwelt(self, duration_s: float) -> bool:
        return self.dwell_s + CLOCK_SLACK_S >= duration_s

    def must_stay_on(self, timing: StartStop) -> bool:
        return self.order == "start" or (self.on_line and not self.has_dwelt(timing.min_run_s))

    def is_resting(self, timing: StartStop) -> bool:
        return not (self.order or self.on_line or self.turning_s or self.has_dwelt(timing.min_off_s))


# Ordering units on and off line, and following them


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


# Changing over to and from shore power


class Changeover(Frozen):
    """How far a change between the gensets and shore power has come."""

    held_off: UnitSet = NO_UNITS
    """The shore connections that give nothing, while the batteries bridge."""
    in_parallel: UnitSet = NO_UNITS
    """The shore connections that may give power beside the sets in this cycle."""
    parallel_s: float = 0.0
    """How long shore power and sets will have run in parallel by the end of this cycle."""
    cut_off: UnitSet = NO_UNITS
    """The sets to stop at once."""


NO_CHANGEOVER = Changeover()


def change_over(
    setup: Setup,
    before: Changeover,
    cycle: CycleInputs,
    problem: Problem,
    on_line: UnitSet,
    wanted: UnitSet,
    last_kw: tuple[float, ...],
) -> Changeover:
    """Change between the gensets and a shore connection that may run beside them only briefly, or not at all.

    Batteries that can carry the load bridge the change, so that the two never meet. Otherwise the two share
    the load for the connection's `parallel_s`, and then whichever is leaving is cut off, loaded or not.
    Outside a changeover, the dispatch keeps the two apart. `last_kw` are the last setpoints.
    """
    shore = frozenset([i for i in setup.shore if problem.units[i].runs_alone and problem.units[i].available])
    if not shore:
        return NO_CHANGEOVER
    sets = setup.starters.difference(setup.engines)
    engines = on_line - sets
    on_line &= sets
    is_to_shore = not wanted & sets
    was_giving = bool(last_kw) and any(last_kw[i] > SAME_KW for i in shore)
    if not (on_line if is_to_shore else was_giving or not on_line):
        return NO_CHANGEOVER
    on_batteries = setup.kernel.capacity(problem.without(shore).locked(engines)).service
    if on_batteries.total_kw > problem.total_kw - SAME_KW:
        return Changeover(held_off=shore)
    if not (on_line or wanted & sets & setup.start_at_once):
        return NO_CHANGEOVER
    parallel_s = before.parallel_s + max(cycle.elapsed_s, setup.period_s)
    allowed_s = min(able.parallel_s for i in shore if (able := setup.capabilities[i].purchase))
    if parallel_s <= allowed_s + 1e-9:
        return Changeover(in_parallel=shore, parallel_s=parallel_s)
    return Changeover(parallel_s=parallel_s, cut_off=on_line if is_to_shore else NO_UNITS)
