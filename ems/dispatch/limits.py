"""What each unit can do at this instant, and what it should."""

import math

from ems.dispatch.problem import Problem, burns_fuel
from ems.jit import Record, inner
from ems.plant.physics import BATTERY, ENGINE, MACHINE, battery_bus_kw, clamp, envelope_kw, tapered_kw

STEER_BACK_S = 600.0
"""A battery outside its limits is brought back over about this time, ..."""
STEER_BACK_SOC = 0.02
"""... aiming this far inside them."""
SOC_NOISE = 0.003
"""A reading no further than this outside the battery's own limits is at them."""


@inner
def derive(problem: Problem) -> None:
    for i in range(len(problem.specs)):
        spec, state = problem.specs[i], problem.states[i]
        _ratings(problem, spec, state)
        if spec.kind == ENGINE:
            _clutch(problem, spec, state)
        elif spec.kind == MACHINE:
            _machine(problem, spec, state)
        elif spec.kind == BATTERY:
            _battery(problem.asks[0], spec, state)
        _commitment(spec, state)
        _nest_ranges(state)


@inner
def pair_twins(problem: Problem) -> None:
    for i in range(len(problem.specs)):
        problem.states[i].twin = _twin(problem, i)


@inner
def _ratings(problem: Problem, spec: Record, state: Record) -> None:
    state.high_kw = min(spec.rated_kw, state.max_kw)
    state.low_kw = -min(spec.reverse_kw, state.max_reverse_kw)
    state.can_run = state.available and (state.high_kw > 0 or state.low_kw < 0)
    state.rpm = abs(problem.shafts[spec.shaft].speed_rpm) * spec.gear_ratio if spec.shaft >= 0 else 0.0
    state.min_kw = spec.min_kw if burns_fuel(spec) else -math.inf
    state.allowed_low_kw = state.wanted_low_kw = -math.inf
    state.allowed_high_kw = state.wanted_high_kw = math.inf
    state.firm_kw = state.high_kw


@inner
def _clutch(problem: Problem, spec: Record, state: Record) -> None:
    """Below its lowest speed an engine is declutched. Only if nothing else can drive does it slip."""
    if spec.envelope_rpm.size == 0:
        return
    if state.rpm < spec.min_rpm:
        for j in range(len(problem.specs)):
            other = problem.specs[j]
            if other.kind == MACHINE and other.shaft == spec.shaft and problem.states[j].available:
                state.can_run = False
    state.rpm = clamp(state.rpm, spec.min_rpm, spec.max_rpm)
    state.high_kw = min(state.high_kw, envelope_kw(problem.pool, spec, state.rpm))


@inner
def _machine(problem: Problem, spec: Record, state: Record) -> None:
    most_kw = envelope_kw(problem.pool, spec, state.rpm)
    state.high_kw = min(state.high_kw, most_kw)
    state.low_kw = max(state.low_kw, -most_kw) if state.rpm > 0 else 0.0
    if problem.asks[0].feed > 0:
        state.allowed_low_kw = 0.0
    elif problem.asks[0].feed < 0:
        state.allowed_high_kw = 0.0


@inner
def _power_to_reach(spec: Record, soc: float, goal: float, within_s: float) -> float:
    return battery_bus_kw(spec, (soc - goal) * spec.capacity_kwh * 3600 / within_s)


