"""Dispatch and limit ramps: Nelder-Mead's setpoints for the load to serve, and the nearest within reach."""

import math
from collections.abc import Sequence
from typing import cast

from ems.control import engine_care, load_sharing, tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.load_sharing import Sharing
from ems.control.shortage import Restoration, restore
from ems.control.stages.commit import IslandOrders, ShipOrders
from ems.control.stages.look_ahead import IslandLookAhead, ShipLookAhead
from ems.control.stages.restrict import IslandBounds, ShipBounds
from ems.control.start_stop import UnitStates
from ems.control.storage_value import known
from ems.dispatch.islands import IslandDispatch
from ems.dispatch.problem import TOLERANCE_KW, Problem, StorageTerms, UnitSet
from ems.dispatch.solution import RampTowards, Solution
from ems.frozen import Frozen
from ems.plant.network import VITAL
from ems.plant.valuation import energy_weight


class IslandShares(Frozen):
    """How one island's load should be shared, before the ramps are applied."""

    problem: Problem
    """The island's problem, locked to the units on line, and without the load that is kept shed."""
    sharing: Sharing
    sources: UnitSet
    """The units that can give power now."""
    restoration: Restoration
    clearing: int | None
    """The set that is run at high load, to clear its hours at low load."""


def dispatch(
    setup: Setup, cycle: CycleInputs, bounds: ShipBounds, ahead: ShipLookAhead, orders: ShipOrders
) -> list[IslandShares]:
    """Share each island's load among its units on line. `limit_ramps` then makes setpoints of the shares."""
    shares = []
    for island, island_ahead, ordered in zip(bounds.islands, ahead.islands, orders.islands, strict=True):
        shares.append(
            _dispatch_island(
                setup, cycle, island, island_ahead, ordered, bounds.can_run, orders.units, ahead.has_changed
            )
        )
    return shares


def limit_ramps(
    setup: Setup, cycle: CycleInputs, orders: ShipOrders, shares: list[IslandShares]
) -> list[IslandDispatch]:
    """Move towards the desired dispatch, and balance it against the load as it is this instant.

    A ramp gives way to serve the load. A load step does not: what the sets cannot yet accept is shed.
    """
    islands = []
    for island, island_orders in zip(shares, orders.islands, strict=True):
        desired = island.sharing.desired
        last_kw = cast("list[float]", orders.ramp_from_kw)
        if None in orders.ramp_from_kw:
            last_kw = [desired.kw[i] if kw is None else kw for i, kw in enumerate(orders.ramp_from_kw)]
        towards = RampTowards(desired, last_kw, setup.step_kw)
        problem = island.problem
        solution = setup.kernel.solve(problem, towards)
        if "load_step" in solution.penalties:  # noise has taken a set under the load that the reserve needs
            sets = island_orders.carrying - {*setup.engines}
            problem = _at_least(problem, _within_continuous_load(setup, {i: desired.kw[i] for i in sets}))
            solution = setup.kernel.solve(problem, towards)
        accepted_kw = engine_care.accepted_kw(setup, orders.recent_kw, island_orders.on_line)
        if accepted_kw and _exceeds(solution.dispatch.kw, accepted_kw):
            held = setup.kernel.solve(engine_care.capped(problem, accepted_kw), towards)
            # Nothing is shed for a jump in load that no other meter bears out yet.
            solution = held._replace(service=solution.service) if cycle.is_doubtful else held
        if problem.network and cycle.snapshot.pms.shed_kw and "ramp_kw_per_s" in solution.broken:
            solution = _restored_within_ramps(setup, cycle, problem, towards, accepted_kw) or solution
        if setup.left_to_pms and "max_continuous_load" in solution.broken:
            solution = _by_own_continuous_loads(setup, solution)
        if island_orders.decision.cuts_a_rest:
            solution = solution._replace(broken=[*solution.broken, "min_off_s"])
        islands.append(IslandDispatch(island.problem, solution, island_orders.decision.margin_kw))
    return islands


def _exceeds(powers_kw: Sequence[float], most_kw: dict[int, float]) -> bool:
    return any(powers_kw[i] > kw + TOLERANCE_KW for i, kw in most_kw.items())


