"""Shore power and renewables in the programme."""

import numpy as np

from ems.jit import Ints
from ems.planning.inputs import Inputs
from ems.planning.model_builder import Aim, Block, FirmPower, ModelBuilder, Option
from ems.planning.programme import EARLIER, LATER, moving_sum


def add_shore(inputs: Inputs, builder: ModelBuilder) -> None:
    """In a period at the quay the ship lies still, and may buy energy."""
    if not inputs.is_ashore.any():
        return
    builder.programme.require([(1, builder.speed_kn[inputs.is_ashore])], high=0)
    for i in inputs.shore_kw:
        _add_connection(inputs, builder, i)


def _add_connection(inputs: Inputs, builder: ModelBuilder, i: int) -> None:
    programme = builder.programme
    most_kw = inputs.shore_kw[i] * inputs.is_ashore
    cost_of_a_kw = inputs.other_cost(inputs.shore_prices(i)) * inputs.hours
    bought_kw = programme.variables(high=most_kw)

    node = inputs.node_of[i]
    ends_kw = np.multiply.outer(most_kw, [[0, 1]])
    option = Option(cost_of_a_kw[:, None, None] * ends_kw, ends_kw)
    builder.add_block(inputs.island_of[i], Block([option], cost=[(cost_of_a_kw, bought_kw)], is_bought=True))
    builder.power_kw[i].append((1, bought_kw))
    builder.nodes[node].supply_kw.append((1, bought_kw))
    if inputs.demand_price(i):
        _add_demand_charge(inputs, builder, i, bought_kw)
    counted_kw = [bought_kw]
    if inputs.keeps_reserve or inputs.rules.min_margin_kw:
        firm_kw = programme.variables(high=most_kw)
        builder.nodes[node].firm.append(FirmPower([(1, firm_kw)], [(1, firm_kw)], inputs.buses_of(i)))
        builder.nodes[node].spare_kw += [(1, firm_kw), (-1, bought_kw)]
        counted_kw.append(firm_kw)
    sets = inputs.sets_in(inputs.island_of[i])
    if sets and inputs.problem.units[i].runs_alone:
        is_on_line = _add_interlock(inputs, builder, i, len(sets))
        for kw in counted_kw:
            programme.require([(1, kw), (-most_kw, is_on_line)], high=0)


def _add_demand_charge(inputs: Inputs, builder: ModelBuilder, i: int, bought_kw: Ints) -> None:
    """The programme has each variable once a period, so the periods' peaks are made equal."""
    programme = builder.programme
    peak_kw = programme.variables(low=inputs.peak_so_far_kw(i))
    programme.equate([(1, peak_kw[LATER]), (-1, peak_kw[EARLIER])], 0)
    window = inputs.periods_in_quarter
    programme.require([moving_sum(bought_kw, window), (-window, peak_kw)], high=0)
    builder.aims[Aim.COST].append((inputs.demand_price(i) / inputs.periods, peak_kw))


def _add_interlock(inputs: Inputs, builder: ModelBuilder, i: int, sets: int) -> Ints:
    """Whether a connection is on line. In those periods, none of its island's gensets runs."""
    running_sets = builder.islands[inputs.island_of[i]].running_sets
    is_on_line = builder.programme.variables(high=inputs.is_ashore, integer=True)
    builder.programme.require([*running_sets, (sets, is_on_line)], high=sets)
    return is_on_line


def add_renewables(inputs: Inputs, builder: ModelBuilder) -> None:
    """Renewable power is free, may be curtailed, and counts for no reserve."""
    for i in inputs.usable(lambda able: able.is_intermittent):
        most_kw = inputs.renewable_kw(i)
        given_kw = builder.programme.variables(high=most_kw)
        ends_kw = np.multiply.outer(most_kw, [[0, 1]])
        builder.add_block(
            inputs.island_of[i], Block([Option(np.zeros_like(ends_kw), ends_kw)], is_bought=True)
        )
        builder.power_kw[i].append((1, given_kw))
        builder.nodes[inputs.node_of[i]].supply_kw.append((1, given_kw))
