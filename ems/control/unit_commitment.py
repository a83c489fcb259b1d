"""Unit commitment: which gensets and engines should run, and what the batteries should give meanwhile.

Limits come first. Each broken limit has a penalty (`ems.dispatch.kernel.penalties`), and only the commitments
with about the least penalty are considered. Among those, the choice has the least sum of the next step's
cost, the value function after that step, the starts and stops, and the risk of a rise in load.
`ems.control` defines the words.
"""

import math
from collections.abc import Mapping
from operator import add

import numpy as np

from ems.control import shortage, tuning
from ems.control.cycle import Setup
from ems.control.load_forecast.history import History, LoadPosition
from ems.control.load_forecast.risk import present_risks_g_per_s
from ems.control.start_stop import UnitStates
from ems.control.storage_value.battery_plan import MovePrice, allowed_penalty, plan_batteries, value_options
from ems.control.storage_value.commitments import Lineup
from ems.control.storage_value.prices import Prices
from ems.control.storage_value.valuer import ValueFunction
from ems.dispatch.problem import NO_UNITS, SAME_KW, Commitment, Problem, StartCost, UnitSet
from ems.dispatch.solution import POWERS, Commitments, Costs, Dispatch, Search, Solution
from ems.frozen import Frozen
from ems.jit import Floats
from ems.plant.network import VITAL
from ems.signals.limits import LIMITS

GRAVE = 1e6
"""A penalty above this is for a mission's limit, or for load that is not served."""

_REASONS = {limit.name: limit.reason for limit in LIMITS}
"""By limit: the words that explain a start or stop for its sake."""


class CommitmentInputs(Frozen):
    """What the look ahead hands to the choice of a commitment."""

    problem: Problem
    """The load's level, with the margins and the reserve that a commitment must keep."""
    value_function: ValueFunction
    history: History
    position: LoadPosition
    crest_kw: float
    """How far the vital load is above its level just now."""
    wander_kw: float
    """How far noise alone moves the load. A smaller move of the batteries would only chase noise."""
    since_s: float
    """The time since the last review."""


class CommitmentTrigger(Frozen):
    """The circumstances of a review, which decide how readily the commitment may change."""

    new_goals: str
    """In words, if the mission or the crew has just changed the goals. Starts and stops are then cheap."""
    reliefs: list[shortage.Relief]
    """What each other unit would do for a shortage. Empty unless the units on line cannot carry the load."""
    is_settled: bool
    """The load has held its level for two ticks. Until then, no unit is stopped without need."""
    has_lost_a_unit: bool
    """A wanted unit has tripped, failed to start, or been stopped by someone else."""
    unknown: UnitSet
    """In the first cycle: the units that may or may not be running."""
    barred_by_crew: UnitSet
    """The units that the crew has barred.

    They may have a leak or a fire, so need not serve their least run.
    """
    explains: bool
    """Whether the reasons are wanted in words."""


class CommitmentDecision(Frozen):
    """The outcome of a review, which stands until the next review."""

    wanted: UnitSet = NO_UNITS
    """The chosen commitment: the units that should run."""
    battery_kw: float = 0.0
    """The planned power of all the island's batteries, positive for discharging."""
    g_per_kws: float = 0.0
    """The price of a kWs in the cells, from which the dispatch takes its equivalence factor."""
    cuts_a_rest: bool = False
    """A wanted unit has not served its least rest."""
    direction: float = 0.0
    """+1 if the batteries last discharged, and -1 if they last charged. It fades to 0 while they idle."""
    margin_kw: float = 0.0
    """The rise in load that the wanted units could serve."""
    covered_kw: float = 0.0
    """The most vital load that the wanted units' reserve covers. Zero if the reserve is short already."""
    vital_margin_kw: float = 0.0
    """The rise in vital load that the reserve was to cover at the review."""
    vital_noise_kw: float = 0.0
    """The part of `vital_margin_kw` that was for noise."""
    heavy_kw: float = 0.0
    """The reserve held for heavy consumers at the review. A call for more brings a new review."""
    floors_kw: tuple[float, ...] = ()
    """By unit: the least power that a set must give for a bus fault to be covered. Empty if none must."""
    was_needed: bool = False
    """The last change of commitment was forced by a limit, rather than chosen because it paid."""
    supply_kw: float = 0.0
    """The load that the batteries and the renewables leave to the other sources."""
    guard: str = ""
    """In words: the units that run only for readiness, what they guard against, and what that costs."""


