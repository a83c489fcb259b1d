"""A shaft motor and generator. Its power is at the flange, and positive when it drives."""

from ems.plant.components import shaft_machine
from simulators.ship.curves import Loss, envelope_kw
from simulators.ship.devices.unit import Range, Unit
from simulators.ship.mismatch import Mismatch


class Machine(Unit):
    """At no power it is switched off, and has no loss."""

    def __init__(self, spec: shaft_machine.Machine, bus: str, mismatch: Mismatch) -> None:
        most_kw = min(spec.rated_kw, spec.envelope.max_kw[-1]) if spec.envelope else spec.rated_kw
        super().__init__(spec.id, most_kw, bus)
        self.spec = spec
        self.motoring = Loss(spec.motoring_loss, spec.rated_kw, spec.nominal_rpm, 1 + mismatch.losses)
        self.generating = Loss(spec.generating_loss, spec.rated_kw, spec.nominal_rpm, 1 + mismatch.losses)
        self._generating_kw = spec.rated_kw if spec.max_generating_kw is None else spec.max_generating_kw
        self.rpm = 0.0

    def limits_at_kw(self, rpm: float) -> Range:
        """It cannot generate at rest."""
        most_kw = min(self.limit_kw, envelope_kw(self.spec.envelope, rpm)) if self.available else 0.0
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
