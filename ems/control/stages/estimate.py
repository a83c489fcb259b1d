"""Estimate: the time that has passed, and the loads, charges and unit states to believe."""

from datetime import datetime

from ems.control import plan_tracking, start_stop, tariff
from ems.control.cycle import LONG_AGO_S, CycleInputs, Setup, older
from ems.control.estimation.estimator import Estimator, MeterTrust
from ems.control.flow_meters import FlowFindings, FlowMeters
from ems.control.handover import Echo
from ems.control.load_forecast import timetable
from ems.control.plan_tracking import PlanningState, PlanReference, VoyageProgress
from ems.control.start_stop import UnitStates
from ems.control.state import State
from ems.control.tariff import Tariff
from ems.dispatch.problem import Problem, UnitSet
from ems.frozen import Frozen
from ems.schema import in_utc
from ems.signals import DEFAULT_MISSION, Mission, Snapshot, UnitReading

_RESTART_NO_DEADLINE = {"mode", "weights", "operation", "forecast", "on_fuel"}
"""A change to only these keys of the mission leaves its deadlines counting on."""


class Estimate(Frozen):
    """What the controller believes of the ship in this cycle."""

    cycle: CycleInputs
    """The cycle's inputs, with suspect readings replaced."""
    trust: MeterTrust
    flows: FlowFindings
    problem: Problem
    """The whole ship's dispatch problem, for the load as it is, with every unit free to start or stop."""
    units: UnitStates
    on_line: UnitSet
    progress: VoyageProgress | None
    planning: PlanningState
    reference: PlanReference
    tariff: Tariff


def estimate(
    setup: Setup, state: State, estimator: Estimator, meters: FlowMeters, as_read: CycleInputs
) -> Estimate:
    """Check the meters, and bring the units' states, the voyage and the tariff up to this cycle."""
    run = state.run
    cycle, trust = estimator.believe(run.trust, as_read, run.last_kw)
    flows = meters.read(run.flow_watches, state.fuel_curves, cycle)
    if flows.suspects:
        cycle = cycle._replace(suspects=cycle.suspects + flows.suspects)
    snapshot = cycle.snapshot
    voyage = snapshot.mission.voyage
    progress = state.voyage if voyage and voyage == state.mission.voyage else None
    progress, planning = plan_tracking.track(setup, progress, run.planning, cycle)
    reference = plan_tracking.reference(setup, progress, planning, voyage)
    problem = setup.builder.build(snapshot, cycle.readings)
    known = state.tariff
    if setup.shore:
        problem = timetable.with_present_price(setup, cycle, problem)
        known = tariff.observe(setup, known, cycle, problem, run.last_kw)
    if flows.curves:
        problem = meters.corrected(problem, flows.curves)
    if reference.shafts_kw:
        planned = zip(problem.shafts, reference.shafts_kw, strict=True)
        problem = problem._replace(shafts=[shaft._replace(planned_kw=kw) for shaft, kw in planned])
    units = (start_stop.take_over if cycle.is_first else start_stop.carry_on)(setup, state.units, cycle)
    if setup.demand_prices:
        cycle = cycle._replace(peaks_kw={name: meter.peak_kw for name, meter in known.meters.items()})
    return Estimate(
        cycle, trust, flows, problem, units, _on_line(units, cycle), progress, planning, reference, known
    )


def begin(
    setup: Setup,
    state: State,
    snapshot: Snapshot,
    readings: list[UnitReading],
    now_s: float,
    time: datetime | None,
    explains: bool,
) -> CycleInputs:
    """The cycle's inputs as they are read, with the time that has passed and what is new in the mission."""
    run = state.run
    time = time and in_utc(time)
    is_first = run.seq == 0
    if is_first:
        away_s = (time - state.time).total_seconds() if time and state.time else 0.0
        passed_s = min(max(away_s, 0.0), LONG_AGO_S)
    else:
        passed_s = max(now_s - run.now_s, 0.0)
    mission = snapshot.mission
    is_as_before = mission is state.mission and not is_first and snapshot.orders == run.orders
    goes_on = is_as_before or _goes_on(state.mission, mission)
    has_same_forecast = mission.forecast and _has_same_forecast(state.mission, mission)
    applied_seq = snapshot.pms.applied_seq
    last_echo = Echo(run.deviations.applied_seq, run.deviations.applied_age_s)
    echo = last_echo.after(applied_seq, passed_s, is_first=is_first)
    is_ignored = echo.shows_no_following(applied_seq, setup.valid_for_s)
    return CycleInputs(
        snapshot=snapshot,
        readings=readings,
        terms=setup.builder.terms(snapshot),
        now_s=now_s,
        time=time,
        is_first=is_first,
        elapsed_s=setup.period_s if is_first else passed_s,
        passed_s=passed_s,
        was_in_command=not (is_first or is_ignored) and passed_s <= setup.valid_for_s,
        is_ignored=is_ignored,
        echo=echo,
        mission_age_s=older(state.mission_age_s, passed_s) if goes_on else 0.0,
        forecast_age_s=state.forecast_age_s + passed_s if has_same_forecast else 0.0,
        new_goals="" if is_as_before else _new_goals(setup, state, snapshot),
        explains=explains,
    )


def _goes_on(before: Mission, mission: Mission) -> bool:
    """Whether the mission's deadlines go on counting from when they were first received."""
    if mission is before or mission == before:
        return True
    return mission.model_dump(exclude=_RESTART_NO_DEADLINE) == before.model_dump(exclude=_RESTART_NO_DEADLINE)


def _new_goals(setup: Setup, state: State, snapshot: Snapshot) -> str:
    if _has_other_goals(setup, state.mission if state.run.seq else DEFAULT_MISSION, snapshot.mission):
        return "new mission"
    return "" if snapshot.orders == state.run.orders else "the crew's orders have changed"


def _has_other_goals(setup: Setup, before: Mission, mission: Mission) -> bool:
    if mission is before or mission == before:
        return False
    if mission.limits != before.limits or mission.operation != before.operation:
        return True
    if mission.on_fuel != before.on_fuel:
        return True
    return mission.weights_for(setup.plant) != before.weights_for(setup.plant)


def _has_same_forecast(before: Mission, mission: Mission) -> bool:
    return mission.forecast is before.forecast or mission.forecast == before.forecast


def _on_line(units: UnitStates, cycle: CycleInputs) -> UnitSet:
    """The units reported as running. An unreported unit stays as it was, or in the first cycle is on line."""
    on_line = []
    for i, unit in units.items():
        running = cycle.readings[i].running
        if running or (running is None and (cycle.is_first or unit.on_line)):
            on_line.append(i)
    return frozenset(on_line)
