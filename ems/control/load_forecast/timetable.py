"""The mission's forecast as operating points. It replaces what has been learnt, as far as it goes."""

from collections.abc import Iterator
from typing import NamedTuple

from ems.control import tuning
from ems.control.cycle import Cycle, Setup
from ems.control.load_forecast.chain import Chain
from ems.control.load_forecast.point import Point
from ems.dispatch.builder import Terms
from ems.dispatch.problem import Problem, ShaftDemand
from ems.plant.components.shaft import Shaft
from ems.plant.network import VITAL
from ems.plant.propeller import PropellerLaw
from ems.signals.mission import ForecastLeg


class Stage(NamedTuple):
    duration_s: float
    point: Point
    shore_g_per_kws: float | None = None
    """In place of the plant file's price."""


def legs(setup: Setup, cycle: Cycle, chain: Chain, share: float) -> Iterator[Stage]:
    """From now on. Of the present leg, the meters are believed instead.

    `share` is the island's part of the ship's load.
    """
    forecast = cycle.snapshot.mission.forecast
    if forecast is None:
        return
    into_s = cycle.time_into_s(forecast)
    if into_s < 0:
        yield Stage(-into_s, chain.point)
    for n, (leg, left_s) in enumerate(forecast.legs_from(max(into_s, 0.0))):
        is_present = n == 0 and into_s >= 0
        point = chain.point if is_present else _point_of(setup, cycle.terms, leg, chain, share)
        yield Stage(left_s, point, _price_of(setup, leg))


def with_present_price(setup: Setup, cycle: Cycle, problem: Problem) -> Problem:
    """Shore power costs what the present leg says, unless telemetry gives its price."""
    forecast = cycle.snapshot.mission.forecast
    if forecast is None or (price_per_kwh := forecast.price_at(cycle.time_into_s(forecast))) is None:
        return problem
    price = setup.model.as_fuel_g_per_kws(price_per_kwh)
    unpriced = [i for i in setup.shore if cycle.readings[i].present_price() is None]
    return problem.with_units({i: problem.units[i]._replace(bought_g_per_kws=price) for i in unpriced})


def ready_for(setup: Setup, cycle: Cycle, point: Point, chain: Chain, share: float) -> Point:
    """With margins for any leg that begins before a set could be started, or has only just begun."""
    forecast = cycle.snapshot.mission.forecast
    if forecast is None or not setup.takeover_s:
        return point
    lead_s = setup.takeover_s + setup.review_s
    into_s = cycle.time_into_s(forecast)
    begin_s = max(into_s - lead_s, 0.0)
    for n, (leg, left_s) in enumerate(forecast.legs_from(begin_s)):
        if begin_s > into_s + lead_s:
            break
        if n > 0 or into_s < 0:
            point = _with_margins_for(setup, point, _point_of(setup, cycle.terms, leg, chain, share))
        begin_s += left_s
    return point


def _with_margins_for(setup: Setup, point: Point, coming: Point) -> Point:
    """Shore power that is about to go counts as a rise in load."""
    rise_kw = sum(coming.class_kw) - sum(point.class_kw)
    if point.is_ashore and not coming.is_ashore:
        rise_kw += sum(setup.plant.capabilities[i].rated_kw for i in setup.shore)
    shafts = [
        now._replace(margin_kw=max(now.margin_kw, then.demand_kw - now.demand_kw))
        for now, then in zip(point.shafts, coming.shafts, strict=True)
    ]
    vital_rise_kw = coming.class_kw[VITAL] - point.class_kw[VITAL]
    return point._replace(
        margin_kw=max(point.margin_kw, rise_kw + coming.margin_kw),
        vital_margin_kw=max(point.vital_margin_kw, vital_rise_kw),
        shafts=tuple(shafts),
    )


def _price_of(setup: Setup, leg: ForecastLeg) -> float | None:
    return None if leg.price_per_kwh is None else setup.model.as_fuel_g_per_kws(leg.price_per_kwh)


def _point_of(setup: Setup, terms: Terms, leg: ForecastLeg, chain: Chain, share: float) -> Point:
    """What the leg leaves out is as it usually is. `share` is rounded, so that a leg keeps its cost table."""
    share = round(share, 1)
    usual = chain.usual_point(leg.shore) or chain.point
    point = usual._replace(is_ashore=leg.shore, feared_kw=0.0, engined_shafts=())
    if leg.aux_load_kw is not None:
        kw = max(share * leg.aux_load_kw, 1.0)
        point = point._replace(
            class_kw=tuple(kw * part for part in terms.shares),
            margin_kw=max(tuning.HEADROOM * kw * bool(setup.takeover_s), terms.rules.min_margin_kw),
            vital_margin_kw=0.0,
            to_spare=tuning.TO_SPARE,
        )
    if leg.speed_kn is not None or leg.shore:
        shafts = [_at_speed(shaft, abs(leg.speed_kn or 0.0), share) for shaft in setup.plant.shafts]
        point = point._replace(shafts=tuple(shafts))
    return point


def _at_speed(shaft: Shaft, speed_kn: float, share: float) -> ShaftDemand:
    if not (shaft.propeller and speed_kn):
        return ShaftDemand(0.0, 0.0)
    law = PropellerLaw(shaft.propeller)
    rpm = law.rpm_at_kn(speed_kn)
    return ShaftDemand(share * law.kw_at_rpm(rpm), rpm)
