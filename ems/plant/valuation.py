"""One measure for fuel, money and CO2: the grams of the main fuel that have as much energy, cost or CO2.

So what is priced in grams, such as a start or stored energy, serves a mission that weighs any of the three.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ems.plant.fuels import Bunkers, Burn
from ems.plant.objectives import CO2, COST, EQUIVALENT_FUEL, OBJECTIVES


def energy_weight(weights: Sequence[float]) -> float:
    """The summed weight of fuel, cost and CO2, which all follow from the energy used."""
    return weights[EQUIVALENT_FUEL] + weights[COST] + weights[CO2]


def exchange_rates(bunkers: Bunkers) -> list[float]:
    """By objective: the g/s that one of its units stands for, or zero."""
    rates = [0.0] * len(OBJECTIVES)
    rates[EQUIVALENT_FUEL] = 1.0
    rates[COST] = 1 / (3.6 * bunkers.cost_per_kg)
    rates[CO2] = 1 / bunkers.co2_kg_per_kg
    return rates


class Valuation(NamedTuple):
    """Turns fuel burnt, money and shore energy into grams of the main fuel, under a mission's weights.

    `fuel`, `cost` and `co2` are the mission's weights on those three objectives, scaled to add up to 1.
    """

    bunkers: Bunkers
    fuel: float = 1.0
    cost: float = 0.0
    co2: float = 0.0

    @classmethod
    def of(cls, bunkers: Bunkers, weights: Sequence[float]) -> "Valuation":
        """A mission that weighs none of the three goes by fuel."""
        total = energy_weight(weights)
        if total == 0:
            return cls(bunkers)
        return cls(bunkers, weights[EQUIVALENT_FUEL] / total, weights[COST] / total, weights[CO2] / total)

    @property
    def g_per_money(self) -> float:
        """The grams that a unit of money spent on maintenance or wear counts for. Zero unless cost counts."""
        return 1000 * self.cost / self.bunkers.cost_per_kg

    def of_burn(self, burn: Burn) -> float:
        """What a gram on a unit's fuel curve counts for."""
        return self.fuel * burn.equivalent_kg + self._of(burn.fuel_cost, burn.co2_kg)

    def of_shore(self, bought_g_per_kws: float, co2_kg_per_kwh: float) -> float:
        """What a kWs from the shore counts for, given the fuel that its price would buy."""
        money = bought_g_per_kws * self.bunkers.price_per_kg
        return self.fuel * bought_g_per_kws + self._of(money, co2_kg_per_kwh / 3.6)

    def _of(self, money: float, co2_kg: float) -> float:
        bunkers = self.bunkers
        cost = money + co2_kg * bunkers.carbon_price_per_kg
        return self.cost * cost / bunkers.cost_per_kg + self.co2 * co2_kg / bunkers.co2_kg_per_kg
