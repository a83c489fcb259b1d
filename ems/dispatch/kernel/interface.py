"""`Kernel`, which packs a `Problem` into arrays, calls the compiled code, and unpacks the answer."""

from array import array
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from itertools import compress
from typing import Any

import numpy as np

from ems.dispatch.kernel import entry
from ems.dispatch.kernel.assessment import UNIT_LIMITS
from ems.dispatch.kernel.flows import Router
from ems.dispatch.kernel.records import (
    BUS_FAULT,
    ISLAND,
    POINT,
    SHAFT,
    UNIT,
    Packed,
)
from ems.dispatch.kernel.workspace import workspace
from ems.dispatch.problem import (
    HEAVY_PARTS,
    Calm,
    Commitment,
    Goals,
    Problem,
    Reserve,
    ShaftDemand,
    StartCost,
    StorageTerms,
    UnitCondition,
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
    UnitLimit,
)
from ems.frozen import values_of
from ems.jit import Fields, Flags, InputBuffer, Records, bound, column_of
from ems.plant.model import Model
from ems.plant.network import CLASSES
from ems.plant.plant import Plant
from ems.plant.valuation import exchange_rates
from ems.signals.limits import LIMITS

BUDGET = 20_000
"""A search stops after this many evaluations.

It is a count and not a time, so every machine answers alike.
"""

_METHODS: dict[type, int] = {
    Search: entry.SEARCH,
    Refine: entry.REFINE,
    RampTowards: entry.RAMP_TOWARDS,
    AsGiven: entry.AS_GIVEN,
    Baseline: entry.BASELINE,
    FlatOut: entry.FLAT_OUT,
}
"""The number by which compiled code knows each method."""
_LIMIT_NAMES = [limit.name for limit in LIMITS]
"""The limits' names, in the order of the kernel's arrays."""
_CLASS_COUNT = len(CLASSES)
"""The kernel lists the classes of auxiliary load first among its loads, and then the shafts' two."""
_NO_STORAGE = StorageTerms()
"""Written for a unit that has no storage terms."""
_NO_START_COST = StartCost()
"""Written for a unit that has no start cost."""
_UNIT_OUTPUTS = ("run_value", "fuel_g_per_s", "cell_kw", "wear_per_h", "at_limit", "counted_kw", "bus_kw")
"""The fields of `UNIT` that go into a `Solution`, in the record's order."""
_ISLAND_OUTPUTS = (
    "baseline",
    "resolution",
    "totals",
    "value",
    "reserve_kw",
    "acceptable_kw",
    "battery_time_s",
    "vital_time_s",
    "penalties",
    "broken",
    "binding",
)
"""The fields of `ISLAND` that go into a `Solution`, in the record's order."""


