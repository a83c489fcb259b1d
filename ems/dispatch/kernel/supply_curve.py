"""The supply curve of a commitment: what it costs its engines, sets and shore power to give the bus a power.

Each variant's entries are reduced to their lower convex hull. Taking the hulls' segments in order of slope
loads the units at equal marginal cost. Twins share a hull, and so move together. Where ties have limits or
losses, a merit order over the same hulls also routes each segment to the load.
"""

import math

from ems.dispatch.kernel.cost_tables import entry_span
from ems.dispatch.kernel.flows import EVERY_LACKING_BUS, NOTHING_KW, carry, find_ways, lacking_kw, send
from ems.dispatch.kernel.reach import add_shaft, add_unit, clear_buses, route_base, take_served_load
from ems.dispatch.kernel.records import Packed
from ems.dispatch.kernel.workspace import CostTables, SupplyCurve
from ems.dispatch.problem import TOLERANCE_KW
from ems.jit import Record, inner

SAME_PENALTY = 1e-3
"""An option's penalty counts as the least if it is within this fraction, plus this amount, of the least."""


@inner
def find_hulls(tables: CostTables, curve: SupplyCurve) -> None:
    """Find each variant's hull, from those of its entries that break no more limits than the variant must."""
    count = 0
    for v in range(tables.tally.variants):
        variant = tables.variants[v]
        hull = curve.hulls[v]
        hull.penalty = math.inf
        for e in range(variant.first_entry, variant.last_entry):
            hull.penalty = min(hull.penalty, tables.options[tables.entries[e].option].penalty)
        count = _find_hull(tables, curve, hull, variant.first_entry, variant.last_entry, count)


@inner
def find_bounding_hulls(tables: CostTables, curve: SupplyCurve) -> None:
    """Find the hull of all the entries of each variant, and of each block. No way to run one costs less."""
    count = 0
    variants = tables.tally.variants
    for h in range(variants + tables.tally.blocks):
        if h < variants:
            first, last = tables.variants[h].first_entry, tables.variants[h].last_entry
        else:
            tables.blocks[h - variants].choice = -1
            first, last = entry_span(tables, tables.blocks[h - variants])
        curve.hulls[h].penalty = math.inf
        count = _find_hull(tables, curve, curve.hulls[h], first, last, count)


@inner
def _find_hull(
    tables: CostTables, curve: SupplyCurve, hull: Record, first: int, last: int, count: int
) -> int:
    """Append the hull of the entries from `first` to `last` to the `count` vertices listed.

    Returns the new count.
    """
    hull.first = count
    vertex = _leftmost(tables, first, last, hull.penalty)
    while vertex >= 0:
        curve.entries[count] = vertex
        count += 1
        vertex = _next_vertex(tables, first, last, hull.penalty, tables.entries[vertex])
    hull.last = count
    return count


@inner
def _option_at(tables: CostTables, curve: SupplyCurve, vertex: int) -> Record:
    return tables.options[tables.entries[curve.entries[vertex]].option]


@inner
def _is_usable(tables: CostTables, entry: Record, least_penalty: float) -> bool:
    return bool(tables.options[entry.option].penalty <= least_penalty * (1 + SAME_PENALTY) + SAME_PENALTY)


@inner
def _leftmost(tables: CostTables, first: int, last: int, least_penalty: float) -> int:
    """The usable entry of least power, and of equal ones the cheapest. -1 if no entry is usable."""
    best = -1
    for e in range(first, last):
        entry = tables.entries[e]
        if not _is_usable(tables, entry, least_penalty):
            continue
        further_kw = tables.entries[best].bus_kw - entry.bus_kw if best >= 0 else math.inf
        if further_kw > TOLERANCE_KW or (
            further_kw > -TOLERANCE_KW and entry.value < tables.entries[best].value
        ):
            best = e
    return best


@inner
def _next_vertex(tables: CostTables, first: int, last: int, least_penalty: float, vertex: Record) -> int:
    """Of the usable entries with more power than `vertex`, the one reached by the least slope, or -1."""
    best = -1
    least_slope = math.inf
    for e in range(first, last):
        entry = tables.entries[e]
        width_kw = entry.bus_kw - vertex.bus_kw
        is_lower = width_kw > TOLERANCE_KW and entry.value - vertex.value < least_slope * width_kw
        if is_lower and _is_usable(tables, entry, least_penalty):
            best = e
            least_slope = (entry.value - vertex.value) / width_kw
    return best


@inner
def merge_hulls(tables: CostTables, curve: SupplyCurve) -> int:
    """Build the supply curve from the hulls in use, each taken `count` times. Returns its number of corners.

    There are no corners if some variant in use has no way to run.
    """
    first = curve.corners[0]
    first.bus_kw = first.value = first.noise_db = first.penalty = 0.0
    for v in range(tables.tally.variants):
        hull = curve.hulls[v]
        hull.at = hull.first
        if hull.count and hull.first == hull.last:
            return 0
        if hull.count:
            option = _option_at(tables, curve, hull.at)
            first.bus_kw += hull.count * option.bus_kw
            first.value += hull.count * (option.value - option.penalty)
            first.penalty += hull.count * hull.penalty
            first.noise_db = max(first.noise_db, option.noise_db)
            _look_to_next(tables, curve, hull)
    corners = 1
    while corners < len(curve.corners) and _add_cheapest_segment(tables, curve, corners):
        corners += 1
    return corners


