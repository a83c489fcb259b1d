"""A shore connection. It is available while the cable is in."""

from ems.plant.capabilities import Purchase
from ems.plant.components import unit
from ems.plant.valuation import Valuation
from ems.signals import ShoreReading, UnitReading
from simulators.ship.devices.unit import Range, Response, Unit


class Shore(Unit):
    """It takes any rise at once, and takes no power back."""

    def __init__(self, spec: unit.Unit, bus: str, purchase: Purchase) -> None:
        super().__init__(spec, spec.capabilities().rated_kw, bus)
        self.purchase = purchase
        self.tariff: float | None = None
        """The price of a kWh, where that varies."""

    @property
    def price_per_kwh(self) -> float:
        return self.purchase.price_per_kwh if self.tariff is None else self.tariff

    def worth(self, valuation: Valuation, price_per_kwh: float) -> float:
        """What a kWs at this price counts for, in grams. It is no fuel."""
        bought_g_per_kws = price_per_kwh / valuation.bunkers.price_per_kg / 3.6
        return valuation._replace(fuel=0.0).of_shore(bought_g_per_kws, self.purchase.co2_kg_per_kwh)

    def go_by(self, reading: UnitReading) -> None:
        self.available = isinstance(reading, ShoreReading) and reading.connected
        if (price := reading.present_price()) is not None:
            self.tariff = price
        super().go_by(reading)

    def _range_kw(self, response: Response) -> Range:
        return (self.kw, self.kw) if response is Response.WORKING else (0.0, self.high_kw)
