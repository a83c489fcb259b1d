"""The steady answer: no dwell times, no ramps, and the plant file's equivalence factors."""

from ems.dispatch.battery_priority import BatteryPriority
from ems.dispatch.builder import STEADY_PERIOD_S, ProblemBuilder
from ems.dispatch.explanation import explain, running_units
from ems.dispatch.islands import IslandDispatch, join, split
from ems.dispatch.kernel import Kernel
from ems.dispatch.message import setpoints
from ems.dispatch.problem import Problem
from ems.dispatch.solution import Dispatch, Search
from ems.dispatch.switching import Choices
from ems.dispatch.wiring import Layout, read_layout
from ems.plant.plant import Plant
from ems.signals import PmsTelemetry, Setpoints, Snapshot


class Solver:
    """Finds the best steady dispatch of one plant, for one snapshot after another."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._kernel = Kernel(plant)
        self._builder = ProblemBuilder(self._kernel.model)
        self._batteries = BatteryPriority(self._kernel)
        self._starters = frozenset(plant.starters)

    def solve(self, snapshot: Snapshot) -> Setpoints:
        """The answer depends on this snapshot alone. Raises `InputError` if it is not of this plant."""
        plant = self._plant
        kernel = self._kernel
        snapshot.check_against(plant)
        problem = self._builder.build(snapshot, snapshot.readings(plant))
        layout = self._place_zones(problem, snapshot.pms)
        ship = join(kernel, layout, [self._solve(part) for part in split(kernel, problem, layout)])
        running = ship.dispatch.running(self._starters)
        return setpoints(
            kernel.grid,
            ship,
            running,
            mission=snapshot.mission,
            time=snapshot.pms.time,
            valid_for_s=STEADY_PERIOD_S,
            explanation=explain(plant, ship, running_units(plant, running)),
        )

    def _place_zones(self, problem: Problem, pms: PmsTelemetry) -> Layout:
        grid = self._kernel.grid
        layout = read_layout(grid, pms, grid.home)
        if not layout.topology.coupled:
            return layout
        choices = Choices(self._kernel, problem, layout, self._starters)
        best = choices.costs(layout, layout.switches).total.argmin()
        return Layout.of(grid, layout.topology, choices.switches[best].tolist(), layout.load_kw)

    def _solve(self, problem: Problem) -> IslandDispatch:
        start = Dispatch.at_rest(len(problem.units)).switched(problem.commitment.running, self._starters)
        problem = self._batteries.hold(problem, self._batteries.rank(problem))
        return IslandDispatch(problem, self._kernel.solve(problem, Search(start)))
