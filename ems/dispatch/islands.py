"""Splitting the ship's problem into one for each island, and joining the answers."""

import math
from collections.abc import Sequence

import numpy as np

from ems.dispatch.bus_faults import to_cover
from ems.dispatch.kernel import Kernel
from ems.dispatch.problem import TOLERANCE_KW, Network, Problem, UnitCondition
from ems.dispatch.solution import Dispatch, Solution
from ems.dispatch.wiring import Layout
from ems.frozen import Frozen
from ems.jit import Floats
from ems.plant.grid import Grid, Island
from ems.plant.network import CLASSES, NON_VITAL, VITAL
from ems.plant.objectives import OBJECTIVES
from ems.plant.plant import Plant

SHORT_KW = 1e-3
"""A shaft that lacks no more than a watt is reported as fully served."""


class IslandDispatch(Frozen):
    """One island's answer."""

    problem: Problem
    """The problem that was solved. It may leave out load that the controller keeps shed."""
    solution: Solution
    """The kernel's answer to the problem."""
    margin_kw: float = 0.0
    """The rise in load that the controller holds the island ready for. It is only reported."""


class ShipDispatch(Frozen):
    """The islands' answers together."""

    layout: Layout
    """The islands, and the demand of each zone."""
    islands: Sequence[IslandDispatch]
    """Each island's own answer, in the order of the layout's islands."""
    dispatch: Dispatch
    """How every unit of the ship is run."""
    objectives: Sequence[float]
    """The ship's total of each objective."""
    baseline: Sequence[float]
    """The ship's total of each objective under the baseline dispatch."""
    shaft_limits_kw: Sequence[float]
    """The most that each shaft may take, from all the islands that drive it."""
    shed_kw: Floats | None
    """The load that is not served, by zone and class. None if all is served."""
    unmet: Sequence[str]
    """The names of the limits that some island does not keep."""
    tie_kw: Sequence[float] = ()
    """The power that enters each tie: positive from the tie's first bus to its second."""
    tie_limits_kw: Sequence[float] = ()
    """Each tie's rating or, while the tie is closed, any lower live limit."""

    def short_kw(self, shaft: int) -> float:
        """The part of a shaft's demand that is not met."""
        kw = 0.0
        for one in self.islands:
            kw += one.problem.shafts[shaft].demand_kw - one.solution.service.shafts_kw[shaft]
        return kw if kw > SHORT_KW else 0.0


def split(kernel: Kernel, problem: Problem, layout: Layout) -> list[Problem]:
    """For each island, the problem with its own loads, and with all other units out of use."""
    if layout.topology.is_whole:
        return [with_loads(kernel.grid, problem, layout, 0)]
    islands = layout.topology.islands
    parts = [with_loads(kernel.grid, problem, layout, n) for n in range(len(islands))]
    undriven = [not any(island.shafts[s] for island in islands) for s in range(len(problem.shafts))]
    absent = [unit._replace(available=False) for unit in problem.units]
    parts = [
        _confined(kernel.plant, part, island, absent, [is_undriven and n == 0 for is_undriven in undriven])
        for n, (part, island) in enumerate(zip(parts, islands, strict=True))
    ]
    if problem.load.regenerated_kw:  # no meter says where it is, so the islands share it equally
        each_kw = problem.load.regenerated_kw / len(parts)
        parts = [part._replace(load=part.load._replace(regenerated_kw=each_kw)) for part in parts]
    return _share_shafts(kernel, islands, parts)


def with_loads(grid: Grid, problem: Problem, layout: Layout, island: int) -> Problem:
    """The problem with one island's own load, its ties, and the bus and tie failures that it must cover."""
    network = problem.network and _network(grid, problem.network, layout, island)
    return problem._replace(
        load=problem.load.with_classes(layout.class_kw(island)),
        bus_faults=to_cover(grid, layout, problem.reserve, island, network) if len(grid.buses) > 1 else (),
        network=network,
    )


def _network(grid: Grid, ship: Network, layout: Layout, island: int) -> Network | None:
    """An island's closed ties and the spread of its load, or None if no such tie has a limit or a loss."""
    topology = layout.topology
    ties = zip(ship.limits_kw, topology.joins, grid.tie_ends, strict=True)
    own = Network(
        tuple([kw if joins and topology.island_of[bus] == island else 0.0 for kw, joins, (bus, _) in ties])
    )
    if not own.rated(grid.lossy):
        return None
    class_kw = layout.by_bus_kw(grid, layout.load_kw * (layout.cells == island)).T
    whole_kw = class_kw.sum(axis=0)
    if not whole_kw.any():
        whole_kw[list(topology.islands[island].buses)] = 1.0
    rows_kw = [kw if kw.any() else whole_kw for kw in (*class_kw, class_kw[VITAL], whole_kw)]
    return own._replace(parts=tuple([tuple((kw / kw.sum()).tolist()) for kw in rows_kw]))


