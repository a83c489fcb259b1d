"""One form for every curve and map: a grid of cells over speed and power, with a polynomial in each.

A cell's polynomial is in the distance from its lower corner. Tables, cubics and regions all become this,
so the kernel has a single function to evaluate.
"""

from collections.abc import Iterable
from math import comb
from typing import NamedTuple, Protocol

import numpy as np

from ems.jit import Floats
from ems.plant.curves import FuelFlow, Map, Region, SfcCurve

G_PER_S_IN_KG_PER_H = 1 / 3.6


class Surface(NamedTuple):
    speeds: Floats
    """Cell edges in rpm. Speeds beyond them count as the nearest edge."""
    powers: Floats
    """Cell edges in kW, likewise."""
    cells: Floats
    """Coefficients by speed cell, power cell, power of speed, and power of power."""


class FuelCurves(Protocol):
    """A unit's fuel, in just one of four forms."""

    @property
    def sfc(self) -> SfcCurve | None: ...
    @property
    def fuel_flow(self) -> FuelFlow | None: ...
    @property
    def sfc_map(self) -> Map | None: ...
    @property
    def fuel_flow_map(self) -> Map | None: ...


def fuel_surface(unit: FuelCurves, flange_kw: float) -> Surface:
    """Fuel flow in g/s, for a unit whose rating takes `flange_kw` at the flange."""
    if unit.sfc:
        return _flow_from_sfc(_from_sfc_curve(unit.sfc, flange_kw), flange_kw)
    if unit.sfc_map:
        return _flow_from_sfc(from_map(unit.sfc_map), flange_kw)
    flow = _from_flow_curve(unit.fuel_flow) if unit.fuel_flow else from_map(unit.fuel_flow_map)
    return _extended(flow._replace(cells=flow.cells * G_PER_S_IN_KG_PER_H), flange_kw)


def value_at(surface: Surface, rpm: float, kw: float) -> float:
    """For a single look before the kernel is compiled."""
    rpm, kw = (
        float(np.clip(x, edges[0], edges[-1])) for x, edges in ((rpm, surface.speeds), (kw, surface.powers))
    )
    i, j = (
        max(int(np.searchsorted(edges, x)) - 1, 0)
        for x, edges in ((rpm, surface.speeds), (kw, surface.powers))
    )
    return float(
        np.polynomial.polynomial.polyval2d(
            rpm - surface.speeds[i], kw - surface.powers[j], surface.cells[i, j]
        )
    )


def from_map(given: Map | None) -> Surface:
    if given is None:
        return _from_table([], [], [[0.0]])
    if given.regions:
        return _from_regions(given.regions)
    return _from_table(given.speed_rpm, given.power_kw, given.values)


def _from_flow_curve(curve: FuelFlow) -> Surface:
    return _from_table([], curve.power_kw, [curve.kg_per_h])


def _from_table(speeds: list[float], powers: list[float], values: list[list[float]]) -> Surface:
    cells = np.array(values, dtype=float)[:, :, None, None]
    edges = []
    for axis, points in enumerate((speeds, powers)):
        if len(points) < 2:
            edges.append(np.zeros(2))
            continue
        edges.append(np.array(points, dtype=float))
        widths = np.expand_dims(np.diff(points), [other for other in range(4) if other != axis])
        slopes = np.diff(cells, axis=axis) / widths
        cells = np.concatenate([np.delete(cells, -1, axis=axis), slopes], axis=axis + 2)
    return Surface(edges[0], edges[1], cells)


def _from_sfc_curve(curve: SfcCurve, flange_kw: float) -> Surface:
    powers = np.array(curve.load) * flange_kw
    if len(powers) == 1:
        return _from_table([], [], [curve.g_per_kwh])
    from scipy.interpolate import PchipInterpolator  # slow to import, and not every command needs it

    cubics = PchipInterpolator(powers, curve.g_per_kwh).c[::-1].T
    return Surface(np.zeros(2), powers, cubics[None, :, None, :])


