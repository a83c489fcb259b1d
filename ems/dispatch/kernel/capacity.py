"""What a commitment can deliver to each shaft and to the bus, and the load to shed if that is too little."""

from ems.dispatch.kernel.balance import POSSIBLE, balance_shaft, open_window, place, shaft_kw
from ems.dispatch.kernel.flows import SETTLED_KW
from ems.dispatch.kernel.penalties import TIE_MAX
from ems.dispatch.kernel.reach import (
    AS_THE_LOAD,
    AT_THE_MOTORS,
    add_shaft,
    add_unit,
    allow_what_cannot_be_helped,
    clear_buses,
    has_ties,
    load_part,
    room_for_kw,
    route_base,
    take_served_load,
)
from ems.dispatch.kernel.records import THE_BUS, Packed
from ems.dispatch.load_shedding import shed_by_priority
from ems.dispatch.problem import TOLERANCE_KW
from ems.jit import Record, Records, inner
from ems.plant.network import LOADS, NON_VITAL, PROPULSION, STEERAGE, STEERAGE_PART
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


# Load shedding.


@inner
def serve_what_can_be(problem: Packed, point: Records) -> None:
    """Decide what load is served: all demand or else as much as the units that may run can carry.

    The rest is shed by priority. This comes before any search, so the search always has a load that it can
    balance.
    """
    island = problem.island
    for i in range(len(point)):
        point[i].on = problem.units[i].may_be_on
    _list_demand(problem, point)
    if has_ties(problem):
        island.broken[TIE_MAX] = allow_what_cannot_be_helped(problem)
        for bus in problem.wiring.buses:
            bus.is_settled = False
    cut_kw = 0.0
    for count in range(LOADS):
        island.spare_kw[count] = _shed(problem, point, cut_kw)
        cut_kw += island.demand_kw[problem.shedding_order[count]]
    island.spare_kw[LOADS] = _shed(problem, point, 2 * cut_kw)
    if island.spare_kw[0] < -TOLERANCE_KW / 10:
        if has_ties(problem):
            _shed_where_it_helps(problem, point, 2 * cut_kw)
        else:
            _shed(problem, point, _least_cut_kw(problem, point, 2 * cut_kw))
        _give_back(problem, point)
    else:
        _shed(problem, point, 0.0)
    island.load_kw = island.served_kw
    for shaft in problem.shafts:
        island.load_kw += shaft.served_kw


@inner
def _list_demand(problem: Packed, point: Records) -> None:
    """Fill in the demand of each class, of steerage and of propulsion.

    A shaft's demand is first cut to what its own drives could give it.
    """
    island = problem.island
    for load in range(NON_VITAL + 1):
        island.demand_kw[load] = island.aux_kw * island.shares[load]
    island.demand_kw[STEERAGE] = island.demand_kw[PROPULSION] = 0.0
    for s in range(len(problem.shafts)):
        shaft = problem.shafts[s]
        shaft.is_settled = False
        wanted_kw = shaft.demand_kw - shaft_reach_kw(problem, point, s, shaft.demand_kw)[1]
        shaft.steerage_kw = min(wanted_kw, max(STEERAGE_PART * _installed_kw(problem, s), shaft.planned_kw))
        shaft.propulsion_kw = wanted_kw - shaft.steerage_kw
        island.demand_kw[STEERAGE] += max(shaft.steerage_kw, 0.0)  # a local shaft generator can overdraw
        island.demand_kw[PROPULSION] += shaft.propulsion_kw


@inner
def _installed_kw(problem: Packed, shaft: int) -> float:
    total_kw = 0.0
    for spec in problem.specs:
        if spec.shaft == shaft:
            total_kw += spec.rated_kw
    return total_kw


@inner
def _shed(problem: Packed, point: Records, cut_kw: float) -> float:
    """Serve `cut_kw` less than the demand. Returns what the bus then has to spare."""
    _cut(problem, cut_kw)
    return spare_kw(problem, point, AS_THE_LOAD)


