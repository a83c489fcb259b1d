"""Restrict: each unit's bounds with their reasons, each zone's bus, and so a problem for each island."""

from typing import NamedTuple

from ems.control import deviation, ride_through
from ems.control.bus_transfer import Transfer, place_zones
from ems.control.cycle import Restriction, Setup
from ems.control.deviation import DeviationMonitor
from ems.control.ride_through import LastHeard
from ems.control.stages.estimate import Estimate
from ems.control.state import State
from ems.dispatch.battery_priority import Priority
from ems.dispatch.islands import split
from ems.dispatch.problem import Problem, UnitSet
from ems.dispatch.solution import FlatOut, Solution


class IslandBounds(NamedTuple):
    problem: Problem
    flat_out: Solution
    """What the island could serve with every unit running."""
    priorities: list[Priority]


class Bounds(NamedTuple):
    islands: list[IslandBounds]
    can_run: UnitSet
    restrictions: list[Restriction]
    transfer: Transfer
    deviations: DeviationMonitor
    last_heard: dict[int, LastHeard]


def restrict(setup: Setup, state: State, estimate: Estimate) -> Bounds:
    cycle = estimate.cycle
    problem = estimate.problem
    run = state.run
    deviations = deviation.watch(setup, run.deviations, cycle, run.last_kw)
    last_heard = ride_through.watch(setup, run.last_heard, cycle, problem.units, run.cell_kw)
    restrictions = deviation.restrictions(setup, deviations, cycle, problem.units)
    restrictions += ride_through.restrictions(setup, last_heard, cycle, problem.units)
    if restrictions:
        problem = problem.with_units({one.unit: one.condition for one in restrictions})
    transfer = place_zones(
        setup, state.zones, run.zone_peaks_kw, cycle, problem, estimate.on_line, estimate.reference.switches
    )
    islands = [
        IslandBounds(part, setup.kernel.solve(part, FlatOut()), setup.battery_priority.rank(part))
        for part in split(setup.kernel, problem, transfer.layout)
    ]
    can_run = frozenset(
        [i for island in islands for i, is_able in enumerate(island.flat_out.ranges.can_run) if is_able]
    )
    return Bounds(islands, can_run, restrictions, transfer, deviations, last_heard)
