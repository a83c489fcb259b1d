"""Words that the terminal, the console and the reports share."""

import re

from ems.plant.capabilities import Capabilities
from ems.plant.fuels import FuelName
from ems.plant.plant import Plant
from ems.signals import Mission

IDLE_KW = 0.5
"""Less than this is shown as no power."""
CONTROLLERS = {
    "ems": "EMS",
    "rule": "Rule-based PMS",
    "peak-shaving": "Peak shaving",
    "cycle-charging": "Cycle charging",
    "hindsight": "Hindsight",
    "logged": "As logged",
}
WARNINGS = {
    "energy_short": "The batteries will run out before they can be charged",
    "target_at_risk": "The charge target cannot be reached in time",
    "target_missed": "The charge target was missed",
}
"""Those of the setpoints, without their figures."""
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str, keep: str = "\n\t") -> str:
    """Without control characters, by which a name in a file could command the terminal that shows it."""
    return _CONTROLS.sub(lambda found: found[0] if found[0] in keep else "", text)


def doing(able: Capabilities, run: bool, kw: float, *, idle: bool = False) -> str:
    """What a unit is doing, in one word."""
    if idle:
        return "idling"
    if able.starts:
        return "running" if run else "off"
    if abs(kw) <= IDLE_KW:
        return "idle"
    if able.converts:
        return "driving" if kw > 0 else "generating"
    if able.stores:
        return "discharging" if kw > 0 else "charging"
    return "supplying" if kw > 0 else ""


def fuel_name(fuel: FuelName) -> str:
    return fuel.upper() if len(fuel) == 3 else fuel


def corrected_fuel(plant: Plant) -> str:
    """What the fuel in a saving is."""
    if len(plant.bunkers.aboard) > 1:
        return f"corrected fuel, as {fuel_name(plant.bunkers.main)}"
    return "corrected fuel"


def drift(excess: float) -> str:
    return f"{100 * abs(excess):.0f} % {'more' if excess > 0 else 'less'} than its fuel curve"


def mission_name(mission: Mission) -> str:
    """Its mode or weights, and any operation."""
    return f"{mission.label} in {mission.operation}" if mission.operation else mission.label


def listed(names: list[str], most: int = 8) -> str:
    text = ", ".join(names[:most])
    if len(names) > most:
        text += f" and {len(names) - most} more"
    return text


def amount(value: float) -> str:
    """Of fuel or money. A small one has a decimal."""
    return f"{value:z,.{0 if abs(value) >= 99.95 or not value else 1}f}"


def duration(seconds: float) -> str:
    if seconds >= 10 * 86_400:
        return f"{seconds / 86_400:,.0f} days"
    if 0 < seconds < 10:
        return f"{seconds:.3g} s"
    if 0 < seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"
