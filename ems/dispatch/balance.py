"""The two power balances: each shaft's (the paper's equation 6) and the bus's (equation 7).

Balancing moves units within their windows, `low_kw` to `high_kw` of the point, in proportion to the
room that each has. Callers decide who takes up a difference by whose window they open.
"""

import math

from ems.dispatch.problem import THE_BUS, TOLERANCE_KW, Problem
from ems.jit import Record, Records, inner, kernel
from ems.plant.physics import (
    ENGINE,
    GENSET,
    MACHINE,
    clamp,
    engine_flange_kw,
    engine_shaft_kw,
    machine_bus_kw,
    slowest_rpm,
)


@inner
def shaft_kw(spec: Record, rpm: float, kw: float) -> float:
    """What an engine or machine that is on gives its shaft."""
    return engine_shaft_kw(spec, rpm, kw) if spec.kind == ENGINE else kw


@inner
def bus_kw(spec: Record, rpm: float, kw: float) -> float:
    """What a unit that is on gives the bus."""
    if spec.kind == MACHINE:
        return machine_bus_kw(spec, rpm, kw)
    return 0.0 if spec.kind == ENGINE else kw


@inner
def bus_deficit_kw(problem: Problem, point: Records) -> float:
    deficit: float = problem.asks[0].served_kw
    for i in range(len(point)):
        if point[i].on:
            deficit -= bus_kw(problem.specs[i], point[i].rpm, point[i].kw)
    return deficit


@inner
def shaft_deficit_kw(problem: Problem, point: Records, shaft: int) -> float:
    deficit: float = problem.shafts[shaft].served_kw
    for i in range(len(point)):
        if point[i].on and problem.specs[i].shaft == shaft:
            deficit -= shaft_kw(problem.specs[i], point[i].rpm, point[i].kw)
    return deficit


@inner
def _room_kw(spec: Record, unit: Record, direction: float) -> float:
    """How much more (or less, negative) the unit can give its shaft or the bus."""
    end = max(unit.high_kw, unit.kw) if direction > 0 else min(unit.low_kw, unit.kw)
    if end == unit.kw or not unit.on:
        return 0.0
    return shaft_kw(spec, unit.rpm, end) - shaft_kw(spec, unit.rpm, unit.kw)


@inner
def _in_group(spec: Record, shaft: int, engines: bool) -> bool:
    """A group is the units on the bus (shaft -1), a shaft's engines, or a shaft's machines."""
    return bool(spec.shaft == shaft and (spec.kind == ENGINE) == engines)


@inner
def _group_room_kw(problem: Problem, point: Records, shaft: int, engines: bool, direction: float) -> float:
    room = 0.0
    for i in range(len(point)):
        if _in_group(problem.specs[i], shaft, engines):
            room += _room_kw(problem.specs[i], point[i], direction)
    return room


@inner
def _spread(problem: Problem, point: Records, shaft: int, engines: bool, deficit: float) -> float:
    """Share a deficit within a group, and return what is left of it."""
    room = _group_room_kw(problem, point, shaft, engines, deficit) if abs(deficit) > 1e-10 else 0.0
    if room == 0:
        return deficit
    share = min(deficit / room, 1.0)
    for i in range(len(point)):
        spec, unit = problem.specs[i], point[i]
        step = share * _room_kw(spec, unit, deficit) if _in_group(spec, shaft, engines) else 0.0
        if step != 0:
            given = shaft_kw(spec, unit.rpm, unit.kw) + step
            moved = engine_flange_kw(spec, unit.rpm, given) if engines else given
            moved = clamp(moved, min(unit.low_kw, unit.kw), max(unit.high_kw, unit.kw))
            unit.kw = moved if abs(moved) > 1e-9 else 0.0
    return deficit - share * room


@inner
def balance_shaft(problem: Problem, point: Records, shaft: int) -> float:
    """Engines first, then machines. Returns the deficit that is left."""
    deficit = shaft_deficit_kw(problem, point, shaft)
    return _spread(problem, point, shaft, False, _spread(problem, point, shaft, True, deficit))