def decide(
    setup: Setup,
    before: CommitmentDecision,
    inputs: CommitmentInputs,
    units: UnitStates,
    trigger: CommitmentTrigger,
) -> tuple[CommitmentDecision, str]:
    """Choose the commitment and the batteries' power. Also gives the reason for any change, in words."""
    value_function = inputs.value_function
    programme = value_function.programme
    commitment = _dwell_times(setup, inputs.problem, units, before.wanted, trigger)
    problem = inputs.problem._replace(commitment=commitment)
    far_ahead = programme.commitments.far_ahead(commitment, units) if trigger.is_settled else NO_UNITS
    lineup = programme.commitments.lineup(_preference(problem.commitment, units, far_ahead))

    move = _move_price(setup, inputs, before)
    costs = setup.kernel.cost_in_place(programme.priced(problem), Commitments(lineup.running, move.last_kw))
    risks_g_per_s = _risks_g_per_s(setup, inputs, costs)
    values, penalties, least_values = _option_values(inputs, costs, move)
    values_g = list(map(add, least_values, programme.commitments.evening_g(lineup, units)))
    risk_g_per_s: list[float] = list(map(sum, risks_g_per_s.tolist()))
    chosen, penalty, is_needed = _choose(
        inputs, penalties, values_g, risk_g_per_s, lineup, before.wanted, trigger
    )

    # Where load would be shed or a mission's limit is at stake, the whole search checks the choice.
    wanted = proposed = lineup.units[chosen]
    is_held_back = trigger.reliefs and problem.commitment.locked_off
    has_hard_goals = not problem.goals.cross_feed or min(problem.goals.ceilings) < math.inf
    if penalty > GRAVE or is_held_back or has_hard_goals:
        problem, wanted = _by_search(setup, programme.prices, problem, units, proposed, before.wanted)
        is_needed |= wanted != proposed

    wander_kw = float(inputs.wander_kw * (wanted == before.wanted))
    battery_kw, g_per_kws, idle_g_per_kws = plan_batteries(
        costs, values, value_function.after, value_function.step, chosen, wander_kw
    )
    guard = ""
    if wanted != proposed:
        battery_kw, g_per_kws = 0.0, idle_g_per_kws
    elif trigger.explains:
        guard = _guard(setup, inputs, costs, lineup, risks_g_per_s, chosen, g_per_kws)
    direction = before.direction * math.exp(-inputs.since_s / tuning.NOISE_S)
    if abs(battery_kw) > SAME_KW:
        direction = math.copysign(1.0, battery_kw)

    reserve = problem.reserve
    floors_kw = costs.floors_kw[chosen].tolist()
    place = lineup.place_of(wanted)
    bus_room_kw, _, reserve_room_kw = costs.headroom_kw[chosen if place is None else place, -1].tolist()
    reserve_room_kw += inputs.crest_kw
    is_covered = reserve_room_kw >= inputs.crest_kw
    decision = CommitmentDecision(
        wanted=wanted,
        battery_kw=battery_kw,
        g_per_kws=min(max(g_per_kws, 0.0), tuning.SCARCE * programme.prices.dearest_g_per_kws),
        cuts_a_rest=any(units[i].is_resting(setup.timings[i]) for i in wanted),
        direction=direction,
        margin_kw=max(bus_room_kw, 0.0),
        covered_kw=inputs.position.point.class_kw[VITAL] + reserve_room_kw if is_covered else 0.0,
        vital_margin_kw=reserve.vital_margin_kw,
        vital_noise_kw=reserve.vital_noise_kw,
        heavy_kw=reserve.heavy_kw,
        floors_kw=tuple(floors_kw) if wanted == proposed and any(floors_kw) else (),
        was_needed=before.was_needed if wanted == before.wanted else is_needed,
        supply_kw=inputs.position.point.net_kw - battery_kw,
        guard=guard,
    )
    if wanted == before.wanted or trigger.unknown or not trigger.explains:
        return decision, ""
    need = _need(setup, problem, before.wanted, wanted) if is_needed else ""
    return decision, need or _why_chosen(before, decision, trigger, far_ahead)


