"""What a dispatch costs.

The search minimises *value*: the score of the paper's equation 15, plus start costs, the prices that guide
it, and penalties. A dispatch's value is its `running_value`, which depends on the powers, plus its
`commitment_value`, which depends only on which units are on.

`rate_unit` is where a kWh gets its price: from the fuel curve for a set or engine, from the equivalence
factor for a battery, and from the tariff for shore power. `readiness_value` is why more sets run than the
load alone needs.
"""

import math

from ems.dispatch.kernel.capacity import shaft_reach_kw
from ems.dispatch.kernel.penalties import (
    BALANCE,
    BARRED,
    BATTERY_STEERING,
    HEAVY_CONSUMERS,
    MARGIN,
    MIN_KW,
    PENALTY,
    breach,
    charge,
    noise_penalty,
    readiness_penalty,
    reserve_penalty,
    step_penalty,
    sum_penalty,
)
from ems.dispatch.kernel.reach import AS_THE_LOAD, add_shaft, add_unit, clear_buses, has_ties, room_for_kw
from ems.dispatch.kernel.records import THE_BUS, Packed
from ems.dispatch.kernel.reserve import (
    AS_RUN,
    all_lacking_kw,
    count_shared,
    lacking_kw,
    running_sets,
    whole_loading,
)
from ems.dispatch.problem import LOW_LOAD
from ems.dispatch.scoring import normaliser
from ems.jit import Floats, Record, Records, inner
from ems.plant.objectives import CO2, COST, EQUIVALENT_FUEL, FUEL, LCC, NOISE, QOS
from ems.plant.physics import (
    OBJECTIVE_COUNT,
    battery_cell_kw,
    battery_cost_per_h,
    failing_kw_per_h,
    running_rates,
)

TIE_WEIGHT = 1e-6
"""The least weight on fuel, so that fuel breaks the ties that other objectives leave."""
STAYING = 2e-5
"""A running unit is credited this part of the baseline's fuel, so that no swap is made for nothing."""
PEAK_GIVES_WAY = 0.1
"""A kW above the shore's planned peak weighs a tenth of one of battery steering, so the peak yields first."""


@inner
def clear(values: Floats) -> None:
    for objective in range(OBJECTIVE_COUNT):
        values[objective] = 0.0


@inner
def rate_unit(problem: Packed, i: int, rpm: float, kw: float, with_qos: bool) -> None:
    """Set `island.rates` to what one running unit adds to each objective.

    Quality of service is slow to find, so it is left out unless `with_qos`.
    """
    spec = problem.specs[i]
    unit = problem.units[i]
    island = problem.island
    rates = island.rates
    if spec.starts:
        gain = unit.no_load_gain + (unit.full_load_gain - unit.no_load_gain) * kw / spec.rated_kw
        running_rates(problem.pool, spec, unit.on_pilot_fuel, gain, rpm, kw, rates)
    else:
        clear(rates)
    if spec.stores:
        cell_kw = battery_cell_kw(spec, kw)
        factor = unit.discharge_g_per_kws if cell_kw > 0 else unit.charge_g_per_kws
        rates[EQUIVALENT_FUEL] = cell_kw * factor
        rates[LCC] = battery_cost_per_h(spec, unit.soc, cell_kw, island.period_s)
    if spec.is_bought:
        rates[EQUIVALENT_FUEL] = unit.bought_g_per_kws * kw
        rates[CO2] = spec.co2_g_per_kws * kw
    if spec.has_prices and not spec.starts:
        rates[COST] = spec.burns[0].cost_per_h * rates[EQUIVALENT_FUEL] + rates[LCC]
        rates[COST] += spec.carbon_cost_per_kwh * kw
    if with_qos:  # Zhang's equations 42 and 43, for one hour
        rates[QOS] = failing_kw_per_h(spec, kw) / max(island.load_kw, 1.0)


