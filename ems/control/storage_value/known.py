"""The value function over what the mission tells of the way ahead: timetable, targets and voyage plan."""

import math
from collections.abc import Mapping

import numpy as np

from ems.control import tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.load_forecast import timetable
from ems.control.load_forecast.history import History
from ems.control.load_forecast.point import LoadPoint
from ems.control.load_forecast.timetable import Stage
from ems.control.storage_value.learnt import LearntValues, refill_g_per_kws
from ems.control.storage_value.programme import IslandProgramme
from ems.dispatch.problem import Problem, StorageTerms
from ems.frozen import Frozen
from ems.jit import Floats


class ChargeTarget(Frozen):
    """A state of charge that the batteries are to have by a given time."""

    in_s: float
    """The time left. Negative once the time has passed."""
    soc: float
    is_exact: bool = True
    """False if as full as the batteries may be will do, so that a lower `soc_max` is no miss."""

    @property
    def aimed_in_s(self) -> float:
        """The time until the controller aims to have the charge, which is early in case the load rises."""
        return self.in_s - max(tuning.TIMING_DOUBT * self.in_s, tuning.EARLY_S)


def targets_of(cycle: CycleInputs) -> list[ChargeTarget]:
    """The charge targets of the mission and the crew, and a full charge before a silent leg.

    A charge target is held from its time on, whereas the target for a silent leg lapses when the leg begins.
    """
    mission = cycle.snapshot.mission
    targets: list[ChargeTarget] = []
    if not (mission.soc_target or mission.silent_leg or cycle.snapshot.orders):
        return targets
    if mission.soc_target:
        in_s = cycle.time_left_s(mission.soc_target, cycle.mission_age_s)
        targets.append(ChargeTarget(in_s, mission.soc_target.soc))
    for order in cycle.snapshot.orders:
        if order.soc_target:
            targets.append(ChargeTarget(cycle.time_left_s(order.soc_target, 0.0), order.soc_target.soc))
    if (in_s := cycle.time_left_s(mission.silent_leg, cycle.mission_age_s)) > 0:
        targets.append(ChargeTarget(in_s, 1.0, is_exact=False))
    return [target for target in targets if target.in_s < math.inf]


def steered(
    setup: Setup, problem: Problem, held_soc: float, terms: StorageTerms | None = None
) -> dict[int, StorageTerms]:
    """Each battery's terms for the dispatch: `terms` if given, or else the problem's own.

    While a charge target `held_soc` is due, each battery also gets the power that takes it to just above that
    charge.
    """
    storage = dict.fromkeys(setup.stores, terms) if terms else dict(problem.storage)
    for i, store in setup.stores.items() if held_soc else ():
        above = problem.units[i].soc - min(held_soc + tuning.TARGET_TOLERANCE / 2, store.soc_max)
        goal_kw = above * store.capacity_kwh * 3600 / max(tuning.EARLY_S / 2, setup.period_s)
        storage[i] = storage[i]._replace(goal_kw=goal_kw)
    return storage


def stages_ahead(
    setup: Setup,
    cycle: CycleInputs,
    programme: IslandProgramme,
    history: History,
    present: LoadPoint,
    share: float,
) -> list[Stage]:
    """Cut the known way ahead into stages, which grow longer with distance and end at each charge target.

    Beyond the timetable, the present load is taken to go on. Empty if the mission tells nothing that matters
    yet.
    """
    mission = cycle.snapshot.mission
    if not (mission.forecast or mission.shore_arrival or targets_of(cycle)):
        return []
    rise = programme.fastest_rise(programme.table_at(present)) if programme.values_energy else 0.0
    filling_s = (programme.levels - 1) / rise if rise > 0 else math.inf
    aims_s = [target.aimed_in_s for target in targets_of(cycle)]
    marks_s = [aim_s for aim_s in aims_s if 0 < aim_s < tuning.DEADLINE_LEAD * filling_s]
    arrival_s = arrival_in_s(cycle, programme, present)
    known = list(timetable.legs(setup, cycle, history, present, share))
    until_s = arrival_s or max([sum(leg.duration_s for leg in known), *marks_s])
    stages: list[Stage] = []
    begin_s = 0.0
    leg_end_s = 0.0
    for leg in (*known, Stage(math.inf, present)):
        leg_end_s = min(leg_end_s + leg.duration_s, until_s)
        while leg_end_s - begin_s > setup.period_s / 2:
            longest_s = max(tuning.TIMING_DOUBT * begin_s, setup.step_s)
            later_marks_s = [mark_s for mark_s in marks_s if mark_s > begin_s + setup.period_s]
            end_s = min(leg_end_s, begin_s + longest_s, *later_marks_s)
            stages.append(leg._replace(duration_s=max(end_s - begin_s, setup.period_s)))
            begin_s += stages[-1].duration_s
    return stages


