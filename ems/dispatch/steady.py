"""The steady answer: no dwell times, no ramps, and the plant file's equivalence factors."""

from collections.abc import Mapping

from ems.dispatch import heavy_consumers
from ems.dispatch.battery_priority import BatteryPriority
from ems.dispatch.builder import STEADY_PERIOD_S, ProblemBuilder, as_aged, health_as_read
from ems.dispatch.explanation import explain, gains, readiness, running_units
from ems.dispatch.islands import IslandDispatch, join, split
from ems.dispatch.kernel import Kernel
from ems.dispatch.message import hours_as_read, kept_idling, setpoints, starting_order
from ems.dispatch.problem import Problem
from ems.dispatch.solution import AsGiven, Dispatch, Search
from ems.dispatch.switching import Choices
from ems.dispatch.wiring import Layout, read_layout
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot
from ems.signals.setpoints import Grant


class Solver:
    """Finds the best steady dispatch of one plant, for one snapshot after another."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._starters = frozenset(plant.starters)
        self._set_up({})

    def _set_up(self, health: Mapping[str, float]) -> None:
        self._health = health
        self._kernel = Kernel(as_aged(self._plant, health))
        self._builder = ProblemBuilder(self._kernel.model)
        self._batteries = BatteryPriority(self._kernel)

    def solve(self, snapshot: Snapshot) -> Setpoints:
        """The answer depends on this snapshot alone. Raises `InputError` if it is not of this plant."""
        plant = self._plant
        snapshot.check_against(plant)
        readings = snapshot.readings(plant)
        if (health := health_as_read(plant, readings, {})) != self._health:
            self._set_up(health)
        kernel = self._kernel
        terms = self._builder.terms(snapshot)
        problem = self._builder.build(snapshot, readings)
        layout = self._place_zones(problem, snapshot, terms.rules.vital_fraction)
        claims = heavy_consumers.claims_of(kernel.grid, snapshot.pms, layout, terms.rules.vital_fraction)
        islands = []
        grants: dict[str, Grant] = {}
        for n, part in enumerate(split(kernel, problem, layout)):
            requests = heavy_consumers.requests_of(
                kernel, part, layout, claims, n, snapshot.mission.operation
            )
            if requests is None:
                islands.append(self._solve(part))
                continue
            has_reserve = all(claim.has_reserve or claim.refusal for claim in requests.claims)
            islands.append(
                self._solve(requests.with_their_reserve(requests.held()) if has_reserve else requests.held())
            )
            solution = islands[-1].solution
            on_line = solution.dispatch.running(self._starters)
            grants |= requests.answers(on_line, solution.acceptable_kw, (), "", can_add=False)
        ship = join(kernel, layout, islands)
        running = ship.dispatch.running(self._starters)
        idling = kept_idling(plant, problem.units, running)
        return setpoints(
            kernel,
            ship,
            running,
            to_idle=idling,
            order=starting_order(kernel.model, problem.units, running, running, hours_as_read(readings)),
            mission=snapshot.mission,
            orders=snapshot.orders,
            time=snapshot.pms.time,
            valid_for_s=STEADY_PERIOD_S,
            heavy_consumers=heavy_consumers.for_all(kernel.grid, claims, grants),
            operation=readiness(plant, terms, ship, running | idling),
            explanation=explain(plant, ship, running_units(plant, running), gains(ship)),
        )

    def _place_zones(self, problem: Problem, snapshot: Snapshot, vital_fraction: float | None) -> Layout:
        """Read the layout, and put each zone that two islands could feed on the bus where it costs least."""
        grid = self._kernel.grid
        layout = read_layout(self._kernel.model, snapshot, grid.home, vital_fraction)
        if not layout.topology.coupled:
            return layout
        choices = Choices(self._kernel, problem, layout, self._starters)
        best = choices.costs(layout, layout.switches).total.argmin()
        return Layout.of(grid, layout.topology, choices.switches[best].tolist(), layout.load_kw)

    def _solve(self, problem: Problem) -> IslandDispatch:
        start = Dispatch.at_rest(len(problem.units)).switched(problem.commitment.running, self._starters)
        problem = self._batteries.hold(problem, self._batteries.rank(problem))
        found = IslandDispatch(problem, self._kernel.solve(problem, Search(start)))
        if any(unit.runs_alone and unit.available for unit in problem.units):
            return self._or_on_shore(found, start)
        return found

    def _or_on_shore(self, on_sets: IslandDispatch, start: Dispatch) -> IslandDispatch:
        """The better of the dispatch `on_sets` and the best dispatch with every set stopped.

        The kernel leaves out a shore connection that runs alone while any set may run, so running on shore
        power needs a search of its own.
        """
        problem = on_sets.problem
        sets = frozenset(self._plant.where(lambda able: able.is_set))
        if any(not on_sets.solution.ranges.may_be_off[i] for i in sets):
            return on_sets
        no_sets = problem._replace(commitment=problem.commitment._replace(locked_off=sets))
        on_shore = IslandDispatch(no_sets, self._kernel.solve(no_sets, Search(start)))
        together = problem.with_units(
            {i: unit._replace(runs_alone=False) for i, unit in enumerate(problem.units)}
        )

        def rank(one: IslandDispatch) -> tuple[float, float]:
            """More load served comes first, and then the lower value.

            A value is relative to its own problem's baseline, so both dispatches are valued again in one
            problem.
            """
            value = self._kernel.solve(together, AsGiven(one.solution.dispatch)).value
            return -round(one.solution.service.total_kw, 3), value

        return min(on_shore, on_sets, key=rank)
