"""Which bus each zone should be on. Where a zone can go to either of two islands, every choice is tried."""

from typing import NamedTuple

import numpy as np

from ems.dispatch.dispatcher import Dispatcher
from ems.dispatch.islands import Layout, cut
from ems.dispatch.problem import Problem
from ems.dispatch.rationing import STEERAGE_PART, TURNS, ration
from ems.jit import Floats
from ems.plant.grid import DARK, Grid, Topology
from ems.plant.network import NON_VITAL, PROPULSION, STEERAGE, VITAL
from ems.plant.physics import MACHINE

MOST_TRIED = 12
"""Of more zones than this, only the largest are moved in one cycle."""
VITAL_NOW, VITAL_LATER, LATER, NOW, RESERVE, AWAY = 1e7, 1e4, 1.0, 0.3, 0.5, 1e-3
"""The price of a kW of vital load lost, of weighted load lost, of reserve lacking, and of a zone away from
where it is preferred. Now is with the units on line and the batteries; later, with all but the batteries."""


class Supply(NamedTuple):
    """What an island can give its loads."""

    now_kw: float
    all_kw: float
    later_kw: float
    reserve_kw: float
    steerage_kw: float
    propulsion_kw: float


def off_faults(grid: Grid, topology: Topology, switches: list[int]) -> list[int]:
    """Each zone stays where it is, unless that bus is faulted and its other is not."""
    return [
        next((one for one in (bus, *feeds) if topology.island_of[one] != DARK), bus)
        for bus, feeds in zip(switches, grid.feeds, strict=True)
    ]


class Choices:
    """Every way to switch the coupled zones. The first leaves them as they are."""

    def __init__(self, dispatcher: Dispatcher, problem: Problem, layout: Layout, on_line: list[bool]) -> None:
        grid, topology = dispatcher.model.grid, layout.topology
        self._layout, self._weights = layout, np.array(grid.plant.load_weights.as_list())
        self._keeps_reserve = grid.plant.reserve != "none"
        self._supplies = [_supply(dispatcher, part, on_line) for part in cut(dispatcher, problem, layout)]
        zones = sorted(topology.coupled, key=lambda z: -layout.load_kw[z, :NON_VITAL].sum())[:MOST_TRIED]
        self.switches = np.tile(layout.switches, (2 ** len(zones), 1))
        for bit, z in enumerate(zones):
            moved = (np.arange(len(self.switches)) >> bit & 1).astype(bool)
            self.switches[moved, z] = sum(grid.feeds[z]) - layout.switches[z]

    def costs(
        self,
        preferred: list[int],
        loads: Layout | None = None,
        scale: float = 1.0,
        *,
        once_started: bool = False,
    ) -> tuple[Floats, Floats]:
        """Each choice's cost, and the vital load that it loses at once. Other loads may be tried.

        `once_started` takes every set as on line.
        """
        layout, fed_by = loads or self._layout, np.array(self._layout.topology.island_of)[self.switches]
        costs, lost_kw = AWAY * (self.switches != preferred).sum(axis=1), np.zeros(len(fed_by))
        for n, supply in enumerate(self._supplies):
            load_kw = np.empty((len(fed_by), len(self._weights)))
            load_kw[:, :NON_VITAL] = scale * (fed_by == n) @ layout.load_kw[:, :NON_VITAL]
            load_kw[:, NON_VITAL] = scale * layout.class_kw(n)[NON_VITAL]
            load_kw[:, STEERAGE], load_kw[:, PROPULSION] = supply.steerage_kw, supply.propulsion_kw
            now_kw, later_kw = (
                self._lost_kw(load_kw, kw)
                for kw in (supply.all_kw if once_started else supply.now_kw, supply.later_kw)
            )
            costs += VITAL_NOW * now_kw[:, VITAL] + VITAL_LATER * later_kw[:, VITAL]
            costs += (NOW * now_kw + LATER * later_kw) @ self._weights
            costs += RESERVE * self._keeps_reserve * np.maximum(load_kw[:, VITAL] - supply.reserve_kw, 0)
            lost_kw += now_kw[:, VITAL]
        return costs.round(6), lost_kw

    def _lost_kw(self, load_kw: Floats, supply_kw: float) -> Floats:
        order, lost_kw = np.argsort(-self._weights, kind="stable"), np.empty_like(load_kw)
        lost_kw[:, order] = np.clip(load_kw[:, order].cumsum(axis=1) - supply_kw, 0, load_kw[:, order])
        return lost_kw


def _supply(dispatcher: Dispatcher, problem: Problem, on_line: list[bool]) -> Supply:
    point = dispatcher.new_point()
    problem.set_load(0.0)
    now = problem.locked(on_line)
    dispatcher.prepare(now)
    now_kw = ration(now, point, TURNS)
    dispatcher.prepare(problem)
    all_kw = ration(problem, point, TURNS)
    problem.states["held_kw"][dispatcher.model.batteries] = 0.0
    dispatcher.prepare(problem)
    later_kw = ration(problem, point, TURNS)
    shafts_kw = later_kw - ration(problem, point, 0.0)
    machines_kw = problem.specs["rated_kw"][
        problem.states["can_run"] & (problem.specs["kind"] == MACHINE)
    ].sum()
    steerage_kw = min(shafts_kw, max(STEERAGE_PART * machines_kw, problem.shafts["planned_kw"].sum()))
    reserve_kw = dispatcher.assess(problem, point).reserve_kw
    return Supply(now_kw, all_kw, later_kw, reserve_kw, steerage_kw, shafts_kw - steerage_kw)
