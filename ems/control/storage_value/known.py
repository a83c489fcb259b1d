"""The value over what the mission tells of the way ahead: a timetable, charge targets, and a voyage plan."""

import math
from collections.abc import Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from ems.control import tuning
from ems.control.cycle import Cycle, Setup
from ems.control.load_forecast import timetable
from ems.control.load_forecast.chain import Chain, band_of
from ems.control.load_forecast.point import Point
from ems.control.load_forecast.timetable import Stage
from ems.control.storage_value.learnt import Values, refill_g_per_kws
from ems.control.storage_value.programme import Programme
from ems.dispatch.problem import Problem, StorageTerms
from ems.jit import Floats


class Target(NamedTuple):
    in_s: float
    soc: float

    @property
    def aimed_in_s(self) -> float:
        return self.in_s - max(tuning.EARLY_SHARE * self.in_s, tuning.EARLY_S)


def targets_of(cycle: Cycle) -> list[Target]:
    """A silent leg is over once it has begun. A charge target is held from its time on."""
    mission = cycle.snapshot.mission
    targets = []
    if mission.soc_target:
        targets.append(
            Target(cycle.time_left_s(mission.soc_target, cycle.mission_age_s), mission.soc_target.soc)
        )
    if (in_s := cycle.time_left_s(mission.silent_leg, cycle.mission_age_s)) > 0:
        targets.append(Target(in_s, 1.0))
    return [target for target in targets if target.in_s < math.inf]


def steered(
    setup: Setup, problem: Problem, held_soc: float, terms: StorageTerms | None = None
) -> dict[int, StorageTerms]:
    """Each battery's terms.

    Under a target that is due, it heads for that charge and does not fall below it.
    """
    storage = dict.fromkeys(setup.plant.stores, terms) if terms else dict(problem.storage)
    for i, store in setup.plant.stores.items() if held_soc else ():
        above = problem.units[i].soc - min(held_soc + tuning.TARGET_TOLERANCE / 2, store.soc_max)
        storage[i] = storage[i]._replace(
            goal_kw=above * store.capacity_kwh * 3600 / max(tuning.EARLY_S / 2, setup.period_s)
        )
    return storage


def stages_ahead(setup: Setup, cycle: Cycle, programme: Programme, chain: Chain, share: float) -> list[Stage]:
    """Empty if nothing is known that matters yet.

    Beyond the timetable, the present load is taken to go on.
    """
    mission = cycle.snapshot.mission
    if not (mission.forecast or mission.shore_arrival or targets_of(cycle)):
        return []
    present = chain.point
    rise = programme.fastest_rise(programme.table_at(present)) if programme.values_energy else 0.0
    filling_s = (programme.levels - 1) / rise if rise > 0 else math.inf
    marks_s = [
        target.aimed_in_s
        for target in targets_of(cycle)
        if 0 < target.aimed_in_s < tuning.DEADLINE_LEAD * filling_s
    ]
    arrival_s = arrival_in_s(cycle, programme, present)
    known = list(islice(timetable.legs(setup, cycle, chain, share), tuning.MOST_STAGES))
    until_s = min(
        max([sum(leg.duration_s for leg in known), *marks_s, arrival_s or 0.0]), arrival_s or math.inf
    )
    stages: list[Stage] = []
    begin_s = 0.0
    for leg in (*known, Stage(math.inf, present)):
        leg_end_s = min(begin_s + leg.duration_s, until_s)
        while leg_end_s - begin_s > setup.period_s / 2 and len(stages) < tuning.MOST_STAGES:
            longest_s = max(tuning.STAGE_GROWTH * begin_s, setup.step_s)
            end_s = min(
                [
                    leg_end_s,
                    begin_s + longest_s,
                    *(mark_s for mark_s in marks_s if mark_s > begin_s + setup.period_s),
                ]
            )
            stages.append(leg._replace(duration_s=max(end_s - begin_s, setup.period_s)))
            begin_s += stages[-1].duration_s
    return stages


def arrival_in_s(cycle: Cycle, programme: Programme, present: Point) -> float | None:
    """Until shore power, if the mission gives just that, and it is near enough to matter."""
    mission = cycle.snapshot.mission
    in_s = cycle.time_left_s(mission.shore_arrival, cycle.mission_age_s)
    emptying_s = 3600 * programme.range_kwh / min(present.total_kw, programme.battery_kw or 1.0)
    return (
        in_s
        if not (mission.forecast or present.is_ashore) and 0 < in_s < tuning.DEADLINE_LEAD * emptying_s
        else None
    )


def value_after_first(
    setup: Setup, cycle: Cycle, programme: Programme, stages: list[Stage], values: Values
) -> Floats:
    """By commitment and level."""
    best = programme.prices.best_g_per_kws
    durations_s = np.array([stage.duration_s for stage in stages])
    ends_s = durations_s.cumsum()
    charges_g = np.zeros((len(stages), programme.levels))
    if cycle.snapshot.mission.forecast:
        low_kws = np.maximum(tuning.KEPT_BACK * programme.stored_kws[-1] - programme.stored_kws, 0.0)
        emptiness_kws = (
            programme.stored_kws[-1] - programme.stored_kws
        )  # of two equal prices, take the earlier
        charges_g += np.outer(
            durations_s / 3600, programme.energy_weight * best * (low_kws + 0.01 * emptiness_kws)
        )
    for target in targets_of(cycle) if programme.values_energy else ():
        if 0 < target.aimed_in_s <= ends_s[-1] + setup.period_s:
            wanted_kws = programme.level_at(dict.fromkeys(programme.floors, target.soc)) * programme.level_kws
            stage = min(int(ends_s.searchsorted(target.aimed_in_s - setup.period_s)), len(stages) - 1)
            lacking_kws = np.maximum(wanted_kws - programme.stored_kws, 0.0)
            charges_g[stage] += tuning.TARGET_PRICE * programme.prices.dearest_g_per_kws * lacking_kws
    tables = [programme.table_at(stage.point, stage.shore_g_per_kws) for stage in stages]
    return programme.go_back(
        tables, durations_s.tolist(), charges_g, _last_value(setup, cycle, programme, stages, values)
    )


def _last_value(
    setup: Setup, cycle: Cycle, programme: Programme, stages: list[Stage], values: Values
) -> Floats:
    point = stages[-1].point
    band = band_of(point, setup.capacity_kw)
    price = refill_g_per_kws(programme, point, 0.0)
    if arrival_in_s(cycle, programme, stages[0].point):
        price = programme.energy_weight * (
            programme.shore_g_per_kws if programme.shore_g_per_kws < math.inf else 0.0
        )
    elif band in values.bands:
        return values.of(band)
    return np.tile(-price * programme.stored_kws, (len(programme.commitments), 1))


def along_plan(programme: Programme, after: Floats, planned_socs: Mapping[int, float]) -> Floats:
    """Energy is dearer below a voyage plan's course, and cheaper above it."""
    planned = programme.level_at(dict(planned_socs))
    behind = (planned - np.arange(programme.levels - 1) - 0.5) / (programme.levels - 1)
    premium = np.clip(tuning.PLAN_GAIN * behind, -tuning.MOST_FOR_PLAN, tuning.MOST_FOR_PLAN)
    worth_g = np.maximum(-np.diff(after).mean(axis=0), 0.0)
    return np.asarray(after - np.append(0.0, (premium * worth_g).cumsum()))
