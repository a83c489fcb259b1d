"""Propulsion in the programme: speed for power, and the distance (Xu's constraints 9 to 11, 17 and 29)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems.jit import Floats, Ints
from ems.planning.drives import Drives, OperatingPoint
from ems.planning.inputs import Inputs
from ems.planning.model_builder import Aim, Block, FirmPower, Link, ModelBuilder, Option
from ems.planning.programme import FIRST, Terms, negated, scaled
from ems.planning.unit_commitment import count_starts, limit_ramps, take_care
from ems.plant.grid import DARK
from ems.plant.propeller import cube_kw
from ems.signals import SpeedPower

SPEED_STEPS = 120
"""Power is taken as linear in speed within each of these steps."""
FEWEST_SPEED_STEPS = 24
"""For a shaft with engines, which has a table for each choice of them, and for the longest plans."""
STEPS_IN_A_PLAN = 3000
"""A long plan has fewer steps in each period, so as to have about this many in all."""


class _Commitment(NamedTuple):
    """One choice of a shaft's engines, with its variables."""

    engines: tuple[int, ...]
    points: list[OperatingPoint]
    is_chosen: Ints
    mix: Ints
    """The weight of each point."""


def add_propulsion(inputs: Inputs, builder: ModelBuilder, drives: Drives) -> dict[int, Terms]:
    """Returns, for each engine, whether it runs."""
    steps = max(min(SPEED_STEPS, STEPS_IN_A_PLAN // inputs.periods), FEWEST_SPEED_STEPS)
    if curve := inputs.passage.propulsion:
        _add_curve(inputs, builder, curve, steps)
    elif not drives.laws:
        builder.programme.require([(1, builder.speed_kn)], high=0)
    running: dict[int, Terms] = {}
    for shaft, engines in enumerate(drives.engines):
        own_steps = FEWEST_SPEED_STEPS if engines else steps
        speeds_kn = np.unique(np.linspace(0, drives.top_kn, own_steps + 1))
        running |= _add_shaft(inputs, builder, drives, shaft, speeds_kn)
    for i, runs in running.items():
        count_starts(inputs, builder, [i], runs)
        limit_ramps(inputs, builder, i, runs, builder.power_kw[i])
        take_care(inputs, builder, i, runs, builder.power_kw[i])
    return running


def curve_bus(inputs: Inputs, curve: SpeedPower) -> int:
    """The bus that feeds the propulsion of a plant without shafts: by default, on the strongest node."""
    if curve.bus is not None:
        return inputs.grid.buses.index(curve.bus)
    sources_kw = np.array([inputs.high_kw(i) for i in range(len(inputs.plant.units))])
    live = [n for n, island in enumerate(inputs.topology.islands) if island.buses]
    if not live:
        return 0
    island = max(live, key=lambda island: sources_kw[inputs.island_of == island].sum())
    node = max(inputs.network.islands[island].nodes, key=lambda n: sources_kw[inputs.node_of == n].sum())
    return inputs.network.nodes.islands[node].buses[0]


def _add_curve(inputs: Inputs, builder: ModelBuilder, curve: SpeedPower, steps: int) -> None:
    programme = builder.programme
    bus = curve_bus(inputs, curve)
    island = inputs.topology.island_of[bus]
    top_kn = min(curve.speed_kn[-1], inputs.passage.max_speed_kn or np.inf)
    if island == DARK:
        top_kn = 0.0
    speeds_kn = np.linspace(0, top_kn, steps + 1)
    bus_kw = np.array([-cube_kw(kn, curve.speed_kn, curve.power_kw) for kn in speeds_kn])
    mix = programme.variables(len(speeds_kn))
    programme.equate([(1, mix)], 1)
    programme.equate([(speeds_kn, mix), (-1, builder.speed_kn)], 0)
    builder.nodes[inputs.network.nodes.island_of[bus]].supply_kw.append((bus_kw, mix))
    builder.add_block(island, Block([Option(np.zeros_like(bus_kw), bus_kw, speeds_kn)]))


def _add_shaft(
    inputs: Inputs, builder: ModelBuilder, drives: Drives, shaft: int, speeds_kn: Floats
) -> dict[int, Terms]:
    """In each period one choice of engines, and a mix of its operating points that has the ship's speed."""
    programme = builder.programme
    commitments = []
    for engines in drives.commitments(shaft):
        if points := drives.operating_points(shaft, engines, speeds_kn):
            is_chosen = programme.variables(high=1, integer=bool(drives.engines[shaft]))
            mix = programme.variables(len(points))
            programme.equate([(1, mix), (-1, is_chosen)], 0)
            _add_to_sums(builder, [*engines, *drives.machines[shaft]], points, mix)
            commitments.append(_Commitment(engines, points, is_chosen, mix))
    programme.equate([(1, one.is_chosen) for one in commitments], 1)
    speed_kn: Terms = [([point.speed_kn for point in one.points], one.mix) for one in commitments]
    programme.equate([*speed_kn, (-1, builder.speed_kn)], 0)
    _join_island(inputs, builder, drives.machines[shaft] or drives.engines[shaft], commitments)

    running: dict[int, Terms] = {}
    for i in drives.engines[shaft]:
        if runs := [one.is_chosen for one in commitments if i in one.engines]:
            running[i] = [(1, is_chosen) for is_chosen in runs]
    return running


def _add_to_sums(builder: ModelBuilder, units: list[int], points: list[OperatingPoint], mix: Ints) -> None:
    for i in units:
        builder.power_kw[i].append(([point.units_kw[i] for point in points], mix))
    for node, sums in enumerate(builder.nodes):
        sums.supply_kw.append(([point.bus_kw[node] for point in points], mix))
    builder.co2_kg_per_h.append(([point.co2_kg_per_h for point in points], mix))


def _join_island(
    inputs: Inputs, builder: ModelBuilder, units: list[int], commitments: list[_Commitment]
) -> None:
    """A shaft's block, and its part in the reserve, go to the first island that any of these units is in."""
    islands = {int(inputs.island_of[i]) for i in units}
    if len(islands) > 1:
        for island in islands:
            builder.islands[island].shares_a_shaft = True
    home = min(islands, default=0)
    parts = _parts_by_node(inputs, [i for i in units if inputs.island_of[i] == home])
    options = []
    costs: Terms = []
    firm_kw: Terms = []
    spare_kw: Terms = []
    for engines, points, _, mix in commitments:
        option = Option(
            cost=np.array([point.cost_per_h for point in points]) * inputs.hours,
            bus_kw=np.array([point.bus_kw[list(parts)].sum() for point in points]),
            speed_kn=np.array([point.speed_kn for point in points]),
        )
        options.append(option)
        costs.append((option.cost, mix))
        if engines:
            firm_kw.append(([point.firm_kw for point in points], mix))
            spare_kw.append((_spare_kw(option), mix))
    for node, part in parts.items() if firm_kw else ():
        own_kw = scaled(firm_kw, part)
        needed = [i for i in units if inputs.node_of[i] == node or inputs.island_of[i] != home]
        builder.nodes[node].shafts_firm.append(FirmPower(own_kw, own_kw, inputs.buses_of(*needed)))
        builder.nodes[node].spare_kw += scaled(spare_kw, part)
    one_hot = np.eye(len(commitments)).tolist()
    links = [Link([(1, one.is_chosen)], values) for one, values in zip(commitments, one_hot, strict=True)]
    builder.add_block(home, Block(options, links[1:], costs))  # the first link follows from the others


def _parts_by_node(inputs: Inputs, units: list[int]) -> dict[int, float]:
    """Each node's part of these units' ratings. A shaft with no unit left goes to the first node."""
    node_kw = np.bincount(inputs.node_of[units], [inputs.high_kw(i) for i in units]) if units else np.ones(1)
    return {int(node): node_kw[node] / node_kw.sum() for node in np.flatnonzero(node_kw)}


def _spare_kw(option: Option) -> Floats:
    """By operating point: how much more the shaft could give the bus at the same speed."""
    most_kw = [option.bus_kw[option.speed_kn == kn].max() for kn in np.asarray(option.speed_kn)]
    spare_kw: Floats = np.array(most_kw) - option.bus_kw
    return spare_kw


def cover_distance(inputs: Inputs, builder: ModelBuilder) -> None:
    """Any shortfall is a variable, so that there is always a plan."""
    programme = builder.programme
    shortfall_nm = programme.variables()[FIRST]
    overshoot_nm = programme.variables()[FIRST]
    sailed_nm = (inputs.hours, builder.speed_kn[None])  # all periods in one row
    programme.equate([sailed_nm, (1, shortfall_nm), (-1, overshoot_nm)], inputs.passage.distance_nm)
    builder.aims[Aim.SHORTFALL].append((1, shortfall_nm))
    builder.aims[Aim.OVERSHOOT].append((1, overshoot_nm))


def keep_eeoi(inputs: Inputs, builder: ModelBuilder, tightening: float, waived: NDArray[np.bool_]) -> None:
    """`tightening` is how much more CO2 the true curves were found to give. Some periods may be `waived`."""
    if inputs.passage.eeoi is None:
        return
    programme = builder.programme
    excess_kg_per_h = programme.variables()
    allowed_kg_per_h: Terms = [
        (inputs.max_co2_kg_per_nm / tightening, builder.speed_kn),
        (1, excess_kg_per_h),
    ]
    programme.require(builder.co2_kg_per_h + negated(allowed_kg_per_h), high=np.where(waived, np.inf, 0))
    builder.aims[Aim.EEOI_EXCESS].append((inputs.hours, excess_kg_per_h))
