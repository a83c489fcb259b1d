"""Steering by a demand charge: which peak to pay for, and so how much shore power to take now.

A higher peak costs more in demand charge, and a lower one costs more in fuel or in dear hours. Each quarter
hour, `plan_peak` sails the ship's routine for about a day under several peaks and keeps the cheapest.
Each cycle, `allowed_kw` turns the chosen peak into a power.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from ems.control import tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.load_forecast import timetable
from ems.control.load_forecast.history import History, LoadPosition
from ems.control.load_forecast.point import LoadPoint
from ems.control.load_forecast.timetable import Stage
from ems.control.storage_value import known
from ems.control.storage_value.learnt import refill_g_per_kws
from ems.control.storage_value.programme import IslandProgramme
from ems.control.tariff import Tariff, is_stay_guessed, routine, routine_left_s
from ems.frozen import Frozen
from ems.jit import Floats
from ems.plant.demand_charge import DAY_S, QUARTER_S, month_of, quarter_at

RUNGS = 128
"""A connection's rating is cut into this many equal rungs, and only a whole rung is tried as the peak."""
FIRST_STRIDE = 16
"""The search first tries every 16th rung, and then halves its stride about the best rung so far."""
MOST_STAGES = 200
"""The horizon is cut into about this many stages, unless one round of the routine has more legs."""

GUESSED_STAY_DOUBT = 2.0
"""While the length of a stay is only a guess, a peak must gain twice its price.

Too low a peak costs a little until the stay is over, but too high a peak is paid for all month.
"""
AT_SEA = -1
"""A plan's band while the ship is off shore power, where a change of load calls for no new plan."""

ShorePeaks = Mapping[int, float]
"""By shore connection, in kW."""


class PeakPlan(Frozen):
    """The peaks to keep under. A plan lasts a quarter hour, or until the berth or its load changes."""

    quarter: int
    """The quarter hour in which the plan was made, counted from 1970."""
    band: int
    """The band of the load at the quay when the plan was made, or `AT_SEA`."""
    peaks_kw: dict[int, float]
    """By shore connection: the highest quarter-hour mean that is worth paying for."""
    stays_s: tuple[tuple[float, float], ...]
    """When the ship is expected to be on shore power, counted from the beginning of the quarter hour."""
    ashore_s: float
    """The ship's whole time on shore power in the quarter hour, past and to come."""
    carries_load: bool = False
    """To within a rung, the peaks are enough for the load that the plan was made for."""


def band_of(position: LoadPosition) -> int:
    return position.band if position.point.is_ashore else AT_SEA


def is_stale(plan: PeakPlan, cycle: CycleInputs) -> bool:
    """A new quarter hour, mission or timetable calls for a new plan."""
    is_new_timetable = bool(cycle.snapshot.mission.forecast) and cycle.forecast_age_s == 0
    is_news = is_new_timetable or cycle.mission_age_s == 0 or bool(cycle.new_goals)
    return is_news or plan.quarter != quarter_at(cycle.calendar_s)


def plan_peak(
    setup: Setup,
    cycle: CycleInputs,
    programme: IslandProgramme,
    tariff: Tariff,
    history: History,
    position: LoadPosition,
    share: float,
    level: float,
) -> PeakPlan:
    """Choose the peak with the least sum of the demand charge and the cost of sailing under that peak."""
    quarter = quarter_at(cycle.calendar_s)
    stages = _rounds_ahead(setup, cycle, tariff, history, position.point, share)
    quarters = _Quarters(setup, cycle, tariff, stages)
    charged = [i for i in setup.demand_prices if i in programme.shore]
    charges_g = _charges_g(setup, cycle, programme, stages)
    last = _last_value(programme, stages, level)
    durations_s = np.array([stage.duration_s for stage in stages])
    paid_part = _paid_part(cycle, tariff, durations_s.sum())

    def peaks_at(rung: int) -> dict[int, float]:
        """The month's peak so far is paid for in any case, so no lower peak is tried."""
        able = setup.capabilities
        return {i: max(able[i].rated_kw * rung / RUNGS, tariff.meters[setup.ids[i]].peak_kw) for i in charged}

    @cache
    def cost_g(peaks_kw: tuple[float, ...]) -> float:
        by_unit = dict(zip(charged, peaks_kw, strict=True))
        tables = [programme.table_for(stage) for stage in quarters.held_to(by_unit)]
        values = programme.go_back(tables, durations_s, charges_g, last).min(axis=0)
        money = paid_part * sum([setup.demand_prices[i] * kw for i, kw in by_unit.items()])
        return float(np.interp(level, range(len(values)), values) + programme.bill_g(money))

    rung = _cheapest_rung(lambda rung: cost_g(tuple(peaks_at(rung).values())))
    peaks_kw = peaks_at(rung)
    most_kw = sum([kw + setup.capabilities[i].rated_kw / RUNGS for i, kw in peaks_kw.items()])
    carries_load = position.point.is_ashore and most_kw >= position.point.rounded().net_kw
    stays_s = quarters.present_stays_s
    return PeakPlan(quarter, band_of(position), peaks_kw, stays_s, quarters.ashore_s[0], carries_load)


