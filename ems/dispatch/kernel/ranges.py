"""The powers that each unit can give at this instant, may give, and should give.

The ranges lie one inside another. From `low_kw` to `high_kw` is what is physically possible, and is never
left. Going under `min_kw`, the least load, is penalised. So is leaving the *allowed* range, which keeps the
mission's limits and the continuous load. The *wanted* range steers a battery's charge, a shore peak or a
set's least power, and has the lightest penalty. The *free* range is the part of all these in which no penalty
is due.
"""

import math

from ems.dispatch.kernel.penalties import BARRED, CONTINUOUS, CROSS_FEED, LAST_RESORT, MIN_SOC
from ems.dispatch.kernel.records import THE_BUS, Packed
from ems.jit import Record, inner
from ems.plant.physics import battery_bus_kw, clamp, envelope_kw, tapered_kw

STEER_BACK_S = 600.0
"""A battery whose charge is outside its limits is brought back over about ten minutes."""
STEER_BACK_SOC = 0.02
"""Such a battery is steered to 2 % of its capacity inside the limit, so that it does arrive."""
UNLOADING_S = 15.0
"""Charging tapers over this time before a battery is full, so that sets can unload within their ramps."""
SOC_NOISE = 0.003
"""A state of charge up to 0.3 % outside the battery's own limits is noise, and is not steered back."""


@inner
def derive_ranges(problem: Packed) -> None:
    """Fill in each unit's ranges, whether it may be on or off, and what it can count for."""
    for i in range(len(problem.specs)):
        problem.island.is_ashore |= problem.specs[i].is_bought and problem.units[i].available
    for i in range(len(problem.specs)):
        spec = problem.specs[i]
        unit = problem.units[i]
        _ratings(problem, spec, unit)
        if spec.drives:
            _clutch(problem, spec, unit)
        if spec.converts:
            _conversion(problem, spec, unit)
        if spec.stores:
            _stored_energy(problem.island, spec, unit)
            _steering(problem.island, spec, unit)
        _commitment(spec, unit)
        unit.reach_kw = unit.high_kw if unit.is_fixed else min(unit.reach_kw, unit.high_kw)
        if spec.is_intermittent:
            unit.firm_kw = unit.reach_kw = 0.0
        _nest_ranges(unit)
    if problem.island.is_ashore and not problem.island.commitments:
        _keep_shore_from_sets(problem)


@inner
def _keep_shore_from_sets(problem: Packed) -> None:
    """Turn off any shore connection that runs alone, if some set may be on.

    When many commitments are costed at once, `commitment_costs` applies this rule to each commitment instead.
    """
    has_sets = False
    for i in range(len(problem.specs)):
        has_sets |= problem.specs[i].is_set and problem.units[i].may_be_on
    for unit in problem.units:
        if has_sets and unit.runs_alone and not unit.is_fixed:
            unit.may_be_on = False
            unit.may_be_off = True
            unit.high_kw = unit.firm_kw = unit.reach_kw = 0.0
            _nest_ranges(unit)


@inner
def _ratings(problem: Packed, spec: Record, unit: Record) -> None:
    """Begin a unit's ranges from its ratings and live limits. The later steps only narrow them."""
    unit.high_kw = min(spec.rated_kw, unit.max_kw)
    unit.low_kw = -min(spec.reverse_kw, unit.max_reverse_kw)
    unit.can_run = unit.available and (unit.high_kw > 0 or unit.low_kw < 0)
    unit.min_kw = spec.min_kw if spec.starts else -math.inf
    unit.allowed_low_kw = -math.inf
    unit.wanted_low_kw = unit.wanted_kw
    unit.allowed_high_kw = math.inf
    unit.wanted_high_kw = unit.steered_kw
    unit.allowed_by = BARRED
    unit.reach_kw = math.inf
    unit.firm_kw = unit.high_kw
    if spec.shaft != THE_BUS:
        unit.rpm = abs(problem.shafts[spec.shaft].speed_rpm) * spec.gear_ratio


