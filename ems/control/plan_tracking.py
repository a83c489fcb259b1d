"""A mission's voyage: how far there is to go, when to plan again, and what the plan asks for now."""

import math
from collections.abc import Mapping
from datetime import timedelta

import numpy as np

from ems.control import tuning
from ems.control.cycle import LONG_AGO_S, CycleInputs, Setup
from ems.control.flow_meters import Gains
from ems.control.start_stop import UnitState
from ems.dispatch.wiring import read_topology
from ems.frozen import Frozen, FrozenByName
from ems.jit import Floats
from ems.planning import timetable
from ems.planning.plan import Plan, PlanRequest
from ems.plant.plant import Plant
from ems.plant.propeller import PropellerLaw, along_cube
from ems.schema import NonNegative, Number
from ems.signals import Passage, Snapshot, Voyage
from ems.signals.mission import Forecast

_NOTHING_KWH = 1e-3
"""A plan that sheds less than this sheds nothing but the solver's rounding."""


class VoyageProgress(FrozenByName):
    """The time and the distance since the voyage was first received."""

    age_s: NonNegative
    sailed_nm: Number


class PlanningState(FrozenByName):
    """The voyage plan in use, and what decides when to ask for the next."""

    mean_load_kw: float = 0.0
    damage: tuple[str, ...] = ()
    """The plant's faults and limits, in words. Any change in them calls for a new plan."""
    reason: str = ""
    """Why a new plan is due at once. Empty if none is."""
    requests: int = 0
    """The number of the last request for a plan."""
    request_age_s: float = LONG_AGO_S
    is_awaited: bool = False
    """The last request has not been answered yet."""
    plan: Plan | None = None
    plan_age_s: float = LONG_AGO_S
    """The time since the plan in use was asked for, which is when its first period begins."""
    planned_damage: tuple[str, ...] = ()
    """`damage` as it was when the plan was adopted."""
    has_forecast: bool = False
    clock_offset_s: float = 0.0
    """The wall clock less the clock that only goes forward.

    A jump shows that the wall clock was corrected.
    """

    def without_plan(self, reason: str) -> "PlanningState":
        return self._replace(plan=None, is_awaited=False, reason=reason)


class PlanReference(Frozen):
    """What the voyage plan asks for at this moment.

    Without a plan it only keeps each zone on its home bus.
    """

    switches: list[int]
    """By zone: the bus to be on."""
    socs: dict[int, float]
    """By battery: the state of charge to have reached `LONGEST_STEP_S` from now."""
    shafts_kw: list[float]
    """By shaft: the planned power."""


def track(
    setup: Setup, progress: VoyageProgress | None, before: PlanningState, cycle: CycleInputs
) -> tuple[VoyageProgress | None, PlanningState]:
    """Count the distance sailed, and note any reason for a new plan.

    `progress` is None unless the last cycle had the same voyage.
    """
    snapshot = cycle.snapshot
    voyage = snapshot.mission.voyage
    if voyage is None:
        return None, before.without_plan("") if before.plan or before.is_awaited else before
    load_kw = snapshot.pms.aux_load_kw + snapshot.pms.shed_kw
    damage = _damage(setup, cycle)
    before = _with_timing(setup, before, cycle)
    if progress is None:
        planning = before.without_plan("new voyage")._replace(mean_load_kw=load_kw, damage=damage)
        return VoyageProgress(0.0, 0.0), planning
    if cycle.is_first:
        before = before._replace(mean_load_kw=load_kw, damage=damage, reason="restart")
    elif damage != before.damage:
        news = [name for name in damage if name not in before.planned_damage]
        before = before.without_plan(", ".join(news) or "recovery")
    progress = progress._replace(age_s=cycle.aged(progress.age_s))
    speed_kn = _speed_kn(setup.plant, snapshot, voyage, load_kw, progress.age_s)
    weight = -math.expm1(-cycle.elapsed_s / tuning.LONGEST_STEP_S)
    planning = before._replace(
        mean_load_kw=before.mean_load_kw + (load_kw - before.mean_load_kw) * weight,
        damage=damage,
        request_age_s=cycle.aged(before.request_age_s),
        plan_age_s=cycle.aged(before.plan_age_s),
    )
    return progress._replace(sailed_nm=progress.sailed_nm + speed_kn * cycle.passed_s / 3600), planning


