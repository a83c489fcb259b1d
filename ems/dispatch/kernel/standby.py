"""A `standby_only` unit is out of use unless the load, its margin or the reserve needs it."""

from ems.dispatch.kernel.capacity import spare_kw
from ems.dispatch.kernel.objectives import readiness_value
from ems.dispatch.kernel.reach import AS_THE_LOAD
from ems.dispatch.kernel.records import Packed
from ems.dispatch.problem import TOLERANCE_KW
from ems.jit import Records, inner

STAYING_SCALE = 1.1
"""Under the controller, a running standby unit stays until the plant could spare it with 10 % more load."""


@inner
def hold_back_standbys(problem: Packed, point: Records) -> None:
    """Put each `standby_only` unit out of use, unless the load, the margin or the reserve needs it.

    Beginning with everything on, the standby units at rest are taken away first, and then those that run.
    """
    for i in range(len(point)):
        point[i].on = problem.units[i].may_be_on
    for running in (False, True):
        for i in range(len(point) - 1, -1, -1):
            unit = problem.units[i]
            is_free = problem.specs[i].standby_only and unit.may_be_on and unit.may_be_off
            if is_free and unit.running == running and not _is_missed(problem, point, i):
                point[i].on = unit.may_be_on = unit.can_run = False


@inner
def _is_missed(problem: Packed, point: Records, i: int) -> bool:
    """Whether the plant would be less ready, or short of power, without unit `i`.

    A unit that runs has the benefit of the doubt, or it would be stopped and started in turn. So it is also
    missed if the plant could do without it only by drawing on the batteries.
    """
    running = problem.units[i].running
    scale = STAYING_SCALE if running and problem.island.may_lean else 1.0
    with_it = readiness_value(problem, point, scale)
    point[i].on = False
    is_missed = readiness_value(problem, point, scale) > with_it + 1
    is_missed |= spare_kw(problem, point, AS_THE_LOAD) < _help_kw(problem, point) * running - TOLERANCE_KW
    point[i].on = True
    return bool(is_missed)


@inner
def _help_kw(problem: Packed, point: Records) -> float:
    """The power that the batteries could give, which will not last."""
    total_kw = 0.0
    for i in range(len(point)):
        if point[i].on and problem.specs[i].stores:
            total_kw += problem.units[i].high_kw
    return total_kw
