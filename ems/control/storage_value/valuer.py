"""One island's look ahead: from its forecast and the mission to its value function."""

from collections.abc import Mapping
from functools import lru_cache, partial

from ems.control import tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.load_forecast.history import History, LoadPosition
from ems.control.load_forecast.point import LoadPoint
from ems.control.load_forecast.risk import LegRisk, leg_risk
from ems.control.load_forecast.timetable import Stage
from ems.control.storage_value import known, learnt, peak
from ems.control.storage_value.battery_plan import NextStep
from ems.control.storage_value.learnt import LearntValues
from ems.control.storage_value.peak import PeakPlan
from ems.control.storage_value.programme import IslandProgramme, ProgrammeInputs
from ems.control.storage_value.warnings import DischargeRun, warnings_for
from ems.control.tariff import Tariff, is_above, usual_g_per_kws
from ems.dispatch.problem import BusFault, Problem, UnitSet
from ems.frozen import Frozen
from ems.jit import Floats

PROGRAMMES_KEPT = 16
"""The cache holds this many programmes, and one more for each bus, as each bus may be an island."""


class LoadPlacement(Frozen):
    """How the look ahead takes the load to be spread over the buses.

    Each change builds a new programme, so the last placement is kept while the measured one stays near it.
    """

    parts: tuple[tuple[float, ...], ...]
    """By class of load and bus: the bus's part of that class."""
    bus_faults: tuple[BusFault, ...]

    def is_near(self, other: "LoadPlacement") -> bool:
        def shape(placement: LoadPlacement) -> list[tuple[object, ...]]:
            return [(one.survivors, one.is_required, one.tie, len(one.parts)) for one in placement.bus_faults]

        def numbers(placement: LoadPlacement) -> list[float]:
            rows = [*placement.parts, *[(one.vital_part, *one.parts) for one in placement.bus_faults]]
            return [part for row in rows for part in row]

        if shape(self) != shape(other):
            return False
        return all(
            abs(a - b) < tuning.REAL_MOVE / 2 for a, b in zip(numbers(self), numbers(other), strict=True)
        )


class LookAheadMemory(Frozen):
    """What an island remembers of its look ahead from one review to the next."""

    values: LearntValues | None = None
    discharge_run: DischargeRun = DischargeRun()
    warnings: tuple[tuple[str, str], ...] = ()
    """The warnings in force, as pairs of a name and a text."""
    held_soc: float = 0.0
    """The charge target that is due, and so is to be held. Zero if there is none."""
    placement: LoadPlacement | None = None
    peak: PeakPlan | None = None
    """None unless a shore connection of the island has a demand charge."""


class ValuationInputs(Frozen):
    """What an island's value function is worked out from at a review."""

    problem: Problem
    """The island's dispatch problem, for the load as it is measured."""
    own: UnitSet
    """The island's units."""
    failed: UnitSet
    """The units that are left alone after a failed start."""
    history: History
    position: LoadPosition
    share: float
    """The island's part of the ship's load."""
    planned_socs: Mapping[int, float]
    """By battery: the state of charge that a voyage plan asks for. Empty without a plan."""
    passed_s: float
    """The time since the last review."""
    tariff: Tariff


class ValueFunction(Frozen):
    """The cost still to come after the next step, from where the load is now."""

    programme: IslandProgramme
    after: Floats
    """In grams of fuel, by commitment and level of charge. Its slope over the charge prices stored energy."""
    step: NextStep
    leg_risk: LegRisk


