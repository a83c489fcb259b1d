"""A generating set, or any other source that is started to feed a bus. Its power is at the bus."""

import math
from collections import deque

from ems.plant.capabilities import LoadStep
from ems.plant.components import prime_mover
from ems.plant.fuels import Burn
from simulators.ship.curves import Loss, Values, clamp, envelope_rpm
from simulators.ship.devices.prime_mover import PrimeMover
from simulators.ship.devices.unit import CLOCK_SLACK_S, Mismatch, UnitSetpoint

WHOLE_RATING = LoadStep(fraction=1.0, recovery_s=1.0)
"""For a unit that declares no load step."""


class Genset(PrimeMover):
    """It takes a sudden rise only up to one load step above its lowest power in the last recovery time.

    It can always follow its own ramp.
    """

    def __init__(
        self,
        spec: prime_mover.PrimeMover,
        burns: tuple[Burn, ...],
        bus: str,
        mismatch: Mismatch,
        step_s: float,
        *,
        prompt: bool,
    ) -> None:
        losses = spec.capabilities().losses
        self._rectifier = Loss(losses.forward, spec.rated_kw, spec.nominal_rpm, 1 + mismatch.losses)
        self._generator = Loss(losses.generator, spec.rated_kw, spec.nominal_rpm)
        self._has_loss = self._rectifier.has_loss or self._generator.has_loss
        super().__init__(spec, burns, bus, mismatch, step_s, prompt=prompt)
        self.load_step = self.capabilities.load_step or WHOLE_RATING
        self._load_step_kw = self.load_step.fraction * spec.rated_kw
        self._nominal_rpm = spec.nominal_rpm
        self._envelope = spec.envelope
        self.target_rpm = 0.0
        """Zero for its rated speed."""
        self._recent: deque[tuple[float, float]] = deque()
        """When each of the latest steps began, and the power in it.

        One is dropped once a later power is as low, so the first is the lowest.
        """
        self._step_kw = math.inf
        self._own_ramp_kw = 0.0
        """How far a load step, and its ramp, take it in this step."""

    def flange_kw(self, rpm: Values, kw: Values) -> Values:
        if not self._has_loss:
            return kw
        terminals_kw = kw + self._rectifier.kw(rpm, kw)
        return terminals_kw + self._generator.kw(rpm, terminals_kw)

    @property
    def no_load_g_per_s(self) -> float:
        """On line, at its rated speed."""
        return self.fuel.at(self._nominal_rpm, self.flange_kw(self._nominal_rpm, 0.0))

    def rated_speed_g_per_s(self) -> float:
        """What its present power would burn at its rated speed."""
        rpm = self._nominal_rpm
        return self.fuel_gain * self.fuel.at(rpm, self.flange_kw(rpm, self.kw))

    def load_step_kw(self, step_s: float) -> float:
        """A simulation step that is longer than the recovery time holds several load steps."""
        return self._load_step_kw * max(step_s / self.load_step.recovery_s, 1.0)

    def firm_kw(self, kw: float) -> float:
        """What it counts for in the reserve while it gives this power: one load step more."""
        stepped_kw = kw + self._load_step_kw
        return stepped_kw if stepped_kw < self.high_kw else self.high_kw

    def find_limits(self, step_s: float) -> None:
        self._step_kw = self.load_step_kw(step_s)
        self._own_ramp_kw = (self.capabilities.ramp_kw_per_s or 0.0) * step_s
        super().find_limits(step_s)

    def _find_accepted_kw(self) -> float:
        if not self._recent:
            return self.high_kw
        _, lowest_kw = self._recent[0]
        _, last_kw = self._recent[-1]
        return clamp(lowest_kw + self._step_kw, last_kw + self._own_ramp_kw, self.high_kw)

    def take(self, setpoint: UnitSetpoint) -> None:
        self.target_kw = setpoint.power_kw
        self.target_rpm = getattr(setpoint, "speed_rpm", None) or 0.0  # not every source has a speed

    def finish_step(self, now_s: float, step_s: float) -> None:
        recent = self._recent
        if self.is_at_rest:
            recent[0] = now_s, 0.0
            return
        while recent and recent[-1][1] >= self.kw:
            recent.pop()
        recent.append((now_s, self.kw))
        forgotten_s = now_s + step_s - self.load_step.recovery_s - CLOCK_SLACK_S
        while recent[0][0] < forgotten_s and len(recent) > 1:
            recent.popleft()
        self.rpm = self._speed_rpm() if self.on_line else 0.0
        self._run_through(now_s, step_s)

    def _speed_rpm(self) -> float:
        """The governor raises the speed above its target if the power needs that."""
        if not self._envelope or self.stuck_kw is not None:
            return self._nominal_rpm
        wanted_rpm = self.target_rpm or self._nominal_rpm
        return clamp(wanted_rpm, envelope_rpm(self._envelope, self.kw), self.fastest_rpm)
