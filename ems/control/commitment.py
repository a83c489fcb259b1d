"""Which gensets and engines should be running: quick to change when it must, slow when it merely pays."""

import numpy as np

from ems.control.lifecycle import Lifecycle
from ems.dispatch.dispatcher import Dispatcher
from ems.dispatch.problem import Problem
from ems.jit import Floats, Records
from ems.plant import physics

PAYBACK_S = 1800.0
"""A change is considered if it would pay for itself within this time."""
TRUSTED_S = 120.0
"""It is made once what it has already missed, and would gain in this time, covers its cost."""
LEAST_START_S = 20.0
"""A start is taken to cost at least this long at full power, even if the plant file says that it is free."""
STOP_SHARE = 0.5
"""A stop leads to a later start, so each of the two is charged this part of a start's cost."""
URGENT = 10.0
"""A gain in value this large is a penalty lifted, not an objective improved."""
CLUTCH_MARGIN = 1.04


class Committer:
    def __init__(self, dispatcher: Dispatcher, lives: list[Lifecycle], period_s: float) -> None:
        self._dispatcher, self._lives, self._period_s = dispatcher, lives, period_s
        self._count = len(lives)
        model = dispatcher.model
        full_g_per_s = [
            physics.running_rates(model.pool, spec, spec["rated_rpm"], spec["rated_kw"])[0]
            for spec in model.specs[: self._count]
        ]
        given_g = np.array([life.unit.start_fuel_kg * 1000 for life in lives])
        self._start_g = np.where(given_g > 0, given_g, LEAST_START_S * np.array(full_g_per_s))
        self._start_cost = np.array([life.unit.start_cost for life in lives])
        self.target = dispatcher.new_point()
        """The dispatch that the plant is heading for."""
        self.missed = 0.0
        """What holding on to the target has cost since another became better, in value times seconds."""
        self.broke_rest = False

    @property
    def wanted(self) -> list[bool]:
        return list(self.target["on"][: self._count].tolist())

    def begin(self, problem: Problem) -> None:
        """With nothing known of what runs, head for the steady best."""
        self._dispatcher.optimise(problem, self.target)

    def review(
        self, problem: Problem, wander: Floats, now_s: float, elapsed_s: float, *, ordered: bool
    ) -> str:
        """Decide whether to change the target. Returns the reason for a change, or nothing.

        `wander` is how far the auxiliary load and each shaft's may drift. `ordered` skips the waiting.
        """
        dispatcher, held = self._dispatcher, self.target["on"][: self._count].copy()
        self._add_dwell_times(problem, held, now_s)
        best = self.target.copy()
        value = dispatcher.optimise(problem, best)
        self.broke_rest = False
        if problem.shed_kw > 1e-3 and any(life.is_resting(now_s) for life in self._lives):
            problem.states["locked_off"][: self._count] = [life.cannot_start(now_s) for life in self._lives]
            value = dispatcher.optimise(problem, best)
            self.broke_rest = any(
                life.is_resting(now_s) and on for life, on in zip(self._lives, best["on"], strict=False)
            )
        changed = best["on"][: self._count] != held
        if not changed.any():
            self.target, self.missed = best, 0.0
            return ""
        gain = self._gain(problem, best, value)
        reason = self._reason(problem, held, gain) if gain > URGENT else ""
        if not reason:
            prices = problem.asks["prices"][0]
            costs = prices["equivalent_fuel"] * self._start_g + prices["lcc"] * self._start_cost * 3600
            cost = float((costs * np.where(held, STOP_SHARE, 1 - STOP_SHARE))[changed].sum())
            gain += cost / self._payback_s
            self.missed += gain * min(elapsed_s, TRUSTED_S)
            if not ordered:
                if self.missed + gain * max(TRUSTED_S, self._period_s) < cost:
                    return ""
                if not self._holds_across(problem, best, wander):
                    return ""
            reason = "new mission" if ordered else "it pays"
        self.target, self.missed = best, 0.0
        return reason

    @property
    def _payback_s(self) -> float:
        return max(PAYBACK_S, self._period_s)

    def _add_dwell_times(self, problem: Problem, held: Records, now_s: float) -> None:
        states, specs, count = problem.states, problem.specs[: self._count], self._count
        resting = np.array([life.is_resting(now_s) or life.cannot_start(now_s) for life in self._lives], bool)
        if len(problem.shafts):
            rpm = np.abs(problem.shafts["speed_rpm"])[specs["shaft"]] * specs["gear_ratio"]
            at_the_edge = (specs["min_rpm"] <= rpm) & (rpm < specs["min_rpm"] * CLUTCH_MARGIN)
            resting |= at_the_edge & (specs["kind"] == physics.ENGINE) & ~held & self._has_machine(specs)
        states["locked_on"][:count] = [life.must_stay_on(now_s) for life in self._lives]
        states["locked_off"][:count] = resting
        states["running"][:count] = held
        share = np.where(held, -STOP_SHARE, 1 - STOP_SHARE) / self._payback_s
        states["start_g_per_s"][:count] = self._start_g * share
        states["start_cost_per_h"][:count] = self._start_cost * share * 3600

    def _has_machine(self, movers: Records) -> Records:
        specs = self._dispatcher.model.specs
        return np.isin(movers["shaft"], specs["shaft"][specs["kind"] == physics.MACHINE])

    def _value_with(self, problem: Problem, point: Records) -> tuple[float, float]:
        """The best value with a point's commitment, and the power that it serves."""
        locked = problem.locked(point["on"][: self._count])
        value = self._dispatcher.optimise(locked, point.copy())
        same = (locked.states["may_be_on"] == point["on"])[: self._count].all()
        return value if same else np.inf, locked.served_kw

    def _gain(self, problem: Problem, best: Records, value: float) -> float:
        """By how much the new commitment beats the target, after its share of the start costs."""
        if (self.target["on"] < ~problem.states["may_be_off"])[: self._count].any():
            return np.inf
        held_value, held_kw = self._value_with(problem, self.target)
        return np.inf if held_kw < problem.served_kw - 1e-3 else held_value - value

    def _holds_across(self, problem: Problem, best: Records, wander: Floats) -> bool:
        """Whether the change is as good wherever the load may drift. If not, it would soon be undone."""
        for sign in (1, -1) if wander.any() else ():
            shifted = problem.copy()
            self._dispatcher.set_load(shifted, float(problem.asks["aux_kw"][0] + sign * wander[0]))
            shifted.shafts["demand_kw"] = np.maximum(problem.shafts["demand_kw"] + sign * wander[1:], 0)
            new_value, new_kw = self._value_with(shifted, best)
            held_value, held_kw = self._value_with(shifted, self.target)
            # The start costs count for the change here, so that it need only not be undone at once.
            allowance = (
                2
                * np.abs(problem.states["run_value"][: self._count])[
                    (best["on"] != self.target["on"])[: self._count]
                ].sum()
            )
            if new_kw < held_kw - 1e-3 or (new_kw < held_kw + 1e-3 and new_value > held_value + allowance):
                return False
        return True

    def _reason(self, problem: Problem, held: Records, gain: float) -> str:
        if (held & ~problem.states["can_run"][: self._count]).any():
            return "a unit cannot run"
        if gain == np.inf:
            return "to carry the load"
        reasons = ((5e6, "to stay above least load"), (5e4, "for a mission limit"), (5e2, "for reserve"))
        return next((reason for size, reason in reasons if gain > size), "for a margin")