def _why_chosen(
    before: CommitmentDecision, decision: CommitmentDecision, trigger: CommitmentTrigger, far_ahead: UnitSet
) -> str:
    """In words: the reason for a change of commitment that no limit forced."""
    if trigger.new_goals:
        return trigger.new_goals
    if trigger.has_lost_a_unit:
        return "to replace a unit"
    if far_ahead - decision.wanted:
        return "to even the running hours"
    return "for readiness" if decision.guard and decision.wanted > before.wanted else "it pays"


def _guard(
    setup: Setup,
    inputs: CommitmentInputs,
    costs: Costs,
    lineup: Lineup,
    risks: Floats,
    chosen: int,
    g_per_kws: float,
) -> str:
    """In words: the units that run only for readiness, or nothing if there are none.

    A unit runs only for readiness if a commitment without it would keep every limit and cost less to run, but
    has a risk that outweighs the saving. `risks` are in g/s, by commitment and room.
    """
    wanted = lineup.units[chosen]
    allowed = allowed_penalty(costs.penalty[chosen].min() + costs.readiness[chosen])
    fewer = [c for c, units in enumerate(lineup.units) if units < wanted and costs.readiness[c] <= allowed]
    if not fewer or risks[fewer].sum(axis=1).max() <= risks[chosen].sum():
        return ""
    is_kept = costs.penalty + costs.readiness[:, None] <= allowed
    running_g_per_s = np.where(is_kept, costs.g_per_s + g_per_kws * costs.cell_kw, math.inf).min(axis=1)
    lean = min(fewer, key=running_g_per_s.__getitem__)
    saved_g_per_s = running_g_per_s[chosen] - running_g_per_s[lean]
    more_g_per_s = risks[lean] - risks[chosen]
    if not 0 < saved_g_per_s < more_g_per_s.sum():
        return ""
    room = int(more_g_per_s.argmax())
    rise_kw = max(costs.headroom_kw[lean, -1, room], 0.0)
    harm = (
        f"a rise in load of over {rise_kw:.0f} kW, which would go unserved",
        "a rise in propulsion, which would be held back",
        f"a rise in vital load of over {rise_kw:.0f} kW, which the reserve would not cover",
    )[room]
    spare = setup.plant.ids_of(wanted - lineup.units[lean])
    return f"{spare} kept for readiness against {harm}, at {3.6 * saved_g_per_s:.1f} kg/h"


def _dwell_times(
    setup: Setup, problem: Problem, units: UnitStates, wanted: UnitSet, trigger: CommitmentTrigger
) -> Commitment:
    """The present commitment, with the units that may not be stopped or started just now.

    A unit is locked on while it starts and for its least run. It is locked off while it stops, after a
    failure, and for its least rest unless a shortage cannot wait. An engine is not clutched in until its
    shaft is clearly above its lowest speed, or noise would declutch it again.
    """
    locked_on = set()
    locked_off = set()
    resting = set()
    for i, unit in units.items():
        if unit.must_stay_on(setup.timings[i]):
            if not (unit.on_line and i in trigger.barred_by_crew):
                locked_on.add(i)
        elif unit.order == "stop" or unit.has_failed or unit.is_locked_out:
            locked_off.add(i)
        elif unit.is_resting(setup.timings[i]):
            resting.add(i)
    for i in setup.clutched - wanted - trigger.unknown:
        able = setup.capabilities[i]
        slowest_rpm = able.envelope.speed_rpm[0] if able.envelope else 0.0
        rpm = abs(problem.shafts[setup.shaft_of[i]].speed_rpm) * able.gear_ratio
        if slowest_rpm <= rpm < slowest_rpm * (1 + tuning.LEAST_JUMP):
            locked_off.add(i)
    resting -= locked_off
    locked_off |= resting
    if trigger.reliefs:
        locked_off -= shortage.cannot_wait(trigger.reliefs, frozenset(resting), frozenset(locked_off))
    return Commitment(wanted, frozenset(locked_on), frozenset(locked_off))


def _preference(
    commitment: Commitment, units: UnitStates, far_ahead: UnitSet
) -> Mapping[int, tuple[float, ...]]:
    """By unit: a key that sorts like units into the order in which they are chosen to run.

    Units that must run come first, then those that run already, and units that are locked off come after the
    other idle ones. A set that is far ahead in running hours goes to the back. Ties go to the fewest hours.
    """
    return {
        i: (
            i not in commitment.locked_on,
            i in far_ahead,
            i not in commitment.running,
            not unit.on_line,
            i in commitment.locked_off,
            unit.running_h,
        )
        for i, unit in units.items()
    }