@inner
def add_rates(island: Record) -> None:
    """Add the unit that was rated last to the totals. Noise is the loudest unit's."""
    loudest = max(island.totals[NOISE], island.rates[NOISE])
    for objective in range(OBJECTIVE_COUNT):
        island.totals[objective] += island.rates[objective]
    island.totals[NOISE] = loudest


@inner
def measure(problem: Packed, point: Records) -> None:
    """Set `island.totals` to the objectives of a dispatch."""
    clear(problem.island.totals)
    for i in range(len(point)):
        problem.units[i].fuel_g_per_s = 0.0
        if point[i].on:
            rate_unit(problem, i, point[i].rpm, point[i].kw, True)
            problem.units[i].fuel_g_per_s = problem.island.rates[FUEL]
            add_rates(problem.island)


@inner
def set_prices(problem: Packed, baseline: Records) -> None:
    """Set each objective's price, which is its weight over its baseline, and each unit's `run_value`."""
    island = problem.island
    measure(problem, baseline)
    island.resolution = 0.0
    island.caps_a_sum = False
    weighted_g_per_s = 0.0
    for objective in range(OBJECTIVE_COUNT):
        weight = island.weights[objective]
        if objective == EQUIVALENT_FUEL:
            weight = max(weight, TIE_WEIGHT)
        island.baseline[objective] = island.totals[objective]
        baseline_rate = normaliser(island.baseline[objective], island.typical[objective])
        island.prices[objective] = weight / baseline_rate
        if island.exchange_rates[objective] > 0:
            island.resolution += weight
            weighted_g_per_s += weight * island.exchange_rates[objective] * baseline_rate
        if objective != NOISE and island.ceilings[objective] < math.inf:
            island.caps_a_sum = True
    island.scale_g_per_s = weighted_g_per_s / island.resolution
    for i in range(len(problem.units)):
        unit = problem.units[i]
        unit.run_value = island.resolution / island.scale_g_per_s * unit.start_g_per_s
        if problem.specs[i].starts and unit.running:
            unit.run_value -= STAYING * island.resolution
        if problem.specs[i].starts and unit.barred:
            unit.run_value += PENALTY[BARRED]


@inner
def _guidance_g_per_s(island: Record, spec: Record, unit: Record, kw: float) -> float:
    """The prices that guide the search and are no part of the score, for one unit, as a rate of fuel.

    They are on moving the unit, on stored energy's worth to objectives besides fuel, on a new peak of shore
    power, and on low load.
    """
    g_per_s = unit.move_price * abs(kw - unit.anchor_kw) + unit.further_g_per_kws * kw
    if kw > unit.steered_kw:
        g_per_s += unit.excess_g_per_kws * (kw - unit.steered_kw)
    if spec.starts:
        g_per_s += (
            island.low_load_g_per_kws
            * max(LOW_LOAD * spec.rated_kw - kw, 0.0) ** 2
            / (LOW_LOAD * spec.rated_kw)
        )
    return float(g_per_s)


@inner
def unit_value(problem: Packed, i: int, rpm: float, kw: float) -> float:
    """What one running unit adds to the value, with the penalties for leaving its ranges.

    Noise is left out, as only the loudest unit counts. The unit's rates are left in `island.rates`.
    """
    island = problem.island
    unit = problem.units[i]
    rate_unit(problem, i, rpm, kw, island.prices[QOS] > 0)
    value: float = _guidance_g_per_s(island, problem.specs[i], unit, kw) / island.scale_g_per_s
    for objective in range(OBJECTIVE_COUNT):
        if objective != NOISE:
            value += island.prices[objective] * island.rates[objective]
    # The CO2 objective counts only what is emitted now, so the CO2 of recharging is priced here.
    if problem.specs[i].stores:
        value += island.prices[CO2] * problem.specs[i].burns[0].co2_g * island.rates[EQUIVALENT_FUEL]
    if kw < unit.free_low_kw or kw > unit.free_high_kw:
        span_kw = unit.high_kw - unit.low_kw + 1
        forbidden_kw = max(unit.allowed_low_kw - kw, kw - unit.allowed_high_kw)
        unwanted_kw = max(unit.free_low_kw - kw, kw - unit.free_high_kw)
        if problem.specs[i].is_bought:
            unwanted_kw *= PEAK_GIVES_WAY
        value += breach(island, MIN_KW, unit.min_kw - kw, span_kw)
        value += breach(island, unit.allowed_by, forbidden_kw, span_kw)
        value += charge(island, BATTERY_STEERING, unwanted_kw / span_kw)
    return value


