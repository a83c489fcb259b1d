"""Nelder-Mead over the powers and genset speeds of one commitment.

One unit on each shaft and one on the bus take up what the others leave, so every vertex is balanced.
Twins that start alike move as one, and a variable that is pinned at a limit or a kink sits out the
round. The coefficients adapt to the dimension, after Gao and Han.
"""

import math

from ems.dispatch.balance import balance_anyhow, open_free
from ems.dispatch.objectives import running_value, unit_rates
from ems.dispatch.problem import THE_BUS, Problem, burns_fuel, copy_point
from ems.dispatch.workspace import Simplex
from ems.jit import Floats, Records, inner
from ems.plant.physics import ENGINE, GENSET, MACHINE, clamp

FIRST_STEP = 0.04
"""The simplex's size, as a part of each variable's range: about the spacing of the tables."""
PROBE = 5e-4
NEAR_LOUDEST_DB = 1.5


@inner
def polish(problem: Problem, simplex: Simplex, point: Records, rounds: int, tolerance: float) -> float:
    """Improve a point in place, restarting until a round gains nothing. Returns its running value."""
    tally = simplex.tallies[0]
    value = running_value(problem, point, balance_anyhow(problem, point))
    step, idle = FIRST_STEP, 0
    for _ in range(rounds):
        if tally.evaluations >= tally.budget:
            break
        copy_point(point, simplex.origin)
        size = _choose_variables(problem, simplex, value)
        if size == 0:
            break
        tally.searches += 1
        found = _minimise(problem, simplex, size, step, tolerance)
        idle = idle + 1 if found > value - 4 * tolerance else 0
        if found < value:
            value = found
            copy_point(simplex.trial, point)
        if idle == 2:
            break
        step = -step / 4 if idle else -step
    return value


@inner
def _evaluate(problem: Problem, simplex: Simplex, vertex: Floats, size: int) -> float:
    """The value at a vertex, which holds offsets from the origin. Leaves its point in `trial`."""
    trial = simplex.trial
    copy_point(simplex.origin, trial)
    for k in range(size):
        variable = simplex.variables[k]
        moved = variable.start + vertex[k] * variable.span
        for i in range(variable.unit, len(trial)):
            if simplex.leaders[i] != variable.unit:
                continue
            unit, state = trial[i], problem.states[i]
            if variable.is_speed:
                unit.rpm = moved
            else:
                moved = clamp(moved, min(state.free_low_kw, unit.kw), max(state.free_high_kw, unit.kw))
                unit.low_kw = unit.high_kw = unit.kw = moved
    simplex.tallies[0].evaluations += 1
    return running_value(problem, trial, balance_anyhow(problem, trial))


@inner
def _elbow_room(problem: Problem, point: Records, i: int) -> float:
    """How far a unit can move either way. Near a kink or at idle it makes a poor slack unit."""
    spec, state, kw = problem.specs[i], problem.states[i], point[i].kw
    if not point[i].on or state.low_kw == state.high_kw:
        return -1.0
    room: float = min(abs(kw - state.free_low_kw), abs(state.free_high_kw - kw), abs(kw))
    for knot in range(spec.knots_kw.size):
        room = min(room, abs(kw - problem.pool[spec.knots_kw.at + knot]) + room / 100)
    return room


@inner
def _roomiest(problem: Problem, point: Records, shaft: int, skipped_kind: int) -> tuple[int, float]:
    best, most = -1, -0.5
    for i in range(len(point)):
        spec = problem.specs[i]
        if spec.shaft == shaft and spec.kind != skipped_kind and _elbow_room(problem, point, i) > most:
            best, most = i, _elbow_room(problem, point, i)
    return best, most


@inner
def _open_slack(problem: Problem, simplex: Simplex, slack: int) -> None:
    for i in range(len(simplex.origin)):
        if slack >= 0 and simplex.leaders[i] == simplex.leaders[slack]:
            open_free(problem.states[i], simplex.origin[i])


@inner
def _choose_slack(problem: Problem, simplex: Simplex) -> None:
    """Open the windows of the units that will keep the balances, and shut all others."""
    origin = simplex.origin
    for i in range(len(origin)):
        unit, twin = origin[i], problem.states[i].twin
        unit.low_kw = unit.high_kw = unit.kw
        alike = twin >= 0 and origin[twin].on == unit.on and origin[twin].rpm == unit.rpm
        simplex.leaders[i] = simplex.leaders[twin] if alike and abs(origin[twin].kw - unit.kw) < 1e-6 else i
    slack, most = _roomiest(problem, origin, THE_BUS, ENGINE)
    for shaft in range(len(problem.shafts)):
        engine, engine_room = _roomiest(problem, origin, shaft, MACHINE)
        machine, machine_room = _roomiest(problem, origin, shaft, ENGINE)
        _open_slack(problem, simplex, engine if engine_room >= machine_room else machine)
        if most < 1e-3 < min(engine_room, machine_room):  # the shaft then balances the bus as well
            slack, most = machine if engine_room >= machine_room else engine, 1.0
    _open_slack(problem, simplex, slack)


