"""The batteries in the programme: Xu's constraints 5 to 7, with losses and wear."""

import numpy as np

from ems.jit import Floats, Ints
from ems.planning.inputs import Inputs
from ems.planning.model_builder import Aim, Block, FirmPower, ModelBuilder, Option
from ems.planning.programme import EARLIER, FIRST, LATER, Terms, during
from ems.plant import physics

STEPS = 5
"""Operating points on each side of idle."""
CHARGING_ALLOWANCE = 1.25
"""Charging draws up to this many times what reaches the cells."""


def add_batteries(inputs: Inputs, builder: ModelBuilder) -> None:
    usable = [i for i in inputs.plant.stores if inputs.problem.units[i].available]
    mixes = {i: _add_battery(inputs, builder, i) for i in usable}
    if inputs.earned_per_kwh.any():
        for island in sorted({inputs.island_of[i] for i in usable}):
            _forbid_waste(inputs, builder, [mixes[i] for i in usable if inputs.island_of[i] == island])


def _forbid_waste(inputs: Inputs, builder: ModelBuilder, mixes: list[tuple[Floats, Ints]]) -> None:
    """Keep a plan from earning a negative price by burning energy in the batteries' losses.

    An island's batteries never both charge and discharge in one period. Discharging at a negative price also
    bears a penalty as large as that price. The penalty steers the solver and is left out of the plan's cost.
    """
    programme = builder.programme
    is_charging = programme.variables(high=1, integer=True)
    for bus_kw, mix in mixes:
        programme.require([(bus_kw < 0, mix), (-1, is_charging)], high=0)
        programme.require([(bus_kw > 0, mix), (1, is_charging)], high=1)
        forgone = np.outer(inputs.earned_per_kwh * inputs.hours, np.maximum(bus_kw, 0))
        builder.aims[Aim.COST].append((forgone, mix))


def _add_battery(inputs: Inputs, builder: ModelBuilder, i: int) -> tuple[Floats, Ints]:
    """A battery's power is a mix of operating points. Returns their powers at the bus, and their parts.

    Wear is priced at the middle of the battery's range of charge.
    """
    programme = builder.programme
    spec = inputs.model.specs[i]
    capacity_kwh = inputs.plant.stores[i].capacity_kwh
    low_soc, high_soc = _soc_range(inputs, i)
    middle_soc = (low_soc + high_soc) / 2
    bus_kw = _operating_points_kw(inputs, i, (high_soc - low_soc) * capacity_kwh)
    cell_kw = np.array([physics.battery_cell_kw(spec, kw) for kw in bus_kw])
    money_per_h = np.array([physics.battery_cost_per_h(spec, middle_soc, kw, 1.0) for kw in cell_kw])
    cost = inputs.other_cost(money_per_h) * inputs.hours

    mix = programme.variables(len(bus_kw))
    stored_kwh = programme.variables(low=low_soc * capacity_kwh, high=high_soc * capacity_kwh)
    programme.equate([(1, mix)], 1)
    stored_before_kwh: Terms = [(1, stored_kwh), (cell_kw * inputs.hours, mix)]
    programme.equate(during(stored_before_kwh, FIRST), inputs.problem.units[i].soc * capacity_kwh)
    programme.equate([*during(stored_before_kwh, LATER), (-1, stored_kwh[EARLIER])], 0)

    node = inputs.node_of[i]
    block = Block([Option(cost, bus_kw)], cost=[(cost, mix)], priced_kw=[(bus_kw, mix)])
    builder.add_block(inputs.island_of[i], block)
    builder.aims[Aim.TIE_BREAK].append((np.maximum(cell_kw, 0) * inputs.hours / 100, mix))
    builder.power_kw[i].append((bus_kw, mix))
    builder.nodes[node].supply_kw.append((bus_kw, mix))
    bridge_s = inputs.problem.reserve.bridge_s
    if inputs.keeps_reserve and inputs.high_kw(i):
        firm_kw = _lasting_kw(inputs, builder, i, stored_kwh, max(bridge_s, inputs.rules.battery_reserve_s))
        builder.nodes[node].firm.append(FirmPower(firm_kw, firm_kw, inputs.buses_of(i)))
    if inputs.rules.min_margin_kw and inputs.high_kw(i):
        ready_kw = _lasting_kw(inputs, builder, i, stored_kwh, bridge_s)
        builder.nodes[node].spare_kw += [*ready_kw, (-bus_kw, mix)]
    return bus_kw, mix


def _soc_range(inputs: Inputs, i: int) -> tuple[float, float]:
    """A battery that is found outside its limits may stay there."""
    storage = inputs.plant.stores[i]
    soc = inputs.problem.units[i].soc
    floor = min(max(storage.soc_min, inputs.min_soc), storage.soc_max)
    return min(floor, soc), max(storage.soc_max, soc)


def _operating_points_kw(inputs: Inputs, i: int, usable_kwh: float) -> Floats:
    """At the bus. They reach no further than would fill or empty the battery in one period."""
    emptying_kw = usable_kwh / inputs.hours
    most_charge_kw = min(inputs.plant.capabilities[i].max_reverse_kw, inputs.problem.units[i].max_reverse_kw)
    charge_kw = min(most_charge_kw, CHARGING_ALLOWANCE * emptying_kw)
    discharge_kw = min(inputs.high_kw(i), emptying_kw)
    return np.union1d(np.linspace(-charge_kw, 0, STEPS + 1), np.linspace(0, discharge_kw, STEPS + 1))


def _lasting_kw(inputs: Inputs, builder: ModelBuilder, i: int, stored_kwh: Ints, duration_s: float) -> Terms:
    """What it can keep up for so long, at either end of the period."""
    programme = builder.programme
    storage = inputs.plant.stores[i]
    first_soc = inputs.problem.units[i].soc
    high_kw = inputs.high_kw(i)
    bridge_h = (duration_s + storage.taper_s) / 3600
    kwh_per_kw = bridge_h * physics.battery_cell_kw(inputs.model.specs[i], high_kw) / high_kw
    empty_kwh = min(storage.soc_min, first_soc) * storage.capacity_kwh
    firm_kw = programme.variables(high=high_kw)
    programme.require([(1, stored_kwh), (-kwh_per_kw, firm_kw)], low=empty_kwh)
    programme.require([(1, stored_kwh[EARLIER]), (-kwh_per_kw, firm_kw[LATER])], low=empty_kwh)
    programme.require([(kwh_per_kw, firm_kw[FIRST])], high=first_soc * storage.capacity_kwh - empty_kwh)
    return [(1, firm_kw)]
