"""The plant's physics, compiled. Everything that needs a loss, a fuel rate or a signature calls these.

A `spec` is one unit's `Capabilities` as a record. Its curves lie in `pool`, one flat array for the plant.
"""

import math

import numpy as np

from ems.jit import Floats, Record, inner, kernel, record, shared
from ems.plant.objectives import CO2, COST, EQUIVALENT_FUEL, FUEL, LCC, OBJECTIVES

OBJECTIVE_COUNT = len(OBJECTIVES)

SPAN = record(at=np.int64, size=np.int64)
SURFACE = record(speeds=SPAN, powers=SPAN, cells_at=np.int64, speed_terms=np.int64, power_terms=np.int64)
LOSS = (np.float64, (3, 3))  # kW; [j, k] multiplies rpm^j kW^k

BURN = record(g=np.float64, equivalent_g=np.float64, co2_g=np.float64, cost_per_h=np.float64)
"""What a g/s on a fuel curve comes to."""

SPEC = record(
    starts=np.bool_,
    stores=np.bool_,
    is_set=np.bool_,
    drives=np.bool_,
    converts=np.bool_,
    is_bought=np.bool_,
    is_intermittent=np.bool_,
    holds_steady=np.bool_,
    design=np.int64,  # the first unit that is built alike
    shaft=np.int64,  # -1 for a unit on the bus
    bus=np.int64,
    rated_kw=np.float64,
    reverse_kw=np.float64,  # most generating or charging power
    min_kw=np.float64,
    continuous_kw=np.float64,
    load_step_kw=np.float64,  # the sudden rise that it accepts
    standby_only=np.bool_,
    min_rpm=np.float64,
    max_rpm=np.float64,
    rated_rpm=np.float64,
    gear_ratio=np.float64,
    envelope_rpm=SPAN,
    envelope_kw=SPAN,
    knots_kw=SPAN,  # powers at which the maps kink, jump or dip
    knots_rpm=SPAN,
    maps=(SURFACE, (OBJECTIVE_COUNT,)),  # by objective; empty where the unit has none
    loss=LOSS,  # rectifier, gearbox, motoring machine or discharging inverter
    reverse_loss=LOSS,  # generating machine or charging inverter
    generator_loss=LOSS,
    cost_per_h=np.float64,
    cost_per_rpm_h=np.float64,
    standing_cost_per_h=np.float64,
    cost_per_kw2_h=np.float64,
    failures_per_h=np.float64,  # at rated power
    failure_exponent=np.float64,
    taper_s=np.float64,
    capacity_kwh=np.float64,
    efficiency=np.float64,
    resistance_per_kw2=np.float64,
    soc_min=np.float64,
    soc_max=np.float64,
    replacement_cost=np.float64,
    cycles_to_failure=(np.float64, (5,)),
    rate_factor=np.float64,
    has_prices=np.bool_,
    burns=(BURN, (2,)),  # on its own fuel and on its pilot fuel; for other units, their equivalent fuel's
    co2_g_per_kws=np.float64,  # of energy that is bought
    carbon_cost_per_kwh=np.float64,
    bought_g_per_kws=np.float64,  # the fuel that the price of a kWs would buy
)


@inner
def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inner
def _cell(pool: Floats, edges: Record, value: float) -> tuple[int, float]:
    """The cell that holds a value, and how far into it that is. An edge belongs to the cell below."""
    low = 0
    high = edges.size - 1
    value = clamp(value, pool[edges.at], pool[edges.at + high])
    while high - low > 1:
        middle = (low + high) >> 1
        if value > pool[edges.at + middle]:
            low = middle
        else:
            high = middle
    return low, value - pool[edges.at + low]


@inner
def surface_value(pool: Floats, surface: Record, rpm: float, kw: float) -> float:
    if surface.power_terms == 0:
        return 0.0
    row, d_rpm = _cell(pool, surface.speeds, rpm)
    column, d_kw = _cell(pool, surface.powers, kw)
    cell = row * (surface.powers.size - 1) + column
    at = surface.cells_at + (cell + 1) * surface.speed_terms * surface.power_terms
    total = 0.0
    for _ in range(surface.speed_terms):
        along_power = 0.0
        for _ in range(surface.power_terms):
            at -= 1
            along_power = along_power * d_kw + pool[at]
        total = total * d_rpm + along_power
    return max(total, 0.0)


