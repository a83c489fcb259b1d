"""What is published when the controller fails or is late: the baseline dispatch, with nothing stopped.

It needs no search, and shares no state with the controller.
"""

import math
from datetime import datetime
from typing import Literal

import numpy as np

from ems.control.controller import VALID_PERIODS
from ems.dispatch.dispatcher import Dispatcher
from ems.dispatch.explanation import explain
from ems.dispatch.follow import follow
from ems.dispatch.islands import Layout, Part, cut, join
from ems.dispatch.message import setpoints
from ems.dispatch.problem import Problem
from ems.dispatch.switching import off_faults
from ems.dispatch.wiring import read_loads, read_switches, read_topology
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot


class Fallback:
    def __init__(self, plant: Plant, period_s: float) -> None:
        self._plant, self._period_s = plant, period_s
        self._dispatcher = Dispatcher(plant)

    def step(
        self,
        snapshot: Snapshot,
        ordered_s: dict[str, float],
        zones: dict[str, str],
        time: datetime | None,
        why: Literal["error", "overrun"],
    ) -> Setpoints:
        """`ordered_s` is how long each unit has been ordered to run, and `zones` the buses last ordered."""
        dispatcher, plant, grid = self._dispatcher, self._plant, self._dispatcher.model.grid
        problem, topology = dispatcher.pose(snapshot), read_topology(grid, snapshot.pms)
        problem.asks["period_s"] = problem.asks["horizon_s"] = self._period_s
        ordered = [
            grid.buses.index(zones.get(z.id, grid.buses[home]))
            for z, home in zip(grid.zones, grid.home, strict=True)
        ]
        switches = off_faults(grid, topology, read_switches(grid, snapshot.pms, ordered))
        layout = Layout.of(grid, topology, switches, read_loads(grid, snapshot.pms, topology))
        on_line = [
            ordered_s.get(unit.id, -1.0) >= unit.start_time_s if reading.running is None else reading.running
            for unit, reading in zip(plant.movers, snapshot.readings(plant), strict=False)
        ]
        kept = [on or unit.id in ordered_s for unit, on in zip(plant.movers, on_line, strict=True)]
        problems = cut(dispatcher, problem, layout)
        run = np.any([self._to_run(part, kept) for part in problems], axis=0).tolist()
        dispatch = join(layout, [self._share(part, on_line) for part in problems])
        explanation = explain(
            plant,
            dispatch,
            f"baseline dispatch: the controller {'is late' if why == 'overrun' else 'failed'}",
        )
        header = {"time": time, "valid_for_s": VALID_PERIODS * self._period_s, "mission": snapshot.mission}
        return setpoints(grid, dispatch, run, fallback=why, explanation=explanation, **header)

    def _to_run(self, problem: Problem, kept: list[bool]) -> list[bool]:
        """What runs already, what the baseline adds to it, and more gensets while the reserve is short."""
        dispatcher, problem = self._dispatcher, problem.copy()
        problem.states["local"][: len(kept)] |= kept
        dispatcher.prepare(problem)
        point = dispatcher.baseline.copy()
        for i in range(len(self._plant.gensets)):
            if {"reserve", "min_running_sets"} & set(dispatcher.assess(problem, point).unmet):
                point["on"][i] |= problem.states["can_run"][i]
        return list(point["on"][: len(kept)].tolist())

    def _share(self, problem: Problem, on_line: list[bool]) -> Part:
        dispatcher, equal = self._dispatcher, problem.copy()
        equal.states["available"][: len(on_line)] &= on_line
        equal.states["local"][: len(on_line)] = True
        dispatcher.prepare(equal)
        desired, point, problem = dispatcher.baseline.copy(), dispatcher.new_point(), problem.locked(on_line)
        dispatcher.prepare(problem)
        follow(problem, desired, desired["kw"].copy(), np.full(len(point), math.inf), point)
        return Part(problem, point, dispatcher.assess(problem, point))
