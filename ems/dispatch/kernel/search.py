"""The search for the best dispatch.

Under each cap on noise, branch and bound picks the commitments worth trying. The cost tables give each
its initial guesses, and Nelder-Mead finishes the best of those.
"""

import math

from ems.dispatch.kernel.balance import FREE, balance, balance_anyhow, open_window, place
from ems.dispatch.kernel.branch_and_bound import bound_level, list_levels, lower_bound, shortlist
from ems.dispatch.kernel.capacity import flat_out
from ems.dispatch.kernel.cost_tables import cap_noise, decode, tabulate
from ems.dispatch.kernel.initial_guesses import balance_and_offer, conform, convolve, offer, trace_back
from ems.dispatch.kernel.nelder_mead import polish
from ems.dispatch.kernel.objectives import commitment_value, running_value
from ems.dispatch.kernel.penalties import BALANCE, PENALTY
from ems.dispatch.kernel.ranges import pair_twins
from ems.dispatch.kernel.reach import has_ties
from ems.dispatch.kernel.records import Packed, copy_point
from ems.dispatch.kernel.supply_curve import find_bounding_hulls, least_value
from ems.dispatch.kernel.workspace import SHORTLIST, Guesses, Simplex, Workspace
from ems.dispatch.problem import TOLERANCE_KW
from ems.jit import Record, Records, inner
from ems.plant.objectives import NOISE

TABLE_ERROR = 0.003
"""The tables sample the true curves, so a bound from them may be too high by up to 0.3 % of the value."""
GOOD_ENOUGH = 2e-4
"""A guess within 0.02 % of its commitment's bound needs no convolution."""
CUSP_GAP = 4e-4
"""A leading commitment that is still 0.04 % above its bound is convolved again, with a fine table."""
MOST_POLISH = 0.03
"""Nelder-Mead seldom gains more than 3 %, so a guess that is further behind the best is not polished."""
ROUGH = 2e-5
"""Nelder-Mead's tolerance while it polishes each guess, as a part of the value."""
FINE = 1e-6
"""Nelder-Mead's tolerance for the last polish of the winner, as a part of the value."""


@inner
def search(problem: Packed, work: Workspace, baseline: Records, point: Records, whole: bool) -> float:
    """Replace `point`, the warm start, by the best dispatch found, and return its value.

    If `whole` is false, only the warm start is improved, and no other commitment is tried. The search stops
    early if its budget of evaluations is spent.
    """
    guesses = work.guesses
    tally = guesses.tally
    tally.evaluations = tally.commitments = tally.searches = 0
    tally.best = math.inf
    for note in guesses.notes:
        note.value = math.inf
    conform(problem, point, guesses.next)
    balance_and_offer(problem, guesses, -math.inf)
    if whole:
        conform(problem, baseline, guesses.next)
        balance_and_offer(problem, guesses, -math.inf)
        tabulate(problem, work.tables, work.sampling, guesses.next)
        _climb_levels(problem, work)
    if tally.best > PENALTY[BALANCE] / 20:  # nothing is balanced yet
        flat_out(problem, guesses.next)
        balance_and_offer(problem, guesses, -math.inf)
    return _finish(problem, guesses, work.simplex, point, whole)


@inner
def _scale(island: Record, best: float) -> float:
    """The size of value that tolerances are a part of.

    It is the best value so far, capped at 1 so that penalties do not widen the tolerances, and never under
    `resolution`.
    """
    return float(max(min(abs(best), 1.0), island.resolution))


@inner
def _cutoff(island: Record, tally: Record) -> float:
    """The bound at or above which a branch cannot beat the best guess so far."""
    return float(tally.best) + TABLE_ERROR * _scale(island, tally.best)


