"""A propulsion engine, with its clutch and gearbox. Its power is at the flange."""

from ems.plant.components import prime_mover
from ems.plant.fuels import Burn
from simulators.ship.curves import Loss, clamp, envelope_kw
from simulators.ship.devices.prime_mover import PrimeMover
from simulators.ship.devices.unit import Range, Response
from simulators.ship.mismatch import Mismatch


class Engine(PrimeMover):
    """Below its lowest speed it is declutched. The clutch slips only if no machine can drive the shaft."""

    def __init__(
        self,
        spec: prime_mover.PrimeMover,
        burns: tuple[Burn, ...],
        mismatch: Mismatch,
        step_s: float,
        *,
        prompt: bool,
    ) -> None:
        super().__init__(spec, burns, None, mismatch, step_s, prompt=prompt)
        self._gear_ratio = self.capabilities.gear_ratio
        gearbox_loss = self.capabilities.losses.forward
        self.gearbox = Loss(gearbox_loss, spec.rated_kw, spec.nominal_rpm, 1 + mismatch.losses)
        self._shaft_rpm = 0.0
        self._may_slip = False
        self.high_shaft_kw = 0.0
        """What `high_kw` would give the shaft."""

    def turn(self, shaft_rpm: float, *, may_slip: bool) -> None:
        self._shaft_rpm = shaft_rpm
        self._may_slip = may_slip
        self.rpm = self._own_rpm(shaft_rpm)

    def _own_rpm(self, shaft_rpm: float) -> float:
        rpm = abs(shaft_rpm) * self._gear_ratio
        return clamp(rpm, self.slowest_rpm, self.fastest_rpm) if self.spec.envelope else rpm

    def _most_flange_kw(self, shaft_rpm: float) -> float:
        too_slow = self.spec.envelope and abs(shaft_rpm) * self._gear_ratio < self.slowest_rpm
        if not self.available or (too_slow and not self._may_slip):
            return 0.0
        return min(self.rated_kw, self.limit_kw, envelope_kw(self.spec.envelope, self._own_rpm(shaft_rpm)))

    def _limits_kw(self, step_s: float) -> Range:
        return 0.0, self._most_flange_kw(self._shaft_rpm)

    def find_limits(self, step_s: float) -> None:
        super().find_limits(step_s)
        self.high_shaft_kw = self.to_shaft_kw(self.high_kw)

    def most_shaft_kw(self, shaft_rpm: float) -> float:
        """What it could give a shaft at this speed: nothing if it could not be clutched in."""
        if shaft_rpm == self._shaft_rpm and self.stuck_kw is None:
            return max(self.high_shaft_kw, 0.0)
        flange_kw = self._most_flange_kw(shaft_rpm)
        return max(flange_kw - self.gearbox.kw(self._own_rpm(shaft_rpm), flange_kw), 0.0)

    def to_shaft_kw(self, flange_kw: float) -> float:
        """At its present speed. With no power of its own, its gearbox drags on the shaft."""
        return flange_kw - self.gearbox.kw(self.rpm, flange_kw)

    @property
    def shaft_kw(self) -> float:
        return self.to_shaft_kw(self.kw) if self.on_line else 0.0

    def head_for_target(self) -> None:
        """Once clutched in, it turns its own gearbox at least."""
        super().head_for_target()
        if self.on_line and self.shaft_kw < 0:
            self.move(-self.shaft_kw)

    def room_kw(self, response: Response, wanted_kw: float) -> float:
        if not self.on_line:
            return 0.0
        return max(self.to_shaft_kw(self.reach_kw(response, wanted_kw)), 0.0) - self.shaft_kw

    def move(self, change_kw: float) -> None:
        self.kw = self.gearbox.input_kw(self.rpm, self.shaft_kw + change_kw)

    def black_out(self, back_s: float) -> None:
        """It does not need the bus."""
