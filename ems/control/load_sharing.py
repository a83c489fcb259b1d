"""Economic dispatch: how the units on line share the load.

Each move of a unit has a price, so Nelder-Mead moves a unit only if the saving pays for the wear.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

from ems.control import tuning
from ems.control.cycle import Setup
from ems.control.load_forecast.point import LoadLevels
from ems.dispatch.problem import DROOP_BAND, LOW_LOAD, Calm, Problem, UnitSet
from ems.dispatch.solution import AsGiven, Dispatch, Ranges, Refine, Search
from ems.frozen import Frozen
from ems.plant.valuation import energy_weight


class Sharing(Frozen):
    """How an island's load was last shared."""

    desired: Dispatch
    """The dispatch to head for, before the ramps are applied."""
    carrying: UnitSet
    """The units that the load was shared among."""
    shared_kw: float = -1.0
    """The load less the batteries' power, when the whole search last ran."""


def calm(setup: Setup, problem: Problem, levels: LoadLevels, on_line: UnitSet) -> Calm:
    """The prices that keep the units calm, and whether the batteries must take up a swell.

    A swell is noise in the load that is too large for the droop bands of the sets on line.
    """
    in_swell = False
    if setup.stores and setup.period_s < tuning.TICK_S:
        driven = {setup.shaft_of[i] for i in on_line}
        on_the_bus = [levels.load, *[one for s, one in enumerate(levels.shafts) if s not in driven]]
        sets_kw = sum([setup.capabilities[i].rated_kw for i in on_line if i not in setup.engines])
        in_swell = 0 < tuning.SWELL * sets_kw < sum([one.noise_kw for one in on_the_bus])
    return _calm(setup.best_g_per_kws, energy_weight(problem.goals.weights), in_swell)


@lru_cache(maxsize=16)
def _calm(best_g_per_kws: float, weight: float, in_swell: bool) -> Calm:
    weighted = best_g_per_kws * max(weight, 1e-6)
    off_plan = tuning.PLAN_PRICE * best_g_per_kws
    return Calm(tuning.MOVE_PRICE * weighted, off_plan, tuning.LOW_LOAD_PRICE * weighted, in_swell)


def with_room_for_noise(setup: Setup, problem: Problem, ranges: Ranges, before: Sharing) -> Problem:
    """Keep each set a droop band under its continuous load, so that noise does not overload it.

    This is done only once a set has come that near, and only if the others can spare `LEAST_JUMP` of the
    load. A battery that is discharging anyway counts among the others, unless its energy is dearer than the
    sets'.
    """
    most_kw = {}
    room_kw = []
    for i in before.carrying:
        able = setup.capabilities[i]
        if able.is_set:
            most_kw[i] = min((able.continuous_load - DROOP_BAND) * able.rated_kw, problem.units[i].max_kw)
            room_kw.append(most_kw[i] - before.desired.kw[i])
    if not room_kw or min(room_kw) > 1e-3:
        return problem
    cheap_g_per_kws = (1 + tuning.REAL_MOVE) * max([setup.full_g_per_kws[i] for i in most_kw])
    for i, terms in problem.storage.items():
        if before.desired.kw[i] > setup.working_kw[i] and terms.discharge_g_per_kws < cheap_g_per_kws:
            room_kw.append(ranges.high_kw[i] - before.desired.kw[i])
    if sum(room_kw) < tuning.LEAST_JUMP * problem.load.kw:
        return problem
    return problem.with_units({i: problem.units[i]._replace(max_kw=kw) for i, kw in most_kw.items()})


def share(
    setup: Setup,
    before: Sharing,
    problem: Problem,
    ranges: Ranges,
    carrying: UnitSet,
    battery_kw: float | None,
    *,
    anew: bool,
) -> Sharing:
    """Share the load among the carrying units, to which the problem must be locked.

    `battery_kw` is a new plan for the batteries, if there is one. Usually Nelder-Mead only refines its last
    answer. The whole search runs if `anew`, if the carrying units have changed, or if a new plan finds that
    the load has really moved.
    """
    start = before.desired
    is_as_before = carrying == before.carrying and not anew
    if battery_kw is None and is_as_before:
        return Sharing(_refined(setup, problem, start, carrying), carrying, before.shared_kw)
    powers_kw = list(start.kw)
    if battery_kw is not None:
        for i, kw in split(setup, problem, ranges, battery_kw).items():
            powers_kw[i] = kw
    load_kw = problem.total_kw
    shared_kw = load_kw - sum([powers_kw[i] for i in setup.stores])
    if is_as_before and abs(shared_kw - before.shared_kw) <= tuning.REAL_MOVE * load_kw:
        return before._replace(desired=_refined(setup, problem, start._replace(kw=powers_kw), carrying))
    groups = _like_sets(setup, problem, carrying)
    if not is_as_before:
        for i in carrying:  # from nothing, balancing loads them all in proportion
            powers_kw[i] = 0.0
    start = _equalised(start._replace(kw=powers_kw), groups)
    return Sharing(_searched(setup, problem, start, groups), carrying, shared_kw)


