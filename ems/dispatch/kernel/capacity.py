"""What a commitment can deliver: to each shaft, and to the bus."""

from ems.dispatch.kernel.balance import POSSIBLE, balance_shaft, open_window, place, shaft_kw
from ems.dispatch.kernel.reach import (
    AT_THE_MOTORS,
    add_shaft,
    add_unit,
    clear_buses,
    has_ties,
    room_for_kw,
    take_served_load,
)
from ems.dispatch.kernel.records import THE_BUS, Packed
from ems.jit import Records, inner
from ems.plant.physics import clamp, machine_bus_kw


@inner
def drive_kw(problem: Packed, point: Records, shaft: int) -> tuple[float, float, float]:
    """The most that a shaft's engines can give it, and the least and most that its machines can."""
    engines_kw = 0.0
    least_kw = 0.0
    most_kw = 0.0
    for i in range(len(point)):
        spec = problem.specs[i]
        unit = problem.units[i]
        if spec.shaft != shaft or not point[i].on:
            continue
        if spec.drives:
            engines_kw += shaft_kw(spec, unit.rpm, unit.high_kw)
        else:
            least_kw += unit.low_kw
            most_kw += unit.high_kw
    return engines_kw, least_kw, most_kw


@inner
def _machines_kw(
    problem: Packed, point: Records, shaft: int, generating: bool, share: float
) -> tuple[float, float]:
    """The power of a shaft's machines at flange and at bus, `share` of the way from idle to their limit."""
    flange_kw = 0.0
    to_bus_kw = 0.0
    for i in range(len(point)):
        spec = problem.specs[i]
        unit = problem.units[i]
        if spec.shaft == shaft and spec.converts and point[i].on:
            idle_kw = clamp(0.0, unit.low_kw, unit.high_kw)
            limit_kw = unit.low_kw if generating else unit.high_kw
            kw = idle_kw + share * (limit_kw - idle_kw)
            flange_kw += kw
            to_bus_kw += machine_bus_kw(spec, unit.rpm, kw)
    return flange_kw, to_bus_kw


@inner
def shaft_reach_kw(problem: Packed, point: Records, shaft: int, demand_kw: float) -> tuple[float, float]:
    """With its engines flat out: what a shaft gives the bus, and how much of `demand_kw` it cannot meet.

    The first value is negative if the shaft's motors must draw from the bus.
    """
    engines_kw, least_kw, most_kw = drive_kw(problem, point, shaft)
    needed_kw = clamp(demand_kw - engines_kw, least_kw, most_kw)
    idle_kw, to_bus_kw = _machines_kw(problem, point, shaft, False, 0.0)
    if needed_kw < idle_kw:
        share = (needed_kw - idle_kw) / (least_kw - idle_kw)
        # Generating a trickle would cost the bus more than it gives.
        to_bus_kw = max(to_bus_kw, _machines_kw(problem, point, shaft, True, share)[1])
    elif needed_kw > idle_kw:
        share = (needed_kw - idle_kw) / (most_kw - idle_kw)
        to_bus_kw = _machines_kw(problem, point, shaft, False, share)[1]
    return to_bus_kw, max(demand_kw - engines_kw - most_kw, 0.0)


@inner
def add_flat_out(problem: Packed, point: Records) -> float:
    """Put the served load on the buses, and every unit that is on at its highest power.

    Returns the surplus.
    """
    clear_buses(problem)
    take_served_load(problem)
    spare: float = -problem.island.served_kw
    for i in range(len(point)):
        if point[i].on and problem.specs[i].shaft == THE_BUS:
            spare += problem.units[i].high_kw
            add_unit(problem, i, problem.units[i].high_kw)
    for shaft in range(len(problem.shafts)):
        to_bus_kw = shaft_reach_kw(problem, point, shaft, problem.shafts[shaft].served_kw)[0]
        spare += to_bus_kw
        add_shaft(problem, shaft, to_bus_kw)
    return spare


@inner
def spare_kw(problem: Packed, point: Records, where: int) -> float:
    """How much more load could be carried with every unit that is on flat out.

    `where` says on which buses that load would be, as in `room_for_kw`.
    """
    spare = add_flat_out(problem, point)
    return room_for_kw(problem, where, spare) if has_ties(problem) else spare


@inner
def flat_out(problem: Packed, point: Records) -> None:
    """Fill `point` with every unit on that may be, and giving the bus all that it can."""
    for i in range(len(point)):
        unit = problem.units[i]
        place(problem, point, i, unit.may_be_on, 0.0 if problem.specs[i].converts else unit.high_kw)
    for shaft in range(len(problem.shafts)):
        uses_machines = shaft_reach_kw(problem, point, shaft, problem.shafts[shaft].served_kw)[0] != 0
        for eases_engines in (False, True):
            for i in range(len(point)):
                spec = problem.specs[i]
                if spec.shaft == shaft and (eases_engines if spec.drives else uses_machines):
                    open_window(problem.units[i], point[i], POSSIBLE)
            balance_shaft(problem, point, shaft)


@inner
def most_shaft_kw(problem: Packed, point: Records, shaft: int, to_bus_kw: float) -> float:
    """The most that a propeller can take while its shaft gives the bus at least `to_bus_kw`, by bisection."""
    engines_kw, _, machines_kw = drive_kw(problem, point, shaft)
    within_kw = 0.0
    beyond_kw = max(engines_kw + machines_kw, 0.0)
    if shaft_reach_kw(problem, point, shaft, beyond_kw)[0] >= to_bus_kw:
        return beyond_kw
    for _ in range(24):
        middle_kw = (within_kw + beyond_kw) / 2
        if shaft_reach_kw(problem, point, shaft, middle_kw)[0] >= to_bus_kw:
            within_kw = middle_kw
        else:
            beyond_kw = middle_kw
    return within_kw


@inner
def limit_shafts(problem: Packed, point: Records) -> None:
    """Set each shaft's power limit: what it takes now, and an equal part of what the bus can spare."""
    spare = max(spare_kw(problem, point, AT_THE_MOTORS) - problem.island.heavy_kw, 0.0)
    for shaft in range(len(problem.shafts)):
        served_kw = problem.shafts[shaft].served_kw
        to_bus_kw = shaft_reach_kw(problem, point, shaft, served_kw)[0]
        most_kw = most_shaft_kw(problem, point, shaft, to_bus_kw - spare / len(problem.shafts))
        problem.shafts[shaft].limit_kw = max(most_kw, served_kw)
