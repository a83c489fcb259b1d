"""Which on/off commitments are worth trying: branch and bound, in a tree with one depth for each block.

Each branch is bounded as in `lower_bound`, but at many prices of power at once, and also by the penalties
that even its best choices would bear. A branch whose bound is no better than a known dispatch is not
searched.
"""

import math

from ems.dispatch.kernel.cost_tables import entry_span
from ems.dispatch.kernel.objectives import noise_value
from ems.dispatch.kernel.penalties import readiness_penalty, reserve_penalty
from ems.dispatch.kernel.reach import has_ties
from ems.dispatch.kernel.records import Packed
from ems.dispatch.kernel.reserve import count_shared, lacking_kw, whole_loading
from ems.dispatch.kernel.supply_curve import least_value
from ems.dispatch.kernel.workspace import MAX_LEVELS, PRICES, CostTables, Tree, Workspace
from ems.dispatch.problem import TOLERANCE_KW
from ems.jit import Record, Records, inner
from ems.plant.objectives import NOISE
from ems.plant.physics import OBJECTIVE_COUNT

MAX_NODES = 30_000
"""The walk through the tree stops after this many nodes, so that a large plant still answers in time."""
NODES_FOR_TIES = 5
"""Bounding a node through the ties is slow, so it counts as five more nodes towards `MAX_NODES`."""
PRICE_SPREAD = (0.004, 0.012, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8, 2.0, 10.0, 1e3, 1e7)
"""Each node is bounded at prices that lie these distances above and below the price that balances the bus.

The distances are in multiples of that price. A branch may balance at a very different price from the whole
tree, and its bound is tight only near its own.
"""
BALANCING = 1
"""The index in `Tree.prices` of the balancing price itself. It replaces the nearest price below."""


@inner
def shortlist(problem: Packed, work: Workspace, price: float, cutoff: float, most: int) -> int:
    """Fill `Tree.shortlist` with the `most` commitments of lowest bound under `cutoff`. Returns their number.

    `price` is the price of power that balances the bus. Of commitments that differ only by swapping twins,
    just one is listed.
    """
    island = problem.island
    tables = work.tables
    tree = work.tree
    blocks = tables.tally.blocks
    least_scale = island.resolution / (island.aux_kw + 1000) / 4
    _price_variants(tables, tree, price, max(min(abs(price), 1.0), least_scale))
    _look_ahead(tables, tree, island.served_kw)
    count = 0
    depth = 0
    nodes = 0
    tree.tried[0] = 0
    while depth >= 0 and nodes < MAX_NODES and blocks > 0:
        block = tables.blocks[depth]
        if tree.tried[depth] == block.last - block.first:
            depth -= 1
            continue
        block.choice = tree.order[depth, tree.tried[depth]]
        tree.tried[depth] += 1
        if block.twin >= 0 and block.choice > tables.blocks[block.twin].choice:
            continue
        nodes += 1
        bound = _node_bound(problem, tables, tree, depth)
        if count == most:
            cutoff = min(cutoff, tree.bounds[count - 1])
        if bound < cutoff and has_ties(problem):
            nodes += NODES_FOR_TIES
            bound = max(bound, _bound_through_ties(problem, work, depth + 1))
        if bound >= cutoff:
            continue
        if depth + 1 == blocks:
            count = _enlist(tables, tree, min(count, most - 1), bound)
        else:
            depth += 1
            tree.tried[depth] = 0
    tables.tally.evaluations += min(nodes, MAX_NODES) // 6
    return count


