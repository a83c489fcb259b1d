"""Unit commitment: which gensets and engines should run.

A change that merely pays is made once what it has already missed, and will gain before the load can be
expected to move, covers a start. That is the classic rule for renting or buying, and needs no forecast.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ems.control.cycle import Setup
from ems.control.load_forecast import LoadForecast
from ems.control.start_stop import UnitStates
from ems.dispatch.problem import Commitment, Problem, StartCost, UnitSet
from ems.dispatch.solution import Dispatch, Search, Solution
from ems.plant.objectives import FUEL
from ems.signals.limits import LIMITS

HORIZON_PART = 0.4
LEAST_HORIZON_S = 60.0
"""Forecast horizon: that part of the mean plateau, within 60 to 600 s, and at least two periods."""
PAYBACK_S = 1200.0
"""A change must pay for its starts within this time, or within as long as the load has been steady."""
MISSION_S = 4 * 3600.0
"""A new mission is expected to last this long."""
LEAST_START_S = 20.0
"""A start that the plant file gives no fuel is taken to cost this long at full power, or it would chatter."""
HURRY_S = 30.0
"""While load goes unserved, a start this much slower counts like the largest unit's whole fuel flow."""
MARGIN_DRIFT = 0.3
CLUTCH_MARGIN = 1.04
"""An engine is started only this far above its lowest speed, so that noise does not declutch it again."""
URGENT_GAIN = 5.0
"""Scores are near 1, so a gain above this is a limit that is no longer broken."""
SAME_KW = 1e-3

_REASONS = {limit.name: limit.reason for limit in LIMITS}


class Review(NamedTuple):
    target: Dispatch
    """The dispatch that the plant is heading for."""
    missed: float = 0.0
    """What holding on to the target has cost since another became better, in value times seconds."""
    cuts_a_rest: bool = False
    margin_kw: float = 0.0


class Occasion(NamedTuple):
    """What has led to a review."""

    since_s: float
    """Since the last."""
    is_new_mission: bool
    is_short: bool
    """The load is more than the units on line can carry."""


