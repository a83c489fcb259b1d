"""Which lies could be found. It goes by the ship's truth and docs/meters.md, not by the estimator."""

from ems.signals.watts import plausible_kw
from simulators.faults import ReadingPath
from simulators.ship.ship import Ship

OF_EACH_READING = 0.05
OF_THE_RATINGS = 0.01
OF_THE_CAPACITY = 0.1
WORKING = 0.05
LASTING_S = 6.0
"""From the first plain reading to the last. That is the meters' skew, and the wait before a name is given."""


def is_plain(ship: Ship, path: ReadingPath) -> bool:
    """Whether the lie of this step is beyond the tolerance, and is none of those that cannot be found."""
    true, told = ship.lying_meters[0].last
    if told is None or told == true:
        return False
    field = path[-1]
    if field == "soc":
        return bool(0 <= told <= 1 and abs(told - true) > OF_THE_CAPACITY)
    if field in ("running", "connected"):
        return not told and _works(ship, ship.plant.index[path[2]])
    if field == "available" and path[1] == "buses":
        units = enumerate(ship.machinery.units)
        return not told and any(unit.bus == path[2] and _works(ship, i) for i, unit in units)
    if field == "aux_load_kw":
        return bool(abs(told - true) > _tolerance_kw(ship, None, true, told))
    if field != "power_kw":
        return False
    if path[1] == "shafts":
        drives_kw = sum(able.rated_kw for able in ship.plant.capabilities if able.shaft == path[2])
        return bool(true - max(told, 0) > _tolerance_kw(ship, path[2], true, told) or told > 2 * drives_kw)
    if abs(told) > plausible_kw(ship.plant)[path[2]]:  # it is dropped, and counted, before the estimator
        return False
    able = ship.plant.capabilities[ship.plant.index[path[2]]]
    if not able.on_bus:  # an engine that reads too low looks like a propeller that asks for too much
        return bool(told - true > _tolerance_kw(ship, able.shaft, true, told) or told < 0 < true)
    return bool(abs(told - true) > _tolerance_kw(ship, None, true, told))


def _works(ship: Ship, i: int) -> bool:
    return abs(ship.machinery.units[i].kw) > WORKING * ship.plant.capabilities[i].rated_kw


def _tolerance_kw(ship: Ship, shaft: str | None, true_kw: float, told_kw: float) -> float:
    """Of a shaft's balance, or else the buses'."""
    plant = ship.plant
    places = plant.where(lambda able: able.shaft == shaft if shaft else able.on_bus)
    powers_kw = [ship.machinery.units[i].kw for i in places]
    signs = [-1 if plant.capabilities[i].converts and not shaft else 1 for i in places]
    load_kw = sum(sign * kw for sign, kw in zip(signs, powers_kw, strict=True))
    readings_kw = sum(map(abs, powers_kw)) + abs(load_kw) + max(abs(told_kw) - abs(true_kw), 0)
    return OF_EACH_READING * readings_kw + OF_THE_RATINGS * sum(
        plant.capabilities[i].rated_kw for i in places
    )
