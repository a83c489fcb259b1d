"""Where each unit is if it is not moved. A search pays for every kW by which it departs from that."""

from ems.dispatch.kernel.balance import FREE, balance, balance_anyhow, open_window, place
from ems.dispatch.kernel.initial_guesses import conform
from ems.dispatch.kernel.ranges import pair_twins
from ems.dispatch.kernel.records import Packed
from ems.dispatch.problem import TOLERANCE_KW
from ems.jit import Record, Records, inner

SOURCES, MACHINES, BATTERIES, LAST = range(4)


@inner
def _turn(spec: Record) -> int:
    if spec.holds_steady or spec.is_intermittent:
        return LAST
    if spec.stores:
        return BATTERIES
    return MACHINES if spec.converts else SOURCES


@inner
def anchor(problem: Packed, start: Records) -> None:
    """Balance the start by the sources in proportion, then by the machines, and then by the batteries.

    Renewables give all that they can, and units that hold steady are moved last.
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
