"""The charts of a voyage, which the pages of a simulation, a plan and a replay share."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from ems.jit import Floats
from ems.planning.plan import Plan
from ems.plant.capabilities import Capabilities
from ems.plant.model import Model
from ems.plant.network import Tie
from ems.plant.physics import tabulate_fuel
from ems.plant.plant import Plant
from interfaces.reports.page import COLOURS, DISTINCT, INK, WARNING, label, plot, stacked, translucent
from interfaces.units import fuel_designs
from simulators.downsampling import LOAD, UNSERVED, DownsampledTrace, Hours

# Power by source, and state of charge, over a voyage.


MOST_LAYERS = 12


def power_chart(traces: dict[str, DownsampledTrace], epoch: datetime | None, socs_of: list[str]) -> Any:
    """A chart for each trace, and one of the state of charge. Without an epoch, time is in hours."""
    socs_of = [name for name in socs_of if traces[name].names("soc")]
    heights_px = {f"{name}, kW": 250 for name in traces}
    if socs_of:
        heights_px["State of charge, %"] = 190
    figure = stacked(list(heights_px), list(heights_px.values()), "Time, UTC" if epoch else "Hours")
    layers = _layers(list(traces.values()))
    in_legend: set[str] = set()
    for row, trace in enumerate(traces.values(), start=1):
        for name, kw, style in _power_series(trace, layers):
            legend = {"name": label(name), "legendgroup": name, "showlegend": name not in in_legend}
            figure.add_scatter(**along(trace, epoch, kw), **legend, **style, mode="lines", row=row, col=1)
            in_legend.add(name)
        figure.update_yaxes(matches="y", row=row)
    for name, colour, dash in zip(socs_of, DISTINCT, cycle(("solid", "dash", "dot")), strict=False):
        line = {"color": colour, "dash": dash, "width": 1.5}
        _draw_soc(figure, traces[name], epoch, name, line, row=len(heights_px))
    return figure.update_layout(showlegend=True, legend_tracegroupgap=0, legend_traceorder="normal")


def _power_series(
    trace: DownsampledTrace, layers: dict[str, list[str]]
) -> Iterator[tuple[str, Floats, dict[str, Any]]]:
    """The name, powers and style of each stacked area, and then of the load's line."""
    no_outline = {"width": 0, "shape": "hv"}
    for rank, ((name, units), colour) in enumerate(zip(layers.items(), cycle(COLOURS))):
        area = {"fillcolor": translucent(colour, 0.7), "legendrank": rank, "line": no_outline}
        for way in ("given", "taken"):
            kw = np.nansum([trace.series((way, unit))[0] for unit in units], axis=0)
            if kw.any():
                yield name, kw, {"stackgroup": way, **area}
    unserved_kw = np.nan_to_num(trace.series(UNSERVED)[0])
    if unserved_kw.max() > 0.01:
        hatched = {"shape": "/", "fgcolor": WARNING, "bgcolor": "white"}
        yield "unserved", unserved_kw, {"stackgroup": "given", "fillpattern": hatched, "line": no_outline}
    yield "load", trace.series(LOAD)[0], {"line": {"color": INK, "width": 1, "shape": "hv"}}


def _layers(traces: list[DownsampledTrace]) -> dict[str, list[str]]:
    """A layer for each source. Where there are too many, those that differ only by a number share one."""
    units = list(dict.fromkeys(name for trace in traces for name in trace.names("given")))
    layers: dict[str, list[str]] = {}
    for unit in units:
        name = unit
        if len(units) > MOST_LAYERS:
            name = re.sub(r"\d+$", "", unit) or unit
        if name not in layers and len(layers) >= MOST_LAYERS:
            name = "others"
        layers.setdefault(name, []).append(unit)
    return layers


def along(trace: DownsampledTrace, epoch: datetime | None, values: Floats) -> dict[str, Any]:
    """The x and y of a line. The last value is repeated, so that its span is drawn to its end."""
    times_s = np.append(trace.times_s, trace.times_s[-1] + trace.span_s)
    x = times_s / 3600 if epoch is None else (1000 * (epoch.timestamp() + times_s)).astype("datetime64[ms]")
    return {"x": x, "y": np.append(values, values[-1]).astype(np.float32)}


def _draw_soc(
    figure: Any, trace: DownsampledTrace, epoch: datetime | None, name: str, line: dict[str, Any], row: int
) -> None:
    """The batteries' mean, in a band from the lowest to the highest."""
    socs = 100 * np.array([trace.series(("soc", battery)) for battery in trace.names("soc")])
    known = ~np.isnan(socs[:, 0])
    mean = np.where(known.any(axis=0), np.nansum(socs[:, 0], axis=0) / known.sum(axis=0).clip(min=1), np.nan)
    common = {"mode": "lines", "legendgroup": f"soc {name}", "row": row, "col": 1}
    for edge, fill in ((np.fmin.reduce(socs[:, 1]), None), (np.fmax.reduce(socs[:, 2]), "tonexty")):
        band = {
            "fill": fill,
            "fillcolor": translucent(line["color"], 0.13),
            "line_width": 0,
            "showlegend": False,
        }
        figure.add_scatter(
            **along(trace, epoch, np.nan_to_num(edge)), **band, line_shape="hv", hoverinfo="skip", **common
        )
    figure.add_scatter(**along(trace, epoch, mean), name=f"state of charge: {name}", line=line, **common)
    figure.update_yaxes(range=[0, 100], row=row)


