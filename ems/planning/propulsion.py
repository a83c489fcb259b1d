"""Propulsion in the programme: speed for power, and the distance (Xu's constraints 9 to 11, 17 and 29)."""

import numpy as np

from ems.jit import Floats, Ints
from ems.planning.drives import Drives, Way
from ems.planning.movers import count_starts, limit_ramps
from ems.planning.programme import Terms, scaled
from ems.planning.situation import Block, Books, Option, Situation
from ems.plant.grid import DARK
from ems.plant.propeller import cube_kw
from ems.signals import SpeedPower

SPEEDS, SPEEDS_WITH_ENGINES, POINTS = 120, 24, 3000
"""Power is linear between this many speeds, and over all periods between no more than this many points."""


def add_propulsion(situation: Situation, books: Books, drives: Drives) -> dict[int, Terms]:
    """Returns, for each engine, whether it runs."""
    steps = max(min(SPEEDS, POINTS // situation.periods), SPEEDS_WITH_ENGINES)
    running: dict[int, Terms] = {}
    if curve := situation.passage.propulsion:
        _add_curve(situation, books, curve, steps)
    elif not drives.laws:
        books.programme.require([(1, books.speed_kn)], high=0)
    for shaft, engines in enumerate(drives.engines):
        speeds_kn = np.unique(np.linspace(0, drives.top_kn, 1 + (SPEEDS_WITH_ENGINES if engines else steps)))
        running |= _add_shaft(situation, books, drives, shaft, speeds_kn)
    for i, runs in running.items():
        count_starts(situation, books, [i], runs)
        limit_ramps(situation, books, i, runs, books.power_kw[i])
    return running


def curve_island(situation: Situation, curve: SpeedPower) -> int:
    island_of = situation.topology.island_of
    if curve.bus is None and max(island_of) != DARK:
        sources_kw = np.array([situation.high_kw(i) for i in range(len(situation.island_of))])
        return max(range(max(island_of) + 1), key=lambda n: sources_kw[situation.island_of == n].sum())
    return DARK if curve.bus is None else island_of[situation.grid.buses.index(curve.bus)]


def _add_curve(situation: Situation, books: Books, curve: SpeedPower, steps: int) -> None:
    island = curve_island(situation, curve)
    top_kn = min(curve.speed_kn[-1], situation.passage.max_speed_kn or np.inf) * (island != DARK)
    speeds_kn = np.linspace(0, top_kn, steps + 1)
    mix = books.programme.variables(len(speeds_kn))
    books.programme.require([(1, mix)], 1, 1)
    books.programme.require([(speeds_kn, mix), (-1, books.speed_kn)], 0, 0)
    bus_kw = np.array([-cube_kw(kn, curve.speed_kn, curve.power_kw) for kn in speeds_kn])
    books.supply_kw[island].append((bus_kw, mix))
    books.add(island, Block([Option(0 * bus_kw, bus_kw, speeds_kn)]))


def _add_shaft(
    situation: Situation, books: Books, drives: Drives, shaft: int, speeds_kn: Floats
) -> dict[int, Terms]:
    """In each period one choice of engines, and a mix of its ways that has the ship's speed."""
    programme, running = books.programme, {i: Terms() for i in drives.engines[shaft]}
    chosen, speed_kn, firm_kw, costs, options = Terms(), Terms(), Terms(), Terms(), []
    islands = {int(situation.island_of[i]) for i in drives.machines[shaft] or drives.engines[shaft]} or {0}
    island = min(islands)
    for engines in drives.commitments(shaft):
        if not (ways := drives.ways(shaft, engines, speeds_kn)):
            continue
        choice, mix = programme.variables(high=1, whole=bool(running)), programme.variables(len(ways))
        programme.require([(1, mix), (-1, choice)], 0, 0)
        chosen.append((1, choice))
        cost, bus_kw, kn = np.transpose(
            [(w.cost_per_h * situation.hours, w.bus_kw[island], w.speed_kn) for w in ways]
        )
        options.append(Option(cost, bus_kw, kn))
        costs.append((cost, mix))
        speed_kn.append((kn, mix))
        firm_kw += [([way.firm_kw for way in ways], mix)] * bool(engines)
        for i in engines:
            running[i].append((1, choice))
        _book(situation, books, [*engines, *drives.machines[shaft]], ways, mix)
    programme.require(chosen, 1, 1)
    programme.require([*speed_kn, (-1, books.speed_kn)], 0, 0)
    links = [
        ([term], one_hot) for term, one_hot in zip(chosen[1:], np.eye(len(chosen))[1:].tolist(), strict=True)
    ]
    books.add(island, Block(options, links, costs))
    books.entangled |= islands if len(islands) > 1 else set()
    books.shafts_firm_kw[island] += firm_kw
    return {i: runs for i, runs in running.items() if runs}


def _book(situation: Situation, books: Books, units: list[int], ways: list[Way], mix: Ints) -> None:
    for i in units:
        books.power_kw[i].append(([way.units_kw[i] for way in ways], mix))
    for island, supply_kw in enumerate(books.supply_kw):
        supply_kw.append(([way.bus_kw[island] for way in ways], mix))
    books.co2_kg_per_h.append(([way.co2_kg_per_h for way in ways], mix))


def cover_distance(situation: Situation, books: Books) -> None:
    """Any shortfall is a variable, so that there is always a plan."""
    programme, distance_nm = books.programme, situation.passage.distance_nm
    shortfall_nm, beyond_nm = programme.variables()[:1], programme.variables()[:1]
    sailed_nm: Terms = [(situation.hours, books.speed_kn[None]), (1, shortfall_nm), (-1, beyond_nm)]
    programme.require(sailed_nm, distance_nm, distance_nm)
    books.aims["distance"].append((1, shortfall_nm))
    books.aims["overshoot"].append((1, beyond_nm))


def keep_eeoi(situation: Situation, books: Books, tightening: float, waived: np.ndarray) -> None:
    """`tightening` is how much more CO2 the true curves were found to give. Some periods may be `waived`."""
    if eeoi := situation.passage.eeoi:
        excess_kg_per_h, kg_per_nm = books.programme.variables(), eeoi.max_g_per_t_nm * eeoi.cargo_t / 1000
        allowed: Terms = [(kg_per_nm / tightening, books.speed_kn), (1, excess_kg_per_h)]
        books.programme.require(books.co2_kg_per_h + scaled(allowed, -1), high=np.where(waived, np.inf, 0))
        books.aims["eeoi"].append((situation.hours, excess_kg_per_h))
