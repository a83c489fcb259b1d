"""What the controller knows of shore power's tariff: its usual price, the month's peak, the ship's calls."""

import math
from statistics import median

from ems.control import tuning
from ems.control.cycle import CycleInputs, Setup
from ems.dispatch.problem import Problem
from ems.frozen import Frozen
from ems.plant.demand_charge import QUARTER_S, DemandMeter, quarter_at
from ems.schema import Strict
from ems.signals.mission import Forecast, ForecastLeg


class MeanPrice(Frozen):
    """The fading mean of the prices that telemetry has given while the cable was in."""

    per_kwh: float = 0.0
    seen_s: float = 0.0
    """The time that the mean covers, up to `TARIFF_MEMORY_S`."""

    def after(self, per_kwh: float, duration_s: float) -> "MeanPrice":
        seen_s = min(self.seen_s + duration_s, tuning.TARIFF_MEMORY_S)
        weight = duration_s / seen_s if duration_s < seen_s else 1.0
        return MeanPrice(self.per_kwh + weight * (per_kwh - self.per_kwh), seen_s)


class Spell(Frozen):
    """A whole stay on shore power, or the whole trip between two stays."""

    is_ashore: bool
    duration_s: float
    load_kw: float
    """The mean load over the spell."""

    def joined(self, duration_s: float, load_kw: float) -> "Spell":
        whole_s = self.duration_s + duration_s
        weight = duration_s / whole_s if whole_s else 1.0
        return Spell(self.is_ashore, whole_s, self.load_kw + weight * (load_kw - self.load_kw))

    def as_leg(self) -> ForecastLeg:
        load_kw = float(f"{self.load_kw:.2g}")  # rounded, so that like spells share one cost table
        return ForecastLeg(duration_s=max(self.duration_s, 1.0), aux_load_kw=load_kw, shore=self.is_ashore)


class Tariff(Strict):
    """The part of the stored state that concerns the tariff. Its keys are the ids of shore connections."""

    prices: dict[str, MeanPrice] = {}
    meters: dict[str, DemandMeter] = {}
    """A copy of the grid's meter, for each connection that has a demand charge."""
    spells: tuple[Spell, ...] = ()
    """The latest stays and trips, ending with the present one. They are kept only under a demand charge."""


def observe(
    setup: Setup, before: Tariff, cycle: CycleInputs, problem: Problem, last_kw: tuple[float, ...]
) -> Tariff:
    """Add this cycle's prices, shore power and load to what is known.

    A reading is taken to have held since the last cycle, but not through a gap in telemetry. A connection
    that reports no power is taken to have followed its last setpoint.
    """
    for_s = min(cycle.elapsed_s, setup.valid_for_s)
    connected = [i for i in setup.shore if problem.units[i].available]
    changes: dict[str, object] = {}
    prices = {
        setup.ids[i]: before.prices.get(setup.ids[i], MeanPrice()).after(price, for_s)
        for i in connected
        if (price := cycle.readings[i].present_price()) is not None
    }
    if prices:
        changes["prices"] = before.prices | prices
    if setup.demand_prices:
        meters = {}
        for i in setup.demand_prices:
            kw = cycle.readings[i].power_kw
            if kw is None:
                kw = last_kw[i] if last_kw else 0.0
            believed_kw = min(max(kw, 0.0), setup.capabilities[i].rated_kw)
            meter = before.meters.get(setup.ids[i], DemandMeter())
            meter, _, _ = meter.after(cycle.calendar_s - for_s, for_s, believed_kw)
            meters[setup.ids[i]] = meter.in_quarter(quarter_at(cycle.calendar_s))
        changes["meters"] = meters
        changes["spells"] = _with_spell(before.spells, bool(connected), for_s, problem.load.kw)
    return before.model_copy(update=changes) if changes else before


