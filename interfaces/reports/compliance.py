"""The estimates for the emission rules, as a table."""

from collections.abc import Sequence

from ems.plant.plant import Plant
from simulators.compliance import Estimates, estimates
from simulators.ship.ledger import Ledger
from simulators.voyage import SCENARIO_EPOCH, Voyage

HEADING = "Emission rules, estimated"


def estimates_for(plant: Plant, voyage: Voyage, ledger: Ledger) -> Estimates | None:
    """A log of elapsed seconds has no year, and is given a scenario's."""
    year = voyage.epoch.year if voyage.epoch.year > 1970 else SCENARIO_EPOCH.year
    return estimates(plant, ledger, year)


def estimate_rows(found: Sequence[Estimates]) -> list[list[str]]:
    """Each has a label, a figure for each controller, and a unit."""
    first = found[0]
    rows = []
    if all(one.cii is not None for one in found):
        unit = f"g/t nm; {first.cii_required:.2f} required"
        rows.append(["CII", *(f"{one.cii:.2f} {one.cii_rating}" for one in found), unit])
    if all(one.fueleu_g_per_mj is not None for one in found):
        unit = f"g/MJ; limit {first.fueleu_limit_g_per_mj:.2f}"
        rows.append(["FuelEU intensity", *(f"{one.fueleu_g_per_mj:.2f}" for one in found), unit])
        rows.append(["FuelEU penalty", *(f"{one.fueleu_penalty_eur:,.0f}" for one in found), "EUR"])
    return [*rows, ["EU ETS", *(f"{one.ets_t:,.2f}" for one in found), "t CO2e"]]


def estimate_basis(found: Estimates) -> str:
    fueleu, ets = (" and ".join(f"{one:g}" for one in gwp) for gwp in (found.fueleu_gwp, found.ets_gwp))
    return (
        f"The emission rules are those of {found.year}, with the whole voyage in scope, and no corrections. "
        f"CH4 and N2O count {fueleu} times for FuelEU, and {ets} for the ETS."
    )
