"""Look ahead: the forecast and, when a review is due, the worth of stored energy and of running units."""

from dataclasses import replace
from typing import NamedTuple

from ems.control import start_stop, tuning
from ems.control.cycle import Cycle, Setup
from ems.control.load_forecast import timetable
from ems.control.load_forecast.chain import Chain
from ems.control.load_forecast.level import Levels
from ems.control.load_forecast.margin import Margin
from ems.control.load_forecast.point import Point
from ems.control.load_forecast.present import present_point
from ems.control.load_forecast.rises import Margins
from ems.control.load_sharing import Sharing
from ems.control.stages.estimate import Estimate
from ems.control.stages.restrict import Bounds, IslandBounds
from ems.control.state import IslandState, State
from ems.control.storage_value import known
from ems.control.storage_value.appraisal import Appraiser, Prospect, Situation
from ems.control.unit_commitment import Decision, Review
from ems.dispatch.problem import NO_UNITS, Problem
from ems.dispatch.solution import Dispatch
from ems.plant.network import VITAL


class IslandOutlook(NamedTuple):
    before: IslandState
    levels: Levels
    prospect: Prospect
    review_age_s: float
    review: Review | None = None
    """None unless the commitment is to be reviewed."""


class Outlook(NamedTuple):
    islands: list[IslandOutlook]
    margins: dict[str, Margin]
    chains: dict[str, Chain]
    has_changed: bool
    """The mission has, or what the units can do."""


class LookAhead:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._margins = Margins(setup)
        self._appraiser = Appraiser(setup)

    def __call__(self, state: State, estimate: Estimate, bounds: Bounds) -> Outlook:
        cycle = estimate.cycle
        run = state.run
        margins = self._margins.learn(state.margins, run.margins, cycle, bounds.transfer.layout)
        restricted = {one.unit for one in bounds.restrictions}
        has_changed = cycle.is_new_mission or bounds.can_run != run.can_run or restricted != run.restricted
        chains = state.forecasts
        islands = []
        for before, island in zip(self._regrouped(state, bounds), bounds.islands, strict=True):
            levels = before.levels.after(island.problem, cycle.elapsed_s)
            outlook = IslandOutlook(before, levels, before.prospect, cycle.aged(before.review_age_s))
            if has_changed or self._is_due(cycle, bounds, island, outlook):
                outlook, chains = self._review(state, estimate, island, outlook, margins, chains)
            islands.append(outlook)
        return Outlook(islands, margins, chains, has_changed)

    def _is_due(self, cycle: Cycle, bounds: Bounds, island: IslandBounds, outlook: IslandOutlook) -> bool:
        if cycle.is_doubtful and not bounds.moved and outlook.prospect.values is not None:
            return False
        is_news = outlook.levels.held_s < outlook.review_age_s
        is_news |= island.problem.reserve.heavy_kw > outlook.before.decision.heavy_kw
        if bounds.moved or is_news or outlook.review_age_s >= self._setup.review_s - 1e-6:
            return True
        return island.is_short_with(self._setup, start_stop.on_line(bounds.units) & island.island.units)

    def _review(
        self,
        state: State,
        estimate: Estimate,
        island: IslandBounds,
        outlook: IslandOutlook,
        margins: dict[str, Margin],
        chains: dict[str, Chain],
    ) -> tuple[IslandOutlook, dict[str, Chain]]:
        setup = self._setup
        cycle = estimate.cycle
        measured = island.problem
        share = (
            min(measured.load.kw / estimate.problem.load.kw, 1.0)
            if measured.load.kw * estimate.problem.load.kw
            else 1.0
        )
        rises = self._margins.rises(margins, cycle, outlook.levels, share)
        rises = rises._replace(load_kw=max(rises.load_kw, island.awaited_kw - outlook.levels.load.kw))
        point = present_point(setup, cycle, island, outlook.levels, rises)
        name = "+".join([setup.grid.buses[bus] for bus in island.island.buses])
        passed_s = cycle.passed_s if outlook.prospect.values is None else outlook.review_age_s
        chain = self._chain(state, name, point).learnt(point, passed_s, setup.step_s, setup.capacity_kw)
        failed = frozenset([i for i, unit in estimate.units.items() if unit.has_failed])
        situation = Situation(
            measured, island.island.units, failed, chain, share, estimate.reference.socs, passed_s
        )
        prospect, worth = self._appraiser.appraise(outlook.prospect, cycle, situation)
        point = timetable.ready_for(setup, cycle, point, chain, share)
        problem = self._to_commit_for(island, point, prospect.held_soc)
        wander_kw = outlook.levels.load.noise_kw * (setup.period_s < tuning.LEVEL_S and not point.is_ashore)
        review = Review(problem, worth, point, wander_kw, outlook.review_age_s)
        return outlook._replace(prospect=prospect, review_age_s=0.0, review=review), {**chains, name: chain}

    def _to_commit_for(self, island: IslandBounds, point: Point, held_soc: float) -> Problem:
        """It counts on no more than batteries can keep up until a set has taken over."""
        setup = self._setup
        problem = point.applied_to(island.problem)
        last_resorts = frozenset([i for i in setup.plant.stores if problem.units[i].last_resort])
        if last_resorts:
            problem = problem.without(last_resorts)
        reserve = problem.reserve
        reserve = reserve._replace(
            bridge_s=reserve.bridge_s + setup.takeover_s,
            vital_margin_kw=reserve.vital_margin_kw + reserve.heavy_kw * problem.load.shares[VITAL],
        )
        problem = problem._replace(reserve=reserve, storage=known.steered(setup, problem, held_soc))
        return setup.battery_priority.hold(problem, island.priorities)

    def _chain(self, state: State, name: str, point: Point) -> Chain:
        """From a state that holds only a recent load, it begins with one visit to that."""
        chain = state.forecasts.get(name)
        if chain and chain.fits(point):
            return chain
        recent_kw = state.factors.recent_load_kw
        if state.forecasts or point.shafts or not recent_kw:
            return Chain()
        recent = point._replace(class_kw=tuple(kw * recent_kw / point.total_kw for kw in point.class_kw))
        return replace(Chain().learnt(recent, 0.0, self._setup.step_s, self._setup.capacity_kw), counted=None)

    def _regrouped(self, state: State, bounds: Bounds) -> tuple[IslandState, ...]:
        """When the network changes, each island begins from what is running in it."""
        if [one.buses for one in state.run.islands] == [one.island.buses for one in bounds.islands]:
            return state.run.islands
        ordered = start_stop.ordered_to_run(bounds.units)
        sharing = Sharing(Dispatch.at_rest(len(self._setup.plant.units)), NO_UNITS)
        return tuple(
            IslandState(
                one.island.buses,
                Levels.of(one.problem),
                Prospect(),
                Decision(ordered & one.island.units),
                sharing,
            )
            for one in bounds.islands
        )
