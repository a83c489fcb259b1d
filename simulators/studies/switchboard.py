"""The plant's switchboard, as the studies see it: sides, and the ties with limits or losses between them.

A side is a group of buses that ideal ties join. Every tie is taken as closed, since the crew would close one
at need. Power is routed by the controller's own transport model.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ems.dispatch.kernel.flows import BUS, IN_USE, Router, Wiring
from ems.jit import Floats, Ints, Records
from ems.plant.grid import Grid
from ems.plant.plant import Plant


class Switchboard(NamedTuple):
    ties: Records
    """Their ends are sides."""
    unit_sides: Ints
    """By place in the plant. An engine has no bus, and counts as on the first side."""
    load_kw: Floats
    """The zones' typical loads, by class and side. Each zone is on its normal bus."""

    @property
    def sides(self) -> int:
        return int(self.load_kw.shape[1])

    def wiring(self) -> Wiring:
        """Routing writes in it, so each task needs its own."""
        return Wiring(np.zeros(self.sides, BUS), self.ties.copy(), np.array([(len(self.ties),)], IN_USE)[0])

    def by_side(self, places: list[int], kw: Floats) -> Floats:
        """The sum on each side of these units' powers."""
        return np.bincount(self.unit_sides[places], kw, self.sides).astype(float)


def switchboard_of(plant: Plant) -> Switchboard:
    grid = Grid(plant)
    side_of = _sides_of_buses(grid)
    router = Router(grid)
    router.close([tie.max_kw or math.inf for tie in plant.ties])
    ties = router.wiring.ties.copy()
    ties["most_kw"] = ties["rated_kw"]
    for end in ("first", "second"):
        ties[end] = side_of[ties[end]]
    load_kw = np.zeros((side_of.max() + 1, len(grid.zones[0].load_kw.as_list())))
    for zone, feeds in zip(grid.zones, grid.feeds, strict=True):
        load_kw[side_of[feeds[0]]] += zone.load_kw.as_list()
    unit_sides = side_of[np.maximum(grid.unit_buses, 0)]
    return Switchboard(ties[ties["first"] != ties["second"]], unit_sides, load_kw.T.copy())


def _sides_of_buses(grid: Grid) -> Ints:
    """A plant with no limit or loss in any tie is one side, as it is in the papers."""
    ties = grid.plant.ties
    joins = np.full((len(grid.buses), len(grid.buses)), all(tie.is_ideal for tie in ties))
    for tie, (first, second) in zip(ties, grid.tie_ends, strict=True):
        joins[first, second] |= tie.is_ideal
    return np.asarray(connected_components(joins, directed=False)[1], np.int64)


def parts_of(kw: Floats, otherwise_kw: Floats) -> Floats:
    """Each side's part of a load. A load that is on no side is divided like the other."""
    return np.asarray(kw / kw.sum() if kw.any() else otherwise_kw / otherwise_kw.sum())
