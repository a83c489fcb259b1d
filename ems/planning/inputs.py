"""A request as numbers: what is left of the plant, and the load in each period."""

import math
from collections.abc import Callable

import numpy as np

from ems.dispatch.builder import ProblemBuilder
from ems.dispatch.kernel import Kernel
from ems.dispatch.problem import Problem
from ems.dispatch.wiring import off_faulted_buses, read_switches, read_topology
from ems.jit import Floats
from ems.planning.plan import PlanRequest
from ems.plant.capabilities import Capabilities
from ems.plant.grid import DARK
from ems.signals import DEFAULT_MISSION


class Inputs:
    """All that stays the same while a plan is made. Units are known by their place in `Plant.units`."""

    def __init__(self, kernel: Kernel, request: PlanRequest) -> None:
        self.kernel = kernel
        self.plant = kernel.plant
        self.model = kernel.model
        self.grid = kernel.grid
        self.request = request
        self.passage = request.passage
        self.periods = len(self.passage.aux_load_kw)
        self.hours = self.passage.period_s / 3600
        """The length of a period."""
        self.has_prices = self.plant.fuel_price_per_kg is not None
        self.load_kw: Floats = np.multiply.outer(self.passage.aux_load_kw, self.grid.shares)
        """By period, zone and class."""

        state = request.state
        self.readings = state.readings(self.plant)
        self.min_soc = state.mission.limits.min_soc or 0.0
        self.topology = read_topology(self.grid, state.pms)
        reported = read_switches(self.grid, state.pms, self.grid.home)
        self.switches = off_faulted_buses(self.grid, self.topology, reported)
        """Each zone's bus at the beginning."""
        self.island_of = np.full(len(self.plant.units), DARK)
        """By unit."""
        for n, island in enumerate(self.topology.islands):
            self.island_of[list(island.units)] = n
        self.problem = self._first_problem()

    @property
    def max_co2_kg_per_nm(self) -> float:
        """What the EEOI ceiling allows."""
        eeoi = self.passage.eeoi
        return eeoi.max_g_per_t_nm * eeoi.cargo_t / 1000 if eeoi else math.inf

    def cost(self, fuel_kg: float | Floats, money: float | Floats) -> Floats:
        """In the plant file's prices, or in fuel alone if it gives fuel no price."""
        fuel_price = self.plant.fuel_price_per_kg or 1.0
        return np.multiply(fuel_kg, fuel_price) + np.multiply(money, self.has_prices)

    def high_kw(self, i: int) -> float:
        """The most that a unit can give: zero if it is out of use."""
        unit = self.problem.units[i]
        if not unit.available:
            return 0.0
        return min(float(self.model.specs["rated_kw"][i]), unit.max_kw)

    def usable(self, test: Callable[[Capabilities], object]) -> list[int]:
        """The units that can give power, of those whose capabilities pass a test."""
        return [i for i in self.plant.where(test) if self.high_kw(i)]

    def periods_in(self, duration_s: float) -> int:
        """Rounded up."""
        return math.ceil(duration_s / self.passage.period_s - 1e-9)

    def _first_problem(self) -> Problem:
        """The plant at the beginning, with no mission, and with every unit free to be commanded."""
        state = self.request.state.model_copy(update={"mission": DEFAULT_MISSION})
        problem = ProblemBuilder(self.model, self.passage.period_s).build(state, self.readings)
        units = [
            unit._replace(available=unit.available and self._is_planned(i), local=False, is_fixed=False)
            for i, unit in enumerate(problem.units)
        ]
        return problem._replace(units=units)

    def _is_planned(self, i: int) -> bool:
        """The programme has no model of any other source, such as shore power."""
        able = self.plant.capabilities[i]
        has_model = able.starts or able.stores or able.converts
        is_barred = self.plant.units[i].id in self.request.state.mission.limits.barred
        return has_model and not is_barred and bool(self.island_of[i] != DARK)
