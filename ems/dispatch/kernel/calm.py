"""Where each unit is if it is not moved. A search pays for every kW by which it departs from that."""

from ems.dispatch.kernel.balance import FREE, balance, balance_anyhow, open_window, place
from ems.dispatch.kernel.initial_guesses import conform
from ems.dispatch.kernel.ranges import pair_twins
from ems.dispatch.kernel.records import Packed
from ems.dispatch.problem import TOLERANCE_KW
from ems.jit import Record, Records, inner

SOURCES = 0
"""The first turn in balancing the starting point: sets, engines and shore power move."""
MACHINES = 1
"""The second turn: shaft machines move too."""
BATTERIES = 2
"""The third turn: batteries move too."""
LAST = 3
"""The last turn: renewables and units that hold steady move too."""


@inner
def _turn(spec: Record) -> int:
    """The turn in which a unit may be moved to balance the search's starting point."""
    if spec.holds_steady or spec.is_intermittent:
        return LAST
    if spec.stores:
        return BATTERIES
    return MACHINES if spec.converts else SOURCES


@inner
def anchor(problem: Packed, start: Records) -> None:
    """Find each unit's `anchor_kw`: its power if the search moves nothing. The search pays to depart from it.

    The load has changed since `start` was dispatched, so `start` is balanced first: by the sources in
    proportion, then by the machines, and then by the batteries. Renewables give all that they can. They and
    the units that hold steady, such as fuel cells, are moved last.
    """
    island = problem.island
    conform(problem, start, start)
    turns = BATTERIES
    for i in range(len(start)):
        if problem.specs[i].is_intermittent:
            place(problem, start, i, start[i].on, problem.units[i].free_high_kw)
        if _turn(problem.specs[i]) == LAST and start[i].on:
            turns = LAST
    for turn in range(turns):
        for i in range(len(start)):
            if _turn(problem.specs[i]) <= turn:
                open_window(problem.units[i], start[i], FREE)
        if balance(problem, start) <= TOLERANCE_KW:
            break
    balance_anyhow(problem, start)
    for i in range(len(start)):
        unit = problem.units[i]
        unit.anchor_kw = start[i].kw
        unit.move_price = island.battery_move_g_per_kws if problem.specs[i].stores else island.move_g_per_kws
    pair_twins(problem)
