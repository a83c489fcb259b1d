"""The operating points of the units that burn fuel, on their fuel maps."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ems.plant.capabilities import Capabilities
from ems.plant.model import Model
from ems.plant.physics import tabulate_fuel
from interfaces.reports.page import DISTINCT, INK, plot
from interfaces.units import fuel_designs
from simulators.downsampling import DownsampledTrace, Hours

LARGEST_PX = 34
MOST_MAPS = 12
SYMBOLS = ("circle", "square-open")


class _Range(NamedTuple):
    """The powers and speeds at which a unit can run."""

    min_kw: float
    max_kw: float
    min_rpm: float
    max_rpm: float

    @classmethod
    def of(cls, able: Capabilities) -> "_Range":
        if able.envelope is None:
            return cls(able.min_kw, able.rated_kw, able.rated_rpm, able.rated_rpm)
        max_kw = min(able.rated_kw, able.envelope.max_kw[-1])
        return cls(min(able.min_kw, max_kw), max_kw, able.envelope.speed_rpm[0], able.envelope.speed_rpm[-1])


def map_charts(model: Model, traces: dict[str, DownsampledTrace]) -> dict[str, Any]:
    """One for each design that ran. A mark's area is in proportion to the hours spent there."""
    charts: dict[str, Any] = {}
    for design, units in fuel_designs(model.plant).items():
        hours = {name: [trace.hours[unit] for unit in units] for name, trace in traces.items()}
        has_run = any(map(any, hours.values()))
        if has_run and len(charts) < MOST_MAPS:
            charts[f"Operating points of {', '.join(units)}"] = _chart(model, design, hours)
    return charts


def _chart(model: Model, design: int, hours: dict[str, list[Hours]]) -> Any:
    """Over speed and power if the speed varies, and otherwise on the fuel curve."""
    span = _Range.of(model.plant.capabilities[design])
    by_speed = span.min_rpm < span.max_rpm
    if by_speed:
        kw = np.linspace(max(span.min_kw, span.max_kw / 40), span.max_kw, 120)
        figure = _contours(model, design, np.linspace(span.min_rpm, span.max_rpm, 80), kw)
    else:
        kw = np.linspace(max(span.min_kw, span.max_kw / 10), span.max_kw, 120)
        figure = plot("Power, kW", "Fuel, g/kWh", 340)
        figure.add_scatter(
            x=kw, y=_g_per_kwh(model, design, kw), name="fuel curve", mode="lines", line_color=INK
        )
    pooled = {name: _pooled(own, by_speed) for name, own in hours.items()}
    most_h = max(spent_h for points in pooled.values() for spent_h in points.values())
    for (name, points), colour, symbol in zip(pooled.items(), DISTINCT, SYMBOLS, strict=False):
        if not points:
            continue
        at_kw, at_rpm = np.array(list(points)).T
        spent_h = np.array(list(points.values()))
        if by_speed:
            x = at_rpm.clip(span.min_rpm, span.max_rpm)
            y = at_kw
        else:
            x = at_kw
            y = _g_per_kwh(model, design, at_kw.clip(kw[0], kw[-1]))
        size = np.maximum(LARGEST_PX * np.sqrt(spent_h / most_h), 4)
        figure.add_scatter(
            x=x,
            y=y,
            mode="markers",
            name=f"{name}: {spent_h.sum():,.1f} h",
            marker={"size": size, "color": colour, "symbol": symbol, "opacity": 0.75, "line_width": 1.5},
            text=[f"{h:,.2f} h" for h in spent_h],
        )
    legend = {"itemsizing": "constant", "orientation": "h", "yanchor": "bottom", "y": 1.03}
    return figure.update_layout(showlegend=True, legend=legend)


def _pooled(several: list[Hours], by_speed: bool) -> Hours:
    pooled: Hours = defaultdict(float)
    for hours in several:
        for (kw, rpm), spent_h in hours.items():
            pooled[kw, rpm if by_speed else 0.0] += spent_h
    return pooled


def _g_per_kwh(model: Model, design: int, kw: Any) -> Any:
    return 3600 * model.least_fuel(design, kw)[0] / kw


def _contours(model: Model, design: int, rpm: Any, kw: Any) -> Any:
    spec = model.specs[design]
    fuel, allowed_rpm = np.empty((2, len(rpm), len(kw)))
    for n in range(len(rpm)):
        tabulate_fuel(model.pool, spec, rpm[n : n + 1], kw, fuel[n], allowed_rpm[n])
    rate = np.where(allowed_rpm <= rpm[:, None] + 1e-6, 3600 * fuel / kw, np.nan).T
    least, usual = np.nanpercentile(rate, [0, 80])
    figure = plot("Speed, rpm", "Power, kW", 420)
    return figure.add_contour(
        x=rpm,
        y=kw,
        z=rate.astype(np.float32),
        zmin=least,
        zmax=max(usual, least + 1),
        colorscale=[[0, "#e6eee8"], [1, "#9fb0a6"]],
        line={"width": 0.5, "color": "#7d858c"},
        colorbar={"title": "g/kWh", "thickness": 14},
    )