@inner
def _price_variants(tables: CostTables, tree: Tree, price: float, scale: float) -> None:
    """Fill in the tree's prices, and each variant's least net value at each of them."""
    for j in range(PRICES // 2):
        tree.prices[2 * j] = price + PRICE_SPREAD[j] * scale
        tree.prices[2 * j + 1] = price - PRICE_SPREAD[j] * scale
    tree.prices[BALANCING] = price
    for v in range(tables.tally.variants):
        own = tree.own[v]
        for j in range(PRICES):
            own[j] = math.inf
        for e in range(tables.variants[v].first_entry, tables.variants[v].last_entry):
            value = tables.entries[e].value
            power_kw = tables.entries[e].bus_kw
            for j in range(PRICES):
                net = value - tree.prices[j] * power_kw
                own[j] = net if net < own[j] else own[j]  # unlike `min`, this is vectorised


@inner
def _look_ahead(tables: CostTables, tree: Tree, demand_kw: float) -> None:
    """For each depth, find the best that the blocks below could add, and the order of its variants."""
    blocks = tables.tally.blocks
    for j in range(PRICES):
        tree.behind[0, j] = tree.prices[j] * demand_kw
        tree.ahead[blocks, j] = 0.0
    tree.hoped[blocks] = tree.made[0]
    for b in range(blocks - 1, -1, -1):
        block = tables.blocks[b]
        for j in range(PRICES):
            tree.ahead[b, j] = math.inf
        for v in range(block.first, block.last):
            for j in range(PRICES):
                tree.ahead[b, j] = min(tree.ahead[b, j], tree.own[v, j] + tree.ahead[b + 1, j])
            at = v - block.first
            while at > 0 and tree.own[tree.order[b, at - 1], BALANCING] > tree.own[v, BALANCING]:
                tree.order[b, at] = tree.order[b, at - 1]
                at -= 1
            tree.order[b, at] = v
        _hope(tables, block, tree.hoped[b + 1], tree.hoped[b])


@inner
def _hope(tables: CostTables, block: Record, later: Record, hoped: Record) -> None:
    """Set `hoped` to `later` plus the most reserve, power and sets of any variant of the block."""
    firm_kw = 0.0
    reach_kw = -math.inf
    sets = 0
    for v in range(block.first, block.last):
        firm_kw = max(firm_kw, tables.variants[v].firm_kw)
        reach_kw = max(reach_kw, tables.variants[v].reach_kw)
        sets = max(sets, tables.variants[v].sets)
    _add(later, firm_kw, reach_kw, sets, hoped)


@inner
def _add(before: Record, firm_kw: float, reach_kw: float, sets: int, after: Record) -> None:
    """Set the node `after` to the node `before` plus one block's reserve, power and sets."""
    after.firm_kw = before.firm_kw + firm_kw
    after.largest_kw = max(before.largest_kw, firm_kw)
    after.reach_kw = before.reach_kw + reach_kw
    after.sets = before.sets + sets


@inner
def _node_bound(problem: Packed, tables: CostTables, tree: Tree, depth: int) -> float:
    """Descend into the choice made at this depth, and bound every commitment below it."""
    choice = tables.blocks[depth].choice
    bound = -math.inf
    for j in range(PRICES):
        tree.behind[depth + 1, j] = tree.behind[depth, j] + tree.own[choice, j]
        total = tree.behind[depth + 1, j] + tree.ahead[depth + 1, j]
        bound = total if total > bound else bound
    variant = tables.variants[choice]
    made = tree.made[depth + 1]
    hoped = tree.hoped[depth + 1]
    _add(tree.made[depth], variant.firm_kw, variant.reach_kw, variant.sets, made)
    if tables.blocks[depth].shaft >= 0:  # the shafts come first, and count as one source
        made.largest_kw = made.firm_kw
    bound += _least_reserve_penalty(problem, tables, made, hoped, depth)
    return bound + readiness_penalty(
        problem.island, made.reach_kw + hoped.reach_kw, made.sets + hoped.sets, 1.0
    )


@inner
def _bound_through_ties(problem: Packed, work: Workspace, chosen: int) -> float:
    """A bound that allows for the ties' limits and losses, once the first `chosen` blocks have a variant.

    For the reserve, every unit of the remaining blocks is taken to be on if it may be.
    """
    tables = work.tables
    point = work.guesses.trial
    for i in range(len(point)):
        point[i].on = problem.units[i].may_be_on
    for b in range(chosen):
        block = tables.blocks[b]
        running = tables.variants[block.choice].running
        for i in range(len(point)):
            if i == block.unit or (block.unit < 0 and problem.specs[i].shaft == block.shaft):
                point[i].on = running & 1 == 1
                running >>= 1
    loading = whole_loading(problem, point, 1.0) if chosen == tables.tally.blocks else 1.0
    count_shared(problem, point, loading, 1.0)
    required_kw, preferred_kw, _ = lacking_kw(problem, point, 1.0)
    penalty = reserve_penalty(problem.island, required_kw, preferred_kw)
    return penalty + least_value(problem, tables, work.curve, chosen)


@inner
def _least_reserve_penalty(
    problem: Packed, tables: CostTables, made: Record, hoped: Record, depth: int
) -> float:
    """A lower bound on the penalty for too little reserve below a node.

    It supposes that no set is held back by its load step, and that every block still to be chosen would
    survive a bus fault.
    """
    island = problem.island
    reserve_kw = made.firm_kw + hoped.firm_kw - max(made.largest_kw, hoped.largest_kw)
    required_kw = max(island.vital_kw - reserve_kw, 0.0) if island.keeps_reserve else 0.0
    preferred_kw = 0.0
    for f in range(island.bus_faults if island.minds_buses else 0):
        short_kw = problem.bus_faults[f].vital_kw - hoped.firm_kw
        for b in range(depth + 1):
            block = tables.blocks[b]
            if block.bus >= 0 and problem.survivors[f, block.bus]:
                short_kw -= tables.variants[block.choice].firm_kw
        if problem.bus_faults[f].is_required:
            required_kw += max(short_kw, 0.0)
        else:
            preferred_kw += max(short_kw, 0.0)
    return reserve_penalty(island, required_kw, preferred_kw)


@inner
def _enlist(tables: CostTables, tree: Tree, count: int, bound: float) -> int:
    """Insert the present choices into the shortlist, which is sorted by bound.

    Returns the list's new length.
    """
    at = count
    while at > 0 and tree.bounds[at - 1] > bound:
        tree.bounds[at] = tree.bounds[at - 1]
        for b in range(tables.tally.blocks):
            tree.shortlist[at, b] = tree.shortlist[at - 1, b]
        at -= 1
    tree.bounds[at] = bound
    for b in range(tables.tally.blocks):
        tree.shortlist[at, b] = tables.blocks[b].choice
    return count + 1


# The lower bound, by Lagrangian relaxation of the bus's balance. With a price on power at the bus, the blocks
# no longer depend on each other: each picks the entry whose value, less the worth of its power, is least. The
# sum of those, plus the worth of the demand, is a lower bound at any price.


@inner
def _best_entry(tables: CostTables, block: Record, value_weight: float, price: float) -> int:
    """The block's entry with the least weighted value less the worth of its power, or -1 if it has none."""
    first, last = entry_span(tables, block)
    best = -1
    least = math.inf
    for e in range(first, last):
        net = value_weight * tables.entries[e].value - price * tables.entries[e].bus_kw
        if net < least:
            best = e
            least = net
    return best


@inner
def _pick_all(tables: CostTables, value_weight: float, price: float) -> tuple[float, float]:
    """Let every block pick its best entry at a price. Returns their total value and power."""
    value = 0.0
    power_kw = 0.0
    for b in range(tables.tally.blocks):
        block = tables.blocks[b]
        if block.twin >= 0 and tables.blocks[block.twin].choice == block.choice:
            pick = tables.blocks[block.twin].pick
        else:
            pick = _best_entry(tables, block, value_weight, price)
        if pick < 0:
            return math.inf, 0.0
        block.pick = pick
        value += tables.entries[pick].value
        power_kw += tables.entries[pick].bus_kw
    return value, power_kw


@inner
def _keep_picks(tables: CostTables, as_high: bool) -> None:
    for b in range(tables.tally.blocks):
        if as_high:
            tables.blocks[b].high = tables.blocks[b].pick
        else:
            tables.blocks[b].low = tables.blocks[b].pick


@inner
def lower_bound(tables: CostTables, demand_kw: float) -> tuple[float, float, float]:
    """The highest lower bound on the value, for the variants chosen so far, with its price and a blend.

    Each block's `low` and `high` are left at its picks just under and just over that price of power. Going
    the blend of the way from `low` to `high` meets the demand. The bound is infinite if the demand cannot be
    met.
    """
    low_value, low_kw = _pick_all(tables, 0.0, -1.0)
    _keep_picks(tables, False)
    high_value, high_kw = _pick_all(tables, 0.0, 1.0)
    _keep_picks(tables, True)
    if low_value == math.inf or not low_kw - TOLERANCE_KW <= demand_kw <= high_kw + TOLERANCE_KW:
        return math.inf, 0.0, 0.0
    demand_kw = min(max(demand_kw, low_kw), high_kw)
    price = 0.0
    for _ in range(40):
        if high_kw - low_kw < TOLERANCE_KW:
            return min(low_value, high_value), price, 0.0
        price = (high_value - low_value) / (high_kw - low_kw)
        value, power_kw = _pick_all(tables, 1.0, price)
        tables.tally.evaluations += 1
        rounding = 1e-12 * (abs(low_value) + abs(high_value))
        if value - price * power_kw >= low_value - price * low_kw - rounding:
            break
        as_high = power_kw > demand_kw or (power_kw == demand_kw and demand_kw > low_kw)
        _keep_picks(tables, as_high)
        if as_high:
            high_value = value
            high_kw = power_kw
        else:
            low_value = value
            low_kw = power_kw
    blend = (demand_kw - low_kw) / max(high_kw - low_kw, TOLERANCE_KW)
    return low_value + blend * (high_value - low_value), price, blend


# Noise is the loudest unit's, and not a sum, so the search is repeated under a ladder of caps on it, called
# levels. Under one cap, noise adds at least the level's `floor_value`, and the other objectives are a sum
# over the blocks again.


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
