"""Report: the setpoints message, with what is under way and what is out of order."""

from typing import Any

from ems.control import engine_care, start_stop, tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.stages.commit import ShipOrders
from ems.control.stages.estimate import Estimate
from ems.control.stages.look_ahead import ShipLookAhead
from ems.control.stages.restrict import ShipBounds
from ems.control.state import ChangeUnderWay, StandingAnswers, State
from ems.dispatch import heavy_consumers
from ems.dispatch.explanation import explain, readiness, running_units
from ems.dispatch.islands import ShipDispatch
from ems.dispatch.message import commands, setpoints, starting_order
from ems.dispatch.problem import NO_UNITS
from ems.signals import Setpoints, UnitFault
from ems.signals.setpoints import Grant, Readiness

_IN_WORDS: dict[UnitFault, str] = {
    "unavailable": "{} unavailable",
    "failed_to_start": "{} failed to start",
    "not_following": "{} is not following",
    "silent": "no reading of {}",
}
_LOCKED_OUT = f"it has tripped or failed to start {tuning.MOST_FAILURES} times"


def report(
    setup: Setup,
    state: State,
    estimate: Estimate,
    bounds: ShipBounds,
    ahead: ShipLookAhead,
    orders: ShipOrders,
    ship: ShipDispatch,
    instance: str,
) -> tuple[Setpoints, ChangeUnderWay, StandingAnswers]:
    """The whole setpoints message, and what the next cycle's report must remember of this one."""
    cycle = estimate.cycle
    faults = _faults(setup, cycle, bounds, orders)
    change, news = _change(setup, cycle, state.run.news, orders)
    switched = [
        f"switch {name} to {zone.bus}" for name, zone in bounds.transfer.zones.items() if zone.dwell_s == 0
    ]
    locked_out = {}
    troubles = []
    if faults:  # a unit that is locked out always has a fault
        locked_out = {setup.ids[i]: _LOCKED_OUT for i, unit in orders.units.items() if unit.is_locked_out}
        troubles = [
            f"{name} is locked out" if name in locked_out else _IN_WORDS[fault].format(name)
            for name, fault in faults.items()
        ]
    suspect = {}
    used_instead = {}
    for one in cycle.suspects:
        troubles.append(f"{one.name} is suspect")
        suspect[one.name] = one.why
        used_instead[one.name] = float(one.used)
    grants = _grants(setup, state.run.answers, bounds, orders, ship) if setup.plant.heavy_consumers else {}
    troubles += [f"{name} is refused" for name, grant in grants.items() if grant.refused]
    operation = _readiness(setup, state.run.answers, cycle, orders, ship)
    if operation and not operation.ready:
        troubles.append(f"not ready for {operation.name}")
    warnings = {name: text for island in ahead.islands for name, text in island.memory.warnings}
    guards = [island.decision.guard for island in orders.islands]
    said = (change, *guards, ", ".join(switched), ", ".join(troubles), *warnings.values())
    headline = "; ".join(filter(None, said))
    message = setpoints(
        setup.kernel,
        ship,
        orders.to_run,
        to_idle=orders.idling,
        order=_starting_order(setup, cycle, bounds, orders),
        seq=state.run.seq + 1,
        instance=instance,
        time=cycle.time,
        valid_for_s=setup.valid_for_s,
        mission=cycle.snapshot.mission,
        orders=cycle.snapshot.orders,
        faults=faults,
        warnings=warnings,
        suspect=suspect,
        used_instead=used_instead,
        locked_out=locked_out,
        care=engine_care.breaches(setup, orders.units, cycle, ship.dispatch.kw),
        drifted=estimate.flows.drifted,
        heavy_consumers=grants,
        operation=operation,
        explanation=explain(setup.plant, ship, headline),
    )
    has_been_ready = operation and (operation.ready or operation.name == state.run.answers.ready_for)
    return (
        message,
        news,
        StandingAnswers(_granted(grants), operation.name if operation and has_been_ready else None),
    )


def report_commands(
    setup: Setup,
    state: State,
    cycle: CycleInputs,
    bounds: ShipBounds,
    ahead: ShipLookAhead,
    orders: ShipOrders,
    ship: ShipDispatch,
) -> tuple[Setpoints, ChangeUnderWay, StandingAnswers]:
    """Only what the plant acts on, and the warnings. A simulation that nobody watches needs no more."""
    run = state.run
    keys: dict[str, Any] = {"seq": run.seq + 1}
    answers = run.answers
    for island in ahead.islands:
        if island.memory.warnings:
            keys.setdefault("warnings", {}).update(island.memory.warnings)
    if setup.plant.heavy_consumers:
        keys["heavy_consumers"] = grants = _grants(setup, answers, bounds, orders, ship)
        answers = StandingAnswers(_granted(grants))
    order = _starting_order(setup, cycle, bounds, orders) if setup.left_to_pms else ()
    return (
        commands(setup.grid, ship, orders.to_run, orders.idling, order, setup.valid_for_s, keys),
        run.news,
        answers,
    )


