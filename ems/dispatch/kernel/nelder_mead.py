"""Nelder-Mead over the powers and genset speeds of one commitment, with restarts.

One *slack* unit on each shaft and one on the bus take up what the others leave, so every vertex is balanced.
Twins that start alike move as one, and a variable that is pinned at a limit or a kink sits out the round. The
coefficients adapt to the dimension, after Gao and Han.
"""

from ems.dispatch.kernel.balance import FREE, balance_anyhow, open_window
from ems.dispatch.kernel.objectives import rate_unit, running_value
from ems.dispatch.kernel.records import THE_BUS, Packed, copy_point
from ems.dispatch.kernel.workspace import Simplex
from ems.jit import Floats, Records, inner
from ems.plant.objectives import NOISE
from ems.plant.physics import clamp

FIRST_STEP = 0.04
"""The first simplex spans 4 % of each variable's range, which is about the spacing of the cost tables."""


@inner
def polish(problem: Packed, simplex: Simplex, point: Records, rounds: int, tolerance: float) -> float:
    """Improve a point in place, and return its running value.

    Each of up to `rounds` rounds starts a new simplex, pointing the other way. Two rounds in a row that gain
    nothing end the polishing.
    """
    tally = simplex.tally
    value = running_value(problem, point, balance_anyhow(problem, point))
    step = FIRST_STEP
    fruitless = 0
    for _ in range(rounds):
        if tally.evaluations >= tally.budget or fruitless == 2:
            break
        copy_point(point, simplex.origin)
        size = choose_variables(problem, simplex, value)
        if size == 0:
            break
        tally.searches += 1
        found = _minimise(problem, simplex, size, step, tolerance)
        step = -step
        if found > value - 4 * tolerance:
            fruitless += 1
            step /= 4
        else:
            fruitless = 0
        if found < value:
            value = found
            copy_point(simplex.trial, point)
    return value


@inner
def _minimise(problem: Packed, simplex: Simplex, size: int, step: float, tolerance: float) -> float:
    """Run one simplex from `simplex.origin`.

    Returns the best value, and leaves its point in `simplex.trial`.
    """
    vertices = simplex.vertices
    values = simplex.values
    tally = simplex.tally
    for v in range(size + 1):
        for k in range(size):
            vertices[v, k] = step if v == k + 1 else 0.0
        values[v] = evaluate(problem, simplex, vertices[v], size)
    best, second, worst = _rank(values, size)
    last_evaluation = min(tally.evaluations + 30 * size + 10, tally.budget)
    while values[worst] - values[best] > tolerance and tally.evaluations < last_evaluation:
        if not _replace_worst(problem, simplex, size, best, second, worst):
            _shrink(problem, simplex, size, best)
        best, second, worst = _rank(values, size)
    return evaluate(problem, simplex, vertices[best], size)


@inner
def _replace_worst(problem: Packed, simplex: Simplex, size: int, best: int, second: int, worst: int) -> bool:
    """Reflect the worst vertex through the centre of the rest, then expand or contract.

    Returns false if that finds nothing better than the worst vertex.
    """
    vertices = simplex.vertices
    values = simplex.values
    centre = vertices[size + 1]
    reflected = vertices[size + 2]
    other = vertices[size + 3]
    for k in range(size):
        centre[k] = -vertices[worst, k] / size
        for v in range(size + 1):
            centre[k] += vertices[v, k] / size
    _along(reflected, centre, vertices[worst], -1.0, size)
    value = evaluate(problem, simplex, reflected, size)
    chosen = reflected
    if not values[best] <= value < values[second]:
        distance = 0.75 - 0.5 / max(size, 2)  # an outside contraction
        if value < values[best]:
            distance = 1 + 2 / max(size, 2)  # an expansion
        elif value >= values[worst]:
            distance = -distance  # an inside contraction
        _along(other, centre, reflected, distance, size)
        other_value = evaluate(problem, simplex, other, size)
        if other_value < value:
            value = other_value
            chosen = other
    if not value < values[worst]:
        return False
    for k in range(size):
        vertices[worst, k] = chosen[k]
    values[worst] = value
    return True


