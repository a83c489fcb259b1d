"""The fuels: their heating values, emission factors and prices, and what a kg on a fuel curve comes to.

Unlike fuels are added by energy, as kg of the ship's main fuel.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pydantic import Field

from ems.schema import Fraction, NonNegative, Positive, Strict

FuelName = Literal["diesel", "lfo", "hfo", "lng", "methanol", "hydrogen"]


class Fuel(Strict):
    """A fuel's price, and any of its factors that differ from the built-in ones."""

    price_per_kg: Positive | None = Field(
        default=None, description="Default: the plant's `fuel_price_per_kg`."
    )
    mj_per_kg: Positive | None = Field(default=None, ge=5, le=150, description="Lower heating value.")
    co2_kg_per_kg: NonNegative | None = Field(default=None, le=4, description="CO2 from burning it.")
    ch4_kg_per_kg: NonNegative | None = Field(default=None, le=1, description="Methane from burning it.")
    n2o_kg_per_kg: NonNegative | None = Field(default=None, le=1, description="Nitrous oxide, likewise.")
    slip: Fraction | None = Field(
        default=None,
        le=0.2,
        description="The part that leaves unburnt, unless the engine has its own `slip`.",
    )
    well_to_tank_g_per_mj: float | None = Field(
        default=None, ge=-1000, le=1000, description="CO2 equivalent of making and delivering it."
    )


class Factors(NamedTuple):
    mj_per_kg: float
    well_to_tank_g_per_mj: float
    co2_kg_per_kg: float
    ch4_kg_per_kg: float = 5e-5
    n2o_kg_per_kg: float = 18e-5
    slip: float = 0.0
    price_per_kg: float | None = None


FACTORS: dict[FuelName, Factors] = {
    "diesel": Factors(42.7, 14.4, 3.206),
    "lfo": Factors(41.0, 13.2, 3.151),
    "hfo": Factors(40.5, 13.5, 3.114),
    "lng": Factors(49.1, 18.5, 2.750, ch4_kg_per_kg=0, n2o_kg_per_kg=11e-5, slip=0.031),
    "methanol": Factors(19.9, 31.3, 1.375),
    "hydrogen": Factors(120.0, 132.0, 0.0, ch4_kg_per_kg=0, n2o_kg_per_kg=0),
}
"""All are fossil. The slip is that of a medium-speed Otto engine."""


class Firing(NamedTuple):
    """What a unit burns. Its fuel curve is in kg of `fuel`."""

    fuel: FuelName
    pilot_fuel: FuelName | None = None
    pilot_share: float = 0.0
    """The pilot's energy, as a part of that on the curve."""

    @property
    def fuels(self) -> tuple[FuelName, ...]:
        """Those that it can be on, the usual one first."""
        return (self.fuel, self.pilot_fuel) if self.pilot_fuel else (self.fuel,)


class Burn(NamedTuple):
    """What a kg on a unit's fuel curve comes to."""

    kg_by_fuel: dict[FuelName, float]
    """The fuel that it is on comes first."""
    equivalent_kg: float
    """Of the main fuel."""
    co2_kg: float
    fuel_cost: float
    carbon_cost: float

    @property
    def kg(self) -> float:
        return sum(self.kg_by_fuel.values())

    @property
    def metered_kg(self) -> float:
        """What a flow meter sees: the fuel that it is on, without the pilot."""
        return next(iter(self.kg_by_fuel.values()))

    @property
    def cost(self) -> float:
        return self.fuel_cost + self.carbon_cost


@dataclass(frozen=True, eq=False)
class Bunkers:
    """A ship's fuels."""

    factors: Mapping[FuelName, Factors]
    """Of every fuel, aboard or not, with the plant file's prices and overrides."""
    aboard: tuple[FuelName, ...]
    """The main fuel comes first: that of the most installed power."""
    carbon_price_per_kg: float

    @property
    def main(self) -> FuelName:
        return self.aboard[0] if self.aboard else "diesel"

    @property
    def main_burn(self) -> Burn:
        return self.burn_of({self.main: 1.0})

    @property
    def price_per_kg(self) -> float:
        """Of the main fuel. A ship that burns none may have no price for it, and then any will do."""
        return self.factors[self.main].price_per_kg or 1.0

    @property
    def cost_per_kg(self) -> float:
        """The same with its carbon."""
        return self.price_per_kg + self.main_burn.carbon_cost

    @property
    def co2_kg_per_kg(self) -> float:
        """Of the main fuel or, if that gives none, of as much energy in diesel."""
        main = self.factors[self.main]
        diesel = FACTORS["diesel"]
        return main.co2_kg_per_kg or diesel.co2_kg_per_kg * main.mj_per_kg / diesel.mj_per_kg

    def burns(self, firing: Firing) -> tuple[Burn, ...]:
        """On each of its `fuels`. On the pilot fuel alone, it takes the same energy."""
        if firing.pilot_fuel is None:
            return (self.burn_of({firing.fuel: 1.0}),)
        as_pilot_kg = self.factors[firing.fuel].mj_per_kg / self.factors[firing.pilot_fuel].mj_per_kg
        with_pilot = self.burn_of({firing.fuel: 1.0, firing.pilot_fuel: firing.pilot_share * as_pilot_kg})
        on_pilot = self.burn_of({firing.pilot_fuel: (1 + firing.pilot_share) * as_pilot_kg})
        return with_pilot, on_pilot

    def burn_of(self, kg_by_fuel: dict[FuelName, float]) -> Burn:
        parts = [(kg, self.factors[name]) for name, kg in kg_by_fuel.items()]
        main_mj_per_kg = self.factors[self.main].mj_per_kg
        co2_kg = sum(kg * fuel.co2_kg_per_kg for kg, fuel in parts)
        return Burn(
            kg_by_fuel,
            equivalent_kg=sum(kg * fuel.mj_per_kg / main_mj_per_kg for kg, fuel in parts),
            co2_kg=co2_kg,
            fuel_cost=sum(kg * (fuel.price_per_kg or 0.0) for kg, fuel in parts),
            carbon_cost=co2_kg * self.carbon_price_per_kg,
        )


def factors_with(given: Mapping[FuelName, Fuel], price_per_kg: float | None) -> dict[FuelName, Factors]:
    """`price_per_kg` is for the fuels that are given none of their own."""
    factors = {name: one._replace(price_per_kg=price_per_kg) for name, one in FACTORS.items()}
    for name, fuel in given.items():
        factors[name] = factors[name]._replace(**fuel.model_dump(exclude_none=True))
    return factors
