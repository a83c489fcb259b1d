"""Heavy consumers, such as thrusters and cranes, which ask before they start.

Power is held for each consumer that runs or asks to, which may start a set. A request is granted once that
power is on line, and refused if the plant could never supply it.
"""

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
"""The answer to a consumer that runs, or may start."""
_NOT_ASKED = Grant(granted=False)
"""The answer to a consumer that neither runs nor asks to."""
_NO_BUS = Grant(granted=False, refused=True, reason="its bus is faulted")
"""The answer to a consumer that no island feeds."""


class Claim(Frozen):
    """The power to hold for one consumer that runs or asks to."""

    id: str
    """The consumer's id in the plant file."""
    island: int
    """The island that feeds the consumer's zone."""
    kw: float
    """The power to hold: the consumer's rating, less the power that it reports while it runs."""
    is_running: bool
    """Whether the consumer already runs. A running consumer is never refused."""
    load_kw: Floats
    """`kw` by zone and class. A consumer is split into classes as the rest of its zone is."""
    refusal: str = ""
    """Why the request is refused, or empty if it is not."""
    has_reserve: bool = True
    """Whether, with enough units on line, the reserve would hold while the consumer runs."""


def claims_of(grid: Grid, pms: PmsTelemetry, layout: Layout, vital_fraction: float | None) -> list[Claim]:
    """The claims in order of precedence: running consumers first, then requests in the plant file's order."""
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


class _Adequacy(Frozen):
    """How an island would fare with some consumers at their ratings."""

    is_served: bool
    """No load would be shed."""
    keeps_reserve: bool
    """The reserve would still cover the vital load."""


class Requests:
    """One island's heavy consumers that run or ask to."""

    def __init__(
        self, kernel: Kernel, problem: Problem, layout: Layout, claims: Sequence[Claim], operation: str | None
    ) -> None:
        """`problem` is the island's, with no unit locked. `claims` are the island's own, and not empty."""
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
        """Refuse a request that could not be met even with every unit on line that is not barred.

        A request that would only break the reserve is refused under an operation, and otherwise allowed.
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
        if self._adequacy(everything, [*self._held, claim]).keeps_reserve:
            return claim
        refusal = f"the reserve for {operation} would not hold while it runs" if operation else ""
        return claim._replace(refusal=refusal, has_reserve=False)

    def _holding(self, problem: Problem, claims: Sequence[Claim]) -> Problem:
        """The problem with power held ready for these claims, on the buses where they would draw it."""
        kw = sum([claim.kw for claim in claims], 0.0)
        network = problem.network
        if network and kw:
            by_bus_kw = sum(self._layout.by_bus_kw(self._kernel.grid, claim.load_kw) for claim in claims)
            network = network.with_parts(HEAVY_PARTS, (np.sum(by_bus_kw, axis=1) / kw).tolist())
        return problem._replace(reserve=problem.reserve._replace(heavy_kw=kw), network=network)

    def _running(self, problem: Problem, claims: Sequence[Claim]) -> Problem:
        """The problem as it would be with these consumers running at their ratings."""
        layout = self._layout.at(self._layout.load_kw + sum(claim.load_kw for claim in claims))
        return with_loads(self._kernel.grid, problem, layout, self._island)

    def _adequacy(self, problem: Problem, claims: Sequence[Claim]) -> _Adequacy:
        solution = self._kernel.solve(self._running(problem, claims), FlatOut())
        return _Adequacy(solution.service.spare_kw[0] > -TOLERANCE_KW, "reserve" not in solution.penalties)

    def held(self) -> Problem:
        """The island's problem, with power held for every claim that is not refused."""
        return self._holding(self._problem, self._held)

    def with_their_reserve(self, problem: Problem) -> Problem:
        """The problem whose reserve also covers the vital part of the held power, on the consumers' buses."""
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
        """Grant, refuse or put off each claim, given the units that are `on_line`.

        `acceptable_kw` is the sudden rise in load that the island can accept. `granted` names the consumers
        that were granted earlier, and `awaited` the units that are still starting. A consumer that is too
        large a step even for the whole island is granted once no set is left to add, which is when `can_add`
        is false.
        """
        grants = {}
        served: list[Claim] = []
        for claim in self.claims:
            if claim.refusal:
                grants[claim.id] = Grant(granted=False, refused=True, reason=claim.refusal)
                continue
            lacking = ""
            if not claim.is_running:
                fits, keeps_reserve = self._adequacy(self._problem.locked(on_line), [*served, claim])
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
    """The requests of one island, or None if it has no claims."""
    own = [claim for claim in claims if claim.island == island]
    return Requests(kernel, problem, layout, own, operation) if own else None


def for_all(grid: Grid, claims: Sequence[Claim], grants: dict[str, Grant]) -> dict[str, Grant]:
    """An answer for every consumer of the plant, including those that have not asked or are in no island."""
    asked = {claim.id for claim in claims}
    return {
        one.id: grants.get(one.id) or (_NO_BUS if one.id in asked else _NOT_ASKED)
        for one in grid.plant.heavy_consumers
    }
