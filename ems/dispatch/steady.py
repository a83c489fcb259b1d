"""The steady answer: no dwell times, no ramps, and the plant file's equivalence factors."""

from ems.dispatch.dispatcher import STEADY_PERIOD_S, Dispatcher
from ems.dispatch.explanation import explain, running_units
from ems.dispatch.islands import Layout, Part, cut, join
from ems.dispatch.message import setpoints
from ems.dispatch.problem import Problem
from ems.dispatch.storage import Storage
from ems.dispatch.switching import Choices, off_faults
from ems.dispatch.wiring import read_loads, read_switches, read_topology
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot


class Solver:
    """Finds the best steady dispatch of one plant, for one snapshot after another."""

    def __init__(self, plant: Plant) -> None:
        self._dispatcher = Dispatcher(plant)
        self._storage = Storage(self._dispatcher)

    def solve(self, snapshot: Snapshot) -> Setpoints:
        """The answer depends on this snapshot alone. Raises `InputError` if it is not of this plant."""
        dispatcher, plant = self._dispatcher, self._dispatcher.plant
        snapshot.check_against(plant)
        problem = dispatcher.pose(snapshot)
        layout = self._lay_out(problem, snapshot)
        dispatch = join(layout, [self._solve(part) for part in cut(dispatcher, problem, layout)])
        run = dispatch.point["on"].tolist()
        return setpoints(
            dispatcher.model.grid,
            dispatch,
            run,
            mission=snapshot.mission,
            time=snapshot.pms.time,
            valid_for_s=STEADY_PERIOD_S,
            explanation=explain(plant, dispatch, running_units(plant, run)),
        )

    def _lay_out(self, problem: Problem, snapshot: Snapshot) -> Layout:
        grid, pms = self._dispatcher.model.grid, snapshot.pms
        topology = read_topology(grid, pms)
        switches = off_faults(grid, topology, read_switches(grid, pms, grid.home))
        layout = Layout.of(grid, topology, switches, read_loads(grid, pms, topology))
        if not topology.coupled:
            return layout
        choices = Choices(self._dispatcher, problem, layout, [True] * len(grid.plant.movers))
        best = choices.switches[choices.costs(switches)[0].argmin()]
        return Layout.of(grid, topology, best.tolist(), layout.load_kw)

    def _solve(self, problem: Problem) -> Part:
        point = self._dispatcher.new_point()
        point["on"] = problem.states["running"]
        self._storage.hold(problem, self._storage.ranks(problem))
        self._dispatcher.optimise(problem, point)
        return Part(problem, point, self._dispatcher.assess(problem, point))
