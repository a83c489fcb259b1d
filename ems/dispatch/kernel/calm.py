"""Where each unit is if it is not moved. A search pays for every kW by which it departs from that."""

from ems.dispatch.kernel.balance import FREE, balance, balance_anyhow, open_window
from ems.dispatch.kernel.initial_guesses import conform
from ems.dispatch.kernel.ranges import pair_twins
from ems.dispatch.kernel.records import Packed
from ems.dispatch.problem import TOLERANCE_KW
from ems.jit import Records, inner


@inner
def anchor(problem: Packed, start: Records) -> None:
    """Balance the start by the sources in proportion, then by the machines, and last by the batteries."""
    island = problem.island
    conform(problem, start, start)
    for with_machines in (False, True):
        for i in range(len(start)):
            if not problem.specs[i].stores and (with_machines or not problem.specs[i].converts):
                open_window(problem.units[i], start[i], FREE)
        if balance(problem, start) <= TOLERANCE_KW:
            break
    balance_anyhow(problem, start)
    for i in range(len(start)):
        unit = problem.units[i]
        unit.anchor_kw = start[i].kw
        unit.move_price = island.battery_move_g_per_kws if problem.specs[i].stores else island.move_g_per_kws
    pair_twins(problem)