def held_to_plan(
    setup: Setup, cycle: CycleInputs, tariff: Tariff, plan: PeakPlan, stages: Sequence[Stage]
) -> list[Stage]:
    """The stages with their shore power limited, so that the look ahead keeps under the peak too."""
    return _Quarters(setup, cycle, tariff, stages).held_to(plan.peaks_kw)


def allowed_kw(setup: Setup, cycle: CycleInputs, tariff: Tariff, plan: PeakPlan) -> dict[int, float]:
    """By connection: what is left of the quarter hour's energy, spread over the time ashore that is left.

    Energy that was not taken earlier in the quarter hour is not made up for, since the power would spike.
    """
    into_s = cycle.calendar_s - plan.quarter * QUARTER_S
    left_s = sum([max(end_s - max(begin_s, into_s), 0.0) for begin_s, end_s in plan.stays_s])
    if left_s < setup.period_s / 2:  # the ship has overstayed, and may stay on
        left_s = QUARTER_S - into_s
    allowed = {}
    for i, peak_kw in plan.peaks_kw.items():
        left_kws = max(peak_kw * QUARTER_S - tariff.meters[setup.ids[i]].quarter_kws, 0.0)
        even_kw = peak_kw * QUARTER_S / max(plan.ashore_s, 1.0)
        allowed[i] = min(left_kws / max(left_s, min(setup.period_s, QUARTER_S)), even_kw)
    return allowed


def to_commit_by_kw(
    setup: Setup, cycle: CycleInputs, tariff: Tariff, plan: PeakPlan, load_kw: float
) -> dict[int, float]:
    """By connection: the power that the choice of a commitment may count on.

    The grid bills the mean of a quarter hour. So no set is started because that energy is nearly spent, nor
    for noise in a load that the plan has left to the shore.
    """
    least_kw = {i: max(kw, plan.peaks_kw[i]) for i, kw in allowed_kw(setup, cycle, tariff, plan).items()}
    noise_kw = max(load_kw - sum(least_kw.values()), 0.0) if plan.carries_load else 0.0
    return {i: kw + noise_kw for i, kw in least_kw.items()}


def _charges_g(setup: Setup, cycle: CycleInputs, programme: IslandProgramme, stages: list[Stage]) -> Floats:
    """By stage and level of charge: the extra cost of missing a charge target, or of an empty battery.

    Both are weighted heavily, because a peak is only a price and must yield to targets and to serving the
    load.
    """
    weight = tuning.LIMIT_OVER_PEAK
    charges_g = known.charges_g(setup, cycle, programme, stages, is_foretold=True, target_weight=weight)
    if programme.values_energy:
        empty_g = weight * tuning.SCARCE * programme.prices.dearest_g_per_kws * programme.level_kws
        charges_g[[programme.needs_batteries(stage.point) for stage in stages], 0] += empty_g
    return charges_g


def _paid_part(cycle: CycleInputs, tariff: Tariff, horizon_s: float) -> float:
    """The part of a month's demand charge that the gain within the horizon must pay for.

    A higher peak is billed for the days of the month that are past as well, but gains only in the time that
    is left: until the month ends, or a timetable that does not repeat.
    """
    quarter = quarter_at(cycle.calendar_s)
    month = month_of(quarter)
    left_s = min(month.end_s - cycle.calendar_s, routine_left_s(cycle))
    past_s = max([meter.counted_s for meter in tariff.meters.values()])
    part = (past_s + left_s) / month.length_s * horizon_s / max(left_s, QUARTER_S)
    return min(part * (GUESSED_STAY_DOUBT if is_stay_guessed(tariff, cycle) else 1.0), 1.0)


def _cheapest_rung(cost_g: Callable[[int], float]) -> int:
    """Under peaks that are far too low the cost is nearly flat, so the whole range is looked over first."""
    best = min(range(0, RUNGS + 1, FIRST_STRIDE), key=cost_g)
    stride = FIRST_STRIDE
    while stride := stride // 2:
        best = min([rung for rung in (best - stride, best, best + stride) if 0 <= rung <= RUNGS], key=cost_g)
    return best


