"""Where a map kinks, jumps or dips. The search looks at these points, beside its even grid."""

from collections.abc import Iterable

import numpy as np

from ems.jit import Floats
from ems.plant.surfaces import Surface

MAX_KNOTS = 40
"""For one map. Of a longer table, those that best keep its shape are taken."""


def power_knots(surfaces: Iterable[Surface]) -> Floats:
    """At the flange, sorted."""
    return np.unique(np.concatenate([_power_knots(surface) for surface in surfaces]))


def speed_knots(surfaces: Iterable[Surface], slowest_rpm: float, fastest_rpm: float) -> Floats:
    turned = [Surface(one.powers, one.speeds, one.cells.transpose(1, 0, 3, 2)) for one in surfaces]
    speeds = np.unique(np.concatenate([_edge_knots(surface) for surface in turned]))
    speeds = speeds[(speeds > slowest_rpm) & (speeds < fastest_rpm)]
    return speeds[:: len(speeds) // MAX_KNOTS + 1]


def _both_sides(edges: Floats, below: Floats, above: Floats) -> Floats:
    """The edges, and a point just past each one at which the surface jumps."""
    jumps = ~np.isclose(below, above, rtol=1e-6, atol=1e-12).all(axis=(0, 2))
    return np.concatenate([edges, edges[1:-1][jumps] * (1 + 1e-6), edges[1:-1][jumps] * (1 - 1e-6)])


def _edge_knots(surface: Surface) -> Floats:
    _, powers, cells = surface
    ends = np.einsum("ipjk,pk->ipj", cells, np.diff(powers)[:, None] ** np.arange(cells.shape[3]))
    return _both_sides(powers, ends[:, :-1], cells[:, 1:, :, 0])


def _power_knots(surface: Surface) -> Floats:
    if len(surface.powers) <= MAX_KNOTS:
        return _edge_knots(surface)
    powers = surface.powers[:-1]
    values = surface.cells[len(surface.cells) // 2, :, 0, 0]
    kept = [0, len(powers) - 1]
    while len(kept) < MAX_KNOTS:
        # A point below the outline is a bargain that the search must see; one above it matters less.
        error = np.interp(powers, powers[kept], values[kept]) - values
        kept = sorted([*kept, int(np.maximum(error, -error / 4).argmax())])
    return powers[kept]
