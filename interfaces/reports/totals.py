"""A voyage's totals under several controllers, side by side."""

from collections.abc import Mapping

from ems.plant.components.prime_mover import MAPPED_OBJECTIVES
from ems.plant.fuels import FuelName
from ems.plant.objectives import Objective
from interfaces.wording import duration, fuel_name
from simulators.ship.ledger import Ledger
from simulators.warning_log import Warned

MEAN_SCALES = {objective.mean_key: objective.display.scale for objective in MAPPED_OBJECTIVES}
"""From a mean as it is kept, to the unit in which it is shown."""


def mean_label(objective: Objective) -> str:
    label = objective.label
    mean = f"Mean {label.lower() if label[1:].islower() else label}"
    return f"{mean} (Leq)" if objective.display.unit == "dB" else mean


_CURRENCY = "currency"
"""Stands for the plant's, as a unit."""

_COSTS = (
    ("Cost", "cost", _CURRENCY, 2),
    ("· fuel", "fuel_cost", _CURRENCY, 2),
    ("· shore power", "shore_cost", _CURRENCY, 2),
    ("· demand charge", "demand_cost", _CURRENCY, 2),
    ("· carbon", "carbon_cost", _CURRENCY, 2),
    ("· maintenance", "maintenance_cost", _CURRENCY, 2),
    ("· wear", "wear_cost", _CURRENCY, 2),
    ("· stored energy used", "stored_cost", _CURRENCY, 2),
)

_COSTS_WITHOUT_PRICES = (
    ("Life-cycle cost", "lcc", _CURRENCY, 0),
    ("Of that, battery wear", "battery_lcc", _CURRENCY, 0),
)

_TOTALS = (
    ("Load", "load_kwh", "kWh", 1),
    ("Unserved", "unserved_kwh", "kWh", 2),
    ("Unserved vital load", "vital_unserved_kwh", "kWh", 2),
    ("Blackouts", "blackouts", "", 0),
    ("Ties tripped by overload", "tie_trips", "", 0),
    ("Lost in ties", "tie_loss_kwh", "kWh", 1),
    ("Zone switchings", "switchings", "", 0),
    ("Short of reserve", "short_of_reserve_s", "s", 0),
    ("Shore energy", "shore_kwh", "kWh", 1),
    ("Stored energy used", "stored_kwh", "kWh", 1),
    ("Shore peak, over a quarter hour", "peak_shore_kw", "kW", 0),
    ("Shore held off by its interlock", "shore_interlock_s", "s", 0),
    ("Renewable energy", "renewable_kwh", "kWh", 1),
    ("Curtailed", "curtailed_kwh", "kWh", 1),
    ("Starts", "starts", "", 0),
    ("Running time", "running_h", "h", 1),
    ("Time at low load", "low_load_h", "h", 2),
    ("Time beyond the low-load limit", "beyond_low_load_h", "h", 2),
    ("Time above continuous load", "over_continuous_s", "s", 0),
    ("Stops without cooling down", "hot_stops", "", 0),
    ("Heavy consumers' wait", "consumer_wait_s", "s", 0),
    ("Swings", "swings", "", 0),
    ("Broken dwell times", "broken_dwells", "", 0),
    ("Battery use", "battery_cycles", "full cycles", 2),
    *(
        (mean_label(objective), objective.mean_key, objective.display.unit, max(objective.display.digits, 1))
        for objective in MAPPED_OBJECTIVES
    ),
    ("Distance", "distance_nm", "nm", 1),
)
"""Each has a label, the ledger's key, a unit, and its decimal places."""
_ALWAYS = ("cost", "unserved_kwh", "swings")
_ALWAYS_WITH_ENGINES = (*_ALWAYS, "fuel_kg", "starts", "low_load_h")


def total_rows(ledgers: list[Ledger], currency: str | None = None) -> list[list[str]]:
    """Each has a label, a figure for each ledger, and a unit. What is zero in all is left out."""
    has_prices = ledgers[0].cost is not None
    has_engines = ledgers[0].has_engines
    always = _ALWAYS_WITH_ENGINES if has_engines else _ALWAYS
    fuels = list(ledgers[0].fuel_kg_by_type)
    totals = [ledger.as_dict() | ledger.as_dict()["fuel_kg_by_type"] for ledger in ledgers]
    listed = [*_COSTS] if has_prices else []
    listed += _fuels(fuels) if has_engines else []
    listed.append(("CO2", "co2_kg", "kg", 0))
    if any(round(one.corrected_co2_kg - one.co2_kg) for one in ledgers):
        listed.append(("CO2, corrected for stored energy", "corrected_co2_kg", "kg", 0))
    listed += _TOTALS
    listed += [] if has_prices else _COSTS_WITHOUT_PRICES
    rows = []
    for label, name, unit, digits in listed:
        values = [MEAN_SCALES.get(name, 1) * one[name] for one in totals]
        if any(values) or name in always:
            shown_unit = (currency or "") if unit == _CURRENCY else unit
            rows.append([label, *(f"{value:z,.{digits}f}" for value in values), shown_unit])
    return rows


def _fuels(fuels: list[FuelName]) -> list[tuple[str, str, str, int]]:
    """Unlike fuels are not added by mass. The main one is the first."""
    if len(fuels) < 2:
        return [
            ("Fuel", "fuel_kg", "kg", 1),
            ("Fuel, corrected for stored energy", "corrected_fuel_kg", "kg", 1),
        ]
    by_energy = (f"All as {fuel_name(fuels[0])}, corrected for stored energy", "corrected_fuel_kg", "kg", 1)
    return [*((f"Fuel: {fuel_name(fuel)}", fuel, "kg", 1) for fuel in fuels), by_energy]


def warnings_given(warned: Mapping[str, Warned]) -> list[str]:
    sentences = []
    for one in warned.values():
        if not one.duration_s:
            sentences.append(f"{one.text[0].upper()}{one.text[1:]}.")
            continue
        when = f"after {duration(one.first_s)}" if one.first_s else "at once"
        sentences.append(f"The EMS warned {when}, and for {duration(one.duration_s)} in all: {one.text}.")
    return sentences
