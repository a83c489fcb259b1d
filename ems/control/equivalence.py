"""Adaptive equivalence factors: what a kWh in the cells is worth now.

The factor starts at the plant's best fuel rate, since that is the cheapest that stored energy can be
replaced. It rises as the batteries empty and falls as they fill: gently in the middle, so that the whole
range is used between starts, and steeply at the ends. Its centre drifts towards what the recent load has
made fuel cost. A mission that looks ahead moves the limits within which all this happens.
"""

import math
from datetime import datetime

from ems.dispatch.problem import Problem
from ems.plant.equipment import Battery
from ems.plant.model import Model
from ems.signals import Deadline, Mission

GENTLE = 0.03
STEEP = 0.06
"""At either limit the factor is this much, plus `GENTLE`, from its centre."""
OWN = 0.02
"""Each battery's factor follows its own state of charge by this much, which keeps them level."""
RECENT_S = 7200.0
RECENT_SHARE = 0.5
"""How much of the recent fuel rate's excess over the best goes into the centre."""
LOOK_AHEAD_S = 120.0
CHARGING_PACE = 0.2
"""To meet a deadline, charging is planned at this part of what the gensets and batteries allow."""
EARLY_S = 60.0


class Factors:
    def __init__(self, model: Model, period_s: float) -> None:
        plant = model.plant
        self._plant, self._places, self._period_s = plant, model.batteries, period_s
        self._best = model.best_g_per_kwh / 3600
        self.recent_g_per_s = self.recent_kw = 0.0
        self.recent_load_kw = math.nan
        self._full_by_s = self._empty_by_s = self._target_by_s = math.inf
        self._target_soc = 0.0
        generating_kw = sum(unit.rated_kw for unit in plant.gensets or plant.machines)
        charging_kw = sum(battery.max_charge_kw for battery in plant.batteries)
        self._pace = CHARGING_PACE * min(generating_kw / charging_kw, 2.0) if charging_kw else 0.0
        self._shore = min(
            (spec["shore_g_per_kws"] for spec in model.specs[len(plant.units) - len(plant.shore) :]),
            default=0.0,
        )

    def expect(self, mission: Mission, now_s: float, time: datetime | None) -> None:
        """Take a new mission's deadlines."""
        self._full_by_s = _due_s(mission.silent_leg, now_s, time)
        self._empty_by_s = _due_s(mission.shore_arrival, now_s, time)
        self._target_by_s = _due_s(mission.soc_target, now_s, time)
        self._target_soc = mission.soc_target.soc if mission.soc_target else 0.0

    def learn(self, load_kw: float, generated_kw: float, fuel_g_per_s: float, elapsed_s: float) -> None:
        """Note the load, and what the gensets gave and burnt for it."""
        weight = -math.expm1(-elapsed_s / RECENT_S)
        self.recent_kw += (generated_kw - self.recent_kw) * weight
        self.recent_g_per_s += (fuel_g_per_s - self.recent_g_per_s) * weight
        known = load_kw if math.isnan(self.recent_load_kw) else self.recent_load_kw
        self.recent_load_kw = known + (load_kw - known) * -math.expm1(-elapsed_s / (RECENT_S / 12))

    def apply(self, problem: Problem, now_s: float) -> None:
        """Set the batteries' factors, and any charging that a deadline calls for."""
        states = problem.states
        usable = [
            (i, unit)
            for i, unit in zip(self._places, self._plant.batteries, strict=True)
            if states["available"][i]
        ]
        socs = [float(states["soc"][i]) for i, _ in usable]
        floors = [self._floor(unit, now_s) for _, unit in usable]
        for (i, unit), soc, floor in zip(usable, socs, floors, strict=True):
            if floor > unit.soc_min:
                within_s = max(LOOK_AHEAD_S, self._period_s)
                states["goal_kw"][i] = (
                    (soc - self._floor(unit, now_s + within_s)) * unit.capacity_kwh * 3600 / within_s
                )
        if not usable or not self._plant.equivalence.adaptive:
            return
        mission_floor = float(problem.asks["min_soc"][0])
        lows = [
            min(max(floor, mission_floor), unit.soc_max - 0.01)
            for (_, unit), floor in zip(usable, floors, strict=True)
        ]
        rooms = [
            (unit.soc_max - low) * unit.capacity_kwh for (_, unit), low in zip(usable, lows, strict=True)
        ]
        stored = [
            (soc - low) * unit.capacity_kwh for (_, unit), soc, low in zip(usable, socs, lows, strict=True)
        ]
        fullness = _fullness(sum(stored), sum(rooms))
        centre = self._centre(sum(stored), now_s)
        common = 1 - GENTLE * fullness - STEEP * fullness**5
        steepness = GENTLE + 5 * STEEP * fullness**4
        for (i, _), own, room in zip(usable, stored, rooms, strict=True):
            factor = centre * (common - OWN * (_fullness(own, room) - fullness))
            states["charge_g_per_kws"][i] = states["discharge_g_per_kws"][i] = factor
            states["factor_slope"][i] = (
                centre * steepness * 2 * max(LOOK_AHEAD_S, self._period_s) / 3600 / room
            )

    def _centre(self, stored_kwh: float, now_s: float) -> float:
        recent = self.recent_g_per_s / self.recent_kw if self.recent_kw > 0 else self._best
        centre = self._best + RECENT_SHARE * min(max(recent - self._best, 0.0), self._best / 2)
        if now_s <= self._empty_by_s < math.inf and self._shore < centre:
            # Energy that is left on arrival is worth only what the shore would have asked for it.
            needed_kwh = self.recent_load_kw * (self._empty_by_s - now_s) / 3600
            surplus = stored_kwh / max(needed_kwh, 1e-9) if needed_kwh == needed_kwh else 0.0
            centre += (max(self._shore, centre / 4) - centre) * min(max(2 * surplus - 0.7, 0.0), 1.0)
        return centre

    def _floor(self, battery: Battery, now_s: float) -> float:
        """The least state of charge from which every deadline can still be met without haste."""
        per_s = self._pace * battery.max_charge_kw / 2 / battery.capacity_kwh / 3600
        floor = battery.soc_min
        if self._target_by_s < math.inf:
            floor = max(floor, self._target_soc + 0.002 - per_s * max(self._target_by_s - EARLY_S - now_s, 0))
        if now_s < self._full_by_s + LOOK_AHEAD_S < math.inf:
            floor = max(floor, battery.soc_max - per_s * max(self._full_by_s - EARLY_S - now_s, 0))
        return min(floor, battery.soc_max)


def _fullness(stored_kwh: float, room_kwh: float) -> float:
    """From -1 when empty to 1 when full."""
    return min(max(2 * stored_kwh / room_kwh - 1, -1.0), 1.0)


def _due_s(deadline: Deadline | None, now_s: float, time: datetime | None) -> float:
    if deadline is not None and deadline.in_s is not None:
        return now_s + deadline.in_s
    if deadline is not None and deadline.at is not None and time is not None:
        return now_s + (deadline.at - time).total_seconds()
    return math.inf
