"""A lower bound on the value, by Lagrangian relaxation of the bus's balance.

Put a price on power at the bus, and the blocks no longer depend on each other: each picks the entry whose
value, less the worth of its power, is least. The sum is a lower bound at any price.
"""

import math

from ems.dispatch.kernel.workspace import CostTables
from ems.dispatch.problem import TOLERANCE_KW
from ems.jit import Record, inner


@inner
def entry_span(tables: CostTables, block: Record) -> tuple[int, int]:
    """The range of entries of a block's chosen variant, or of all its variants while none is chosen."""
    if block.choice >= 0:
        return tables.variants[block.choice].first_entry, tables.variants[block.choice].last_entry
    if block.first == block.last:
        return 0, 0
    return tables.variants[block.first].first_entry, tables.variants[block.last - 1].last_entry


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
