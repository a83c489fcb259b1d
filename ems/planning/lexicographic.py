"""The lexicographic solve: one aim after another, each without giving up any of those before it.

Xu et al. weigh the aims with penalties, which can shed load that could be served. This cannot.
"""

from typing import NamedTuple

from ems.planning.cuts import with_cuts
from ems.planning.model_builder import Aim, ModelBuilder
from ems.planning.programme import Caps, Programme, Solution, Terms, scaled

PRIORITIES = (
    Aim.VITAL_SHED,
    Aim.ESSENTIAL_SHED,
    Aim.EEOI_EXCESS,
    Aim.SHORTFALL,
    Aim.NON_VITAL_SHED,
    Aim.OVERSHOOT,
    Aim.DWELL_CUT_SHORT,
    Aim.UNDER_LEAST_LOAD,
    Aim.RESERVE_LACKING,
)
"""Cost comes after them all."""
CUTS_NEED = (Aim.VITAL_SHED, Aim.ESSENTIAL_SHED, Aim.NON_VITAL_SHED, Aim.UNDER_LEAST_LOAD)
"""The cuts are valid only while each of these is zero."""
PRIORITY_GAP = 2e-4
PRIORITY_TIME = 0.25
"""The part of the time limit that an aim above cost may take."""
COST_GAP = 2e-3
LONG_PLAN = 24
"""A plan of more periods than this may stop at twice the gap."""
NEGLIGIBLE = 1e-6
TIE_BREAK_COST = 1e-3
"""For a switching, or 100 kWh from a battery, so that neither is wasted. It is not in the plan's cost."""


class Optimum(NamedTuple):
    solution: Solution
    cost_bound: float | None
    """No plan that does as well on the higher aims costs less."""
    in_time: bool


def solve_lexicographic(builder: ModelBuilder, time_limit_s: float) -> Optimum:
    """Most voyages give nothing up, so that is tried first."""
    programme = builder.programme
    aims = [builder.aims[aim] for aim in PRIORITIES if builder.aims[aim]]
    cost = builder.aims[Aim.COST] + scaled(builder.aims[Aim.TIE_BREAK], TIE_BREAK_COST)
    gap = 2 * COST_GAP if programme.periods > LONG_PLAN else COST_GAP

    all_met = [(aim, 0.0) for aim in aims]
    if cheapest := with_cuts(builder, cost, all_met).minimise(cost, all_met, gap, time_limit_s):
        return Optimum(cheapest, cheapest.bound, cheapest.proven)

    best, caps, in_time = _minimise_in_turn(programme, aims, time_limit_s)
    if all(best.total(builder.aims[aim]) <= NEGLIGIBLE for aim in CUTS_NEED):
        programme = with_cuts(builder, cost, caps)
    if cheapest := programme.minimise(cost, caps, gap, time_limit_s, best):
        return Optimum(cheapest, cheapest.bound, in_time and cheapest.proven)
    return Optimum(best, cost_bound=None, in_time=False)


def _minimise_in_turn(
    programme: Programme, aims: list[Terms], time_limit_s: float
) -> tuple[Solution, Caps, bool]:
    """Returns the last solution, a cap on each aim at what was reached, and whether all were proven."""
    first, *others = aims
    best = _first_solution(programme, first, time_limit_s)
    caps = [_cap(first, best)]
    in_time = best.proven
    for aim in others:
        if best.total(aim) > NEGLIGIBLE:
            found = programme.minimise(aim, caps, PRIORITY_GAP, PRIORITY_TIME * time_limit_s, best)
            in_time &= found is not None and found.proven
            if found and found.total(aim) < best.total(aim):
                best = found
        caps.append(_cap(aim, best))
    return best, caps, in_time


def _cap(aim: Terms, solution: Solution) -> tuple[Terms, float]:
    """A little above what was reached, to allow for the solver's tolerance."""
    reached = solution.total(aim)
    if reached > NEGLIGIBLE:
        return aim, reached * (1 + 1e-6) + 1e-5
    return aim, 0.0


def _first_solution(programme: Programme, aim: Terms, time_limit_s: float) -> Solution:
    """There is always one, if only to shed everything and drift. So the time limit gives way to find it."""
    for time_factor in (PRIORITY_TIME, 4, 64):
        if solution := programme.minimise(aim, [], PRIORITY_GAP, time_factor * max(time_limit_s, 1.0)):
            return solution
    raise RuntimeError("HiGHS found no schedule at all")
