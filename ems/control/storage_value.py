"""Adaptive equivalence factors (ECMS): what a kWh in the cells is worth now.

The factor starts at the plant's best fuel rate. It rises as the batteries empty and falls as they fill:
gently in the middle, so that the whole range is used between starts, and steeply at the ends. Its centre
drifts towards what the recent load has made fuel cost. A mission that looks ahead raises the floor that
counts as empty, or lowers the centre. Under a voyage plan, the factor keeps the batteries on its course.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from ems.control.cycle import LONG_AGO_S, Cycle, Setup
from ems.dispatch.problem import Problem, StorageTerms
from ems.dispatch.solution import Solution
from ems.schema import NonNegative

LINEAR_GAIN = 0.03
END_GAIN = 0.06
"""At either limit the factor is the sum of these two from its centre."""
MOST_KEPT_BACK = 0.15
"""Empty is where the batteries can just stand in for the largest genset until another is on line."""
BALANCING_GAIN = 0.02
"""Each battery's factor follows its own state of charge by this much, which keeps them level."""
RECENT_S = 7200.0
RECENT_SHARE = 0.25
"""How much of the recent fuel rate's excess over the best goes into the centre."""
SCARCE = 0.6
"""Stored energy is this much dearer while the load needs it, and for a while after."""
RECENT_LOAD_S = 600.0
LOOK_AHEAD_S = 120.0
PLAN_GAIN = 3.0
MOST_FOR_PLAN = 0.5
"""Off a voyage plan's course, the factor moves by the gain times the part of the range, up to this much."""
CHARGING_PACE = 0.15
"""Charging for a deadline is planned at this part of the gensets' power, or twice it of the batteries'."""
EARLY_S = 60.0
ABOVE_TARGET = 0.002


@dataclass(frozen=True, slots=True)
class Factors:
    excess: NonNegative = 0.0
    """By how much the gensets have lately burnt more than the best rate, as a part of it."""
    recent_load_kw: NonNegative | None = None
    overloaded_s: NonNegative = LONG_AGO_S
    """How long ago the load last needed the batteries."""


class _Store(NamedTuple):
    stored_kwh: float
    room_kwh: float
    """Above the floor that now counts as empty."""
    usable_kwh: float