class _Packer:
    """Writes problems into the kernel's records.

    One problem differs little from the last, so only changes are packed.
    """

    def __init__(self, packed: Packed, islands: Records, ties: Router, constants: Sequence[float]) -> None:
        self._packed = packed
        self._ties = ties
        places = range(len(packed.units))
        self._units = units = InputBuffer(packed.units)
        self._write_condition = [units.writer(UnitCondition._fields, i) for i in places]
        self._write_storage = [units.writer(StorageTerms._fields, i) for i in places]
        self._write_start_cost = [units.writer(StartCost._fields, i) for i in places]
        self._write_running = units.flag_writer("running")
        self._write_locked_on = units.flag_writer("locked_on")
        self._write_locked_off = units.flag_writer("locked_off")
        self._as_flags = lru_cache(256)(lambda chosen: bytes([i in chosen for i in places]))
        self._shafts = InputBuffer(packed.shafts)
        self._write_shaft = [self._shafts.writer(ShaftDemand._fields, s) for s in range(len(packed.shafts))]
        self._island = island = InputBuffer(islands)
        self._write_reserve = island.writer(Reserve._fields)
        self._write_calm = island.writer(Calm._fields)
        self._write_load = island.writer(("aux_kw", "regenerated_kw", "shares"))
        self._write_goals = island.writer(Goals._fields)
        self._write_times = island.writer(("period_s", "horizon_s"))
        self._write_counts = island.writer(("bus_faults", "ties"))
        island.writer(("typical", "exchange_rates"))(*constants)
        nothing: Any = None
        self._last = Problem([nothing] * len(places), {}, nothing, (), nothing, nothing, Commitment(), 0, 0)

    def pack(self, problem: Problem) -> None:
        last = self._last
        if problem.units is not last.units:
            for write, unit, before in zip(self._write_condition, problem.units, last.units, strict=True):
                if unit is not before:
                    write(*values_of(unit))
        if problem.storage != last.storage:
            for i in problem.storage.keys() | last.storage.keys():
                self._write_storage[i](*values_of(problem.storage.get(i, _NO_STORAGE)))
        if problem.commitment != last.commitment:
            self._pack_commitment(problem.commitment, last.commitment)
        self._units.publish()
        if self._write_shaft:
            for write, shaft in zip(self._write_shaft, problem.shafts, strict=True):
                write(shaft.demand_kw, shaft.speed_rpm, shaft.margin_kw, shaft.planned_kw)
            self._shafts.publish()
        if problem.bus_faults != last.bus_faults or problem.network is not last.network:
            self._pack_network(problem, last)
        self._pack_island(problem, last)
        self._last = problem

    def _pack_commitment(self, commitment: Commitment, last: Commitment) -> None:
        self._write_running(self._as_flags(commitment.running))
        self._write_locked_on(self._as_flags(commitment.locked_on))
        self._write_locked_off(self._as_flags(commitment.locked_off))
        for i in (*commitment.start_costs, *last.start_costs):
            self._write_start_cost[i](*values_of(commitment.start_costs.get(i, _NO_START_COST)))

    def _pack_island(self, problem: Problem, last: Problem) -> None:
        if problem.reserve is not last.reserve:
            self._write_reserve(*values_of(problem.reserve))
        if problem.calm is not last.calm:
            self._write_calm(*values_of(problem.calm))
        if (load := problem.load) is not last.load:
            self._write_load(load.kw, load.regenerated_kw, *load.shares)
        if (goals := problem.goals) is not last.goals:
            self._write_goals(*goals.weights, *goals.ceilings, goals.min_soc, goals.cross_feed)
        if problem.period_s != last.period_s or problem.horizon_s != last.horizon_s:
            self._write_times(problem.period_s, problem.horizon_s)
        self._island.publish()

    def _pack_network(self, problem: Problem, last: Problem) -> None:
        packed = self._packed
        network = problem.network
        if network and network is not last.network:
            self._ties.close(network.limits_kw)
            packed.parts[:] = network.parts
        self._write_counts(len(problem.bus_faults), self._ties.closed if network else 0)
        if problem.bus_faults == last.bus_faults:
            return
        packed.survivors.fill(False)
        for n, fault in enumerate(problem.bus_faults):
            has_parts = bool(fault.parts)
            packed.bus_faults[n] = (
                fault.is_required,
                fault.vital_part,
                fault.moved_kw,
                has_parts,
                fault.tie,
                0.0,
            )
            if has_parts:
                packed.fault_parts[n] = fault.parts
            for bus in fault.survivors:
                packed.survivors[n, bus] = True