def _rounds_ahead(
    setup: Setup, cycle: CycleInputs, tariff: Tariff, history: History, present: LoadPoint, share: float
) -> list[Stage]:
    """Whole rounds of the routine, for about a day. A first stage of no length stands for the present."""
    forecast, into_s = routine(tariff, cycle)
    rounds = max(min(round(DAY_S / forecast.duration_s), MOST_STAGES // len(forecast.legs)), 1)
    if all(leg.shore for leg in forecast.legs):  # the ship leaves when this stay is over
        horizon_s = max(forecast.duration_s - into_s, tuning.SHORE_PATIENCE_S)
    else:
        horizon_s = rounds * forecast.duration_s
    longest_s = max(QUARTER_S, horizon_s / MOST_STAGES)
    marks_s = [target.aimed_in_s for target in known.targets_of(cycle)]
    legs = timetable.endless(setup, cycle, forecast, into_s, history, present.rounded(), share)
    return [Stage(0.0, present), *_cut(legs, horizon_s, longest_s, marks_s)]


def _cut(legs: Iterator[Stage], horizon_s: float, longest_s: float, marks_s: list[float]) -> Iterator[Stage]:
    """The legs up to the horizon, in stages of at most `longest_s`. A stage also ends at each mark."""
    begin_s = 0.0
    while begin_s < horizon_s - 1e-3:
        leg = next(legs)
        leg_end_s = min(begin_s + leg.duration_s, horizon_s)
        while begin_s < leg_end_s - 1e-3:
            end_s = min(leg_end_s, begin_s + longest_s, *[mark_s for mark_s in marks_s if mark_s > begin_s])
            yield leg._replace(duration_s=end_s - begin_s)
            begin_s = end_s


def _last_value(programme: IslandProgramme, stages: list[Stage], level: float) -> Floats:
    """The value of each level of charge at the horizon. Ending below the present level costs a refill.

    Ending above the present level earns nothing, because the routine repeats and would never use the surplus.
    A surplus does count if the ship has no engines, or if no trip is known and the next one may be long.
    """
    last = programme.values_at_price(
        refill_g_per_kws(programme, stages[0].point._replace(is_ashore=True), 0.0)
    )
    if programme.engines_kw and not all(stage.point.is_ashore for stage in stages):
        return np.asarray(np.maximum(last, np.interp(level, range(programme.levels), last[0])))
    return last


class _Quarters:
    """How some stages' time ashore falls into the grid's quarter hours, counted from the present one."""

    def __init__(self, setup: Setup, cycle: CycleInputs, tariff: Tariff, stages: Sequence[Stage]) -> None:
        self._ratings_kw = {i: setup.capabilities[i].rated_kw for i in setup.demand_prices}
        self._stages = stages
        begin_s = max(cycle.calendar_s - quarter_at(cycle.calendar_s) * QUARTER_S, 0.0)
        self.ashore_s: dict[int, float] = defaultdict(float, {0: _ashore_within_s(tariff, begin_s)})
        self._parts_s: list[dict[int, float]] = []
        stays_s = []
        for stage in stages:
            end_s = begin_s + stage.duration_s
            parts_s = dict(_by_quarter(begin_s, end_s)) if stage.point.is_ashore else {}
            for quarter, part_s in parts_s.items():
                self.ashore_s[quarter] += part_s
            if 0 in parts_s:
                stays_s.append((begin_s, min(end_s, QUARTER_S)))
            self._parts_s.append(parts_s)
            begin_s = end_s
        self.present_stays_s = tuple(stays_s)

    def held_to(self, peaks_kw: ShorePeaks) -> list[Stage]:
        """The stages, with the shore power of each limited to what these peaks allow."""
        return [
            stage._replace(shore_kw=tuple([(i, self._mean_kw(i, kw, parts_s)) for i, kw in peaks_kw.items()]))
            if parts_s
            else stage
            for stage, parts_s in zip(self._stages, self._parts_s, strict=True)
        ]

    def _mean_kw(self, i: int, peak_kw: float, parts_s: dict[int, float]) -> float:
        """A stage's mean power when each quarter hour's energy is spread over that quarter's time ashore.

        The power is rounded so that like stages share one cost table.
        """
        rated_kw = self._ratings_kw[i]
        kws = sum([min(peak_kw * QUARTER_S / self.ashore_s[q], rated_kw) * s for q, s in parts_s.items()])
        grain_kw = rated_kw / (2 * RUNGS)
        return grain_kw * round(kws / sum(parts_s.values()) / grain_kw)


def _by_quarter(begin_s: float, end_s: float) -> Iterator[tuple[int, float]]:
    for quarter in range(int(begin_s // QUARTER_S), math.ceil(end_s / QUARTER_S)):
        part_s = min(end_s, (quarter + 1) * QUARTER_S) - max(begin_s, quarter * QUARTER_S)
        if part_s > 1e-3:
            yield quarter, part_s


def _ashore_within_s(tariff: Tariff, last_s: float) -> float:
    """How much of the last `last_s` seconds the ship has spent on shore power."""
    ashore_s = 0.0
    for spell in reversed(tariff.spells):
        ashore_s += min(spell.duration_s, last_s) * spell.is_ashore
        last_s = max(last_s - spell.duration_s, 0.0)
    return ashore_s
