"""The propulsion control system, and the hull that it pushes. The dynamics are notional."""

import math
from collections.abc import Sequence

from ems.plant.plant import Plant
from ems.plant.propeller import PropellerLaw

M_PER_S_IN_KN = 1852 / 3600
PROPULSIVE_EFFICIENCY = 0.65
TONNES_PER_KW = 0.2
"""Displacement against top shaft power, where the plant file gives none."""
FULL_AHEAD_S = 120.0
"""The shafts take this long from rest to the top of their propeller curve."""
SLIP_POWER, SLIP_THRUST = 0.5, 1.5
"""How power and thrust rise while the ship is slower than its propellers would have it."""
LEAST_KW = 1.0


class Propulsion:
    """The lever orders a ship speed; each shaft follows it as fast as its power limit lets it."""

    def __init__(self, plant: Plant) -> None:
        curves = [shaft.propeller for shaft in plant.shafts if shaft.propeller]
        self._laws = [PropellerLaw(curve) for curve in curves] if len(curves) == len(plant.shafts) else []
        self._rpm_per_s = [curve.speed_rpm[-1] / FULL_AHEAD_S for curve in curves]
        tonnes = plant.displacement_t or TONNES_PER_KW * sum(curve.power_kw[-1] for curve in curves)
        self._tonnes = 1.1 * tonnes  # with the water that moves along
        self.speed_kn = 0.0
        self.rpm = [0.0] * len(plant.shafts)
        self.ordered_rpm = [0.0] * len(plant.shafts)
        self.power_kw = [0.0] * len(plant.shafts)

    def begin_at(self, speed_kn: float) -> None:
        self.speed_kn = speed_kn
        for shaft, law in enumerate(self._laws):
            self.rpm[shaft] = math.copysign(law.rpm_at_kn(abs(speed_kn)), speed_kn)

    def steer(self, lever_kn: float, wave_factor: float, limits_kw: list[float], step_s: float) -> None:
        for shaft, law in enumerate(self._laws):
            ordered = self.ordered_rpm[shaft] = math.copysign(law.rpm_at_kn(abs(lever_kn)), lever_kn)
            most = self._rpm_per_s[shaft] * step_s
            self.rpm[shaft] += min(max(ordered - self.rpm[shaft], -most), most)
            self.power_kw[shaft] = self._absorbed_kw(law, self.rpm[shaft]) * wave_factor
            self.hold_to(shaft, max(limits_kw[shaft], LEAST_KW))

    def go_by(self, shafts: Sequence[tuple[float, float]], speed_kn: float) -> None:
        """Take each shaft's power and speed from a log. There is then no lever, and no hull."""
        self._laws, self.speed_kn = [], speed_kn
        self.power_kw, self.rpm = [kw for kw, _ in shafts], [rpm for _, rpm in shafts]
        self.ordered_rpm = list(self.rpm)

    def ordered_kw(self) -> list[float]:
        """What the shafts will take once the ship has reached the lever's speed."""
        if not self._laws:
            return self.power_kw
        return [law.kw_at_rpm(abs(rpm)) for law, rpm in zip(self._laws, self.ordered_rpm, strict=True)]

    def hold_to(self, shaft: int, limit_kw: float) -> None:
        """A shaft that cannot have its power slows down."""
        if self.power_kw[shaft] > limit_kw + 1e-6:
            self.rpm[shaft] *= (max(limit_kw, 0.0) / self.power_kw[shaft]) ** 0.25
            self.power_kw[shaft] = limit_kw

    def sail(self, step_s: float) -> None:
        """Thrust against resistance."""
        if not self._laws:
            return
        slices = math.ceil(step_s / 2)
        for _ in range(slices):
            force = 0.0
            for law, rpm in zip(self._laws, self.rpm, strict=True):
                pace_kn = math.copysign(law.kn_at_rpm(abs(rpm)), rpm)
                force += _drag(law, pace_kn) * (1 + SLIP_THRUST * self._slip(pace_kn)) - _drag(
                    law, self.speed_kn
                )
            self.speed_kn += force / self._tonnes / M_PER_S_IN_KN * step_s / slices

    def _slip(self, pace_kn: float) -> float:
        return min(max(1 - self.speed_kn / pace_kn, -1.0), 1.5) if pace_kn else 0.0

    def _absorbed_kw(self, law: PropellerLaw, rpm: float) -> float:
        slip = self._slip(math.copysign(law.kn_at_rpm(abs(rpm)), rpm))
        return law.kw_at_rpm(abs(rpm)) * (1 + SLIP_POWER * slip)


def _drag(law: PropellerLaw, speed_kn: float) -> float:
    """One shaft's part of the hull's resistance, in kilonewtons."""
    if not speed_kn:
        return 0.0
    return PROPULSIVE_EFFICIENCY * law.kw_at_rpm(law.rpm_at_kn(abs(speed_kn))) / (speed_kn * M_PER_S_IN_KN)
