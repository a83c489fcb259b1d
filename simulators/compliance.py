"""Estimates of the IMO's carbon intensity indicator, FuelEU Maritime intensity, and EU ETS tonnes.

The figures come from secondary sources. No correction factor, exemption or share by route is applied.
"""

from bisect import bisect_right
from collections.abc import Mapping
from typing import NamedTuple

from ems.plant.fuels import Factors
from ems.plant.particulars import Particulars
from ems.plant.plant import Plant
from simulators.ship.ledger import Ledger

Gwp = tuple[float, float]
"""The warming potentials of CH4 and N2O."""

Burnt = list[tuple[float, Factors]]
"""The kg of each fuel."""

FUELEU_REFERENCE_G_PER_MJ = 91.16
FUELEU_CUTS = {2025: 0.02, 2030: 0.06, 2035: 0.145, 2040: 0.31, 2045: 0.62, 2050: 0.8}
PENALTY_EUR_PER_MJ = 2400 / 41_000

ETS_SHARES = {2024: 0.4, 2025: 0.7, 2026: 1.0}
"""The part of a year's emissions for which allowances are due."""
ETS_ALL_GASES_FROM = 2026
"""Before this year the ETS counts CO2 alone, and no CH4 or N2O."""

CII_CUTS = {
    2023: 0.05,
    2024: 0.07,
    2025: 0.09,
    2026: 0.11,
    2027: 0.13625,
    2028: 0.1625,
    2029: 0.18875,
    2030: 0.215,
}


class ReferenceLine(NamedTuple):
    a: float
    c: float
    boundaries: tuple[float, float, float, float]
    most_capacity: float = float("inf")


REFERENCE_LINES = {
    "bulk_carrier": ReferenceLine(4745, 0.622, (0.86, 0.94, 1.06, 1.18), most_capacity=279_000),
    "tanker": ReferenceLine(5247, 0.610, (0.82, 0.93, 1.08, 1.28)),
    "container": ReferenceLine(1984, 0.489, (0.83, 0.94, 1.07, 1.19)),
    "ro_ro_cargo": ReferenceLine(1967, 0.485, (0.76, 0.89, 1.08, 1.27)),
    "ro_pax": ReferenceLine(2023, 0.460, (0.76, 0.92, 1.14, 1.30)),
    "cruise": ReferenceLine(930, 0.383, (0.87, 0.95, 1.06, 1.16)),
}


class Estimates(NamedTuple):
    year: int
    ets_t: float
    """The tonnes for which allowances are due."""
    ets_gwp: Gwp
    fueleu_gwp: Gwp
    fueleu_limit_g_per_mj: float | None
    """None before FuelEU begins."""
    fueleu_g_per_mj: float | None = None
    fueleu_penalty_eur: float = 0.0
    cii: float | None = None
    """In grams for each ton of capacity and mile. None without a distance, or for a type that has none."""
    cii_required: float | None = None
    cii_rating: str | None = None
    """Both are None before ships were rated."""
    ets_share: float = 1.0


def estimates(plant: Plant, ledger: Ledger, year: int) -> Estimates | None:
    """As if the whole year were like this voyage. None unless the plant file gives the ship's type."""
    ship = plant.ship
    if ship is None:
        return None
    burnt = _burnt(plant, ledger)
    cut = _in_force(FUELEU_CUTS, year)
    limit = None if cut is None else FUELEU_REFERENCE_G_PER_MJ * (1 - cut)
    ets_share = _in_force(ETS_SHARES, year) or 0.0
    ets_gwp = ship.ets_gwp if year >= ETS_ALL_GASES_FROM else (0.0, 0.0)
    ets_t = ets_share * sum(kg * tank_to_wake(fuel, ets_gwp) for kg, fuel in burnt) / 1000
    found = Estimates(year, ets_t, ets_gwp, ship.fueleu_gwp, limit, ets_share=ets_share)

    energy_mj = sum(kg * fuel.mj_per_kg for kg, fuel in burnt) + 3.6 * ledger.shore_kwh
    if energy_mj:
        grams = sum(kg * fuel.mj_per_kg * well_to_wake_g_per_mj(fuel, ship.fueleu_gwp) for kg, fuel in burnt)
        intensity = grams / energy_mj
        penalty = (
            PENALTY_EUR_PER_MJ * energy_mj * (1 - limit / intensity) if limit and intensity > limit else 0.0
        )
        found = found._replace(fueleu_g_per_mj=intensity, fueleu_penalty_eur=penalty)
    return _with_cii(found, ship, burnt, ledger.distance_nm)


def _burnt(plant: Plant, ledger: Ledger) -> Burnt:
    """Each fuel has the slip of the engines that burnt it, in proportion."""
    burnt = []
    for name, kg in ledger.fuel_kg_by_type.items():
        fuel = plant.bunkers.factors[name]
        if kg and name in ledger.slip_kg_by_type:
            fuel = fuel._replace(slip=ledger.slip_kg_by_type[name] / kg)
        burnt.append((kg, fuel))
    return burnt


def tank_to_wake(fuel: Factors, gwp: Gwp) -> float:
    """The CO2 equivalent of a kg. What slips through is methane."""
    of_ch4, of_n2o = gwp
    if_burnt = fuel.co2_kg_per_kg + of_ch4 * fuel.ch4_kg_per_kg + of_n2o * fuel.n2o_kg_per_kg
    return (1 - fuel.slip) * if_burnt + of_ch4 * fuel.slip


def well_to_wake_g_per_mj(fuel: Factors, gwp: Gwp) -> float:
    return fuel.well_to_tank_g_per_mj + 1000 * tank_to_wake(fuel, gwp) / fuel.mj_per_kg


def _with_cii(found: Estimates, ship: Particulars, burnt: Burnt, distance_nm: float) -> Estimates:
    line = REFERENCE_LINES.get(ship.type)
    if not (line and ship.capacity and distance_nm):
        return found
    attained = 1000 * sum(kg * fuel.co2_kg_per_kg for kg, fuel in burnt) / (ship.capacity * distance_nm)
    if (cut := _in_force(CII_CUTS, found.year)) is None:
        return found._replace(cii=attained)
    required = line.a * min(ship.capacity, line.most_capacity) ** -line.c * (1 - cut)
    rating = "ABCDE"[bisect_right(line.boundaries, attained / required)]
    return found._replace(cii=attained, cii_required=required, cii_rating=rating)


def _in_force(by_year: Mapping[int, float], year: int) -> float | None:
    """The latest that has begun. None before the first."""
    begun = [first for first in by_year if first <= year]
    return by_year[max(begun)] if begun else None