def _like_sets(setup: Setup, problem: Problem, carrying: UnitSet) -> list[list[int]]:
    """The groups of two or more carrying sets that are of one design and in one condition."""
    groups: dict[object, list[int]] = {}
    for i in sorted(carrying):
        if setup.capabilities[i].is_set and not problem.units[i].is_fixed:
            groups.setdefault((setup.designs[i], problem.units[i]), []).append(i)
    return [group for group in groups.values() if len(group) > 1]


def _refined(setup: Setup, problem: Problem, start: Dispatch, carrying: UnitSet) -> Dispatch:
    """Run Nelder-Mead from the last dispatch. Like sets that shared equally go on doing so."""
    groups = _like_sets(setup, problem, carrying) if len(carrying) > 1 else []
    equal = [group for group in groups if _is_equal(start, group)]
    return _equalised(setup.kernel.dispatch(problem, Refine(start)), equal)


def _searched(setup: Setup, problem: Problem, start: Dispatch, groups: list[list[int]]) -> Dispatch:
    """Run the whole search.

    Like sets then share equally, unless unequal shares keep a limit, or clearly pay and leave no set at low
    load.
    """
    best = setup.kernel.dispatch(problem, Search(start))
    unequal = [group for group in groups if not _is_equal(best, group)]
    if not unequal:
        return _equalised(best, groups)
    equal = _equalised(best, groups)
    as_found, if_equal = (setup.kernel.solve(problem, AsGiven(one)) for one in (best, equal))
    keeps_a_limit = sum(as_found.penalties.values()) < sum(if_equal.penalties.values()) - 1
    parks_one = any(
        best.kw[i] < LOW_LOAD * setup.capabilities[i].rated_kw for group in unequal for i in group
    )
    pays = if_equal.value - as_found.value > tuning.CLEAR_GAIN
    return best if keeps_a_limit or (pays and not parks_one) else equal


def _is_equal(dispatch: Dispatch, group: list[int]) -> bool:
    return all(math.isclose(dispatch.kw[i], dispatch.kw[group[0]], rel_tol=1e-3) for i in group)


def _equalised(dispatch: Dispatch, groups: list[list[int]]) -> Dispatch:
    if not groups:
        return dispatch
    powers_kw = list(dispatch.kw)
    speeds_rpm = list(dispatch.rpm)
    for group in groups:
        mean_kw = sum([powers_kw[i] for i in group]) / len(group)
        mean_rpm = sum([speeds_rpm[i] for i in group]) / len(group)
        for i in group:
            powers_kw[i] = mean_kw
            speeds_rpm[i] = mean_rpm
    return Dispatch(dispatch.on, powers_kw, speeds_rpm)


def split(setup: Setup, problem: Problem, ranges: Ranges, total_kw: float) -> dict[int, float]:
    """Split a power among the batteries so that they empty or fill together, as far as ratings allow."""
    weights = {}
    for i, storage in setup.stores.items():
        soc = problem.units[i].soc
        to_limit = soc - storage.soc_min if total_kw > 0 else storage.soc_max - soc
        weights[i] = max(to_limit, 1e-3) * storage.capacity_kwh
    most_kw: Sequence[float] = ranges.high_kw if total_kw > 0 else ranges.low_kw
    shares_kw = {}
    for i in sorted(weights, key=lambda i: abs(most_kw[i]) / weights[i]):
        share_kw = total_kw * weights[i] / sum(weights.values())
        shares_kw[i] = min(share_kw, most_kw[i], key=abs) * (not problem.units[i].barred)
        total_kw -= shares_kw[i]
        del weights[i]
    return shares_kw
