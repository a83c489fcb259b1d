"""How the units on line share the load: the dispatch that is desired, and the nearest that ramps allow."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ems.dispatch.dispatcher import Dispatcher, Outcome
from ems.dispatch.follow import follow
from ems.dispatch.problem import Problem
from ems.jit import Floats, Records
from ems.plant.plant import Plant
from ems.signals import UnitReading

STICKINESS = 3e-4
"""Load is moved to another local optimum only for this gain, so that near ties do not swap back and forth."""
IDLE_KW = 1e-3


def ramp_steps_kw(plant: Plant, period_s: float) -> Floats:
    """How far each unit's power may move in a period."""
    steps = np.full(len(plant.units), math.inf)
    steps[: len(plant.movers)] = [(unit.ramp_kw_per_s or math.inf) * period_s for unit in plant.movers]
    return steps


class Tracker:
    def __init__(self, dispatcher: Dispatcher, period_s: float) -> None:
        self._dispatcher = dispatcher
        self._step_kw = ramp_steps_kw(dispatcher.plant, period_s)
        self._desired, self.point = dispatcher.new_point(), dispatcher.new_point()
        self._last_kw = np.zeros(len(self.point))
        self._direction = 0
        """The way that the batteries last worked: +1 for discharging."""

    @property
    def unloaded(self) -> list[bool]:
        """The units that could be at zero in the next period."""
        return list((~(self._last_kw > self._step_kw)).tolist())

    def carry_on_from(self, point: Records) -> None:
        self._last_kw = point["kw"].copy()

    def adopt(self, on: list[bool]) -> None:
        """Until it is measured, a unit that is found running is taken to be where it is wanted."""
        self._last_kw[: len(on)] = np.where(on, math.nan, 0.0)

    def resume(self, readings: Sequence[UnitReading], units: Iterable[int]) -> None:
        """These units have not been following setpoints, so they ramp from where they are measured."""
        for i in units:
            if (measured_kw := readings[i].power_kw) is not None:
                self._last_kw[i] = measured_kw

    def aim(self, problem: Problem, carrying: list[bool], drift_kw: float, *, whole: bool) -> None:
        """Find how these units should share. Batteries reverse only for more than the load drifts."""
        dispatcher, free = self._dispatcher, problem.locked(carrying)
        whole = whole or self._desired["on"][: len(carrying)].tolist() != carrying
        one_way = free.copy() if whole else free
        one_way.states["direction"] = self._direction
        value = dispatcher.optimise(one_way, self._desired, whole=False)
        if not whole:
            return
        fresh = self._desired.copy()
        fresh_value = dispatcher.optimise(free, fresh)
        if -drift_kw < self._battery_kw(fresh) * self._direction < -IDLE_KW:
            fresh_value = dispatcher.optimise(one_way, fresh)
        if fresh_value < value - STICKINESS * min(max(value, free.asks["resolution"].item()), 1):
            self._desired = fresh
        self._turn(self._battery_kw(self._desired))

    def follow(self, problem: Problem, drift_kw: float) -> Outcome:
        """Move towards the desired dispatch, and balance a problem whose commitment is locked."""
        self._dispatcher.prepare(problem)
        last_kw = np.where(np.isnan(self._last_kw), self._desired["kw"], self._last_kw)
        kept_ramps = follow(problem, self._desired, last_kw, self._step_kw, self.point)
        outcome = self._dispatcher.assess(problem, self.point)
        if "min_kw" in outcome.unmet and self._only_passing_under_least_load(problem, last_kw):
            outcome.unmet.remove("min_kw")
        if not kept_ramps:
            outcome.unmet.append("ramp_kw_per_s")
        if abs(self._battery_kw(self._desired)) < drift_kw:  # then a peak may turn the batteries round
            self._turn(self._battery_kw(self.point))
        self._last_kw = self.point["kw"].copy()
        return outcome

    def _only_passing_under_least_load(self, problem: Problem, last_kw: Floats) -> bool:
        """Every unit under its least load is on its way on or off line."""
        kw = self.point["kw"]
        rising = kw >= last_kw + self._step_kw - 1e-3
        return not (self._desired["on"] & (kw < problem.states["min_kw"] - 1e-3) & ~rising).any()

    def _battery_kw(self, point: Records) -> float:
        powers = point["kw"].tolist()
        return float(sum(powers[i] for i in self._dispatcher.model.batteries))

    def _turn(self, battery_kw: float) -> None:
        if abs(battery_kw) > IDLE_KW:
            self._direction = 1 if battery_kw > 0 else -1
