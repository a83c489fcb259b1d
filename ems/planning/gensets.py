"""The gensets in the programme.

Alike sets on a node form a group. The programme chooses how many of them run, and not which, so that
the solver need not try choices that are mirror images of each other.
"""

import math
from typing import NamedTuple

import numpy as np

from ems.jit import Floats, Ints
from ems.planning.inputs import Inputs
from ems.planning.model_builder import Aim, Block, FirmPower, Link, ModelBuilder, Option
from ems.planning.programme import ProgrammeSolution, Terms, negated, scaled
from ems.planning.unit_commitment import count_starts, limit_ramps, ramp_kw, take_care

SAMPLES = 200


class Piece(NamedTuple):
    """One convex piece of a group's cost curve."""

    sets: Ints
    """How many sets run on it."""
    power_kw: Terms
    cost: Terms


class Group(NamedTuple):
    members: list[int]
    pieces: list[Piece]


class _Curve(NamedTuple):
    """One set, sampled from its least load to its most."""

    kw: Floats
    cost_per_h: Floats
    co2_kg_per_h: Floats


def add_gensets(inputs: Inputs, builder: ModelBuilder) -> list[Group]:
    alike: dict[tuple[object, ...], list[int]] = {}
    for i in inputs.usable(lambda able: able.is_set):
        alike.setdefault(_likeness(inputs, i), []).append(i)
    return [_add_group(inputs, builder, members) for members in alike.values()]


def _likeness(inputs: Inputs, i: int) -> tuple[object, ...]:
    """Equal for sets that can stand in for each other."""
    if ramp_kw(inputs, i) < math.inf:
        return (i,)  # a ramp binds each set's own power, so it is a group of one
    bus = inputs.grid.unit_buses[i] if inputs.rules.reserve == "worst_failure" else None
    return (*inputs.likeness(i), inputs.node_of[i], bus)


def _add_group(inputs: Inputs, builder: ModelBuilder, members: list[int]) -> Group:
    first = members[0]
    size = len(members)
    curve = _sample(inputs, first)
    corners_by_piece = convex_pieces(curve.kw, curve.cost_per_h)
    pieces = [_add_piece(inputs, builder, curve, corners, size) for corners in corners_by_piece]
    running: Terms = [(1, piece.sets) for piece in pieces]
    power_kw = [term for piece in pieces for term in piece.power_kw]
    cost = [term for piece in pieces for term in piece.cost]
    builder.programme.require(running, low=size * inputs.keeps_running(first), high=size)

    island = inputs.island_of[first]
    corners = np.concatenate(corners_by_piece)
    counts = range(size + 1)
    options = [Option(n * curve.cost_per_h[corners] * inputs.hours, n * curve.kw[corners]) for n in counts]
    builder.add_block(island, Block(options, [Link(running, counts)], cost))
    count_starts(inputs, builder, members, running)
    limit_ramps(inputs, builder, first, running, power_kw)
    builder.islands[island].running_sets += running
    sums = builder.nodes[inputs.node_of[first]]
    sums.supply_kw += power_kw
    sums.spare_kw += scaled(running, inputs.high_kw(first)) + negated(power_kw)
    if inputs.keeps_reserve:
        sums.firm += _firm_power(inputs, builder, members, pieces)
    for piece in pieces:
        take_care(inputs, builder, first, [(1, piece.sets)], piece.power_kw)
    return Group(members, pieces)


def _sample(inputs: Inputs, i: int) -> _Curve:
    """At each power the set runs at the speed that burns least."""
    model = inputs.model
    rates = inputs.plant.capabilities[i].rates
    high_kw = inputs.high_kw(i)
    low_kw = min(model.specs["min_kw"][i], high_kw)
    kw = np.union1d(np.linspace(low_kw, high_kw, SAMPLES), model.knots_kw(i))
    kw = kw[(kw >= low_kw) & (kw <= high_kw)]
    fuel_g_per_s, rpm = model.least_fuel(i, kw)
    fuel_g_per_s = fuel_g_per_s * inputs.gain(i, kw)
    cost_per_h = inputs.fuel_cost(i, 3.6 * fuel_g_per_s)
    cost_per_h += inputs.other_cost(rates.cost_per_h + rates.cost_per_rpm_h * rpm)
    return _Curve(kw, cost_per_h, 3.6 * inputs.burn(i).co2_kg * fuel_g_per_s)


def _add_piece(inputs: Inputs, builder: ModelBuilder, curve: _Curve, corners: list[int], size: int) -> Piece:
    """The lowest piece gets a further corner at no load, for the same cost as at least load."""
    programme = builder.programme
    least_kw = curve.kw[0]
    kw = curve.kw[corners]
    may_underload = corners[0] == 0 and least_kw > 0
    if may_underload:
        corners = [0, *corners]
        kw = np.append(0.0, kw)
    sets = programme.variables(high=size, integer=True)
    mix = programme.variables(len(corners))
    programme.equate([(1, mix), (-1, sets)], 0)
    if may_underload:
        builder.aims[Aim.UNDER_LEAST_LOAD].append((least_kw * inputs.hours, mix[:, 0]))
    builder.co2_kg_per_h.append((curve.co2_kg_per_h[corners], mix))
    return Piece(sets, power_kw=[(kw, mix)], cost=[(curve.cost_per_h[corners] * inputs.hours, mix)])


