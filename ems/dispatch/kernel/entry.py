"""The compiled functions that Python calls, and the steps that prepare a problem for any method."""

import math
from typing import NamedTuple

from ems.dispatch.kernel.assessment import assess
from ems.dispatch.kernel.baseline import baseline_point
from ems.dispatch.kernel.capacity import flat_out, limit_shafts, serve_what_can_be, spare_kw
from ems.dispatch.kernel.commitment_costs import cost_commitments
from ems.dispatch.kernel.objectives import readiness_value, set_prices
from ems.dispatch.kernel.penalties import MIN_KW, RAMP
from ems.dispatch.kernel.ramp_limiter import breaks_a_ramp, limit_ramps, stays_under_least_load
from ems.dispatch.kernel.ranges import derive_ranges, pair_twins
from ems.dispatch.kernel.reach import AS_THE_LOAD
from ems.dispatch.kernel.records import THE_BUS, Packed, copy_point
from ems.dispatch.kernel.reserve import set_requirements
from ems.dispatch.kernel.search import anchor, search
from ems.dispatch.kernel.workspace import Workspace
from ems.dispatch.problem import TOLERANCE_KW
from ems.dispatch.solution import Costs
from ems.jit import Flags, Record, Records, entry_point, inner
from ems.plant.objectives import NOISE
from ems.plant.physics import OBJECTIVE_COUNT

SEARCH, REFINE, RAMP_TOWARDS, AS_GIVEN, BASELINE, FLAT_OUT, COSTS = range(7)
"""The methods of `ems.dispatch.solution` as numbers, and `COSTS` for `Kernel.cost`.

The methods up to `AS_GIVEN` begin from a point that the caller gives, and the others from the baseline.
"""
SURCHARGES = (0.0, 0.03, 0.3, 3.0, 1000.0)
"""Where a sum such as infrared has a ceiling, the search is run with each of these prices on that sum.

The cost tables see one block at a time, so only a price can steer them under a ceiling on the total. Each
search begins from the answer of the one before.
"""


class Exchange(NamedTuple):
    """The arrays by which a call of `run` takes its arguments and gives its results."""

    given: Records
    """The point that the method was given: a start, a desired dispatch, or one to assess."""
    answer: Records
    """The point that was found."""
    baseline: Records
    """The baseline dispatch."""
    rival: Records
    """Scratch: the best point for one direction of the machines, where cross-feed is forbidden."""
    running: Flags
    """For `COSTS`: which units run, by commitment and unit."""
    costs: Costs
    """For `COSTS`: the results."""


@entry_point
def run(problem: Packed, work: Workspace, exchange: Exchange, method: int) -> None:
    """Carry out a method, filling in `exchange.answer` or `exchange.costs`, and all derived fields."""
    _prepare(problem, exchange.baseline)
    if method == COSTS:
        cost_commitments(problem, work, exchange.running, exchange.costs, exchange.answer)
        return
    if method in (SEARCH, REFINE) and problem.island.move_g_per_kws > 0:
        anchor(problem, exchange.given)
    copy_point(exchange.given if method <= AS_GIVEN else exchange.baseline, exchange.answer)
    if method in (SEARCH, REFINE):
        _optimise(problem, work, exchange, method == SEARCH)
    elif method == RAMP_TOWARDS:
        limit_ramps(problem, exchange.given, exchange.answer)
    elif method == AS_GIVEN:
        _fill_in_speeds(problem, exchange.answer)
    elif method == FLAT_OUT:
        flat_out(problem, exchange.answer)
    assess(problem, exchange.answer)
    if method not in (REFINE, FLAT_OUT):
        limit_shafts(problem, exchange.answer)
    if method == RAMP_TOWARDS:
        problem.island.broken[RAMP] = breaks_a_ramp(problem, exchange.answer)
        problem.island.broken[MIN_KW] &= stays_under_least_load(problem, exchange.given, exchange.answer)


@entry_point
def find_capacity(problem: Packed, point: Records) -> None:
    """Derive only the units' ranges and what can be served."""
    derive_ranges(problem)
    serve_what_can_be(problem, point)


@inner
def _prepare(problem: Packed, baseline: Records) -> None:
    """Derive what every method needs: ranges, the load to serve, the reserve, the baseline and prices."""
    derive_ranges(problem)
    serve_what_can_be(problem, baseline)
    set_requirements(problem, baseline)
    hold_back_standbys(problem, baseline)
    pair_twins(problem)
    baseline_point(problem, baseline)
    set_prices(problem, baseline)


@inner
def _optimise(problem: Packed, work: Workspace, exchange: Exchange, whole: bool) -> None:
    """Search over every commitment if `whole`, and otherwise refine the given one.

    Where cross-feed is forbidden there are two searches, one in which machines may only generate and one in
    which they may only drive. The better answer is kept.
    """
    island = problem.island
    if island.cross_feed or len(problem.shafts) < 2:
        _search_under_ceilings(problem, work, exchange.baseline, exchange.answer, whole)
        return
    least = math.inf
    best_feed = -1
    for feed in (-1, 1):
        island.feed = feed
        _prepare(problem, exchange.baseline)
        copy_point(exchange.given, exchange.rival)
        value = _search_under_ceilings(problem, work, exchange.baseline, exchange.rival, whole)
        if value <= least:
            least = value
            best_feed = feed
            copy_point(exchange.rival, exchange.answer)
    island.feed = best_feed
    _prepare(problem, exchange.baseline)


@inner
def _search_under_ceilings(
    problem: Packed, work: Workspace, baseline: Records, point: Records, whole: bool
) -> float:
    """Search once or, if a sum has a ceiling, once for each of the `SURCHARGES`. Returns the value."""
    value = math.inf
    for surcharge in SURCHARGES:
        _set_surcharges(problem.island, surcharge)
        value = search(problem, work, baseline, point, whole)
        if not (whole and problem.island.caps_a_sum):
            break
    return value


@inner
def _set_surcharges(island: Record, surcharge: float) -> None:
    for objective in range(OBJECTIVE_COUNT):
        if objective != NOISE and island.ceilings[objective] < math.inf:
            island.surcharges[objective] = surcharge * island.resolution / island.typical[objective]


@inner
def _fill_in_speeds(problem: Packed, point: Records) -> None:
    """Replace each speed of zero by the unit's rated speed, or by the speed that its shaft sets."""
    for i in range(len(point)):
        if point[i].rpm == 0 and problem.specs[i].shaft == THE_BUS:
            point[i].rpm = problem.specs[i].rated_rpm
        elif point[i].rpm == 0:
            point[i].rpm = problem.units[i].rpm


# Standby units.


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
