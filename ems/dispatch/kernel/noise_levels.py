"""Noise is the loudest unit's, and not a sum, so it is searched as a ladder of caps.

Under one cap, noise adds at least the level's `floor_value`, and the other objectives are a sum again.
"""

import math

from ems.dispatch.kernel.lagrangian import lower_bound
from ems.dispatch.kernel.objectives import noise_value
from ems.dispatch.kernel.workspace import MAX_LEVELS, CostTables
from ems.jit import Record, Records, inner
from ems.plant.objectives import NOISE
from ems.plant.physics import OBJECTIVE_COUNT

LEVEL_STEP = 0.003
"""Neighbouring caps on noise are spaced so that the value of their noise differs by about this much."""


@inner
def list_levels(island: Record, tables: CostTables, levels: Records) -> int:
    """List the caps on noise to try, from the quietest to the loudest, and return how many there are.

    The loudest level gets a bound of minus infinity, so that the search bounds it first.
    """
    count = _list_caps(island, tables, levels)
    # The tables put a surcharge on the whole of a capped sum. The part up to the ceiling is credited back,
    # or the bounds would be too high.
    credit = 0.0
    for objective in range(OBJECTIVE_COUNT):
        if island.surcharges[objective] > 0:
            credit += island.surcharges[objective] * island.ceilings[objective]
    for n in range(count):
        levels[n].floor_value -= credit
        levels[n].bound = math.inf
        levels[n].price = math.nan
    levels[count - 1].bound = -math.inf
    return count


@inner
def _list_caps(island: Record, tables: CostTables, levels: Records) -> int:
    """Space the caps between the quietest and the loudest option, with one at the mission's ceiling.

    If noise has no price and cannot pass the ceiling, there is a single level with no cap.
    """
    price = island.prices[NOISE]
    ceiling_db = island.ceilings[NOISE]
    quietest_db = math.inf
    loudest_db = 0.0
    for o in range(tables.tally.options):
        noise_db = tables.options[o].noise_db
        if noise_db > 0:
            quietest_db = min(quietest_db, noise_db)
            loudest_db = max(loudest_db, noise_db)
    if loudest_db == 0 or (price == 0 and loudest_db <= ceiling_db):
        return _add_level(levels, 0, math.inf, 0.0)
    steps = min(max(math.ceil(price * (loudest_db - quietest_db) / LEVEL_STEP), 1), MAX_LEVELS)
    if loudest_db > ceiling_db:
        steps = max(steps, MAX_LEVELS // 2)
    count = _add_level(levels, 0, 0.0, 0.0)
    below_db = quietest_db
    for step in range(1, steps + 1):
        cap_db = quietest_db + (loudest_db - quietest_db) * step / steps + 1e-9
        if below_db <= ceiling_db < cap_db:
            count = _add_level(levels, count, ceiling_db, noise_value(island, below_db))
            below_db = ceiling_db + 1e-3
        if price > 0 or cap_db > ceiling_db:
            count = _add_level(levels, count, cap_db, noise_value(island, below_db))
            below_db = cap_db
    return count


@inner
def _add_level(levels: Records, count: int, cap_db: float, floor_value: float) -> int:
    levels[count].cap_db = cap_db
    levels[count].floor_value = floor_value
    return count + 1


@inner
def bound_level(island: Record, tables: CostTables, levels: Records, n: int) -> None:
    """Find the bound of level `n`, and the price of power that gives it.

    A lower cap cannot make the other objectives cheaper, so the result also bounds the quieter levels that
    have no price yet.
    """
    for block in tables.blocks:
        block.choice = -1
    bound, price, _ = lower_bound(tables, island.served_kw)
    is_first = levels[n].bound == -math.inf
    levels[n].price = price
    levels[n].bound = bound + levels[n].floor_value
    for lower in range(n):
        inherited = bound + levels[lower].floor_value
        if math.isnan(levels[lower].price) and (is_first or inherited > levels[lower].bound):
            levels[lower].bound = inherited
