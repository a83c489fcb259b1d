"""Unit commitment: which gensets and engines should run, and what the batteries should give meanwhile.

Limits come first: only the commitments that break the least are considered. Among those, the choice is the
one whose next step, with its starts, its risk and the value that it leads to, costs least.
"""

import math
from collections.abc import Mapping

import numpy as np

from ems.control import shortage, tuning
from ems.control.cycle import Setup
from ems.control.load_forecast.history import History, Whereabouts
from ems.control.load_forecast.risk import noise_risk_kw
from ems.control.start_stop import UnitStates
from ems.control.storage_value.appraisal import Worth
from ems.control.storage_value.commitments import Lineup
from ems.control.storage_value.prices import Prices
from ems.control.storage_value.value_iteration import Wear, add_wear
from ems.dispatch.problem import NO_UNITS, Commitment, Problem, StartCost, UnitSet
from ems.dispatch.solution import AS_NOW, IDLE, Commitments, Costs, Dispatch, Search, Solution
from ems.frozen import Frozen
from ems.jit import Floats, direct
from ems.plant.network import VITAL
from ems.signals.limits import LIMITS

URGENT = 5.0
"""Scores are near 1, so a difference in value above this is a limit that is broken."""
GRAVE = 1e6
"""A penalty above this is for a mission's limit, or for load that is not served."""
SAME_KW = 1e-3

_REASONS = {limit.name: limit.reason for limit in LIMITS}
_add_wear = direct(add_wear)


class Review(Frozen):
    """What the look ahead has found."""

    problem: Problem
    """What to commit for."""
    worth: Worth
    history: History
    here: Whereabouts
    crest_kw: float
    """How far the vital load is above its level just now."""
    wander_kw: float
    """How far noise alone moves the level."""
    since_s: float
    """Since the last review."""


class Occasion(Frozen):
    new_goals: str
    reliefs: list[shortage.Relief]
    """Empty unless the load is more than the units on line can carry."""
    is_settled: bool
    has_lost_a_unit: bool
    unknown: UnitSet
    """In the first cycle: the units that may or may not be running."""
    barred_by_crew: UnitSet
    """The crew may have seen a leak or smoke, so such a unit need not serve its least run."""


class Decision(Frozen):
    wanted: UnitSet = NO_UNITS
    battery_kw: float = 0.0
    g_per_kws: float = 0.0
    """The worth of a kWs in the cells: the slope of the value."""
    cuts_a_rest: bool = False
    direction: float = 0.0
    """The way that the batteries last worked, from +1 for discharging. It fades while they idle."""
    margin_kw: float = 0.0
    """The rise in load that the wanted units could serve."""
    covered_kw: float = 0.0
    """The vital load that their reserve covers. Zero if it is short already."""
    vital_margin_kw: float = 0.0
    vital_noise_kw: float = 0.0
    heavy_kw: float = 0.0
    """This and the two above are the reserve's terms when the decision was made."""
    floors_kw: tuple[float, ...] = ()
    """By unit: the least power of the sets on which the cover of a bus fault rests. Empty if on none."""
    was_needed: bool = False
    """The last change of units could not wait."""
    supply_kw: float = 0.0
    """What the batteries leave to the other sources."""
    guard: str = ""
    """In words: the units that run only for readiness, what they guard against, and what that costs."""