def _confined(
    plant: Plant, problem: Problem, island: Island, absent: list[UnitCondition], undriven: Sequence[bool]
) -> Problem:
    """The problem with only the island's own units and shafts, and its share of the ceilings.

    Units of other islands take their conditions from `absent`. The island also keeps the demand of the
    `undriven` shafts, which no island can drive, so that their shortage is reported somewhere.
    """
    shafts = [
        shaft if is_driven or is_held else shaft._replace(demand_kw=0.0)
        for shaft, is_driven, is_held in zip(problem.shafts, island.shafts, undriven, strict=True)
    ]
    goals = problem.goals._replace(ceilings=_shared_ceilings(plant, problem.goals.ceilings, island))
    units = absent.copy()
    for i in island.units:
        units[i] = problem.units[i]
    return problem._replace(units=units, shafts=shafts, goals=goals)


def _shared_ceilings(plant: Plant, ceilings: Sequence[float], island: Island) -> list[float]:
    """An island's share of each ceiling on a sum, by the rated power of its units that add to the sum."""
    shared = list(ceilings)
    for place, objective in enumerate(OBJECTIVES):
        if objective.total == "sum" and ceilings[place] < math.inf:
            adding_kw = [
                able.rated_kw * bool(able.rates.maps.get(objective.key)) for able in plant.capabilities
            ]
            if own_kw := sum(adding_kw[i] for i in island.units):
                shared[place] *= own_kw / sum(adding_kw)
    return shared


def _share_shafts(kernel: Kernel, islands: Sequence[Island], parts: list[Problem]) -> list[Problem]:
    """Divide the demand of each shaft that has drives in several islands.

    The islands share it in proportion to what each can spare without shedding load. Any demand beyond that is
    shared by what more each island could give by shedding.
    """
    drives = np.array([island.shafts for island in islands], dtype=bool)
    is_shared = (drives.sum(axis=0) > 1).tolist()
    if not any(is_shared):
        return parts
    spare_kw = np.array([kernel.capacity(_others_first(part, is_shared)).service.shafts_kw for part in parts])
    more_kw = np.maximum([kernel.capacity(part).service.shafts_kw for part in parts] - spare_kw, 0.0)
    demand_kw = np.max([[shaft.demand_kw for shaft in part.shafts] for part in parts], axis=0)
    needed = np.clip((demand_kw - spare_kw.sum(axis=0)) / (more_kw.sum(axis=0) + 1e-9), 0.0, 1.0)
    able_kw = np.maximum(spare_kw + needed * more_kw, 0.0) + 1e-9 * drives
    shares = np.where(is_shared, able_kw / np.maximum(able_kw.sum(axis=0), 1e-12), 1.0)
    return [
        part._replace(
            shafts=[
                shaft._replace(demand_kw=shaft.demand_kw * share)
                for shaft, share in zip(part.shafts, own_shares, strict=True)
            ]
        )
        for part, own_shares in zip(parts, shares.tolist(), strict=True)
    ]


def _others_first(problem: Problem, is_shared: Sequence[bool]) -> Problem:
    """The problem in which the island serves its auxiliary load and own shafts before any shared shaft."""
    shafts = [
        shaft if shared else shaft._replace(planned_kw=shaft.demand_kw)
        for shaft, shared in zip(problem.shafts, is_shared, strict=True)
    ]
    all_vital = [problem.load.kw * (load == VITAL) for load in range(len(CLASSES))]
    return problem._replace(load=problem.load.with_classes(all_vital), shafts=shafts)


def join(
    kernel: Kernel, layout: Layout, islands: Sequence[IslandDispatch], *, with_flows: bool = True
) -> ShipDispatch:
    """Add up the islands' answers. `with_flows` also works out the power in each tie."""
    if len(islands) == 1:
        solution = islands[0].solution
        dispatch = solution.dispatch
        objectives = solution.objectives
        baseline = solution.baseline
        limits_kw = solution.service.shaft_limits_kw
        broken = solution.broken
    else:
        solutions = [island.solution for island in islands]
        services = [solution.service for solution in solutions]
        loads_kw = [service.total_kw for service in services]
        dispatch = _joined_dispatch(solutions)
        objectives = _totals([solution.objectives for solution in solutions], loads_kw)
        baseline = _totals([solution.baseline for solution in solutions], loads_kw)
        limits_kw = list(map(sum, zip(*[service.shaft_limits_kw for service in services], strict=True)))
        broken = [name for solution in solutions for name in solution.broken]
    shed_kw = _unserved_kw(kernel.grid, layout, islands)
    ship = ShipDispatch(
        layout=layout,
        islands=islands,
        dispatch=dispatch,
        objectives=objectives,
        baseline=baseline,
        shaft_limits_kw=limits_kw,
        shed_kw=shed_kw,
        unmet=list(dict.fromkeys(broken)) if broken else [],
    )
    return _with_flows(kernel, ship) if with_flows and kernel.grid.tie_ends else ship