def _granted(grants: dict[str, Grant]) -> tuple[str, ...]:
    return tuple([name for name, grant in grants.items() if grant.granted])


def _starting_order(setup: Setup, cycle: CycleInputs, bounds: ShipBounds, orders: ShipOrders) -> list[int]:
    """The sets in the order in which a PMS that takes priorities should start them."""
    running_h = {i: unit.running_h for i, unit in orders.units.items()}
    running = frozenset([i for i, unit in orders.units.items() if unit.on_line or cycle.readings[i].starting])
    return starting_order(setup.model, bounds.conditions, orders.wanted, running, running_h)


def _grants(
    setup: Setup, before: StandingAnswers, bounds: ShipBounds, orders: ShipOrders, ship: ShipDispatch
) -> dict[str, Grant]:
    """By heavy consumer: whether it may start."""
    grants: dict[str, Grant] = {}
    for island, ordered, answer in zip(bounds.islands, orders.islands, ship.islands, strict=True):
        if island.requests:
            awaited = setup.plant.ids_of(ordered.decision.wanted - ordered.on_line)
            sets = [i for i in setup.starters - ordered.on_line if setup.capabilities[i].is_set]
            can_add = any(island.ranges.can_run[i] and not bounds.conditions[i].barred for i in sets)
            grants |= island.requests.answers(
                ordered.on_line, answer.solution.acceptable_kw, before.granted, awaited, can_add=can_add
            )
    return heavy_consumers.for_all(setup.grid, bounds.claims, grants)


def _readiness(
    setup: Setup, before: StandingAnswers, cycle: CycleInputs, orders: ShipOrders, ship: ShipDispatch
) -> Readiness | None:
    """Whether the plant is ready for the mission's operation, or None if there is no operation.

    The plant is not declared ready for the first time until every start that could not wait is over.
    """
    operation = cycle.snapshot.mission.operation
    if operation is None:
        return None
    turning = engine_care.turning(setup, orders.units, cycle, orders.idling)
    needed = [island.decision.wanted for island in orders.islands if island.decision.was_needed]
    awaited = NO_UNITS.union(*needed) - turning if before.ready_for != operation else None
    also = [f"waiting for {setup.plant.ids_of(awaited)}"] if awaited else []
    return readiness(setup.plant, cycle.terms, ship, turning, also)


def _faults(setup: Setup, cycle: CycleInputs, bounds: ShipBounds, orders: ShipOrders) -> dict[str, UnitFault]:
    faults = {one.unit: one.reason for one in bounds.restrictions if one.reason}
    for i, unit in orders.units.items():
        if unit.is_failing:
            faults[i] = "failed_to_start"
    for i, reading in enumerate(cycle.readings):
        if not reading.available:
            faults[i] = "unavailable"
    return {setup.plant.units[i].id: fault for i, fault in faults.items()}


def _change(
    setup: Setup, cycle: CycleInputs, before: ChangeUnderWay, orders: ShipOrders
) -> tuple[str, ChangeUnderWay]:
    """In words: the starts and stops under way, with their reason. If there are none, the units that run."""
    starts = []
    stops = []
    for i, unit in orders.units.items():
        is_wanted = i in orders.wanted
        is_new = unit.dwell_s == 0
        if unit.order == "start" or (is_wanted and is_new and i in setup.start_at_once):
            starts.append(i)
        elif (unit.on_line and not is_wanted) or (unit.order == "stop" and is_new):
            stops.append(i)
    if not (starts or stops):
        return running_units(setup.plant, start_stop.on_line(orders.units)), ChangeUnderWay()
    reasons = dict.fromkeys(island.reason for island in orders.islands if island.reason)
    news = ChangeUnderWay(", ".join(reasons) or before.reason, bool(starts) or before.began_with_start)
    by_verb: dict[str, list[int]] = {}
    for i in starts:
        by_verb.setdefault("clutch in" if orders.units[i].turning_s else "start", []).append(i)
    for i in stops:
        by_verb.setdefault(_way_to_stop(setup, cycle, orders, i), []).append(i)
    steps = [f"{verb} {setup.plant.ids_of(units)}" for verb, units in by_verb.items()]
    reason = "relieved" if news.began_with_start and not starts else news.reason
    change = ", then ".join(steps)
    return f"{change} ({reason})" if reason else change, news


def _way_to_stop(setup: Setup, cycle: CycleInputs, orders: ShipOrders, i: int) -> str:
    if i in setup.engines and cycle.terms.conditions[i].must_run:
        return "declutch"
    return "stop" if engine_care.is_cool(setup, i, orders.units[i]) else "cool down and stop"
