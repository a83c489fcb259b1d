"""How far the load could rise before a commitment sheds any, and before it is short of reserve."""

from ems.dispatch.kernel.capacity import drive_kw, shaft_reach_kw
from ems.dispatch.kernel.loading import count_shared, whole_loading
from ems.dispatch.kernel.reach import (
    AS_THE_LOAD,
    AT_THE_MOTORS,
    add_shaft,
    add_unit,
    clear_buses,
    has_ties,
    load_part,
    room_for_kw,
)
from ems.dispatch.kernel.records import THE_BUS, Packed
from ems.dispatch.kernel.reserve import left_after_kw, reserve_kw
from ems.jit import Records, inner
from ems.plant.physics import clamp

AMPLE_KW = 1e9
"""Stands for unlimited headroom: that of a reserve that need not be kept, or of shafts at rest."""
PROBE = 0.2
"""The reserve is counted a second time with 20 % more load, since loaded sets count for more."""


@inner
def load_rooms_kw(problem: Packed, point: Records, battery_part: float) -> tuple[float, float]:
    """How far the auxiliary load could rise, and how far the demand of all the shafts together could rise.

    The first value supposes that the shaft motors give way. Only `battery_part` of the batteries' power
    counts.
    """
    spare_kw: float = -problem.island.aux_kw
    clear_buses(problem)
    for i in range(len(point)):
        spec = problem.specs[i]
        unit = problem.units[i]
        if point[i].on and spec.shaft == THE_BUS:
            most_kw = unit.high_kw if spec.is_intermittent else unit.reach_kw
            most_kw *= battery_part if spec.stores else 1.0
            spare_kw += most_kw
            add_unit(problem, i, most_kw)
    shafts = len(problem.shafts)
    drawn_kw = 0.0
    for s in range(shafts):
        to_bus_kw = shaft_reach_kw(problem, point, s, problem.shafts[s].demand_kw)[0]
        spare_kw += to_bus_kw
        drawn_kw -= min(to_bus_kw, 0.0)
        add_shaft(problem, s, max(to_bus_kw, 0.0))
    bus_room_kw = spare_kw + drawn_kw
    if has_ties(problem):
        bus_room_kw, spare_kw = _rooms_through_ties_kw(problem, point)
    lacking_kw = 0.0
    least_kw = AMPLE_KW
    for s in range(shafts):
        demand_kw = problem.shafts[s].demand_kw
        engines_kw, generating_kw, motors_kw = drive_kw(problem, point, s)
        from_bus_kw = spare_kw / shafts - shaft_reach_kw(problem, point, s, demand_kw)[0]
        room_kw = max(engines_kw + clamp(from_bus_kw, generating_kw, motors_kw), 0.0) - demand_kw
        lacking_kw -= min(room_kw, 0.0)
        if demand_kw > 0:
            least_kw = min(least_kw, shafts * room_kw)
    return bus_room_kw, -lacking_kw if lacking_kw > 0 else least_kw


@inner
def _rooms_through_ties_kw(problem: Packed, point: Records) -> tuple[float, float]:
    """Through the ties: the room for auxiliary load with the motors idle, and the room for the motors.

    The caller has already put the sources on the buses.
    """
    for b in range(len(problem.wiring.buses)):
        problem.wiring.buses[b].base_kw -= problem.island.aux_kw * load_part(problem, b)
    bus_room_kw = room_for_kw(problem, AS_THE_LOAD, AMPLE_KW)
    for s in range(len(problem.shafts)):
        add_shaft(problem, s, min(shaft_reach_kw(problem, point, s, problem.shafts[s].demand_kw)[0], 0.0))
    return bus_room_kw, room_for_kw(problem, AT_THE_MOTORS, AMPLE_KW) if len(problem.shafts) else 0.0


@inner
def reserve_room_kw(problem: Packed, point: Records) -> float:
    """How far the vital load could rise before the reserve falls short.

    The spare reserve is found at the present load and at `PROBE` more, and the answer is read off the line
    through those two points.
    """
    spare_kw = _spare_reserve_kw(problem, point, 1.0)
    if spare_kw == AMPLE_KW or not problem.island.minds_steps:
        return spare_kw
    rise_kw = PROBE * max(problem.island.vital_kw, 1e-9)
    slope = (spare_kw - _spare_reserve_kw(problem, point, 1 + PROBE)) / rise_kw
    if spare_kw <= slope * rise_kw:
        return spare_kw / max(slope, PROBE)
    return float(rise_kw + spare_kw - slope * rise_kw)  # past the probe, the sets are taken to gain nothing


@inner
def _spare_reserve_kw(problem: Packed, point: Records, scale: float) -> float:
    """The power to spare beyond the vital load after the worst failure, with all loads times `scale`."""
    island = problem.island
    if not (island.keeps_reserve or island.bus_faults):
        return AMPLE_KW
    count_shared(problem, point, whole_loading(problem, point, scale), scale)
    spare_kw = reserve_kw(problem, AMPLE_KW) - scale * island.vital_kw if island.keeps_reserve else AMPLE_KW
    for f in range(island.bus_faults):
        vital_kw = problem.bus_faults[f].vital_kw
        if vital_kw > 0:
            spare_kw = min(
                spare_kw, left_after_kw(problem, f, scale * vital_kw + spare_kw + 1) - scale * vital_kw
            )
    return float(spare_kw)