def _from_regions(regions: list[Region]) -> Surface:
    speeds = np.unique([region.speed_rpm for region in regions])
    powers = np.unique([region.power_kw for region in regions])
    rows = max(len(region.coefficients) for region in regions)
    columns = max(len(row) for region in regions for row in region.coefficients)
    cells = np.zeros((len(speeds) - 1, len(powers) - 1, rows, columns))
    for i, j in np.ndindex(cells.shape[:2]):
        middle = speeds[i : i + 2].mean(), powers[j : j + 2].mean()
        region = min(regions, key=lambda r: _distance(r, *middle, speeds[-1], powers[-1]))
        given = np.zeros((rows, columns))
        for row, values in enumerate(region.coefficients):
            given[row, : len(values)] = values
        cells[i, j] = rebased(rows, speeds[i], 1e-3).T @ given @ rebased(columns, powers[j], 1e-3)
    return Surface(speeds, powers, cells)


def _distance(region: Region, rpm: float, kw: float, top_rpm: float, top_kw: float) -> float:
    off_speed = max(region.speed_rpm[0] - rpm, rpm - region.speed_rpm[1], 0)
    off_power = max(region.power_kw[0] - kw, kw - region.power_kw[1], 0)
    return off_speed / top_rpm + off_power / top_kw


def rebased(terms: int, origin: float, scale: float) -> Floats:
    """The matrix that turns a polynomial in `scale * x` into one in `x - origin`."""
    return np.array(
        [[comb(k, m) * scale**k * origin ** max(k - m, 0) for m in range(terms)] for k in range(terms)]
    )


def _flow_from_sfc(sfc: Surface, flange_kw: float) -> Surface:
    """Multiply g/kWh by power."""
    powers = sfc.powers if sfc.powers[-1] > 0 else np.array([0.0, flange_kw])
    padded = np.pad(sfc.cells, [(0, 0), (0, 0), (0, 0), (0, 1)])
    cells = (padded * powers[None, :-1, None, None] + np.roll(padded, 1, axis=3)) / 3600
    return _extended(Surface(sfc.speeds, powers, cells), flange_kw)


def _extended(flow: Surface, flange_kw: float) -> Surface:
    """Carry a fuel flow on to no load along a Willans line, and on to the rating at its last g/kWh."""
    speeds, powers, cells = flow
    if powers[-1] == 0:
        return flow
    cells = np.pad(cells, [(0, 0), (0, 0), (0, 0), (0, max(2 - cells.shape[3], 0))])
    if powers[0] > 0:
        first, second = cells[:, 0, :, 0], _at_upper_edge(cells[:, 0], powers[1] - powers[0])
        slope = (second - first) / (powers[1] - powers[0])
        slope[slope[:, 0] < 0] = 0
        too_steep = slope[:, 0] * powers[0] > first[:, 0]
        slope[too_steep] = first[too_steep] / powers[0]
        cells = np.concatenate([_line(cells, first - slope * powers[0], slope), cells], axis=1)
        powers = np.concatenate([[0.0], powers])
    if powers[-1] < flange_kw * (1 - 1e-9):
        last = _at_upper_edge(cells[:, -1], powers[-1] - powers[-2])
        cells = np.concatenate([cells, _line(cells, last, last / powers[-1])], axis=1)
        powers = np.concatenate([powers, [flange_kw]])
    return Surface(speeds, powers, cells)


def _at_upper_edge(column: Floats, width: float) -> Floats:
    return column @ width ** np.arange(column.shape[-1])


def _line(like: Floats, start: Floats, slope: Floats) -> Floats:
    """One column of cells that is linear in power."""
    column = np.zeros_like(like[:, :1])
    column[:, 0, :, 0] = start
    column[:, 0, :, 1] = slope
    return column


# Knots: where a map kinks, jumps or dips. The search looks at these points, beside its even grid.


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
