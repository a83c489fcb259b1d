"""An island with its units in one condition, as the dynamic programme sees it.

Its batteries are one store. They share in proportion to their range, each up to its rating.

Its ties part it into sides: groups of buses, with limits on what may cross their borders. The programme
shares power as if the island were one bus. Each side then asks that its own units, with what its ties can
bring, carry its load. The losses of ties in a ring are left out of the plan, though the ship bears them.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np

from ems.jit import Floats
from ems.plant.valuation import Valuation
from simulators.baselines.hindsight.commitments import GensetChoices, Group, least_load_kw
from simulators.baselines.hindsight.tables import Commitments, Reserves, Sides, Store
from simulators.ship.devices.battery import Battery
from simulators.ship.devices.genset import Genset
from simulators.ship.devices.propulsion import Engine, Machine, Shaft
from simulators.ship.devices.tie import Tie
from simulators.ship.island import Island
from simulators.ship.reserve import Delivery, Reserve
from simulators.ship.ship import Ship
from simulators.ship.transport import Transport, joined

LEVELS = 161
"""The store is tabulated at this many levels of charge, from empty to full."""
RATES = 100
"""The store is tabulated at this many rates of charging, and as many of discharging."""
CURVE_POINTS = 1000
"""Each choice of gensets has its fuel tabulated at this many powers."""


def range_kwh(battery: Battery) -> float:
    return battery.capacity_kwh * (battery.spec.soc_max - battery.spec.soc_min)


def stored_kwh(battery: Battery) -> float:
    """Above its lowest state of charge."""
    return min(max((battery.soc - battery.spec.soc_min) * battery.capacity_kwh, 0.0), range_kwh(battery))


def _mean_wear_per_h(battery: Battery, kw: float) -> float:
    """Over its range of charge."""
    return battery.wear_per_h(battery.cell_kw(kw), battery.spec.soc_max, battery.spec.soc_min)


def as_one_store(
    batteries: list[Battery], buses: tuple[str, ...], reserve: Reserve, g_per_money: float
) -> Store:
    """Without batteries it has two levels, and no power."""
    if not batteries:
        return Store(1.0, np.zeros(2), np.zeros(2), np.zeros(2), np.zeros((2, 0)), np.zeros(0, np.int64))
    ranges_kwh = np.array([range_kwh(battery) for battery in batteries])
    least_kw = np.array([-battery.most_charging_kw for battery in batteries])
    most_kw = np.array([battery.most_discharging_kw for battery in batteries])
    charging = np.linspace((least_kw / ranges_kwh).min(), 0, RATES, endpoint=False)
    discharging = np.linspace(0, (most_kw / ranges_kwh).max(), RATES + 1)
    each_kw = np.outer(np.concatenate([charging, discharging]), ranges_kwh).clip(least_kw, most_kw)
    cell_kw = [sum(map(Battery.cell_kw, batteries, row)) for row in each_kw.tolist()]
    wear_per_h = [sum(map(_mean_wear_per_h, batteries, row)) for row in each_kw.tolist()]
    firm_kw = [
        [
            reserve.battery_kw(one, soc)
            for soc in np.linspace(one.spec.soc_min, one.spec.soc_max, LEVELS).tolist()
        ]
        for one in batteries
    ]
    return Store(
        float(ranges_kwh.sum()) / (LEVELS - 1),
        each_kw.sum(axis=1),
        np.array(cell_kw),
        g_per_money * np.array(wear_per_h) / 3600,
        np.ascontiguousarray(np.transpose(firm_kw)),
        np.array([buses.index(str(battery.bus)) for battery in batteries]),
    )


class CoverKey(NamedTuple):
    """Buses whose sources must carry some load after a failure."""

    buses: tuple[str, ...]
    loses_source: bool = False
    """The largest of those sources is lost too."""


class Side(NamedTuple):
    buses: tuple[str, ...]
    border: list[Tie]
    """The ties that join it to the rest."""
    inner: list[Tie]

    @property
    def import_kw(self) -> float:
        return sum(
            [tie.arriving_kw(tie.limit_kw) if tie.limit_kw < math.inf else math.inf for tie in self.border]
        )


def sides_of(transport: Transport) -> list[Side]:
    """The whole, and the parts that taking out one or two ties with a limit or a loss would leave."""
    return _sides(transport.buses, tuple(transport.ties))


@lru_cache(maxsize=256)
def _sides(buses: tuple[str, ...], ties: tuple[Tie, ...]) -> list[Side]:
    real = [tie for tie in ties if not tie.is_ideal]
    cuts = chain.from_iterable(combinations(real, count) for count in range(3))
    parts = (part for cut in cuts for part in joined(buses, [tie for tie in ties if tie not in cut]))
    return [
        Side(
            part,
            [tie for tie in ties if (tie.buses[0] in part) != (tie.buses[1] in part)],
            [tie for tie in ties if tie.buses[0] in part and tie.buses[1] in part],
        )
        for part in dict.fromkeys(parts)
    ]


def covers_of(delivery: Delivery) -> Iterator[tuple[CoverKey, float]]:
    """What the sources of each side must have left, with the most that its inner ties could lose."""
    for side in sides_of(delivery.transport):
        vital_kw = sum([delivery.vital_kw.get(bus, 0.0) for bus in side.buses])
        if vital_kw > 0:
            lost_kw = sum([tie.loss_kw(min(tie.entering_kw(vital_kw), tie.limit_kw)) for tie in side.inner])
            yield CoverKey(side.buses, delivery.loses_source), vital_kw + lost_kw - side.import_kw


def tabulate(
    sides: list[Side], island: Island, batteries: list[Battery], examples: list[Genset], sets: Floats
) -> Sides:
    """`sets` says, by commitment, how many run that are like each of the `examples`."""

    def on_sides(sizes: Sequence[tuple[str | None, float]]) -> Floats:
        rows = [[size * (bus in side.buses) for side in sides] for bus, size in sizes]
        return np.array(rows, float).reshape(len(sizes), len(sides))

    def parts(sizes: Sequence[tuple[str | None, float]]) -> Floats:
        return np.asarray(on_sides(sizes).sum(axis=0) / (sum(size for _, size in sizes) or 1.0))

    terms = np.zeros((3, len(sides)))
    for n, side in enumerate(sides):
        if len(side.border) == 1 and side.border[0].buses[0] in side.buses:
            terms[:, n] = side.border[0].loss_terms
    return Sides(
        import_kw=np.array([side.import_kw for side in sides], float),
        export_kw=np.array([sum(tie.limit_kw for tie in side.border) for side in sides], float),
        gensets_kw=sets @ on_sides([(one.bus, one.steady_kw) for one in examples]),
        batteries=parts([(one.bus, range_kwh(one)) for one in batteries]),
        shore=parts([(one.bus, one.rated_kw) for one in island.shore if not one.barred]),
        renewables=parts([(one.bus, one.rated_kw) for one in island.renewables if not one.barred]),
        machines=parts([(one.bus, one.rated_kw) for _, one in island.drives if one.available]),
        constant_loss_kw=terms[0],
        linear_loss=terms[1],
        square_loss_per_kw=terms[2],
    )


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
