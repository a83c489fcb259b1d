"""Nelder-Mead, with restarts. Its coefficients adapt to the dimension, after Gao and Han."""

from ems.dispatch.kernel.balance import balance_anyhow
from ems.dispatch.kernel.objectives import running_value
from ems.dispatch.kernel.records import Packed, copy_point
from ems.dispatch.kernel.variables import choose_variables, evaluate
from ems.dispatch.kernel.workspace import Simplex
from ems.jit import Floats, Records, inner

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
