"""Commit: which units should run, and the orders to start and stop them."""

from collections.abc import Sequence
from typing import NamedTuple

from ems.control import load_forecast, start_stop
from ems.control.cycle import Cycle, Setup
from ems.control.load_forecast import LoadForecast
from ems.control.stages.look_ahead import IslandOutlook, Outlook
from ems.control.stages.restrict import Bounds
from ems.control.start_stop import UnitStates
from ems.control.state import State
from ems.control.unit_commitment import SAME_KW, Occasion, Review, UnitCommitment
from ems.dispatch.problem import NO_UNITS, Problem, UnitSet
from ems.dispatch.solution import FlatOut, Search, Service

REVIEW_S = 10.0
"""The whole search runs this often, and on any change."""


class IslandOrders(NamedTuple):
    review: Review
    review_age_s: float
    reason: str
    forecast: LoadForecast
    on_line: UnitSet
    carrying: UnitSet
    """Those of them that are to carry the load. Any other unloads."""
    service: Service
    """What those on line can serve."""


class Orders(NamedTuple):
    islands: list[IslandOrders]
    units: UnitStates
    wanted: UnitSet
    ramp_from_kw: list[float | None]
    """None for a unit that was found running and is not measured."""


class Commit:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._commitment = UnitCommitment(setup)

    def __call__(self, state: State, cycle: Cycle, bounds: Bounds, outlook: Outlook) -> Orders:
        setup = self._setup
        reviews = [island.before.review for island in outlook.islands]
        if cycle.is_first:
            known = start_stop.known_to_run(setup, state.units, cycle)
            reviews = [
                self._first_sight(cycle, bounds, n, island, known) for n, island in enumerate(outlook.islands)
            ]
            units = start_stop.take_over(setup, state.units, self._wanted(reviews), cycle)
            last_kw = [None if i in self._wanted(reviews) else 0.0 for i in range(len(cycle.readings))]
        else:
            units = start_stop.carry_on(setup, state.units, cycle)
            last_kw = list(state.run.last_kw)
        units, moved = start_stop.observe(setup, units, cycle, bounds.can_run)
        for i in moved if cycle.was_in_command else setup.starters:  # these have not followed setpoints
            if (measured_kw := cycle.readings[i].power_kw) is not None:
                last_kw[i] = measured_kw
        restricted = {one.unit for one in bounds.restrictions}
        has_changed = (
            cycle.is_new_mission or bounds.can_run != state.run.can_run or restricted != state.run.restricted
        )
        islands = [
            self._review(cycle, bounds, n, island, reviews[n], units, moved, has_changed)
            for n, island in enumerate(outlook.islands)
        ]
        wanted = self._wanted([island.review for island in islands])
        units = start_stop.start(setup, units, wanted, bounds.can_run)
        for n, island in enumerate(islands):
            units, islands[n] = self._hand_over(bounds, n, island, units, wanted, last_kw)
        return Orders(islands, units, wanted, last_kw)

    def _wanted(self, reviews: Sequence[Review]) -> UnitSet:
        return NO_UNITS.union(*[review.target.running(self._setup.starters) for review in reviews])

    def _first_sight(
        self, cycle: Cycle, bounds: Bounds, n: int, island: IslandOutlook, known: dict[int, bool]
    ) -> Review:
        """Take the plant as it is, and what is not known of it as it should be."""
        problem = self._ahead(cycle, bounds, n, island, island.forecast)
        shafts = [
            now._replace(margin_kw=ahead.margin_kw)
            for now, ahead in zip(island.problem.shafts, problem.shafts, strict=True)
        ]
        running = frozenset(i for i, runs in known.items() if runs)
        commitment = problem.commitment._replace(locked_on=running, locked_off=frozenset(known) - running)
        problem = problem._replace(shafts=shafts, commitment=commitment)
        return Review(self._setup.kernel.solve(problem, Search(island.before.review.target)).dispatch)

    def _review(
        self,
        cycle: Cycle,
        bounds: Bounds,
        n: int,
        island: IslandOutlook,
        review: Review,
        units: UnitStates,
        moved: UnitSet,
        has_changed: bool,
    ) -> IslandOrders:
        """Review the commitment if that is due. `moved` are the units that came on line or went off."""
        own = bounds.transfer.layout.topology.islands[n].units
        if moved := moved & own:
            review = review._replace(target=review.target.switched(start_stop.ordered_to_run(units), moved))
        on_line = start_stop.on_line(units) & own
        service = self._service(bounds, n, on_line)
        is_short = _serves_less(service, bounds, n)
        forecast = island.forecast.with_peak(island.problem) if is_short else island.forecast
        age_s = cycle.aged(island.before.review_age_s)
        reason = ""
        if has_changed or is_short or moved or age_s >= REVIEW_S * (1 - 1e-9) or forecast.has_changed(cycle):
            problem = self._ahead(cycle, bounds, n, island, forecast)
            occasion = Occasion(age_s, cycle.is_new_mission, is_short)
            review, reason = self._commitment.review(review, problem, units, forecast, occasion)
            age_s = 0.0
        return IslandOrders(review, age_s, reason, forecast, on_line, on_line, service)

    def _hand_over(
        self,
        bounds: Bounds,
        n: int,
        island: IslandOrders,
        units: UnitStates,
        wanted: UnitSet,
        last_kw: Sequence[float | None],
    ) -> tuple[UnitStates, IslandOrders]:
        """Make before break: a unit unloads once its reliefs are on line, and then it is stopped."""
        own = bounds.transfer.layout.topology.islands[n].units
        wanted &= own
        carrying = start_stop.on_line(units) & own
        if wanted < carrying and not _serves_less(self._service(bounds, n, wanted), bounds, n):
            unloaded = frozenset(
                i for i in carrying - wanted if (last_kw[i] or 0.0) <= self._setup.step_kw[i]
            )
            units = start_stop.stop(units, unloaded)
            carrying = wanted
        on_line = start_stop.on_line(units) & own
        if on_line != island.on_line:
            island = island._replace(on_line=on_line, service=self._service(bounds, n, on_line))
        return units, island._replace(carrying=carrying)

    def _service(self, bounds: Bounds, n: int, running: UnitSet) -> Service:
        return self._setup.kernel.solve(bounds.islands[n].problem.locked(running), FlatOut()).service

    def _ahead(
        self, cycle: Cycle, bounds: Bounds, n: int, island: IslandOutlook, forecast: LoadForecast
    ) -> Problem:
        """What to commit for. It counts on no more than batteries can keep up until a set has taken over."""
        setup = self._setup
        drives = bounds.transfer.layout.topology.islands[n].shafts
        ranges = bounds.islands[n].flat_out.ranges
        problem = load_forecast.ahead(setup, forecast, cycle, island.problem, ranges, island.margins, drives)
        reserve = problem.reserve._replace(
            margin_kw=max(
                problem.reserve.margin_kw, bounds.transfer.awaited_kw.get(n, 0.0) - problem.load.kw
            ),
            bridge_s=problem.reserve.bridge_s + setup.takeover_s,
        )
        last_resorts = frozenset(i for i, unit in enumerate(problem.units) if unit.last_resort)
        problem = problem.without(last_resorts)._replace(reserve=reserve, period_s=problem.horizon_s)
        return setup.battery_priority.hold(problem, bounds.islands[n].priorities)


def _serves_less(service: Service, bounds: Bounds, n: int) -> bool:
    """Than the whole island could."""
    return service.total_kw <= bounds.islands[n].flat_out.service.total_kw - SAME_KW