@inner
def _shrink(problem: Packed, simplex: Simplex, size: int, best: int) -> None:
    vertices = simplex.vertices
    for v in range(size + 1):
        if v != best:
            _along(vertices[v], vertices[best], vertices[v], 1 - 1 / max(size, 2), size)
            simplex.values[v] = evaluate(problem, simplex, vertices[v], size)


@inner
def _rank(values: Floats, size: int) -> tuple[int, int, int]:
    """The best, second worst and worst vertex."""
    best = 0
    worst = 0
    for v in range(size + 1):
        if values[v] < values[best]:
            best = v
        if values[v] >= values[worst]:
            worst = v
    second = best
    for v in range(size + 1):
        if v != worst and values[v] > values[second]:
            second = v
    return best, second, worst


@inner
def _along(target: Floats, start: Floats, end: Floats, distance: float, size: int) -> None:
    """Set `target` to the point `distance` of the way from `start` to `end`."""
    for k in range(size):
        target[k] = start[k] + distance * (end[k] - start[k])


# The variables of the simplex.


PROBE = 5e-4
"""A variable is tested by a move of this part of its range.

If neither direction gains, it sits out the round.
"""
NEAR_LOUDEST_DB = 1.5
"""A unit within 1.5 dB of the loudest may become the loudest, and noise this near its ceiling may bind."""


@inner
def evaluate(problem: Packed, simplex: Simplex, vertex: Floats, size: int) -> float:
    """The running value at a vertex, which holds offsets from the origin.

    Leaves its point in `simplex.trial`.
    """
    trial = simplex.trial
    copy_point(simplex.origin, trial)
    for k in range(size):
        variable = simplex.variables[k]
        moved = variable.start + vertex[k] * variable.span
        for i in range(variable.unit, len(trial)):
            if simplex.leaders[i] != variable.unit:
                continue
            setting = trial[i]
            unit = problem.units[i]
            if variable.is_speed:
                setting.rpm = moved
            else:
                moved = clamp(moved, min(unit.free_low_kw, setting.kw), max(unit.free_high_kw, setting.kw))
                setting.low_kw = setting.high_kw = setting.kw = moved
    simplex.tally.evaluations += 1
    return running_value(problem, trial, balance_anyhow(problem, trial))


@inner
def choose_variables(problem: Packed, simplex: Simplex, value: float) -> int:
    """List the variables that are worth moving from the origin, and return how many there are.

    `value` is the origin's running value.
    """
    origin = simplex.origin
    island = problem.island
    _choose_leaders(problem, simplex)
    _choose_slack(problem, simplex)
    loudest_db = 0.0
    for i in range(len(origin)):
        if origin[i].on:
            loudest_db = max(loudest_db, _noise_db(problem, origin, i))
    noise_counts = island.prices[NOISE] > 0 or loudest_db > island.ceilings[NOISE] - NEAR_LOUDEST_DB
    # Where several units are equally loud, or a sum is capped, only moving units together helps. Probing
    # one variable at a time cannot see that, so such variables are taken without a probe.
    on_a_ridge = island.caps_a_sum or (loudest_db > 0 and noise_counts)
    size = 0
    for i in range(len(origin)):
        spec = problem.specs[i]
        unit = problem.units[i]
        setting = origin[i]
        if not setting.on or simplex.leaders[i] != i or unit.low_kw == unit.high_kw:
            continue
        is_loud = on_a_ridge and spec.starts and _noise_db(problem, origin, i) > loudest_db - NEAR_LOUDEST_DB
        is_inside = setting.kw != 0 and unit.free_low_kw < setting.kw < unit.free_high_kw
        if setting.low_kw == setting.high_kw:  # the window is shut, so this is not a slack unit
            _propose(simplex, size, i, False, setting.kw, min(unit.high_kw - unit.low_kw, spec.rated_kw + 1))
            size += is_loud or (on_a_ridge and is_inside) or _gains(problem, simplex, size, value)
        if spec.is_set and spec.min_rpm < spec.max_rpm:
            _propose(simplex, size, i, True, setting.rpm, spec.max_rpm - spec.min_rpm)
            size += is_loud or _gains(problem, simplex, size, value)
    return size


