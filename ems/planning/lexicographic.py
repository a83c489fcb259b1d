"""The lexicographic solve: one aim after another, each without giving up any of those before it.

Xu et al. weigh the aims with penalties, which can shed load that could be served. This cannot.
"""

import math
from typing import NamedTuple

from ems.planning.cuts import with_cuts
from ems.planning.model_builder import Aim, ModelBuilder
from ems.planning.programme import Caps, Programme, ProgrammeSolution, Terms, scaled

PRIORITIES = (
    Aim.VITAL_SHED,
    Aim.ESSENTIAL_SHED,
    Aim.EEOI_EXCESS,
    Aim.SHORTFALL,
    Aim.NON_VITAL_SHED,
    Aim.OVERSHOOT,
    Aim.OVER_CONTINUOUS_LOAD,
    Aim.REQUIRED_RESERVE_LACKING,
    Aim.DWELL_CUT_SHORT,
    Aim.UNDER_LEAST_LOAD,
    Aim.RESERVE_LACKING,
    Aim.STANDBY_RUNNING,
    Aim.MARGIN_LACKING,
    Aim.TIES_IDLE,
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
    solution: ProgrammeSolution
    cost_bound: float | None
    """No plan that does as well on the higher aims costs less."""
    in_time: bool
    shortfall_proven: bool = True
    """False if the solution ends short of port, and time ran out before that was shown to be unavoidable."""


class _Priorities(NamedTuple):
    """The result of minimising the aims above cost."""

    best: ProgrammeSolution
    caps: Caps
    """On each aim, at what was reached."""
    in_time: bool
    unavoidable: set[Aim]
    """The aims that are proven not to be met in full."""


def solve_lexicographic(builder: ModelBuilder, time_limit_s: float) -> Optimum:
    """Most voyages give nothing up, so that is tried first."""
    programme = builder.programme
    aims = {aim: builder.aims[aim] for aim in PRIORITIES if builder.aims[aim]}
    cost = builder.aims[Aim.COST] + scaled(builder.aims[Aim.TIE_BREAK], TIE_BREAK_COST)
    gap = 2 * COST_GAP if programme.periods > LONG_PLAN else COST_GAP

    all_met = [(terms, 0.0) for terms in aims.values()]
    if cheapest := with_cuts(builder, cost, all_met).minimise(cost, all_met, gap, time_limit_s):
        return Optimum(cheapest, _finite_bound(cheapest), cheapest.proven)

    best, caps, in_time, unavoidable = _minimise_in_turn(programme, aims, time_limit_s)
    if all(best.total(builder.aims[aim]) <= NEGLIGIBLE for aim in CUTS_NEED):
        programme = with_cuts(builder, cost, caps)
    if cheapest := programme.minimise(cost, caps, gap, time_limit_s, best):
        optimum = Optimum(cheapest, _finite_bound(cheapest), in_time and cheapest.proven)
    else:
        optimum = Optimum(best, cost_bound=None, in_time=False)
    is_short = optimum.solution.total(builder.aims[Aim.SHORTFALL]) > NEGLIGIBLE
    return optimum._replace(shortfall_proven=in_time or not is_short or Aim.SHORTFALL in unavoidable)


def _finite_bound(solution: ProgrammeSolution) -> float | None:
    """HiGHS has no bound if time runs out before it has solved the first relaxation."""
    return solution.bound if math.isfinite(solution.bound) else None


def _minimise_in_turn(programme: Programme, aims: dict[Aim, Terms], time_limit_s: float) -> _Priorities:
    best: ProgrammeSolution | None = None
    caps: list[tuple[Terms, float]] = []
    in_time = True
    unavoidable = set()
    for aim, terms in aims.items():
        found: ProgrammeSolution | None
        if best is None:
            found = _first_solution(programme, terms, time_limit_s)
            best = found
        elif best.total(terms) > NEGLIGIBLE:
            found = programme.minimise(terms, caps, PRIORITY_GAP, PRIORITY_TIME * time_limit_s, best)
        else:
            caps.append(_cap(terms, best))
            continue
        in_time &= found is not None and found.proven
        if found and found.bound > NEGLIGIBLE:
            unavoidable.add(aim)
        if found and found.total(terms) < best.total(terms):
            best = found
        caps.append(_cap(terms, best))
    assert best is not None
    return _Priorities(best, caps, in_time, unavoidable)


def _cap(aim: Terms, solution: ProgrammeSolution) -> tuple[Terms, float]:
    """A little above what was reached, to allow for the solver's tolerance."""
    reached = solution.total(aim)
    if reached > NEGLIGIBLE:
        return aim, reached * (1 + 1e-6) + 1e-5
    return aim, 0.0


def _first_solution(programme: Programme, aim: Terms, time_limit_s: float) -> ProgrammeSolution:
    """There is always one, if only to shed everything and drift. So the time limit gives way to find it."""
    for time_factor in (PRIORITY_TIME, 4, math.inf):
        if solution := programme.minimise(aim, [], PRIORITY_GAP, time_factor * max(time_limit_s, 1.0)):
            return solution
    raise RuntimeError("HiGHS found no schedule at all")
