"""How much a renewable source may give."""

from ems.dispatch.islands import ShipDispatch
from ems.plant.grid import Grid


def power_limit_kw(grid: Grid, ship: ShipDispatch, unit: int) -> float:
    """The power limit to send to a renewable source.

    A source that is curtailed or barred is limited to its dispatched power. (A barred source has some only if
    load would otherwise be shed.) Any other source may also give its share of the power by which the other
    units could be turned down. That lets it follow better weather between two setpoints, and lets a source
    that reports only its present power rise at all.
    """
    plant = grid.plant
    for problem, solution, _ in ship.islands:
        if not problem.units[unit].available:
            continue
        kw = solution.dispatch.kw
        if problem.units[unit].barred or solution.binding_units.get(unit) == "curtailed":
            return kw[unit]
        on_bus = [i for i in plant.where(lambda able: able.shaft is None) if problem.units[i].available]
        if problem.network:  # a tie may be full, so only units on the source's own bus make way
            on_bus = [i for i in on_bus if grid.unit_buses[i] == grid.unit_buses[unit]]
        renewables = [i for i in on_bus if plant.capabilities[i].is_intermittent]
        others = [i for i in on_bus if solution.dispatch.on[i] and i not in renewables]
        room_kw = sum([max(kw[i] - solution.ranges.min_kw[i], 0.0) for i in others])
        return min(kw[unit] + room_kw / len(renewables), plant.capabilities[unit].rated_kw)
    return 0.0
