"""The table of objectives. The kernel, the messages, the metrics, the console and the docs all follow it."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple


class Weight(NamedTuple):
    """How a mission weighs an objective."""

    key: str
    label: str
    meaning: str
    always_sent: bool = False
    """Otherwise a message leaves it out while it is zero, for the sake of readers that do not know it."""


class Display(NamedTuple):
    """How a value is shown to people."""

    unit: str
    scale: float = 1.0
    digits: int = 0

    def unit_in(self, currency: str | None) -> str:
        return self.unit.replace("cost", currency or "cost")


class Metric(NamedTuple):
    """How a value is given to Prometheus, in base units."""

    name: str
    scale: float = 1.0


@dataclass(frozen=True)
class Objective:
    key: str
    """Its key in the setpoints. A unit's map of the same key gives that unit's rate."""
    label: str
    meaning: str
    display: Display
    metric: Metric | None = None
    weight: Weight | None = None
    in_words: str = ""
    """What an explanation calls it."""
    total: Literal["sum", "loudest", "share_of_load"] = "sum"
    """How the units' rates make the ship's. The search can handle only one objective that is `loudest`."""

    @property
    def mean_key(self) -> str:
        """What a voyage's totals call its mean over time."""
        return f"mean_{self.key}"

    def mean_with(self, mean: float, value: float, part: float) -> float:
        """The mean over time, after a step at `value` that is this part of the whole time.

        Decibels are averaged by their energy, which gives the equivalent continuous level, Leq.
        """
        if value == mean:
            return mean
        if self.display.unit != "dB":
            return mean + (value - mean) * part
        top = max(mean, value)  # levels are taken relative to this, so that no power of ten overflows
        energy = (1 - part) * 10 ** ((mean - top) / 10) + part * 10 ** ((value - top) / 10)
        return top + 10 * math.log10(energy) if energy else value


OBJECTIVES = (
    Objective(
        "fuel_g_per_s",
        "Fuel burnt",
        "Fuel really burnt.",
        Display("kg/h", 3.6),
        Metric("ems_fuel_grams_per_second"),
    ),
    Objective(
        "equivalent_fuel_g_per_s",
        "Equivalent fuel",
        "By energy, as the main fuel, with the equivalent of battery and shore energy.",
        Display("kg/h", 3.6),
        Metric("ems_equivalent_fuel_grams_per_second"),
        Weight("fuel", "Fuel", "Fuel, with the batteries' equivalent.", always_sent=True),
        in_words="fuel",
    ),
    Objective(
        "noise_db",
        "Noise",
        "The loudest unit's noise; 0 with no engine running.",
        Display("dB"),
        Metric("ems_noise_decibels"),
        Weight("noise", "Noise", "Noise of the loudest unit.", always_sent=True),
        in_words="noise",
        total="loudest",
    ),
    Objective(
        "ir",
        "Infrared",
        "The sum of the infrared signatures.",
        Display("index", digits=2),
        Metric("ems_infrared"),
        Weight("ir", "Infrared", "Infrared signature.", always_sent=True),
        in_words="IR",
    ),
    Objective(
        "lcc_per_h",
        "Life-cycle cost",
        "Maintenance and battery wear.",
        Display("cost/h"),
        Metric("ems_lifecycle_cost_per_second", 1 / 3600),
        Weight("lcc", "Life cycle", "Life-cycle cost: maintenance and battery wear.", always_sent=True),
        in_words="life-cycle cost",
    ),
    Objective(
        "co2_g_per_s",
        "CO2",
        "From the fuel and from shore power.",
        Display("kg/h", 3.6),
        Metric("ems_co2_grams_per_second"),
        Weight("co2", "CO2", "CO2 from the fuel and from shore power."),
        in_words="CO2",
    ),
    Objective(
        "qos_failures_per_h",
        "Failures",
        "The sources' failure rates, each times its share of the load.",
        Display("a year", 8760, digits=2),
        Metric("ems_qos_failures_per_second", 1 / 3600),
        Weight("qos", "Reliability", "Quality of service: few failures of loaded sources."),
        in_words="failures",
        total="share_of_load",
    ),
    Objective(
        "cost_per_h",
        "Equivalent cost",
        "Fuel, shore power, carbon, maintenance, wear and stored energy; 0 without prices.",
        Display("cost/h"),
        Metric("ems_cost_per_second", 1 / 3600),
        Weight("cost", "Cost", "Money: fuel, shore power, carbon, maintenance and wear."),
        in_words="cost",
    ),
)


def place_of(key: str) -> int:
    """Where an objective stands in the table, and so in every list of values."""
    return [objective.key for objective in OBJECTIVES].index(key)


FUEL = place_of("fuel_g_per_s")
EQUIVALENT_FUEL = place_of("equivalent_fuel_g_per_s")
NOISE = place_of("noise_db")
LCC = place_of("lcc_per_h")
CO2 = place_of("co2_g_per_s")
QOS = place_of("qos_failures_per_h")
COST = place_of("cost_per_h")
WEIGHTS = tuple(objective.weight for objective in OBJECTIVES if objective.weight)
