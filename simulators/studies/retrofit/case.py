"""The file of `ems study retrofit`, and the plant that each of its designs makes."""

from itertools import count, product
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from ems.plant.components.battery import Battery
from ems.plant.components.shore import Shore
from ems.plant.plant import GROUPS, Plant
from ems.schema import Fraction, InputError, NonNegative, Positive, Strict, require_known
from simulators.battery_life import NOTIONAL_CALENDAR_YEARS, NOTIONAL_FULL_CYCLES
from simulators.studies.case import Study

MOST_DESIGNS = 1000


def _as_list(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


Sizes = Annotated[
    list[NonNegative],
    BeforeValidator(_as_list, json_schema_input_type=float | list[float]),
    Field(min_length=1),
]
Paths = Annotated[list[str], BeforeValidator(_as_list, json_schema_input_type=str | list[str])]


class Prices(Strict):
    """What the equipment costs, in the currency of the plant file."""

    per_kwh: NonNegative = Field(description="Of the battery's capacity. A replacement costs this again.")
    per_kw: NonNegative = Field(default=0, description="Of its converter.")
    per_shore_kw: NonNegative = Field(default=0, description="Of the charger.")
    installation: NonNegative = Field(default=0, description="The rest: the yard, class and the EMS.")


class NewBattery(Strict):
    """The battery's data sheet, apart from its size. The defaults are notional."""

    efficiency: Fraction = Field(default=0.96, ge=0.1, description="One way, with its converter.")
    soc_min: Fraction = Field(default=0.2, description="Lowest state of charge.")
    soc_max: Fraction = Field(default=0.9, description="Highest state of charge.")
    full_cycles: Positive = Field(default=NOTIONAL_FULL_CYCLES, description="Its life in cycles alone.")
    calendar_life_years: Positive = Field(default=NOTIONAL_CALENDAR_YEARS, description="Its life unused.")
    bus: str | None = Field(default=None, description="For it and a new charger. Default: the first.")


class NewCharger(Strict):
    """The shore power of a ship that has no connection today."""

    price_per_kwh: float | None = Field(
        default=None, ge=-1e6, le=1e6, description="Needed unless the log has a column of prices."
    )
    demand_price_per_kw: NonNegative = Field(default=0, description="On each month's highest quarter hour.")
    co2_kg_per_kwh: NonNegative = Field(default=0, description="The grid's emission factor.")


class Size(NamedTuple):
    """What a design adds to the ship."""

    capacity_kwh: float
    power_kw: float
    shore_kw: float


EMS_ALONE = Size(0.0, 0.0, 0.0)


class RetrofitStudy(Study):
    """Every combination of the sizes is a design. Each is added to the plant as she is today."""

    profile: Paths = Field(default=[], description="The log's path from here, or several.")
    days_per_year: Positive = Field(default=365, le=366, description="The days that are like the log.")
    capacity_kwh: Sizes = Field(description="Batteries to try. 0 is none.")
    power_kw: Sizes = Field(description="Their most power, either way.")
    shore_kw: Sizes = Field(default=[0], description="Chargers to try. 0 is no new one.")
    prices: Prices = Field(description="Of the equipment.")
    years: int = Field(default=10, ge=1, le=100, description="Over which the savings are counted.")
    discount_rate: Fraction = Field(default=0.08, description="A year; 8 % is 0.08.")
    battery: NewBattery = Field(default=NewBattery(), description="The new battery.")
    charger: NewCharger = Field(default=NewCharger(), description="The new charger.")
    mode: str = Field(default="cost", description="The mission's mode under the EMS.")

    @property
    def sizes(self) -> list[Size]:
        """A battery with no capacity or no power is none."""
        sizes = [
            Size(kwh, kw, shore_kw) if kwh and kw else Size(0.0, 0.0, shore_kw)
            for kwh, kw, shore_kw in product(self.capacity_kwh, self.power_kw, self.shore_kw)
        ]
        return list(dict.fromkeys(sizes))

    def check_against(self, plant: Plant | None) -> None:
        if plant is None:
            raise InputError("is missing; name the plant file of the ship as she is today", ("plant",))
        plant.require_prices(("plant",))
        require_known("mode", self.mode, plant.all_modes, ("mode",))
        require_known("bus", self.battery.bus, plant.bus_ids, ("battery", "bus"))
        if self.battery.soc_min >= self.battery.soc_max:
            raise InputError(f"must be below soc_max ({self.battery.soc_max:g})", ("battery", "soc_min"))
        if (designs := len(self.capacity_kwh) * len(self.power_kw) * len(self.shore_kw)) > MOST_DESIGNS:
            raise InputError(f"the sizes make {designs:,} designs; try at most {MOST_DESIGNS:,}")
        if plant.shore and self.charger != NewCharger():
            cause = f"is for a ship with no shore connection; this one enlarges '{plant.shore[0].id}'"
            raise InputError(cause, ("charger",))

    def new_battery(self, plant: Plant, size: Size, *, wear_is_priced: bool) -> Battery:
        """Its life follows its cycles in any case. Only wear that is priced makes the EMS spare it."""
        sheet = self.battery
        replacement_cost = self.prices.per_kwh * size.capacity_kwh if wear_is_priced else 0.0
        return Battery.model_validate(
            {
                "id": _free_id(plant, "new_battery"),
                **self._on_bus(plant),
                "capacity_kwh": size.capacity_kwh,
                "max_charge_kw": size.power_kw,
                "max_discharge_kw": size.power_kw,
                **sheet.model_dump(exclude={"bus", "full_cycles"}),
                "wear": {"replacement_cost": replacement_cost, "cycles_to_failure": [0, sheet.full_cycles]},
            }
        )

    def shore_with(self, plant: Plant, shore_kw: float) -> list[Shore]:
        """A charger enlarges the ship's first connection, if she has one, and so keeps its tariff."""
        if not shore_kw:
            return plant.shore
        if plant.shore:
            first, *others = plant.shore
            return [first.model_copy(update={"max_kw": first.max_kw + shore_kw}), *others]
        charger = {"id": _free_id(plant, "charger"), **self._on_bus(plant), "max_kw": shore_kw}
        return [Shore.model_validate(charger | self.charger.model_dump(exclude_none=True))]

    def refitted(self, plant: Plant, size: Size, *, wear_is_priced: bool = False) -> Plant:
        """The new battery, if there is one, comes last."""
        added = [self.new_battery(plant, size, wear_is_priced=wear_is_priced)] if size.capacity_kwh else []
        shore = self.shore_with(plant, size.shore_kw)
        return with_units(plant, batteries=[*plant.batteries, *added], shore=shore)

    def _on_bus(self, plant: Plant) -> dict[str, str]:
        return {"bus": self.battery.bus or plant.bus_ids[0]} if plant.buses else {}


def with_units(plant: Plant, **groups: Any) -> Plant:
    """A copy of a plant would keep what was worked out from its old units, so a new plant is made."""
    given = {key: getattr(plant, key) for key in (*plant.model_fields_set, *GROUPS)}
    return Plant.model_validate(given | groups)


def _free_id(plant: Plant, wanted: str) -> str:
    names = (f"{wanted}{n}" if n > 1 else wanted for n in count(1))
    return next(name for name in names if name not in plant.index)