@inner
def _battery(ask: Record, spec: Record, state: Record) -> None:
    soc, floor = state.soc, clamp(ask.min_soc, spec.soc_min, spec.soc_max)
    state.high_kw = clamp(_power_to_reach(spec, soc, spec.soc_min, ask.period_s), 0.0, state.high_kw)
    state.low_kw = clamp(_power_to_reach(spec, soc, spec.soc_max, ask.period_s), state.low_kw, 0.0)
    state.high_kw = min(state.high_kw, tapered_kw(spec, spec.rated_kw, soc - spec.soc_min))
    state.low_kw = max(state.low_kw, -tapered_kw(spec, spec.reverse_kw, spec.soc_max - soc))
    lasting_kw = _power_to_reach(spec, soc, spec.soc_min, ask.bridge_s + spec.taper_s)
    state.firm_kw = clamp(
        lasting_kw, 0.0, min(state.firm_kw, tapered_kw(spec, spec.rated_kw, soc - spec.soc_min))
    )
    state.high_kw = clamp(state.held_kw, state.low_kw, state.high_kw)
    state.allowed_high_kw = max(_power_to_reach(spec, soc, floor, ask.period_s), 0.0)
    state.wanted_high_kw = max(_power_to_reach(spec, soc, floor, ask.horizon_s), 0.0)
    steer_s = max(STEER_BACK_S, ask.period_s)
    state.wanted_low_kw = min(_power_to_reach(spec, soc, spec.soc_max, ask.horizon_s), 0.0)
    if soc < max(ask.min_soc - 1e-9, spec.soc_min - SOC_NOISE) and soc < floor - 1e-9:
        state.wanted_high_kw = _power_to_reach(spec, soc, floor + STEER_BACK_SOC, steer_s)
    elif soc > spec.soc_max + SOC_NOISE:
        state.wanted_low_kw = _power_to_reach(spec, soc, spec.soc_max - STEER_BACK_SOC, steer_s)
    elif state.direction > 0:
        state.wanted_low_kw = 0.0
    elif state.direction < 0:
        state.wanted_high_kw = 0.0
    if state.goal_kw < math.inf:
        state.wanted_high_kw = min(state.wanted_high_kw, battery_bus_kw(spec, state.goal_kw))
        state.wanted_low_kw = min(state.wanted_low_kw, state.wanted_high_kw)


@inner
def _commitment(spec: Record, state: Record) -> None:
    if state.local or not math.isnan(state.taken_kw):
        state.can_run = state.may_be_on = state.available
        state.may_be_off = not state.available
        state.barred = False
        state.min_kw = -math.inf
        if not math.isnan(state.taken_kw):
            state.low_kw = state.high_kw = state.taken_kw
            state.firm_kw = max(state.taken_kw, 0.0)
    elif burns_fuel(spec):
        state.allowed_high_kw = 0.0 if state.barred else math.inf
        state.may_be_on = state.can_run and not state.locked_off
        state.may_be_off = not (state.may_be_on and (state.locked_on or (spec.must_run and not state.barred)))
    else:
        state.may_be_on, state.may_be_off = state.can_run, not state.can_run
        if state.barred:
            state.allowed_low_kw = state.allowed_high_kw = state.firm_kw = 0.0
    if not state.can_run:
        state.low_kw = state.high_kw = state.firm_kw = 0.0


@inner
def _nest_ranges(state: Record) -> None:
    """Pull each range inside the harder ones, so that no unit is blamed for what it cannot do."""
    low = state.min_kw = clamp(state.min_kw, state.low_kw, state.high_kw)
    state.allowed_low_kw = clamp(state.allowed_low_kw, state.low_kw, state.high_kw)
    state.allowed_high_kw = clamp(state.allowed_high_kw, low, state.high_kw)
    low, high = max(low, state.allowed_low_kw), state.allowed_high_kw
    state.free_low_kw = clamp(state.wanted_low_kw, low, high)
    state.free_high_kw = clamp(state.wanted_high_kw, state.free_low_kw, high)


@inner
def _twin(problem: Problem, i: int) -> int:
    me = problem.states[i]
    for j in range(i - 1, -1, -1):
        other = problem.states[j]
        if (
            problem.specs[j].design == problem.specs[i].design
            and (other.may_be_on, other.may_be_off, other.barred, other.running)
            == (me.may_be_on, me.may_be_off, me.barred, me.running)
            and (other.low_kw, other.high_kw, other.free_low_kw, other.free_high_kw)
            == (me.low_kw, me.high_kw, me.free_low_kw, me.free_high_kw)
            and (other.start_g_per_s, other.start_cost_per_h, other.soc, other.discharge_g_per_kws)
            == (me.start_g_per_s, me.start_cost_per_h, me.soc, me.discharge_g_per_kws)
            and math.isnan(me.taken_kw)
            and (problem.specs[j].bus == problem.specs[i].bus or not problem.asks[0].minds_buses)
            and other.local == me.local
        ):
            return j
    return -1
