"""Between typed values and the kernel's arrays. Nothing else reads or writes those."""

from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import compress, starmap
from operator import add, is_not
from typing import NamedTuple

import numpy as np

from ems.dispatch.kernel import entry
from ems.dispatch.kernel.assessment import UNIT_LIMITS
from ems.dispatch.kernel.records import (
    BUS_FAULT,
    ISLAND,
    ISLAND_GIVEN,
    POINT,
    SHAFT,
    SHAFT_GIVEN,
    UNIT,
    UNIT_GIVEN,
    Packed,
)
from ems.dispatch.kernel.router import Router
from ems.dispatch.kernel.workspace import workspace
from ems.dispatch.problem import (
    HEAVY_PARTS,
    BusFault,
    Network,
    Problem,
    StartCost,
    StorageTerms,
    UnitCondition,
    UnitSet,
)
from ems.dispatch.scoring import typical_rates
from ems.dispatch.solution import (
    BATTERY_PARTS,
    MOST_COMMITMENTS,
    POWERS,
    ROOMS,
    AsGiven,
    Baseline,
    Capacity,
    Commitments,
    Costs,
    Dispatch,
    FlatOut,
    Method,
    RampTowards,
    Ranges,
    Refine,
    Search,
    Service,
    Solution,
)
from ems.jit import Fields, bound, struct_of
from ems.plant.model import Model
from ems.plant.network import CLASSES
from ems.plant.plant import Plant
from ems.plant.valuation import exchange_rates
from ems.signals.limits import LIMITS

BUDGET = 20_000
"""Evaluations for one search. A count, not a time, so that the answer is the same on any machine."""

_METHODS: dict[type, int] = {
    Search: entry.SEARCH,
    Refine: entry.REFINE,
    RampTowards: entry.RAMP_TOWARDS,
    AsGiven: entry.AS_GIVEN,
    Baseline: entry.BASELINE,
    FlatOut: entry.FLAT_OUT,
}
_LIMIT_NAMES = [limit.name for limit in LIMITS]
_NO_STORAGE = StorageTerms()
_NO_START_COST = StartCost()
_ISLAND = struct_of(ISLAND, ISLAND_GIVEN)
_SHAFT = struct_of(SHAFT, SHAFT_GIVEN)
_CONDITION = struct_of(UNIT, UnitCondition._fields, to_end=False)
_TERMS = struct_of(UNIT, list(UNIT_GIVEN)[len(UnitCondition._fields) :], start=_CONDITION.size)
"""The two parts of a unit's record. The first changes from cycle to cycle, and the second seldom."""

_UNIT_OUTPUTS = ("run_value", "fuel_g_per_s", "cell_kw", "wear_per_h", "at_limit", "counted_kw", "bus_kw")


class _IslandOutputs(NamedTuple):
    baseline: Sequence[float]
    resolution: float
    totals: Sequence[float]
    value: float
    reserve_kw: float
    acceptable_kw: float
    battery_time_s: float
    vital_time_s: float
    penalties: Sequence[float]
    broken: Sequence[bool]
    binding: Sequence[bool]