def decide(
    setup: Setup, before: Decision, review: Review, units: UnitStates, occasion: Occasion
) -> tuple[Decision, str]:
    """Also gives the reason for a change, if there is one."""
    worth = review.worth
    programme = worth.programme
    commitment = _dwell_times(setup, review.problem, units, before.wanted, occasion)
    problem = review.problem._replace(commitment=commitment)
    far_ahead = programme.commitments.far_ahead(commitment, units) if occasion.is_settled else NO_UNITS
    lineup = programme.commitments.lineup(_preference(problem.commitment, units, far_ahead))
    wear = _wear(setup, review, before)
    costs = setup.kernel.cost(programme.priced(problem), Commitments(lineup.running, wear.last_kw))
    headroom_kw = costs.headroom_kw[:, -1] + (0.0, 0.0, review.crest_kw)
    risks_g_per_s = _risks_g_per_s(setup, review, headroom_kw)
    values = _option_values(review, costs, wear)
    hours = {i: unit.running_h for i, unit in units.items()}
    values += programme.commitments.evening_g(lineup, hours)[:, None]
    risk_g_per_s = risks_g_per_s.sum(axis=1)
    chosen, penalty, is_needed = _choose(review, costs, values, risk_g_per_s, lineup, before.wanted, occasion)
    proposed = lineup.units[chosen]
    wanted = proposed
    is_held_back = occasion.reliefs and problem.commitment.locked_off
    has_hard_goals = not problem.goals.cross_feed or min(problem.goals.ceilings) < math.inf
    if penalty > GRAVE or is_held_back or has_hard_goals:
        problem, wanted = _by_search(setup, programme.prices, problem, units, proposed, before.wanted)
        is_needed |= wanted != proposed
    if wanted == proposed:
        option = _option(costs, values, chosen, review.wander_kw * (wanted == before.wanted))
        battery_kw = float(costs.battery_kw[chosen, option])
        g_per_kws = worth.slope(chosen, float(costs.cell_kw[chosen, option]))
        g_per_kws = _supporting(g_per_kws, costs, chosen, option, values[chosen].tolist())
        guard = _guard(setup, review, costs, lineup, risks_g_per_s, chosen, g_per_kws)
    else:
        guard = ""
        battery_kw = 0.0
        g_per_kws = worth.slope(chosen, 0.0)
    cuts_a_rest = any(units[i].is_resting(setup.plant.starters[i]) for i in wanted)
    direction = before.direction * math.exp(-review.since_s / tuning.NOISE_S)
    if abs(battery_kw) > SAME_KW:
        direction = math.copysign(1.0, battery_kw)
    reserve = problem.reserve
    floors_kw = costs.floors_kw[chosen].tolist()
    place = lineup.place_of(wanted)
    bus_room_kw, _, reserve_room_kw = headroom_kw[chosen if place is None else place].tolist()
    is_covered = reserve_room_kw >= review.crest_kw
    decision = Decision(
        wanted=wanted,
        battery_kw=battery_kw,
        g_per_kws=min(max(g_per_kws, 0.0), tuning.SCARCE * programme.prices.dearest_g_per_kws),
        cuts_a_rest=cuts_a_rest,
        direction=direction,
        margin_kw=max(bus_room_kw, 0.0),
        covered_kw=review.here.point.class_kw[VITAL] + reserve_room_kw if is_covered else 0.0,
        vital_margin_kw=reserve.vital_margin_kw,
        vital_noise_kw=reserve.vital_noise_kw,
        heavy_kw=reserve.heavy_kw,
        floors_kw=tuple(floors_kw) if wanted == proposed and any(floors_kw) else (),
        was_needed=before.was_needed if wanted == before.wanted else is_needed,
        supply_kw=review.here.point.net_kw - battery_kw,
        guard=guard,
    )
    if wanted == before.wanted or occasion.unknown:
        return decision, ""
    if is_needed and (need := _need(setup, problem, before.wanted, wanted)):
        return decision, need
    if occasion.new_goals:
        return decision, occasion.new_goals
    if occasion.has_lost_a_unit:
        return decision, "to replace a unit"
    if far_ahead - wanted:
        return decision, "to even the running hours"
    return decision, "for readiness" if decision.guard and wanted > before.wanted else "it pays"


