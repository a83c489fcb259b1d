"""What a change in stored energy counts for: what it would take to put that back, the cheapest way."""

from ems.plant.plant import Plant
from ems.plant.valuation import Valuation
from simulators.ship.machinery import Machinery

NOTIONAL_G_PER_KWH = 200.0
"""For a ship that burns no fuel."""

PLUG_IN_H = 1 / 3


def is_plug_in(plant: Plant) -> bool:
    """It has shore power, and batteries that match all its engines in power or hold `PLUG_IN_H` of it."""
    units = plant.capabilities
    stores = [able.storage for able in units if able.storage]
    engines_kw = sum(able.rated_kw for able in units if able.starts)
    batteries_kw = sum(able.rated_kw for able in units if able.stores)
    usable_kwh = sum(one.capacity_kwh * (one.soc_max - one.soc_min) for one in stores)
    has_shore = any(able.purchase for able in units)
    return has_shore and max(batteries_kw, usable_kwh / PLUG_IN_H) >= engines_kw


def refill_g_per_kwh(plant: Plant, machinery: Machinery, valuation: Valuation) -> float:
    """A plug-in may refill from the shore, at the plant file's price. That is no way to count fuel."""
    rates = [rate * valuation.of_burn(mover.burns[0]) for mover, rate in machinery.best_rates.items()]
    if is_plug_in(plant) and valuation.fuel < 1:
        rates += [3600 * shore.worth(valuation, shore.purchase.price_per_kwh) for shore in machinery.shore]
    return min(rates, default=NOTIONAL_G_PER_KWH)