def _with_spell(
    spells: tuple[Spell, ...], is_ashore: bool, for_s: float, load_kw: float
) -> tuple[Spell, ...]:
    """The time since the last cycle belongs to the spell that was under way then."""
    if spells:
        spells = (*spells[:-1], spells[-1].joined(for_s, load_kw))
    if spells and spells[-1].is_ashore == is_ashore:
        return spells
    return (*spells[1 - tuning.SPELLS_KEPT :], Spell(is_ashore, 0.0, load_kw))


def usual_g_per_kws(setup: Setup, tariff: Tariff, cycle: CycleInputs) -> list[float]:
    """By unit: what shore power is expected to cost later on, as the fuel that the money would buy.

    Telemetry's mean replaces the plant file's price, unless a timetable gives prices of its own.
    """
    forecast = cycle.snapshot.mission.forecast
    if not tariff.prices or setup.plant.lacks_fuel_prices:
        return setup.bought_g_per_kws
    if forecast and any(leg.price_per_kwh is not None for leg in forecast.legs):
        return setup.bought_g_per_kws
    usual = list(setup.bought_g_per_kws)
    for i in setup.shore:
        if mean := tariff.prices.get(setup.ids[i]):
            rounded = float(f"{mean.per_kwh:.2g}")  # rounded, as each new price rebuilds the programme
            usual[i] = setup.model.as_fuel_g_per_kws(rounded)
    return usual


def is_above(price: float, usual_price: float) -> bool:
    """Whether a price is clearly above the usual one, which has been rounded."""
    return price - usual_price > tuning.REAL_MOVE * abs(usual_price)


def routine(tariff: Tariff, cycle: CycleInputs) -> tuple[Forecast, float]:
    """The round that the ship is taken to sail all month, and the seconds since the round began.

    The round is the mission's timetable while one is running, and otherwise the ship's latest spells.
    """
    if forecast := _running_timetable(cycle):
        return forecast.model_copy(update={"repeat": True}), cycle.time_into_s(forecast)
    *past, present = tariff.spells
    alike = present
    for one in past:  # a spell that has just begun says little of its load
        alike = alike.joined(one.duration_s, one.load_kw) if one.is_ashore == present.is_ashore else alike
    expected = alike._replace(duration_s=_expected_s(past, present))
    if past and past[0].is_ashore == present.is_ashore:
        del past[0]  # so that stays and trips still alternate where the round joins up
    return Forecast(legs=[one.as_leg() for one in (expected, *past)], repeat=True), present.duration_s


def routine_left_s(cycle: CycleInputs) -> float:
    """How long the routine is expected to go on. Only a timetable that does not repeat has an end."""
    forecast = _running_timetable(cycle)
    return forecast.duration_s - cycle.time_into_s(forecast) if forecast and not forecast.repeat else math.inf


def is_stay_guessed(tariff: Tariff, cycle: CycleInputs) -> bool:
    """No timetable and no past stay says how long the ship lies on shore power."""
    return not (_running_timetable(cycle) or any(one.is_ashore for one in tariff.spells[:-1]))


def _running_timetable(cycle: CycleInputs) -> Forecast | None:
    """The mission's timetable, if it has begun, is not over, and has a stay on shore power."""
    forecast = cycle.snapshot.mission.forecast
    if not (forecast and any(leg.shore for leg in forecast.legs)):
        return None
    into_s = cycle.time_into_s(forecast)
    return forecast if into_s >= 0 and (forecast.repeat or into_s < forecast.duration_s) else None


def _expected_s(past: list[Spell], present: Spell) -> float:
    """How long the present stay or trip will last in all: the median of the past ones that lasted longer.

    If none lasted longer, the spell is taken to be half over. The very first stay is taken to be no shorter
    than the trip before it: a peak cannot be taken back, so charging too slowly is the cheaper mistake.
    """
    alike_s = [one.duration_s for one in past if one.is_ashore == present.is_ashore]
    if longer_s := [duration_s for duration_s in alike_s if duration_s > present.duration_s]:
        return median(longer_s)
    if alike_s:
        return present.duration_s + max(present.duration_s, QUARTER_S)
    return max(2 * present.duration_s, past[-1].duration_s if past else tuning.SHORE_PATIENCE_S)