def arrival_in_s(cycle: CycleInputs, programme: IslandProgramme, present: LoadPoint) -> float | None:
    """The time until shore power, if the mission gives that with no timetable, and near enough to matter."""
    mission = cycle.snapshot.mission
    in_s = cycle.time_left_s(mission.shore_arrival, cycle.mission_age_s)
    emptying_s = 3600 * programme.range_kwh / min(present.total_kw, programme.battery_kw or 1.0)
    is_near = 0 < in_s < tuning.DEADLINE_LEAD * emptying_s
    return in_s if is_near and not (mission.forecast or present.is_ashore) else None


def value_after_first(
    setup: Setup,
    cycle: CycleInputs,
    programme: IslandProgramme,
    stages: list[Stage],
    history: History,
    values: LearntValues,
) -> Floats:
    """The value function once the first stage is over, by commitment and level of charge."""
    durations_s = np.array([stage.duration_s for stage in stages], float)
    charges = charges_g(setup, cycle, programme, stages, is_foretold=bool(cycle.snapshot.mission.forecast))
    tables = [programme.table_for(stage) for stage in stages]
    last = _last_value(setup, cycle, programme, stages, history, values)
    return programme.go_back(tables, durations_s, charges, last)


def charges_g(
    setup: Setup,
    cycle: CycleInputs,
    programme: IslandProgramme,
    stages: list[Stage],
    *,
    is_foretold: bool,
    target_weight: float = 1.0,
) -> Floats:
    """By stage and level of charge: the extra cost of ending the stage at that level.

    Missing a charge target has a price. If the stages are foretold by a timetable, so has using the last of
    the charge, since the timetable may be wrong.
    """
    best = programme.prices.best_g_per_kws
    durations_s = np.array([stage.duration_s for stage in stages], float)
    ends_s = durations_s.cumsum()
    charges = np.zeros((len(stages), programme.levels))
    if is_foretold:
        low_kws = np.maximum(tuning.KEPT_BACK * programme.stored_kws[-1] - programme.stored_kws, 0.0)
        low_kws += 0.01 * (programme.stored_kws[-1] - programme.stored_kws)  # so charge early at one price
        charges += np.outer(durations_s / 3600, programme.energy_weight * best * low_kws)
    for target in targets_of(cycle) if programme.values_energy else ():
        if 0 < target.aimed_in_s <= ends_s[-1] + setup.period_s:
            wanted_kws = programme.level_at(dict.fromkeys(programme.floors, target.soc)) * programme.level_kws
            stage = min(int(ends_s.searchsorted(target.aimed_in_s - setup.period_s)), len(stages) - 1)
            lacking_kws = np.maximum(wanted_kws - programme.stored_kws, 0.0)
            charges[stage] += target_weight * tuning.SCARCE * programme.prices.dearest_g_per_kws * lacking_kws
    return charges


def _last_value(
    setup: Setup,
    cycle: CycleInputs,
    programme: IslandProgramme,
    stages: list[Stage],
    history: History,
    values: LearntValues,
) -> Floats:
    """The value function where the stages end: the learnt one if that load has been seen, or a flat price."""
    point = stages[-1].point
    band = int(history.position(setup, point, cycle.operation))
    price = refill_g_per_kws(programme, point, 0.0)
    if arrival_in_s(cycle, programme, stages[0].point):
        has_shore = programme.shore_g_per_kws < math.inf
        price = programme.energy_weight * max(programme.shore_g_per_kws, 0.0) if has_shore else 0.0
    elif band in values.states.bands:
        return values.of(band, 0.0)
    return programme.values_at_price(price)


def along_plan(programme: IslandProgramme, after: Floats, planned_socs: Mapping[int, float]) -> Floats:
    """Tilt the value function, so that energy is dearer below a voyage plan's charge and cheaper above it."""
    planned = programme.level_at(dict(planned_socs))
    behind = (planned - np.arange(programme.levels - 1) - 0.5) / (programme.levels - 1)
    premium = tuning.MOST_FOR_PLAN * np.clip(behind / tuning.KEPT_BACK, -1, 1)
    level_g = np.maximum(-np.diff(after).mean(axis=0), 0.0)
    return np.asarray(after - np.append(0.0, (premium * level_g).cumsum()))
