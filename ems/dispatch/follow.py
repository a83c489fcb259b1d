"""Bring a desired dispatch within the ramps, and balance it against the load as it is this instant."""

from ems.dispatch.balance import balance, balance_anyhow, open_free, place
from ems.dispatch.capacity import flat_out
from ems.dispatch.problem import TOLERANCE_KW, Problem, burns_fuel
from ems.jit import Floats, Records, inner, kernel
from ems.plant.physics import ENGINE, MACHINE, SHORE, clamp


@kernel
def follow(problem: Problem, desired: Records, last_kw: Floats, step_kw: Floats, point: Records) -> bool:
    """Fill in `point` for a prepared problem whose commitment is locked. False if a ramp had to give way.

    What the desired powers leave over goes first to batteries and machines that are already working,
    without reversing them; then to engines and gensets; and only then to whatever was idle.
    """
    for i in range(len(point)):
        point[i].rpm = desired[i].rpm
        kw = clamp(desired[i].kw, last_kw[i] - step_kw[i], last_kw[i] + step_kw[i])
        place(problem, point, i, problem.states[i].may_be_on, kw)
    for stage in range(4):
        for i in range(len(point)):
            if stage >= _first_stage(problem, desired, i):
                _open(problem, desired, point, i, stage)
                point[i].low_kw = max(point[i].low_kw, last_kw[i] - step_kw[i])
                point[i].high_kw = min(point[i].high_kw, last_kw[i] + step_kw[i])
        if balance(problem, point) <= TOLERANCE_KW:
            return True
    if balance_anyhow(problem, point) > TOLERANCE_KW:
        flat_out(problem, point)
        balance_anyhow(problem, point)
    for i in range(len(point)):
        if point[i].on and abs(point[i].kw - last_kw[i]) > step_kw[i] + TOLERANCE_KW:
            return False
    return True


@inner
def _first_stage(problem: Problem, desired: Records, i: int) -> int:
    spec = problem.specs[i]
    if spec.kind == ENGINE:
        for j in range(len(desired)):
            if (
                problem.specs[j].kind == MACHINE
                and problem.specs[j].shaft == spec.shaft
                and desired[j].kw != 0
            ):
                return 1
        return 0 if desired[i].on else 2
    if burns_fuel(spec) or spec.kind == SHORE:
        return 1 if desired[i].on else 2
    return 0 if desired[i].kw != 0 else 2


@inner
def _open(problem: Problem, desired: Records, point: Records, i: int, stage: int) -> None:
    state, unit = problem.states[i], point[i]
    open_free(state, unit)
    if stage == 3:
        unit.low_kw, unit.high_kw = max(state.min_kw, state.allowed_low_kw), state.allowed_high_kw
    elif stage < 2 and desired[i].kw > 0:
        unit.low_kw = max(unit.low_kw, 0.0)
    elif stage < 2 and desired[i].kw < 0:
        unit.high_kw = min(unit.high_kw, 0.0)
