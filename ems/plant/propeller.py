"""The propeller law: how ship speed, shaft speed and shaft power go together in steady sailing."""

from bisect import bisect_left

from ems.plant.curves import Propeller


def _along(x: float, xs: list[float], ys: list[float]) -> float:
    """Linear through the origin and the points, and in proportion beyond the last."""
    upper = bisect_left(xs, x)
    if upper == 0 or upper == len(xs):
        nearest = min(upper, len(xs) - 1)
        return ys[nearest] * x / xs[nearest]
    return ys[upper - 1] + (ys[upper] - ys[upper - 1]) * (x - xs[upper - 1]) / (xs[upper] - xs[upper - 1])


def along_cube(kw: float, powers_kw: list[float], speeds: list[float]) -> float:
    """The speed that a power gives, by the cube law between the points."""
    return _along(kw ** (1 / 3), [power ** (1 / 3) for power in powers_kw], speeds)


def cube_kw(speed: float, speeds: list[float], powers_kw: list[float]) -> float:
    """The inverse of `along_cube`."""
    return _along(speed, speeds, [power ** (1 / 3) for power in powers_kw]) ** 3


class PropellerLaw:
    """All speeds are magnitudes: astern is taken to be like ahead."""

    def __init__(self, curve: Propeller) -> None:
        self._kn, self._rpm = curve.speed_kn, curve.speed_rpm
        self._root_kw = [kw ** (1 / 3) for kw in curve.power_kw]

    def rpm_at_kn(self, kn: float) -> float:
        return _along(kn, self._kn, self._rpm)

    def kn_at_rpm(self, rpm: float) -> float:
        return _along(rpm, self._rpm, self._kn)

    def rpm_at_kw(self, kw: float) -> float:
        return _along(kw ** (1 / 3), self._root_kw, self._rpm)

    def kw_at_rpm(self, rpm: float) -> float:
        return _along(rpm, self._rpm, self._root_kw) ** 3
