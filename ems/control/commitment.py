"""Which gensets and engines should be running: quick to change when it must, slow when it merely pays.

A change that merely pays is made once what it has already missed, and will gain before the load can be
expected to move, covers a start. That is the classic rule for renting or buying, and needs no forecast.
"""

import math

import numpy as np

from ems.control.demand import Outlook
from ems.control.lifecycle import Lifecycle
from ems.dispatch import objectives
from ems.dispatch.dispatcher import Dispatcher
from ems.dispatch.problem import Problem
from ems.jit import Floats, Records
from ems.plant import physics

TRUST, TRUSTED_S = 0.4, 60.0
"""The load is trusted to stay as it is for this part of its usual time, for this long, or for two periods."""
PAYBACK_S = 1200.0
"""A change is not considered unless it would pay for its starts within this time, or within as long as
the load has already been steady."""
MISSION_S = 4 * 3600.0
"""A new mission is expected to last this long."""
LEAST_START_S = 20.0
"""A start that the plant file gives no fuel is taken to cost this long at full power, or it would chatter."""
HURRY_S = 30.0
"""While load goes unserved, a start this much slower counts like the largest unit's whole fuel flow."""
MARGIN_DRIFT = 0.3
CLUTCH_MARGIN = 1.04
"""An engine is started only this far above its lowest speed, so that noise does not declutch it again."""

_NEEDS = (
    (objectives.LOW_LOAD, "to stay above least load"),
    (objectives.MISSION_LIMIT, "for a mission limit"),
    (objectives.RESERVE, "for reserve"),
    (objectives.MARGIN, "for a margin"),
    (objectives.STEERING, "for the batteries"),
)
"""A gain of a twentieth of one of these penalties is that penalty lifted, not an objective improved."""


