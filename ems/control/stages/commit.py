"""Commit: which units should run, and the orders to start and stop them."""

from collections.abc import Sequence

from ems.control import engine_care, handover, shortage, start_stop, tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.engine_care import RecentPowers
from ems.control.stages.look_ahead import IslandLookAhead, ShipLookAhead
from ems.control.stages.restrict import IslandBounds, ShipBounds
from ems.control.start_stop import NO_CHANGEOVER, Changeover, UnitStates, change_over
from ems.control.state import State
from ems.control.unit_commitment import CommitmentDecision, CommitmentTrigger, decide
from ems.dispatch.problem import NO_UNITS, SAME_KW, UnitSet
from ems.frozen import Frozen
from ems.signals.limits import FOR_THE_MISSION, Limits


class IslandOrders(Frozen):
    """One island's commitment, and how far its starts and stops have come."""

    decision: CommitmentDecision
    reason: str
    """Why the commitment has just changed, in words. Empty if it has not."""
    on_line: UnitSet
    carrying: UnitSet
    """The units on line that are to carry the load. Any other unit on line unloads, to be stopped."""
    changeover: Changeover
    most_kw: dict[int, float]
    """By carrying set: the power under which a PMS that takes priorities will stop the others."""
    least_kw: dict[int, float]
    """By set on line: the power over which a PMS that takes priorities will start another set."""


class ShipOrders(Frozen):
    """The orders to start and stop, for the whole ship."""

    islands: list[IslandOrders]
    units: UnitStates
    wanted: UnitSet
    """The units of all the islands' commitments."""
    to_run: UnitSet
    """The units that are on line or ordered to start."""
    ramp_from_kw: list[float | None]
    """By unit: the power that its ramp starts from. None if it was found running and is not measured."""
    recent_kw: RecentPowers
    idling: UnitSet
    """The engines that are to run declutched."""


def commit(
    setup: Setup, state: State, cycle: CycleInputs, bounds: ShipBounds, ahead: ShipLookAhead
) -> ShipOrders:
    """Choose each island's commitment, order its starts, and stop the units that it has relieved."""
    units = bounds.units
    unknown = start_stop.unknown(setup, state.units, cycle)
    decisions = []
    wanted = NO_UNITS
    for n, island in enumerate(bounds.islands):
        decisions.append(_decide(setup, cycle, bounds, island, ahead.islands[n], unknown))
        wanted |= decisions[n][0].wanted

    to_run = bounds.to_run
    if unknown:
        units = start_stop.found_running(units, unknown & wanted & bounds.can_run)
        to_run = start_stop.ordered_to_run(units)
    last_kw = _ramp_from_kw(setup, state, cycle, units, bounds.moved)
    recent_kw = engine_care.recent_powers(setup, state.run.recent_kw, cycle, last_kw)
    if wanted != to_run:
        units = start_stop.start(setup, cycle, units, wanted, bounds.can_run)

    islands = []
    for n, island in enumerate(bounds.islands):
        decision, reason = decisions[n]
        changeover = NO_CHANGEOVER
        if setup.shore:
            before = ahead.islands[n].before.changeover
            changeover, units = _change_over(setup, state, cycle, island, before, decision.wanted, units)
        # Most cycles give no order, and then what `restrict` found on line still holds.
        on_line = bounds.on_line if units is bounds.units else start_stop.on_line(units)
        carrying = on_line = on_line & island.island.units
        most_kw: dict[int, float] = {}
        if decision.wanted < on_line:
            carrying, most_kw, units = _relieve(
                setup, cycle, island, decision.wanted, on_line, units, last_kw, recent_kw
            )
            on_line &= start_stop.on_line(units)
        least_kw = (
            _to_get_a_start_kw(setup, cycle, island, decision.wanted, on_line) if setup.left_to_pms else {}
        )
        islands.append(IslandOrders(decision, reason, on_line, carrying, changeover, most_kw, least_kw))

    to_run = bounds.to_run if units is bounds.units else start_stop.ordered_to_run(units)
    idling = engine_care.to_idle(setup, units, bounds.conditions, to_run)
    return ShipOrders(islands, units, wanted, to_run, last_kw, recent_kw, idling)


def _decide(
    setup: Setup,
    cycle: CycleInputs,
    bounds: ShipBounds,
    island: IslandBounds,
    ahead: IslandLookAhead,
    unknown: UnitSet,
) -> tuple[CommitmentDecision, str]:
    """The island's commitment and the reason for any change. Between reviews the last decision stands."""
    before = ahead.before.decision
    if ahead.commitment_inputs is None:
        return before, ""
    own = island.island.units
    moved = bounds.moved & own  # a unit that the PMS or the crew has started or stopped is taken as found
    wanted = (before.wanted - moved) | (bounds.to_run & moved)
    parts = {} if unknown else island.parts_of_shortage(setup, bounds.on_line & own)
    trigger = CommitmentTrigger(
        new_goals=cycle.new_goals,
        reliefs=shortage.reliefs(setup, bounds.units, parts) if parts else [],
        is_settled=ahead.levels.held_s + setup.period_s > 2 * tuning.TICK_S,
        has_lost_a_unit=bool(before.wanted - wanted),
        unknown=unknown & own,
        barred_by_crew=frozenset([setup.plant.index[one.bar] for one in cycle.snapshot.orders if one.bar]),
        explains=cycle.explains,
    )
    decision, reason = decide(
        setup, before._replace(wanted=wanted), ahead.commitment_inputs, bounds.units, trigger
    )
    return decision, _whose_limit(cycle) if reason == FOR_THE_MISSION else reason


