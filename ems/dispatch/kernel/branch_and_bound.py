"""Which on/off commitments are worth trying: branch and bound, with a level of the tree for each block.

Each branch is bounded at many prices of power at once, as in `lagrangian`, and by the penalties that even
its best choices would bear. One whose bound is no better than a known dispatch is not searched.
"""

import math

from ems.dispatch.kernel.loading import count_shared, whole_loading
from ems.dispatch.kernel.merit_order import least_value
from ems.dispatch.kernel.penalties import readiness_penalty, reserve_penalty
from ems.dispatch.kernel.reach import has_ties
from ems.dispatch.kernel.records import Packed
from ems.dispatch.kernel.reserve import lacking_kw
from ems.dispatch.kernel.workspace import PRICES, CostTables, Tree, Workspace
from ems.jit import Record, inner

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
