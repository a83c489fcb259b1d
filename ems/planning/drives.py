"""The ways to drive each shaft at each speed of the ship.

The shafts share the power as their propeller curves do. What one cannot take, the others take for it.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ems.dispatch.problem import Problem
from ems.jit import Floats
from ems.planning.situation import Situation
from ems.plant import physics
from ems.plant.propeller import PropellerLaw

MACHINE_STEPS = 3
FASTEST_KN = 200.0


class Way(NamedTuple):
    """One operating point of a shaft."""

    speed_kn: float
    units_kw: Floats
    bus_kw: Floats
    """By island."""
    cost_per_h: float
    co2_kg_per_h: float
    firm_kw: float


def highest(holds: Callable[[float], bool], beyond: float, within: float = 0.0) -> float:
    """By bisection, the last value from `within` towards `beyond` for which a test holds."""
    if holds(beyond):
        return beyond
    for _ in range(30):
        middle = (within + beyond) / 2
        within, beyond = (middle, beyond) if holds(middle) else (within, middle)
    return within


class Drives:
    def __init__(self, situation: Situation) -> None:
        self._situation, self._specs = situation, situation.model.specs
        self.laws = [PropellerLaw(shaft.propeller) for shaft in situation.plant.shafts if shaft.propeller]
        usable = [i for i in range(len(self._specs)) if situation.high_kw(i)]
        on_shaft = [[i for i in usable if self._specs["shaft"][i] == s] for s in range(len(self.laws))]
        self.engines = [[i for i in units if self._specs["kind"][i] == physics.ENGINE] for units in on_shaft]
        fed = {situation.island_of[i] for i in usable if self._specs["kind"][i] != physics.MACHINE}
        self.machines = [
            [i for i in units if self._specs["kind"][i] == physics.MACHINE and situation.island_of[i] in fed]
            for units in on_shaft
        ]
        self._limits: dict[tuple[int, float], Problem] = {}
        self._most_kw = np.array([self._most_on_shaft_kw(s) for s in range(len(self.laws))])
        sources_kw = sum(situation.high_kw(i) for i in usable if self._specs["kind"][i] != physics.MACHINE)
        most_kw = min(self._most_kw.sum(), sources_kw)
        self.top_kn = highest(
            lambda kn: self._even_kw(kn).sum() <= most_kw, situation.passage.max_speed_kn or FASTEST_KN
        )

    def shafts_kw(self, speed_kn: float) -> Floats:
        even_kw, full = self._even_kw(speed_kn), np.zeros(len(self.laws), bool)
        kw = even_kw
        while (over := kw > self._most_kw).any():
            full |= over
            rest = (even_kw.sum() - self._most_kw[full].sum()) / max(even_kw[~full].sum(), 1e-12)
            kw = np.where(full, self._most_kw, even_kw * rest)
        return kw

    def speed_kn(self, total_kw: float) -> float:
        return highest(lambda kn: self._even_kw(kn).sum() <= total_kw, FASTEST_KN)

    def commitments(self, shaft: int) -> list[tuple[int, ...]]:
        """Each choice of a shaft's engines. Of alike ones, only the number matters."""
        alike: dict[tuple[int, float], list[int]] = {}
        for i in self.engines[shaft]:
            alike.setdefault((self._specs["design"][i], self._situation.high_kw(i)), []).append(i)
        choices = product(*([units[:n] for n in range(len(units) + 1)] for units in alike.values()))
        return [tuple(i for units in choice for i in units) for choice in choices]

    def ways(self, shaft: int, engines: tuple[int, ...], speeds_kn: Floats) -> list[Way]:
        """At those of the speeds where these engines will do, and at the very ends of that range."""

        def works(kn: float) -> bool:
            return self._machine_range_kw(shaft, engines, self.shafts_kw(kn)[shaft]) is not None

        good = [k for k, kn in enumerate(speeds_kn) if works(kn)]
        if any(self._specs["must_run"][i] and i not in engines for i in self.engines[shaft]):
            good = [] if engines else [0]
        elif good:
            below, above = speeds_kn[max(good[0] - 1, 0)], speeds_kn[min(good[-1] + 1, len(speeds_kn) - 1)]
            ends = highest(works, below, speeds_kn[good[0]]), highest(works, above, speeds_kn[good[-1]])
            speeds_kn = np.union1d(speeds_kn[good], ends)
            good = list(range(len(speeds_kn)))
        return [way for k in good for way in self._ways_at(shaft, engines, speeds_kn[k])]

    def _even_kw(self, speed_kn: float) -> Floats:
        return np.array([law.kw_at_rpm(law.rpm_at_kn(speed_kn)) for law in self.laws])

    def _most_on_shaft_kw(self, shaft: int) -> float:
        def suffices(kw: float) -> bool:
            states = self._at(shaft, kw).states
            engines = tuple(i for i in self.engines[shaft] if states["can_run"][i])
            return bool(
                self._engines_kw(states, engines, "high_kw").sum()
                + states["high_kw"][self.machines[shaft]].sum()
                >= kw
            )

        installed_kw = sum(self._situation.high_kw(i) for i in self.engines[shaft] + self.machines[shaft])
        steps_kw = np.linspace(0, installed_kw, 21)
        last = max(k for k, kw in enumerate(steps_kw) if k == 0 or suffices(kw))
        return highest(suffices, steps_kw[min(last + 1, 20)], steps_kw[last])

    def _at(self, shaft: int, kw: float) -> Problem:
        """The prepared problem with a shaft turning as fast as this power takes it."""
        if (shaft, kw) not in self._limits:
            problem = self._limits[shaft, kw] = self._situation.problem.copy()
            problem.shafts["speed_rpm"][shaft] = self.laws[shaft].rpm_at_kw(kw)
            self._situation.dispatcher.prepare(problem)
        return self._limits[shaft, kw]

    def _engines_kw(self, states: np.ndarray, engines: tuple[int, ...], limit: str) -> Floats:
        return np.array(
            [physics.engine_shaft_kw(self._specs[i], states["rpm"][i], states[limit][i]) for i in engines]
        )

    def _machine_range_kw(
        self, shaft: int, engines: tuple[int, ...], kw: float
    ) -> tuple[float, float] | None:
        states, machines = self._at(shaft, kw).states, self.machines[shaft]
        if not states["can_run"][list(engines)].all():
            return None
        low = max(states["low_kw"][machines].sum(), kw - self._engines_kw(states, engines, "high_kw").sum())
        high = min(states["high_kw"][machines].sum(), kw - self._engines_kw(states, engines, "min_kw").sum())
        return (min(low, high), high) if low <= high + 1e-6 else None

    def _ways_at(self, shaft: int, engines: tuple[int, ...], speed_kn: float) -> Iterator[Way]:
        kw = self.shafts_kw(speed_kn)[shaft]
        states, island_of = self._at(shaft, kw).states, self._situation.island_of
        low, high = self._machine_range_kw(shaft, engines, kw) or (0.0, 0.0)
        idle = min(max(0.0, low), high)
        totals_kw = np.union1d(np.linspace(low, idle, MACHINE_STEPS), np.linspace(idle, high, MACHINE_STEPS))
        leaders = {island_of[i] for i in self.machines[shaft]} or {0}
        for total_kw, leader in product(totals_kw, leaders):
            units_kw, left_kw = np.zeros(len(states)), total_kw
            for first in (True, False):  # the machines in one island, and then those in any other
                group = [i for i in self.machines[shaft] if (island_of[i] == leader) == first]
                able_kw = states["high_kw" if total_kw > 0 else "low_kw"][group]
                if able_kw.any():
                    units_kw[group] = able_kw * min(left_kw / able_kw.sum(), 1.0)
                    left_kw -= units_kw[group].sum()
            least_kw, most_kw = (self._engines_kw(states, engines, limit) for limit in ("min_kw", "high_kw"))
            part = (kw - total_kw - least_kw.sum()) / max((most_kw - least_kw).sum(), 1e-9)
            for i, given_kw in zip(engines, least_kw + part * (most_kw - least_kw), strict=True):
                units_kw[i] = physics.engine_flange_kw(self._specs[i], states["rpm"][i], given_kw)
            firm_kw = min(most_kw.sum(), -states["low_kw"][self.machines[shaft]].sum())
            yield self._priced(shaft, engines, states, speed_kn, units_kw, firm_kw)

    def _priced(
        self,
        shaft: int,
        engines: tuple[int, ...],
        states: np.ndarray,
        kn: float,
        units_kw: Floats,
        firm_kw: float,
    ) -> Way:
        situation, cost, co2 = self._situation, 0.0, 0.0
        bus_kw = np.zeros(len(situation.topology.islands))
        for i in self.machines[shaft]:
            bus_kw[situation.island_of[i]] += physics.machine_bus_kw(
                self._specs[i], states["rpm"][i], units_kw[i]
            )
        for i in engines:
            fuel, _, _, money = physics.running_rates(
                situation.model.pool, self._specs[i], states["rpm"][i], units_kw[i]
            )
            cost += float(situation.cost(3.6 * fuel, money))
            co2 += 3.6 * fuel * self._specs["co2"][i]
        if firm_kw > 0:
            first = self.machines[shaft][0]
            firm_kw = max(physics.machine_bus_kw(self._specs[first], states["rpm"][first], -firm_kw), 0.0)
        return Way(kn, units_kw, bus_kw, cost, co2, firm_kw)
