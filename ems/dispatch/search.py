"""The search for the best dispatch.

Noise is the loudest unit's, so it is searched as a ladder of caps. Under each cap, lower bounds pick
the commitments worth trying; tables give each its starts; and Nelder-Mead finishes the best starts.
"""

import math

from ems.dispatch import commitments, menus, sharing, starts
from ems.dispatch.balance import balance_anyhow
from ems.dispatch.capacity import flat_out
from ems.dispatch.objectives import IMBALANCE, commitment_value, noise_value, running_value
from ems.dispatch.problem import Problem, copy_point
from ems.dispatch.simplex import polish
from ems.dispatch.workspace import MAX_LEVELS, Workspace
from ems.jit import Record, Records, inner, kernel

TABLE_ERROR = 0.003
"""How far a bound from the tables may overstate the true curves, as a part of the value."""
LEVEL_STEP = 0.003
"""The value between two noise caps."""
GOOD_ENOUGH = 2e-4
"""A start this near to its bound needs no convolution."""
CUSP_GAP = 4e-4
"""A leading commitment that is still this far from its bound is convolved again, finely."""
MOST_POLISH = 0.03
"""Nelder-Mead seldom gains more than this on a start."""
ROUGH, FINE = 2e-5, 1e-6
"""Nelder-Mead's tolerances: for each start, and for the best."""


@kernel
def search(problem: Problem, work: Workspace, baseline: Records, point: Records, whole: bool) -> float:
    """Replace `point`, the warm start, by the best dispatch found, and return its value.

    Unless `whole`, only the warm start is improved. The search stops when its budget is spent.
    """
    tally, scratch = work.menus.tallies[0], work.scratch
    tally.evaluations = tally.commitments = tally.searches = 0
    tally.best = math.inf
    for note in work.candidates.notes:
        note.value = math.inf
    for turn in range(2 if whole else 1):
        starts.conform(problem, baseline if turn else point, scratch[0])
        _offer_settled(problem, work, -math.inf)
    if whole:
        menus.tabulate(problem, work.menus, work.sampling, scratch[0])
        _climb_levels(problem, work)
    if tally.best > IMBALANCE / 20:
        flat_out(problem, scratch[0])
        _offer_settled(problem, work, -math.inf)
    return _finish(problem, work, point, whole)


@inner
def _offer_settled(problem: Problem, work: Workspace, bound: float) -> float:
    tally, scratch = work.menus.tallies[0], work.scratch
    running = starts.settle(problem, tally, scratch[0], scratch[1], scratch[2])
    return starts.offer(problem, work.candidates, tally, scratch[0], running, bound)


@inner
def _scale(ask: Record, best: float) -> float:
    """The size of value that tolerances are a part of. It is small when only the tie-break is left."""
    return float(max(min(abs(best), 1.0), ask.resolution))


@inner
def _cutoff(ask: Record, tally: Record) -> float:
    """A bound must be below this to be worth a look."""
    return float(tally.best) + TABLE_ERROR * _scale(ask, tally.best)


