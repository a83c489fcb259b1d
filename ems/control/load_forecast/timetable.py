"""The mission's timetable as operating points.

As far as it goes, a timetable replaces the learnt forecast.
"""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import groupby, islice
from operator import attrgetter

from ems.control import tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.load_forecast.history import History
from ems.control.load_forecast.point import LoadPoint
from ems.dispatch.builder import Terms
from ems.dispatch.problem import Problem, ShaftDemand
from ems.frozen import Frozen
from ems.plant.components.shaft import Shaft
from ems.plant.network import VITAL
from ems.plant.propeller import PropellerLaw
from ems.signals.mission import Forecast, ForecastLeg


class Stage(Frozen):
    """A piece of the way ahead, with a known length and operating point."""

    duration_s: float
    point: LoadPoint
    shore_g_per_kws: float | None = None
    """The timetable's price of shore power, or None for the usual price."""
    shore_kw: tuple[tuple[int, float], ...] = ()
    """Each connection that has a demand charge, with the most power that the connection is to give."""


def legs(
    setup: Setup, cycle: CycleInputs, history: History, present: LoadPoint, share: float
) -> Iterator[Stage]:
    """The timetable's legs from now on. The present leg has the measured load, not the timetable's.

    `share` is the island's part of the ship's load. A ship that is late in leaving the quay is expected to
    leave after one step, with her whole trip still to sail.
    """
    forecast = cycle.snapshot.mission.forecast
    if forecast is None:
        return
    into_s = cycle.time_into_s(forecast)
    waiting_s = max(-into_s, 0.0)
    if late_s := _late_leaving_s(forecast, into_s, history, present):
        into_s -= late_s
        waiting_s = setup.step_s
    if waiting_s:
        yield Stage(waiting_s, present)
    usual = _usual_points(history, present)
    ahead = _in_real_time(forecast, cycle.time, waiting_s, _legs_from(forecast, max(into_s, 0.0)))
    for n, (leg, left_s) in enumerate(ahead):
        is_present = n == 0 and not waiting_s
        point = present if is_present else _point_of(setup, cycle.terms, leg, usual[leg.shore], share)
        yield Stage(left_s, point, _price_of(setup, leg))


def endless(
    setup: Setup,
    cycle: CycleInputs,
    forecast: Forecast,
    into_s: float,
    history: History,
    present: LoadPoint,
    share: float,
) -> Iterator[Stage]:
    """Like `legs`, but round after round of a timetable that repeats."""
    usual = _usual_points(history, present)
    if late_s := _late_leaving_s(forecast, into_s, history, present):
        yield Stage(setup.step_s, present)
    for n, (leg, left_s) in enumerate(forecast.legs_from(into_s - late_s)):
        is_present = n == 0 and not late_s
        point = present if is_present else _point_of(setup, cycle.terms, leg, usual[leg.shore], share)
        yield Stage(left_s, point, _price_of(setup, leg))


def _late_leaving_s(forecast: Forecast, into_s: float, history: History, present: LoadPoint) -> float:
    """How long ago a ship that is still on shore power should have left. Zero for any other ship.

    A ship that has since been at sea for over half of that trip is not late, but has arrived early.
    """
    if not (present.is_ashore and into_s >= 0 and any(leg.shore for leg in forecast.legs)):
        return 0.0
    begin_s = max(into_s - forecast.duration_s, 0.0)
    departure_s = begin_s
    for leg, left_s in forecast.legs_from(begin_s):
        if leg.shore and begin_s > into_s:
            break
        begin_s += left_s
        if leg.shore:
            departure_s = begin_s
    if not departure_s <= into_s < begin_s:
        return 0.0
    late_s = into_s - departure_s
    return late_s if history.at_sea_within_s(late_s) <= (begin_s - departure_s) / 2 else 0.0


def _in_real_time(
    forecast: Forecast, now: datetime | None, begin_s: float, legs: Iterator[tuple[ForecastLeg, float]]
) -> Iterator[tuple[ForecastLeg, float]]:
    """Shorten or lengthen the leg in which the clocks change. The first leg begins in `begin_s`."""
    if not (now and forecast.time_zone):
        yield from legs
        return
    by_clock_s = begin_s
    for leg, left_s in legs:
        by_clock_s += left_s
        end_s = by_clock_s - forecast.clock_change_s(now, now + timedelta(seconds=by_clock_s))
        yield leg, max(end_s - begin_s, 0.0)
        begin_s = max(end_s, begin_s)


