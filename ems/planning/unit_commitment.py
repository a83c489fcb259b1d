"""Ramps, start costs, least run and rest times (Xu's constraints 2 to 4), and the care of engines."""

import math

import numpy as np

from ems.jit import Ints
from ems.planning.inputs import Inputs
from ems.planning.model_builder import Aim, ModelBuilder
from ems.planning.programme import EARLIER, FIRST, LAST, LATER, Terms, during, moving_sum, negated, scaled


def ramp_kw(inputs: Inputs, i: int) -> float:
    """How far a unit's power may move in a period; infinite if that cannot bind."""
    kw_per_s = inputs.plant.capabilities[i].ramp_kw_per_s or math.inf
    step_kw = kw_per_s * inputs.passage.period_s
    return step_kw if step_kw < inputs.high_kw(i) else math.inf


def limit_ramps(inputs: Inputs, builder: ModelBuilder, i: int, running: Terms, power_kw: Terms) -> None:
    """From the measured power only a rise is limited, since a fault may already have forced a fall."""
    step_kw = ramp_kw(inputs, i)
    if step_kw == math.inf:
        return
    programme = builder.programme
    for higher, lower in ((LATER, EARLIER), (EARLIER, LATER)):
        allowed_kw = during(power_kw, lower) + scaled(during(running, higher), step_kw)
        programme.require(during(power_kw, higher) + negated(allowed_kw), high=0)
    measured_kw = inputs.readings[i].power_kw
    if inputs.request.rest_at_ends:
        programme.require(during(power_kw, FIRST), high=step_kw)
        programme.require(during(power_kw, LAST), high=step_kw)
    elif measured_kw is not None:
        programme.require(during(power_kw, FIRST), high=max(measured_kw, 0.0) + step_kw)


def count_starts(inputs: Inputs, builder: ModelBuilder, members: list[int], running: Terms) -> None:
    """Price the starts of alike units, and keep their least run and rest times."""
    start_stop = inputs.plant.starters[members[0]]
    cost = inputs.start_cost(members[0])
    run_periods = inputs.periods_in(start_stop.min_run_s)
    rest_periods = inputs.periods_in(start_stop.min_off_s)
    held_on = _held(inputs, [i for i in members if i in inputs.running])
    held_off = _held(inputs, [i for i in members if i not in inputs.running])
    if cost == 0 and max(run_periods, rest_periods) <= 1 and not (held_on.any() or held_off.any()):
        return
    programme = builder.programme
    starts = programme.variables()
    stops = programme.variables()
    running_before: Terms = [*running, (-1, starts), (1, stops)]
    running_now = len(inputs.running.intersection(members))
    programme.equate(during(running_before, FIRST), running_now)
    programme.equate(during(running_before, LATER) + negated(during(running, EARLIER)), 0)
    builder.aims[Aim.COST].append((cost, starts))
    if run_periods > 1 or held_on.any():
        must_run = [moving_sum(starts, run_periods), *_released(builder, held_on)]
        programme.require([*negated(running), *must_run], high=-held_on)
    if rest_periods > 1 or held_off.any():
        must_rest = [moving_sum(stops, rest_periods), *_released(builder, held_off)]
        programme.require([*running, *must_rest], high=len(members) - held_off)


def _held(inputs: Inputs, units: list[int]) -> Ints:
    """By period: how many of them are still serving a least run or rest from before the plan."""
    held = np.zeros(inputs.periods, int)
    for i in units:
        held += inputs.is_held(i)
    return held


def _released(builder: ModelBuilder, held: Ints) -> Terms:
    """Less those that are let off for a higher aim, so that there is always a plan."""
    if not held.any():
        return []
    released = builder.programme.variables(high=held)
    builder.aims[Aim.DWELL_CUT_SHORT].append((1, released))
    return [(-1, released)]


def take_care(inputs: Inputs, builder: ModelBuilder, i: int, running: Terms, power_kw: Terms) -> None:
    """Keep a unit, or several alike, within continuous load, and a standby unit at rest.

    Each limit is an aim, so that it yields to the load.
    """
    able = inputs.plant.capabilities[i]
    continuous_kw = able.continuous_load * able.rated_kw
    if continuous_kw < inputs.high_kw(i):
        over_kw = builder.programme.variables()
        builder.programme.require([*power_kw, *scaled(running, -continuous_kw), (-1, over_kw)], high=0)
        builder.aims[Aim.OVER_CONTINUOUS_LOAD].append((inputs.hours, over_kw))
    if inputs.plant.starters[i].standby_only and not inputs.keeps_running(i):
        builder.aims[Aim.STANDBY_RUNNING] += scaled(running, inputs.hours)