def _restored_within_ramps(
    setup: Setup, cycle: CycleInputs, problem: Problem, towards: RampTowards, accepted_kw: dict[int, float]
) -> Solution | None:
    """A solution that gives shed load back only as fast as the sets ramp, or None if that sheds more.

    This is for a ship with limited ties. What one set cannot ramp up to is made up by all the governors,
    wherever they are, and that may overload a tie.
    """
    most_kw = {
        i: min(towards.last_kw[i] + towards.step_kw[i], accepted_kw.get(i, math.inf))
        for i in setup.starters.difference(setup.engines)
    }
    held = setup.kernel.solve(engine_care.capped(problem, most_kw), towards)
    shed_kw = held.service.shed_kw
    return held if sum(shed_kw) <= cycle.snapshot.pms.shed_kw and not shed_kw[VITAL] else None


def _by_own_continuous_loads(setup: Setup, solution: Solution) -> Solution:
    """Report a broken continuous load only if the plant file's own limit is broken.

    `handover.as_steered` lowers that limit to the PMS's start load, and passing the start load is no breach.
    """
    if any(engine_care.is_above_continuous_load(setup, i, solution.dispatch.kw[i]) for i in setup.starters):
        return solution
    return solution._replace(broken=[name for name in solution.broken if name != "max_continuous_load"])


def _dispatch_island(
    setup: Setup,
    cycle: CycleInputs,
    bounds: IslandBounds,
    ahead: IslandLookAhead,
    orders: IslandOrders,
    can_run: UnitSet,
    units: UnitStates,
    has_changed: bool,
) -> IslandShares:
    """Price the batteries as the look ahead says, and share the load among the carrying units."""
    before = ahead.before
    decision = orders.decision
    measured = _with_shore_terms(setup, bounds, ahead, orders) if setup.shore else bounds.problem
    factors = _factors(setup, measured, decision.g_per_kws)
    storage = known.steered(setup, measured, ahead.memory.held_soc, factors)
    calm = load_sharing.calm(setup, measured, ahead.levels, orders.on_line)
    problem = measured._replace(storage=storage, calm=calm).locked(orders.on_line)
    if bounds.priorities:
        problem = setup.battery_priority.hold(problem, bounds.priorities)

    # Shed load waits to be given back, unless a new source has come or one period outlasts the wait.
    sources = orders.on_line | (can_run & bounds.island.units) - setup.starters
    restoration = before.restoration if sources <= before.sources else before.restoration.released()
    if setup.period_s < tuning.RESTORE_WAIT_S:
        service = bounds.service_by(setup, orders.on_line)
        if bounds.priorities:
            service = setup.kernel.capacity(problem).service
        restoration = restore(restoration, cycle, service, problem.load.kw)
    if restoration.is_holding:
        problem = setup.battery_priority.hold(restoration.taken_off(problem), bounds.priorities)

    # A set may need a least power: to cover a bus fault, to make the PMS start another, or to burn clean.
    if decision.floors_kw and orders.carrying == decision.wanted:
        problem = _at_least(problem, _within_continuous_load(setup, dict(enumerate(decision.floors_kw))))
    if orders.least_kw:
        problem = _at_least(problem, orders.least_kw)
    clearing = None
    if setup.cared_for:
        level = ahead.levels.smoothed(problem)
        clearing = engine_care.to_clear(setup, units, level, bounds.ranges, orders.carrying, before.clearing)
    if clearing is not None:
        problem = _at_least(problem, {clearing: engine_care.clearing_kw(setup, clearing)})

    aimed = _to_aim_for(setup, problem, bounds, ahead, orders, restoration)
    is_news = ahead.commitment_inputs or orders.carrying != before.sharing.carrying
    battery_kw = decision.battery_kw if is_news and orders.carrying == decision.wanted else None
    anew = has_changed or bool(orders.least_kw) or clearing != before.clearing
    sharing = load_sharing.share(
        setup, before.sharing, aimed, bounds.ranges, orders.carrying, battery_kw, anew=anew
    )
    if in_parallel := orders.changeover.in_parallel:
        problem = problem.with_units({i: problem.units[i]._replace(runs_alone=False) for i in in_parallel})
    return IslandShares(problem, sharing, sources, restoration, clearing)


