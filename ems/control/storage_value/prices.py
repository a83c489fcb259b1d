"""What energy, starts and wear count for under a mission's weights, in grams of the main fuel."""

from collections.abc import Sequence

from ems.control import tuning
from ems.control.cycle import Setup
from ems.control.flow_meters import gain_at
from ems.dispatch.problem import UnitCondition
from ems.plant.fuels import FuelName
from ems.plant.objectives import EQUIVALENT_FUEL, LCC
from ems.plant.valuation import Valuation, energy_weight

BEST_LOAD = 0.8
"""A unit's best fuel rate is taken to lie at this load, to apply its flow meter's correction to that rate."""


class Prices:
    """The prices of one programme. The mappings are by unit."""

    def __init__(self, setup: Setup, units: Sequence[UnitCondition], weights: Sequence[float]) -> None:
        plant = setup.plant
        self._setup = setup
        self._units = units
        self.valuation = Valuation.of(plant.bunkers, weights)
        typical = setup.kernel.typical
        self._g_per_money = energy_weight(weights) * self.valuation.g_per_money
        self._g_per_money += 3600 * weights[LCC] * typical[EQUIVALENT_FUEL] / typical[LCC]

        self.full_g_per_kws = {i: setup.full_g_per_kws[i] * self._of_gram(i, 1.0) for i in plant.starters}
        """The price of each unit's energy at its rated power."""
        self.moving_g_per_kw = {
            i: self._g_per_money * plant.capabilities[i].rates.cost_per_kw_moved for i in plant.starters
        }
        """The wear of moving a unit's power by a kW."""
        fuel_g = {i: self._start_fuel_g(i) for i in plant.starters}
        self.start_maintenance_g = {i: self._maintenance_g(i) for i in plant.starters}
        self.start_g = {i: g + self.start_maintenance_g[i] + self._loading_g(i) for i, g in fuel_g.items()}
        """The price of a start: its fuel, its maintenance, and the wear of taking up load."""
        self.stop_g = {i: tuning.STOP_SHARE * g + self._loading_g(i) for i, g in fuel_g.items()}
        """The price of a stop: a share of the next start's fuel, and the wear of giving up load."""
        self.shore_g_per_kws = {
            i: self.valuation.of_shore(units[i].bought_g_per_kws, able.purchase.co2_kg_per_kwh)
            for i, able in enumerate(plant.capabilities)
            if able.purchase
        }

        by_energy = setup.best_g_per_kws
        best_by_fuel = self._best_by_fuel()
        self.best_g_per_kws = min(best_by_fuel.values(), default=by_energy)
        """The lowest price at which energy can be made aboard."""
        self.aboard_g_per_kws = max([by_energy, *best_by_fuel.values()])
        """The best price of energy from the dearest fuel aboard. Unserved load costs a multiple of this."""
        self.dearest_g_per_kws = max([self.aboard_g_per_kws, *self.shore_g_per_kws.values()])
        """`aboard_g_per_kws`, or shore power's price if higher. Missed targets cost a multiple of this."""

    def _of_gram(self, i: int, load: float) -> float:
        """What a gram on a unit's fuel curve counts for, given its fuel and its flow meter's correction."""
        unit = self._units[i]
        burn = self._setup.plant.burns[i][unit.on_pilot_fuel]
        return self.valuation.of_burn(burn) * gain_at((unit.no_load_gain, unit.full_load_gain), load)

    def _best_by_fuel(self) -> dict[FuelName, float]:
        best: dict[FuelName, float] = {}
        for i, g_per_kwh in self._setup.model.best_rates.items():
            fuel, *_ = self._setup.plant.burns[i][self._units[i].on_pilot_fuel].kg_by_fuel
            g_per_kws = g_per_kwh / 3600 * self._of_gram(i, BEST_LOAD)
            best[fuel] = min(best.get(fuel, g_per_kws), g_per_kws)
        return best

    def _start_fuel_g(self, i: int) -> float:
        """The fuel of a start, with the idling while the unit runs up and cools down.

        It counts in every mode.
        """
        setup = self._setup
        timing = setup.timings[i]
        spec = setup.model.specs[i]
        unloaded_s = timing.start_time_s + timing.cooldown_s
        idling_g = setup.model.curve_g_per_s(i, spec["min_rpm"], 0.0) * unloaded_s
        least_g = tuning.LEAST_START_S * setup.full_g_per_kws[i] * float(spec["rated_kw"])
        return ((1000 * timing.start_fuel_kg or least_g) + idling_g) * self._of_gram(i, 0.0)

    def _maintenance_g(self, i: int) -> float:
        """The maintenance cost of a start, as far as the mission's weights count money."""
        timing = self._setup.timings[i]
        unloaded_h = (timing.start_time_s + timing.cooldown_s) / 3600
        cost_per_h = float(self._setup.model.specs[i]["cost_per_h"])
        return self._g_per_money * (timing.start_cost + cost_per_h * unloaded_h)

    def _loading_g(self, i: int) -> float:
        """The wear of taking up half the unit's rating, or of giving that up."""
        return self.moving_g_per_kw[i] * self._setup.capabilities[i].rated_kw / 2
