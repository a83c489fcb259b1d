"""The dynamic programme of an island: its commitments, its batteries as one store, and its tables of costs.

A programme follows wholly from its `ProgrammeInputs`, so it is cached between cycles and is no part of the
state.
"""

import json
import math
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ems.control import tuning
from ems.control.cycle import Setup
from ems.control.load_forecast.chain import LoadChain
from ems.control.load_forecast.point import LoadPoint
from ems.control.load_forecast.timetable import Stage
from ems.control.storage_value import value_iteration
from ems.control.storage_value.commitments import CandidateCommitments
from ems.control.storage_value.prices import Prices
from ems.control.storage_value.value_iteration import OPTIONS, PooledBattery, Scratch
from ems.dispatch import solution
from ems.dispatch.builder import fixed_factors
from ems.dispatch.problem import (
    BusFault,
    Calm,
    Commitment,
    Goals,
    Network,
    Problem,
    Reserve,
    UnitCondition,
    UnitSet,
)
from ems.dispatch.solution import BATTERY_PARTS, IDLE, POWERS, Costs
from ems.frozen import Frozen
from ems.jit import Floats, Records, direct
from ems.plant.capabilities import Capabilities
from ems.plant.objectives import COST, EQUIVALENT_FUEL
from ems.plant.valuation import energy_weight

TABLES_KEPT = 1200
"""The size of the cache of cost tables: enough for each leg of the longest timetable, and each band."""
MOST_MOVED = 4.0
"""The load that a bus fault moves to an island counts as at most this many times its own vital load.

Without a cap, the ratio on an island with almost no vital load would change, and rebuild the programme, all
the time.
"""
TIE_WEIGHT = 0.01
"""The least weight on fuel, so that fuel breaks the ties that other objectives leave."""

_sweep = direct(value_iteration.sweep)
_go_back = direct(value_iteration.go_back)
_fill_table = direct(value_iteration.fill_table)


class ProgrammeInputs(Frozen):
    """All that a programme is built from, and so the key under which it is cached.

    Building a programme is slow, so whatever changes from moment to moment is left out or rounded.
    """

    units: tuple[UnitCondition, ...]
    weights: tuple[float, ...]
    ceilings: tuple[float, ...]
    cross_feed: bool
    floor_soc: float
    """The least state of charge that the mission, the crew or a charge target that is due allows."""
    reserve: Reserve
    bus_faults: tuple[BusFault, ...]
    has_target: bool
    """The mission asks for a charge, which shore power alone may not reach."""
    network: Network | None

    @classmethod
    def of(
        cls,
        setup: Setup,
        problem: Problem,
        own: UnitSet,
        failed: UnitSet,
        floor_soc: float,
        has_target: bool,
        bought_g_per_kws: Sequence[float],
    ) -> "ProgrammeInputs":
        """`own` are the island's units, and `failed` the units that are left alone after a failed start."""
        units = []
        for i, unit in enumerate(problem.units):
            able = setup.capabilities[i]
            is_usable = (
                i in own if able.purchase else unit.available and not (unit.last_resort or i in failed)
            )
            units.append(_lasting(unit, able, is_usable, bought_g_per_kws[i]))
        goals = problem.goals
        return cls(
            units=tuple(units),
            weights=tuple(goals.weights),
            ceilings=tuple(goals.ceilings),
            cross_feed=goals.cross_feed,
            floor_soc=floor_soc,
            reserve=problem.reserve._replace(heavy_kw=0.0),
            bus_faults=tuple([_in_proportion(fault, problem.load.vital_kw) for fault in problem.bus_faults]),
            has_target=has_target,
            network=problem.network and _lasting_network(setup, problem.network),
        )


def _lasting_network(setup: Setup, network: Network) -> Network:
    """The network, with any live limit on a tie rounded down."""
    limits = zip(network.limits_kw, setup.grid.ratings_kw, strict=True)
    scale_kw = 2 * setup.capacity_kw
    limits_kw = [kw if kw in (0, rated_kw) else _rounded_down(kw, scale_kw) or kw for kw, rated_kw in limits]
    return network._replace(limits_kw=tuple(limits_kw))


