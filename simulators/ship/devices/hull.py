"""The hull that the propellers push. The dynamics are notional."""

import math

from simulators.ship.curves import PropellerCurve
from simulators.ship.devices.shaft import Shaft

M_PER_S_IN_KN = 1852 / 3600
PROPULSIVE_EFFICIENCY = 0.65
TONNES_PER_KW = 0.2
"""Displacement against top shaft power, where the plant file gives none."""
ADDED_MASS = 1.1
"""The water that moves along."""
SLIP_THRUST = 1.5
"""How thrust rises while the ship is slower than its propellers would have it."""
LONGEST_SLICE_S = 2.0


class Hull:
    def __init__(self, displacement_t: float | None, shafts: list[Shaft]) -> None:
        self._propellers = [(shaft, shaft.law) for shaft in shafts if shaft.law]
        top_kw = sum(shaft.spec.propeller.power_kw[-1] for shaft in shafts if shaft.spec.propeller)
        self._tonnes = ADDED_MASS * (displacement_t or TONNES_PER_KW * top_kw)
        self.speed_kn = 0.0

    def sail(self, step_s: float) -> None:
        """Thrust against resistance."""
        if not self._propellers:
            return
        slices = math.ceil(step_s / LONGEST_SLICE_S)
        for _ in range(slices):
            force = 0.0
            for shaft, law in self._propellers:
                thrust = _resistance(law, shaft.pace_kn) * (1 + SLIP_THRUST * shaft.slip(self.speed_kn))
                force += thrust - _resistance(law, self.speed_kn)
            self.speed_kn += force / self._tonnes / M_PER_S_IN_KN * step_s / slices


def _resistance(law: PropellerCurve, speed_kn: float) -> float:
    """One shaft's part of the hull's resistance, in kilonewtons."""
    if not speed_kn:
        return 0.0
    return PROPULSIVE_EFFICIENCY * law.kw_at_rpm(law.rpm_at_kn(abs(speed_kn))) / (speed_kn * M_PER_S_IN_KN)
