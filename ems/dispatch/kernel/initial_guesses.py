"""The initial guesses for Nelder-Mead: keeping the best few balanced points, and making more of them."""

import math
from typing import NamedTuple

from ems.dispatch.kernel.balance import FREE, balance, balance_anyhow, open_window, place
from ems.dispatch.kernel.cost_tables import entry_span
from ems.dispatch.kernel.objectives import commitment_value, running_value
from ems.dispatch.kernel.records import THE_BUS, Packed, copy_point
from ems.dispatch.kernel.workspace import MAX_CELLS, POWER_STEPS, CostTables, Guesses
from ems.dispatch.problem import TOLERANCE_KW
from ems.jit import Record, Records, inner

SAME_VALUE = 1e-14
"""Two guesses whose values differ by less than this are taken to be the same dispatch."""


@inner
def conform(problem: Packed, source: Records, point: Records) -> None:
    """Copy a point from another problem, and bring it within this one's hard limits."""
    for i in range(len(point)):
        unit = problem.units[i]
        point[i].rpm = source[i].rpm
        place(problem, point, i, unit.may_be_on and (source[i].on or not unit.may_be_off), source[i].kw)


@inner
def balance_and_offer(problem: Packed, guesses: Guesses, bound: float) -> float:
    """Balance `guesses.next` and `offer` it. Returns its value.

    Each unit on the bus, and each shaft, is tried as the one that takes up the difference, and the cheapest
    is taken.
    """
    point = guesses.next
    units = len(point)
    if balance(problem, point) <= TOLERANCE_KW:  # with its windows shut, the point was balanced already
        return offer(problem, guesses, running_value(problem, point, 0.0), bound)
    least = math.inf
    for slack in range(units + len(problem.shafts)):  # each unit, and then each shaft
        is_of_no_use = slack < units and (problem.specs[slack].shaft != THE_BUS or not point[slack].on)
        if is_of_no_use and slack > 0:  # unit 0 is always tried, so that `guesses.best` is set
            continue
        copy_point(point, guesses.trial)
        for i in range(units):
            if i == slack or (slack >= units and problem.specs[i].shaft == slack - units):
                open_window(problem.units[i], guesses.trial[i], FREE)
        value = running_value(problem, guesses.trial, balance_anyhow(problem, guesses.trial))
        guesses.tally.evaluations += 1
        if value < least:
            least = value
            copy_point(guesses.trial, guesses.best)
    copy_point(guesses.best, point)
    return offer(problem, guesses, least, bound)


@inner
def offer(problem: Packed, guesses: Guesses, running: float, bound: float) -> float:
    """Keep the balanced point `guesses.next` if it is good enough, and return its whole value.

    It must beat the kept guess of the same shape or, if there is none, the worst guess. `running` is the
    point's `running_value`, and `bound` a lower bound on the value of its commitment.
    """
    notes = guesses.notes
    value = running + commitment_value(problem, guesses.next)
    shape = _shape(problem, guesses.next)
    rival = 0
    for g in range(len(notes)):
        is_alike = notes[g].shape == shape or abs(notes[g].value - value) < SAME_VALUE
        if notes[g].value < math.inf and is_alike:
            rival = g
            bound = min(bound, notes[g].bound)
            break
        if notes[g].value > notes[rival].value:
            rival = g
    if value < notes[rival].value - SAME_VALUE:
        notes[rival].value = value
        notes[rival].bound = bound
        notes[rival].shape = shape
        copy_point(guesses.next, guesses.points[rival])
    guesses.tally.best = min(guesses.tally.best, value)
    return value


@inner
def _shape(problem: Packed, point: Records) -> int:
    """A hash of which designs run, and in which sixth of its range of power and of speed each unit is.

    Nelder-Mead would take most points of one shape to the same optimum, so one guess of each shape is enough.
    """
    shape = 0
    for i in range(len(point)):
        spec = problem.specs[i]
        setting = point[i]
        if setting.on:
            zone = math.ceil(6 * setting.kw / (spec.rated_kw + 1)) * 2 + (setting.kw != 0)
            if spec.is_set:
                zone = zone * 8 + int(6 * (setting.rpm - spec.min_rpm) / (spec.max_rpm - spec.min_rpm + 1))
            mixed = ((spec.design * 1024 + zone + 512) * 2654435761) % 4294967291
            shape += (mixed * (mixed % 65521)) % 4294967291
    return shape


# Min-plus convolution finds how one commitment should share its load when its curves dip and kink. The blocks
# are folded, one at a time, into a table over total power at the bus. Each cell keeps its exact power, so
# kinks and limits are not rounded away. Cells are ranked by *regret*: their value above the lower bound, at
# the bound's price. Regret only grows as blocks are added, so a cell is dropped once its regret passes the
# gap between the bound and a known dispatch.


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
