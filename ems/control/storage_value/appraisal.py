"""One island's look ahead: from its forecast and the mission to the value of each commitment."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import NamedTuple

from ems.control.cycle import Cycle, Setup
from ems.control.load_forecast.chain import Chain
from ems.control.load_forecast.point import Point
from ems.control.load_forecast.timetable import Stage
from ems.control.storage_value import known, learnt
from ems.control.storage_value.learnt import Values
from ems.control.storage_value.programme import Basis, Programme
from ems.control.storage_value.warnings import Trip, warnings_for
from ems.dispatch.problem import Problem, UnitSet
from ems.jit import Floats

PROGRAMMES_KEPT = 16


class Prospect(NamedTuple):
    """What is remembered of the last look ahead."""

    values: Values | None = None
    trip: Trip = Trip()
    warnings: tuple[tuple[str, str], ...] = ()
    held_soc: float = 0.0
    """A charge target that is due."""


class Situation(NamedTuple):
    problem: Problem
    own: UnitSet
    failed: UnitSet
    """The island's units, and those that are left alone after a failed start."""
    chain: Chain
    share: float
    """The island's part of the ship's load."""
    planned_socs: Mapping[int, float]
    passed_s: float
    """Since the last look ahead."""


class Worth(NamedTuple):
    programme: Programme
    after: Floats
    """The value once this step is over, by commitment and level of energy."""
    step_s: float
    level: float
    """The present one."""


class Appraiser:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._programme_for = lru_cache(PROGRAMMES_KEPT)(partial(Programme, setup))

    def appraise(self, before: Prospect, cycle: Cycle, situation: Situation) -> tuple[Prospect, Worth]:
        setup = self._setup
        problem = situation.problem
        chain = situation.chain
        held_soc = max(
            [target.soc for target in known.targets_of(cycle) if target.aimed_in_s <= 0], default=0.0
        )
        floor_soc = max(problem.goals.min_soc, held_soc)
        programme = self._programme_for(Basis.of(setup, problem, situation.own, situation.failed, floor_soc))
        values = learnt.iterate(programme, chain, before.values)
        after = values.of(chain.present)
        stages = known.stages_ahead(setup, cycle, programme, chain, situation.share)
        if stages:
            after = known.value_after_first(setup, cycle, programme, stages, values)
        elif chain.point.is_ashore:
            after = learnt.if_unplugged(programme, chain, after)
        misses_the_quay = programme.is_plug_in and not cycle.snapshot.mission.forecast
        has_plan = programme.values_energy and programme.floors.keys() <= situation.planned_socs.keys()
        if has_plan and not misses_the_quay:
            after = known.along_plan(programme, after, situation.planned_socs)
        worth = Worth(
            programme, after, self._first_step_s(stages, chain.point), programme.level_of(problem.units)
        )
        if not programme.values_energy:
            return Prospect(values, held_soc=held_soc), worth
        rise = programme.fastest_rise(programme.table_at(chain.point))
        trip = before.trip.after(rise, situation.passed_s)
        warnings = warnings_for(setup, cycle, programme, problem.units, stages, rise, trip)
        return Prospect(values, trip, tuple(warnings.items()), held_soc), worth

    def _first_step_s(self, stages: list[Stage], point: Point) -> float:
        """At the quay it lasts only until the next review, as the cable may be pulled at any moment."""
        step_s = stages[0].duration_s if stages else self._setup.step_s
        return min(step_s, max(self._setup.review_s, self._setup.period_s)) if point.is_ashore else step_s
