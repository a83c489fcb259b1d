"""What a dispatch costs: the objectives, their weighted sum, and the price of a broken limit.

The search minimises *value*: the paper's equation 15, plus start costs, plus penalties. Each penalty
dwarfs those below it, so limits give way in a fixed order and only when they must.
"""

import math

from ems.dispatch.capacity import shaft_reach_kw
from ems.dispatch.problem import TOLERANCE_KW, Problem, burns_fuel
from ems.dispatch.reserve import bus_reserve_kw, reserve_kw, running_sets
from ems.jit import Record, Records, inner, kernel
from ems.plant.physics import (
    BATTERY,
    SHORE,
    battery_cell_kw,
    battery_cost_per_h,
    failing_kw_per_h,
    running_rates,
)

IMBALANCE = 1e10
LOW_LOAD = 1e8
MISSION_LIMIT = 1e6
RESERVE = 1e4
MARGIN = 1e3
STEERING = 1e2

TIE_WEIGHT = 1e-6
"""The least weight on fuel, so that fuel breaks the ties that other objectives leave."""
STAYING = 2e-5
"""The part of the baseline's fuel by which a change of running units must be better."""


@inner
def unit_rates(problem: Problem, i: int, rpm: float, kw: float) -> tuple[float, float, float, float, float]:
    """Fuel, equivalent fuel, noise, infrared and cost of a unit that is on."""
    spec, state = problem.specs[i], problem.states[i]
    if burns_fuel(spec):
        fuel, noise, ir, cost = running_rates(problem.pool, spec, rpm, kw)
        return fuel, fuel, noise, ir, cost
    if spec.kind == BATTERY:
        cell_kw = battery_cell_kw(spec, kw)
        factor = state.discharge_g_per_kws if cell_kw > 0 else state.charge_g_per_kws
        cost = battery_cost_per_h(spec, state.soc, cell_kw, problem.asks[0].period_s)
        return 0.0, cell_kw * factor, 0.0, 0.0, cost
    return 0.0, spec.shore_g_per_kws * kw if spec.kind == SHORE else 0.0, 0.0, 0.0, 0.0


@inner
def _qos(problem: Problem, i: int, kw: float) -> float:
    """A unit's term in Zhang's probability-based failure metric, equations 42 and 43, for one hour."""
    return failing_kw_per_h(problem.specs[i], kw) / max(float(problem.asks[0].load_kw), 1.0)


@inner
def measure(problem: Problem, point: Records, total: Record) -> None:
    """Add up the objectives. Noise is the loudest unit's."""
    total.fuel = total.equivalent_fuel = total.noise = total.ir = total.lcc = total.co2 = total.qos = 0.0
    for i in range(len(point)):
        if point[i].on:
            fuel, equivalent, noise, ir, cost = unit_rates(problem, i, point[i].rpm, point[i].kw)
            total.fuel += fuel
            total.equivalent_fuel += equivalent
            total.noise = max(total.noise, noise)
            total.ir += ir
            total.lcc += cost
            total.co2 += problem.specs[i].co2 * (point[i].kw if problem.specs[i].kind == SHORE else fuel)
            total.qos += _qos(problem, i, point[i].kw)


@inner
def _norm(baseline: float, typical: float) -> float:
    return baseline if baseline > 1e-3 * typical else typical


@kernel
def set_prices(problem: Problem) -> None:
    """Normalise the weights by the baseline. Where that is zero, a typical running unit stands in."""
    ask = problem.asks[0]
    fuel_norm = _norm(ask.baseline.equivalent_fuel, ask.typical.fuel)
    ask.resolution = max(ask.weights.fuel, TIE_WEIGHT)
    ask.prices.fuel = ask.weights.fuel / fuel_norm
    ask.prices.equivalent_fuel = ask.resolution / fuel_norm
    ask.prices.noise = ask.weights.noise / _norm(ask.baseline.noise, ask.typical.noise)
    ask.prices.ir = ask.weights.ir / _norm(ask.baseline.ir, ask.typical.ir)
    ask.prices.lcc = ask.weights.lcc / _norm(ask.baseline.lcc, ask.typical.lcc)
    ask.prices.qos = ask.weights.qos / _norm(ask.baseline.qos, ask.typical.qos)
    for i in range(len(problem.states)):
        state = problem.states[i]
        state.run_value = ask.prices.equivalent_fuel * state.start_g_per_s
        state.run_value += ask.prices.lcc * state.start_cost_per_h
        if burns_fuel(problem.specs[i]):
            state.run_value -= STAYING * ask.resolution if state.running else 0.0
            state.run_value += MISSION_LIMIT if state.barred else 0.0