def _in_proportion(fault: BusFault, vital_kw: float) -> BusFault:
    """The fault, with the load that it would move given as a rounded part of the island's own vital load."""
    part = fault.vital_part + min(fault.moved_kw / max(vital_kw, 1.0), MOST_MOVED)
    return fault._replace(vital_part=round(part, 1), moved_kw=0.0)


def _lasting(
    unit: UnitCondition, able: Capabilities, is_usable: bool, bought_g_per_kws: float
) -> UnitCondition:
    """The unit's condition without what changes from moment to moment, and with its live limits rounded.

    A renewable's limit is left out, because each operating point says what the weather gives.
    """
    lasting = UnitCondition(
        is_usable,
        unit.local and not able.is_intermittent,
        unit.barred,
        bought_g_per_kws=bought_g_per_kws,
        must_run=unit.must_run,
        runs_alone=unit.runs_alone,
        on_pilot_fuel=unit.on_pilot_fuel,
        no_load_gain=unit.no_load_gain,
        full_load_gain=unit.full_load_gain,
    )
    if able.is_intermittent:
        return lasting
    if unit.is_fixed:
        fixed_kw = round(10 * unit.fixed_kw / (able.rated_kw or 1.0)) * able.rated_kw / 10
        lasting = lasting._replace(is_fixed=True, fixed_kw=fixed_kw, fixed_rpm=able.rated_rpm)
    if unit.max_kw < able.rated_kw:
        lasting = lasting._replace(max_kw=_rounded_down(unit.max_kw, able.rated_kw))
    if unit.max_reverse_kw < able.max_reverse_kw:
        lasting = lasting._replace(max_reverse_kw=_rounded_down(unit.max_reverse_kw, able.max_reverse_kw))
    return lasting


def _rounded_down(limit_kw: float, rated_kw: float) -> float:
    """Round a live limit down by at most a twelfth, so that a limit which wanders keeps its programme."""
    if limit_kw < rated_kw / 1000:
        return 0.0
    return float(rated_kw * 2 ** (math.floor(8 * math.log2(limit_kw / rated_kw) + 1e-9) / 8))


def _as_list(values: Any) -> list[Any]:
    return sorted(values) if isinstance(values, frozenset) else list(values)


def _name_of(data: object) -> int:
    """A checksum of the data that is the same in every process, and for 0 as for 0.0."""
    return zlib.crc32(repr(json.loads(json.dumps(data, default=_as_list), parse_int=float)).encode())