class StorageValue:
    def __init__(self, setup: Setup) -> None:
        plant = self._plant = setup.plant
        able = plant.capabilities
        self._ahead_s = max(LOOK_AHEAD_S, setup.period_s)
        self._best = setup.model.best_g_per_kwh / 3600
        self._sets = plant.where(lambda one: one.is_set)
        self._sources = plant.where(lambda one: one.starts or one.purchase)
        self._shore = min(
            setup.model.specs["bought_g_per_kws"][plant.where(lambda one: one.purchase)].tolist(), default=0.0
        )
        generating_kw = sum(able[i].rated_kw for i in self._sets or plant.where(lambda one: one.converts))
        charging_kw = sum(able[i].max_reverse_kw for i in plant.stores)
        self._pace = CHARGING_PACE * min(generating_kw / charging_kw, 2.0) if charging_kw else 0.0
        room_kwh = sum((one.soc_max - one.soc_min) * one.capacity_kwh for one in plant.stores.values())
        bridging_kwh = max((able[i].rated_kw for i in self._sets), default=0) * setup.takeover_s / 3600
        self._kept_back = min(bridging_kwh / room_kwh, MOST_KEPT_BACK) if room_kwh else 0.0

    def learn(self, factors: Factors, load_kw: float, solution: Solution, elapsed_s: float) -> Factors:
        """Note the load, and what the gensets gave and burnt for it."""
        excess = factors.excess
        generated_kw = sum([solution.dispatch.kw[i] for i in self._sets])
        if generated_kw > 0 and self._best > 0:
            rate = sum([solution.fuel_g_per_s[i] for i in self._sets]) / generated_kw
            excess += (min(max(rate / self._best - 1, 0.0), 0.5) - excess) * -math.expm1(
                -elapsed_s / RECENT_S
            )
        known_kw = load_kw if factors.recent_load_kw is None else factors.recent_load_kw
        recent_load_kw = known_kw + (load_kw - known_kw) * -math.expm1(-elapsed_s / RECENT_LOAD_S)
        return Factors(excess, recent_load_kw, factors.overloaded_s)

    def price(
        self,
        before: Factors,
        cycle: Cycle,
        problem: Problem,
        flat_out: Solution,
        planned_socs: Mapping[int, float],
    ) -> tuple[Factors, Problem]:
        """With the batteries' factors, and any charging that a deadline calls for."""
        is_overloaded = (
            flat_out.service.total_kw > sum([flat_out.ranges.high_kw[i] for i in self._sources]) > 0
        )
        factors = replace(before, overloaded_s=0.0 if is_overloaded else cycle.aged(before.overloaded_s))
        terms = dict(problem.storage)
        stores = {}
        for i, storage in self._plant.stores.items():
            if not problem.units[i].available:
                continue
            soc = problem.units[i].soc
            floor = self._floor(i, cycle)
            goal_kw = 0.0 if is_overloaded else math.inf  # the batteries give only what the rest cannot
            if floor > storage.soc_min:
                goal_kw = min(goal_kw, (soc - floor) * storage.capacity_kwh * 3600 / self._ahead_s)
            terms[i] = terms[i]._replace(goal_kw=goal_kw)
            usable = storage.soc_max - storage.soc_min
            kept_back = storage.soc_min + self._kept_back * usable
            low = min(max(floor, problem.goals.min_soc, kept_back), storage.soc_max - 0.01)
            stores[i] = _Store(
                *[span * storage.capacity_kwh for span in (soc - low, storage.soc_max - low, usable)]
            )
        if stores and self._plant.equivalence.adaptive:
            terms |= self._adapted(factors, cycle, problem, terms, stores, planned_socs)
        return factors, problem._replace(storage=terms)

    def _adapted(
        self,
        factors: Factors,
        cycle: Cycle,
        problem: Problem,
        terms: Mapping[int, StorageTerms],
        stores: Mapping[int, _Store],
        planned: Mapping[int, float],
    ) -> dict[int, StorageTerms]:
        total = _Store(*map(sum, zip(*stores.values(), strict=True)))
        fullness = _fullness(total)
        centre = self._centre(factors, cycle, total.stored_kwh)
        common = 1 - LINEAR_GAIN * fullness - END_GAIN * fullness**5
        steepness = LINEAR_GAIN + 5 * END_GAIN * fullness**4
        if planned.keys() >= stores.keys():
            behind_kwh = sum(
                (planned[i] - problem.units[i].soc) * self._plant.stores[i].capacity_kwh for i in stores
            )
            common = 1 + min(max(PLAN_GAIN * behind_kwh / total.usable_kwh, -MOST_FOR_PLAN), MOST_FOR_PLAN)
            steepness = PLAN_GAIN / 2
        adapted = {}
        for i, store in stores.items():
            factor = centre * (common - BALANCING_GAIN * (_fullness(store) - fullness))
            slope = centre * steepness * 2 * self._ahead_s / 3600 / store.usable_kwh
            adapted[i] = StorageTerms(factor, factor, slope, terms[i].goal_kw)
        return adapted

    def _centre(self, factors: Factors, cycle: Cycle, stored_kwh: float) -> float:
        scarcity = SCARCE * max(1 - factors.overloaded_s / RECENT_S, 0.0)
        centre = self._best * (1 + RECENT_SHARE * factors.excess + scarcity)
        left_s = cycle.time_left_s(cycle.snapshot.mission.shore_arrival, cycle.mission_age_s)
        if 0 <= left_s < math.inf and self._shore < centre and factors.recent_load_kw:
            # Energy that is left on arrival is worth only what the shore would have asked for it.
            covered = stored_kwh / max(factors.recent_load_kw * left_s / 3600, 1e-9)
            centre += (max(self._shore, centre / 4) - centre) * min(max(2 * covered - 0.7, 0.0), 1.0)
        return centre

    def _floor(self, battery: int, cycle: Cycle) -> float:
        """The least state of charge, a little ahead, from which every deadline can be met without haste."""
        storage = self._plant.stores[battery]
        mission = cycle.snapshot.mission
        per_s = self._pace * self._plant.capabilities[battery].max_reverse_kw / storage.capacity_kwh / 3600
        goals = []
        if mission.soc_target:
            goals.append(
                (
                    mission.soc_target.soc + ABOVE_TARGET,
                    cycle.time_left_s(mission.soc_target, cycle.mission_age_s),
                )
            )
        if (left_s := cycle.time_left_s(mission.silent_leg, cycle.mission_age_s)) > 0:
            goals.append((storage.soc_max, left_s))
        floors = [
            soc - per_s * max(left_s - EARLY_S - 2 * self._ahead_s, 0)
            for soc, left_s in goals
            if left_s < math.inf
        ]
        return min(max([storage.soc_min, *floors]), storage.soc_max)


def _fullness(store: _Store) -> float:
    """From -1 when empty to 1 when full. It goes on falling a little, into what is kept back."""
    return min(max(2 * store.stored_kwh / store.room_kwh - 1, -1.3), 1.0)
