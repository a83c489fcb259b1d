"""The batteries' rank among the loads in a shortage: Chen's linear programme, which is a merit order.

The plant file gives each load a weight, and each battery a weight for charging and one for discharging. A
battery discharges only for loads that outweigh both its weights, and charges ahead of loads that are lighter
than both. None of this acts while the other sources can carry the whole load with a little to spare.
"""

from collections.abc import Sequence

import numpy as np

from ems.dispatch.kernel import Kernel
from ems.dispatch.problem import Problem
from ems.frozen import Frozen
from ems.plant.network import LOADS

NEARLY_SHORT = 0.03
"""An island counts as short once it has no more than 3 % of its auxiliary load to spare.

A propeller that is held to its limit asks for no more than there is, so its shortage never shows as a
deficit.
"""


class Priority(Frozen):
    """A battery's rank among the loads, which are counted from the lightest."""

    unit: int
    """The battery's index among the units."""
    charging: int
    """The battery charges ahead of this many of the lightest loads."""
    discharging: int
    """The battery does not discharge for this many of the lightest loads."""


class BatteryPriority:
    """Ranks the batteries in a shortage, and then bounds their power by that rank."""

    def __init__(self, kernel: Kernel) -> None:
        plant = kernel.plant
        self._kernel = kernel
        self._stores = plant.stores
        self._load_weights = plant.load_weights.as_list()
        weights = [
            weight for one in plant.stores.values() for weight in (*one.charge_weight, *one.discharge_weight)
        ]
        self._outranks_a_load = max(weights, default=0.0) >= min(self._load_weights)
        self._endurance_h = plant.vital_endurance_s / 3600
        self._aboard = plant.where(lambda able: not (able.purchase or able.is_intermittent))
        """The units whose absence means damage: all but shore power and renewables."""
        self._rated_kw = {
            i: kernel.model.specs["rated_kw"][i].item() for i in self._aboard if i not in plant.stores
        }

    def rank(self, problem: Problem) -> list[Priority]:
        """Rank each battery, given an island's problem in which no unit is locked on or off.

        The list is empty unless the island is short and some battery outranks a load. A damaged ship that
        keeps a reserve, and cannot carry its vital load for `vital_endurance_s`, saves all its charge for the
        vital load.
        """
        is_damaged = bool(self._stores) and self._is_damaged(problem)
        if not (is_damaged or self._outranks_a_load):
            return []
        spare_kw = self._spare_without_batteries(problem)
        if spare_kw[0] > NEARLY_SHORT * problem.load.kw:
            return []
        socs = {i: problem.units[i].soc for i in self._stores if problem.units[i].available}
        priorities = [self._priority(i, soc) for i, soc in socs.items()]
        stored_kwh = sum(
            max(soc - self._stores[i].soc_min, 0.0) * self._stores[i].capacity_kwh for i, soc in socs.items()
        )
        vital_deficit_kw = -spare_kw[LOADS - 1]
        if is_damaged and problem.reserve.keeps_reserve and stored_kwh < vital_deficit_kw * self._endurance_h:
            priorities = [one._replace(discharging=LOADS - 1) for one in priorities]
        return priorities if any(one.discharging for one in priorities) else []

    def hold(self, problem: Problem, priorities: Sequence[Priority]) -> Problem:
        """The problem with each battery's `held_kw` set by its rank, given the other units that may run."""
        if not priorities:
            return problem
        ranges = self._kernel.capacity(problem.with_batteries_held({})).ranges
        spare_kw = self._spare_without_batteries(problem)
        held_kw: dict[int, float] = {}
        given_kw = 0.0
        for depth in sorted({one.discharging for one in priorities}):
            able_kw = {one.unit: ranges.high_kw[one.unit] for one in priorities if one.discharging == depth}
            shares_kw = _shared(-spare_kw[depth] - given_kw, able_kw)
            given_kw += sum(shares_kw.values())
            if depth:
                held_kw |= shares_kw
        taken_kw = 0.0
        for depth in sorted({one.charging for one in priorities} - {0}, reverse=True):
            able_kw = {one.unit: -ranges.low_kw[one.unit] for one in priorities if one.charging == depth}
            for unit, kw in _shared(spare_kw[depth] - taken_kw, able_kw).items():
                held_kw[unit] -= kw
                taken_kw += kw
        return problem.with_batteries_held(held_kw)

    def _priority(self, unit: int, soc: float) -> Priority:
        storage = self._stores[unit]
        limits = (storage.soc_min, storage.soc_max)
        weights = [
            float(np.interp(soc, limits, ends)) for ends in (storage.charge_weight, storage.discharge_weight)
        ]
        return Priority(unit, self._loads_below(min(weights)), self._loads_below(max(weights)))

    def _loads_below(self, weight: float) -> int:
        """How many loads weigh no more than `weight`. The vital load always outranks a battery."""
        return min(sum(load <= weight for load in self._load_weights), LOADS - 1)

    def _is_damaged(self, problem: Problem) -> bool:
        for i in self._aboard:
            unit = problem.units[i]
            if not unit.available or unit.max_kw < self._rated_kw.get(i, 0.0):
                return True
        return False

    def _spare_without_batteries(self, problem: Problem) -> Sequence[float]:
        return self._kernel.capacity(problem.with_batteries_idle()).service.spare_kw


def _shared(wanted_kw: float, able_kw: dict[int, float]) -> dict[int, float]:
    """Share `wanted_kw` in proportion to what each unit is able to do, giving none more than that."""
    total_kw = sum(max(kw, 0.0) for kw in able_kw.values())
    part = min(max(wanted_kw, 0.0) / max(total_kw, 1e-9), 1.0)
    return {unit: max(kw, 0.0) * part for unit, kw in able_kw.items()}