class Committer:
    def __init__(self, dispatcher: Dispatcher, lives: list[Lifecycle], period_s: float) -> None:
        self._dispatcher, self._lives, self._period_s = dispatcher, lives, period_s
        self._count = len(lives)
        self._trusted_s, self._payback_s = TRUSTED_S, PAYBACK_S
        model = dispatcher.model
        specs, driven = (
            model.specs[: self._count],
            model.specs["shaft"][model.specs["kind"] == physics.MACHINE],
        )
        full = [physics.running_rates(model.pool, s, s["rated_rpm"], s["rated_kw"])[0] for s in specs]
        given_g = np.array([life.unit.start_fuel_kg * 1000 for life in lives])
        self._start_g = np.where(given_g > 0, given_g, LEAST_START_S * np.array(full))
        slow_s = np.array([0.0 if life.at_once else life.unit.start_time_s for life in lives])
        self._lateness_g_per_s = slow_s / HURRY_S * max(full, default=0.0)
        self._start_cost = np.array([life.unit.start_cost for life in lives])
        self._clutched = [(i, specs[i]) for i in np.flatnonzero(np.isin(specs["shaft"], driven))]
        self.target = dispatcher.new_point()
        """The dispatch that the plant is heading for."""
        self.missed = 0.0
        """What holding on to the target has cost since another became better, in value times seconds."""
        self.broke_rest = False

    @property
    def wanted(self) -> list[bool]:
        return list(self._on(self.target).tolist())

    def begin(self, problem: Problem) -> None:
        """With nothing known of what runs, head for the steady best."""
        self._dispatcher.optimise(problem, self.target)

    def review(
        self, problem: Problem, outlook: Outlook, now_s: float, elapsed_s: float, *, ordered: bool
    ) -> str:
        """Decide whether to change the target. Returns the reason for a change, or nothing.

        A change that is `ordered`, by a new mission, does not wait until it has paid.
        """
        usual_s = min(max(TRUST * outlook.plateau_s, TRUSTED_S), PAYBACK_S / 2)
        self._trusted_s = max(usual_s, 2 * self._period_s)
        self._payback_s = max(MISSION_S if ordered else PAYBACK_S, 2 * self._trusted_s, outlook.steady_s)
        self._add_dwell_times(problem, now_s)
        self._spread_start_costs(problem, self._payback_s)
        best = self.target.copy()
        value = self._best_allowed(problem, best, now_s)
        reason = ""
        if (self._on(best) != self._on(self.target)).any():
            gain = self._gain(problem, value)
            if reason := self._need(problem, gain):
                self._spread_start_costs(problem, 2 * self._trusted_s)  # do no more than must be done
                if outlook.caught:
                    problem.states["start_g_per_s"][: self._count] += self._lateness_g_per_s * ~self._on(
                        self.target
                    )
                self._dispatcher.optimise(problem, best)
            elif ordered:
                reason = "new mission"
            elif (
                self._has_paid(problem, best, gain, elapsed_s)
                and outlook.known
                and self._holds_across(problem, best, outlook.wander_kw)
            ):
                reason = "it pays"
            else:
                return ""
        self.target, self.missed = best, 0.0
        return reason

    def _on(self, point: Records) -> Records:
        return point["on"][: self._count]

    def _add_dwell_times(self, problem: Problem, now_s: float) -> None:
        locked_off = [
            life.is_resting(now_s) or life.is_stopping or life.has_failed(now_s) for life in self._lives
        ]
        for i, spec in self._clutched:
            rpm = abs(problem.shafts["speed_rpm"][spec["shaft"]]) * spec["gear_ratio"]
            locked_off[i] |= (
                not self.target["on"][i] and spec["min_rpm"] <= rpm < spec["min_rpm"] * CLUTCH_MARGIN
            )
        states = problem.states[: self._count]
        states["locked_on"] = [life.must_stay_on(now_s) for life in self._lives]
        states["locked_off"], states["running"] = locked_off, self._on(self.target)

    def _spread_start_costs(self, problem: Problem, over_s: float) -> None:
        """A stop is charged like a start, since it leads to one."""
        states, sign = problem.states[: self._count], np.where(self._on(self.target), -1.0, 1.0)
        states["start_g_per_s"] = sign * self._start_g / over_s
        states["start_cost_per_h"] = sign * self._start_cost * 3600 / over_s

    def _best_allowed(self, problem: Problem, best: Records, now_s: float) -> float:
        """Only if load would otherwise be shed is a rest cut short, and then a failed unit tried again."""
        value, lives = self._dispatcher.optimise(problem, best), self._lives
        for spare_failed in (True, False):
            locked_off = [life.is_stopping or (spare_failed and life.has_failed(now_s)) for life in lives]
            if problem.shed_kw > 1e-3 and (problem.states["locked_off"][: self._count] > locked_off).any():
                problem.states["locked_off"][: self._count] = locked_off
                value = self._dispatcher.optimise(problem, best)
        self.broke_rest = any(
            life.is_resting(now_s) and on for life, on in zip(lives, self._on(best), strict=True)
        )
        return value

    def _value_with(self, problem: Problem, point: Records) -> tuple[float, float]:
        """The best value with a point's commitment, and the power that it serves."""
        locked = problem.locked(self._on(point))
        return self._dispatcher.optimise(locked, point.copy()), locked.served_kw

    def _gain(self, problem: Problem, value: float) -> float:
        """By how much a value beats the target's. Infinite if the target cannot do the job."""
        states = problem.states[: self._count]
        if not np.where(self._on(self.target), states["may_be_on"], states["may_be_off"]).all():
            return math.inf
        held_value, held_kw = self._value_with(problem, self.target)
        return math.inf if held_kw < problem.served_kw - 1e-3 else held_value - value

    def _need(self, problem: Problem, gain: float) -> str:
        if gain < math.inf:
            return next((reason for penalty, reason in _NEEDS if gain > penalty / 20), "")
        lost = (self._on(self.target) & ~problem.states["can_run"][: self._count]).any()
        return "a unit cannot run" if lost else "to carry the load"

    def _change_rate(self, problem: Problem, best: Records) -> float:
        """The value of a change's start costs, as they were spread."""
        return float(
            np.abs(problem.states["run_value"][: self._count])[self._on(best) != self._on(self.target)].sum()
        )

    def _has_paid(self, problem: Problem, best: Records, net_gain: float, elapsed_s: float) -> bool:
        rate = self._change_rate(problem, best)
        gain = net_gain + rate
        paid = self.missed + gain * self._trusted_s >= rate * self._payback_s
        self.missed += gain * min(elapsed_s, self._trusted_s / 2)
        return paid

    def _holds_across(self, problem: Problem, best: Records, wander_kw: Floats) -> bool:
        """Whether the change would stand wherever the load may drift. If not, it would soon be undone."""
        for sign in (1, -1) if wander_kw.any() else ():
            shifted = problem.copy()
            shifted.set_load(float(problem.asks["aux_kw"][0] + sign * wander_kw[0]))
            for name in ("margin_kw", "vital_margin_kw"):  # a learnt margin drifts too
                shifted.asks[name] += sign * min(MARGIN_DRIFT * abs(problem.asks[name].item()), wander_kw[0])
            shifted.shafts["demand_kw"] = np.maximum(problem.shafts["demand_kw"] + sign * wander_kw[1:], 0)
            new_value, new_kw = self._value_with(shifted, best)
            held_value, held_kw = self._value_with(shifted, self.target)
            undone = new_value > held_value + 2 * self._change_rate(problem, best)
            if new_kw < held_kw - 1e-3 or (undone and new_kw < held_kw + 1e-3):
                return False
        return True
