"""How much of the units' power reaches the load, in an island whose ties have limits or losses.

A caller clears the buses, adds what each unit and shaft would give, and asks how much room that leaves. In an
island without such ties, clearing and adding do nothing, and the caller uses its own plain sum instead.
"""

from ems.dispatch.kernel.flows import NOTHING_KW, room_kw, route, route_regardless, surplus_kw
from ems.dispatch.kernel.records import THE_BUS, Packed
from ems.dispatch.problem import HEAVY_PARTS
from ems.jit import inner
from ems.plant.network import NON_VITAL

AS_THE_LOAD = HEAVY_PARTS + 1
"""For `room_for_kw`: the added load is spread over the buses as the auxiliary load is."""
AT_THE_MOTORS = HEAVY_PARTS + 2
"""For `room_for_kw`: the added load is on the buses of the shaft motors."""


@inner
def has_ties(problem: Packed) -> bool:
    """Whether any closed tie of the island has a limit or a loss. If none has, its buses act as one."""
    return bool(problem.island.ties)


@inner
def clear_buses(problem: Packed) -> None:
    """Take all supply and load off the buses, and undo any failure of a tie."""
    if has_ties(problem):
        for bus in problem.wiring.buses:
            bus.base_kw = 0.0
        for t in range(problem.island.ties):
            problem.wiring.ties[t].most_kw = problem.wiring.ties[t].allowed_kw


@inner
def add_unit(problem: Packed, i: int, kw: float) -> None:
    if has_ties(problem):
        problem.wiring.buses[problem.specs[i].bus].base_kw += kw


@inner
def add_shaft(problem: Packed, shaft: int, kw: float) -> None:
    """Add what a shaft gives the bus to the buses of the shaft's machines."""
    if has_ties(problem):
        for i in range(len(problem.specs)):
            if problem.specs[i].shaft == shaft:
                add_unit(problem, i, kw * machine_part(problem, i, kw > 0))


@inner
def machine_part(problem: Packed, i: int, generating: bool) -> float:
    """A unit's part of the work of its shaft's machines, which share by what each can do.

    Zero if it is no machine.
    """
    own_kw = 0.0
    total_kw = 0.0
    for j in range(len(problem.specs)):
        if problem.specs[j].converts and problem.specs[j].shaft == problem.specs[i].shaft:
            kw = abs(problem.units[j].low_kw if generating else problem.units[j].high_kw)
            total_kw += kw
            own_kw += kw * (j == i)
    return own_kw / total_kw if own_kw else 0.0


@inner
def take_served_load(problem: Packed) -> None:
    if has_ties(problem):
        for bus in problem.wiring.buses:
            bus.base_kw -= bus.load_kw


@inner
def load_part(problem: Packed, b: int) -> float:
    """The part of the auxiliary load that is on bus `b`."""
    part = 0.0
    for load in range(NON_VITAL + 1):
        part += problem.island.shares[load] * problem.parts[load, b]
    return part


@inner
def room_for_kw(problem: Packed, where: int, enough_kw: float) -> float:
    """How much more load, up to `enough_kw`, the buses could carry as they have been filled.

    `where` spreads that load over the buses. It is a row of `Network.parts`, `AS_THE_LOAD` or
    `AT_THE_MOTORS`.
    """
    buses = problem.wiring.buses
    for b in range(len(buses)):
        buses[b].part = problem.parts[where, b] if where <= HEAVY_PARTS else load_part(problem, b)
    if where == AT_THE_MOTORS:
        _aim_at_motors(problem)
    return room_kw(problem.wiring, enough_kw)


@inner
def _aim_at_motors(problem: Packed) -> None:
    total = 0.0
    for i in range(len(problem.specs)):
        total += machine_part(problem, i, False)
    if total:
        for bus in problem.wiring.buses:
            bus.part = 0.0
        for i in range(len(problem.specs)):
            problem.wiring.buses[problem.specs[i].bus].part += machine_part(problem, i, False) / total


@inner
def route_base(problem: Packed) -> float:
    """Route the supply and load that have been added to the buses.

    Returns the kW that the buses still lack.
    """
    for bus in problem.wiring.buses:
        bus.kw = bus.base_kw
    return route(problem.wiring)


@inner
def allow_what_cannot_be_helped(problem: Packed) -> bool:
    """Raise the limit of any tie that even the least generation would overload. True if there is one.

    That happens with power that the EMS cannot hold back, such as that of a set in local control.
    """
    wiring = problem.wiring
    island = problem.island
    for t in range(island.ties):
        wiring.ties[t].allowed_kw = wiring.ties[t].rated_kw
    clear_buses(problem)
    for b in range(len(wiring.buses)):
        wiring.buses[b].base_kw -= (island.aux_kw - island.regenerated_kw) * load_part(problem, b)
    for i in range(len(problem.specs)):
        unit = problem.units[i]
        if unit.may_be_on and problem.specs[i].shaft == THE_BUS:
            add_unit(problem, i, unit.low_kw)
        elif unit.may_be_on and problem.specs[i].converts:
            add_unit(problem, i, -min(unit.high_kw, problem.shafts[problem.specs[i].shaft].demand_kw))
    route_base(problem)
    if surplus_kw(wiring) <= NOTHING_KW:
        return False
    for bus in wiring.buses:
        bus.kw = bus.base_kw
    route_regardless(wiring)
    is_overloaded = False
    for t in range(island.ties):
        tie = wiring.ties[t]
        tie.allowed_kw = max(tie.rated_kw, abs(tie.kw))
        is_overloaded |= tie.allowed_kw > tie.rated_kw + 1e-3
    return is_overloaded
