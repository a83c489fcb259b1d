"""A shore connection. It is available while the cable is in."""

from ems.plant.components import shore
from ems.signals import ShoreReading, UnitReading
from simulators.ship.devices.unit import Range, Response, Unit


class Shore(Unit):
    """It takes any rise at once, and takes no power back."""

    def __init__(self, spec: shore.Shore, bus: str) -> None:
        super().__init__(spec.id, spec.max_kw, bus)
        self.spec = spec

    def go_by(self, reading: UnitReading) -> None:
        self.available = isinstance(reading, ShoreReading) and reading.connected
        super().go_by(reading)

    def _range_kw(self, response: Response) -> Range:
        return (self.kw, self.kw) if response is Response.WORKING else (0.0, self.high_kw)
