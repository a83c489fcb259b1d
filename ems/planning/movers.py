"""What binds gensets and engines from one period to the next: Xu's constraints 2 to 4."""

import math

import numpy as np

from ems.planning.programme import Programme, Terms, during, scaled
from ems.planning.situation import Books, Situation

FIRST, LAST, LATER, EARLIER = slice(1), slice(-1, None), slice(1, None), slice(-1)


def ramp_kw(situation: Situation, i: int) -> float:
    """How far a unit's power may move in a period; infinite if that cannot bind."""
    step_kw = (situation.plant.movers[i].ramp_kw_per_s or math.inf) * situation.passage.period_s
    return step_kw if step_kw < situation.high_kw(i) else math.inf


def limit_ramps(situation: Situation, books: Books, i: int, running: Terms, power_kw: Terms) -> None:
    """From the present power, a fall is left free: it may be what a fault has already forced."""
    step_kw, programme, reading = ramp_kw(situation, i), books.programme, situation.readings[i]
    if step_kw == math.inf:
        return
    for higher, lower in ((LATER, EARLIER), (EARLIER, LATER)):
        allowed = during(power_kw, lower) + scaled(during(running, higher), step_kw)
        programme.require(during(power_kw, higher) + scaled(allowed, -1), high=0)
    if situation.brief.rest_at_ends:
        programme.require(during(power_kw, FIRST), high=step_kw)
        programme.require(during(power_kw, LAST), high=step_kw)
    elif reading.power_kw is not None:
        programme.require(during(power_kw, FIRST), high=max(reading.power_kw, 0.0) + step_kw)


def count_starts(situation: Situation, books: Books, members: list[int], running: Terms) -> None:
    """Price the starts of alike units, and keep their least run and rest times."""
    unit, programme = situation.plant.movers[members[0]], books.programme
    cost = float(situation.cost(unit.start_fuel_kg, unit.start_cost))
    run, rest = (math.ceil(s / situation.passage.period_s - 1e-9) for s in (unit.min_run_s, unit.min_off_s))
    if cost == 0 and max(run, rest) <= 1:
        return
    starts, stops = programme.variables(), programme.variables()
    change = [*running, (-1, starts), (1, stops)]
    before = sum(bool(situation.readings[i].running) for i in members)
    programme.require(during(change, FIRST), before, before)
    programme.require(during(change, LATER) + scaled(during(running, EARLIER), -1), 0, 0)
    books.aims["cost"].append((cost, starts))
    if run > 1:
        programme.require([*scaled(running, -1), lately(programme, starts, run)], high=0)
    if rest > 1:
        programme.require([*running, lately(programme, stops, rest)], high=len(members))


def lately(programme: Programme, variables: np.ndarray, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """The sum over this many periods, up to and with each."""
    back = np.arange(programme.periods)[:, None] - np.arange(min(periods, programme.periods))
    return (back >= 0).astype(float), variables[np.maximum(back, 0)]
