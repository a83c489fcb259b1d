"""Which on/off commitments are worth trying.

Put a price on power at the bus, and the blocks no longer depend on each other: each picks the entry
whose value, less the worth of its power, is least. The sum is a lower bound at any price, so a branch
of the on/off tree whose bound is no better than a known dispatch need not be searched.
"""

import math

from ems.dispatch.objectives import bus_penalty, readiness_penalty
from ems.dispatch.problem import TOLERANCE_KW
from ems.dispatch.workspace import PRICES, SHORTLIST, Menus, Tree
from ems.jit import Record, inner

MAX_NODES = 30_000
PRICE_SPREAD = (0.004, 0.012, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8, 2.0, 10.0, 1e3, 1e7)
"""The tree is bounded at these distances either side of the price that balances the bus."""


@inner
def entry_span(menus: Menus, block: Record) -> tuple[int, int]:
    """The entries of the chosen variant, or of all while the choice is open."""
    if block.choice >= 0:
        return menus.variants[block.choice].menu_first, menus.variants[block.choice].menu_last
    if block.first == block.last:
        return 0, 0
    return menus.variants[block.first].menu_first, menus.variants[block.last - 1].menu_last


@inner
def _pick_all(menus: Menus, value_weight: float, price: float) -> tuple[float, float]:
    """Let every block pick its best entry at a price. Returns their total value and power."""
    value = power = 0.0
    for b in range(menus.tallies[0].blocks):
        block = menus.blocks[b]
        if block.twin >= 0 and menus.blocks[block.twin].choice == block.choice:
            block.pick = menus.blocks[block.twin].pick
        else:
            first, last = entry_span(menus, block)
            pick, least = -1, math.inf
            for e in range(first, last):
                net = value_weight * menus.entries[e].value - price * menus.entries[e].bus_kw
                if net < least:
                    pick, least = e, net
            if pick < 0:
                return math.inf, 0.0
            block.pick = pick
        value += menus.entries[block.pick].value
        power += menus.entries[block.pick].bus_kw
    return value, power


@inner
def _keep_picks(menus: Menus, as_high: bool) -> None:
    for b in range(menus.tallies[0].blocks):
        if as_high:
            menus.blocks[b].high = menus.blocks[b].pick
        else:
            menus.blocks[b].low = menus.blocks[b].pick


@inner
def lower_bound(menus: Menus, demand_kw: float) -> tuple[float, float, float]:
    """The best bound for the choices made, its price, and the blend of `low` and `high` that balances."""
    low_value, low_kw = _pick_all(menus, 0.0, -1.0)
    _keep_picks(menus, False)
    high_value, high_kw = _pick_all(menus, 0.0, 1.0)
    _keep_picks(menus, True)
    if low_value == math.inf or not low_kw - TOLERANCE_KW <= demand_kw <= high_kw + TOLERANCE_KW:
        return math.inf, 0.0, 0.0
    demand_kw = min(max(demand_kw, low_kw), high_kw)
    price = 0.0
    for _ in range(40):
        if high_kw - low_kw < TOLERANCE_KW:
            return min(low_value, high_value), price, 0.0
        price = (high_value - low_value) / (high_kw - low_kw)
        value, power = _pick_all(menus, 1.0, price)
        menus.tallies[0].evaluations += 1
        if value - price * power >= low_value - price * low_kw - 1e-12 * (abs(low_value) + abs(high_value)):
            break
        as_high = power > demand_kw or (power == demand_kw and demand_kw > low_kw)
        _keep_picks(menus, as_high)
        if as_high:
            high_value, high_kw = value, power
        else:
            low_value, low_kw = value, power
    blend = (demand_kw - low_kw) / max(high_kw - low_kw, TOLERANCE_KW)
    return low_value + blend * (high_value - low_value), price, blend