@inner
def _is_worth_a_look(island: Record, tally: Record, bound: float) -> bool:
    """Whether a bound is under the cutoff, and budget is left.

    A quarter of the budget is kept for Nelder-Mead.
    """
    return bool(not bound >= _cutoff(island, tally) and tally.evaluations < tally.budget * 3 // 4)


@inner
def _climb_levels(problem: Packed, work: Workspace) -> None:
    """Search under each cap on noise that could hold the best dispatch.

    The level with the lowest bound is always taken next. The first time that a level is taken, its own bound
    is worked out. The second time, its commitments are tried.
    """
    levels = work.levels
    count = list_levels(problem.island, work.tables, levels)
    for _ in range(2 * count):
        n = 0
        for other in range(count):
            if levels[other].bound < levels[n].bound:
                n = other
        if not _is_worth_a_look(problem.island, work.tables.tally, levels[n].bound):
            break
        cap_noise(work.tables, levels[n].cap_db)
        if math.isnan(levels[n].price):
            bound_level(problem.island, work.tables, levels, n)
        else:
            if has_ties(problem):  # each node is slow to bound, so first find a good cutoff
                find_bounding_hulls(work.tables, work.curve)
                _try_commitments(problem, work, levels[n], 1)
            _try_commitments(problem, work, levels[n], SHORTLIST)
            levels[n].bound = math.inf


@inner
def _try_commitments(problem: Packed, work: Workspace, level: Record, most: int) -> None:
    """Make guesses for up to `most` of the commitments with the lowest bounds, under one cap on noise."""
    tally = work.tables.tally
    tree = work.tree
    cutoff = _cutoff(problem.island, tally) - level.floor_value
    for rank in range(shortlist(problem, work, level.price, cutoff, most)):
        if not _is_worth_a_look(problem.island, tally, tree.bounds[rank] + level.floor_value):
            break
        for b in range(tally.blocks):
            work.tables.blocks[b].choice = tree.shortlist[rank, b]
        _try_commitment(problem, work, level.floor_value, tree.bounds[rank])


@inner
def _try_commitment(problem: Packed, work: Workspace, floor_value: float, tree_bound: float) -> None:
    """Offer guesses for the commitment that the blocks have chosen.

    The first guess loads the units at equal marginal cost, which is best if their curves are convex. If that
    guess falls short of the bound, convolution makes more.
    """
    island = problem.island
    tally = work.tables.tally
    point = work.guesses.next
    bound, price, blend = lower_bound(work.tables, island.served_kw)
    bound = max(bound, tree_bound) + floor_value
    if bound >= _cutoff(island, tally):
        return
    tally.commitments += 1
    for block in work.tables.blocks:
        block.blend = blend
    if has_ties(problem):
        least_value(problem, work.tables, work.curve, tally.blocks)
    decode(problem, work.tables, point)
    value = offer(problem, work.guesses, running_value(problem, point, balance_anyhow(problem, point)), bound)
    scale = _scale(island, tally.best)
    if min(value, tally.best + TABLE_ERROR * scale / 3) - bound < GOOD_ENOUGH * scale:
        return
    cutoff = _cutoff(island, tally) + TABLE_ERROR * scale
    value = min(value, _offer_convolved(problem, work, bound, price, cutoff, False))
    # Where the curves have many cusps, a coarse table can miss the best combination, and a gap to the bound
    # is the sign of that. Where noise has a price there is always such a gap, so it is then no sign.
    has_gap = island.prices[NOISE] == 0 and bound + CUSP_GAP * scale < tally.best
    if has_gap and value < tally.best + CUSP_GAP * scale:
        _offer_convolved(problem, work, bound, price, tally.best, True)


@inner
def _offer_convolved(
    problem: Packed, work: Workspace, bound: float, price: float, cutoff: float, fine: bool
) -> float:
    """Offer each dispatch that convolution finds under `cutoff`. Returns the least of their values."""
    least = math.inf
    for final in range(
        convolve(work.tables, work.cells, problem.island.served_kw, price, cutoff - bound, fine)
    ):
        trace_back(work.tables, work.cells, final)
        decode(problem, work.tables, work.guesses.next)
        least = min(least, balance_and_offer(problem, work.guesses, bound))
    return least


@inner
def _finish(problem: Packed, guesses: Guesses, simplex: Simplex, point: Records, whole: bool) -> float:
    """Run Nelder-Mead from each guess that could still win, best first, and again from the winner."""
    notes = guesses.notes
    scale = _scale(problem.island, guesses.tally.best)
    rounds = 2 if whole else 1
    best = math.inf
    for _ in range(len(notes)):
        g = 0
        for other in range(len(notes)):
            if notes[other].value < notes[g].value:
                g = other
        if notes[g].value == math.inf or notes[g].value > best + MOST_POLISH * scale:
            break
        notes[g].value = math.inf
        if notes[g].bound < best + TABLE_ERROR * scale:
            guess = guesses.points[g]
            value = polish(problem, simplex, guess, rounds, ROUGH * scale) + commitment_value(problem, guess)
            if value < best:
                best = value
                copy_point(guess, point)
    if whole:
        best = polish(problem, simplex, point, 6, FINE * scale) + commitment_value(problem, point)
    return best


# The point from which the search's moves are priced.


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