class Kernel:
    """Solves one plant's problems. It holds working memory, so use it from one thread at a time."""

    def __init__(self, plant: Plant, budget: int = BUDGET) -> None:
        self.plant = plant
        self.model = Model(plant)
        self.grid = self.model.grid
        self.typical = typical_rates(self.model)
        """By objective: what stands in for a baseline of zero."""
        self._exchange_rates = exchange_rates(plant.bunkers)
        count = len(plant.units)
        units = np.zeros(count, UNIT)
        shafts = np.zeros(len(plant.shafts), SHAFT)
        islands = np.zeros(1, ISLAND)
        order = np.array(plant.load_weights.shedding_order(), np.int64)
        faults = np.zeros(2 * len(plant.buses) + 4 * len(plant.ties), BUS_FAULT)
        survivors = np.zeros((len(faults), len(plant.buses)), bool)
        self.router = Router(self.grid)
        self._ties = Router(self.grid)
        """It holds the problem's own ties."""
        parts = np.zeros((HEAVY_PARTS + 1, len(self.grid.buses)))
        proofs = np.zeros((len(faults) + len(self.grid.buses) + 1, len(self.grid.buses) + 1))
        of_network = faults, survivors, np.zeros(survivors.shape), self._ties.wiring, parts, proofs
        self._packed = Packed(
            self.model.pool, self.model.specs, order, units, shafts, islands[0], *of_network
        )
        self._work = workspace(self.model, budget)
        by_power = [np.zeros((MOST_COMMITMENTS, POWERS)) for _ in range(4)]
        by_commitment = [np.zeros(MOST_COMMITMENTS) for _ in range(3)]
        headroom_kw = np.zeros((MOST_COMMITMENTS, BATTERY_PARTS, ROOMS))
        costs = Costs._make([*by_power, *by_commitment, headroom_kw, np.zeros((MOST_COMMITMENTS, count))])
        points = [np.zeros(count, POINT) for _ in range(4)]
        self._exchange = entry.Exchange._make([*points, np.zeros((MOST_COMMITMENTS, count), bool), costs])
        self._run = bound(entry.run, self._packed, self._work, self._exchange)
        self._find_capacity = bound(entry.find_capacity, self._packed, self._exchange.baseline)
        self._last_kw = units["last_kw"]
        self._step_kw = units["step_kw"]
        self._unit_inputs = Fields(units, UNIT_GIVEN)
        self._shaft_inputs = Fields(shafts, SHAFT_GIVEN)
        self._island_inputs = Fields(islands, ISLAND_GIVEN)
        self._given = Fields(self._exchange.given, Dispatch._fields)
        self._answer = Fields(self._exchange.answer, Dispatch._fields)
        self._unit_outputs = Fields(units, _UNIT_OUTPUTS)
        self._ranges = Fields(units, Ranges._fields)
        self._load_outputs = Fields(islands, ("shed_kw", "spare_kw", "load_kw"))
        self._shaft_outputs = Fields(shafts, ("served_kw", "limit_kw"))
        self._island_outputs = Fields(islands, _IslandOutputs._fields)
        self._terms_by_unit = lru_cache(4)(partial(_terms_by_unit, count))
        self._last_units: Sequence[UnitCondition | None] = [None] * count
        self._conditions = [b""] * count
        self._last_faults: tuple[BusFault, ...] = ()
        self._last_network: Network | None = None

    def solve(self, problem: Problem, method: Method) -> Solution:
        """The solution depends on the problem and the method alone."""
        self._solve(problem, method)
        return self._unpack_solution()

    def dispatch(self, problem: Problem, method: Method) -> Dispatch:
        """Just the dispatch of what `solve` gives."""
        self._solve(problem, method)
        return self._unpack_dispatch()

    def capacity(self, problem: Problem) -> Capacity:
        """Just the ranges and the service of what `solve` gives for `FlatOut`."""
        self._pack(problem)
        self._find_capacity()
        return Capacity(self._unpack_ranges(), self._unpack_service())

    def cost(self, problem: Problem, commitments: Commitments) -> Costs:
        """What many commitments would cost. It is far quicker than a search for each, and less exact."""
        count = len(commitments.running)
        self._pack(problem)
        self._exchange.running[:count] = commitments.running
        self._packed.island["commitments"] = count
        self._packed.island["battery_now_kw"] = commitments.battery_now_kw
        self._run(entry.COSTS)
        return Costs._make([column[:count].copy() for column in self._exchange.costs])

    def _solve(self, problem: Problem, method: Method) -> None:
        self._pack(problem)
        if method._fields:
            self._given.write(zip(*method[0], strict=True))
        if isinstance(method, RampTowards):
            self._last_kw[:] = method.last_kw
            self._step_kw[:] = method.step_kw
        self._run(_METHODS[type(method)])

    def _pack(self, problem: Problem) -> None:
        running, locked_on, locked_off, start_costs = problem.commitment
        terms = self._terms_by_unit(
            tuple(problem.storage.items()), tuple(start_costs.items()), running, locked_on, locked_off
        )
        if problem.units is not self._last_units:  # the problems of one cycle share most of them
            for i in compress(range(len(problem.units)), map(is_not, problem.units, self._last_units)):
                self._conditions[i] = _CONDITION.pack(*problem.units[i])
            self._last_units = problem.units
        self._unit_inputs.write_packed(map(add, self._conditions, terms))
        self._shaft_inputs.write_packed(starmap(_SHAFT.pack, problem.shafts))
        if problem.bus_faults and problem.bus_faults != self._last_faults:
            self._pack_bus_faults(problem.bus_faults)
        network = problem.network
        if network and network is not self._last_network:
            self._ties.close(network.limits_kw)
            self._packed.parts[:] = network.parts
        self._last_network = network
        load = problem.load
        goals = problem.goals
        island = _ISLAND.pack(
            *problem.reserve,
            *problem.calm,
            load.kw,
            load.regenerated_kw,
            *load.shares,
            *goals.weights,
            *goals.ceilings,
            goals.min_soc,
            goals.cross_feed,
            problem.period_s,
            problem.horizon_s,
            *self.typical,
            *self._exchange_rates,
            len(problem.bus_faults),
            self._ties.closed if network else 0,
        )
        self._island_inputs.write_packed([island])

    def _pack_bus_faults(self, faults: tuple[BusFault, ...]) -> None:
        self._last_faults = faults
        survivors = self._packed.survivors
        survivors.fill(False)
        for n, fault in enumerate(faults):
            self._packed.bus_faults[n] = (
                fault.is_required,
                fault.vital_part,
                fault.moved_kw,
                bool(fault.parts),
                fault.tie,
                0.0,
            )
            if fault.parts:
                self._packed.fault_parts[n] = fault.parts
            for bus in fault.survivors:
                survivors[n, bus] = True

    def _unpack_dispatch(self) -> Dispatch:
        return Dispatch(*self._answer.columns())

    def _unpack_ranges(self) -> Ranges:
        return Ranges(*self._ranges.columns())

    def _unpack_service(self) -> Service:
        shed_kw, spare_kw, load_kw = self._load_outputs.record()
        shafts_kw, limits_kw = self._shaft_outputs.columns()
        by_bus_kw = self._ties.wiring.buses["shed_kw"].copy() if self._last_network and any(shed_kw) else None
        return Service(load_kw, shed_kw[: len(CLASSES)], shafts_kw, limits_kw, spare_kw, by_bus_kw)

    def _unpack_solution(self) -> Solution:
        run_values, fuel_g_per_s, cell_kw, wear_per_h, at_limit, counted_kw, bus_kw = (
            self._unit_outputs.columns()
        )
        island = _IslandOutputs(*self._island_outputs.record())
        return Solution(
            dispatch=self._unpack_dispatch(),
            ranges=self._unpack_ranges(),
            service=self._unpack_service(),
            fuel_g_per_s=fuel_g_per_s,
            cell_kw=cell_kw,
            wear_per_h=wear_per_h,
            run_values=run_values,
            counted_kw=counted_kw,
            bus_kw=bus_kw,
            objectives=island.totals,
            baseline=island.baseline,
            value=island.value,
            resolution=island.resolution,
            reserve_kw=island.reserve_kw,
            acceptable_kw=island.acceptable_kw,
            battery_time_s=island.battery_time_s,
            vital_time_s=island.vital_time_s,
            penalties=_by_limit(island.penalties),
            broken=tuple(compress(_LIMIT_NAMES, island.broken)),
            binding=tuple(compress(_LIMIT_NAMES, island.binding)),
            binding_units={i: UNIT_LIMITS[at] for i, at in enumerate(at_limit) if at},
        )


