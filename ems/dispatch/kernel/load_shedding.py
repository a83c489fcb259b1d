"""How much load the units that may run can serve. The rest is shed by priority, before any search."""

from ems.dispatch.kernel.capacity import add_flat_out, most_shaft_kw, shaft_reach_kw, spare_kw
from ems.dispatch.kernel.flows import SETTLED_KW
from ems.dispatch.kernel.penalties import TIE_MAX
from ems.dispatch.kernel.reach import (
    AS_THE_LOAD,
    allow_what_cannot_be_helped,
    has_ties,
    load_part,
    route_base,
)
from ems.dispatch.kernel.records import Packed
from ems.dispatch.load_shedding import shed_by_priority
from ems.dispatch.problem import TOLERANCE_KW
from ems.jit import Record, Records, inner
from ems.plant.network import LOADS, NON_VITAL, PROPULSION, STEERAGE, STEERAGE_PART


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
