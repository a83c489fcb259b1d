"""A shore connection. It is available while the cable is in."""

from ems.plant.capabilities import Purchase
from ems.plant.components import unit
from ems.signals import ShoreReading, UnitReading
from simulators.ship.devices.unit import Range, Response, Unit


class Shore(Unit):
    """It takes any rise at once, and takes no power back."""

    def __init__(self, spec: unit.Unit, bus: str, purchase: Purchase) -> None:
        super().__init__(spec, spec.capabilities().rated_kw, bus)
        self.purchase = purchase

    def go_by(self, reading: UnitReading) -> None:
        self.available = isinstance(reading, ShoreReading) and reading.connected
        super().go_by(reading)

    def _range_kw(self, response: Response) -> Range:
        return (self.kw, self.kw) if response is Response.WORKING else (0.0, self.high_kw)
