"""What is published when the controller fails or is late: the baseline dispatch, with nothing stopped.

The fallback needs no search and shares no state with the controller, so that it is unlikely to fail with it.
"""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Literal

from ems.control.cycle import VALID_PERIODS
from ems.dispatch.builder import ProblemBuilder
from ems.dispatch.explanation import explain
from ems.dispatch.islands import IslandDispatch, join, split
from ems.dispatch.kernel import Kernel
from ems.dispatch.message import hours_as_read, kept_idling, setpoints, starting_order
from ems.dispatch.problem import NO_UNITS, SAME_KW, Problem, UnitSet
from ems.dispatch.solution import AsGiven, Baseline, RampTowards
from ems.dispatch.wiring import read_layout
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot, UnitReading
from ems.signals.setpoints import Grant

_WHY = {"error": "failed", "overrun": "is late"}


class Fallback:
    """Makes safe setpoints from a snapshot and the last orders alone."""

    def __init__(self, plant: Plant, period_s: float) -> None:
        self._plant = plant
        self._period_s = period_s
        self._kernel = Kernel(plant)
        self._builder = ProblemBuilder(self._kernel.model, period_s)
        self._starters = frozenset(plant.starters)

    def step(
        self,
        snapshot: Snapshot,
        ordered_s: Mapping[str, float],
        zones: Mapping[str, str],
        time: datetime | None,
        why: Literal["error", "overrun"],
    ) -> Setpoints:
        """`ordered_s` is how long each unit has been ordered to run, and `zones` the buses last ordered."""
        plant = self._plant
        grid = self._kernel.grid
        readings = snapshot.readings(plant)
        homes = zip(grid.zones, grid.home, strict=True)
        switches = [grid.buses.index(zones[zone.id]) if zone.id in zones else home for zone, home in homes]
        vital_fraction = snapshot.mission.rules_for(plant).vital_fraction
        layout = read_layout(self._kernel.model, snapshot, switches, vital_fraction)
        on_line = frozenset(i for i in self._starters if self._is_on_line(i, readings[i], ordered_s))
        starting = [i for i in self._starters if readings[i].starting]
        kept = on_line.union(starting, [plant.index[name] for name in ordered_s])
        whole = self._builder.build(snapshot, readings)
        problems = split(self._kernel, whole, layout)
        ship = join(self._kernel, layout, [self._share(problem, on_line) for problem in problems])
        to_run = NO_UNITS.union(*[self._to_run(problem, kept) for problem in problems])
        running = [name for name, one in snapshot.pms.heavy_consumers.items() if one.running]
        return setpoints(
            self._kernel,
            ship,
            to_run,
            to_idle=kept_idling(plant, whole.units, to_run),
            order=starting_order(self._kernel.model, whole.units, to_run, kept, hours_as_read(readings)),
            heavy_consumers=dict.fromkeys(running, Grant(granted=True)),
            time=time,
            valid_for_s=VALID_PERIODS * self._period_s,
            mission=snapshot.mission,
            orders=snapshot.orders,
            fallback=why,
            explanation=explain(plant, ship, f"baseline dispatch: the controller {_WHY[why]}"),
        )

    def _is_on_line(self, unit: int, reading: UnitReading, ordered_s: Mapping[str, float]) -> bool:
        if reading.running is not None:
            return reading.running
        return ordered_s.get(self._plant.units[unit].id, -1.0) >= self._plant.starters[unit].start_time_s

    def _to_run(self, problem: Problem, kept: UnitSet) -> UnitSet:
        """What runs already, what the baseline adds to it, and more sets while the reserve is short."""
        problem = _keeping_on(problem, kept)
        solution = self._kernel.solve(problem, Baseline())
        # The baseline takes no notice of bars. A barred unit is started only to keep load from being shed.
        if barred := frozenset([i for i in self._starters - kept if problem.units[i].barred]):
            without = self._kernel.solve(problem.without(barred), Baseline())
            if without.service.total_kw > solution.service.total_kw - SAME_KW:
                problem, solution = problem.without(barred), without
        for i in self._plant.where(lambda able: able.is_set):
            if solution.ranges.can_run[i] and {"reserve", "min_running_sets"} & set(solution.broken):
                more = solution.dispatch.switched(frozenset([i]), frozenset([i]))
                solution = self._kernel.solve(problem, AsGiven(more))
        return solution.dispatch.running(self._starters)

    def _share(self, problem: Problem, on_line: UnitSet) -> IslandDispatch:
        """Share the load among the units on line by the baseline's rule."""
        just_these = _keeping_on(problem.without(self._starters - on_line), self._starters)
        equal = self._kernel.solve(just_these, Baseline()).dispatch
        problem = problem.locked(on_line)
        at_once = RampTowards(equal, equal.kw, [math.inf] * len(equal.kw))
        return IslandDispatch(problem, self._kernel.solve(problem, at_once))


def _keeping_on(problem: Problem, units: UnitSet) -> Problem:
    """Mark these units as in local control. The baseline ignores locks, but leaves such units running."""
    return problem.with_units({i: problem.units[i]._replace(local=True) for i in units})
