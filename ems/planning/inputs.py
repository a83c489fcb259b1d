"""A request as numbers: what is left of the plant, and the load in each period."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ems.dispatch.builder import ProblemBuilder
from ems.dispatch.kernel import Kernel
from ems.dispatch.problem import Commitment, Problem
from ems.dispatch.wiring import off_faulted_buses, read_switches, read_topology
from ems.jit import Flags, Floats, Ints
from ems.planning.nodes import node_network
from ems.planning.plan import PlanRequest
from ems.plant.capabilities import Capabilities
from ems.plant.demand_charge import QUARTER_S, USUAL_MONTH_S, month_of, quarter_at
from ems.plant.fuels import Burn
from ems.plant.grid import DARK, Topology
from ems.plant.network import CLASSES, Loads
from ems.plant.objectives import LCC
from ems.signals import DEFAULT_MISSION

NEGLIGIBLE_DWELL = 0.1
"""Of a period. A set with a minute of rest to serve is not kept out of a whole hour."""
WEATHER_HALF_LIFE_H = 4.0

Kw = TypeVar("Kw", float, Floats)


class Inputs:
    """All that stays the same while a plan is made. Units are known by their place in `Plant.units`."""

    def __init__(self, kernel: Kernel, request: PlanRequest) -> None:
        self.kernel = kernel
        self.plant = kernel.plant
        self.model = kernel.model
        self.grid = kernel.grid
        self.request = request
        self.passage = request.passage
        self.rules = request.state.mission_under_orders.rules_for(self.plant)
        self.keeps_reserve = self.rules.reserve != "none"
        self.periods = len(self.passage.aux_load_kw)
        self.hours = self.passage.period_s / 3600
        """The length of a period."""
        buys_all_energy = bool(request.shore) and not self.plant.starters
        self.has_prices = self.plant.has_prices or buys_all_energy
        self.is_ashore = np.isin(np.arange(self.periods), [one.period for one in request.shore])
        """By period."""
        self.aux_kw = [max(kw, 0.0) for kw in self.passage.aux_load_kw]
        """By period. Power that the load gives back is not counted on."""
        self.shares = self._shares()
        self.load_kw: Floats = np.multiply.outer(self.aux_kw, self.shares)
        """By period, zone and class."""

        state = request.state
        self.readings = state.readings(self.plant)
        self.min_soc = state.mission_under_orders.limits.min_soc or 0.0
        self.topology = read_topology(self.grid, state.pms)
        reported = read_switches(self.grid, state.pms, self.grid.home)
        self.switches = off_faulted_buses(self.grid, self.topology, reported)
        """Each zone's bus at the beginning."""
        self.island_of = self._homes(self.topology)
        """By unit."""
        self.running = frozenset(filter(self._runs_at_first, self.plant.starters))
        """At the beginning."""
        self.problem = self._first_problem()
        """At sea."""
        self.tie_limits_kw = self.problem.network.limits_kw if self.problem.network else self.grid.ratings_kw
        """By tie: the lower of its rating and its live limit."""
        self.network = node_network(self.grid, self.topology, self.tie_limits_kw)
        self.node_of = self._homes(self.network.nodes)
        """By unit."""
        self.shore_kw = self._shore_limits_kw()
        """The most that each usable connection gives at the quay."""
        self.earned_per_kwh = self._earnings()
        """By period: what the grid pays for a kWh that is taken, where its price is negative."""

    @property
    def max_co2_kg_per_nm(self) -> float:
        """What the EEOI ceiling allows."""
        eeoi = self.passage.eeoi
        return eeoi.max_g_per_t_nm * eeoi.cargo_t / 1000 if eeoi else math.inf

    def burn(self, i: int) -> Burn:
        """A dual-fuel unit stays on the fuel that it is on."""
        return self.plant.burns[i][self.problem.units[i].on_pilot_fuel]

    def fuel_cost(self, i: int, curve_kg: float | Floats) -> Floats:
        """Costs are in the plant file's prices or, if it gives fuel no price, in kg of the main fuel."""
        burn = self.burn(i)
        return np.multiply(curve_kg, burn.cost if self.has_prices else burn.equivalent_kg)

    def gain(self, i: int, kw: Kw) -> Kw:
        """What a unit really burns at this power, over its curve."""
        unit = self.problem.units[i]
        slope = (unit.full_load_gain - unit.no_load_gain) / self.plant.capabilities[i].rated_kw
        return unit.no_load_gain + slope * kw

    def renewable_kw(self, i: int) -> Floats:
        """By period. The weather is not forecast, so what it gives now is counted on less and less."""
        fading = 0.5 ** (np.arange(self.periods) * self.hours / WEATHER_HALF_LIFE_H)
        return np.asarray(self.high_kw(i) * fading)

    def other_cost(self, money: float | Floats) -> Floats:
        return np.multiply(money, float(self.has_prices))

    def start_cost(self, i: int) -> float:
        start_stop = self.plant.starters[i]
        return float(self.fuel_cost(i, start_stop.start_fuel_kg) + self.other_cost(start_stop.start_cost))

    def running_cost_per_h(self, i: int, rpm: float, kw: float) -> float:
        fuel = self.fuel_cost(i, 3.6 * self.model.curve_g_per_s(i, rpm, kw) * self.gain(i, kw))
        return float(fuel + self.other_cost(self.model.rates(i, rpm, kw)[LCC]))

    def high_kw(self, i: int) -> float:
        """The most that a unit can give: zero if it is out of use."""
        unit = self.problem.units[i]
        if not unit.available:
            return 0.0
        return min(float(self.model.specs["rated_kw"][i]), unit.max_kw)

    def keeps_running(self, i: int) -> bool:
        return self.plant.units[i].id in self.rules.keep_running

    def likeness(self, i: int) -> tuple[object, ...]:
        """Equal for gensets or engines of one design that are under the same rules."""
        able = self.plant.capabilities[i]
        rules = (self.keeps_running(i), self.plant.starters[i].standby_only, able.continuous_load)
        unit = self.problem.units[i]
        burning = unit.on_pilot_fuel, unit.no_load_gain, unit.full_load_gain
        return (self.model.specs["design"][i], self.high_kw(i), able.load_step, *burning, *rules)

    def buses_of(self, *units: int) -> frozenset[int]:
        return frozenset(self.grid.unit_buses[i] for i in units)

    def usable(self, test: Callable[[Capabilities], object]) -> list[int]:
        """The units that can give power, of those whose capabilities pass a test."""
        return [i for i in self.plant.where(test) if self.high_kw(i)]

    def sets_in(self, island: int) -> list[int]:
        return [i for i in self.usable(lambda able: able.is_set) if self.island_of[i] == island]

    def periods_in(self, duration_s: float) -> int:
        """Rounded up."""
        return math.ceil(duration_s / self.passage.period_s - 1e-9)

    def dwell_left_s(self, i: int) -> float:
        """What is left, at the beginning, of a unit's least run if it runs, or else of its least rest."""
        left_s = self.request.run_left_s if i in self.running else self.request.rest_left_s
        return left_s.get(self.plant.units[i].id, 0.0)

    def is_held(self, i: int) -> Flags:
        """By period: whether that still binds."""
        periods_left = self.dwell_left_s(i) / self.passage.period_s
        return np.arange(self.periods) < periods_left - NEGLIGIBLE_DWELL

    def in_running_order(self, units: list[int]) -> list[int]:
        """Those that run, with the last to be free to stop first; and then the rest, as they may start."""
        running = sorted((i for i in units if i in self.running), key=self.dwell_left_s, reverse=True)
        resting = sorted((i for i in units if i not in self.running), key=self.dwell_left_s)
        return running + resting

    def shore_prices(self, i: int) -> Floats:
        """Of a kWh through a connection, with its carbon, by period."""
        purchase = self.plant.capabilities[i].purchase
        assert purchase is not None
        prices: Floats = np.full(self.periods, purchase.price_per_kwh, float)
        for one in self.request.shore:
            if one.price_per_kwh is not None:
                prices[one.period] = one.price_per_kwh
        return prices + purchase.co2_kg_per_kwh * self.plant.carbon_price_per_kg

    @property
    def periods_in_quarter(self) -> int:
        """A demand charge is on the mean of this many periods."""
        return max(int(QUARTER_S / self.passage.period_s), 1)

    def demand_price(self, i: int) -> float:
        """The price of a kW of a connection's peak, for the part of the month that the plan covers."""
        time = self.request.time
        month_s = month_of(quarter_at(time.timestamp())).length_s if time else USUAL_MONTH_S
        return self.plant.demand_prices.get(i, 0.0) * self.periods * self.passage.period_s / month_s

    def peak_so_far_kw(self, i: int) -> float:
        return self.request.peaks_kw.get(self.plant.units[i].id, 0.0)

    def _earnings(self) -> Floats:
        prices = [self.shore_prices(i) for i in self.shore_kw]
        return np.asarray(-np.min([np.zeros(self.periods), *prices], axis=0) * self.is_ashore)

    def _homes(self, topology: Topology) -> Ints:
        """By unit: its island in this topology."""
        homes = np.full(len(self.plant.units), DARK)
        for n, island in enumerate(topology.islands):
            homes[list(island.units)] = n
        return homes

    def _shares(self) -> Floats:
        """Of the load, by zone and class, in the mission's operation."""
        zones = [Loads(**dict(zip(CLASSES, shares, strict=True))) for shares in self.grid.shares.tolist()]
        return np.array([zone.with_vital_fraction(self.rules.vital_fraction).as_list() for zone in zones])

    def _runs_at_first(self, i: int) -> bool:
        """A unit that is starting counts as running, and one that is stopping as at rest."""
        name = self.plant.units[i].id
        if name in self.request.rest_left_s:
            return False
        return name in self.request.run_left_s or bool(self.readings[i].running)

    def _shore_limits_kw(self) -> dict[int, float]:
        """A live limit counts only while the cable is in, since it is the quay's."""
        limits_kw = {}
        for i in self.plant.where(lambda able: able.purchase):
            reading = self.readings[i]
            if reading.available and self._may_be_used(i):
                live_kw = self.problem.units[i].max_kw if reading.is_connected() else math.inf
                limits_kw[i] = min(self.plant.capabilities[i].rated_kw, live_kw)
        return limits_kw

    def _first_problem(self) -> Problem:
        """The plant at the beginning, in the operation alone, with every unit free to be commanded."""
        given = self.request.state.mission
        mission = DEFAULT_MISSION.model_copy(update={"operation": given.operation, "on_fuel": given.on_fuel})
        state = self.request.state.model_copy(update={"mission": mission})
        problem = ProblemBuilder(self.model, self.passage.period_s).build(state, self.readings)
        units = [
            unit._replace(available=unit.available and self._is_planned(i), local=False, is_fixed=False)
            for i, unit in enumerate(problem.units)
        ]
        for name, (no_load, full_load) in self.request.fuel_gains.items():
            i = self.plant.index[name]
            units[i] = units[i]._replace(no_load_gain=no_load, full_load_gain=full_load)
        return problem._replace(units=units, commitment=Commitment(self.running))

    def _is_planned(self, i: int) -> bool:
        """At sea."""
        return not self.plant.capabilities[i].purchase and self._may_be_used(i)

    def _may_be_used(self, i: int) -> bool:
        is_barred = self.plant.units[i].id in self.rules.barred
        return not is_barred and bool(self.island_of[i] != DARK)