def request(
    setup: Setup,
    units: Mapping[str, UnitState],
    gains: Mapping[int, Gains],
    progress: VoyageProgress | None,
    planning: PlanningState,
    cycle: CycleInputs,
) -> tuple[PlanRequest | None, PlanningState]:
    """What to plan, if a new plan is due."""
    voyage = cycle.snapshot.mission.voyage
    if not (voyage and progress and progress.sailed_nm <= voyage.distance_nm):
        return None, planning
    left_s = cycle.time_left_s(voyage, progress.age_s)
    wait_s = tuning.PLAN_ANSWER_S
    if planning.plan and not (planning.is_awaited or _gives_up_too_soon(planning.plan)):
        wait_s = min(planning.plan.period_s, tuning.REPLAN_S)
    is_due = bool(planning.reason) or planning.request_age_s >= wait_s
    if not (is_due and tuning.PLAN_ANSWER_S <= left_s < math.inf):
        return None, planning
    forecast = cycle.snapshot.mission.forecast
    edges_s = _period_edges_s(voyage, forecast, left_s)
    run_left_s, rest_left_s = _dwells_left_s(setup, units)
    asked = PlanRequest(
        state=cycle.snapshot,
        passage=_passage(voyage, progress, cycle, edges_s, planning.mean_load_kw),
        shore=timetable.shore_periods(forecast, _by_timetable_s(cycle, forecast, edges_s))
        if forecast
        else [],
        peaks_kw=dict(cycle.peaks_kw),
        run_left_s=run_left_s,
        rest_left_s=rest_left_s,
        fuel_gains={setup.ids[i]: one for i, one in gains.items()},
        seq=planning.requests + 1,
        time=cycle.time,
        reason=planning.reason or "progress",
    )
    return asked, planning._replace(reason="", requests=asked.seq, request_age_s=0.0, is_awaited=True)


def adopt(planning: PlanningState, plan: Plan) -> PlanningState | None:
    """Take the plan into use. None unless the plan answers the request that is awaited."""
    if not (planning.is_awaited and plan.seq == planning.requests):
        return None
    age_s = planning.request_age_s
    return planning._replace(plan=plan, plan_age_s=age_s, is_awaited=False, planned_damage=planning.damage)


def reference(
    setup: Setup, progress: VoyageProgress | None, planning: PlanningState, voyage: Voyage | None
) -> PlanReference:
    plan = planning.plan
    has_arrived = not (voyage and progress and progress.sailed_nm <= voyage.distance_nm)
    has_expired = plan and planning.plan_age_s >= len(plan.periods) * plan.period_s
    if plan is None or has_arrived or has_expired or _gives_up_too_soon(plan):
        return PlanReference(setup.grid.home, {}, [])
    period = plan.periods[int(planning.plan_age_s / plan.period_s)]
    ahead = min((planning.plan_age_s + tuning.LONGEST_STEP_S) / plan.period_s, len(plan.periods) - 1e-9)
    first = plan.periods[int(ahead) - 1].soc if ahead >= 1 else plan.first_soc
    socs = {
        setup.plant.index[name]: first[name] + (soc - first[name]) * (ahead % 1)
        for name, soc in plan.periods[int(ahead)].soc.items()
    }
    if not setup.starters:  # a plan ends empty, and this ship has no engine to make up for an error
        socs = {}
    switches = [setup.grid.buses.index(bus) for bus in period.zones.values()]
    return PlanReference(switches or setup.grid.home, socs, list(period.shafts_kw.values()))


def _gives_up_too_soon(plan: Plan) -> bool:
    """Whether the plan sheds load or falls short, perhaps only because its search ran out of time.

    Such a plan is shown to the crew but is not steered by, and another is soon asked for.
    """
    return not plan.shortfall_proven or ("time_limit" in plan.unmet and plan.shed_kwh > _NOTHING_KWH)


def _with_timing(setup: Setup, before: PlanningState, cycle: CycleInputs) -> PlanningState:
    """Call for a new plan after a new timetable or a corrected clock.

    The old plan holds until the new one comes.
    """
    has_forecast = cycle.snapshot.mission.forecast is not None
    offset_s = cycle.time.timestamp() - cycle.now_s if cycle.time else 0.0
    reason = before.reason
    if has_forecast != before.has_forecast or (has_forecast and cycle.forecast_age_s == 0):
        reason = reason or "new forecast"
    if abs(offset_s - before.clock_offset_s) > tuning.PLAN_ANSWER_S + setup.period_s:
        reason = reason or "clock corrected"
    return before._replace(reason=reason, has_forecast=has_forecast, clock_offset_s=offset_s)


def _damage(setup: Setup, cycle: CycleInputs) -> tuple[str, ...]:
    """All that a plan rests on and that seldom changes, in words."""
    plant = setup.plant
    pms = cycle.snapshot.pms
    limits = cycle.terms.limits
    words = [f"bus {name} faulted" for name, bus in pms.buses.items() if not bus.available]
    if (islands := len(read_topology(setup.grid, pms).islands)) > 1:
        words.append(f"{islands} islands")
    for name, able, reading in zip(plant.index, plant.capabilities, cycle.readings, strict=True):
        is_machinery = able.starts or able.converts
        if not reading.available or name in cycle.terms.rules.barred:
            words.append(f"{name} out of use")
        elif is_machinery and reading.max_kw is not None and reading.max_kw < able.rated_kw:
            words.append(f"{name} derated to {round(reading.max_kw / able.rated_kw, 1):.0%}")
    silent = [i for i in plant.stores if cycle.readings[i].state_of_charge() is None]
    words += [f"no reading of {setup.ids[i]}" for i in silent]
    if operation := cycle.snapshot.mission.operation:
        words.append(f"operation {operation}")
    if limits.min_soc:
        words.append(f"min_soc {limits.min_soc:g}")
    return tuple(words)


