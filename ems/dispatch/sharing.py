"""How one commitment should share its load when its curves dip and kink: min-plus convolution.

Blocks are folded into a table over power at the bus, one at a time. Each cell keeps its exact power,
so kinks and limits are not rounded away, and is ranked by *regret*: value above the lower bound at the
bound's price. Regrets only add up, so anything beyond the gap to a known dispatch is dropped.
"""

import math

from ems.dispatch.commitments import entry_span
from ems.dispatch.workspace import MAX_CELLS, POWER_STEPS, Menus
from ems.jit import Record, Records, inner

FINAL_CELLS = 9
FINER = 7
"""How many more cells a fine table has."""


@inner
def _least_net(menus: Menus, block: Record, price: float) -> float:
    first, last = entry_span(menus, block)
    least = math.inf
    for e in range(first, last):
        least = min(least, menus.entries[e].value - price * menus.entries[e].bus_kw)
    return least


@inner
def _measure_span(menus: Menus, block: Record, price: float, gap: float) -> None:
    first, last = entry_span(menus, block)
    most = _least_net(menus, block, price) + gap
    block.low_kw, block.high_kw = math.inf, -math.inf
    for e in range(first, last):
        entry = menus.entries[e]
        if entry.value - price * entry.bus_kw <= most:
            block.low_kw, block.high_kw = min(block.low_kw, entry.bus_kw), max(block.high_kw, entry.bus_kw)


@inner
def fold(menus: Menus, cells: Records, demand_kw: float, price: float, gap: float, fine: bool) -> int:
    """Fill the table. Returns how many cells of its last row are live: each is a near-balanced dispatch."""
    blocks = menus.tallies[0].blocks
    rest_low = rest_high = slop = done_low = done_high = 0.0
    for b in range(blocks):
        block = menus.blocks[b]
        _measure_span(menus, block, price, gap)
        rest_low, rest_high = rest_low + block.low_kw, rest_high + block.high_kw
        slop = max(slop, _grid_step_kw(menus, block))
    cells[0, 0].bus_kw = cells[0, 0].regret = 0.0
    live = 1
    for b in range(blocks):
        block = menus.blocks[b]
        rest_low, rest_high = rest_low - block.low_kw, rest_high - block.high_kw
        done_low, done_high = done_low + block.low_kw, done_high + block.high_kw
        low = max(done_low, demand_kw - rest_high - slop) - 1e-3
        high = min(done_high, demand_kw - rest_low + slop) + 1e-3
        size = min((FINAL_CELLS if b + 1 == blocks else 32 + 16 * blocks) * (FINER if fine else 1), MAX_CELLS)
        live = _fold_block(menus, block, cells[b], live, cells[b + 1], size, (low, high), price, gap)
    return live


@inner
def _grid_step_kw(menus: Menus, block: Record) -> float:
    """The table need only come this near to the demand: one unit then takes up the rest."""
    first, last = entry_span(menus, block)
    low, high = math.inf, -math.inf
    for e in range(first, last):
        low, high = min(low, menus.entries[e].bus_kw), max(high, menus.entries[e].bus_kw)
    return min(high - low, max(high, -low)) / POWER_STEPS


@inner
def _fold_block(
    menus: Menus,
    block: Record,
    before: Records,
    live: int,
    after: Records,
    size: int,
    window_kw: tuple[float, float],
    price: float,
    gap: float,
) -> int:
    low, high = window_kw
    per_kw = size / max(high - low, 1e-9)
    for c in range(size):
        after[c].regret, after[c].parent = gap, -1
    first, last = entry_span(menus, block)
    least = _least_net(menus, block, price)
    work = 0
    for e in range(first, last):
        power = menus.entries[e].bus_kw
        regret = menus.entries[e].value - price * power - least
        if regret < gap:
            work += live
            for parent in range(live):
                total_kw, total = before[parent].bus_kw + power, before[parent].regret + regret
                if low <= total_kw < high:
                    cell = after[min(int((total_kw - low) * per_kw), size - 1)]
                    if total < cell.regret:
                        cell.bus_kw, cell.regret, cell.parent, cell.entry = total_kw, total, parent, e
    menus.tallies[0].evaluations += work // 100
    kept = 0
    for c in range(size):
        if after[c].parent >= 0:
            after[kept] = after[c]
            kept += 1
    return kept


@inner
def trace_back(menus: Menus, cells: Records, final: int) -> None:
    """Set each block's `low` and `high` to the entry that led to a cell of the last row."""
    for b in range(menus.tallies[0].blocks - 1, -1, -1):
        cell = cells[b + 1, final]
        menus.blocks[b].low = menus.blocks[b].high = cell.entry
        final = cell.parent
