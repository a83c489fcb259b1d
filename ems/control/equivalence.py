"""Adaptive equivalence factors: what a kWh in the cells is worth now.

The factor starts at the plant's best fuel rate. It rises as the batteries empty and falls as they fill:
gently in the middle, so that the whole range is used between starts, and steeply at the ends. Its centre
drifts towards what the recent load has made fuel cost. A mission that looks ahead raises the floor that
counts as empty, or lowers the centre. Under a voyage plan, the factor keeps the batteries on its course.
"""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ems.control.memory import FactorsMemory, age_s
from ems.dispatch.problem import Problem
from ems.plant import physics
from ems.plant.components.battery import Battery
from ems.plant.model import Model
from ems.signals import Deadline, Mission

GENTLE, STEEP = 0.03, 0.06
"""At either limit the factor is the sum of these from its centre."""
MOST_KEPT_BACK = 0.15
"""Empty is where the batteries can just stand in for the largest genset until another is on line."""
OWN = 0.02
"""Each battery's factor follows its own state of charge by this much, which keeps them level."""
RECENT_S = 7200.0
RECENT_SHARE = 0.25
"""How much of the recent fuel rate's excess over the best goes into the centre."""
SCARCE = 0.6
"""Stored energy is this much dearer while the load needs it, and for a while after."""
RECENT_LOAD_S = 600.0
LOOK_AHEAD_S = 120.0
PLAN_GAIN, MOST_FOR_PLAN = 3.0, 0.5
"""Off a voyage plan's course, the factor moves by this times the part of the range, up to this much."""
CHARGING_PACE = 0.15
"""Charging for a deadline is planned at this part of the gensets' power, or twice it of the batteries'."""
EARLY_S = 60.0
ABOVE_TARGET = 0.002


class _Store(NamedTuple):
    unit: int
    stored_kwh: float
    room_kwh: float
    """Above the floor that now counts as empty."""
    usable_kwh: float