def _speed_kn(plant: Plant, snapshot: Snapshot, voyage: Voyage, load_kw: float, age_s: float) -> float:
    """The ship's speed: as reported, or from the shafts' speeds, or from the load above the forecast."""
    if snapshot.pcs and snapshot.pcs.speed_kn is not None:
        return snapshot.pcs.speed_kn
    if snapshot.pcs and plant.shafts:
        speeds_kn = []
        for shaft in plant.shafts:
            rpm = snapshot.pcs.shafts[shaft.id].speed_rpm
            if shaft.propeller:
                speeds_kn.append(math.copysign(PropellerLaw(shaft.propeller).kn_at_rpm(abs(rpm)), rpm))
        return sum(speeds_kn) / len(plant.shafts)
    if not voyage.propulsion:
        return 0.0
    forecast_kw = _forecast_kw(voyage, age_s + np.array([0.0, 1.0]), load_kw)[0]
    return along_cube(max(load_kw - forecast_kw, 0.0), voyage.propulsion.power_kw, voyage.propulsion.speed_kn)


def _dwells_left_s(setup: Setup, units: Mapping[str, UnitState]) -> tuple[dict[str, float], dict[str, float]]:
    """By id: the least runs that are still to serve, and the least rests."""
    run_left_s = {}
    rest_left_s = {}
    for i, timing in setup.timings.items():
        name = setup.ids[i]
        unit = units[name]
        served_s = 0.0 if unit.order else unit.dwell_s
        if unit.is_ordered_to_run:
            run_left_s[name] = max(timing.min_run_s - served_s, 0.0)
        else:
            rest_left_s[name] = max(timing.min_off_s - served_s, 0.0)
    return run_left_s, rest_left_s


def _period_edges_s(voyage: Voyage, forecast: Forecast | None, left_s: float) -> Floats:
    """The times from now at which the plan's periods begin and end.

    Calls at the quay are short, so a timetable that has any gets as many periods as a plan may have.
    """
    has_calls = forecast is not None and any(leg.shore for leg in forecast.legs)
    wanted = tuning.MOST_PLAN_PERIODS if has_calls else tuning.USUAL_PLAN_PERIODS
    usual = min(wanted, math.ceil(left_s / tuning.LONGEST_STEP_S))
    count = min(max(math.ceil(left_s / voyage.period_s - 0.01), usual), tuning.MOST_PLAN_PERIODS)
    return np.linspace(0, left_s, count + 1)


def _by_timetable_s(cycle: CycleInputs, forecast: Forecast, edges_s: Floats) -> Floats:
    """Times from now, as times into the timetable.

    When the clocks go back, each edge is still kept a second after the last, so that no period is empty.
    """
    into_s = cycle.time_into_s(forecast) + edges_s
    if not (cycle.time and forecast.time_zone):
        return into_s
    into_s += [forecast.clock_change_s(cycle.time, cycle.time + timedelta(seconds=s)) for s in edges_s]
    a_second_each = np.arange(len(edges_s))
    return np.asarray(np.maximum.accumulate(into_s - a_second_each) + a_second_each)


def _passage(
    voyage: Voyage, progress: VoyageProgress, cycle: CycleInputs, edges_s: Floats, mean_load_kw: float
) -> Passage:
    forecast = cycle.snapshot.mission.forecast
    if forecast and not voyage.aux_load_kw:
        loads_kw = timetable.loads_kw(forecast, _by_timetable_s(cycle, forecast, edges_s), mean_load_kw)
    else:
        loads_kw = _forecast_kw(voyage, progress.age_s + edges_s, mean_load_kw)
    return Passage(
        distance_nm=voyage.distance_nm - progress.sailed_nm,
        aux_load_kw=loads_kw,
        period_s=edges_s[-1] / len(loads_kw),
        max_speed_kn=voyage.max_speed_kn,
        eeoi=voyage.eeoi,
        propulsion=voyage.propulsion,
    )


def _forecast_kw(voyage: Voyage, edges_s: Floats, otherwise_kw: float) -> list[float]:
    """The mean load between these times, which count from the beginning of the voyage."""
    loads_kw = voyage.aux_load_kw or [otherwise_kw]
    edges = edges_s / voyage.period_s
    energy = np.interp(edges, range(len(loads_kw) + 1), np.cumsum([0, *loads_kw]))
    energy += np.maximum(edges - len(loads_kw), 0) * loads_kw[-1]
    return list((np.diff(energy) / np.diff(edges)).tolist())