class StorageValuer:
    """Works out value functions, and caches the programmes that they need."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._programme_for = lru_cache(PROGRAMMES_KEPT + len(setup.grid.buses))(
            partial(IslandProgramme, setup)
        )

    def value_storage(
        self, before: LookAheadMemory, cycle: CycleInputs, inputs: ValuationInputs
    ) -> tuple[LookAheadMemory, ValueFunction]:
        """The value function for this review, and what to remember until the next.

        The learnt forecast gives the values. Any known stages are then worked back in front of those, and a
        voyage plan tilts the result.
        """
        setup = self._setup
        problem = inputs.problem
        history = inputs.history
        position = inputs.position
        targets = known.targets_of(cycle)
        held_soc = max([one.soc for one in targets if one.aimed_in_s <= 0], default=0.0) if targets else 0.0
        floor_soc = max(problem.goals.min_soc, held_soc)
        placement = None
        lasting = problem
        if problem.network:
            placement = LoadPlacement(problem.network.parts, problem.bus_faults)
            placement = (
                before.placement if before.placement and before.placement.is_near(placement) else placement
            )
            lasting = problem._replace(
                network=problem.network._replace(parts=placement.parts), bus_faults=placement.bus_faults
            )
        prices = usual_g_per_kws(setup, inputs.tariff, cycle)
        programme = self._programme_for(
            ProgrammeInputs.of(setup, lasting, inputs.own, inputs.failed, floor_soc, bool(targets), prices)
        )

        earlier = None if cycle.new_goals else before.values  # old values were for other limits and weights
        values = learnt.kept_warm(setup, programme, history, position, earlier, inputs.passed_s)
        point = values.states.points[values.states.slot_of(position.band)]
        after = values.of(position.band, position.leg_s)

        stages = known.stages_ahead(setup, cycle, programme, history, point, inputs.share)
        level = programme.level_of(problem.units)
        plan = self._peak_plan(before.peak, cycle, inputs, programme, level)
        if stages:
            held = peak.held_to_plan(setup, cycle, inputs.tariff, plan, stages) if plan else stages
            after = known.value_after_first(setup, cycle, programme, held, history, values)
        elif point.is_ashore:
            after = learnt.if_unplugged(programme, point, after)
            is_dear = any(is_above(problem.units[i].bought_g_per_kws, prices[i]) for i in programme.shore)
            if is_dear and (at_sea := history.usual_band(is_ashore=False)) is not None:
                after = learnt.for_the_next_trip(programme, values.of(at_sea, 0.0), after)
        # Without a timetable, a voyage plan knows nothing of the shore energy that a plug-in will take.
        misses_the_quay = programme.is_plug_in and not cycle.snapshot.mission.forecast
        has_plan = programme.values_energy and programme.floors.keys() <= inputs.planned_socs.keys()
        if has_plan and not misses_the_quay:
            after = known.along_plan(programme, after, inputs.planned_socs)

        risk = leg_risk(setup, values.states, values.leg_risks, position)
        if stages and cycle.snapshot.mission.forecast:  # a timetable says when the legs change
            risk = risk._replace(chance=0.0)
        step = NextStep(level, float(self._first_step_s(stages, point)), programme.level_kws)
        value_function = ValueFunction(programme, after, step, risk)
        if not programme.values_energy:
            return LookAheadMemory(values, held_soc=held_soc, placement=placement, peak=plan), value_function
        rise = programme.fastest_rise(programme.table_at(point))
        discharge_run = before.discharge_run.after(rise, inputs.passed_s)
        warnings = warnings_for(setup, cycle, programme, problem.units, stages, rise, discharge_run)
        return LookAheadMemory(
            values, discharge_run, tuple(warnings.items()), held_soc, placement, plan
        ), value_function

    def _peak_plan(
        self,
        before: PeakPlan | None,
        cycle: CycleInputs,
        inputs: ValuationInputs,
        programme: IslandProgramme,
        level: float,
    ) -> PeakPlan | None:
        """The shore peak to keep under, planned anew if need be. None without a demand charge."""
        if self._setup.demand_prices.keys().isdisjoint(programme.shore):
            return None
        position = inputs.position
        if before and before.band == peak.band_of(position) and not peak.is_stale(before, cycle):
            return before
        return peak.plan_peak(
            self._setup, cycle, programme, inputs.tariff, inputs.history, position, inputs.share, level
        )

    def _first_step_s(self, stages: list[Stage], point: LoadPoint) -> float:
        """The length of the next step. At the quay it ends at the next review, as the cable may be pulled."""
        step_s = stages[0].duration_s if stages else self._setup.step_s
        return min(step_s, max(self._setup.review_s, self._setup.period_s)) if point.is_ashore else step_s
