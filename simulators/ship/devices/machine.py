"""A shaft motor and generator. Its power is at the flange, and positive when it drives."""

from ems.plant.components import unit
from simulators.ship.curves import Loss, envelope_kw
from simulators.ship.devices.unit import Range, Unit
from simulators.ship.mismatch import Mismatch


class Machine(Unit):
    """At no power it is switched off, and has no loss."""

    def __init__(self, spec: unit.Unit, bus: str, mismatch: Mismatch) -> None:
        able = spec.capabilities()
        most_kw = min(able.rated_kw, able.envelope.max_kw[-1]) if able.envelope else able.rated_kw
        super().__init__(spec, most_kw, bus)
        gain = 1 + mismatch.losses
        self.motoring = Loss(able.losses.forward, able.rated_kw, able.rated_rpm, gain)
        self.generating = Loss(able.losses.reverse, able.losses.reverse_rating_kw, able.rated_rpm, gain)
        self._generating_kw = able.max_reverse_kw
        self._envelope = able.envelope
        self.rpm = 0.0

    def limits_at_kw(self, rpm: float) -> Range:
        """It cannot generate at rest."""
        most_kw = min(self.limit_kw, envelope_kw(self._envelope, rpm)) if self.available else 0.0
        return (-min(self._generating_kw, most_kw) if rpm else 0.0), min(self.rated_kw, most_kw)

    def _limits_kw(self, step_s: float) -> Range:
        return self.limits_at_kw(self.rpm)

    def to_bus_kw(self, flange_kw: float) -> float:
        """What the bus gets: negative when the machine drives."""
        if flange_kw > 0:
            return -flange_kw - self.motoring.kw(self.rpm, flange_kw)
        if flange_kw < 0:
            return -flange_kw - self.generating.kw(self.rpm, -flange_kw)
        return 0.0

    @property
    def bus_kw(self) -> float:
        return self.to_bus_kw(self.kw)

    def flange_for_kw(self, bus_kw: float) -> float:
        """The inverse of `to_bus_kw`. Less than its no-load loss cannot be drawn, so it is switched off."""
        if bus_kw > 0:
            return -self.generating.input_kw(self.rpm, bus_kw)
        return max(self.motoring.output_kw(self.rpm, -bus_kw), 0.0)
