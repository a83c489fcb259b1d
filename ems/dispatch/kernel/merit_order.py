"""The cheapest way to supply every bus through ties that have limits or losses.

Each block's cost is taken as its lower convex hull. Then the cheapest kW that can still reach a bus that
lacks is taken, again and again. That bounds the true cost from below, and is a good guess at the dispatch.
"""

import math

from ems.dispatch.kernel.flows import EVERY_LACKING_BUS, NOTHING_KW, carry, find_ways, lacking_kw, send
from ems.dispatch.kernel.reach import add_shaft, add_unit, clear_buses, route_base, take_served_load
from ems.dispatch.kernel.records import Packed
from ems.dispatch.kernel.workspace import CostTables, SupplyCurve
from ems.jit import Record, inner

LEFT_OUT = -1
"""As a block's `hull`, this keeps the block out of the merit order."""
SHORT_KW = 1e-3
"""A merit order that leaves the buses short by a watt or more has failed to supply them."""


@inner
def add_hull_ends(problem: Packed, tables: CostTables, curve: SupplyCurve, at_most: bool) -> float:
    """Put the served load on the buses, and each block at its hull's low end, or high end if `at_most`.

    Returns the blocks' total value, which is infinite if some block has no way to run.
    """
    clear_buses(problem)
    take_served_load(problem)
    value = 0.0
    for b in range(tables.tally.blocks):
        block = tables.blocks[b]
        if block.hull == LEFT_OUT:
            continue
        hull = curve.hulls[block.hull]
        if hull.first == hull.last:
            return math.inf
        block.vertex = hull.last - 1 if at_most else hull.first
        block.blend = 0.0
        entry = tables.entries[curve.entries[block.vertex]]
        value += entry.value
        if block.unit >= 0:
            add_unit(problem, block.unit, entry.bus_kw)
        else:
            add_shaft(problem, block.shaft, entry.bus_kw)
        _look_to_next(tables, curve, block)
    return value


@inner
def _look_to_next(tables: CostTables, curve: SupplyCurve, block: Record) -> None:
    """Set a block's `low`, `high` and `slope` to the segment of its hull that begins at its vertex."""
    block.low = block.high = curve.entries[block.vertex]
    block.slope = math.inf
    if block.vertex + 1 < curve.hulls[block.hull].last:
        block.high = curve.entries[block.vertex + 1]
        low = tables.entries[block.low]
        high = tables.entries[block.high]
        block.slope = (high.value - low.value) / (high.bus_kw - low.bus_kw)


@inner
def _feeds(problem: Packed, block: Record) -> int:
    """The bus that a block feeds.

    A shaft feeds through whichever of its machines is nearest a bus that lacks power.
    """
    best: int = block.bus
    if block.unit < 0:
        buses = problem.wiring.buses
        for i in range(len(problem.specs)):
            spec = problem.specs[i]
            is_usable = spec.converts and spec.shaft == block.shaft and problem.units[i].can_run
            if is_usable and buses[spec.bus].length < buses[best].length:
                best = spec.bus
    return best


@inner
def raise_in_merit_order(problem: Packed, tables: CostTables, curve: SupplyCurve) -> float:
    """Supply what the buses still lack, as far as the blocks and ties can. Returns the value that this adds.

    Each step takes the segment that is cheapest once the losses on its way are counted.
    """
    wiring = problem.wiring
    carry(wiring)
    value = 0.0
    for _ in range(len(curve.entries)):
        cheapest = -1
        least = math.inf
        for b in range(tables.tally.blocks):
            block = tables.blocks[b]
            if block.hull != LEFT_OUT and block.slope < math.inf and block.bus >= 0:
                length = wiring.buses[_feeds(problem, block)].length
                if length < math.inf and block.slope + abs(block.slope) * length < least:
                    cheapest = b
                    least = block.slope + abs(block.slope) * length
        if cheapest < 0:
            break
        block = tables.blocks[cheapest]
        width_kw = tables.entries[block.high].bus_kw - tables.entries[block.low].bus_kw
        left_kw = (1 - block.blend) * width_kw
        sent_kw = send(wiring, _feeds(problem, block), left_kw)
        value += block.slope * sent_kw
        block.blend += sent_kw / width_kw
        if sent_kw >= left_kw - NOTHING_KW:
            block.vertex += 1
            block.blend = 0.0
            _look_to_next(tables, curve, block)
        else:  # a tie is full or has turned, or a bus has enough
            find_ways(wiring, EVERY_LACKING_BUS, True)
    return value


@inner
def least_value(problem: Packed, tables: CostTables, curve: SupplyCurve, chosen: int) -> float:
    """A lower bound on the value, with the first `chosen` blocks in their chosen variants and the rest free.

    It is infinite if the load cannot be supplied. The blocks are left at the powers that give the bound, for
    `decode`.
    """
    for b in range(tables.tally.blocks):
        block = tables.blocks[b]
        block.hull = block.choice if b < chosen else tables.tally.variants + b
    value = add_hull_ends(problem, tables, curve, False)
    if value == math.inf:
        return value
    route_base(problem)
    value += raise_in_merit_order(problem, tables, curve)
    return value if lacking_kw(problem.wiring) < SHORT_KW else math.inf
