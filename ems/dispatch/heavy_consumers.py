"""Heavy consumers: power is held for each that runs or asks to, and it is granted once that is on line."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from ems.dispatch.islands import with_loads
from ems.dispatch.kernel import Kernel
from ems.dispatch.problem import HEAVY_PARTS, RESERVE_PARTS, TOLERANCE_KW, Problem, UnitSet
from ems.dispatch.solution import FlatOut
from ems.dispatch.wiring import Layout
from ems.frozen import Frozen
from ems.jit import Floats
from ems.plant.grid import Grid
from ems.signals import PmsTelemetry
from ems.signals.setpoints import Grant

_GRANTED = Grant(granted=True)
_NOT_ASKED = Grant(granted=False)
_NO_BUS = Grant(granted=False, refused=True, reason="its bus is faulted")


class Claim(Frozen):
    id: str
    island: int
    kw: float
    """Its rating, less the power that it reports while it runs."""
    is_running: bool
    load_kw: Floats
    """That power by zone and class. It is as vital as the rest of its zone."""
    refusal: str = ""
    has_reserve: bool = True
    """With enough units on line, the reserve would hold while it runs."""


def claims_of(grid: Grid, pms: PmsTelemetry, layout: Layout, vital_fraction: float | None) -> list[Claim]:
    """Those that run come first, and then the requests in the plant file's order."""
    claims = []
    for consumer in grid.plant.heavy_consumers:
        reading = pms.heavy_consumers.get(consumer.id)
        if reading and (reading.requested or reading.running):
            zone = grid.plant.zone_of(consumer)
            kw = (
                consumer.rated_kw
                - min(max(reading.power_kw or 0.0, 0.0), consumer.rated_kw) * reading.running
            )
            shares = grid.shares_under(vital_fraction)
            classes = shares[zone] if shares[zone].any() else shares.sum(axis=0)
            load_kw = np.zeros_like(shares)
            load_kw[zone] = kw * classes / classes.sum()
            island = layout.topology.island_of[layout.switches[zone]]
            claims.append(Claim(consumer.id, island, kw, reading.running, load_kw))
    return sorted(claims, key=lambda claim: not claim.is_running)


class _Outcome(Frozen):
    is_served: bool
    keeps_reserve: bool


class Requests:
    """One island's heavy consumers that run or ask to."""

    def __init__(
        self, kernel: Kernel, problem: Problem, layout: Layout, claims: Sequence[Claim], operation: str | None
    ) -> None:
        """`problem` is the island's, with every unit free, and `claims` are its own: at least one."""
        self._kernel = kernel
        self._problem = problem
        self._layout = layout
        self._island = claims[0].island
        self.claims: list[Claim] = []
        for claim in claims:
            self.claims.append(claim if claim.is_running else self._judged(claim, operation))

    @property
    def _held(self) -> list[Claim]:
        return [claim for claim in self.claims if not claim.refusal]

    def _judged(self, claim: Claim, operation: str | None) -> Claim:
        """By what could be done with every unit on line that is not barred.

        With no operation chosen, a consumer is not refused for want of a reserve that the plant cannot have.
        """
        barred = frozenset(i for i, unit in enumerate(self._problem.units) if unit.barred)
        everything = self._problem.without(barred)
        solution = self._kernel.solve(self._holding(everything, [*self._held, claim]), FlatOut())
        most_kw = min(
            solution.acceptable_kw, math.inf if everything.network else solution.service.spare_kw[0]
        )
        most_kw -= sum(one.kw for one in self._held)
        if most_kw < claim.kw - TOLERANCE_KW:
            return claim._replace(
                refusal=f"it needs {claim.kw:.0f} kW, and the plant could spare {max(most_kw, 0):.0f}"
            )
        if self._outcome(everything, [*self._held, claim]).keeps_reserve:
            return claim
        refusal = f"the reserve for {operation} would not hold while it runs" if operation else ""
        return claim._replace(refusal=refusal, has_reserve=False)

    def _holding(self, problem: Problem, claims: Sequence[Claim]) -> Problem:
        kw = sum([claim.kw for claim in claims], 0.0)
        network = problem.network
        if network and kw:
            by_bus_kw = sum(self._layout.by_bus_kw(self._kernel.grid, claim.load_kw) for claim in claims)
            network = network.with_parts(HEAVY_PARTS, (np.sum(by_bus_kw, axis=1) / kw).tolist())
        return problem._replace(reserve=problem.reserve._replace(heavy_kw=kw), network=network)

    def _running(self, problem: Problem, claims: Sequence[Claim]) -> Problem:
        """As it would be with these at their ratings."""
        layout = self._layout.at(self._layout.load_kw + sum(claim.load_kw for claim in claims))
        return with_loads(self._kernel.grid, problem, layout, self._island)

    def _outcome(self, problem: Problem, claims: Sequence[Claim]) -> _Outcome:
        solution = self._kernel.solve(self._running(problem, claims), FlatOut())
        return _Outcome(solution.service.spare_kw[0] > -TOLERANCE_KW, "reserve" not in solution.penalties)

    def held(self) -> Problem:
        """The island's problem, with power held for all that are not refused."""
        return self._holding(self._problem, self._held)

    def with_their_reserve(self, problem: Problem) -> Problem:
        """The reserve must also cover the vital part of what is held, where that will be."""
        then = self._running(self._problem, self._held)
        rise_kw = then.load.vital_kw - self._problem.load.vital_kw
        network = problem.network
        if network and then.network:
            network = network.with_parts(RESERVE_PARTS, then.network.parts[RESERVE_PARTS])
        reserve = problem.reserve._replace(vital_margin_kw=problem.reserve.vital_margin_kw + rise_kw)
        return problem._replace(reserve=reserve, bus_faults=then.bus_faults, network=network)

    def answers(
        self, on_line: UnitSet, acceptable_kw: float, granted: Collection[str], awaited: str, *, can_add: bool
    ) -> dict[str, Grant]:
        """`granted` are the earlier grants, and `awaited` the units that are still starting.

        A consumer that is too large a step for the whole island is granted once no set is left to add.
        """
        grants = {}
        served: list[Claim] = []
        for claim in self.claims:
            if claim.refusal:
                grants[claim.id] = Grant(granted=False, refused=True, reason=claim.refusal)
                continue
            lacking = ""
            if not claim.is_running:
                fits, keeps_reserve = self._outcome(self._problem.locked(on_line), [*served, claim])
                is_accepted = sum(one.kw for one in served) + claim.kw <= acceptable_kw or not can_add
                if not fits or (claim.id not in granted and (awaited or not is_accepted)):
                    lacking = awaited or "power"
                elif claim.id not in granted and claim.has_reserve and not keeps_reserve:
                    lacking = "reserve"
            grants[claim.id] = Grant(granted=False, reason=f"waiting for {lacking}") if lacking else _GRANTED
            served += [] if lacking else [claim]
        return grants


def requests_of(
    kernel: Kernel,
    problem: Problem,
    layout: Layout,
    claims: Sequence[Claim],
    island: int,
    operation: str | None,
) -> Requests | None:
    own = [claim for claim in claims if claim.island == island]
    return Requests(kernel, problem, layout, own, operation) if own else None


def for_all(grid: Grid, claims: Sequence[Claim], grants: dict[str, Grant]) -> dict[str, Grant]:
    """With those that have not asked, and those in no island."""
    asked = {claim.id for claim in claims}
    return {
        one.id: grants.get(one.id) or (_NO_BUS if one.id in asked else _NOT_ASKED)
        for one in grid.plant.heavy_consumers
    }
