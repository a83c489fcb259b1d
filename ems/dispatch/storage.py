"""The batteries' place among the loads in a shortage: Chen's linear programme, which is a merit order.

A battery discharges only for loads that outweigh both its weights, and charges ahead of those that are
lighter than both. None of this acts while the gensets, engines and shore can carry the whole load.
"""

import math
from typing import NamedTuple

import numpy as np

from ems.dispatch.dispatcher import Dispatcher
from ems.dispatch.problem import Problem
from ems.dispatch.rationing import TURNS, ration
from ems.jit import Floats

NEARLY_SHORT = 0.03
"""A propeller that is held to its limit asks for no more than there is, so this little to spare is short."""


class Rank(NamedTuple):
    """A battery's place, as the number of loads below it."""

    unit: int
    charging: int
    discharging: int


class Storage:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher, plant = dispatcher, dispatcher.plant
        self._units, self._weights = dispatcher.model.batteries, plant.load_weights.as_list()
        heaviest = max((max(*b.charge_weight, *b.discharge_weight) for b in plant.batteries), default=0.0)
        self._choosy = heaviest >= min(self._weights)
        self._endurance_h = plant.vital_endurance_s / 3600 if plant.reserve != "none" else 0.0
        self._generating = slice(len(plant.movers) + len(plant.machines))
        self._aboard = slice(len(plant.units) - len(plant.shore))
        self._scratch = dispatcher.new_point()

    def ranks(self, problem: Problem) -> list[Rank]:
        """For an island's problem with every unit free. Empty unless it is short."""
        damaged = self._is_damaged(problem)
        if not (self._units and (self._choosy or damaged)):
            return []
        spare_kw = self._without_batteries(problem)
        if spare_kw[0] > NEARLY_SHORT * problem.asks["aux_kw"].item():
            return []
        ranks, stored_kwh = [], 0.0
        for i, unit in zip(self._units, self._dispatcher.plant.batteries, strict=True):
            if problem.states["available"][i]:
                soc, limits = problem.states["soc"][i], (unit.soc_min, unit.soc_max)
                weights = (
                    np.interp(soc, limits, ends) for ends in (unit.charge_weight, unit.discharge_weight)
                )
                ranks.append(Rank(i, *sorted(self._loads_below(weight) for weight in weights)))
                stored_kwh += max(soc - unit.soc_min, 0.0) * unit.capacity_kwh
        if damaged and stored_kwh < -spare_kw[-1] * self._endurance_h:
            ranks = [rank._replace(discharging=len(spare_kw) - 1) for rank in ranks]
        return ranks if any(rank.discharging for rank in ranks) else []

    def hold(self, problem: Problem, ranks: list[Rank]) -> None:
        """Set what each battery may give, beside the units that the problem lets run."""
        if not ranks:
            return
        states = problem.states
        states["held_kw"] = math.inf
        self._dispatcher.prepare(problem)
        spare_kw, given_kw, taken_kw = self._without_batteries(problem), 0.0, 0.0
        for depth in sorted({rank.discharging for rank in ranks}):
            group = [rank.unit for rank in ranks if rank.discharging == depth]
            kw = _shared(-spare_kw[depth] - given_kw, states["high_kw"][group])
            states["held_kw"][group], given_kw = kw if depth else math.inf, given_kw + kw.sum()
        for depth in sorted({rank.charging for rank in ranks} - {0}, reverse=True):
            group = [rank.unit for rank in ranks if rank.charging == depth]
            kw = _shared(spare_kw[depth] - taken_kw, -states["low_kw"][group])
            states["held_kw"][group] -= kw
            taken_kw += kw.sum()

    def _loads_below(self, weight: float) -> int:
        """Vital load is never among them."""
        return min(sum(load <= weight for load in self._weights), len(self._weights) - 1)

    def _is_damaged(self, problem: Problem) -> bool:
        limited = (problem.states["max_kw"] < problem.specs["rated_kw"])[self._generating]
        return not all(problem.states["available"][self._aboard].tolist()) or any(limited.tolist())

    def _without_batteries(self, problem: Problem) -> list[float]:
        """What the bus has to spare with no load cut, with the lightest cut, and so on up to the vital."""
        bare = problem.copy()
        bare.states["held_kw"][self._units] = 0.0
        self._dispatcher.prepare(bare)
        return [ration(bare, self._scratch, float(depth)) for depth in range(int(TURNS))]


def _shared(wanted_kw: float, able_kw: Floats) -> Floats:
    able_kw = np.maximum(able_kw, 0.0)
    return able_kw * min(max(wanted_kw, 0.0) / max(float(able_kw.sum()), 1e-9), 1.0)
