"""Economic dispatch: how the units on line share the load.

Nelder-Mead moves a unit only if that pays for the wear.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ems.control import tuning
from ems.control.cycle import Setup
from ems.dispatch.problem import Calm, Problem, UnitSet
from ems.dispatch.solution import Dispatch, Ranges, Refine, Search
from ems.plant.objectives import EQUIVALENT_FUEL


class Sharing(NamedTuple):
    desired: Dispatch
    carrying: UnitSet
    shared_kw: float = -1.0
    """The sources' part of the load when it was last shared anew."""


def calm_prices(setup: Setup, problem: Problem) -> Calm:
    best_g_per_kws = setup.model.best_g_per_kwh / 3600
    weighted = best_g_per_kws * max(problem.goals.weights[EQUIVALENT_FUEL], 1e-6)
    return Calm(
        tuning.MOVE_PRICE * weighted, tuning.PLAN_PRICE * best_g_per_kws, tuning.LOW_LOAD_PRICE * weighted
    )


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
    """The problem is locked to the carrying units. `battery_kw` is a new plan for the batteries, if there is
    one.

    Nelder-Mead goes on from its last answer. Once the load has moved, the whole search runs again.
    """
    start = before.desired
    if battery_kw is None and carrying == before.carrying and not anew:
        return Sharing(setup.kernel.solve(problem, Refine(start)).dispatch, carrying, before.shared_kw)
    powers_kw = list(start.kw)
    if battery_kw is not None:
        for i, kw in _split(setup, problem, ranges, battery_kw).items():
            powers_kw[i] = kw
    load_kw = problem.load.kw + sum([shaft.demand_kw for shaft in problem.shafts])
    shared_kw = load_kw - sum([powers_kw[i] for i in setup.plant.stores])
    if (
        carrying == before.carrying
        and not anew
        and abs(shared_kw - before.shared_kw) <= tuning.RESHARE * load_kw
    ):
        return Sharing(
            setup.kernel.solve(problem, Refine(start._replace(kw=powers_kw))).dispatch,
            carrying,
            before.shared_kw,
        )
    for alike in setup.like_sets:
        running = alike & carrying
        mean_kw = sum([powers_kw[i] for i in running]) / max(len(running), 1)
        for i in running:  # from nothing, balancing loads them all in proportion
            powers_kw[i] = mean_kw if carrying == before.carrying and not anew else 0.0
    return Sharing(
        setup.kernel.solve(problem, Search(start._replace(kw=powers_kw))).dispatch, carrying, shared_kw
    )


def _split(setup: Setup, problem: Problem, ranges: Ranges, total_kw: float) -> dict[int, float]:
    """So that the batteries become empty or full together, as far as their ratings allow."""
    weights = {}
    for i, storage in setup.plant.stores.items():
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