@kernel
def score(ask: Record, total: Record) -> float:
    """The paper's equation 15."""
    prices = ask.prices
    weighted = prices.fuel * total.equivalent_fuel + prices.noise * total.noise
    weighted += prices.ir * total.ir + prices.lcc * total.lcc + prices.qos * total.qos
    return float(weighted)


@inner
def breach(penalty: float, excess: float, scale: float) -> float:
    """A step for breaking a limit at all, and a slope that leads back to it."""
    return penalty * (0.1 + excess / scale) if excess > TOLERANCE_KW else 0.0


@inner
def unit_value(problem: Problem, i: int, rpm: float, kw: float) -> tuple[float, float, float]:
    """The part of the value that is a unit's own, with its noise and infrared."""
    prices, state = problem.asks[0].prices, problem.states[i]
    _, equivalent, noise, ir, cost = unit_rates(problem, i, rpm, kw)
    equivalent += state.factor_slope * kw * kw / 2
    value = prices.equivalent_fuel * equivalent + prices.ir * ir + prices.lcc * cost
    if prices.qos > 0:
        value += prices.qos * _qos(problem, i, kw)
    if kw < state.free_low_kw or kw > state.free_high_kw:
        span = state.high_kw - state.low_kw + 1
        value += breach(LOW_LOAD, state.min_kw - kw, span)
        value += breach(MISSION_LIMIT, max(state.allowed_low_kw - kw, kw - state.allowed_high_kw), span)
        value += STEERING * max(state.free_low_kw - kw, kw - state.free_high_kw) / span
    return value, noise, ir


@inner
def noise_value(ask: Record, noise_db: float) -> float:
    return float(ask.prices.noise * noise_db) + breach(MISSION_LIMIT, noise_db - ask.max_noise_db, 100.0)


@inner
def ir_penalty(ask: Record, ir: float) -> float:
    return breach(MISSION_LIMIT, ir - ask.max_ir, 10 * ask.typical.ir)


@inner
def running_value(problem: Problem, point: Records, missed_kw: float) -> float:
    """The part of the value that depends on powers and speeds."""
    ask = problem.asks[0]
    value = loudest = total_ir = 0.0
    for i in range(len(point)):
        if point[i].on:
            own, noise, ir = unit_value(problem, i, point[i].rpm, point[i].kw)
            value += own
            loudest = max(loudest, noise)
            total_ir += ir
    value += noise_value(ask, loudest) + ir_penalty(ask, total_ir)
    return value + breach(IMBALANCE, missed_kw, ask.aux_kw + 1000)


@inner
def readiness_penalty(ask: Record, reserve: float, reach_kw: float, sets: int) -> float:
    """For too little reserve, and for too little power on line to meet a rise in load."""
    penalty = breach(RESERVE, ask.vital_kw - reserve, ask.vital_kw) if ask.keeps_reserve else 0.0
    penalty += breach(RESERVE, float(ask.needed_sets - sets), 1.0)
    if ask.margin_kw > 0:
        needed_kw = ask.served_kw + ask.margin_kw
        penalty += breach(MARGIN, needed_kw - reach_kw, needed_kw)
    return penalty


@inner
def bus_penalty(ask: Record, reserve: float) -> float:
    """For too little reserve against a bus fault."""
    return breach(MARGIN, ask.vital_kw - reserve, ask.vital_kw)


@inner
def shaft_readiness(problem: Problem, point: Records, shaft: int) -> tuple[float, float]:
    """What a shaft can give the bus after a rise in its demand, and the penalty if it cannot follow."""
    record = problem.shafts[shaft]
    demand_kw = record.served_kw + record.margin_kw
    to_bus, lacking = shaft_reach_kw(problem, point, shaft, demand_kw)
    return to_bus, breach(MARGIN, lacking, demand_kw)


@inner
def commitment_value(problem: Problem, point: Records) -> float:
    """The part of the value that depends only on which units are on."""
    value = reach_kw = 0.0
    for i in range(len(point)):
        state = problem.states[i]
        if not (state.may_be_on if point[i].on else state.may_be_off):
            return math.inf
        if point[i].on:
            value += state.run_value
            reach_kw += state.high_kw if problem.specs[i].shaft < 0 else 0.0
    for shaft in range(len(problem.shafts)):
        to_bus, penalty = shaft_readiness(problem, point, shaft)
        reach_kw += to_bus
        value += penalty
    ask = problem.asks[0]
    if ask.minds_buses:
        value += bus_penalty(ask, bus_reserve_kw(problem, point))
    return value + readiness_penalty(ask, reserve_kw(problem, point), reach_kw, running_sets(problem, point))
