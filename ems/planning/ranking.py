"""Solving for one aim after another, each without giving up any of those before it.

Xu et al. weigh the aims with penalties, which can shed load that could be served. Ranking cannot.
"""

from typing import NamedTuple

from ems.planning.cuts import tightened
from ems.planning.programme import Caps, Solution, Terms, scaled
from ems.planning.situation import Books

RANKS = ("vital", "essential", "eeoi", "distance", "shedding", "overshoot", "min_kw", "reserve")
"""Cost comes after them all."""
RANK_GAP, COST_GAP = 2e-4, 2e-3
LONG = 24
"""A plan of more periods than this may stop at twice the gap."""
NOTHING = 1e-6
TIE_COST = 1e-3
"""For a switching, or 100 kWh from a battery, so that neither is wasted. It is not in the plan's cost."""
RANK_TIME = 0.25
"""The part of the time limit that an aim above cost may take."""


class Ranked(NamedTuple):
    solution: Solution
    bound: float | None
    """On the cost, with the higher aims as they were reached."""
    in_time: bool


def solve_ranked(books: Books, time_limit_s: float) -> Ranked:
    programme, aims = books.programme, [books.aims[name] for name in RANKS if books.aims[name]]
    cost = books.aims["cost"] + scaled(books.aims["ties"], TIE_COST)
    gap = COST_GAP * (2 if programme.periods > LONG else 1)
    none_given_up = [(aim, 0.0) for aim in aims]
    if best := tightened(books, cost, none_given_up).minimise(cost, none_given_up, gap, time_limit_s):
        return Ranked(best, best.bound, best.proven)
    caps: Caps = []
    in_time = True
    for aim in aims:
        if best is None or best.total(aim) > NOTHING:
            found = (
                _first(books, aim, time_limit_s)
                if best is None
                else programme.minimise(aim, caps, RANK_GAP, RANK_TIME * time_limit_s, best)
            )
            in_time &= found is not None and found.proven
            best = found if found and (best is None or found.total(aim) < best.total(aim)) else best
        assert best is not None
        reached = best.total(aim)
        caps.append((aim, reached * (1 + 1e-6) + 1e-5 if reached > NOTHING else 0.0))
    assert best is not None
    if not any(
        best.total(books.aims[name]) > NOTHING for name in ("vital", "essential", "shedding", "min_kw")
    ):
        programme = tightened(books, cost, caps)
    cheapest = programme.minimise(cost, caps, gap, time_limit_s, best)
    return (
        Ranked(cheapest, cheapest.bound, in_time and cheapest.proven)
        if cheapest
        else Ranked(best, None, False)
    )


def _first(books: Books, aim: Terms, time_limit_s: float) -> Solution:
    """There is always a solution, if only to shed everything and drift. It is waited for."""
    for patience in (RANK_TIME, 4, 64):
        if solution := books.programme.minimise(aim, [], RANK_GAP, patience * max(time_limit_s, 1.0)):
            return solution
    raise RuntimeError("HiGHS found no schedule at all")