class IslandProgramme:
    """An island's commitments, levels of charge and tables of costs, with value iteration over them."""

    def __init__(self, setup: Setup, inputs: ProgrammeInputs) -> None:
        plant = setup.plant
        self._setup = setup
        self.name = _name_of(inputs)
        """A checksum of the inputs. Stored values hold only for the programme of the same name."""
        weights = list(inputs.weights)
        weights[EQUIVALENT_FUEL] = max(weights[EQUIVALENT_FUEL], TIE_WEIGHT)
        self.energy_weight = energy_weight(weights)
        self.prices = Prices(setup, inputs.units, weights)
        usable = [i for i, u in enumerate(inputs.units) if u.available and not (u.barred or u.is_fixed)]
        stores = {i: one for i, one in plant.stores.items() if i in usable}
        self.floors = {i: min(max(s.soc_min, inputs.floor_soc), s.soc_max - 0.01) for i, s in stores.items()}
        """For each battery that is used, the state of charge that counts as empty."""
        self.range_kwh = sum((s.soc_max - self.floors[i]) * s.capacity_kwh for i, s in stores.items())
        self.battery_kw = sum(plant.capabilities[i].rated_kw for i in self.floors)
        self.values_energy = bool(self.floors) and plant.equivalence.adaptive
        """Whether the programme prices stored energy.

        If not, there is no battery or the factors are fixed.
        """
        self.levels = 2 * tuning.STEPS_TO_EMPTY + 1 if self.values_energy else 2
        """The number of levels of charge."""
        self.level_kws = 3600 * self.range_kwh / (self.levels - 1) if self.values_energy else math.inf
        """The energy between two levels of charge."""
        self.stored_kws = np.arange(self.levels) * (self.level_kws if self.values_energy else 0.0)
        """By level of charge: the energy above empty."""
        self.shore = [i for i in setup.shore if i in usable]
        self.shore_g_per_kws = min((self.prices.shore_g_per_kws[i] for i in self.shore), default=math.inf)
        self.engines_kw = sum(plant.capabilities[i].rated_kw for i in plant.starters if i in usable)
        self.is_plug_in = self._is_built_for_shore_energy(usable)
        self.commitments = CandidateCommitments(
            setup, inputs.units, self.prices, by_bus=bool(inputs.bus_faults or inputs.network)
        )
        self._problem = self._lasting_problem(inputs, weights)
        self._problem_at_sea = self._problem.without(frozenset(setup.shore))
        self._store = self._as_one_store(inputs.reserve)
        self._running = self.commitments.lineup().running
        self.shape = _name_of(
            [self.commitments.groups, self.commitments.counts.tolist(), self.floors, weights]
        )
        """A checksum of the commitments, floors and weights.

        Values for the same shape are a good first guess.
        """
        self._sets_kw = self._running @ [able.rated_kw * able.is_set for able in plant.capabilities]
        self._no_surcharges = np.zeros(len(self._sets_kw))
        self._has_target = inputs.has_target
        self._weighs_cost = bool(weights[COST])
        steerage = plant.load_weights.steerage / plant.load_weights.vital
        harms = np.array([tuning.LOST_LOAD, tuning.LOST_LOAD * steerage, tuning.SHORT_OF_RESERVE])
        bus, shafts, reserve = (harms * self.prices.aboard_g_per_kws / plant.overload_risk).tolist()
        self.risk_g_per_kws = bus, shafts, reserve
        """By room: the price of a kWs unserved on the bus or the shafts, or not covered by the reserve."""
        self._parts_by_level = np.array([self._part_weights(level) for level in range(self.levels)]).T
        self.table_at = lru_cache(TABLES_KEPT)(self._table_at)
        self.fastest_rise = lru_cache(TABLES_KEPT)(self._fastest_rise)

    def _is_built_for_shore_energy(self, usable: list[int]) -> bool:
        """Whether the ship is a plug-in, meant to sail on energy from the shore.

        A plug-in has a shore connection, and batteries as powerful as all its engines. It is also enough that
        the batteries and the shore connection are each as powerful as the largest engine.
        """
        able = self._setup.capabilities
        shore_kw = sum(able[i].rated_kw for i in usable if able[i].purchase)
        largest_kw = max((able[i].rated_kw for i in usable if able[i].starts), default=0.0)
        match_the_largest = min(self.battery_kw, shore_kw) >= largest_kw
        return shore_kw > 0 and (self.battery_kw >= self.engines_kw or match_the_largest)

    def level_of(self, units: Sequence[UnitCondition]) -> float:
        """The batteries' present charge, in levels."""
        level = self.level_at({i: units[i].soc for i in self.floors}) if self.values_energy else 0.0
        return min(level, self.levels - 1.0)

    def level_at(self, socs: dict[int, float]) -> float:
        """The charge, in levels, that the batteries hold at these states of charge."""
        stored_kwh = 0.0
        for i, floor in self.floors.items():
            store = self._setup.stores[i]
            stored_kwh += max(min(socs[i], store.soc_max) - floor, 0.0) * store.capacity_kwh
        return 3600 * stored_kwh / self.level_kws

    def priced(self, problem: Problem) -> Problem:
        """The problem, with the weights and the prices on wear by which the programme costs commitments."""
        goals = problem.goals._replace(weights=self._problem.goals.weights)
        return problem._replace(goals=goals, calm=self._problem.calm)

    def battery_part(self, level: float) -> float:
        """The part of their power that the batteries can keep up through a start, from this level."""
        store = self._store
        if not (self.values_energy and store.bridging_kws):
            return 1.0
        return min((level * store.level_kws + store.under_floor_kws) / store.bridging_kws, 1.0)

    def _part_weights(self, level: float) -> list[float]:
        """A weight for each of the `BATTERY_PARTS`, to interpolate at the power that this level keeps up."""
        place = self.battery_part(level) * (BATTERY_PARTS - 1)
        return [max(1 - abs(p - place), 0.0) for p in range(BATTERY_PARTS)]

    def bill_g(self, money: float) -> float:
        """A payment to the grid, in the programme's unit: grams of fuel, under the mission's weights."""
        fuel_g = 1000 * money / self._setup.plant.bunkers.price_per_kg
        return self.energy_weight * self.prices.valuation.of_shore(fuel_g, 0.0)

    def table_for(self, stage: Stage) -> bytes:
        return self.table_at(stage.point, stage.shore_g_per_kws, stage.shore_kw)

    def table(self, costs: Costs, point: LoadPoint, units: Sequence[UnitCondition]) -> Records:
        """Turn the kernel's costs into a table of options, with a price on each broken limit.

        A broken limit costs the fuel for the whole load once more for each tenfold of its penalty. At a
        negative shore price, discharging forgoes the grid's payment and is charged as much again, or else
        cycling the batteries would earn money from their losses.
        """
        breach_g_per_s = self.prices.dearest_g_per_kws * max(point.total_kw, 0.1 * self._setup.capacity_kw)
        forgone = 0.0
        for i in self.shore:
            if units[i].available and units[i].bought_g_per_kws < 0:
                paid = self.energy_weight * self.prices.valuation.of_shore(-units[i].bought_g_per_kws, 0.0)
                forgone = max(forgone, paid)
        table = np.zeros(len(costs.readiness), OPTIONS)
        _fill_table(
            costs, self._store, breach_g_per_s, self._quay_surcharges_g_per_s(costs, point), forgone, table
        )
        return table

    def _quay_surcharges_g_per_s(self, costs: Costs, point: LoadPoint) -> Floats:
        """By commitment: a surcharge that keeps sets off while shore power can carry the ship.

        Each running set is charged for its whole rating's energy, on top of its fuel. So a set runs at the
        quay only to keep a limit, to reach a charge target, or because the mission weighs cost and shore
        power is dearer.
        """
        if point.is_ashore and not self._has_target:
            g_per_s = np.where(costs.penalty[:, IDLE] + costs.readiness < 1, costs.g_per_s[:, IDLE], math.inf)
            on_shore_g_per_s = g_per_s[self._sets_kw == 0].min(initial=math.inf)
            is_dearer = self._weighs_cost and on_shore_g_per_s > g_per_s.min()
            if on_shore_g_per_s < math.inf and not is_dearer:
                return np.asarray(self.prices.dearest_g_per_kws * self._sets_kw)
        return self._no_surcharges

    def values_at_price(self, g_per_kws: float) -> Floats:
        """A value function, by commitment and level, in which only stored energy counts, at this price."""
        return np.tile(-g_per_kws * self.stored_kws, (len(self.commitments), 1))

    def sweep(
        self, tables: Records, chain: LoadChain, risks_kw: Floats, ends: Floats, after: Floats, work: float
    ) -> Floats:
        """Improve the value function `after` in place, by as many sweeps as `work` allows.

        `tables` are by band, and the other arrays by state of the load. `ends` is the value where the look
        ahead ends.
        """
        step_s = self._setup.step_s
        size = after.size * (POWERS // 2 + len(self.commitments) // 2 + len(tables))
        sweeps = min(max(int(work / size), 1), tuning.LONGEST_HORIZON // 4)
        risks_g = risks_kw @ (step_s * np.array(self.risk_g_per_kws)) @ self._parts_by_level
        costs = tables, chain.slots, self.commitments.expected_switching_g(chain.rise_seen), risks_g
        _sweep(*costs, chain.moves, chain.ending * ends, step_s, sweeps, after, Scratch.beside(after))
        return after

    def go_back(
        self, tables: Sequence[bytes], durations_s: Floats, charges_g: Floats, last: Floats
    ) -> Floats:
        """Work the value function back through known stages, to the end of the first."""
        distinct = {table: n for n, table in enumerate(dict.fromkeys(tables))}
        table_of = np.array([distinct[table] for table in tables])
        after = np.array([last])
        costs = self.stacked(list(distinct)), self.commitments.switching_g, table_of
        _go_back(*costs, durations_s, charges_g, after, Scratch.beside(after))
        return np.asarray(after[0])

    def _fastest_rise(self, table: bytes) -> float:
        """The fastest that the charge can rise while the load is served, in levels a second.

        It is negative where the other sources cannot carry the load without the batteries.
        """
        options = np.frombuffer(table, OPTIONS)
        return float(options["levels_per_s"][options["is_open"], IDLE + 1 :].max())

    def needs_batteries(self, point: LoadPoint) -> bool:
        return self.fastest_rise(self.table_at(point)) < 0

    def stacked(self, tables: Sequence[bytes]) -> Records:
        return np.frombuffer(b"".join(tables), OPTIONS).reshape(len(tables), -1)

    def _table_at(
        self,
        point: LoadPoint,
        shore_g_per_kws: float | None = None,
        shore_kw: tuple[tuple[int, float], ...] = (),
    ) -> bytes:
        """The table of options at an operating point, as bytes, which stack much faster than records."""
        problem = point.applied_to(self._problem if point.is_ashore else self._problem_at_sea)
        if point.is_ashore and shore_g_per_kws is not None:
            priced = {
                i: problem.units[i]._replace(bought_g_per_kws=shore_g_per_kws) for i in self._setup.shore
            }
            problem = problem.with_units(priced)
        if shore_kw:
            # A plan must not count on power above its own peak, which the dispatch would refuse.
            over_g_per_kws = tuning.LIMIT_OVER_PEAK * self.prices.best_g_per_kws
            problem = problem.with_shore_steered(dict(shore_kw), over_g_per_kws)
        problem = self._in_weather(problem, point.renewable_kw)
        costs = self._setup.kernel.cost_in_place(problem, solution.Commitments(self._running))
        return self.table(costs, point, problem.units).tobytes()

    def _in_weather(self, problem: Problem, renewable_kw: float) -> Problem:
        """The problem, with `renewable_kw` shared among the renewables by their ratings."""
        if not self._setup.renewables:
            return problem
        able = self._setup.capabilities
        ratings_kw = {i: able[i].rated_kw for i in self._setup.renewables if problem.units[i].available}
        part = renewable_kw / (sum(ratings_kw.values()) or 1.0)
        changed = {i: problem.units[i]._replace(max_kw=part * kw) for i, kw in ratings_kw.items()}
        return problem.with_units(changed)

    def _as_one_store(self, reserve: Reserve) -> PooledBattery:
        setup = self._setup
        factors = fixed_factors(setup.model, self.prices.valuation)
        stores = setup.stores
        bridge_s = reserve.bridge_s + setup.takeover_s
        bridging_kws = sum(
            setup.capabilities[i].rated_kw * (bridge_s + stores[i].taper_s) / stores[i].efficiency
            for i in self.floors
        )
        under_floor_kws = sum(
            (floor - stores[i].soc_min) * stores[i].capacity_kwh * 3600 for i, floor in self.floors.items()
        )
        return PooledBattery(
            level_kws=self.level_kws,
            bridging_kws=float(bridging_kws),
            under_floor_kws=float(under_floor_kws),
            energy_weight=float(self.energy_weight),
            charge_g_per_kws=factors.charge_g_per_kws,
            discharge_g_per_kws=factors.discharge_g_per_kws,
        )

    def _lasting_problem(self, inputs: ProgrammeInputs, weights: list[float]) -> Problem:
        """The problem that every table is costed from, once an operating point is applied to it.

        Its batteries are half full and never short of energy, because the programme counts the charge itself.
        """
        setup = self._setup
        stores = setup.stores
        blank = setup.builder.blank()
        best_g_per_kws = setup.best_g_per_kws
        half_full = {i: inputs.units[i]._replace(soc=(s.soc_min + s.soc_max) / 2) for i, s in stores.items()}
        return blank._replace(
            units=inputs.units,
            goals=Goals(weights, inputs.ceilings, 0.0, inputs.cross_feed),
            reserve=inputs.reserve._replace(bridge_s=1.0),
            bus_faults=inputs.bus_faults,
            network=inputs.network,
            commitment=Commitment(),
            period_s=1.0,
            horizon_s=1.0,
            calm=Calm(low_load_g_per_kws=tuning.LOW_LOAD_PRICE * self.energy_weight * best_g_per_kws),
        ).with_units(half_full)