@inner
def _noise_db(problem: Packed, point: Records, i: int) -> float:
    rate_unit(problem, i, point[i].rpm, point[i].kw, False)
    return float(problem.island.rates[NOISE])


@inner
def _propose(simplex: Simplex, k: int, unit: int, is_speed: bool, start: float, span: float) -> None:
    """Write a candidate as variable `k`. The next candidate overwrites it unless the caller counts it in."""
    variable = simplex.variables[k]
    variable.unit = unit
    variable.is_speed = is_speed
    variable.start = start
    variable.span = span


@inner
def _gains(problem: Packed, simplex: Simplex, k: int, value: float) -> bool:
    """Whether a small move of variable `k` lowers the value.

    If a move down does, the simplex starts downwards.
    """
    vertex = simplex.vertices[0]
    for earlier in range(k):
        vertex[earlier] = 0.0
    for direction in (1.0, -1.0):
        vertex[k] = direction * PROBE
        if evaluate(problem, simplex, vertex, k + 1) < value - 1e-14 * abs(value):
            simplex.variables[k].span *= direction
            return True
    return False


@inner
def _choose_leaders(problem: Packed, simplex: Simplex) -> None:
    """Let each unit follow its twin if the two are at the same power and speed, and otherwise lead itself."""
    origin = simplex.origin
    for i in range(len(origin)):
        twin = problem.units[i].twin
        simplex.leaders[i] = i
        is_alike = twin >= 0 and origin[twin].on == origin[i].on and origin[twin].rpm == origin[i].rpm
        if is_alike and abs(origin[twin].kw - origin[i].kw) < 1e-6:
            simplex.leaders[i] = simplex.leaders[twin]


@inner
def _choose_slack(problem: Packed, simplex: Simplex) -> None:
    """Open the windows of the units that will keep the balances, and shut all others."""
    for setting in simplex.origin:
        setting.low_kw = setting.high_kw = setting.kw
    bus_slack, bus_room_kw = _roomiest(problem, simplex.origin, THE_BUS, False)
    for shaft in range(len(problem.shafts)):
        engine, engine_room_kw = _roomiest(problem, simplex.origin, shaft, True)
        machine, machine_room_kw = _roomiest(problem, simplex.origin, shaft, False)
        by_engine = engine_room_kw >= machine_room_kw
        _open_slack(problem, simplex, engine if by_engine else machine)
        if bus_room_kw < 1e-3 < min(engine_room_kw, machine_room_kw):  # this shaft balances the bus as well
            bus_slack = machine if by_engine else engine
            bus_room_kw = 1.0
    _open_slack(problem, simplex, bus_slack)


@inner
def _roomiest(problem: Packed, point: Records, shaft: int, engines: bool) -> tuple[int, float]:
    """The unit of a group that can move furthest, and how far. The unit is -1 if none can move.

    The group is the units on the bus, one shaft's engines, or one shaft's machines.
    """
    best = -1
    most_kw = -0.5
    for i in range(len(point)):
        if problem.specs[i].shaft == shaft and problem.specs[i].drives == engines:
            room_kw = _elbow_room_kw(problem, point, i)
            if room_kw > most_kw:
                best = i
                most_kw = room_kw
    return best, most_kw


@inner
def _elbow_room_kw(problem: Packed, point: Records, i: int) -> float:
    """How far a unit is from a limit, from idle or from a kink. Near those it makes a poor slack unit."""
    spec = problem.specs[i]
    unit = problem.units[i]
    kw = point[i].kw
    if not point[i].on or unit.low_kw == unit.high_kw:
        return -1.0
    room_kw: float = min(abs(kw - unit.free_low_kw), abs(unit.free_high_kw - kw), abs(kw))
    for knot in range(spec.knots_kw.size):
        room_kw = min(room_kw, abs(kw - problem.pool[spec.knots_kw.at + knot]) + room_kw / 100)
    return room_kw


@inner
def _open_slack(problem: Packed, simplex: Simplex, slack: int) -> None:
    """Open the window of a slack unit, and of the twins that move with it."""
    for i in range(len(simplex.origin)):
        if slack >= 0 and simplex.leaders[i] == simplex.leaders[slack]:
            open_window(problem.units[i], simplex.origin[i], FREE)
