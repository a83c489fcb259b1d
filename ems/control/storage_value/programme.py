"""The dynamic programme of an island: its commitments, its batteries as one store, and its costs.

All of it follows from a `Basis`, so it is kept between cycles without being a part of the state.
"""

import math
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ems.control import tuning
from ems.control.cycle import Setup
from ems.control.load_forecast.point import Point
from ems.control.storage_value import pricing, value_iteration
from ems.control.storage_value.commitments import Commitments
from ems.control.storage_value.prices import Prices
from ems.control.storage_value.pricing import Store
from ems.control.storage_value.value_iteration import OPTIONS, Flat, Scratch
from ems.dispatch import solution
from ems.dispatch.builder import fixed_factors
from ems.dispatch.problem import BusFault, Calm, Commitment, Goals, Problem, Reserve, UnitCondition, UnitSet
from ems.dispatch.solution import IDLE, POWERS, Costs
from ems.jit import Flags, Floats, Records, direct
from ems.plant.objectives import EQUIVALENT_FUEL, LCC
from ems.plant.valuation import energy_weight

TABLES_KEPT = 256
MOST_MOVED = 4.0
"""Times an island's own vital load. An island with next to none would otherwise have no lasting programme."""
TIE_WEIGHT = 0.01
"""The least weight on fuel, so that fuel breaks the ties that other objectives leave."""

_sweep = direct(value_iteration.sweep)
_go_back = direct(value_iteration.go_back)
_value_options = direct(value_iteration.value_options)
_fill_table = direct(pricing.fill_table)
_mark_room = direct(pricing.mark_room)


class Basis(NamedTuple):
    """What the programme rests on, without all that changes from moment to moment."""

    units: tuple[UnitCondition, ...]
    weights: tuple[float, ...]
    ceilings: tuple[float, ...]
    cross_feed: bool
    floor_soc: float
    reserve: Reserve
    bus_faults: tuple[BusFault, ...]

    @classmethod
    def of(cls, setup: Setup, problem: Problem, own: UnitSet, failed: UnitSet, floor_soc: float) -> "Basis":
        units = []
        for i, (unit, able) in enumerate(zip(problem.units, setup.plant.capabilities, strict=True)):
            is_usable = (
                i in own if able.purchase else unit.available and not (unit.last_resort or i in failed)
            )
            lasting = _plain_condition(
                is_usable,
                unit.local,
                unit.barred,
                setup.bought_g_per_kws[i],
                unit.must_run,
                (unit.on_pilot_fuel, unit.no_load_gain, unit.full_load_gain),
            )
            if able.is_intermittent:  # each operating point says what the weather gives
                lasting = lasting._replace(local=False)
            elif unit.is_fixed:
                lasting = lasting._replace(
                    is_fixed=True, fixed_kw=_in_tenths(unit.fixed_kw, able.rated_kw), fixed_rpm=able.rated_rpm
                )
            if unit.max_kw < able.rated_kw and not (able.stores or able.is_intermittent):
                lasting = lasting._replace(max_kw=_in_tenths(unit.max_kw, able.rated_kw))
            units.append(lasting)
        goals = problem.goals
        return cls(
            units=tuple(units),
            weights=tuple(goals.weights),
            ceilings=tuple(goals.ceilings),
            cross_feed=goals.cross_feed,
            floor_soc=floor_soc,
            reserve=problem.reserve._replace(heavy_kw=0.0),
            bus_faults=tuple([_in_proportion(fault, problem.load.vital_kw) for fault in problem.bus_faults]),
        )


def _in_proportion(fault: BusFault, vital_kw: float) -> BusFault:
    """The load that would move is taken to rise and fall with the island's own, and is rounded."""
    part = fault.vital_part + min(fault.moved_kw / max(vital_kw, 1.0), MOST_MOVED)
    return BusFault(fault.survivors, fault.is_required, round(part, 1))


@lru_cache(maxsize=64)
def _plain_condition(
    available: bool,
    local: bool,
    barred: bool,
    bought_g_per_kws: float,
    must_run: bool,
    burning: tuple[bool, float, float],
) -> UnitCondition:
    on_pilot_fuel, no_load_gain, full_load_gain = burning
    return UnitCondition(
        available,
        local,
        barred,
        bought_g_per_kws=bought_g_per_kws,
        must_run=must_run,
        on_pilot_fuel=on_pilot_fuel,
        no_load_gain=no_load_gain,
        full_load_gain=full_load_gain,
    )


def _in_tenths(kw: float, rated_kw: float) -> float:
    return round(10 * kw / rated_kw) * rated_kw / 10 if rated_kw else 0.0