@inner
def _price_variants(menus: Menus, tree: Tree, price: float, scale: float) -> None:
    for j in range(PRICES // 2):
        tree.prices[2 * j] = price + PRICE_SPREAD[j] * scale
        tree.prices[2 * j + 1] = price - PRICE_SPREAD[j] * scale
    tree.prices[1] = price
    for v in range(menus.tallies[0].variants):
        own = tree.own[v]
        for j in range(PRICES):
            own[j] = math.inf
        for e in range(menus.variants[v].menu_first, menus.variants[v].menu_last):
            value, power = menus.entries[e].value, menus.entries[e].bus_kw
            for j in range(PRICES):
                net = value - tree.prices[j] * power
                own[j] = net if net < own[j] else own[j]


@inner
def _add_variant(before: Record, variant: Record, after: Record) -> None:
    after.firm_kw = before.firm_kw + variant.firm_kw
    after.largest_kw = max(before.largest_kw, variant.firm_kw)
    after.reach_kw = before.reach_kw + variant.reach_kw
    after.sets = before.sets + variant.sets


@inner
def _look_ahead(menus: Menus, tree: Tree, demand_kw: float) -> None:
    """For each depth: the most that the open choices could add, and the order in which to try variants."""
    blocks = menus.tallies[0].blocks
    for j in range(PRICES):
        tree.behind[0, j], tree.ahead[blocks, j] = tree.prices[j] * demand_kw, 0.0
    tree.hoped[blocks] = tree.made[0]
    for b in range(blocks - 1, -1, -1):
        block, later, hoped = menus.blocks[b], tree.hoped[b + 1], tree.hoped[b]
        firm_kw, reach_kw, hoped.sets = 0.0, -math.inf, later.sets
        for j in range(PRICES):
            tree.ahead[b, j] = math.inf
        for v in range(block.first, block.last):
            firm_kw, reach_kw = (
                max(firm_kw, menus.variants[v].firm_kw),
                max(reach_kw, menus.variants[v].reach_kw),
            )
            for j in range(PRICES):
                tree.ahead[b, j] = min(tree.ahead[b, j], tree.own[v, j] + tree.ahead[b + 1, j])
            hoped.sets = max(hoped.sets, later.sets + menus.variants[v].sets)
            at = v - block.first
            while at > 0 and tree.own[tree.order[b, at - 1], 1] > tree.own[v, 1]:
                tree.order[b, at] = tree.order[b, at - 1]
                at -= 1
            tree.order[b, at] = v
        hoped.firm_kw, hoped.largest_kw = later.firm_kw + firm_kw, max(later.largest_kw, firm_kw)
        hoped.reach_kw = later.reach_kw + reach_kw


@inner
def _node_bound(ask: Record, menus: Menus, tree: Tree, depth: int) -> float:
    """Descend into the choice made at this depth, and bound every commitment below it."""
    choice = menus.blocks[depth].choice
    bound = -math.inf
    for j in range(PRICES):
        tree.behind[depth + 1, j] = tree.behind[depth, j] + tree.own[choice, j]
        total = tree.behind[depth + 1, j] + tree.ahead[depth + 1, j]
        bound = total if total > bound else bound
    made, hoped = tree.made[depth + 1], tree.hoped[depth + 1]
    _add_variant(tree.made[depth], menus.variants[choice], made)
    if menus.blocks[depth].shaft >= 0:  # the shafts come first, and count as one source
        made.largest_kw = made.firm_kw
    reserve = made.firm_kw + hoped.firm_kw - max(made.largest_kw, hoped.largest_kw)
    if ask.minds_buses:
        bound += bus_penalty(ask, made.firm_kw + hoped.firm_kw - _largest_bus_kw(menus, depth))
    return bound + readiness_penalty(ask, reserve, made.reach_kw + hoped.reach_kw, made.sets + hoped.sets)


@inner
def _largest_bus_kw(menus: Menus, depth: int) -> float:
    """The most firm power that the choices made so far put on one bus."""
    largest = 0.0
    for b in range(depth + 1):
        firm_kw = 0.0
        for other in range(b, depth + 1):
            if menus.blocks[other].bus == menus.blocks[b].bus:
                firm_kw += menus.variants[menus.blocks[other].choice].firm_kw
        largest = max(largest, firm_kw)
    return largest


@inner
def _enlist(menus: Menus, tree: Tree, count: int, bound: float) -> int:
    """Put the choices made on the shortlist, which is kept in order of bound."""
    at = min(count, SHORTLIST - 1)
    while at > 0 and tree.bounds[at - 1] > bound:
        tree.bounds[at] = tree.bounds[at - 1]
        for b in range(menus.tallies[0].blocks):
            tree.shortlist[at, b] = tree.shortlist[at - 1, b]
        at -= 1
    tree.bounds[at] = bound
    for b in range(menus.tallies[0].blocks):
        tree.shortlist[at, b] = menus.blocks[b].choice
    return min(count + 1, SHORTLIST)


@inner
def shortlist(ask: Record, menus: Menus, tree: Tree, price: float, cutoff: float) -> int:
    """List the commitments with the lowest bounds under a cutoff. Twins are tried in one order only."""
    blocks = menus.tallies[0].blocks
    _price_variants(menus, tree, price, max(min(abs(price), 1.0), ask.resolution / (ask.aux_kw + 1000) / 4))
    _look_ahead(menus, tree, ask.served_kw)
    count = depth = nodes = tree.tried[0] = 0
    while depth >= 0 and nodes < MAX_NODES and blocks > 0:
        block = menus.blocks[depth]
        if tree.tried[depth] == block.last - block.first:
            depth -= 1
            continue
        block.choice = tree.order[depth, tree.tried[depth]]
        tree.tried[depth] += 1
        if block.twin >= 0 and block.choice > menus.blocks[block.twin].choice:
            continue
        nodes += 1
        bound = _node_bound(ask, menus, tree, depth)
        if bound >= (min(cutoff, tree.bounds[count - 1]) if count == SHORTLIST else cutoff):
            continue
        if depth + 1 == blocks:
            count = _enlist(menus, tree, count, bound)
        else:
            depth += 1
            tree.tried[depth] = 0
    menus.tallies[0].evaluations += nodes // 6
    return count