def _with_flows(kernel: Kernel, ship: ShipDispatch) -> ShipDispatch:
    grid = kernel.grid
    layout = ship.layout
    limits_kw = grid.ratings_kw
    served_kw = layout.load_kw if ship.shed_kw is None else layout.load_kw - ship.shed_kw
    surplus_kw = [0.0] * len(grid.buses)
    for class_kw, bus, home in zip(served_kw.tolist(), layout.switches, grid.home, strict=True):
        surplus_kw[bus] -= sum(class_kw[:NON_VITAL])
        surplus_kw[home] -= class_kw[NON_VITAL]
    for island, (problem, solution, _) in zip(layout.topology.islands, ship.islands, strict=True):
        for i in island.units:
            surplus_kw[grid.unit_buses[i]] += solution.bus_kw[i]
        for bus in island.buses if problem.load.regenerated_kw else ():
            surplus_kw[bus] += problem.load.regenerated_kw / len(island.buses)
        if problem.network:
            limits_kw = tuple(
                [own or kw for own, kw in zip(problem.network.limits_kw, limits_kw, strict=True)]
            )
    closed_kw = [kw if joins else 0.0 for kw, joins in zip(limits_kw, layout.topology.joins, strict=True)]
    return ship._replace(tie_kw=kernel.router.flows_kw(closed_kw, surplus_kw), tie_limits_kw=limits_kw)


def _joined_dispatch(solutions: Sequence[Solution]) -> Dispatch:
    """Take each unit's setting from the island in which it is on. It is off in every other island."""
    by_island = [zip(*solution.dispatch, strict=True) for solution in solutions]
    settings = [max(of_unit) for of_unit in zip(*by_island, strict=True)]
    return Dispatch._make(map(list, zip(*settings, strict=True)))


def _totals(by_island: Sequence[Sequence[float]], loads_kw: Sequence[float]) -> Sequence[float]:
    """The ship's total of each objective: a sum, the loudest island's, or a mean weighted by load."""
    totals = []
    for objective, values in zip(OBJECTIVES, zip(*by_island, strict=True), strict=True):
        if objective.total == "loudest":
            totals.append(max(values))
        elif objective.total == "share_of_load":
            totals.append(float(np.dot(values, loads_kw)) / max(sum(loads_kw), 1.0))
        else:
            totals.append(sum(values))
    return totals


def _unserved_kw(grid: Grid, layout: Layout, islands: Sequence[IslandDispatch]) -> Floats | None:
    """The load that is not served, by zone and class, or None if all is served.

    The zones of an island all lose the same fraction of a class, unless the ties' limits make it differ by
    bus.
    """
    first = islands[0]
    served_kw = first.problem.load.kw - sum(first.solution.service.shed_kw)
    if layout.topology.is_whole and sum(layout.total_kw) - served_kw < TOLERANCE_KW:
        return None
    kept = np.zeros((len(grid.buses), len(CLASSES)))
    for n, (problem, solution, _) in enumerate(islands):
        buses = list(layout.topology.islands[n].buses)
        if problem.network:
            by_bus_kw = np.array(problem.network.parts[: len(CLASSES)]).T * problem.load.class_kw
            if (shed_by_bus_kw := solution.service.shed_by_bus_kw) is not None:
                by_bus_kw -= shed_by_bus_kw
            kept[buses] = (by_bus_kw / np.maximum(layout.by_bus_kw(grid, layout.load_kw), 1e-12))[buses]
        else:
            class_kw = np.subtract(problem.load.class_kw, solution.service.shed_kw)
            kept[buses] = class_kw / np.maximum(layout.class_kw(n), 1e-12)
    cells = grid.cell_buses(tuple(layout.switches))
    shed_kw: Floats = layout.load_kw * (1 - kept[cells, np.arange(len(CLASSES))])
    shed_kw[shed_kw < TOLERANCE_KW] = 0.0
    return shed_kw if shed_kw.any() else None
