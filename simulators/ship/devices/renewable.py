"""Solar panels or a wind turbine."""

from ems.plant.components import unit
from simulators.ship.devices.unit import Range, Response, Unit, UnitSetpoint


class Renewable(Unit):
    """It gives what the weather allows, up to its limit. The PMS curtails it only as a last resort."""

    def __init__(self, spec: unit.Unit, bus: str) -> None:
        super().__init__(spec, spec.capabilities().rated_kw, bus)
        self.weather = 0.0
        """The part of its rating that it could give."""

    def _limits_kw(self, step_s: float) -> Range:
        return 0.0, min(self.weather * self.rated_kw, self.limit_kw)

    def take(self, setpoint: UnitSetpoint) -> None:
        self.target_kw = getattr(setpoint, "power_limit_kw", setpoint.power_kw)

    def _range_kw(self, response: Response) -> Range:
        return (0.0, self.high_kw) if response >= Response.SUDDEN else (self.kw, self.kw)