@inner
def _look_to_next(tables: CostTables, curve: SupplyCurve, hull: Record) -> None:
    """Set a hull's `slope` to that of its next segment, without penalties; infinite at the hull's end."""
    hull.slope = math.inf
    if hull.at + 1 < hull.last:
        here = _option_at(tables, curve, hull.at)
        there = _option_at(tables, curve, hull.at + 1)
        hull.slope = (there.value - there.penalty - here.value + here.penalty) / (there.bus_kw - here.bus_kw)


@inner
def _add_cheapest_segment(tables: CostTables, curve: SupplyCurve, n: int) -> bool:
    """Add corner `n` to the curve, at the end of the cheapest segment that is left. False if none is left."""
    cheapest = -1
    least_slope = math.inf
    for v in range(tables.tally.variants):
        if curve.hulls[v].count and curve.hulls[v].slope < least_slope:
            cheapest = v
            least_slope = curve.hulls[v].slope
    if cheapest < 0:
        return False
    hull = curve.hulls[cheapest]
    before = curve.corners[n - 1]
    corner = curve.corners[n]
    corner.variant = cheapest
    corner.vertex = hull.at
    corner.slope = least_slope
    hull.at += 1
    there = _option_at(tables, curve, hull.at)
    width_kw = hull.count * (there.bus_kw - _option_at(tables, curve, corner.vertex).bus_kw)
    corner.bus_kw = before.bus_kw + width_kw
    corner.value = before.value + least_slope * width_kw
    corner.noise_db = max(before.noise_db, there.noise_db)
    _look_to_next(tables, curve, hull)
    return True


@inner
def value_at(tables: CostTables, curve: SupplyCurve, corners: int, bus_kw: float) -> tuple[float, float]:
    """The value and the noise at a power, or at the nearer end of the curve."""
    n = _corners_below(curve, corners, bus_kw)
    if n in (0, corners):
        end = curve.corners[max(n - 1, 0)]
        return float(end.value), float(end.noise_db)
    before = curve.corners[n - 1]
    corner = curve.corners[n]
    beyond_kw = bus_kw - before.bus_kw
    value = before.value + corner.slope * beyond_kw
    if tables.variants[corner.variant].is_sorted:
        count = curve.hulls[corner.variant].count
        value += count * _above_hull(
            tables, corner, _option_at(tables, curve, corner.vertex), beyond_kw / count
        )
    part = beyond_kw / (corner.bus_kw - before.bus_kw)
    return float(value), float(before.noise_db + part * (corner.noise_db - before.noise_db))


@inner
def _corners_below(curve: SupplyCurve, corners: int, bus_kw: float) -> int:
    """How many of the curve's corners lie below `bus_kw`."""
    low = 0
    high = corners
    while low < high:
        middle = (low + high) // 2
        if curve.corners[middle].bus_kw < bus_kw:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def _above_hull(tables: CostTables, corner: Record, vertex: Record, beyond_kw: float) -> float:
    """How much more a unit really costs than its hull says, at `beyond_kw` past a vertex."""
    variant = tables.variants[corner.variant]
    kw = vertex.bus_kw + beyond_kw
    for e in range(variant.first_entry + 1, variant.last_entry):
        low = tables.entries[e - 1]
        high = tables.entries[e]
        if high.bus_kw >= kw:
            value = low.value + (high.value - low.value) * (kw - low.bus_kw) / (high.bus_kw - low.bus_kw)
            return float(max(value - vertex.value - corner.slope * beyond_kw, 0.0))
    return 0.0


@inner
def sharpest_corner_kw(curve: SupplyCurve, corners: int, near_kw: float, within_kw: float) -> float:
    """The power within `within_kw` of `near_kw` at which the marginal cost jumps most, or else `near_kw`."""
    best_kw = near_kw
    sharpest = 0.0
    for n in range(max(_corners_below(curve, corners, near_kw - 2 * within_kw), 1), corners - 1):
        if curve.corners[n].bus_kw - near_kw >= within_kw:
            break
        jump = curve.corners[n + 1].slope - curve.corners[n].slope
        if jump > sharpest and abs(curve.corners[n].bus_kw - near_kw) < within_kw:
            best_kw = curve.corners[n].bus_kw
            sharpest = jump
    return best_kw


# The merit order through ties that have limits or losses. The cheapest kW on any hull that can still reach a
# bus that lacks power is taken, again and again. That bounds the true cost from below, and is a good guess at
# the dispatch.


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
        _take_next_segment(tables, curve, block)
    return value


@inner
def _take_next_segment(tables: CostTables, curve: SupplyCurve, block: Record) -> None:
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
            _take_next_segment(tables, curve, block)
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