def _by_limit(penalties: Sequence[float]) -> dict[str, float]:
    """Those that are not zero. Mostly there are none."""
    return dict(compress(zip(_LIMIT_NAMES, penalties, strict=True), penalties)) if any(penalties) else {}


def _terms_by_unit(
    count: int,
    storage: tuple[tuple[int, StorageTerms], ...],
    start_costs: tuple[tuple[int, StartCost], ...],
    *sets: UnitSet,
) -> list[bytes]:
    """What follows each unit's condition in its record."""
    terms = dict(storage)
    costs = dict(start_costs)
    by_unit = _plain_terms(count, *sets).copy()
    for i in terms.keys() | costs.keys():
        by_unit[i] = _packed_terms(i, terms.get(i, _NO_STORAGE), costs.get(i, _NO_START_COST), sets)
    return by_unit


@lru_cache(maxsize=256)
def _plain_terms(count: int, *sets: UnitSet) -> list[bytes]:
    """For units that store nothing and have no start cost. These recur, while a battery's terms seldom do."""
    return [_packed_terms(i, _NO_STORAGE, _NO_START_COST, sets) for i in range(count)]


def _packed_terms(i: int, storage: StorageTerms, start_cost: StartCost, sets: Sequence[UnitSet]) -> bytes:
    return _TERMS.pack(*storage, *start_cost, *[i in one for one in sets])
