"""Where the gensets and engines ran, on their fuel maps."""

from collections import defaultdict
from typing import Any

import numpy as np

from ems.plant.model import Model
from ems.plant.physics import tabulate_fuel
from interfaces.reports.page import DISTINCT, INK, plot
from simulators.downsampling import DownsampledTrace, Hours

LARGEST_PX, MOST_MAPS = 34, 12
SYMBOLS = ("circle", "square-open")


def map_charts(model: Model, traces: dict[str, DownsampledTrace]) -> dict[str, Any]:
    """One for each design that ran. A mark's area is in proportion to the hours spent there."""
    charts, movers = dict[str, Any](), model.plant.movers
    designs = model.specs["design"][: len(movers)].tolist()
    for design in dict.fromkeys(designs):
        units = [unit.id for unit, own in zip(movers, designs, strict=True) if own == design]
        hours = {name: [one.hours[unit] for unit in units] for name, one in traces.items()}
        if any(map(any, hours.values())) and len(charts) < MOST_MAPS:
            charts[f"Operating points of {', '.join(units)}"] = _chart(model, design, hours)
    return charts


def _chart(model: Model, design: int, hours: dict[str, list[Hours]]) -> Any:
    spec = model.specs[design]
    by_speed = spec["min_rpm"] < spec["max_rpm"]
    kw = np.linspace(max(spec["min_kw"], spec["rated_kw"] / (40 if by_speed else 10)), spec["rated_kw"], 120)
    if by_speed:
        figure = _contours(model, design, kw)
    else:
        figure = plot("Power, kW", "Fuel, g/kWh", 340)
        figure.add_scatter(
            x=kw, y=_g_per_kwh(model, design, kw), name="fuel curve", mode="lines", line_color=INK
        )
    pooled = {name: _pooled(own, by_speed) for name, own in hours.items()}
    most = max(spent for points in pooled.values() for spent in points.values())
    for (name, points), colour, symbol in zip(pooled.items(), DISTINCT, SYMBOLS, strict=False):
        if points:
            (at_kw, rpm), spent = np.array(list(points)).T, np.array(list(points.values()))
            x, y = (
                (rpm.clip(spec["min_rpm"], spec["max_rpm"]), at_kw)
                if by_speed
                else (at_kw, _g_per_kwh(model, design, at_kw.clip(kw[0], kw[-1])))
            )
            size = np.maximum(LARGEST_PX * np.sqrt(spent / most), 4)
            marker = {"size": size, "color": colour, "symbol": symbol, "opacity": 0.75, "line_width": 1.5}
            name = f"{name}: {spent.sum():,.1f} h"
            figure.add_scatter(
                x=x, y=y, mode="markers", name=name, marker=marker, text=[f"{h:,.2f} h" for h in spent]
            )
    return figure.update_layout(
        showlegend=True, legend={"itemsizing": "constant", "orientation": "h", "yanchor": "bottom", "y": 1.03}
    )


def _pooled(several: list[Hours], by_speed: bool) -> Hours:
    pooled: Hours = defaultdict(float)
    for (kw, rpm), spent in (item for hours in several for item in hours.items()):
        pooled[kw, rpm * by_speed] += spent
    return pooled


def _g_per_kwh(model: Model, design: int, kw: Any) -> Any:
    return 3600 * model.least_fuel(design, kw)[0] / kw


def _contours(model: Model, design: int, kw: Any) -> Any:
    spec = model.specs[design]
    rpm = np.linspace(spec["min_rpm"], spec["max_rpm"], 80)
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