def _legs_from(forecast: Forecast, into_s: float) -> Iterator[tuple[ForecastLeg, float]]:
    """The legs from this time on, each with the time that is left of it.

    Neighbouring legs that say the same are joined, so that it does not matter how a timetable is cut. A
    timetable that repeats is followed for a whole round at least.
    """
    joined = []
    for _, alike in groupby(forecast.legs, attrgetter("aux_load_kw", "speed_kn", "shore", "price_per_kwh")):
        first, *others = alike
        duration_s = sum([leg.duration_s for leg in others], first.duration_s)
        joined.append(first.model_copy(update={"duration_s": duration_s}) if others else first)
    legs = forecast.model_copy(update={"legs": joined}).legs_from(into_s)
    return islice(legs, max(len(joined) + 1, tuning.LONGEST_HORIZON))


def _usual_points(history: History, present: LoadPoint) -> list[LoadPoint]:
    """The usual operating points at sea and on shore power, rounded so that a leg keeps its cost table."""
    return [(history.usual_point(is_ashore) or present).rounded() for is_ashore in (False, True)]


def with_present_price(setup: Setup, cycle: CycleInputs, problem: Problem) -> Problem:
    """Shore power costs what the present leg says, unless telemetry gives its price."""
    forecast = cycle.snapshot.mission.forecast
    if forecast is None or (price_per_kwh := forecast.price_at(cycle.time_into_s(forecast))) is None:
        return problem
    price = setup.model.as_fuel_g_per_kws(price_per_kwh)
    unpriced = [i for i in setup.shore if cycle.readings[i].present_price() is None]
    return problem.with_units({i: problem.units[i]._replace(bought_g_per_kws=price) for i in unpriced})


def ready_for(
    setup: Setup, cycle: CycleInputs, problem: Problem, history: History, point: LoadPoint, share: float
) -> Problem:
    """The problem, with margins for each leg that begins before a set could be started, or has just begun."""
    forecast = cycle.snapshot.mission.forecast
    if forecast is None or not setup.takeover_s:
        return problem
    lead_s = setup.takeover_s + setup.review_s
    into_s = cycle.time_into_s(forecast)
    begin_s = max(into_s - lead_s, 0.0)
    for n, (leg, left_s) in enumerate(_legs_from(forecast, begin_s)):
        if begin_s > into_s + lead_s:
            break
        if n > 0 or into_s < 0:
            coming = _point_of(setup, cycle.terms, leg, _usual_points(history, point)[leg.shore], share)
            problem = _with_margins_for(setup, cycle.terms, problem, point, coming)
        begin_s += left_s
    return problem


def _with_margins_for(
    setup: Setup, terms: Terms, problem: Problem, point: LoadPoint, coming: LoadPoint
) -> Problem:
    """Raise the margins to cover the coming point. Shore power that is about to go counts as a rise."""
    rise_kw = sum(coming.class_kw) - sum(point.class_kw)
    if point.is_ashore and not coming.is_ashore:
        rise_kw += sum(setup.capabilities[i].rated_kw for i in setup.shore)
    shafts = [
        now._replace(margin_kw=max(now.margin_kw, then.demand_kw - now.demand_kw))
        for now, then in zip(problem.shafts, coming.shafts, strict=True)
    ]
    vital_rise_kw = coming.class_kw[VITAL] - point.class_kw[VITAL]
    reserve = problem.reserve
    reserve = reserve._replace(
        margin_kw=max(reserve.margin_kw, rise_kw + terms.rules.min_margin_kw),
        vital_margin_kw=max(reserve.vital_margin_kw, vital_rise_kw + reserve.vital_noise_kw),
    )
    return problem._replace(reserve=reserve, shafts=tuple(shafts))


def _price_of(setup: Setup, leg: ForecastLeg) -> float | None:
    return None if leg.price_per_kwh is None else setup.model.as_fuel_g_per_kws(leg.price_per_kwh)


def _point_of(setup: Setup, terms: Terms, leg: ForecastLeg, usual: LoadPoint, share: float) -> LoadPoint:
    """A leg's operating point, with `usual` for whatever the leg leaves out.

    `share` is rounded, so that the leg keeps its cost table.
    """
    share = round(share, 1)
    point = usual._replace(is_ashore=leg.shore)
    if leg.aux_load_kw is not None:
        kw = max(share * leg.aux_load_kw, 1.0)
        point = point._replace(class_kw=tuple(kw * part for part in terms.shares), vital_noise_kw=0.0)
    if leg.speed_kn is not None or leg.shore:
        shafts = [_at_speed(shaft, abs(leg.speed_kn or 0.0), share) for shaft in setup.shafts]
        point = point._replace(shafts=tuple(shafts))
    return point


def _at_speed(shaft: Shaft, speed_kn: float, share: float) -> ShaftDemand:
    if not (shaft.propeller and speed_kn):
        return ShaftDemand(0.0, 0.0)
    law = PropellerLaw(shaft.propeller)
    rpm = law.rpm_at_kn(speed_kn)
    return ShaftDemand(share * law.kw_at_rpm(rpm), rpm)
