"""Each node's balance and shedding, and the zone switches (Xu's constraints 8, 12, 13 and 23)."""

from typing import NamedTuple

import numpy as np

from ems.jit import Ints
from ems.planning.flows import Demand, Flow, Moved, add_flows, demands, inflow_kw
from ems.planning.inputs import Inputs
from ems.planning.model_builder import Aim, Block, Link, ModelBuilder, Option
from ems.planning.programme import EARLIER, FIRST, LATER, Terms, during, moving_sum, negated
from ems.planning.reserve import (
    keep_bus_reserve,
    keep_margin,
    keep_sets_running,
    keep_source_reserve,
    keep_tie_reserve,
)
from ems.plant.network import CLASSES, MISSION, NON_VITAL, SEMI_VITAL, VITAL

_SHEDDING_AIMS = {
    VITAL: Aim.VITAL_SHED,
    MISSION: Aim.ESSENTIAL_SHED,
    SEMI_VITAL: Aim.ESSENTIAL_SHED,
    NON_VITAL: Aim.NON_VITAL_SHED,
}


class NetworkVariables(NamedTuple):
    """The programme's variables for the zone switches and for shedding."""

    moved: Moved
    shed_kw: list[Ints]
    """For each node, by period and class."""


def add_network(inputs: Inputs, builder: ModelBuilder) -> NetworkVariables:
    moved = {zone: _add_switch(inputs, builder, zone) for zone in inputs.network.nodes.coupled}
    shed_kw: dict[int, Ints] = {}
    for island in range(len(inputs.topology.islands)):
        shed_kw |= _add_island(inputs, builder, moved, island)
    if inputs.keeps_reserve:
        keep_tie_reserve(inputs, builder, moved)
    if inputs.rules.reserve == "worst_failure":
        keep_bus_reserve(inputs, builder, moved)
    return NetworkVariables(moved, [shed_kw[node] for node in sorted(shed_kw)])


def _add_island(inputs: Inputs, builder: ModelBuilder, moved: Moved, island: int) -> dict[int, Ints]:
    """Returns what is shed, by node."""
    subnetwork = inputs.network.islands[island]
    flows = add_flows(builder, subnetwork)
    wanted = {n: demands(inputs, moved, inputs.network.nodes, n, inputs.load_kw) for n in subnetwork.nodes}
    shed_kw = {node: _balance(inputs, builder, node, wanted[node], flows) for node in wanted}
    if inputs.keeps_reserve:
        keep_source_reserve(inputs, builder, subnetwork, {node: wanted[node][VITAL] for node in wanted})
    if inputs.rules.min_margin_kw:
        keep_margin(inputs, builder, moved, island, flows)
    if inputs.rules.min_running_sets:
        keep_sets_running(inputs, builder, island)
    whole = demands(inputs, moved, inputs.topology, island, inputs.load_kw)
    builder.islands[island].blocks += _load_blocks(whole) + [flow.loss_block() for flow in flows]
    return shed_kw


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


def _balance(
    inputs: Inputs, builder: ModelBuilder, node: int, wanted: list[Demand], flows: list[Flow]
) -> Ints:
    """Supply, inflow and shedding add up to the demand, which is by class. Returns what is shed."""
    programme = builder.programme
    weights = inputs.plant.load_weights.as_list()
    shed_kw = programme.variables(len(CLASSES))
    covered_kw = builder.nodes[node].supply_kw + inflow_kw(flows, node)
    for load, demand in enumerate(wanted):
        relief_kw: Terms = [(1, shed_kw[:, load]), *negated(demand.change_kw)]
        programme.require(relief_kw, high=demand.unmoved_kw)
        covered_kw += relief_kw
        builder.aims[_SHEDDING_AIMS[load]].append((inputs.hours * weights[load], shed_kw[:, load]))
    programme.equate(covered_kw, sum(demand.unmoved_kw for demand in wanted))
    return shed_kw


def _load_blocks(wanted: list[Demand]) -> list[Block]:
    """For the cuts: a block for the load as it begins, and one for each zone that can come or go."""
    no_load = Option(cost=np.zeros(1), bus_kw=np.zeros(1))
    unmoved_kw = sum(demand.unmoved_kw for demand in wanted)
    blocks = [Block([no_load._replace(load_kw=unmoved_kw)])]
    for by_class in zip(*(demand.change_kw for demand in wanted[:NON_VITAL]), strict=True):
        _, has_moved = by_class[0]
        change_kw = np.sum([kw for kw, _ in by_class], axis=0)
        options = [no_load, no_load._replace(load_kw=change_kw)]
        blocks.append(Block(options, [Link([(1, has_moved)], values=(0, 1))]))
    return blocks
