"""The gensets in the programme. Alike ones in an island are counted, not named, which spares the search."""

import math
from typing import NamedTuple

import numpy as np

from ems.jit import Floats, Ints
from ems.planning.movers import count_starts, limit_ramps, ramp_kw
from ems.planning.outline import pieces
from ems.planning.programme import Solution, Terms
from ems.planning.situation import Block, Books, Option, Situation

SAMPLES = 200


class Piece(NamedTuple):
    units: Ints
    """How many units run on it."""
    power_kw: Terms


class Group(NamedTuple):
    members: list[int]
    pieces: list[Piece]


def add_gensets(situation: Situation, books: Books) -> list[Group]:
    alike: dict[tuple[float, ...], list[int]] = {}
    for i in range(len(situation.plant.gensets)):
        if high_kw := situation.high_kw(i):
            design = situation.model.specs["design"][i] if ramp_kw(situation, i) == math.inf else -1 - i
            alike.setdefault((design, situation.island_of[i], high_kw), []).append(i)
    return [_add_group(situation, books, members) for members in alike.values()]


def _add_group(situation: Situation, books: Books, members: list[int]) -> Group:
    programme, first, size = books.programme, members[0], len(members)
    spec, island, high_kw = situation.model.specs[first], situation.island_of[first], situation.high_kw(first)
    kw = np.union1d(
        np.linspace(min(spec["min_kw"], high_kw), high_kw, SAMPLES), situation.model.knots_kw(first)
    )
    kw = kw[(kw >= min(spec["min_kw"], high_kw)) & (kw <= high_kw)]
    fuel_g_per_s, rpm = situation.model.least_fuel(first, kw)
    cost = situation.cost(3.6 * fuel_g_per_s, spec["cost_per_h"] + spec["cost_per_rpm_h"] * rpm)
    group, costs, outline = Group(members, []), Terms(), pieces(kw, cost)
    for corners in outline:
        below = [0] if kw[0] > 0 and not group.pieces else []  # a last resort: under its least load
        count, mix = programme.variables(high=size, whole=True), programme.variables(len(below + corners))
        programme.require([(1, mix), (-1, count)], 0, 0)
        group.pieces.append(Piece(count, [(np.array([*below, *kw[corners]]), mix)]))
        costs.append((cost[below + corners] * situation.hours, mix))
        books.aims["min_kw"] += [(kw[0] * situation.hours, mix[:, 0])] * len(below)
        books.co2_kg_per_h.append((3.6 * spec["co2"] * fuel_g_per_s[below + corners], mix))
    running: Terms = [(1, piece.units) for piece in group.pieces]
    power_kw = [term for piece in group.pieces for term in piece.power_kw]
    programme.require(running, size * spec["must_run"], size)
    corners, counts = [c for piece in outline for c in piece], range(size + 1)
    options = [Option(n * cost[corners] * situation.hours, n * kw[corners]) for n in counts]
    books.add(island, Block(options, [(running, counts)], costs))
    count_starts(situation, books, members, running)
    limit_ramps(situation, books, first, running, power_kw)
    books.supply_kw[island] += power_kw
    books.sets[island] += running
    firm_kw: Terms = [(high_kw, piece.units) for piece in group.pieces]
    if size > 1 and situation.plant.reserve != "none":
        any_runs = programme.variables(high=1, whole=True)
        programme.require([*running, (-size, any_runs)], high=0)
        books.firm_kw[island].append((firm_kw, [(high_kw, any_runs)]))
    else:
        books.firm_kw[island].append((firm_kw, firm_kw))
    return group


def name_gensets(situation: Situation, group: Group, solution: Solution, on: np.ndarray, kw: Floats) -> None:
    """Fill in which of a group run, and at what power. The longest rested starts; the longest run stops."""
    running = [i for i in group.members if situation.readings[i].running]
    resting = [i for i in group.members if i not in running]
    shares = [
        (solution.values[piece.units].astype(int), solution.of(piece.power_kw)) for piece in group.pieces
    ]
    for t in range(situation.periods):
        powers_kw = [total_kw[t] / count[t] for count, total_kw in shares for _ in range(count[t])]
        while len(running) > len(powers_kw):
            resting.append(running.pop(0))
        while len(running) < len(powers_kw):
            running.append(resting.pop(0))
        on[t, running], kw[t, running] = True, powers_kw
