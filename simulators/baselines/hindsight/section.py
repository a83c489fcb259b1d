"""An island with its units in one condition, as the dynamic programme sees it."""

import itertools
from typing import NamedTuple

import numpy as np

from ems.jit import Floats
from ems.plant.valuation import Valuation
from simulators.baselines.hindsight.commitments import GensetChoices, Group, least_load_kw
from simulators.baselines.hindsight.sides import CoverKey, sides_of, tabulate
from simulators.baselines.hindsight.storage import as_one_store, range_kwh
from simulators.baselines.hindsight.tables import Commitments, Reserves
from simulators.ship.devices.battery import Battery
from simulators.ship.devices.propulsion import Engine, Machine, Shaft
from simulators.ship.island import Island
from simulators.ship.ship import Ship

CURVE_POINTS = 1000


class ShaftPart(NamedTuple):
    """The drives that an island has on a shaft. Engines go with the first machine that has a bus."""

    shaft: Shaft
    engines: list[Engine]
    machines: list[Machine]
    share: float
    """Of the propeller's demand, by rating."""


def _shaft_parts(ship: Ship, island: Island) -> list[ShaftPart]:
    parts = []
    for shaft in ship.machinery.shafts:
        engines = [one for one in shaft.engines if one.available and one.will_last and not one.barred]
        machines = [machine for machine in shaft.machines if machine.available and not machine.barred]
        rated_kw = sum(unit.rated_kw for unit in (*engines, *machines))
        home = (
            ship.network.island_of[str(machines[0].bus)]
            if machines
            else next(iter(ship.network.islands), island)
        )
        engines = engines if home is island else []
        machines = [machine for machine in machines if machine.bus in island.buses]
        if engines or machines:
            parts.append(
                ShaftPart(shaft, engines, machines, sum(u.rated_kw for u in (*engines, *machines)) / rated_kw)
            )
    return parts


def _covers(ship: Ship, island: Island) -> list[CoverKey]:
    rule = ship.rules.reserve
    if rule == "none":
        return []
    covers_buses = rule == "worst_failure" or ship.plant.reserve_for_bus_fault
    keys = [CoverKey(remnant.buses) for remnant in ship.reserve.remnants(island) if covers_buses]
    for lost, transport, _ in ship.reserve.outages(island):
        if covers_buses or lost != "bus":
            keys += [CoverKey(side.buses, lost == "source") for side in sides_of(transport)]
    return sorted(dict.fromkeys(keys), key=lambda key: len(key.buses))


def _part_beside_sets(island: Island) -> float:
    """Of the shore power. A plan never runs an interlocked connection in parallel."""
    interlocked_kw = sum(one.rated_kw for one in island.shore if one.is_interlocked)
    return 1 - interlocked_kw / (sum(one.rated_kw for one in island.shore) or 1.0)


