"""Dispatch and limit ramps: Nelder-Mead's setpoints for the load to serve, and the nearest within reach."""

from typing import NamedTuple

from ems.control import load_sharing
from ems.control.cycle import Cycle, Setup
from ems.control.load_restoration import FIRST_WAIT_S, Restoration, restore
from ems.control.load_sharing import Sharing
from ems.control.stages.commit import IslandOrders, Orders
from ems.control.stages.look_ahead import IslandOutlook, Outlook
from ems.control.stages.restrict import Bounds, IslandBounds
from ems.dispatch.islands import IslandDispatch, ShipDispatch, join
from ems.dispatch.problem import TOLERANCE_KW, Problem, UnitSet
from ems.dispatch.solution import FlatOut, RampTowards


class IslandShares(NamedTuple):
    problem: Problem
    """With the units on line, and without the load that is kept shed."""
    sharing: Sharing
    drift_kw: float
    sources: UnitSet
    restoration: Restoration


def dispatch(
    setup: Setup, cycle: Cycle, bounds: Bounds, outlook: Outlook, orders: Orders
) -> list[IslandShares]:
    islands = zip(bounds.islands, outlook.islands, orders.islands, strict=True)
    return [_dispatch_island(setup, cycle, *island) for island in islands]


def limit_ramps(setup: Setup, bounds: Bounds, orders: Orders, shares: list[IslandShares]) -> ShipDispatch:
    """Move towards the desired dispatch, and balance it against the load as it is this instant."""
    islands = []
    for island, island_orders in zip(shares, orders.islands, strict=True):
        desired = island.sharing.desired
        last_kw = [desired.kw[i] if kw is None else kw for i, kw in enumerate(orders.ramp_from_kw)]
        solution = setup.kernel.solve(island.problem, RampTowards(desired, last_kw, setup.step_kw))
        if island_orders.review.cuts_a_rest:
            solution = solution._replace(broken=[*solution.broken, "min_off_s"])
        islands.append(IslandDispatch(island.problem, solution, island_orders.review.margin_kw))
    return join(setup.kernel, bounds.transfer.layout, islands)


def _dispatch_island(
    setup: Setup, cycle: Cycle, bounds: IslandBounds, outlook: IslandOutlook, orders: IslandOrders
) -> IslandShares:
    before = outlook.before
    can_run = bounds.flat_out.ranges.can_run
    sources = orders.on_line.union(
        [i for i, is_able in enumerate(can_run) if is_able and i not in setup.starters]
    )
    restoration = before.restoration if sources <= before.sources else before.restoration.released()
    problem = setup.battery_priority.hold(outlook.problem.locked(orders.on_line), bounds.priorities)
    if setup.period_s < FIRST_WAIT_S:
        service = setup.kernel.solve(problem, FlatOut()).service if bounds.priorities else orders.service
        shed_kw = [kw if kw > TOLERANCE_KW else 0.0 for kw in service.shed_kw]
        restoration = restore(restoration, cycle, shed_kw, problem.load.kw)
    if restoration.is_holding:
        served_kw = [
            max(kw - kept_kw, 0.0)
            for kw, kept_kw in zip(problem.load.class_kw, restoration.kept_kw, strict=True)
        ]
        problem = problem._replace(load=problem.load.with_classes(served_kw))
        problem = setup.battery_priority.hold(problem, bounds.priorities)
    follows_peaks = (
        restoration.is_holding or cycle.snapshot.mission.limits.ceilings
    )  # a ceiling holds for peaks too
    aimed = problem if follows_peaks else orders.forecast.smoothed(problem)
    drift_kw = orders.forecast.drift_kw(outlook.problem, cycle)
    sharing = load_sharing.share(
        setup, before.sharing, aimed, orders.carrying, drift_kw, search=orders.review_age_s == 0
    )
    return IslandShares(problem, sharing, drift_kw, sources, restoration)