def _move_price(setup: Setup, inputs: CommitmentInputs, before: CommitmentDecision) -> MovePrice:
    """What it costs to move the batteries, and from which power.

    Usually that is their last planned power. Beside units that hold steady, it is the power that leaves those
    units where they are, since the wear to be spared is theirs.
    """
    programme = inputs.value_function.programme
    point = inputs.position.point
    g_per_kws = programme.energy_weight * setup.model.best_g_per_kwh / 3600
    last_kw = before.battery_kw
    move_s = tuning.MOVE_PRICE * inputs.value_function.step.duration_s
    reversal_s = tuning.REVERSAL_S
    if before.wanted and before.wanted <= setup.holding_steady:
        last_kw = point.net_kw - before.supply_kw
        move_s += min(programme.prices.moving_g_per_kw[i] for i in before.wanted) / g_per_kws
        reversal_s = 0.0
    # At the quay a move is free, as the stay is too short to wait for a better moment.
    return MovePrice(last_kw, before.direction, move_s, reversal_s, 0.0 if point.is_ashore else g_per_kws)


def _risks_g_per_s(setup: Setup, inputs: CommitmentInputs, costs: Costs) -> Floats:
    """By commitment and room: the price of expected unserved load, and of time short of reserve."""
    value_function = inputs.value_function
    return present_risks_g_per_s(
        setup,
        inputs.history,
        inputs.position,
        inputs.crest_kw,
        costs.headroom_kw,
        value_function.leg_risk,
        value_function.programme.battery_part(value_function.step.level),
        value_function.programme.risk_g_per_kws,
    )


def _option_values(
    inputs: CommitmentInputs, costs: Costs, move: MovePrice
) -> tuple[Floats, list[float], list[float]]:
    """The value of each commitment's every option; and each commitment's least penalty and least value."""
    value_function = inputs.value_function
    table = value_function.programme.table(costs, inputs.position.point, inputs.problem.units)
    values = np.empty((len(table), POWERS))
    least = np.empty((2, len(table)))
    value_options(costs, table, value_function.after, value_function.step, move, values, least)
    penalties, least_values = least.tolist()
    return values, penalties, least_values


def _choose(
    inputs: CommitmentInputs,
    penalties: list[float],
    values_g: list[float],
    risks_g_per_s: list[float],
    lineup: Lineup,
    wanted: UnitSet,
    trigger: CommitmentTrigger,
) -> tuple[int, float, bool]:
    """The commitment of least value, risk and switching cost, among those of about the least penalty.

    Returns its place in the lineup, its penalty, and whether a limit forced the present commitment to be
    left.
    """
    present = lineup.place_of(wanted)
    # Just after a jump in load, no unit is stopped until the load has settled.
    is_waiting = not (trigger.is_settled or trigger.new_goals or trigger.unknown)
    if is_waiting and present is not None and penalties[present] < GRAVE:
        penalties = [penalties[c] if wanted <= units else math.inf for c, units in enumerate(lineup.units)]
    allowed = allowed_penalty(min(penalties))
    is_needed = present is None or not penalties[present] <= allowed
    switching_g = _switching_g(inputs, wanted, trigger)
    step_s = inputs.value_function.step.duration_s
    most_g = math.inf
    if present is not None and is_waiting and not (is_needed or trigger.has_lost_a_unit):
        most_g = risks_g_per_s[present] * step_s  # while waiting, a start must pay by lower risk alone
    waits_g = _waits_g(inputs, lineup, trigger.reliefs) if trigger.reliefs else None
    chosen = 0
    least_g = math.inf
    for c, penalty in enumerate(penalties):
        risk_g = risks_g_per_s[c] * step_s
        if penalty <= allowed and risk_g + switching_g[c] <= most_g:
            total_g = values_g[c] + risk_g + (switching_g[c] + waits_g[c] if waits_g else switching_g[c])
            if total_g < least_g:
                chosen, least_g = c, total_g
    return chosen, penalties[chosen], is_needed