class Section:
    def __init__(self, ship: Ship, island: Island, step_s: float, valuation: Valuation) -> None:
        self.valuation = valuation
        self.buses = island.buses
        self.shafts = _shaft_parts(ship, island)
        self.covers = _covers(ship, island)
        """The groups of buses that a failure may leave short, the smallest first."""
        self.transport = island.transport
        self.sides = [side for side in sides_of(island.transport) if side.border]
        self.gensets = GensetChoices(
            [one for one in island.gensets if one.can_take_load and one.will_last and not one.barred],
            ship.rules,
            valuation,
            buses_matter=bool(self.covers or self.sides),
        )
        self.recovery_s = max((genset.load_step.recovery_s for genset in island.gensets), default=0.0)
        batteries = [
            one for one in island.batteries if one.on_line and one.stuck_kw is None and not one.barred
        ]
        self.ranges_kwh = {battery.id: range_kwh(battery) for battery in batteries}
        self.store = as_one_store(batteries, island.buses, ship.reserve, valuation.g_per_money)
        engines = [engine for part in self.shafts for engine in part.engines]
        engine_groups = [Group.of([engine], ship.rules, valuation) for engine in engines]
        self.engine_costs = {group.ids[0]: group.cost for group in engine_groups}
        self.groups = self.gensets.groups + engine_groups
        self.engine_choices = list(itertools.product(*(group.counts for group in engine_groups)))
        self.choices = list(itertools.product(self.gensets.sharings, range(len(self.engine_choices))))
        """For each commitment: its gensets by group, and its choice of engines."""
        rows = [sets + self.engine_choices[engines] for sets, engines in self.choices]
        self.counts = np.array(rows, float).reshape(len(rows), len(self.groups))
        """By commitment and group."""
        self._start_g = np.array([group.start_g for group in self.groups])
        self.commitments = self._commitments(island, batteries, step_s)
        self.reserves = self._reserves()

    def start_g(self, running: set[str]) -> Floats:
        """What it takes to go from these units to each commitment."""
        return self._start_g_from(np.array([len(running.intersection(group.ids)) for group in self.groups]))

    def _start_g_from(self, counts: Floats) -> Floats:
        return np.asarray(np.maximum(self.counts - counts, 0.0) @ self._start_g)

    def running(self, c: int) -> set[str]:
        """The units of a commitment, if the first of each group are taken."""
        return {
            name for group, n in zip(self.groups, self.counts[c], strict=True) for name in group.ids[: int(n)]
        }

    def _commitments(self, island: Island, batteries: list[Battery], step_s: float) -> Commitments:
        gensets = self.gensets
        sets = self.counts[:, : len(gensets.groups)]
        sharings = [gensets.sharings[counts] for counts, _ in self.choices]
        steps_kw = [
            max(one.load_step_kw(step_s), (one.capabilities.ramp_kw_per_s or 0) * step_s)
            for one in gensets.examples
        ]
        idle_g_per_s = [
            group.cost.at(one.no_load_g_per_s, one.spec.nominal_rpm)
            for group, one in zip(gensets.groups, gensets.examples, strict=True)
        ]
        return Commitments(
            least_kw=np.array([one.kw[0] for one in sharings]),
            most_kw=np.array([one.kw[-1] for one in sharings]),
            fuel_g_per_s=np.array(
                [
                    np.interp(np.linspace(s.kw[0], s.kw[-1], CURVE_POINTS), s.kw, s.fuel_g_per_s)
                    for s in sharings
                ]
            ),
            idle_g_per_s=sets @ np.array(idle_g_per_s),
            load_step_kw=sets @ np.array(steps_kw),
            steady_kw=sets @ np.array([one.steady_kw for one in gensets.examples]),
            standby_g_per_s=self.counts @ np.array([group.standby_g_per_s for group in self.groups]),
            drive=np.array([engines for _, engines in self.choices]),
            start_g=np.array([self._start_g_from(counts) for counts in self.counts]),
            shore_part=np.where(sets.any(axis=1), _part_beside_sets(island), 1.0),
            sides=tabulate(self.sides, island, batteries, gensets.examples, sets),
        )

    def _reserves(self) -> Reserves:
        examples = self.gensets.examples
        covers = [[bus in cover.buses for bus in self.buses] for cover in self.covers]
        return Reserves(
            sets=self.counts[:, : len(examples)].copy(),
            drive=self.commitments.drive,
            shore_part=self.commitments.shore_part,
            loses_source=np.array([cover.loses_source for cover in self.covers], np.int64),
            covers=np.array(covers, np.int64).reshape(len(covers), len(self.buses)),
            bus=np.array([self.buses.index(str(one.bus)) for one in examples], np.int64),
            least_kw=np.array([least_load_kw(one) for one in examples], float),
            least_counted_kw=np.array([one.firm_kw(least_load_kw(one)) for one in examples], float),
            high_kw=self.gensets.high_kw,
            counted_kw=np.zeros(len(examples)),
            floor_kw=np.zeros(len(examples)),
            beside_kw=np.zeros(len(self.buses)),
            largest_beside_kw=np.zeros(len(self.buses)),
        )
