"""A voyage's totals under several controllers, side by side."""

from ems.plant.objectives import OBJECTIVES, Objective
from simulators.ship.ledger import Ledger


def mean_key(objective: Objective) -> str:
    """What a ledger or a replay calls an objective's mean over time, if it keeps one."""
    return f"mean_{objective.key}"


def mean_label(objective: Objective) -> str:
    return f"Mean {objective.label.lower()}"


_TOTALS = (
    ("Fuel", "fuel_kg", "kg", 1),
    ("Fuel, corrected for stored energy", "corrected_fuel_kg", "kg", 1),
    ("CO2", "co2_kg", "kg", 0),
    ("Load", "load_kwh", "kWh", 1),
    ("Unserved", "unserved_kwh", "kWh", 2),
    ("Unserved vital load", "vital_unserved_kwh", "kWh", 2),
    ("Blackouts", "blackouts", "", 0),
    ("Zone switchings", "switchings", "", 0),
    ("Short of reserve", "short_of_reserve_s", "s", 0),
    ("Shore energy", "shore_kwh", "kWh", 1),
    ("Shore cost", "shore_cost", "money", 2),
    ("Starts", "starts", "", 0),
    ("Running time", "running_h", "h", 1),
    ("Running time at low load", "low_load_h", "h", 2),
    ("Swings", "swings", "", 0),
    ("Broken dwell times", "broken_dwells", "", 0),
    ("Battery use", "battery_cycles", "full cycles", 2),
    ("Life-cycle cost", "lcc", "money", 0),
    ("Of that, battery wear", "battery_lcc", "money", 0),
    *(
        (mean_label(objective), mean_key(objective), objective.display.unit, max(objective.display.digits, 1))
        for objective in OBJECTIVES
        if mean_key(objective) in Ledger().as_dict()
    ),
    ("Distance", "distance_nm", "nm", 1),
)
"""Each has a label, the ledger's key, a unit, and its decimal places."""
_ALWAYS = ("fuel_kg", "unserved_kwh", "starts", "low_load_h", "swings")


def total_rows(ledgers: list[Ledger]) -> list[list[str]]:
    """Each has a label, a figure for each ledger, and a unit. What is zero in all is left out."""
    rows = []
    for label, name, unit, digits in _TOTALS:
        values = [ledger.as_dict()[name] for ledger in ledgers]
        if any(values) or name in _ALWAYS:
            rows.append([label, *(f"{value:,.{digits}f}" for value in values), unit])
    return rows
