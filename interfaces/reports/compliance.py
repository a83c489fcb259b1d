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
        required = "not yet rated" if first.cii_required is None else f"{first.cii_required:.2f} required"
        ratings = (f"{one.cii:.2f} {one.cii_rating or ''}".strip() for one in found)
        rows.append(["CII", *ratings, f"g/t nm; {required}"])
    if all(one.fueleu_g_per_mj is not None for one in found):
        limit = first.fueleu_limit_g_per_mj
        unit = "g/MJ; no limit yet" if limit is None else f"g/MJ; limit {limit:.2f}"
        rows.append(["FuelEU intensity", *(f"{one.fueleu_g_per_mj:.2f}" for one in found), unit])
        if limit is not None:
            rows.append(["FuelEU penalty", *(f"{one.fueleu_penalty_eur:,.0f}" for one in found), "EUR"])
    if first.ets_share:
        unit = "t CO2e" if any(first.ets_gwp) else f"t CO2; {100 * first.ets_share:.0f} % of all"
        rows.append(["EU ETS", *(f"{one.ets_t:,.2f}" for one in found), unit])
    return rows


def estimate_basis(found: Estimates) -> str:
    fueleu, ets = (" and ".join(f"{one:g}" for one in gwp) for gwp in (found.fueleu_gwp, found.ets_gwp))
    in_ets = f", and {ets} for the ETS."
    if not found.ets_share:
        in_ets = ". The ETS did not yet cover ships."
    elif not any(found.ets_gwp):
        in_ets = ". The ETS did not yet count them."
    return (
        f"The emission rules are those of {found.year}, with the whole voyage in scope, and no corrections. "
        f"CH4 and N2O count {fueleu} times for FuelEU{in_ets}"
    )