@inner
def _list_levels(ask: Record, work: Workspace) -> int:
    """The noise caps, each with the least that noise can add to the value under it."""
    levels, quietest, loudest = work.sampling.levels, math.inf, 0.0
    for o in range(work.menus.tallies[0].options):
        noise = work.menus.options[o].noise_db
        if noise > 0:
            quietest, loudest = min(quietest, noise), max(loudest, noise)
    levels[0].cap_db, levels[0].floor_value = math.inf, 0.0
    if loudest == 0 or (ask.prices.noise == 0 and loudest <= ask.max_noise_db):
        return 1
    steps = min(max(math.ceil(ask.prices.noise * (loudest - quietest) / LEVEL_STEP), 1), MAX_LEVELS)
    steps = max(steps, MAX_LEVELS // 2) if loudest > ask.max_noise_db else steps
    levels[0].cap_db, count, below = 0.0, 1, quietest
    for step in range(1, steps + 1):
        cap = quietest + (loudest - quietest) * step / steps + 1e-9
        if below <= ask.max_noise_db < cap:
            levels[count].cap_db, levels[count].floor_value = ask.max_noise_db, noise_value(ask, below)
            count, below = count + 1, ask.max_noise_db + 1e-3
        if ask.prices.noise > 0 or cap > ask.max_noise_db:
            levels[count].cap_db, levels[count].floor_value = cap, noise_value(ask, below)
            count, below = count + 1, cap
    return count


@inner
def _climb_levels(problem: Problem, work: Workspace) -> None:
    ask, tally, levels = problem.asks[0], work.menus.tallies[0], work.sampling.levels
    count = _list_levels(ask, work)
    credit = ask.ir_surcharge * ask.max_ir if ask.ir_surcharge > 0 else 0.0
    # A lower cap cannot make the rest cheaper, so each level is first bounded by the one above it.
    for n in range(count):
        levels[n].floor_value -= credit
        levels[n].bound, levels[n].price = -math.inf if n == count - 1 else math.inf, math.nan
    for _ in range(2 * count):
        n = 0
        for other in range(count):
            n = other if levels[other].bound < levels[n].bound else n
        level = levels[n]
        if level.bound >= _cutoff(ask, tally) or tally.evaluations >= tally.budget * 3 // 4:
            break
        menus.cap_noise(work.menus, level.cap_db)
        if math.isnan(level.price):
            _bound_level(ask, work, n)
        else:
            _try_commitments(problem, work, level)
            level.bound = math.inf


@inner
def _bound_level(ask: Record, work: Workspace, n: int) -> None:
    levels = work.sampling.levels
    for block in work.menus.blocks:
        block.choice = -1
    bound, levels[n].price, _ = commitments.lower_bound(work.menus, ask.served_kw)
    first = levels[n].bound == -math.inf
    levels[n].bound = bound + levels[n].floor_value
    for lower in range(n):
        inherited = bound + levels[lower].floor_value
        if math.isnan(levels[lower].price) and (first or inherited > levels[lower].bound):
            levels[lower].bound = inherited


@inner
def _try_commitments(problem: Problem, work: Workspace, level: Record) -> None:
    ask, tally, tree = problem.asks[0], work.menus.tallies[0], work.tree
    cutoff = _cutoff(ask, tally) - level.floor_value
    for rank in range(commitments.shortlist(ask, work.menus, tree, level.price, cutoff)):
        if tree.bounds[rank] + level.floor_value >= _cutoff(ask, tally):
            break
        if tally.evaluations >= tally.budget * 3 // 4:
            break
        for b in range(tally.blocks):
            work.menus.blocks[b].choice = tree.shortlist[rank, b]
        _try_commitment(problem, work, level.floor_value, tree.bounds[rank])


@inner
def _try_commitment(problem: Problem, work: Workspace, floor_value: float, tree_bound: float) -> None:
    """Start from equal marginal cost, which is right for convex curves; if that misses, convolve."""
    ask, tally, point = problem.asks[0], work.menus.tallies[0], work.scratch[0]
    bound, price, blend = commitments.lower_bound(work.menus, ask.served_kw)
    bound = max(bound, tree_bound) + floor_value
    if bound >= _cutoff(ask, tally):
        return
    tally.commitments += 1
    menus.serve_up(problem, work.menus, point, blend)
    running = running_value(problem, point, balance_anyhow(problem, point))
    value = starts.offer(problem, work.candidates, tally, point, running, bound)
    scale = _scale(ask, tally.best)
    if min(value, tally.best + TABLE_ERROR * scale / 3) - bound < GOOD_ENOUGH * scale:
        return
    value = min(
        value, _convolve(problem, work, bound, price, _cutoff(ask, tally) + TABLE_ERROR * scale, False)
    )
    # Among many cusps the best sum of them is easily lost in a coarse cell. Under a noise cap there is
    # always a gap to the bound, which says nothing of that.
    if (
        ask.prices.noise == 0
        and bound + CUSP_GAP * scale < tally.best
        and value < tally.best + CUSP_GAP * scale
    ):
        _convolve(problem, work, bound, price, tally.best, True)


@inner
def _convolve(
    problem: Problem, work: Workspace, bound: float, price: float, cutoff: float, fine: bool
) -> float:
    least = math.inf
    for final in range(
        sharing.fold(work.menus, work.cells, problem.asks[0].served_kw, price, cutoff - bound, fine)
    ):
        sharing.trace_back(work.menus, work.cells, final)
        menus.serve_up(problem, work.menus, work.scratch[0], 0.0)
        least = min(least, _offer_settled(problem, work, bound))
    return least


@inner
def _finish(problem: Problem, work: Workspace, point: Records, whole: bool) -> float:
    """Run Nelder-Mead from each start that could still win, best first, and again from the winner."""
    ask, tally, notes = problem.asks[0], work.menus.tallies[0], work.candidates.notes
    scale, best = _scale(ask, tally.best), math.inf
    for _ in range(len(notes)):
        c = 0
        for other in range(len(notes)):
            c = other if notes[other].value < notes[c].value else c
        if notes[c].value == math.inf or notes[c].value > best + MOST_POLISH * scale:
            break
        notes[c].value = math.inf
        if notes[c].bound < best + TABLE_ERROR * scale:
            start = work.candidates.points[c]
            value = polish(problem, work.simplex, start, 2 if whole else 1, ROUGH * scale)
            value += commitment_value(problem, start)
            if value < best:
                best = value
                copy_point(start, point)
    if whole:
        best = polish(problem, work.simplex, point, 6, FINE * scale)
        best += commitment_value(problem, point)
    return best
