"""Each island's balance, shedding and reserve, and the zone switches (Xu's constraints 8, 12, 13 and 23)."""

import math
from typing import NamedTuple

import numpy as np

from ems.jit import Floats, Ints
from ems.planning.movers import EARLIER, FIRST, LATER, lately
from ems.planning.programme import Terms, during, scaled
from ems.planning.situation import Block, Books, Option, Situation
from ems.plant.network import CLASSES, NON_VITAL, VITAL


class Network(NamedTuple):
    moved: dict[int, Ints]
    """For each coupled zone: whether it is on its other bus than at first."""
    shed_kw: list[Ints]
    """For each island, by period and class."""


class _Demand(NamedTuple):
    """One class in one island."""

    fixed_kw: Floats
    switched_kw: Terms


def add_network(situation: Situation, books: Books) -> Network:
    moved = {z: _add_switch(situation, books, z) for z in situation.topology.coupled}
    network = Network(moved, [])
    for island in range(len(situation.topology.islands)):
        demands = [_demand(situation, moved, island, load) for load in range(len(CLASSES))]
        network.shed_kw.append(_balance(situation, books, island, demands))
        _keep_reserve(situation, books, island, demands[VITAL])
        _add_blocks(books, island, demands)
    return network


def _add_switch(situation: Situation, books: Books, zone: int) -> Ints:
    programme = books.programme
    moved, there, back = programme.variables(high=1, whole=True), programme.variables(), programme.variables()
    change: Terms = [(1, moved), (-1, there), (1, back)]
    programme.require(during(change, FIRST), 0, 0)
    programme.require([*during(change, LATER), (-1, moved[EARLIER])], 0, 0)
    books.aims["ties"] += [(1, there), (1, back)]
    if (dwell := math.ceil(situation.grid.zones[zone].min_dwell_s / situation.passage.period_s - 1e-9)) > 1:
        programme.require([(-1, moved), lately(programme, there, dwell)], high=0)
        programme.require([(1, moved), lately(programme, back, dwell)], high=1)
    return moved


def _demand(situation: Situation, moved: dict[int, Ints], island: int, load: int) -> _Demand:
    grid, topology, load_kw = situation.grid, situation.topology, situation.load_kw[:, :, load]
    here = grid.cell_islands(topology, tuple(situation.switches))[:, load] == island
    reach = [
        z for z in moved if load != NON_VITAL and island in (topology.island_of[b] for b in grid.feeds[z])
    ]
    return _Demand(
        load_kw[:, here].sum(axis=1), [(load_kw[:, z] * (-1 if here[z] else 1), moved[z]) for z in reach]
    )


def _balance(situation: Situation, books: Books, island: int, demands: list[_Demand]) -> Ints:
    programme, weights = books.programme, situation.plant.load_weights.as_list()
    shed_kw, balance = programme.variables(len(CLASSES)), list(books.supply_kw[island])
    for load, demand in enumerate(demands):
        less_kw: Terms = [(1, shed_kw[:, load]), *scaled(demand.switched_kw, -1)]
        programme.require(less_kw, high=demand.fixed_kw)
        balance += less_kw
        aim = "vital" if load == VITAL else "shedding" if load == NON_VITAL else "essential"
        books.aims[aim].append((situation.hours * weights[load], shed_kw[:, load]))
    total_kw = sum(demand.fixed_kw for demand in demands)
    programme.require(balance, total_kw, total_kw)
    return shed_kw


def _add_blocks(books: Books, island: int, demands: list[_Demand]) -> None:
    nothing = np.zeros(1)
    books.add(island, Block([Option(nothing, nothing, load_kw=sum(demand.fixed_kw for demand in demands))]))
    for terms in zip(*(demand.switched_kw for demand in demands[:NON_VITAL]), strict=True):
        options = [
            Option(nothing, nothing),
            Option(nothing, nothing, load_kw=np.sum([kw for kw, _ in terms], axis=0)),
        ]
        books.add(island, Block(options, [([(1, terms[0][1])], (0, 1))]))


def _keep_reserve(situation: Situation, books: Books, island: int, vital: _Demand) -> None:
    """Zhang's constraints 38 and 39."""
    programme, sources, plant = books.programme, list(books.firm_kw[island]), situation.plant
    if shafts_kw := books.shafts_firm_kw[island]:
        sources.append((shafts_kw, shafts_kw))
    if plant.reserve != "none":
        lacking_kw = programme.variables()
        total_kw = [*(term for firm_kw, _ in sources for term in firm_kw), *scaled(vital.switched_kw, -1)]
        for _, lost_kw in sources:
            programme.require([*total_kw, *scaled(lost_kw, -1), (1, lacking_kw)], vital.fixed_kw)
        books.aims["reserve"].append((situation.hours, lacking_kw))
    usable = [
        i for i in range(len(plant.gensets)) if situation.island_of[i] == island and situation.high_kw(i)
    ]
    if plant.min_running_sets:
        programme.require(books.sets[island], min(plant.min_running_sets, len(usable)))