@inner
def _clutch(problem: Packed, spec: Record, unit: Record) -> None:
    """Limit an engine to its envelope at the speed of its shaft.

    Below its lowest speed the engine is declutched. Only if the shaft has no available machine does the
    clutch slip, with the engine at its lowest speed.
    """
    if spec.envelope_rpm.size == 0:
        return
    if unit.rpm < spec.min_rpm:
        for j in range(len(problem.specs)):
            other = problem.specs[j]
            if other.converts and other.shaft == spec.shaft and problem.units[j].available:
                unit.can_run = False
    unit.rpm = clamp(unit.rpm, spec.min_rpm, spec.max_rpm)
    unit.high_kw = min(unit.high_kw, envelope_kw(problem.pool, spec, unit.rpm))


@inner
def _conversion(problem: Packed, spec: Record, unit: Record) -> None:
    """Limit a machine to its envelope, and to the direction of `feed`.

    It cannot generate from a shaft at rest.
    """
    most_kw = envelope_kw(problem.pool, spec, unit.rpm)
    unit.high_kw = min(unit.high_kw, most_kw)
    unit.low_kw = max(unit.low_kw, -most_kw) if unit.rpm > 0 else 0.0
    unit.allowed_by = CROSS_FEED
    if problem.island.feed > 0:
        unit.allowed_low_kw = 0.0
    elif problem.island.feed < 0:
        unit.allowed_high_kw = 0.0


@inner
def _power_to_reach(spec: Record, soc: float, goal: float, within_s: float) -> float:
    """The power at the bus that takes a battery from `soc` to the charge `goal` in this time."""
    return battery_bus_kw(spec, (soc - goal) * spec.capacity_kwh * 3600 / within_s)


@inner
def _stored_energy(island: Record, spec: Record, unit: Record) -> None:
    """Limit a battery so that its charge stays within its limits for the period.

    The battery counts as reserve only for the power that it can keep up for `bridge_s`.
    """
    soc = unit.soc
    discharge_taper_kw = tapered_kw(spec, spec.rated_kw, soc - spec.soc_min)
    charge_taper_kw = tapered_kw(spec, spec.reverse_kw, spec.soc_max - soc)
    unit.high_kw = clamp(_power_to_reach(spec, soc, spec.soc_min, island.period_s), 0.0, unit.high_kw)
    unit.low_kw = clamp(_power_to_reach(spec, soc, spec.soc_max, island.period_s), unit.low_kw, 0.0)
    unit.high_kw = min(unit.high_kw, discharge_taper_kw)
    unit.low_kw = max(unit.low_kw, -charge_taper_kw)
    unit.high_kw = clamp(unit.held_kw, unit.low_kw, unit.high_kw)
    unit.reach_kw = max(_power_to_reach(spec, soc, spec.soc_min, island.horizon_s), 0.0)
    lasting_kw = _power_to_reach(spec, soc, spec.soc_min, island.bridge_s + spec.taper_s)
    unit.firm_kw = clamp(lasting_kw, 0.0, min(unit.firm_kw, discharge_taper_kw))


@inner
def _steering(island: Record, spec: Record, unit: Record) -> None:
    """Set a battery's allowed range by the mission's floor, and its wanted range to steer its charge.

    The battery should ease off as it nears empty or full, return to its limits if it is outside them, and
    follow any charge target.
    """
    soc = unit.soc
    floor = clamp(island.min_soc, spec.soc_min, spec.soc_max)
    steer_s = max(STEER_BACK_S, island.period_s)
    filling_s = island.period_s if island.is_ashore else min(island.horizon_s, island.period_s + UNLOADING_S)
    unit.allowed_by = MIN_SOC
    unit.allowed_high_kw = max(_power_to_reach(spec, soc, floor, island.period_s), 0.0)
    unit.wanted_high_kw = max(_power_to_reach(spec, soc, floor, island.horizon_s), 0.0)
    unit.wanted_low_kw = min(_power_to_reach(spec, soc, spec.soc_max, filling_s), 0.0)
    if soc < max(island.min_soc - 1e-9, spec.soc_min - SOC_NOISE) and soc < floor - 1e-9:
        unit.wanted_high_kw = _power_to_reach(spec, soc, floor + STEER_BACK_SOC, steer_s)
    elif soc > spec.soc_max + SOC_NOISE:
        unit.wanted_low_kw = _power_to_reach(spec, soc, spec.soc_max - STEER_BACK_SOC, steer_s)
    if unit.goal_kw < math.inf:
        unit.wanted_high_kw = min(unit.wanted_high_kw, battery_bus_kw(spec, unit.goal_kw))
        unit.wanted_low_kw = min(unit.wanted_low_kw, unit.wanted_high_kw)


