"""One controller's saving on another, in words. Money comes first, where the plant has prices."""

from typing import NamedTuple

from ems.plant.plant import Plant
from interfaces.wording import corrected_fuel
from simulators.comparison import Comparison, taken_kwh
from simulators.measure import Measure


class Saved(NamedTuple):
    label: str
    amount: float
    part: float | None
    """Of the other side's total. None where that is nothing to speak of."""
    unit: str = ""
    what: str = ""

    def figure(self, digits: int = 0) -> str:
        return f"{self.amount:z,.{digits}f} {self.unit}".strip()

    @property
    def headline(self) -> str:
        figure = self.figure(0 if abs(self.amount) >= 10 else 1)
        return figure if self.part is None else f"{figure} ({100 * self.part:z.1f} %)"


def savings(plant: Plant, comparison: Comparison, measure: Measure) -> dict[Measure, Saved]:
    other = comparison.other
    found: dict[Measure, Saved] = {}
    if (cost := comparison.saved_cost) is not None:
        found["cost"] = Saved(
            "Money", cost, _part(cost, other.cost or 0.0), plant.currency or "", "in running cost"
        )
    if measure == "co2":
        co2_kg = comparison.saved_co2_kg
        found["co2"] = Saved("CO2", co2_kg, _part(co2_kg, other.corrected_co2_kg), "kg", "of corrected CO2")
    if not plant.bunkers.aboard:
        kwh = comparison.saved_kwh
        found["fuel"] = Saved(
            "Energy", kwh, _part(kwh, taken_kwh(other)), "kWh", "from the shore, corrected for stored energy"
        )
    else:
        found["fuel"] = Saved(
            "Fuel", comparison.saved_kg, comparison.saved_part, "kg", f"of {corrected_fuel(plant)}"
        )
    return found


def _part(amount: float, total: float) -> float | None:
    return amount / total if total > 0 else None


def trade_off(plant: Plant, comparison: Comparison, measure: Measure) -> str:
    """Empty unless fuel and money point opposite ways."""
    cost = round(comparison.saved_cost or 0.0, 1)
    fuel_kg = round(comparison.saved_kg, 1) if plant.bunkers.aboard else 0.0
    if fuel_kg < 0 < cost:
        return f"It burns {-fuel_kg:,.1f} kg more fuel, and that saves money."
    if not cost < 0 < fuel_kg:
        return ""
    ours = comparison.ours
    other = comparison.other
    rises = {
        "dearer fuel": ours.fuel_cost + ours.stored_cost - other.fuel_cost - other.stored_cost,
        "shore power": ours.shore_cost - other.shore_cost,
        "carbon": ours.carbon_cost - other.carbon_cost,
        "maintenance": ours.maintenance_cost - other.maintenance_cost,
        "wear": ours.wear_cost - other.wear_cost,
    }
    cause = max(rises, key=rises.__getitem__)
    text = f"This saving in fuel loses money: it costs {-cost:,.1f} more, mostly for {cause}."
    return text if measure == "cost" else f"{text} Mode cost minds that."