@inner
def _interpolate(pool: Floats, xs: Record, ys: Record, x: float) -> float:
    cell, dx = _cell(pool, xs, x)
    width = pool[xs.at + cell + 1] - pool[xs.at + cell]
    low = float(pool[ys.at + cell])
    high = float(pool[ys.at + cell + 1])
    return low + (high - low) * dx / float(width) if width > 0 else low


@inner
def envelope_kw(pool: Floats, spec: Record, rpm: float) -> float:
    """The most power at a speed."""
    if spec.envelope_rpm.size == 0:
        return math.inf
    return _interpolate(pool, spec.envelope_rpm, spec.envelope_kw, rpm)


@inner
def slowest_rpm(pool: Floats, spec: Record, kw: float) -> float:
    """The lowest speed at which a genset can give a power."""
    if spec.envelope_rpm.size == 0:
        return float(spec.rated_rpm)
    return _interpolate(pool, spec.envelope_kw, spec.envelope_rpm, kw)


@inner
def _loss_terms(loss: Floats, rpm: float) -> tuple[float, float, float]:
    return (
        loss[0, 0] + rpm * (loss[1, 0] + rpm * loss[2, 0]),
        loss[0, 1] + rpm * (loss[1, 1] + rpm * loss[2, 1]),
        loss[0, 2] + rpm * (loss[1, 2] + rpm * loss[2, 2]),
    )


@inner
def loss_kw(loss: Floats, rpm: float, kw: float) -> float:
    constant, linear, square = _loss_terms(loss, rpm)
    return constant + kw * (linear + kw * square)


@inner
def genset_flange_kw(spec: Record, rpm: float, bus_kw: float) -> float:
    terminals_kw = bus_kw + loss_kw(spec.loss, rpm, bus_kw)
    return terminals_kw + loss_kw(spec.generator_loss, rpm, terminals_kw)


@kernel
def engine_shaft_kw(spec: Record, rpm: float, flange_kw: float) -> float:
    """What a clutched engine gives its shaft, after the gearbox."""
    return flange_kw - loss_kw(spec.loss, rpm, flange_kw)


@kernel
def engine_flange_kw(spec: Record, rpm: float, shaft_kw: float) -> float:
    """The inverse of `engine_shaft_kw`."""
    constant, linear, square = _loss_terms(spec.loss, rpm)
    wanted = shaft_kw + constant
    return 2 * wanted / (1 - linear + math.sqrt(max((1 - linear) ** 2 - 4 * square * wanted, 0.0)))


@kernel
def machine_bus_kw(spec: Record, rpm: float, flange_kw: float) -> float:
    """What a machine gives the bus: negative when it drives. An idle machine is switched off."""
    if flange_kw > 0:
        return -flange_kw - loss_kw(spec.loss, rpm, flange_kw)
    if flange_kw < 0:
        return -flange_kw - loss_kw(spec.reverse_loss, rpm, -flange_kw)
    return 0.0


@kernel
def battery_cell_kw(spec: Record, bus_kw: float) -> float:
    """What leaves the cells: the paper's equations 3 and 4, behind the inverter."""
    if bus_kw == 0:
        return 0.0
    pack_kw = bus_kw + loss_kw(spec.loss if bus_kw > 0 else spec.reverse_loss, 0.0, abs(bus_kw))
    efficiency: float = spec.efficiency / (1 + spec.resistance_per_kw2 * pack_kw * pack_kw)
    return pack_kw / efficiency if pack_kw > 0 else pack_kw * efficiency


@shared
def soc_after(soc: float, cell_kw: float, duration_s: float, capacity_kwh: float) -> float:
    """The state of charge once the cells have given this power for a time."""
    return soc - cell_kw * duration_s / 3600 / capacity_kwh


@inner
def battery_bus_kw(spec: Record, cell_kw: float) -> float:
    """The most power at the bus, within the ratings, that moves no more than `cell_kw` in the cells."""
    within = 0.0
    beyond: float = spec.rated_kw if cell_kw > 0 else -spec.reverse_kw
    if cell_kw == 0:
        return 0.0
    if battery_cell_kw(spec, beyond) / cell_kw <= 1:
        return beyond
    for _ in range(40):
        middle = (within + beyond) / 2
        if battery_cell_kw(spec, middle) / cell_kw <= 1:
            within = middle
        else:
            beyond = middle
    return within


@inner
def tapered_kw(spec: Record, rated_kw: float, soc_to_limit: float) -> float:
    """Chen's equations 3.15 to 3.25: a cubic that falls smoothly from the rating to zero at the limit."""
    if spec.taper_s == 0 or rated_kw == 0:
        return rated_kw
    left: float = clamp(soc_to_limit * spec.capacity_kwh * 3600 / (spec.taper_s * rated_kw), 0.0, 1.0)
    return float(rated_kw * left * left * (3 - 2 * left))