def _whose_limit(cycle: CycleInputs) -> str:
    """Say whose limit forced a change. The search cannot, as it is given only the stricter of the two."""
    own = cycle.snapshot.mission.limits
    if own == cycle.terms.limits:
        return FOR_THE_MISSION
    return "for the crew's order" if own == Limits() else f"{FOR_THE_MISSION} or the crew's order"


def _change_over(
    setup: Setup,
    state: State,
    cycle: CycleInputs,
    island: IslandBounds,
    before: Changeover,
    wanted: UnitSet,
    units: UnitStates,
) -> tuple[Changeover, UnitStates]:
    """Go on with any change to or from shore power, and stop the sets whose time in parallel is up."""
    changeover = change_over(setup, before, cycle, island.problem, island.on_line, wanted, state.run.last_kw)
    if cut_off := [i for i in changeover.cut_off if start_stop.takes_orders(setup, cycle, i)]:
        units = start_stop.stop(units, start_stop.on_line(units).intersection(cut_off))
    return changeover, units


def _relieve(
    setup: Setup,
    cycle: CycleInputs,
    island: IslandBounds,
    wanted: UnitSet,
    on_line: UnitSet,
    units: UnitStates,
    last_kw: Sequence[float | None],
    recent_kw: RecentPowers,
) -> tuple[UnitSet, dict[int, float], UnitStates]:
    """Move the load to the wanted units, which are all on line, and stop the others once that is safe.

    No unit is stopped until the wanted sets could accept the whole load within their load steps.
    Returns the `carrying` and `most_kw` of `IslandOrders`, and the units' states with any stops ordered.
    """
    most_kw = {}
    if (on_line - wanted) & setup.left_to_pms:
        most_kw = handover.under_stop_load_kw(setup.plant, wanted & setup.left_to_pms)
    if not _can_relieve(setup, island, wanted, most_kw):
        return on_line, {}, units
    at_once = engine_care.capped(island.problem, engine_care.accepted_kw(setup, recent_kw, wanted))
    if setup.kernel.capacity(at_once.locked(wanted)).service.total_kw > island.most_kw - SAME_KW:
        units = _stop_unloaded(setup, cycle, units, on_line - wanted - setup.left_to_pms, last_kw)
    return wanted, most_kw, units


def _to_get_a_start_kw(
    setup: Setup, cycle: CycleInputs, island: IslandBounds, wanted: UnitSet, on_line: UnitSet
) -> dict[int, float]:
    """By set on line: the least power that makes a PMS which takes priorities start another set.

    Empty unless more sets are wanted than the PMS runs, and the batteries can take the surplus power.
    """
    sets = setup.left_to_pms & island.island.units
    running = [i for i in sets if i in on_line or cycle.readings[i].starting]
    if len(wanted & sets) <= len(running):
        return {}
    least_kw = handover.over_start_load_kw(setup.plant, on_line & sets, setup.continuous_loads)
    charging_kw = -sum([island.ranges.low_kw[i] for i in setup.stores])
    return least_kw if charging_kw and sum(least_kw.values()) <= island.problem.total_kw + charging_kw else {}


def _can_relieve(setup: Setup, island: IslandBounds, wanted: UnitSet, most_kw: dict[int, float]) -> bool:
    """Whether the wanted units, held under any `most_kw`, can serve as much load as all the units could."""
    if not most_kw:
        return not island.is_short_with(setup, wanted)
    held_down = engine_care.capped(island.problem, most_kw).locked(wanted)
    return setup.kernel.capacity(held_down).service.total_kw > island.most_kw - SAME_KW


def _ramp_from_kw(
    setup: Setup, state: State, cycle: CycleInputs, units: UnitStates, moved: UnitSet
) -> list[float | None]:
    """The last setpoints, or the measured power of a unit that has not been following them."""
    last_kw: list[float | None] = list(state.run.last_kw)
    if cycle.is_first:
        last_kw = [None if i in units and units[i].on_line else 0.0 for i in range(len(cycle.readings))]
    for i in moved if cycle.was_in_command else range(len(last_kw)):
        if (measured_kw := cycle.readings[i].power_kw) is not None:
            last_kw[i] = measured_kw
    return last_kw


def _stop_unloaded(
    setup: Setup, cycle: CycleInputs, units: UnitStates, relieved: UnitSet, last_kw: Sequence[float | None]
) -> UnitStates:
    """Stop each relieved unit that has unloaded: make before break.

    A set first cools down on line, whereas an engine cools down declutched. While the PMS may not be
    following, a low setpoint proves nothing, so the unit's meter must show no load either. The exception is a
    first cycle, or one after a gap, with a period long enough to unload in.
    """
    unloaded = [i for i in relieved if (last_kw[i] or 0.0) <= setup.step_kw[i]]
    if cycle.is_ignored or not (cycle.was_in_command or setup.period_s >= tuning.TICK_S):
        unloaded = [i for i in unloaded if (cycle.readings[i].power_kw or 0.0) <= setup.working_kw[i]]
    leaving = [i for i in unloaded if i in setup.engines or engine_care.is_cool(setup, i, units[i])]
    return start_stop.stop(units, frozenset(leaving))
