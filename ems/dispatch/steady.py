"""The steady answer: no dwell times, no ramps, and the plant file's equivalence factors."""

from ems.dispatch.dispatcher import STEADY_PERIOD_S, Dispatcher
from ems.dispatch.explanation import explain, running_units
from ems.dispatch.message import setpoints
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot


class Solver:
    """Finds the best steady dispatch of one plant, for one snapshot after another."""

    def __init__(self, plant: Plant) -> None:
        self._dispatcher = Dispatcher(plant)

    def solve(self, snapshot: Snapshot) -> Setpoints:
        """The answer depends on this snapshot alone. Raises `InputError` if it is not of this plant."""
        dispatcher, plant = self._dispatcher, self._dispatcher.plant
        snapshot.check_against(plant)
        problem, point = dispatcher.pose(snapshot), dispatcher.new_point()
        point["on"] = problem.states["running"]
        dispatcher.optimise(problem, point)
        outcome = dispatcher.assess(problem, point)
        run = point["on"].tolist()
        return setpoints(
            plant,
            problem,
            point,
            run,
            outcome,
            mission=snapshot.mission,
            time=snapshot.pms.time,
            valid_for_s=STEADY_PERIOD_S,
            explanation=explain(plant, problem, point, outcome, running_units(plant, run)),
        )