@inner
def _bus_gain_kw(problem: Problem, point: Records, shaft: int, direction: float, share: float) -> float:
    """What the bus gains if a shaft's machines use this share of their room."""
    gain = 0.0
    for i in range(len(point)):
        spec, unit = problem.specs[i], point[i]
        if spec.kind == MACHINE and spec.shaft == shaft and unit.on:
            moved = unit.kw + share * _room_kw(spec, unit, direction)
            gain += machine_bus_kw(spec, unit.rpm, moved) - machine_bus_kw(spec, unit.rpm, unit.kw)
    return gain


@inner
def _trade(problem: Problem, point: Records, shaft: int, deficit: float) -> None:
    """Cover a deficit on the bus by moving load from a shaft's machines to its engines, or the reverse."""
    machine_room = _group_room_kw(problem, point, shaft, False, -deficit)
    engine_room = _group_room_kw(problem, point, shaft, True, deficit)
    if machine_room == 0 or engine_room == 0:
        return
    most = share = min(-engine_room / machine_room, 1.0)
    gain = _bus_gain_kw(problem, point, shaft, -deficit, share)
    if gain / deficit <= 0:
        return
    if gain / deficit > 1:
        before, gain_before = 0.0, 0.0
        for _ in range(12):  # the secant method, on a curve that is almost straight
            if abs(gain - deficit) < 1e-9 or gain == gain_before:
                break
            guess = share + (deficit - gain) * (share - before) / (gain - gain_before)
            before, gain_before, share = share, gain, clamp(guess, 0.0, most)
            gain = _bus_gain_kw(problem, point, shaft, -deficit, share)
    _spread(problem, point, shaft, False, share * machine_room)
    _spread(problem, point, shaft, True, -share * machine_room)


@kernel
def balance(problem: Problem, point: Records) -> float:
    """Meet both balances as far as the windows allow, and return the kW by which they are missed."""
    missed = 0.0
    for shaft in range(len(problem.shafts)):
        missed += abs(balance_shaft(problem, point, shaft))
    deficit = _spread(problem, point, THE_BUS, False, bus_deficit_kw(problem, point))
    for shaft in range(len(problem.shafts)):
        if abs(deficit) > TOLERANCE_KW / 10:
            _trade(problem, point, shaft, deficit)
            deficit = bus_deficit_kw(problem, point)
    for i in range(len(point)):
        if problem.specs[i].kind == GENSET and point[i].on:
            _fit_speed(problem, i, point[i])
    return missed + abs(deficit)


@inner
def _fit_speed(problem: Problem, i: int, unit: Record) -> None:
    spec, state = problem.specs[i], problem.states[i]
    if math.isnan(state.taken_kw):
        unit.rpm = clamp(unit.rpm, slowest_rpm(problem.pool, spec, unit.kw), spec.max_rpm)
    else:
        unit.rpm = state.taken_rpm


@inner
def place(problem: Problem, point: Records, i: int, on: bool, kw: float) -> None:
    """Put a unit at a power within its hard limits, with its window shut."""
    state, unit = problem.states[i], point[i]
    unit.on = on
    unit.low_kw = unit.high_kw = unit.kw = clamp(kw, state.low_kw, state.high_kw) if on else 0.0
    if problem.specs[i].kind != GENSET:
        unit.rpm = state.rpm
    elif unit.rpm == 0:
        unit.rpm = problem.specs[i].rated_rpm


@inner
def open_free(state: Record, unit: Record) -> None:
    unit.low_kw, unit.high_kw = state.free_low_kw, state.free_high_kw


@inner
def balance_anyhow(problem: Problem, point: Records) -> float:
    """Balance within the windows, then within every unit's free range, then giving up limits in turn."""
    missed = balance(problem, point)
    for stage in range(4):
        if missed <= TOLERANCE_KW:
            break
        for i in range(len(point)):
            state, unit = problem.states[i], point[i]
            open_free(state, unit)
            if stage == 1:
                unit.low_kw, unit.high_kw = max(state.min_kw, state.allowed_low_kw), state.allowed_high_kw
            elif stage > 1:
                unit.low_kw, unit.high_kw = state.min_kw if stage == 2 else state.low_kw, state.high_kw
        missed = balance(problem, point)
    return missed