@inner
def _choose_variables(problem: Problem, simplex: Simplex, value: float) -> int:
    _choose_slack(problem, simplex)
    origin, ask = simplex.origin, problem.asks[0]
    loudest = 0.0
    for i in range(len(origin)):
        if origin[i].on:
            loudest = max(loudest, unit_rates(problem, i, origin[i].rpm, origin[i].kw)[2])
    on_a_ridge = loudest > 0 and (ask.prices.noise > 0 or loudest > ask.max_noise_db - NEAR_LOUDEST_DB)
    on_a_ridge = on_a_ridge or ask.max_ir < math.inf
    size = 0
    for i in range(len(origin)):
        spec, state, unit = problem.specs[i], problem.states[i], origin[i]
        if not unit.on or simplex.leaders[i] != i or state.low_kw == state.high_kw:
            continue
        # Where the loudest units are level, only a joint move helps, and single probes cannot see it.
        loud = on_a_ridge and burns_fuel(spec)
        loud = loud and unit_rates(problem, i, unit.rpm, unit.kw)[2] > loudest - NEAR_LOUDEST_DB
        for axis in range(2):
            variable = simplex.variables[size]
            variable.unit, variable.is_speed = i, axis == 1
            if axis == 0:
                variable.start, variable.span = unit.kw, min(state.high_kw - state.low_kw, spec.rated_kw + 1)
                inside = unit.kw != 0 and state.free_low_kw < unit.kw < state.free_high_kw
                if unit.low_kw == unit.high_kw:
                    size += loud or (on_a_ridge and inside) or _gains(problem, simplex, size, value)
            elif spec.kind == GENSET and spec.min_rpm < spec.max_rpm:
                variable.start, variable.span = unit.rpm, spec.max_rpm - spec.min_rpm
                size += loud or _gains(problem, simplex, size, value)
    return size


@inner
def _gains(problem: Problem, simplex: Simplex, k: int, value: float) -> bool:
    """Whether a small move of one variable helps. If it helps downwards, the simplex starts that way."""
    vertex = simplex.vertices[0]
    for earlier in range(k):
        vertex[earlier] = 0.0
    for direction in (1.0, -1.0):
        vertex[k] = direction * PROBE
        if _evaluate(problem, simplex, vertex, k + 1) < value - 1e-14 * abs(value):
            simplex.variables[k].span *= direction
            return True
    return False


@inner
def _rank(values: Floats, size: int) -> tuple[int, int, int]:
    """The best, second worst and worst vertex."""
    best = worst = 0
    for v in range(size + 1):
        best = v if values[v] < values[best] else best
        worst = v if values[v] >= values[worst] else worst
    second = best
    for v in range(size + 1):
        second = v if v != worst and values[v] > values[second] else second
    return best, second, worst


@inner
def _along(target: Floats, start: Floats, end: Floats, distance: float, size: int) -> None:
    for k in range(size):
        target[k] = start[k] + distance * (end[k] - start[k])


@inner
def _minimise(problem: Problem, simplex: Simplex, size: int, step: float, tolerance: float) -> float:
    """One Nelder-Mead search from the origin. Leaves the best point in `trial`."""
    vertices, values, tally = simplex.vertices, simplex.values, simplex.tallies[0]
    centre, reflected, other = vertices[size + 1], vertices[size + 2], vertices[size + 3]
    order = max(size, 2)
    expansion, contraction, shrinkage = 1 + 2 / order, 0.75 - 0.5 / order, 1 - 1 / order
    for v in range(size + 1):
        for k in range(size):
            vertices[v, k] = step if v == k + 1 else 0.0
        values[v] = _evaluate(problem, simplex, vertices[v], size)
    best, second, worst = _rank(values, size)
    last_evaluation = min(tally.evaluations + 30 * size + 10, tally.budget)
    while values[worst] - values[best] > tolerance and tally.evaluations < last_evaluation:
        for k in range(size):
            centre[k] = -vertices[worst, k] / size
            for v in range(size + 1):
                centre[k] += vertices[v, k] / size
        _along(reflected, centre, vertices[worst], -1.0, size)
        value = reflected_value = _evaluate(problem, simplex, reflected, size)
        chosen = reflected
        if not values[best] <= reflected_value < values[second]:
            if reflected_value < values[best]:
                distance = expansion
            else:
                distance = contraction if reflected_value < values[worst] else -contraction
            _along(other, centre, reflected, distance, size)
            other_value = _evaluate(problem, simplex, other, size)
            if other_value < reflected_value:
                value, chosen = other_value, other
        if value < values[worst]:
            _along(vertices[worst], chosen, chosen, 0.0, size)
            values[worst] = value
        else:
            for v in range(size + 1):
                if v != best:
                    _along(vertices[v], vertices[best], vertices[v], shrinkage, size)
                    values[v] = _evaluate(problem, simplex, vertices[v], size)
        best, second, worst = _rank(values, size)
    return _evaluate(problem, simplex, vertices[best], size)
