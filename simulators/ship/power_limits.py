"""The power that the PMS lets each propeller ask for in the next step."""

from ems.signals import Setpoints
from simulators.ship.devices.shaft import Shaft
from simulators.ship.devices.unit import Response
from simulators.ship.island import Island


def limit_shafts(shafts: list[Shaft], islands: list[Island], orders: Setpoints | None) -> None:
    """What it takes now, what its engines have left, and an equal part of what the bus can spare."""
    engines_kw = {shaft: _engines_spare_kw(shaft) for shaft in shafts}
    for shaft in shafts:
        shaft.limit_kw = shaft.kw + engines_kw[shaft]
    for island in islands:
        if island.drives:
            spare_kw = _spare_kw(island, engines_kw) / len(island.drives)
            for shaft, machine in island.drives:
                shaft.limit_kw += min(machine.room_kw(Response.IDLE, 1.0), spare_kw)
    for shaft in shafts:
        if orders and shaft.id in orders.shafts:
            shaft.limit_kw = min(shaft.limit_kw, orders.shafts[shaft.id].power_limit_kw)


def _engines_spare_kw(shaft: Shaft) -> float:
    return sum([engine.room_kw(Response.SUDDEN, 1.0) for engine in shaft.engines if engine.on_line])


def _spare_kw(island: Island, engines_kw: dict[Shaft, float]) -> float:
    """Of its own sources, and of the engines behind its shaft generators."""
    spare_kw = sum([unit.high_kw - unit.kw for unit in island.sources if unit.on_line])
    for shaft, machine in island.drives:
        spare_kw += min(-machine.room_kw(Response.IDLE, -1.0), engines_kw[shaft])
    return max(spare_kw, 0.0)
