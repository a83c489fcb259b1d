"""Heavy consumers: power is held for each that runs or asks to, and it is granted once that is on line."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from ems.dispatch.kernel import Kernel
from ems.dispatch.problem import Problem
from ems.dispatch.solution import FlatOut, Solution
from ems.dispatch.wiring import Layout
from ems.plant.grid import Grid
from ems.signals import PmsTelemetry
from ems.signals.setpoints import Grant

_GRANTED = Grant(granted=True)
_NOT_ASKED = Grant(granted=False)
_NO_BUS = Grant(granted=False, refused=True, reason="its bus is faulted")


class Claim(NamedTuple):
    id: str
    island: int
    kw: float
    """Its rating, less the power that it reports while it runs."""
    is_running: bool
    most_kw: float | None = None
    """For a request that is refused: what the whole island could spare."""


def claims_of(grid: Grid, pms: PmsTelemetry, layout: Layout) -> list[Claim]:
    """Those that run come first, and then the requests in the plant file's order."""
    claims = []
    for consumer in grid.plant.heavy_consumers:
        reading = pms.heavy_consumers.get(consumer.id)
        if reading and (reading.requested or reading.running):
            island = layout.topology.island_of[layout.switches[grid.plant.zone_of(consumer)]]
            taken_kw = min(max(reading.power_kw or 0.0, 0.0), consumer.rated_kw) * reading.running
            claims.append(Claim(consumer.id, island, consumer.rated_kw - taken_kw, reading.running))
    return sorted(claims, key=lambda claim: not claim.is_running)


def hold(
    kernel: Kernel, problem: Problem, claims: Sequence[Claim], island: int
) -> tuple[Problem, list[Claim]]:
    """For an island's problem with every unit free. Also gives its own claims, with any refusals."""
    own = []
    held_kw = 0.0
    for claim in claims:
        if claim.island != island:
            continue
        if (
            not claim.is_running
            and (most_kw := _most_kw(kernel, problem, held_kw + claim.kw) - held_kw) < claim.kw
        ):
            own.append(claim._replace(most_kw=max(most_kw, 0.0)))
        else:
            own.append(claim)
            held_kw += claim.kw
    return _holding(problem, held_kw), own


def _holding(problem: Problem, kw: float) -> Problem:
    return problem._replace(reserve=problem.reserve._replace(heavy_kw=kw))


def _most_kw(kernel: Kernel, problem: Problem, wanted_kw: float) -> float:
    """What could be spared with every unit on line that is not barred."""
    barred = frozenset(i for i, unit in enumerate(problem.units) if unit.barred)
    solution = kernel.solve(_holding(problem.without(barred), wanted_kw), FlatOut())
    return min(solution.acceptable_kw, solution.service.spare_kw[0])


def answers(
    claims: Sequence[Claim], solution: Solution, granted: Collection[str], awaited: str, *, can_add: bool
) -> dict[str, Grant]:
    """For one island. `granted` are the earlier grants, and `awaited` the units that are still starting.

    A consumer that is too large a step for the whole island is granted once no set is left to add.
    """
    grants = {}
    held_kw = 0.0
    for claim in claims:
        fits = held_kw + claim.kw <= solution.service.spare_kw[0]
        is_accepted = held_kw + claim.kw <= solution.acceptable_kw or not can_add
        if claim.most_kw is not None:
            reason = f"it needs {claim.kw:.0f} kW, and the plant could spare {claim.most_kw:.0f}"
            grants[claim.id] = Grant(granted=False, refused=True, reason=reason)
        elif claim.is_running or (fits and (claim.id in granted or (is_accepted and not awaited))):
            grants[claim.id] = _GRANTED
            held_kw += claim.kw
        else:
            grants[claim.id] = Grant(granted=False, reason=f"waiting for {awaited or 'power'}")
    return grants


def for_all(grid: Grid, claims: Sequence[Claim], grants: dict[str, Grant]) -> dict[str, Grant]:
    """With those that have not asked, and those in no island."""
    asked = {claim.id for claim in claims}
    return {
        one.id: grants.get(one.id) or (_NO_BUS if one.id in asked else _NOT_ASKED)
        for one in grid.plant.heavy_consumers
    }
