"""What a change in stored energy counts for: what it would take to put that back, the cheapest way."""

from ems.plant.plant import Plant
from ems.plant.valuation import Valuation
from simulators.ship.machinery import Machinery
from simulators.voyage import Voyage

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


class MeanTariff:
    """The mean over time of the price of shore power, while the cable is in."""

    def __init__(self) -> None:
        self._connected_s = 0.0
        self._priced_s = 0.0
        self._mean_per_kwh = 0.0
        """The mean over the time for which a price was given."""

    @classmethod
    def of(cls, voyage: Voyage) -> "MeanTariff":
        tariff = cls()
        for conditions in voyage:
            if conditions.shore:
                tariff.add(conditions.price_per_kwh, conditions.duration_s)
        return tariff

    def add(self, price_per_kwh: float | None, duration_s: float) -> None:
        self._connected_s += duration_s
        if price_per_kwh is not None:
            self._priced_s += duration_s
            self._mean_per_kwh += (price_per_kwh - self._mean_per_kwh) * duration_s / self._priced_s

    def per_kwh(self, otherwise: float) -> float:
        """`otherwise` holds for the time in which no price was given."""
        priced = self._priced_s / self._connected_s if self._priced_s else 0.0
        return priced * self._mean_per_kwh + (1 - priced) * otherwise


def refill_g_per_kwh(plant: Plant, machinery: Machinery, valuation: Valuation, tariff: MeanTariff) -> float:
    """A plug-in may refill from the shore, at the voyage's own tariff. Corrected fuel uses engines only."""
    rates = [rate * valuation.of_burn(mover.burns[0]) for mover, rate in machinery.best_rates.items()]
    if is_plug_in(plant) and valuation.fuel < 1:
        rates += [
            3600 * shore.worth(valuation, tariff.per_kwh(shore.purchase.price_per_kwh))
            for shore in machinery.shore
        ]
    return min(rates, default=NOTIONAL_G_PER_KWH)