class UnitCommitment:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._kernel = setup.kernel
        self._starters = setup.starters
        plant = setup.plant
        specs = setup.model.specs
        full = {
            i: setup.model.rates(i, specs["rated_rpm"][i], specs["rated_kw"][i])[FUEL] for i in plant.starters
        }
        self._start_g = {
            i: one.start_fuel_kg * 1000 or LEAST_START_S * full[i] for i, one in plant.starters.items()
        }
        self._lateness_g_per_s = {
            i: plant.starters[i].start_time_s / HURRY_S * max(full.values())
            for i in setup.starters - setup.start_at_once
        }
        electric = {able.shaft for able in plant.capabilities if able.converts}
        self._clutched = plant.where(lambda able: able.drives and able.shaft in electric)

    def review(
        self, before: Review, problem: Problem, units: UnitStates, forecast: LoadForecast, occasion: Occasion
    ) -> tuple[Review, str]:
        """Also gives the reason for a change, if there is one."""
        target = before.target
        wanted = target.running(self._starters)
        usual_s = min(max(HORIZON_PART * forecast.plateau.usual_s, LEAST_HORIZON_S), PAYBACK_S / 2)
        horizon_s = max(usual_s, 2 * self._setup.period_s)
        payback_s = max(
            MISSION_S if occasion.is_new_mission else PAYBACK_S, 2 * horizon_s, forecast.plateau.age_s
        )
        problem = problem._replace(commitment=self._dwell_times(problem, units, wanted))
        problem, best = self._best_allowed(self._with_start_costs(problem, payback_s), target, units)
        chosen = best.dispatch.running(self._starters)
        cuts_a_rest = any(units[i].is_resting(self._setup.plant.starters[i]) for i in chosen)
        review = Review(best.dispatch, 0.0, cuts_a_rest, problem.reserve.margin_kw)
        if chosen == wanted:
            return review, ""
        gain, need = self._gain(problem, target, best)
        if need:
            urgent = self._with_start_costs(problem, 2 * horizon_s, in_a_hurry=occasion.is_short)
            return review._replace(target=self._kernel.solve(urgent, Search(best.dispatch)).dispatch), need
        if occasion.is_new_mission:
            return review, "new mission"
        start_rate = sum(abs(best.run_values[i]) for i in chosen ^ wanted)
        has_paid = before.missed + (gain + start_rate) * horizon_s >= start_rate * payback_s
        is_known = forecast.history.covers(self._setup.takeover_s)
        wander_kw = [one.wander_kw for one in forecast.filters]
        if (
            has_paid
            and is_known
            and self._holds_across(problem, best.dispatch, target, wander_kw, start_rate)
        ):
            return review, "it pays"
        missed = before.missed + (gain + start_rate) * min(occasion.since_s, horizon_s / 2)
        return review._replace(target=target, missed=missed), ""

    def _dwell_times(self, problem: Problem, units: UnitStates, wanted: UnitSet) -> Commitment:
        timings = self._setup.plant.starters
        locked_on = {i for i, unit in units.items() if unit.must_stay_on(timings[i])}
        locked_off = {
            i
            for i, unit in units.items()
            if unit.is_resting(timings[i]) or unit.order == "stop" or unit.has_failed
        }
        for i in set(self._clutched) - wanted:
            spec = self._setup.model.specs[i]
            rpm = abs(problem.shafts[spec["shaft"]].speed_rpm) * spec["gear_ratio"]
            if spec["min_rpm"] <= rpm < spec["min_rpm"] * CLUTCH_MARGIN:
                locked_off.add(i)
        return Commitment(wanted, frozenset(locked_on), frozenset(locked_off))

    def _with_start_costs(self, problem: Problem, over_s: float, *, in_a_hurry: bool = False) -> Problem:
        """A stop is charged like a start, since it leads to one."""
        costs = {}
        for i, timing in self._setup.plant.starters.items():
            sign = -1.0 if i in problem.commitment.running else 1.0
            lateness = self._lateness_g_per_s.get(i, 0.0) if in_a_hurry and sign > 0 else 0.0
            costs[i] = StartCost(
                sign * self._start_g[i] / over_s + lateness, sign * timing.start_cost * 3600 / over_s
            )
        return problem._replace(commitment=problem.commitment._replace(start_costs=costs))

    def _best_allowed(
        self, problem: Problem, target: Dispatch, units: UnitStates
    ) -> tuple[Problem, Solution]:
        """Only if load would otherwise be shed is a rest cut short, and then a failed unit tried again."""
        best = self._kernel.solve(problem, Search(target))
        stopping = frozenset(i for i, unit in units.items() if unit.order == "stop")
        failed = frozenset(i for i, unit in units.items() if unit.has_failed)
        for locked_off in (stopping | failed, stopping):
            if sum(best.service.shed_kw) > SAME_KW and problem.commitment.locked_off - locked_off:
                problem = problem._replace(commitment=problem.commitment._replace(locked_off=locked_off))
                best = self._kernel.solve(problem, Search(best.dispatch))
        return problem, best

    def _with_commitment_of(self, problem: Problem, dispatch: Dispatch) -> Solution:
        return self._kernel.solve(problem.locked(dispatch.running(self._starters)), Search(dispatch))

    def _gain(self, problem: Problem, target: Dispatch, best: Solution) -> tuple[float, str]:
        """By how much the best value beats the target's, and the reason if the change cannot wait."""
        ranges = best.ranges
        if any(target.on[i] and not ranges.can_run[i] for i in self._starters):
            return math.inf, "a unit cannot run"
        if not all(ranges.may_be_on[i] if target.on[i] else ranges.may_be_off[i] for i in self._starters):
            return math.inf, "to carry the load"
        held = self._with_commitment_of(problem, target)
        if held.service.total_kw < best.service.total_kw - SAME_KW:
            return math.inf, "to carry the load"
        gain = held.value - best.value
        if gain <= URGENT_GAIN:
            return gain, ""
        relief = {name: penalty - best.penalties.get(name, 0.0) for name, penalty in held.penalties.items()}
        return gain, _REASONS[max(relief, key=relief.__getitem__)] if relief else "it pays"

    def _holds_across(
        self,
        problem: Problem,
        best: Dispatch,
        target: Dispatch,
        wander_kw: Sequence[float],
        start_rate: float,
    ) -> bool:
        """Whether the change would stand wherever the load may drift. If not, it would soon be undone."""
        for sign in (1, -1) if any(wander_kw) else ():
            shifted = _shifted(problem, [sign * kw for kw in wander_kw])
            new = self._with_commitment_of(shifted, best)
            held = self._with_commitment_of(shifted, target)
            more_kw = new.service.total_kw - held.service.total_kw
            is_undone = new.value > held.value + 2 * start_rate
            if more_kw < -SAME_KW or (is_undone and more_kw < SAME_KW):
                return False
        return True


def _shifted(problem: Problem, by_kw: Sequence[float]) -> Problem:
    """A learnt margin drifts with the load."""
    aux_kw, *shafts_kw = by_kw

    def drifted(margin_kw: float) -> float:
        return margin_kw + math.copysign(min(MARGIN_DRIFT * abs(margin_kw), abs(aux_kw)), aux_kw)

    reserve = problem.reserve
    return problem._replace(
        load=problem.load.scaled_to(problem.load.kw + aux_kw),
        reserve=reserve._replace(
            margin_kw=drifted(reserve.margin_kw), vital_margin_kw=drifted(reserve.vital_margin_kw)
        ),
        shafts=[
            shaft._replace(demand_kw=max(shaft.demand_kw + kw, 0.0))
            for shaft, kw in zip(problem.shafts, shafts_kw, strict=True)
        ],
    )
