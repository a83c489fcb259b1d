"""Build the voyage model, solve it, and read off what it chose."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems.dispatch.problem import UnitSet
from ems.jit import Floats, Ints
from ems.planning.batteries import add_batteries
from ems.planning.drives import Drives
from ems.planning.gensets import add_gensets, assign_gensets
from ems.planning.inputs import Inputs
from ems.planning.lexicographic import solve_lexicographic
from ems.planning.model_builder import Aim, ModelBuilder
from ems.planning.network import add_network
from ems.planning.programme import ProgrammeSolution
from ems.planning.propulsion import add_propulsion, cover_distance, keep_eeoi
from ems.planning.supplies import add_renewables, add_shore


class Schedule(NamedTuple):
    """What the programme chose. The first axis is the period."""

    speed_kn: Floats
    running: list[UnitSet]
    kw: Floats
    """By period and unit."""
    switches: Ints
    """By period and zone: its bus."""
    shed_kw: Floats
    """By period, node and class."""


class CostedSchedule(NamedTuple):
    """A schedule, and what it comes to on the linearised curves."""

    schedule: Schedule
    cost: float
    cost_bound: float | None
    eeoi_excess_kg: Floats
    """By period."""
    reserve_lacking_kwh: float
    margin_lacking_kwh: float
    over_continuous_load_kwh: float
    cuts_a_dwell_short: bool
    in_time: bool
    shortfall_proven: bool


class VoyageModel:
    def __init__(
        self, inputs: Inputs, drives: Drives, eeoi_tightening: float, eeoi_waived: NDArray[np.bool_]
    ) -> None:
        builder = ModelBuilder(inputs)
        self._inputs = inputs
        self._builder = builder
        self._genset_groups = add_gensets(inputs, builder)
        add_batteries(inputs, builder)
        add_shore(inputs, builder)
        add_renewables(inputs, builder)
        self._engines_running = add_propulsion(inputs, builder, drives)
        self._network = add_network(inputs, builder)
        cover_distance(inputs, builder)
        keep_eeoi(inputs, builder, eeoi_tightening, eeoi_waived)

    def solve(self, time_limit_s: float) -> CostedSchedule:
        aims = self._builder.aims
        solution, cost_bound, in_time, shortfall_proven = solve_lexicographic(self._builder, time_limit_s)
        return CostedSchedule(
            schedule=self._schedule(solution),
            cost=solution.total(aims[Aim.COST]),
            cost_bound=cost_bound,
            eeoi_excess_kg=solution.of(aims[Aim.EEOI_EXCESS]),
            reserve_lacking_kwh=solution.total(
                aims[Aim.RESERVE_LACKING] + aims[Aim.REQUIRED_RESERVE_LACKING]
            ),
            margin_lacking_kwh=solution.total(aims[Aim.MARGIN_LACKING]),
            over_continuous_load_kwh=solution.total(aims[Aim.OVER_CONTINUOUS_LOAD]),
            cuts_a_dwell_short=solution.total(aims[Aim.DWELL_CUT_SHORT]) > 0.5,
            in_time=in_time,
            shortfall_proven=shortfall_proven,
        )

    def _schedule(self, solution: ProgrammeSolution) -> Schedule:
        inputs = self._inputs
        on = np.zeros((inputs.periods, len(inputs.plant.units)), bool)
        kw = np.zeros(on.shape)
        for group in self._genset_groups:
            for t, powers_kw in enumerate(assign_gensets(inputs, group, solution)):
                on[t, list(powers_kw)] = True
                kw[t, list(powers_kw)] = list(powers_kw.values())
        for i, runs in self._engines_running.items():
            on[:, i] = solution.of(runs) > 0.5
        for i, power_kw in self._builder.power_kw.items():
            kw[:, i] = solution.of(power_kw)
        return Schedule(
            speed_kn=np.maximum(solution.values[self._builder.speed_kn], 0.0),
            running=[frozenset(np.flatnonzero(row).tolist()) for row in on],
            kw=kw,
            switches=self._switches(solution),
            shed_kw=np.maximum(solution.values[np.stack(self._network.shed_kw, axis=1)], 0.0),
        )

    def _switches(self, solution: ProgrammeSolution) -> Ints:
        inputs = self._inputs
        switches = np.tile(inputs.switches, (inputs.periods, 1))
        for zone, has_moved in self._network.moved.items():
            (other_bus,) = set(inputs.grid.feeds[zone]) - {inputs.switches[zone]}
            switches[solution.values[has_moved] > 0.5, zone] = other_bus
        return switches
