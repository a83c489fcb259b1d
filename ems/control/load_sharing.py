"""Economic dispatch: how the units on line should share the load."""

from typing import NamedTuple

from ems.control.cycle import Setup
from ems.dispatch.problem import Problem, UnitSet
from ems.dispatch.solution import Dispatch, Refine, Search

STICKINESS = 3e-4
"""Load is moved to another local optimum only for this gain, so that near ties do not swap back and forth."""
IDLE_KW = 1e-3


class Sharing(NamedTuple):
    desired: Dispatch
    battery_direction: int = 0
    """The way that the batteries last worked: +1 for discharging."""

    def turned(self, battery_kw: float) -> "Sharing":
        if abs(battery_kw) <= IDLE_KW:
            return self
        return Sharing(self.desired, 1 if battery_kw > 0 else -1)


def share(
    setup: Setup, before: Sharing, problem: Problem, carrying: UnitSet, drift_kw: float, *, search: bool
) -> Sharing:
    """Nelder-Mead goes on from its last answer.

    A whole search may also reverse the batteries, but only for more than the load drifts.
    """
    solve = setup.kernel.solve
    free = problem.locked(carrying)
    one_way = free._replace(battery_direction=before.battery_direction)
    if not search and before.desired.running(setup.starters) == carrying:
        return Sharing(solve(one_way, Refine(before.desired)).dispatch, before.battery_direction)
    kept = solve(one_way, Refine(before.desired))
    fresh = solve(free, Search(kept.dispatch))
    if -drift_kw < battery_kw(setup, fresh.dispatch) * before.battery_direction < -IDLE_KW:
        fresh = solve(one_way, Search(fresh.dispatch))
    is_better = fresh.value < kept.value - STICKINESS * min(max(kept.value, kept.resolution), 1)
    desired = fresh.dispatch if is_better else kept.dispatch
    return Sharing(desired, before.battery_direction).turned(battery_kw(setup, desired))


def battery_kw(setup: Setup, dispatch: Dispatch) -> float:
    return sum([dispatch.kw[i] for i in setup.plant.stores])
