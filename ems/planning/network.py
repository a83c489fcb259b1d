"""Each island's balance and shedding, and the zone switches (Xu's constraints 8, 12, 13 and 23)."""

from typing import NamedTuple

import numpy as np

from ems.jit import Ints
from ems.planning.inputs import Inputs
from ems.planning.model_builder import Aim, Block, Link, ModelBuilder, Option
from ems.planning.programme import EARLIER, FIRST, LATER, Terms, during, moving_sum, negated
from ems.planning.reserve import Demand, keep_bus_reserve, keep_margin, keep_sets_running, keep_source_reserve
from ems.plant.network import CLASSES, MISSION, NON_VITAL, SEMI_VITAL, VITAL

_SHEDDING_AIMS = {
    VITAL: Aim.VITAL_SHED,
    MISSION: Aim.ESSENTIAL_SHED,
    SEMI_VITAL: Aim.ESSENTIAL_SHED,
    NON_VITAL: Aim.NON_VITAL_SHED,
}


class Network(NamedTuple):
    """Its variables."""

    moved: dict[int, Ints]
    """For each coupled zone: whether it has left the bus that it began on."""
    shed_kw: list[Ints]
    """For each island, by period and class."""


def add_network(inputs: Inputs, builder: ModelBuilder) -> Network:
    moved = {zone: _add_switch(inputs, builder, zone) for zone in inputs.topology.coupled}
    shed_kw = []
    for island in range(len(inputs.topology.islands)):
        demands = [_demand(inputs, moved, island, load) for load in range(len(CLASSES))]
        shed_kw.append(_balance(inputs, builder, island, demands))
        if inputs.keeps_reserve:
            keep_source_reserve(inputs, builder, island, demands[VITAL])
        if inputs.rules.min_margin_kw:
            keep_margin(inputs, builder, island)
        if inputs.rules.min_running_sets:
            keep_sets_running(inputs, builder, island)
        _add_load_blocks(builder, island, demands)
    if inputs.rules.reserve == "worst_failure":
        keep_bus_reserve(inputs, builder, moved)
    return Network(moved, shed_kw)


def _add_switch(inputs: Inputs, builder: ModelBuilder, zone: int) -> Ints:
    programme = builder.programme
    moved = programme.variables(high=1, integer=True)
    leaves = programme.variables()
    returns = programme.variables()
    moved_before: Terms = [(1, moved), (-1, leaves), (1, returns)]
    programme.equate(during(moved_before, FIRST), 0)
    programme.equate([*during(moved_before, LATER), (-1, moved[EARLIER])], 0)
    builder.aims[Aim.TIE_BREAK] += [(1, leaves), (1, returns)]
    dwell_periods = inputs.periods_in(inputs.grid.zones[zone].min_dwell_s)
    if dwell_periods > 1:
        programme.require([(-1, moved), moving_sum(leaves, dwell_periods)], high=0)
        programme.require([(1, moved), moving_sum(returns, dwell_periods)], high=1)
    return moved


def _demand(inputs: Inputs, moved: dict[int, Ints], island: int, load: int) -> Demand:
    """Non-vital load does not move with its zone."""
    load_kw = inputs.load_kw[:, :, load]
    begins_here = inputs.grid.cell_islands(inputs.topology, tuple(inputs.switches))[:, load] == island
    change_kw: Terms = []
    for zone, has_moved in moved.items():
        islands = [inputs.topology.island_of[bus] for bus in inputs.grid.feeds[zone]]
        if load != NON_VITAL and island in islands:
            sign = -1 if begins_here[zone] else 1
            change_kw.append((sign * load_kw[:, zone], has_moved))
    return Demand(load_kw[:, begins_here].sum(axis=1), change_kw)


def _balance(inputs: Inputs, builder: ModelBuilder, island: int, demands: list[Demand]) -> Ints:
    """Supply and shedding add up to the demand. Returns what is shed."""
    programme = builder.programme
    weights = inputs.plant.load_weights.as_list()
    shed_kw = programme.variables(len(CLASSES))
    covered_kw = list(builder.islands[island].supply_kw)
    for load, demand in enumerate(demands):
        relief_kw: Terms = [(1, shed_kw[:, load]), *negated(demand.change_kw)]
        programme.require(relief_kw, high=demand.unmoved_kw)
        covered_kw += relief_kw
        builder.aims[_SHEDDING_AIMS[load]].append((inputs.hours * weights[load], shed_kw[:, load]))
    programme.equate(covered_kw, sum(demand.unmoved_kw for demand in demands))
    return shed_kw


def _add_load_blocks(builder: ModelBuilder, island: int, demands: list[Demand]) -> None:
    """For the cuts: a block for the load as it begins, and one for each zone that can come or go."""
    no_load = Option(cost=np.zeros(1), bus_kw=np.zeros(1))
    unmoved_kw = sum(demand.unmoved_kw for demand in demands)
    builder.add_block(island, Block([no_load._replace(load_kw=unmoved_kw)]))
    for by_class in zip(*(demand.change_kw for demand in demands[:NON_VITAL]), strict=True):
        _, has_moved = by_class[0]
        change_kw = np.sum([kw for kw, _ in by_class], axis=0)
        options = [no_load, no_load._replace(load_kw=change_kw)]
        builder.add_block(island, Block(options, [Link([(1, has_moved)], values=(0, 1))]))