@inner
def noise_value(island: Record, noise_db: float) -> float:
    """What the loudest unit's noise adds to the value: its price, and any penalty for the ceiling."""
    return float(island.prices[NOISE] * noise_db) + noise_penalty(island, noise_db)


@inner
def running_value(problem: Packed, point: Records, missed_kw: float) -> float:
    """The part of the value that depends on powers and speeds. `missed_kw` is what balancing left over."""
    island = problem.island
    value = 0.0
    clear(island.totals)
    for i in range(len(point)):
        if point[i].on:
            value += unit_value(problem, i, point[i].rpm, point[i].kw)
            add_rates(island)
    value += noise_value(island, island.totals[NOISE]) + sum_penalty(island, island.totals)
    return value + _sharing_penalty(problem, point) + breach(island, BALANCE, missed_kw, island.aux_kw + 1000)


@inner
def _sharing_penalty(problem: Packed, point: Records) -> float:
    """The penalty for loading the sets so that they give less reserve than their commitment could."""
    if not problem.island.minds_steps:
        return 0.0
    short_kw = all_lacking_kw(problem, point, AS_RUN)
    if short_kw > 0:
        short_kw -= all_lacking_kw(problem, point, whole_loading(problem, point, 1.0))
    return step_penalty(problem.island, short_kw)


@inner
def shaft_readiness(problem: Packed, point: Records, shaft: int, scale: float) -> tuple[float, float]:
    """What a shaft can give the bus after a rise in its demand, and the penalty if it cannot follow."""
    demand_kw = scale * problem.shafts[shaft].served_kw + problem.shafts[shaft].margin_kw
    to_bus_kw, short_kw = shaft_reach_kw(problem, point, shaft, demand_kw)
    return to_bus_kw, breach(problem.island, MARGIN, short_kw, max(demand_kw, 1.0))


@inner
def readiness_value(problem: Packed, point: Records, scale: float) -> float:
    """The penalties for too little reserve, margin or sets, with all loads times `scale`.

    It depends only on which units are on, and is infinite for a commitment that the problem does not allow.
    """
    island = problem.island
    value = 0.0
    reach_kw = 0.0
    clear_buses(problem)
    for i in range(len(point)):
        unit = problem.units[i]
        if not (unit.may_be_on if point[i].on else unit.may_be_off or problem.specs[i].is_bought):
            return math.inf
        if point[i].on and problem.specs[i].shaft == THE_BUS:
            reach_kw += unit.reach_kw
            add_unit(problem, i, unit.reach_kw)
    for shaft in range(len(problem.shafts)):
        to_bus_kw, penalty = shaft_readiness(problem, point, shaft, scale)
        reach_kw += to_bus_kw
        add_shaft(problem, shaft, to_bus_kw)
        value += penalty
    if has_ties(problem) and island.margin_kw != 0:
        reach_kw = room_for_kw(problem, AS_THE_LOAD, scale * island.served_kw + island.margin_kw)
    count_shared(problem, point, whole_loading(problem, point, scale), scale)
    required_kw, preferred_kw, heavy_kw = lacking_kw(problem, point, scale)
    value += reserve_penalty(island, required_kw, preferred_kw)
    value += breach(island, HEAVY_CONSUMERS, heavy_kw, island.heavy_kw + island.aux_kw)
    return value + readiness_penalty(island, reach_kw, running_sets(problem, point), scale)


@inner
def commitment_value(problem: Packed, point: Records) -> float:
    """The part of the value that depends only on which units are on."""
    value = readiness_value(problem, point, 1.0)
    for i in range(len(point)):
        if point[i].on:
            value += problem.units[i].run_value
    return value