class Programme:
    def __init__(self, setup: Setup, basis: Basis) -> None:
        plant = setup.plant
        self._setup = setup
        self.name = zlib.crc32(repr(basis).encode())
        """Values hold only for the programme of the same name."""
        weights = list(basis.weights)
        weights[EQUIVALENT_FUEL] = max(weights[EQUIVALENT_FUEL], TIE_WEIGHT)
        self.energy_weight = energy_weight(weights)
        self._minds_only_cost = math.isclose(energy_weight(basis.weights) + basis.weights[LCC], 1)
        self.prices = Prices(setup, basis.units, weights)
        usable = [
            i for i, unit in enumerate(basis.units) if unit.available and not (unit.barred or unit.is_fixed)
        ]
        self.floors = {
            i: min(max(one.soc_min, basis.floor_soc), one.soc_max - 0.01)
            for i, one in plant.stores.items()
            if i in usable
        }
        """For each battery that is used, the state of charge that counts as empty."""
        self.range_kwh = sum(
            (plant.stores[i].soc_max - floor) * plant.stores[i].capacity_kwh
            for i, floor in self.floors.items()
        )
        self.battery_kw = sum(plant.capabilities[i].rated_kw for i in self.floors)
        self.values_energy = bool(self.floors) and plant.equivalence.adaptive
        self.levels = tuning.ENERGY_LEVELS if self.values_energy else 2
        self.level_kws = 3600 * self.range_kwh / (self.levels - 1) if self.values_energy else math.inf
        self.stored_kws = np.arange(self.levels) * (self.level_kws if self.values_energy else 0.0)
        """By level."""
        self.shore_g_per_kws = min(
            (self.prices.shore_g_per_kws[i] for i in setup.shore if i in usable), default=math.inf
        )
        self.engines_kw = sum(plant.capabilities[i].rated_kw for i in plant.starters if i in usable)
        self.is_plug_in = self._is_built_for_shore_energy(usable)
        self.commitments = Commitments(setup, basis.units, self.prices, by_bus=bool(basis.bus_faults))
        self._problem = self._lasting_problem(basis, weights)
        self._problem_at_sea = self._problem.without(frozenset(setup.shore))
        self._store = self._as_one_store(basis.reserve)
        self._running = self.commitments.lineup().running
        self.table_at = lru_cache(TABLES_KEPT)(self._table_at)
        self.fastest_rise = lru_cache(TABLES_KEPT)(self._fastest_rise)

    def _is_built_for_shore_energy(self, usable: list[int]) -> bool:
        """Its batteries match all its engines. Or they and its shore connection each match the largest."""
        able = self._setup.plant.capabilities
        shore_kw = sum(able[i].rated_kw for i in usable if able[i].purchase)
        largest_kw = max((able[i].rated_kw for i in usable if able[i].starts), default=0.0)
        return shore_kw > 0 and (
            self.battery_kw >= self.engines_kw or min(self.battery_kw, shore_kw) >= largest_kw
        )

    def level_of(self, units: Sequence[UnitCondition]) -> float:
        return min(max(self.level_at({i: units[i].soc for i in self.floors}), 0.0), self.levels - 1.0)

    def level_at(self, socs: dict[int, float]) -> float:
        stores = self._setup.plant.stores
        above = [
            (min(socs[i], stores[i].soc_max) - floor) * stores[i].capacity_kwh
            for i, floor in self.floors.items()
        ]
        return 3600 * sum([max(kwh, 0.0) for kwh in above]) / self.level_kws

    def priced(self, problem: Problem) -> Problem:
        """With the weights and the prices on wear that commitments are costed by."""
        return problem._replace(
            goals=problem.goals._replace(weights=self._problem.goals.weights), calm=self._problem.calm
        )

    def table(self, costs: Costs, total_kw: float) -> Records:
        """A broken limit costs the load's fuel once more for each tenfold of its penalty."""
        breach_g_per_s = self.prices.dearest_g_per_kws * max(total_kw, 0.1 * self._setup.capacity_kw)
        table = np.zeros(len(costs.readiness), OPTIONS)
        _fill_table(costs, self._store, breach_g_per_s, table)
        return table

    def sweep(self, tables: Sequence[bytes], moves: Floats, ends: Floats, after: Floats, work: int) -> Floats:
        bands = len(tables)
        size = after.size * (POWERS // 2 + len(self.commitments) // 2 + bands)
        sweeps = min(max(work // size, 1), tuning.LONGEST_HORIZON // 4)
        after = after.copy()
        scratch = Scratch(np.empty(self.levels), np.empty_like(after))
        _sweep(
            self._stacked(tables),
            self.commitments.switching_g,
            moves,
            ends,
            self._setup.step_s,
            sweeps,
            after,
            scratch,
            Flat(after.reshape(bands, -1), scratch.before.reshape(bands, -1)),
        )
        return after

    def go_back(
        self, tables: Sequence[bytes], durations_s: Sequence[float], charges_g: Floats, last: Floats
    ) -> Floats:
        """From the value after the last of some stages, each with its table, to that after the first."""
        distinct = {table: n for n, table in enumerate(dict.fromkeys(tables))}
        table_of = np.array([distinct[table] for table in tables])
        after = np.array(last, order="C")
        scratch = Scratch(np.empty(self.levels), np.empty((1, *after.shape)))
        _go_back(
            self._stacked(list(distinct)),
            self.commitments.switching_g,
            table_of,
            np.array(durations_s, float),
            charges_g,
            after,
            scratch,
        )
        return after

    def value_options(self, table: Records, after: Floats, level: float, duration_s: float) -> Floats:
        values = np.empty((len(table), POWERS))
        _value_options(table, after, level, float(duration_s), values)
        return values

    def _fastest_rise(self, table: bytes) -> float:
        """In levels a second, while the load is served. Negative where the batteries cannot be spared."""
        options = np.frombuffer(table, OPTIONS)
        return float(options["levels_per_s"][options["is_open"], IDLE + 1 :].max())

    def keeps_engines(self, point: Point) -> Flags:
        """By commitment: whether it keeps the last engines that the load may soon need again.

        They are not kept against a mission that minds noise or signature.
        """
        keeps = np.ones(len(self._running), bool)
        if not self._minds_only_cost:
            return keeps
        if point.feared_kw > self.battery_kw:
            keeps &= self._running.any(axis=1)
        for shaft in point.engined_shafts:
            keeps &= self._running[:, np.equal(self._setup.shaft_of, shaft)].any(axis=1)
        return keeps

    def needs_batteries(self, point: Point) -> bool:
        return self.fastest_rise(self.table_at(point)) < 0

    def _stacked(self, tables: Sequence[bytes]) -> Records:
        return np.frombuffer(b"".join(tables), OPTIONS).reshape(len(tables), -1)

    def _table_at(self, point: Point, shore_g_per_kws: float | None = None) -> bytes:
        """As bytes, which are much quicker to stack than records."""
        problem = point.applied_to(self._problem if point.is_ashore else self._problem_at_sea)
        if point.is_ashore and shore_g_per_kws is not None:
            problem = problem.with_units(
                {i: problem.units[i]._replace(bought_g_per_kws=shore_g_per_kws) for i in self._setup.shore}
            )
        problem = self._in_weather(problem, point.renewable_kw)
        costs = self._setup.kernel.cost(problem, solution.Commitments(self._running, to_spare=point.to_spare))
        table = self.table(costs, point.total_kw)
        _mark_room(costs, self.keeps_engines(point), table)
        return table.tobytes()

    def _in_weather(self, problem: Problem, renewable_kw: float) -> Problem:
        """The renewables share that power by their ratings."""
        able = self._setup.plant.capabilities
        ratings_kw = {i: able[i].rated_kw for i in self._setup.renewables if problem.units[i].available}
        if not ratings_kw:
            return problem
        part = renewable_kw / sum(ratings_kw.values())
        return problem.with_units(
            {i: problem.units[i]._replace(max_kw=part * kw) for i, kw in ratings_kw.items()}
        )

    def _as_one_store(self, reserve: Reserve) -> Store:
        setup = self._setup
        factors = fixed_factors(setup.model, self.prices.valuation)
        stores = setup.plant.stores
        bridge_s = reserve.bridge_s + setup.takeover_s
        bridging_kws = sum(
            setup.plant.capabilities[i].rated_kw * (bridge_s + stores[i].taper_s) / stores[i].efficiency
            for i in self.floors
        )
        under_floor_kws = sum(
            (floor - stores[i].soc_min) * stores[i].capacity_kwh * 3600 for i, floor in self.floors.items()
        )
        return Store(
            level_kws=self.level_kws,
            bridging_kws=float(bridging_kws),
            under_floor_kws=float(under_floor_kws),
            energy_weight=float(self.energy_weight),
            charge_g_per_kws=factors.charge_g_per_kws,
            discharge_g_per_kws=factors.discharge_g_per_kws,
        )

    def _lasting_problem(self, basis: Basis, weights: list[float]) -> Problem:
        """Its batteries are half full, and not short of energy: the programme itself counts that."""
        setup = self._setup
        stores = setup.plant.stores
        blank = setup.builder.blank()
        best_g_per_kws = setup.model.best_g_per_kwh / 3600
        half_full = {
            i: basis.units[i]._replace(soc=(one.soc_min + one.soc_max) / 2) for i, one in stores.items()
        }
        return blank._replace(
            units=basis.units,
            goals=Goals(weights, basis.ceilings, 0.0, basis.cross_feed),
            reserve=basis.reserve._replace(bridge_s=1.0),
            bus_faults=basis.bus_faults,
            commitment=Commitment(),
            period_s=1.0,
            horizon_s=1.0,
            calm=Calm(low_load_g_per_kws=tuning.LOW_LOAD_PRICE * self.energy_weight * best_g_per_kws),
        ).with_units(half_full)
