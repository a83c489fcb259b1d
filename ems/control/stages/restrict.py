"""Restrict: each unit's bounds with their reasons, each zone's bus, and so a problem for each island."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import compress

from ems.control import monitors, start_stop
from ems.control.bus_transfer import ZoneTransfer, are_at_rest, place_zones
from ems.control.cycle import Restriction, Setup
from ems.control.estimation.bus_meters import ONE_ISLAND, MeteredPlacement, place_load
from ems.control.monitors import DeviationMonitor, LastHeard
from ems.control.stages.estimate import Estimate
from ems.control.start_stop import UnitStates
from ems.control.state import State
from ems.dispatch import heavy_consumers
from ems.dispatch.battery_priority import Priority
from ems.dispatch.heavy_consumers import Claim, Requests, requests_of
from ems.dispatch.islands import split
from ems.dispatch.problem import NO_UNITS, SAME_KW, Problem, UnitCondition, UnitSet
from ems.dispatch.solution import Ranges, Service
from ems.dispatch.wiring import read_topology, tells_where_the_load_is, usual_load
from ems.frozen import Frozen
from ems.plant.grid import Island


class IslandBounds(Frozen):
    """What one island's units can do in this cycle."""

    island: Island
    problem: Problem
    """The island's dispatch problem, for the load as it is, with every unit free to start or stop."""
    ranges: Ranges
    on_line: UnitSet
    service: Service
    """The load that the units on line can serve."""
    most_kw: float
    """The load that could be served if every unit ran."""
    priorities: list[Priority]
    awaited_kw: float
    """The load to be ready for, if a zone is to be switched to this island. Otherwise zero."""
    requests: Requests | None
    """The heavy consumers that run on this island or ask to. None if there are none."""

    def service_by(self, setup: Setup, running: UnitSet) -> Service:
        if running == self.on_line:
            return self.service
        return setup.kernel.capacity(self.problem.locked(running)).service

    def is_short_with(self, setup: Setup, running: UnitSet) -> bool:
        """Whether these units would serve less load than all the island's units could."""
        return self.service_by(setup, running).total_kw <= self.most_kw - SAME_KW

    def parts_of_shortage(self, setup: Setup, running: UnitSet) -> dict[int, float]:
        """For each unit that is not running: the part of the shortage that starting it would serve.

        Empty if the running units are not short.
        """
        if not self.is_short_with(setup, running):
            return {}
        served_kw = self.service_by(setup, running).total_kw
        return {
            i: max(self.service_by(setup, running | {i}).total_kw - served_kw, 0.0)
            / (self.most_kw - served_kw)
            for i in (setup.starters & self.island.units) - running
        }


class ShipBounds(Frozen):
    """What the whole ship's units can do in this cycle, and what the monitors must remember."""

    islands: list[IslandBounds]
    conditions: Sequence[UnitCondition]
    """By unit: its condition, with any restriction applied."""
    claims: list[Claim]
    """The power that heavy consumers use or ask for."""
    can_run: UnitSet
    units: UnitStates
    on_line: UnitSet
    to_run: UnitSet
    """The units that are on line or ordered to start."""
    moved: UnitSet
    """The units that were seen to change phase in this cycle, such as by coming on line or tripping."""
    restrictions: list[Restriction]
    restricted: UnitSet
    transfer: ZoneTransfer
    deviations: DeviationMonitor
    last_heard: dict[int, LastHeard]
    placing: MeteredPlacement


def restrict(setup: Setup, state: State, estimate: Estimate) -> ShipBounds:
    """Run the monitors, place the zones, split the ship into islands, and follow starts and stops."""
    cycle = estimate.cycle
    problem = estimate.problem
    run = state.run
    deviations = monitors.watch_deviations(setup, run.deviations, cycle, run.last_kw)
    restrictions = (
        monitors.restrict_culprits(setup, deviations, cycle, problem.units) if deviations.culprits else []
    )
    last_heard = {}
    if setup.stores:
        last_heard = monitors.watch_batteries(setup, run.last_heard, cycle, problem.units, run.cell_kw)
        restrictions += monitors.restrict_batteries(setup, last_heard, cycle, problem.units)
    restrictions += start_stop.locked_out(estimate.units, cycle, problem.units)
    if restrictions:
        problem = problem.with_units({one.unit: one.condition for one in restrictions})
    placing, transfer = _place(setup, state, estimate, problem)
    layout = transfer.layout
    claims = heavy_consumers.claims_of(
        setup.grid, cycle.snapshot.pms, layout, cycle.terms.rules.vital_fraction
    )
    islands = []
    can_run = NO_UNITS
    for n, part in enumerate(split(setup.kernel, problem, layout)):
        island = layout.topology.islands[n]
        own = requests_of(setup.kernel, part, layout, claims, n, cycle.operation) if claims else None
        held = own.held() if own else part
        islands.append(
            _bound(setup, island, held, estimate.on_line & island.units, transfer.awaited_kw.get(n, 0.0), own)
        )
        can_run |= _places_of(tuple(islands[n].ranges.can_run))
    units, moved = start_stop.observe(setup, estimate.units, cycle, can_run)
    return ShipBounds(
        islands,
        problem.units,
        claims,
        can_run,
        units,
        start_stop.on_line(units),
        start_stop.ordered_to_run(units),
        moved,
        restrictions,
        frozenset([one.unit for one in restrictions]) if restrictions else NO_UNITS,
        transfer,
        deviations,
        last_heard,
        placing,
    )


def _place(
    setup: Setup, state: State, estimate: Estimate, problem: Problem
) -> tuple[MeteredPlacement, ZoneTransfer]:
    """Where the load is, and which bus each zone is to be on."""
    grid = setup.grid
    cycle = estimate.cycle
    pms = cycle.snapshot.pms
    preferred = estimate.reference.switches
    topology = read_topology(grid, pms)
    is_usual = topology.is_whole and not (state.run.placing.gains or tells_where_the_load_is(pms))
    if is_usual and (not grid.has_zones or are_at_rest(grid, state.zones, cycle, preferred)):
        switches = tuple(preferred if grid.has_zones else grid.home)
        layout = usual_load(grid, topology, switches, cycle.terms.rules.vital_fraction).at(problem.load.kw)
        return ONE_ISLAND, ZoneTransfer(layout, state.zones if grid.has_zones else {}, [], {})
    placing, load_kw = place_load(setup, state.run.placing, cycle, state.zones)
    peaks_kw = state.run.zone_peaks_kw
    return placing, place_zones(
        setup, state.zones, peaks_kw, cycle, load_kw, problem, estimate.on_line, preferred
    )


@lru_cache(maxsize=64)
def _places_of(flags: tuple[bool, ...]) -> UnitSet:
    return frozenset(compress(range(len(flags)), flags))


def _bound(
    setup: Setup,
    island: Island,
    problem: Problem,
    on_line: UnitSet,
    awaited_kw: float,
    requests: Requests | None,
) -> IslandBounds:
    capacity = setup.kernel.capacity(problem.locked(on_line))
    ranges, service = capacity.ranges, capacity.service
    most_kw = service.total_kw
    if most_kw < problem.total_kw - SAME_KW:
        most_kw = max(most_kw, setup.kernel.capacity(problem).service.total_kw)
    priorities = setup.battery_priority.rank(problem)
    return IslandBounds(island, problem, ranges, on_line, service, most_kw, priorities, awaited_kw, requests)