class Factors:
    def __init__(self, model: Model, period_s: float, takeover_s: float) -> None:
        """`takeover_s` is how long a standby set takes to relieve the batteries."""
        plant = self._plant = model.plant
        self._batteries = list(zip(model.batteries, plant.batteries, strict=True))
        self._ahead_s = max(LOOK_AHEAD_S, period_s)
        self._best = model.best_g_per_kwh / 3600
        self._shore = min(model.specs["shore_g_per_kws"][model.specs["kind"] == physics.SHORE], default=0.0)
        generating_kw = sum(unit.rated_kw for unit in plant.gensets) or sum(
            m.rated_kw for m in plant.machines
        )
        charging_kw = sum(battery.max_charge_kw for battery in plant.batteries)
        self._pace = CHARGING_PACE * min(generating_kw / charging_kw, 2.0) if charging_kw else 0.0
        room_kwh = sum((b.soc_max - b.soc_min) * b.capacity_kwh for b in plant.batteries)
        bridging_kwh = max((unit.rated_kw for unit in plant.gensets), default=0) * takeover_s / 3600
        self._kept_back = min(bridging_kwh / room_kwh, MOST_KEPT_BACK) if room_kwh else 0.0
        self._burning_or_shore = np.isin(model.specs["kind"], (physics.GENSET, physics.ENGINE, physics.SHORE))
        self._overloaded_s = -math.inf
        self.excess = 0.0
        """By how much the gensets have lately burnt more than the best rate, as a part of it."""
        self.recent_load_kw: float | None = None
        self._full_by_s = self._empty_by_s = self._target_by_s = math.inf
        self._target_soc = 0.0

    def expect(self, mission: Mission, came_s: float, now_s: float, time: datetime | None) -> None:
        """Take the deadlines of a mission that came at this time."""
        self._full_by_s = due_s(mission.silent_leg, came_s, now_s, time)
        self._empty_by_s = due_s(mission.shore_arrival, came_s, now_s, time)
        self._target_by_s = due_s(mission.soc_target, came_s, now_s, time)
        self._target_soc = mission.soc_target.soc + ABOVE_TARGET if mission.soc_target else 0.0

    def memory(self, now_s: float) -> FactorsMemory:
        overloaded_s = age_s(self._overloaded_s, now_s)
        return FactorsMemory(
            excess=self.excess, recent_load_kw=self.recent_load_kw, overloaded_s=overloaded_s
        )

    def recall(self, memory: FactorsMemory, saved_s: float) -> None:
        self.excess, self.recent_load_kw = memory.excess, memory.recent_load_kw
        self._overloaded_s = saved_s - memory.overloaded_s

    def learn(self, load_kw: float, generated_kw: float, fuel_g_per_s: float, elapsed_s: float) -> None:
        """Note the load, and what the gensets gave and burnt for it."""
        if generated_kw > 0 and self._best > 0:
            excess = min(max(fuel_g_per_s / generated_kw / self._best - 1, 0.0), 0.5)
            self.excess += (excess - self.excess) * -math.expm1(-elapsed_s / RECENT_S)
        known_kw = load_kw if self.recent_load_kw is None else self.recent_load_kw
        self.recent_load_kw = known_kw + (load_kw - known_kw) * -math.expm1(-elapsed_s / RECENT_LOAD_S)

    def apply(self, problem: Problem, now_s: float, planned_socs: Mapping[int, float]) -> None:
        """In a prepared problem, set the batteries' factors and any charging that a deadline calls for."""
        if problem.served_kw > sum(problem.states["high_kw"][self._burning_or_shore].tolist()) > 0:
            self._overloaded_s = now_s
            problem.states["goal_kw"] = 0.0  # the batteries give only what the rest cannot
        states, stores, mission_floor = problem.states, [], problem.asks["min_soc"].item()
        for i, battery in self._batteries:
            if not states["available"][i]:
                continue
            soc, floor = float(states["soc"][i]), self._floor(battery, now_s)
            if floor > battery.soc_min:
                goal_kw = (soc - floor) * battery.capacity_kwh * 3600 / self._ahead_s
                states["goal_kw"][i] = min(goal_kw, states["goal_kw"][i])
            kept_back = battery.soc_min + self._kept_back * (battery.soc_max - battery.soc_min)
            low = min(max(floor, mission_floor, kept_back), battery.soc_max - 0.01)
            spans = (soc - low, battery.soc_max - low, battery.soc_max - battery.soc_min)
            stores.append(_Store(i, *(span * battery.capacity_kwh for span in spans)))
        if stores and self._plant.equivalence.adaptive:
            self._price(problem, stores, now_s, planned_socs)

    def _price(
        self, problem: Problem, stores: list[_Store], now_s: float, planned: Mapping[int, float]
    ) -> None:
        stored_kwh = sum(store.stored_kwh for store in stores)
        fullness = _fullness(stored_kwh, sum(store.room_kwh for store in stores))
        centre = self._centre(stored_kwh, now_s)
        common = 1 - GENTLE * fullness - STEEP * fullness**5
        steepness = GENTLE + 5 * STEEP * fullness**4
        if all(store.unit in planned for store in stores):
            socs, capacities_kwh = problem.states["soc"], problem.specs["capacity_kwh"]
            behind_kwh = sum((planned[i] - socs[i]) * capacities_kwh[i] for i, *_ in stores)
            behind = PLAN_GAIN * behind_kwh / sum(store.usable_kwh for store in stores)
            common, steepness = 1 + min(max(behind, -MOST_FOR_PLAN), MOST_FOR_PLAN), PLAN_GAIN / 2
        for i, own_kwh, room_kwh, usable_kwh in stores:
            state = problem.states[i]
            factor = centre * (common - OWN * (_fullness(own_kwh, room_kwh) - fullness))
            state["charge_g_per_kws"] = state["discharge_g_per_kws"] = factor
            state["factor_slope"] = centre * steepness * 2 * self._ahead_s / 3600 / usable_kwh

    def _centre(self, stored_kwh: float, now_s: float) -> float:
        scarcity = SCARCE * max(1 - (now_s - self._overloaded_s) / RECENT_S, 0.0)
        centre = self._best * (1 + RECENT_SHARE * self.excess + scarcity)
        if now_s <= self._empty_by_s < math.inf and self._shore < centre and self.recent_load_kw:
            # Energy that is left on arrival is worth only what the shore would have asked for it.
            covered = stored_kwh / max(self.recent_load_kw * (self._empty_by_s - now_s) / 3600, 1e-9)
            centre += (max(self._shore, centre / 4) - centre) * min(max(2 * covered - 0.7, 0.0), 1.0)
        return centre

    def _floor(self, battery: Battery, now_s: float) -> float:
        """The least state of charge, a little ahead, from which every deadline can be met without haste."""
        per_s = self._pace * battery.max_charge_kw / battery.capacity_kwh / 3600
        goals = [
            (self._target_soc, self._target_by_s),
            (battery.soc_max, self._full_by_s if now_s < self._full_by_s else math.inf),
        ]
        floors = (
            soc - per_s * max(by_s - EARLY_S - 2 * self._ahead_s - now_s, 0)
            for soc, by_s in goals
            if by_s < math.inf
        )
        return min(max([battery.soc_min, *floors]), battery.soc_max)


def _fullness(stored_kwh: float, room_kwh: float) -> float:
    """From -1 when empty to 1 when full. It goes on falling a little, into what is kept back."""
    return min(max(2 * stored_kwh / room_kwh - 1, -1.3), 1.0)


def due_s(deadline: Deadline | None, came_s: float, now_s: float, time: datetime | None) -> float:
    if deadline is not None and deadline.in_s is not None:
        return came_s + deadline.in_s
    if deadline is not None and deadline.at is not None and time is not None:
        return now_s + (deadline.at - time).total_seconds()
    return math.inf