def _switching_g(inputs: CommitmentInputs, wanted: UnitSet, trigger: CommitmentTrigger) -> list[float]:
    """By commitment: the cost of the starts and stops that lead to it from the present commitment."""
    switching_g = inputs.value_function.programme.commitments.switching_from_g(
        wanted, or_else=trigger.unknown
    )
    return [g * tuning.NEW_MISSION_SHARE for g in switching_g] if trigger.new_goals else switching_g


def _waits_g(inputs: CommitmentInputs, lineup: Lineup, reliefs: list[shortage.Relief]) -> list[float]:
    """By commitment: the price of the load that goes unserved while its units start."""
    price_g_per_kws = tuning.SCARCE * inputs.value_function.programme.prices.aboard_g_per_kws
    return list(
        (price_g_per_kws * inputs.problem.total_kw * shortage.waits_s(reliefs, lineup.running)).tolist()
    )


def _by_search(
    setup: Setup, prices: Prices, problem: Problem, units: UnitStates, proposed: UnitSet, present: UnitSet
) -> tuple[Problem, UnitSet]:
    """Let the kernel's whole search overrule the proposed commitment, where limits are hard to keep.

    The proposal, or else the present commitment, stands if it does as well as the search's best. Only if load
    would otherwise be shed is a rest cut short, and after that a failed unit tried again. Returns the problem
    with any locks so lifted, and the units to run.
    """
    full_g_per_s = {i: prices.full_g_per_kws[i] * setup.capabilities[i].rated_kw for i in units}
    # A small bias, in proportion to each unit's cost at full power, makes the search keep the present units.
    costs = {i: StartCost(g_per_s * (-0.05 if i in present else 0.05)) for i, g_per_s in full_g_per_s.items()}
    problem = problem._replace(commitment=problem.commitment._replace(start_costs=costs))
    best = setup.kernel.solve(problem, Search(_start(setup, proposed)))
    stopping = frozenset(i for i, unit in units.items() if unit.order == "stop" or unit.is_locked_out)
    failed = frozenset(i for i, unit in units.items() if unit.has_failed)
    for locked_off in (stopping | failed, stopping):
        if sum(best.service.shed_kw) > SAME_KW and problem.commitment.locked_off - locked_off:
            problem = problem._replace(commitment=problem.commitment._replace(locked_off=locked_off))
            best = setup.kernel.solve(problem, Search(best.dispatch))
    for candidate in dict.fromkeys((proposed, present)):
        if _is_allowed(setup, best, candidate):
            held = _with(setup, problem, candidate)
            serves_as_much = held.service.total_kw > best.service.total_kw - SAME_KW
            if serves_as_much and _penalty(held) <= allowed_penalty(_penalty(best)):
                return problem, candidate
    return problem, best.dispatch.running(setup.starters)


def _need(setup: Setup, problem: Problem, present: UnitSet, wanted: UnitSet) -> str:
    """In words: why the present commitment had to be left.

    If the reason is a limit, this names the limit whose penalty the change lowers most.
    """
    held = _with(setup, problem, present)
    if unable := [i for i in present if not held.ranges.can_run[i]]:
        is_too_slow = all(i in setup.clutched and problem.units[i].available for i in unable)
        return "the shaft is too slow" if is_too_slow else "a unit cannot run"
    new = _with(setup, problem, wanted)
    if held.service.total_kw < new.service.total_kw - SAME_KW:
        return "to carry the load"
    relief = {name: penalty - new.penalties.get(name, 0.0) for name, penalty in held.penalties.items()}
    name = max(relief, key=relief.__getitem__, default="")
    return _REASONS[name] if name and relief[name] > 0 else ""


def _start(setup: Setup, running: UnitSet) -> Dispatch:
    """A dispatch for the search to begin from, with just these units on."""
    return Dispatch.at_rest(len(setup.plant.units)).switched(running, setup.starters)


def _with(setup: Setup, problem: Problem, running: UnitSet) -> Solution:
    """The best solution with just these units running."""
    return setup.kernel.solve(problem.locked(running), Search(_start(setup, running)))


def _is_allowed(setup: Setup, free: Solution, running: UnitSet) -> bool:
    ranges = free.ranges
    return all(ranges.may_be_on[i] if i in running else ranges.may_be_off[i] for i in setup.starters)


def _penalty(solution: Solution) -> float:
    return sum(solution.penalties.values())