def _firm_power(
    inputs: Inputs, builder: ModelBuilder, members: list[int], pieces: list[Piece]
) -> list[FirmPower]:
    """A set counts for its power and one load step, within its rating. One failure takes one set."""
    programme = builder.programme
    able = inputs.plant.capabilities[members[0]]
    buses = inputs.buses_of(*members)
    each_kw = inputs.high_kw(members[0])
    step_kw = able.rated_kw * able.load_step.fraction if able.load_step else math.inf
    if step_kw >= each_kw:
        running: Terms = [(1, piece.sets) for piece in pieces]
        any_runs = _any_runs(builder, running, len(members))
        return [FirmPower(scaled(running, each_kw), scaled(any_runs, each_kw), buses)]
    found = []
    for piece in pieces:
        firm_kw = programme.variables()
        programme.require([(1, firm_kw), (-each_kw, piece.sets)], high=0)
        programme.require([(1, firm_kw), (-step_kw, piece.sets), *negated(piece.power_kw)], high=0)
        one_kw = _share_kw(builder, firm_kw, piece.sets, len(members), each_kw)
        found.append(FirmPower([(1, firm_kw)], [(1, one_kw)], buses))
    return found


def _any_runs(builder: ModelBuilder, running: Terms, size: int) -> Terms:
    if size == 1:
        return running
    any_runs = builder.programme.variables(high=1, integer=True)
    builder.programme.require([*running, (-size, any_runs)], high=0)
    return [(1, any_runs)]


def _share_kw(builder: ModelBuilder, total_kw: Ints, sets: Ints, size: int, each_kw: float) -> Ints:
    """At least the total over the number of sets: it is at least `total / n` unless more than n run."""
    if size == 1:
        return total_kw
    programme = builder.programme
    share_kw = programme.variables()
    programme.require([(size, share_kw), (-1, total_kw)], low=0)
    more_than = programme.variables(size - 1, high=1, integer=True)
    for n in range(1, size):
        programme.require([(1, sets), (-(n + 1), more_than[:, n - 1])], low=0)
        # Each set beyond the nth adds no more than `each_kw` to the total.
        programme.require([(n, share_kw), (-1, total_kw), ((size - n) * each_kw, more_than[:, n - 1])], low=0)
    return share_kw


def assign_gensets(inputs: Inputs, group: Group, solution: ProgrammeSolution) -> list[dict[int, float]]:
    """By period: the power of each set that runs. The longest rested starts, and the longest run stops."""
    members = sorted(group.members, key=inputs.dwell_left_s)
    running = [i for i in members if i in inputs.running]
    resting = [i for i in members if i not in running]
    counts = [solution.values[piece.sets].astype(int) for piece in group.pieces]
    totals_kw = [solution.of(piece.power_kw) for piece in group.pieces]
    assigned = []
    for t in range(inputs.periods):
        powers_kw = [
            kw[t] / count[t] for count, kw in zip(counts, totals_kw, strict=True) for _ in range(count[t])
        ]
        while len(running) > len(powers_kw):
            resting.append(running.pop(0))
        while len(running) < len(powers_kw):
            running.append(resting.pop(0))
        assigned.append(dict(zip(running, powers_kw, strict=True)))
    return assigned


# Piecewise linearisation: a sampled cost curve as a few convex pieces, each with a few corners.


MOST_PIECES = 3
PIECE_ERROR = 2.5e-3
"""A piece is split where its convex hull lies further below the curve than this part of the cost."""
MOST_CORNERS = 12
CORNER_ERROR = 3e-4
"""A corner is added where the lines lie further above the hull than this part of the cost."""


def convex_pieces(kw: Floats, cost: Floats) -> list[list[int]]:
    """The corners of each piece, as places in the arrays."""
    spans = [(0, len(kw) - 1)]
    while len(spans) < MOST_PIECES:
        errors = {span: _height_above(kw, cost, _lower_hull(kw, cost, *span)) for span in spans}
        worst = max(spans, key=lambda span: errors[span].max())
        if errors[worst].max() <= PIECE_ERROR:
            break
        first, last = worst
        middle = first + int(errors[worst].argmax())
        spans.remove(worst)
        spans = sorted([*spans, (first, middle), (middle, last)])
    return [_thinned(kw, cost, _lower_hull(kw, cost, *span)) for span in spans]


def _height_above(kw: Floats, cost: Floats, corners: list[int]) -> Floats:
    """How far each sample lies above the lines through these corners, as a part of its cost."""
    span = slice(corners[0], corners[-1] + 1)
    return (cost[span] - np.interp(kw[span], kw[corners], cost[corners])) / np.maximum(cost[span], 1e-9)


def _lower_hull(kw: Floats, cost: Floats, first: int, last: int) -> list[int]:
    """By Andrew's monotone chain."""
    corners: list[int] = []
    for c in range(first, last + 1):
        while len(corners) > 1:
            a, b = corners[-2:]
            if (cost[b] - cost[a]) * (kw[c] - kw[a]) < (cost[c] - cost[a]) * (kw[b] - kw[a]):
                break
            corners.pop()
        corners.append(c)
    return corners


def _thinned(kw: Floats, cost: Floats, hull: list[int]) -> list[int]:
    """The hull's two ends, and then the corner that is missed by the most, until none is missed by much."""
    kept = sorted({hull[0], hull[-1]})
    while len(kept) < MOST_CORNERS:
        errors = np.interp(kw[hull], kw[kept], cost[kept]) / np.maximum(cost[hull], 1e-9) - 1
        if errors.max() <= CORNER_ERROR:
            break
        kept = sorted([*kept, hull[errors.argmax()]])
    return kept
