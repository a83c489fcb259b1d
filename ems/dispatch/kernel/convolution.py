"""How one commitment should share its load when its curves dip and kink: min-plus convolution.

Blocks are folded into a table over power at the bus, one at a time. Each cell keeps its exact power,
so kinks and limits are not rounded away, and is ranked by *regret*: value above the lower bound at the
bound's price. Regrets only add up, so anything beyond the gap to a known dispatch is dropped.
"""

import math
from typing import NamedTuple

from ems.dispatch.kernel.lagrangian import entry_span
from ems.dispatch.kernel.workspace import MAX_CELLS, POWER_STEPS, CostTables
from ems.jit import Record, Records, inner

FINAL_CELLS = 9
"""The last row of the table has only nine cells, since each one is then balanced and valued in full."""
FINER = 7
"""A fine table has seven times as many cells in each row."""


class _Row(NamedTuple):
    """One row of the table. Its cells divide a range of total power evenly."""

    low_kw: float
    """The least total power that the row holds."""
    high_kw: float
    """The total power at which the row ends."""
    size: int
    """The number of cells."""


@inner
def convolve(
    tables: CostTables, cells: Records, demand_kw: float, price: float, gap: float, fine: bool
) -> int:
    """Fill the table of `cells`, and return how many cells of its last row are in use.

    Each of those cells is a dispatch that nearly meets `demand_kw`, with a regret under `gap`.
    """
    blocks = tables.tally.blocks
    rest_low_kw = rest_high_kw = 0.0
    done_low_kw = done_high_kw = 0.0
    slop_kw = 0.0
    for b in range(blocks):
        block = tables.blocks[b]
        _measure_span(tables, block, price, gap)
        rest_low_kw += block.low_kw
        rest_high_kw += block.high_kw
        slop_kw = max(slop_kw, _grid_step_kw(tables, block))
    cells[0, 0].bus_kw = cells[0, 0].regret = 0.0
    live = 1
    for b in range(blocks):
        block = tables.blocks[b]
        rest_low_kw -= block.low_kw
        rest_high_kw -= block.high_kw
        done_low_kw += block.low_kw
        done_high_kw += block.high_kw
        low_kw = max(done_low_kw, demand_kw - rest_high_kw - slop_kw) - 1e-3
        high_kw = min(done_high_kw, demand_kw - rest_low_kw + slop_kw) + 1e-3
        size = FINAL_CELLS if b + 1 == blocks else 32 + 16 * blocks
        if fine:
            size *= FINER
        row = _Row(low_kw, high_kw, min(size, MAX_CELLS))
        live = _fold_block(tables, block, cells[b], live, cells[b + 1], row, price, gap)
    return live


@inner
def _least_net(tables: CostTables, block: Record, price: float) -> float:
    """The least that any of a block's entries comes to: its value, less its power at this price."""
    first, last = entry_span(tables, block)
    least = math.inf
    for e in range(first, last):
        least = min(least, tables.entries[e].value - price * tables.entries[e].bus_kw)
    return least


@inner
def _measure_span(tables: CostTables, block: Record, price: float, gap: float) -> None:
    """Set a block's `low_kw` and `high_kw` to the range of its entries whose regret is within `gap`."""
    first, last = entry_span(tables, block)
    most = _least_net(tables, block, price) + gap
    block.low_kw = math.inf
    block.high_kw = -math.inf
    for e in range(first, last):
        entry = tables.entries[e]
        if entry.value - price * entry.bus_kw <= most:
            block.low_kw = min(block.low_kw, entry.bus_kw)
            block.high_kw = max(block.high_kw, entry.bus_kw)


@inner
def _grid_step_kw(tables: CostTables, block: Record) -> float:
    """The spacing of a block's grid.

    The table need only come this near the demand, as one unit takes the rest.
    """
    first, last = entry_span(tables, block)
    low_kw = math.inf
    high_kw = -math.inf
    for e in range(first, last):
        low_kw = min(low_kw, tables.entries[e].bus_kw)
        high_kw = max(high_kw, tables.entries[e].bus_kw)
    return min(high_kw - low_kw, max(high_kw, -low_kw)) / POWER_STEPS


@inner
def _fold_block(
    tables: CostTables,
    block: Record,
    before: Records,
    live: int,
    after: Records,
    row: _Row,
    price: float,
    gap: float,
) -> int:
    """Fill the row `after` by adding each of a block's entries to each of the `live` cells of `before`.

    A cell keeps the sum of least regret that falls in it. The cells in use are then moved to the front of the
    row, and their number is returned.
    """
    cells_per_kw = row.size / max(row.high_kw - row.low_kw, 1e-9)
    for c in range(row.size):
        after[c].regret = gap
        after[c].parent = -1
    first, last = entry_span(tables, block)
    least = _least_net(tables, block, price)
    work = 0
    for e in range(first, last):
        power_kw = tables.entries[e].bus_kw
        regret = tables.entries[e].value - price * power_kw - least
        if regret < gap:
            work += live
            for parent in range(live):
                total_kw = before[parent].bus_kw + power_kw
                total_regret = before[parent].regret + regret
                if row.low_kw <= total_kw < row.high_kw:
                    cell = after[min(int((total_kw - row.low_kw) * cells_per_kw), row.size - 1)]
                    if total_regret < cell.regret:
                        cell.bus_kw = total_kw
                        cell.regret = total_regret
                        cell.parent = parent
                        cell.entry = e
    tables.tally.evaluations += work // 100
    kept = 0
    for c in range(row.size):
        if after[c].parent >= 0:
            after[kept] = after[c]
            kept += 1
    return kept


@inner
def trace_back(tables: CostTables, cells: Records, final: int) -> None:
    """Set each block's `low` and `high` to the entry that led to a cell of the last row."""
    for b in range(tables.tally.blocks - 1, -1, -1):
        cell = cells[b + 1, final]
        tables.blocks[b].low = tables.blocks[b].high = cell.entry
        tables.blocks[b].blend = 0.0
        final = cell.parent