def _guard(
    setup: Setup, review: Review, costs: Costs, lineup: Lineup, risks: Floats, chosen: int, g_per_kws: float
) -> str:
    """In words, if fewer units would keep every limit for less, but their risk, in g/s, outweighs that."""
    wanted = lineup.units[chosen]
    allowed = _allowed(costs.penalty[chosen].min() + costs.readiness[chosen])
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
    setup: Setup, problem: Problem, units: UnitStates, wanted: UnitSet, occasion: Occasion
) -> Commitment:
    timings = setup.plant.starters
    locked_on = {i for i, unit in units.items() if unit.must_stay_on(timings[i])}
    locked_on -= {i for i in occasion.barred_by_crew & locked_on if units[i].on_line}
    locked_off = {i for i, u in units.items() if u.order == "stop" or u.has_failed or u.is_locked_out}
    for i in setup.clutched - wanted - occasion.unknown:
        able = setup.plant.capabilities[i]
        slowest_rpm = able.envelope.speed_rpm[0] if able.envelope else 0.0
        rpm = abs(problem.shafts[setup.shaft_of[i]].speed_rpm) * able.gear_ratio
        if slowest_rpm <= rpm < slowest_rpm * (1 + tuning.LEAST_JUMP):
            locked_off.add(i)
    resting = frozenset([i for i, unit in units.items() if unit.is_resting(timings[i])]) - locked_off
    locked_off |= resting
    locked_off -= shortage.cannot_wait(occasion.reliefs, resting, frozenset(locked_off))
    return Commitment(wanted, frozenset(locked_on), frozenset(locked_off))


