"""The paper's rule-based point (section 3.6), which normalises the objectives and starts the search.

Engines carry as much of the propulsion as they can, machines the rest, and the fewest gensets share
the bus equally at rated speed. Batteries and shaft generators are used only when that falls short.
"""

import math

from ems.dispatch import limits
from ems.dispatch.balance import balance, balance_shaft, bus_deficit_kw, place, shaft_kw
from ems.dispatch.objectives import measure, set_prices
from ems.dispatch.problem import THE_BUS, TOLERANCE_KW, Problem, burns_fuel
from ems.dispatch.rationing import serve_what_can_be
from ems.dispatch.reserve import set_requirements
from ems.jit import Records, inner, kernel
from ems.plant.physics import BATTERY, ENGINE, GENSET, SHORE


@kernel
def prepare(problem: Problem, baseline: Records) -> None:
    """Derive everything that a search needs from what is given, and fill in the baseline point."""
    limits.derive(problem)
    set_requirements(problem, baseline)
    limits.pair_twins(problem)
    serve_what_can_be(problem, baseline)
    _baseline_point(problem, baseline)
    measure(problem, baseline, problem.asks[0].baseline)
    set_prices(problem)


@inner
def _baseline_point(problem: Problem, point: Records) -> None:
    for i in range(len(point)):
        spec, state = problem.specs[i], problem.states[i]
        kept_on = spec.must_run or not burns_fuel(spec) or state.local
        point[i].rpm = 0.0
        place(problem, point, i, state.can_run and kept_on, 0.0)
        if spec.kind != BATTERY:
            point[i].high_kw = state.high_kw
    for shaft in range(len(problem.shafts)):
        _commit_fewest(problem, point, shaft, problem.shafts[shaft].served_kw)
        balance_shaft(problem, point, shaft)
    deficit = bus_deficit_kw(problem, point)
    for i in range(len(point)):
        if problem.specs[i].kind == SHORE and point[i].on:
            taken = min(max(deficit, 0.0), point[i].high_kw - point[i].kw)
            point[i].kw += taken
            deficit -= taken
    _commit_fewest(problem, point, THE_BUS, deficit)
    for last_resort in range(2):
        if balance(problem, point) <= TOLERANCE_KW:
            return
        for i in range(len(point)):
            state = problem.states[i]
            if problem.specs[i].kind != BATTERY or last_resort:
                point[i].on = point[i].on or (state.can_run and bus_deficit_kw(problem, point) > 0)
                point[i].low_kw, point[i].high_kw = state.low_kw, state.high_kw
    balance(problem, point)


@inner
def _size_kw(problem: Problem, i: int, shaft: int) -> float:
    """What a unit can add to a shaft, or to the bus (-1); zero unless it is an engine or genset there."""
    spec, state = problem.specs[i], problem.states[i]
    if spec.shaft != shaft or not state.can_run or not math.isnan(state.taken_kw):
        return 0.0
    return shaft_kw(spec, state.rpm, state.high_kw) if spec.kind in (GENSET, ENGINE) else 0.0


@inner
def _commit_fewest(problem: Problem, point: Records, shaft: int, needed_kw: float) -> None:
    """Turn on the largest units until they suffice, then swap each for the smallest that still does."""
    for i in range(len(point)):
        needed_kw -= _size_kw(problem, i, shaft) if point[i].on else 0.0
    while needed_kw > TOLERANCE_KW:
        largest, size = -1, 0.0
        for i in range(len(point)):
            if not point[i].on and _size_kw(problem, i, shaft) > size:
                largest, size = i, _size_kw(problem, i, shaft)
        if largest < 0:
            return
        point[largest].on = True
        needed_kw -= size
    for i in range(len(point) - 1, -1, -1):
        own = _size_kw(problem, i, shaft)
        if point[i].on and own > 0 and not (problem.specs[i].must_run or problem.states[i].local):
            smallest, size = i, own
            for j in range(len(point)):
                if (
                    not point[j].on
                    and max(own + needed_kw, TOLERANCE_KW) <= _size_kw(problem, j, shaft) < size
                ):
                    smallest, size = j, _size_kw(problem, j, shaft)
            point[i].on = False
            point[smallest].on = True
            needed_kw += own - size