@inner
def _commitment(spec: Record, unit: Record) -> None:
    """Decide whether a unit may be on and whether it may be off, and apply any bar or continuous load."""
    if unit.local or unit.is_fixed:
        _take_as_it_is(unit)
    elif spec.starts:
        unit.allowed_by = BARRED if unit.barred else CONTINUOUS
        unit.allowed_high_kw = 0.0 if unit.barred else max(spec.continuous_kw, unit.wanted_kw)
        unit.reach_kw = spec.continuous_kw
        unit.may_be_on = unit.can_run and not unit.locked_off
        kept_on = unit.locked_on or (unit.must_run and not unit.barred)
        unit.may_be_off = not (unit.may_be_on and kept_on)
    else:
        unit.may_be_on = unit.can_run
        unit.may_be_off = not unit.can_run
        if unit.barred or unit.last_resort:
            unit.allowed_by = BARRED if unit.barred else LAST_RESORT
            unit.allowed_low_kw = unit.allowed_high_kw = unit.firm_kw = 0.0
    if not unit.can_run:
        unit.low_kw = unit.high_kw = unit.firm_kw = 0.0


@inner
def _take_as_it_is(unit: Record) -> None:
    """A local or fixed unit is neither started nor stopped, and no bar or least load applies to it."""
    unit.can_run = unit.may_be_on = unit.available
    unit.may_be_off = not unit.available
    unit.barred = False
    unit.min_kw = -math.inf
    if unit.is_fixed:
        unit.low_kw = unit.high_kw = unit.fixed_kw
        unit.firm_kw = max(unit.fixed_kw, 0.0)


@inner
def _nest_ranges(unit: Record) -> None:
    """Pull each range inside the harder ones, so that no unit is blamed for what it cannot do."""
    unit.min_kw = clamp(unit.min_kw, unit.low_kw, unit.high_kw)
    unit.allowed_low_kw = clamp(unit.allowed_low_kw, unit.low_kw, unit.high_kw)
    unit.allowed_high_kw = clamp(unit.allowed_high_kw, unit.min_kw, unit.high_kw)
    lowest_kw = max(unit.min_kw, unit.allowed_low_kw)
    unit.free_low_kw = clamp(unit.wanted_low_kw, lowest_kw, unit.allowed_high_kw)
    unit.free_high_kw = clamp(unit.wanted_high_kw, unit.free_low_kw, unit.allowed_high_kw)


@inner
def pair_twins(problem: Packed) -> None:
    """Find each unit's *twin*: an earlier unit of the same design in the same condition.

    Twins share a cost table, are tried in one order only, and move as one in the simplex.
    """
    for i in range(len(problem.specs)):
        problem.units[i].twin = -1
        for earlier in range(i):
            if _are_twins(problem, i, earlier):
                problem.units[i].twin = earlier


@inner
def _are_twins(problem: Packed, i: int, j: int) -> bool:
    one = problem.units[i]
    other = problem.units[j]
    if one.is_fixed or problem.specs[i].design != problem.specs[j].design:
        return False
    if problem.island.minds_buses and problem.specs[i].bus != problem.specs[j].bus:
        return False
    return _switching(one) == _switching(other) and _numbers(one) == _numbers(other)


@inner
def _switching(unit: Record) -> tuple[bool, ...]:
    """The flags in which twins must agree."""
    return (
        unit.may_be_on,
        unit.may_be_off,
        unit.barred,
        unit.last_resort,
        unit.running,
        unit.local,
        unit.on_pilot_fuel,
    )


@inner
def _numbers(unit: Record) -> tuple[float, ...]:
    """The numbers in which twins must agree."""
    return (
        unit.low_kw,
        unit.high_kw,
        unit.free_low_kw,
        unit.free_high_kw,
        unit.start_g_per_s,
        unit.soc,
        unit.discharge_g_per_kws,
        unit.bought_g_per_kws,
        unit.anchor_kw,
        unit.no_load_gain,
        unit.full_load_gain,
    )
