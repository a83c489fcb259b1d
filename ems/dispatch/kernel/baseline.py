"""The paper's rule-based dispatch (section 3.6), which normalises the objectives and starts the search.

Engines carry as much of the propulsion as they can, and machines the rest. The fewest gensets that suffice
share the bus's load equally, at rated speed. Batteries and shaft generators are used only when the gensets
fall short.
"""

from ems.dispatch.kernel.balance import (
    POSSIBLE,
    balance,
    balance_shaft,
    bus_deficit_kw,
    open_window,
    place,
    shaft_kw,
)
from ems.dispatch.kernel.records import THE_BUS, Packed
from ems.dispatch.problem import TOLERANCE_KW
from ems.jit import Records, inner


@inner
def baseline_point(problem: Packed, point: Records) -> None:
    """Fill `point` with the baseline dispatch."""
    for i in range(len(point)):
        spec = problem.specs[i]
        unit = problem.units[i]
        kept_on = unit.must_run or unit.local or not spec.starts
        point[i].rpm = 0.0
        place(problem, point, i, unit.can_run and kept_on, 0.0)
        if not spec.stores:
            point[i].high_kw = unit.high_kw
    for shaft in range(len(problem.shafts)):
        _commit_fewest(problem, point, shaft, problem.shafts[shaft].served_kw)
        balance_shaft(problem, point, shaft)
    _commit_fewest(problem, point, THE_BUS, _spare_the_sets(problem, point))
    for with_batteries in (False, True):
        if balance(problem, point) <= TOLERANCE_KW:
            return
        for i in range(len(point)):
            if with_batteries or not problem.specs[i].stores:
                point[i].on |= problem.units[i].can_run and bus_deficit_kw(problem, point) > 0
                open_window(problem.units[i], point[i], POSSIBLE)
    balance(problem, point)


@inner
def _spare_the_sets(problem: Packed, point: Records) -> float:
    """Load the renewables and then shore power, ahead of the gensets. Returns what the bus still lacks."""
    deficit_kw = bus_deficit_kw(problem, point)
    for is_free in (True, False):
        for i in range(len(point)):
            spec = problem.specs[i]
            if point[i].on and (spec.is_intermittent if is_free else spec.is_bought):
                taken_kw = min(max(deficit_kw, 0.0), point[i].high_kw - point[i].kw)
                point[i].kw += taken_kw
                deficit_kw -= taken_kw
    return deficit_kw


@inner
def _size_kw(problem: Packed, i: int, shaft: int) -> float:
    """What starting a unit would add to a shaft, or to the bus."""
    spec = problem.specs[i]
    unit = problem.units[i]
    if spec.starts and spec.shaft == shaft and unit.can_run and not unit.is_fixed:
        return shaft_kw(spec, unit.rpm, unit.high_kw)
    return 0.0


@inner
def _commit_fewest(problem: Packed, point: Records, shaft: int, needed_kw: float) -> None:
    """Turn on the largest units until they suffice, then swap each for the smallest that would do."""
    for i in range(len(point)):
        if point[i].on:
            needed_kw -= _size_kw(problem, i, shaft)
    while needed_kw > TOLERANCE_KW:
        largest = _largest_at_rest(problem, point, shaft)
        if largest < 0:
            return
        point[largest].on = True
        needed_kw -= _size_kw(problem, largest, shaft)
    for i in range(len(point) - 1, -1, -1):
        own_kw = _size_kw(problem, i, shaft)
        if point[i].on and own_kw > 0 and not (problem.units[i].must_run or problem.units[i].local):
            smallest = _smallest_stand_in(problem, point, i, max(own_kw + needed_kw, TOLERANCE_KW))
            point[i].on = False
            point[smallest].on = True
            needed_kw += own_kw - _size_kw(problem, smallest, shaft)


@inner
def _largest_at_rest(problem: Packed, point: Records, shaft: int) -> int:
    largest = -1
    largest_kw = 0.0
    for i in range(len(point)):
        size_kw = _size_kw(problem, i, shaft)
        if size_kw > largest_kw and not point[i].on:
            largest = i
            largest_kw = size_kw
    return largest


@inner
def _smallest_stand_in(problem: Packed, point: Records, running: int, needed_kw: float) -> int:
    """The smallest unit at rest that gives `needed_kw`, or the `running` unit if none is smaller than it."""
    shaft = problem.specs[running].shaft
    smallest = running
    for i in range(len(point)):
        if not point[i].on and needed_kw <= _size_kw(problem, i, shaft) < _size_kw(problem, smallest, shaft):
            smallest = i
    return smallest