class Kernel:
    """Solves one plant's problems. It holds working memory, so use it from one thread at a time."""

    def __init__(self, plant: Plant, budget: int = BUDGET) -> None:
        self.plant = plant
        self.model = Model(plant)
        self.grid = self.model.grid
        self.typical = typical_rates(self.model)
        """For each objective, the rate that stands in for a baseline of zero."""
        count = len(plant.units)
        units = np.zeros(count, UNIT)
        shafts = np.zeros(len(plant.shafts), SHAFT)
        islands = np.zeros(1, ISLAND)
        order = np.array(plant.load_weights.shedding_order(), np.int64)
        faults = np.zeros(2 * len(plant.buses) + 4 * len(plant.ties), BUS_FAULT)
        survivors = np.zeros((len(faults), len(plant.buses)), bool)
        self.router = Router(self.grid)
        """For callers that route power themselves. Using it does not disturb the packed problem."""
        self._ties = Router(self.grid)
        """The router whose `wiring` holds the ties of the packed problem."""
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
        constants = (*self.typical, *exchange_rates(plant.bunkers))
        self._pack = _Packer(self._packed, islands, self._ties, constants).pack
        self._last_kw = column_of(units, "last_kw")
        self._step_kw = column_of(units, "step_kw")
        self._commitment_count = islands["commitments"]
        self._battery_now_kw = column_of(islands, "battery_now_kw")
        self._costs_of = cache(lambda commitments: Costs._make([column[:commitments] for column in costs]))
        self._last_running: Flags | None = None
        self._given = Fields(self._exchange.given, Dispatch._fields)
        self._answer = Fields(self._exchange.answer, Dispatch._fields)
        self._unit_outputs = Fields(units, _UNIT_OUTPUTS)
        self._ranges = Fields(units, Ranges._fields)
        self._load_outputs = Fields(islands, ("shed_kw", "spare_kw", "load_kw"))
        self._shaft_outputs = Fields(shafts, ("served_kw", "limit_kw"))
        self._island_outputs = Fields(islands, _ISLAND_OUTPUTS)

    def solve(self, problem: Problem, method: Method) -> Solution:
        """Dispatch one island. The solution does not depend on any earlier call."""
        self._solve(problem, method)
        return self._unpack_solution(problem)

    def dispatch(self, problem: Problem, method: Method) -> Dispatch:
        """Like `solve`, but quicker, as only the dispatch is unpacked."""
        self._solve(problem, method)
        return Dispatch(*self._answer.columns())

    def capacity(self, problem: Problem) -> Capacity:
        """The ranges and the service that `solve` would give for `FlatOut`, without making a dispatch."""
        self._pack(problem)
        self._find_capacity()
        return Capacity(Ranges(*self._ranges.columns()), self._unpack_service(problem))

    def cost(self, problem: Problem, commitments: Commitments) -> Costs:
        """What many commitments would cost. It is far quicker than a search for each, and less exact."""
        return Costs._make([column.copy() for column in self.cost_in_place(problem, commitments)])

    def cost_in_place(self, problem: Problem, commitments: Commitments) -> Costs:
        """Like `cost`, but the arrays are the kernel's own, and the next costing overwrites them."""
        running = commitments.running
        self._pack(problem)
        if running is not self._last_running or running.flags.writeable:
            self._exchange.running[: len(running)] = self._last_running = running
        self._commitment_count[0] = len(running)
        self._battery_now_kw[0] = commitments.battery_now_kw
        self._run(entry.COSTS)
        return self._costs_of(len(running))

    def _solve(self, problem: Problem, method: Method) -> None:
        self._pack(problem)
        if method._fields:
            given = values_of(method)[0]
            self._given.write(zip(given.on, given.kw, given.rpm, strict=True))
        if isinstance(method, RampTowards):
            self._last_kw[:] = array("d", method.last_kw)
            self._step_kw[:] = array("d", method.step_kw)
        self._run(_METHODS[type(method)])

    def _unpack_service(self, problem: Problem) -> Service:
        shed_kw, spare_kw, load_kw = self._load_outputs.record()
        shafts_kw, limits_kw = self._shaft_outputs.columns() if problem.shafts else ((), ())
        by_bus_kw = self._ties.wiring.buses["shed_kw"].copy() if problem.network and any(shed_kw) else None
        return Service(load_kw, shed_kw[:_CLASS_COUNT], shafts_kw, limits_kw, spare_kw, by_bus_kw)

    def _unpack_solution(self, problem: Problem) -> Solution:
        run_values, fuel_g_per_s, cell_kw, wear_per_h, at_limit, counted_kw, bus_kw = (
            self._unit_outputs.columns()
        )
        (
            baseline,
            resolution,
            objectives,
            value,
            reserve_kw,
            acceptable_kw,
            battery_time_s,
            vital_time_s,
            penalties,
            broken,
            binding,
        ) = self._island_outputs.record()
        return Solution(
            dispatch=Dispatch(*self._answer.columns()),
            ranges=Ranges(*self._ranges.columns()),
            service=self._unpack_service(problem),
            fuel_g_per_s=fuel_g_per_s,
            cell_kw=cell_kw,
            wear_per_h=wear_per_h,
            run_values=run_values,
            counted_kw=counted_kw,
            bus_kw=bus_kw,
            objectives=objectives,
            baseline=baseline,
            value=value,
            resolution=resolution,
            reserve_kw=reserve_kw,
            acceptable_kw=acceptable_kw,
            battery_time_s=battery_time_s,
            vital_time_s=vital_time_s,
            penalties=_by_limit(penalties) if any(penalties) else {},
            broken=_limits_among(broken),
            binding=_limits_among(binding),
            binding_units=_unit_limits(at_limit),
        )


def _by_limit(penalties: Sequence[float]) -> dict[str, float]:
    """The penalties that are not zero, by the limit's name."""
    return dict(compress(zip(_LIMIT_NAMES, penalties, strict=True), penalties))


@lru_cache(maxsize=256)
def _limits_among(flags: tuple[bool, ...]) -> tuple[str, ...]:
    return tuple(compress(_LIMIT_NAMES, flags))


@lru_cache(maxsize=256)
def _unit_limits(at_limit: tuple[int, ...]) -> Mapping[int, UnitLimit]:
    return {i: limit for i, at in enumerate(at_limit) if (limit := UNIT_LIMITS[at])}
