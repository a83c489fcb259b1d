"""The transport model, for Python: the ties' flows, and how much power can reach a load."""

import math
from collections.abc import Sequence

import numpy as np

from ems.dispatch.kernel.flows import BUS, IN_USE, TIE, Wiring, room_kw, route_regardless
from ems.jit import Floats, bound, kernel
from ems.plant.grid import Grid

HOP = 1e-6
"""Added to every tie's length, so that of two ways with equal losses the one with fewer ties wins."""


@kernel
def answer(wiring: Wiring, flows_kw: Floats, finds_room: bool) -> None:
    """The compiled half of `Router`.

    It fills `flows_kw` by tie or, if `finds_room`, puts `room_kw` at its end.
    """
    for t in range(wiring.in_use.ties):
        wiring.ties[t].most_kw = wiring.ties[t].rated_kw
    if finds_room:
        flows_kw[-1] = room_kw(wiring, math.inf)
        return
    for bus in wiring.buses:
        bus.kw = bus.base_kw
    route_regardless(wiring)
    flows_kw[:] = 0.0
    for t in range(wiring.in_use.ties):
        flows_kw[wiring.ties[t].place] = wiring.ties[t].kw + 0.0


class Router:
    """The transport model, for Python. Each `limits_kw` is by tie, with zero for a tie that is open."""

    def __init__(self, grid: Grid) -> None:
        self._every_tie = np.zeros(len(grid.tie_ends), TIE)
        for t, (tie, ends) in enumerate(zip(grid.plant.ties, grid.tie_ends, strict=True)):
            _, linear, square_per_kw = tie.loss_terms
            length = max(linear + square_per_kw * (tie.max_kw or 0.0), 0.0) + HOP
            self._every_tie[t] = t, *ends, *tie.loss_terms, length, 0, 0, 0, 0
        self.wiring = Wiring(np.zeros(len(grid.buses), BUS), self._every_tie.copy(), np.zeros(1, IN_USE)[0])
        self.closed = 0
        """The number of ties that are closed."""
        self._limits_kw: Sequence[float] = ()
        self._base_kw = self.wiring.buses["base_kw"]
        self._parts = self.wiring.buses["part"]
        self._answers = np.zeros(len(grid.tie_ends) + 1)
        self._answer = bound(answer, self.wiring, self._answers)

    def close(self, limits_kw: Sequence[float]) -> None:
        """Set the ties' limits, and list the closed ties at the front of `wiring`."""
        if limits_kw != self._limits_kw:
            self._limits_kw = limits_kw
            self._every_tie["rated_kw"] = limits_kw
            closed = self._every_tie[self._every_tie["rated_kw"] > 0]
            self.closed = self.wiring.in_use["ties"] = len(closed)
            self.wiring.ties[: self.closed] = closed

    def flows_kw(self, limits_kw: Sequence[float], surplus_kw: Sequence[float]) -> list[float]:
        """Each tie's flow, given each bus's surplus.

        A tie goes over its limit only if there is no other way.
        """
        self.close(limits_kw)
        self._base_kw[:] = surplus_kw
        self._answer(False)
        return list(self._answers.tolist()[:-1])

    def reach_kw(
        self, limits_kw: Sequence[float], supply_kw: Sequence[float], parts: Sequence[float]
    ) -> float:
        """The most load that could be carried, given each bus's supply and each bus's part of the load."""
        self.close(limits_kw)
        self._base_kw[:] = supply_kw
        self._parts[:] = parts
        self._answer(True)
        return max(float(self._answers[-1]), 0.0)