# Each tie's flow against its limit, over a voyage or a plan.


TIES_HEADING = "Power in the ties, against their limits"
TIE_ROW_PX = 210
_COLOURS = [colour for colour in DISTINCT if colour != WARNING]
"""Red is kept for the limits."""
_LIMIT = {"color": "#efbfb9", "width": 6}
"""Wide, pale and drawn first, so that a flow at its limit is still seen."""
Line = dict[str, Any]
"""Its `x` and `y`."""


def ties_chart(traces: Mapping[str, DownsampledTrace], epoch: datetime | None) -> Any | None:
    """A line for each trace's mean, in a band from its least to its most. None if no tie is drawn."""
    ties = list({tie.id: tie for trace in traces.values() for tie in trace.ties.values()}.values())
    if not ties:
        return None
    figure = _tie_rows(ties, "Time, UTC" if epoch else "Hours")
    for row, tie in enumerate(ties, start=1):
        for trace in traces.values():
            if tie.id in trace.names("limit"):
                _, least_kw, _ = trace.series(("limit", tie.id))
                _draw_limit(figure, along(trace, epoch, least_kw), row)
        for (name, trace), colour, dash in zip(
            traces.items(), cycle(_COLOURS), cycle(("solid", "dash", "dot"))
        ):
            if tie.id not in trace.ties:
                continue
            mean, least, most = (along(trace, epoch, kw) for kw in trace.series(("flow", tie.id)))
            _draw_band(figure, least, most, name, colour, row)
            _draw_flow(figure, mean, name, {"color": colour, "dash": dash}, row)
    return figure


def planned_ties_chart(plant: Plant, plan: Plan) -> Any | None:
    """None if the plan gives the flow of no tie that has a limit or a loss."""
    periods = [*plan.periods, plan.periods[-1]]  # the last is repeated, so that it is drawn to its end
    ties = [tie for tie in plant.ties if not tie.is_ideal and any(tie.id in one.ties_kw for one in periods)]
    if not ties:
        return None
    figure = _tie_rows(ties, "Hours")
    hours = np.arange(len(periods)) * plan.period_s / 3600
    for row, tie in enumerate(ties, start=1):
        if tie.max_kw is not None:
            _draw_limit(figure, {"x": hours, "y": np.full(len(hours), tie.max_kw)}, row)
        kw = [one.ties_kw.get(tie.id, 0.0) for one in periods]
        _draw_flow(figure, {"x": hours, "y": kw}, "planned", {"color": _COLOURS[0], "width": 2}, row)
    return figure


def _tie_rows(ties: Sequence[Tie], x_title: str) -> Any:
    """Each tie's name stands above its chart, where a long one fits."""
    figure = stacked(["kW"] * len(ties), [TIE_ROW_PX] * len(ties), x_title)
    for row, tie in enumerate(ties, start=1):
        figure.add_annotation(
            text=f"<b>{label(tie.id)}</b>, positive from {label(tie.buses[0])} to {label(tie.buses[1])}",
            x=0,
            y=1,
            xref="x domain",
            yref="y domain",
            xanchor="left",
            yanchor="bottom",
            showarrow=False,
            row=row,
            col=1,
        )
    return figure.update_layout(showlegend=True, legend_tracegroupgap=0)


def _draw_flow(figure: Any, points: Line, name: str, line: dict[str, Any], row: int) -> None:
    is_in_legend = any(one.legendgroup == name and one.showlegend for one in figure.data)
    legend = {"name": label(name), "legendgroup": name, "showlegend": not is_in_legend}
    figure.add_scatter(
        **points, **legend, mode="lines", line={"shape": "hv", "width": 1.5} | line, row=row, col=1
    )


def _draw_limit(figure: Any, points: Line, row: int) -> None:
    for sign in (1, -1):
        _draw_flow(figure, points | {"y": sign * points["y"]}, "limit", _LIMIT, row)


def _draw_band(figure: Any, least: Line, most: Line, name: str, colour: str, row: int) -> None:
    for edge, fill in ((least, None), (most, "tonexty")):
        figure.add_scatter(
            **edge | {"y": np.nan_to_num(edge["y"])},
            mode="lines",
            line={"shape": "hv", "width": 0},
            fill=fill,
            fillcolor=translucent(colour, 0.25),
            legendgroup=name,
            showlegend=False,
            hoverinfo="skip",
            row=row,
            col=1,
        )


# The operating points of the units that burn fuel, on their fuel maps.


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