def _preference(
    commitment: Commitment, units: UnitStates, far_ahead: UnitSet
) -> Mapping[int, tuple[float, ...]]:
    """Among like units: those that must run, those that do unless far ahead, and last those that may not.

    Then the one with the fewest hours is the first to start and the last to stop.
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


def _wear(setup: Setup, review: Review, before: Decision) -> Wear:
    """The batteries rest at their last power or, beside sets that hold steady, where those stay still."""
    programme = review.worth.programme
    g_per_kws = programme.energy_weight * setup.model.best_g_per_kwh / 3600
    wear = Wear(
        last_kw=before.battery_kw,
        direction=before.direction,
        move_s=tuning.MOVE_PRICE * review.worth.step_s,
        reversal_s=tuning.REVERSAL_S,
        g_per_kws=g_per_kws * (not review.here.point.is_ashore),  # a stay at the quay is too short to wait
    )
    if not (before.wanted and before.wanted <= setup.holding_steady):
        return wear
    moving_g_per_kw = min(programme.prices.moving_g_per_kw[i] for i in before.wanted)
    return wear._replace(
        last_kw=review.here.point.net_kw - before.supply_kw,
        move_s=wear.move_s + moving_g_per_kw / g_per_kws,
        reversal_s=0.0,
    )


def _risks_g_per_s(setup: Setup, review: Review, headroom_kw: Floats) -> Floats:
    """By commitment: the price of load that is expected to go unserved, and of time short of reserve."""
    risks_kw = review.worth.leg_risk_kw
    if not review.here.point.is_ashore:
        risks_kw = risks_kw + noise_risk_kw(setup, review.history, review.here, headroom_kw)
    return np.asarray(risks_kw * review.worth.programme.risk_g_per_kws)


def _option_values(review: Review, costs: Costs, wear: Wear) -> Floats:
    """By commitment and power of the batteries, with the price of moving them."""
    worth = review.worth
    programme = worth.programme
    table = programme.table(costs, review.here.point, review.problem.units)
    values = programme.value_options(table, worth.after, worth.level, worth.step_s)
    _add_wear(costs, wear, _allowed(costs.penalty.min(axis=1)), values)
    return values


def _option(costs: Costs, values: Floats, chosen: int, wander_kw: float) -> int:
    """The best, unless that would only have the batteries chase the noise in the level."""
    best = int(values[chosen].argmin())
    move_kw = abs(costs.battery_kw[chosen, best] - costs.battery_kw[chosen, AS_NOW])
    spares_them = 0 <= costs.battery_kw[chosen, best] <= costs.battery_kw[chosen, AS_NOW + 1 :].min()
    is_noise = move_kw < wander_kw and not (best == IDLE or spares_them)
    return AS_NOW if is_noise and values[chosen, AS_NOW] < math.inf else best


def _allowed(least_penalty: Floats) -> Floats:
    return least_penalty * 1.001 + URGENT


def _choose(
    review: Review,
    costs: Costs,
    values: Floats,
    risks_g_per_s: Floats,
    lineup: Lineup,
    wanted: UnitSet,
    occasion: Occasion,
) -> tuple[int, float, bool]:
    """A commitment, its penalty, and whether the present one had to be left."""
    commitments = review.worth.programme.commitments
    penalty = costs.penalty.min(axis=1) + costs.readiness
    present = lineup.place_of(wanted)
    is_waiting = not (occasion.is_settled or occasion.new_goals or occasion.unknown)
    if is_waiting and present is not None and penalty[present] < GRAVE:
        penalty[[not wanted <= units for units in lineup.units]] = math.inf
    is_open = penalty <= _allowed(penalty.min())
    is_needed = present is None or not is_open[present]
    switching_g = commitments.switching_from_g(wanted, or_else=occasion.unknown)
    if occasion.new_goals:
        switching_g *= tuning.NEW_MISSION_SHARE
    risks_g = risks_g_per_s * review.worth.step_s
    if is_waiting and not (is_needed or occasion.has_lost_a_unit):  # a start is then made only for the risk
        is_open &= risks_g + switching_g <= risks_g[present]
    if occasion.reliefs:
        price_g_per_kws = tuning.SCARCE * review.worth.programme.prices.aboard_g_per_kws
        switching_g += (
            price_g_per_kws * review.problem.total_kw * shortage.waits_s(occasion.reliefs, lineup.running)
        )
    chosen = int(np.where(is_open, values.min(axis=1) + risks_g + switching_g, math.inf).argmin())
    return chosen, float(penalty[chosen]), is_needed


def _supporting(g_per_kws: float, costs: Costs, chosen: int, option: int, values: list[float]) -> float:
    """The nearest worth at which the planned power is the best, or Nelder-Mead would leave it.

    They differ where the value has a kink, as it has where the batteries cease to count as reserve.
    """
    cell_kw = costs.cell_kw[chosen].tolist()
    g_per_s = costs.g_per_s[chosen].tolist()
    least = -math.inf
    most = math.inf
    for other, value in enumerate(values):
        if not math.isfinite(value):
            continue
        more_kw = cell_kw[other] - cell_kw[option]
        saved_g_per_s = g_per_s[option] - g_per_s[other]
        if more_kw > SAME_KW:
            least = max(least, saved_g_per_s / more_kw)
        elif more_kw < -SAME_KW:
            most = min(most, saved_g_per_s / more_kw)
    return float(min(max(g_per_kws, min(least, most)), max(least, most)))


def _by_search(
    setup: Setup, prices: Prices, problem: Problem, units: UnitStates, proposed: UnitSet, present: UnitSet
) -> tuple[Problem, UnitSet]:
    """Where limits are hard to keep, the whole search has the last word.

    Only if load would otherwise be shed is a rest cut short, and then a failed unit tried again.
    """
    full_g_per_s = {i: prices.full_g_per_kws[i] * setup.plant.capabilities[i].rated_kw for i in units}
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
            if serves_as_much and _penalty(held) <= _penalty(best) * 1.001 + URGENT:
                return problem, candidate
    return problem, best.dispatch.running(setup.starters)


def _need(setup: Setup, problem: Problem, present: UnitSet, wanted: UnitSet) -> str:
    """The reason for a change that could not wait: the limit whose penalty it lifts most."""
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
    return Dispatch.at_rest(len(setup.plant.units)).switched(running, setup.starters)


def _with(setup: Setup, problem: Problem, running: UnitSet) -> Solution:
    return setup.kernel.solve(problem.locked(running), Search(_start(setup, running)))


def _is_allowed(setup: Setup, free: Solution, running: UnitSet) -> bool:
    ranges = free.ranges
    return all(ranges.may_be_on[i] if i in running else ranges.may_be_off[i] for i in setup.starters)


def _penalty(solution: Solution) -> float:
    return sum(solution.penalties.values())