@inner
def _cut(problem: Packed, cut_kw: float) -> None:
    """Take `cut_kw` from the loads, the lightest first.

    Buses and shafts that are settled keep what they have.
    """
    island = problem.island
    shed_by_priority(island.demand_kw, problem.shedding_order, cut_kw, island.shed_kw)
    for shaft in problem.shafts:
        if not shaft.is_settled:
            shaft.served_kw = shaft.propulsion_kw * _kept(island, PROPULSION)
            shaft.served_kw += shaft.steerage_kw * _kept(island, STEERAGE)
    if has_ties(problem):
        _cut_buses(problem)
    served_kw = island.aux_kw
    for load in range(NON_VITAL + 1):
        served_kw -= island.shed_kw[load]
    island.served_kw = served_kw if served_kw > 1e-12 * island.aux_kw else 0.0
    island.served_kw -= island.regenerated_kw


@inner
def _cut_buses(problem: Packed) -> None:
    """Share each class's shed load among the buses that are not settled, and total it again."""
    island = problem.island
    buses = problem.wiring.buses
    for b in range(len(buses)):
        buses[b].load_kw = (island.aux_kw - island.regenerated_kw) * load_part(problem, b)
    for load in range(NON_VITAL + 1):
        shed_kw = 0.0
        for b in range(len(buses)):
            if not buses[b].is_settled:
                buses[b].shed_kw[load] = island.shed_kw[load] * problem.parts[load, b]
            buses[b].load_kw -= buses[b].shed_kw[load]
            shed_kw += buses[b].shed_kw[load]
        island.shed_kw[load] = shed_kw


@inner
def _shed_where_it_helps(problem: Packed, point: Records, enough_kw: float) -> None:
    """Shed load only on the buses where that relieves a shortage, since a full tie may cut other buses off.

    Each round finds, by bisection, the least cut that leaves no bus short. It settles the buses that needed
    that cut, and the next round finds a smaller cut for the others.
    """
    buses = problem.wiring.buses
    for _ in range(len(buses)):
        if not _is_short(problem, point, 0.0):
            return
        short_kw = 0.0
        for _ in range(44):
            cut_kw = (short_kw + enough_kw) / 2
            if _is_short(problem, point, cut_kw):
                short_kw = cut_kw
            else:
                enough_kw = cut_kw
        _is_short(problem, point, short_kw)  # this gives a `gain` to each bus where shedding would help
        _cut(problem, enough_kw + TOLERANCE_KW)
        for bus in buses:
            bus.is_settled |= bus.gain > 0
        for i in range(len(point)):
            spec = problem.specs[i]
            if spec.converts and point[i].on and buses[spec.bus].is_settled:
                problem.shafts[spec.shaft].is_settled = True


@inner
def _is_short(problem: Packed, point: Records, cut_kw: float) -> bool:
    _cut(problem, cut_kw)
    add_flat_out(problem, point)
    return route_base(problem) > SETTLED_KW


@inner
def _kept(island: Record, load: int) -> float:
    """The part of a load that is served.

    A trace left by rounding counts as nothing, or it would cost a machine its whole no-load loss.
    """
    if island.shed_kw[load] > 0:
        kept = float(1 - island.shed_kw[load] / island.demand_kw[load])
        return kept if kept > 1e-12 else 0.0
    return 1.0


@inner
def _least_cut_kw(problem: Packed, point: Records, enough_kw: float) -> float:
    """The least cut that balances the bus.

    It takes bisection, as a kW less on a shaft is not a kW less on the bus.
    """
    short_kw = 0.0
    for _ in range(56):
        cut_kw = (short_kw + enough_kw) / 2
        if _shed(problem, point, cut_kw) >= 0:
            enough_kw = cut_kw
        else:
            short_kw = cut_kw
    return enough_kw


@inner
def _give_back(problem: Packed, point: Records) -> None:
    """Give each shaft back whatever part of its cut costs the bus nothing, such as its engines' power."""
    for s in range(len(problem.shafts)):
        shaft = problem.shafts[s]
        to_bus_kw = shaft_reach_kw(problem, point, s, shaft.served_kw)[0]
        harmless_kw = min(shaft.demand_kw, most_shaft_kw(problem, point, s, to_bus_kw))
        shaft.served_kw = max(shaft.served_kw, harmless_kw)