def _with_shore_terms(
    setup: Setup, bounds: IslandBounds, ahead: IslandLookAhead, orders: IslandOrders
) -> Problem:
    """The island's problem, with shore power held to a changeover, a demand charge and a negative price."""
    problem = bounds.problem
    if orders.changeover.held_off:
        problem = problem.without(orders.changeover.held_off)
    if ahead.shore_kw:
        energy_g_per_kws = max(orders.decision.g_per_kws, setup.best_g_per_kws)
        problem = problem.with_shore_steered(ahead.shore_kw, energy_g_per_kws)
    if any(problem.units[i].available and problem.units[i].bought_g_per_kws < 0 for i in setup.shore):
        problem = _charging_as_planned(setup, problem, bounds, orders.decision.battery_kw)
    return problem


def _to_aim_for(
    setup: Setup,
    problem: Problem,
    bounds: IslandBounds,
    ahead: IslandLookAhead,
    orders: IslandOrders,
    restoration: Restoration,
) -> Problem:
    """The problem that Nelder-Mead solves: for the carrying units, and for the load's level.

    Aiming at the level keeps the search from chasing noise. The reading is used instead while load is kept
    shed, and under a mission's ceiling, which must hold for the load's peaks too.
    """
    has_ceiling = min(problem.goals.ceilings) < math.inf
    aimed = problem if restoration.is_holding or has_ceiling else ahead.levels.smoothed(problem)
    decision = orders.decision
    reserve = aimed.reserve._replace(
        vital_margin_kw=decision.vital_margin_kw, vital_noise_kw=decision.vital_noise_kw
    )
    aimed = aimed._replace(reserve=reserve)
    if orders.carrying != orders.on_line:
        aimed = engine_care.capped(aimed, orders.most_kw).locked(orders.carrying)
    if setup.period_s < tuning.TICK_S and ahead.levels.load.noise_kw > tuning.LEAST_JUMP * aimed.load.kw:
        aimed = load_sharing.with_room_for_noise(setup, aimed, bounds.ranges, ahead.before.sharing)
    return aimed


def _charging_as_planned(setup: Setup, problem: Problem, bounds: IslandBounds, battery_kw: float) -> Problem:
    """Limit charging to the power that the look ahead chose.

    At a negative price any charging pays, but the look ahead may be keeping room for a lower price still.
    A negative equivalence factor would keep that room too, but would reward one battery for charging another.
    """
    planned_kw = load_sharing.split(setup, problem, bounds.ranges, min(battery_kw, 0.0))
    units = problem.units
    return problem.with_units(
        {
            i: units[i]._replace(max_reverse_kw=min(abs(kw), units[i].max_reverse_kw))
            for i, kw in planned_kw.items()
        }
    )


def _within_continuous_load(setup: Setup, powers_kw: dict[int, float]) -> dict[int, float]:
    able = setup.capabilities
    return {i: min(kw, able[i].continuous_load * able[i].rated_kw) for i, kw in powers_kw.items()}


def _at_least(problem: Problem, floors_kw: dict[int, float]) -> Problem:
    """The problem, with each of these units wanted at its floor or above."""
    units = problem.units
    raised = {
        i: units[i]._replace(wanted_kw=kw) for i, kw in floors_kw.items() if kw > max(units[i].wanted_kw, 0)
    }
    return problem.with_units(raised)


def _factors(setup: Setup, problem: Problem, g_per_kws: float) -> StorageTerms | None:
    """The batteries' terms for Nelder-Mead, from the look ahead's price of stored energy.

    The score weighs the equivalence factor by the mission's weight on energy. Whatever part of the price that
    leaves out is passed as a term of its own. None if the plant file fixes the factors.
    """
    if not setup.is_adaptive:
        return None
    weight = energy_weight(problem.goals.weights)
    factor = g_per_kws if math.isclose(weight, 1) else setup.best_g_per_kws
    return StorageTerms(factor, factor, g_per_kws - weight * factor)