@inner
def failing_kw_per_h(spec: Record, kw: float) -> float:
    """A source's failure rate (Zhang's equation 54), times the power that would be lost with it."""
    if kw <= 0 or spec.failures_per_h == 0:
        return 0.0
    return float(
        spec.failures_per_h * math.exp(spec.failure_exponent * min(kw / spec.rated_kw - 1, 0.5)) * kw
    )


@inner
def _damage(spec: Record, depth: float) -> float:
    """The part of a battery's life that one discharge to this depth uses: 1 / CTF, from equation 13."""
    inverse = 1 / max(depth, 1e-6)
    cycles = 0.0
    for term in range(4, -1, -1):
        cycles = cycles * inverse + spec.cycles_to_failure[term]
    return 1 / cycles if cycles > 0 else 0.0


@inner
def battery_wear_per_h(spec: Record, soc: float, cell_kw: float, period_s: float) -> float:
    """The part of its life that a battery uses in an hour: equation 14. Charging does no damage."""
    if cell_kw <= 0 or spec.replacement_cost == 0:
        return 0.0
    c_rate = cell_kw / spec.capacity_kwh
    deeper = max(c_rate * period_s / 3600, 1e-6)
    per_depth = (_damage(spec, 1 - soc + deeper) - _damage(spec, 1 - soc)) / deeper
    return float(max(per_depth, 0.0) * c_rate * (1 + spec.rate_factor * c_rate))


@kernel
def battery_cost_per_h(spec: Record, soc: float, cell_kw: float, period_s: float) -> float:
    """Equation 12."""
    if cell_kw == 0:
        return float(spec.standing_cost_per_h)
    cost: float = spec.standing_cost_per_h + spec.cost_per_h + spec.cost_per_kw2_h * cell_kw * cell_kw
    return cost + float(spec.replacement_cost) * battery_wear_per_h(spec, soc, cell_kw, period_s)


@inner
def flange_kw_at(spec: Record, rpm: float, kw: float) -> float:
    """A set's power is at the bus, beyond its losses. An engine's is at the flange already."""
    return genset_flange_kw(spec, rpm, kw) if spec.is_set else kw


@kernel
def running_rates(
    pool: Floats, spec: Record, on_pilot_fuel: bool, fuel_gain: float, rpm: float, kw: float, rates: Floats
) -> None:
    """Fill in each objective's rate for a running set or engine. Maintenance is the paper's equation 11."""
    flange_kw = flange_kw_at(spec, rpm, kw)
    for objective in range(OBJECTIVE_COUNT):
        rates[objective] = surface_value(pool, spec.maps[objective], rpm, flange_kw)
    burn = spec.burns[1 if on_pilot_fuel else 0]
    curve_g_per_s = fuel_gain * rates[FUEL]
    rates[FUEL] = burn.g * curve_g_per_s
    rates[EQUIVALENT_FUEL] = burn.equivalent_g * curve_g_per_s
    rates[CO2] = burn.co2_g * curve_g_per_s
    rates[LCC] = spec.cost_per_h + spec.cost_per_rpm_h * rpm
    rates[COST] = burn.cost_per_h * curve_g_per_s + rates[LCC] if spec.has_prices else 0.0


@kernel
def tabulate_fuel(
    pool: Floats, spec: Record, rpm: Floats, kw: Floats, fuel_g_per_s: Floats, best_rpm: Floats
) -> None:
    """Fill in the fuel at each power, and the best of the given speeds that the envelope allows."""
    for i in range(len(kw)):
        fuel_g_per_s[i] = math.inf
        for speed in rpm:
            allowed_rpm = max(speed, slowest_rpm(pool, spec, kw[i]))
            fuel = surface_value(pool, spec.maps[FUEL], allowed_rpm, flange_kw_at(spec, allowed_rpm, kw[i]))
            if fuel < fuel_g_per_s[i]:
                fuel_g_per_s[i] = fuel
                best_rpm[i] = allowed_rpm


@kernel
def tabulate_flange(spec: Record, kw: Floats, flange_kw: Floats) -> None:
    """Fill in the power at the flange for each power of a genset or engine, at its rated speed."""
    for i in range(len(kw)):
        flange_kw[i] = flange_kw_at(spec, spec.rated_rpm, kw[i])
