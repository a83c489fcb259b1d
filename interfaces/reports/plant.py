"""A plant file's fuel curves and best operating points, as tables and as a page."""

from typing import Any, NamedTuple

import numpy as np

from ems.dispatch.steady import Solver
from ems.jit import Floats
from ems.plant.model import Model
from ems.plant.plant import Plant
from ems.signals import BmsTelemetry, PcsTelemetry, PmsTelemetry, ShaftReading, Snapshot
from interfaces.reports.diagram import svg
from interfaces.reports.page import COLOURS, Page, label, stacked
from interfaces.reports.rules import rule_tables
from interfaces.units import fuel_designs
from interfaces.wording import fuel_name

LOADS = (0.25, 0.5, 0.75, 1.0)
Rows = tuple[list[str], list[list[str]]]


class Curve(NamedTuple):
    """Of alike units: a genset's at the bus, and an engine's at the flange, each at its best speed."""

    units: list[str]
    kw: Floats
    g_per_kwh: Floats
    best_kw: float
    best_g_per_kwh: float
    best_rpm: float


def curves(model: Model) -> list[Curve]:
    """Designs that differ only in other things than fuel share a curve."""
    found: list[Curve] = []
    for design, units in fuel_designs(model.plant).items():
        curve = _curve(model, design, units)
        if twin := next((other for other in found if _is_same(other, curve)), None):
            twin.units.extend(units)
        else:
            found.append(curve)
    return found


def _curve(model: Model, design: int, units: list[str]) -> Curve:
    kw, fuel = model.fuel_curve(design)
    g_per_kwh = 3600 * fuel / kw
    best = int(g_per_kwh.argmin())
    best_rpm = float(model.least_fuel(design, kw[best : best + 1].copy())[1][0])
    shown = kw >= 0.1 * kw[-1]
    return Curve(units, kw[shown], g_per_kwh[shown], float(kw[best]), float(g_per_kwh[best]), best_rpm)


def _is_same(first: Curve, second: Curve) -> bool:
    return np.array_equal(first.g_per_kwh, second.g_per_kwh) and bool(first.kw[-1] == second.kw[-1])


def curve_rows(all_curves: list[Curve]) -> Rows:
    rows = [
        [", ".join(curve.units), *(_rate_at(curve, load) for load in LOADS), _best_point(curve)]
        for curve in all_curves
    ]
    return ["g/kWh", *(f"{load:.0%}" for load in LOADS), "Best"], rows


def _rate_at(curve: Curve, load: float) -> str:
    kw = load * curve.kw[-1]
    if kw < curve.kw[0]:
        return ""
    return f"{np.interp(kw, curve.kw, curve.g_per_kwh):.0f}"


def _best_point(curve: Curve) -> str:
    text = f"{curve.best_g_per_kwh:.1f} at {curve.best_kw:,.0f} kW"
    if curve.best_rpm:
        text += f", {curve.best_rpm:.0f} rpm"
    return text


def best_sets(plant: Plant) -> Rows:
    """The best dispatch at each tenth of the sets' total rating, with shafts at rest and no batteries."""
    kept = "" if plant.reserve == "none" else " that keep the reserve"
    rate = "g/kWh" + (f", as {fuel_name(plant.bunkers.main)}" if len(plant.bunkers.aboard) > 1 else "")
    columns = ["Bus load, kW", rate, f"Best gensets{kept} without batteries, kW"]
    sets = [plant.units[place] for place in plant.where(lambda able: able.is_set)]
    if not sets:
        return columns, []
    rated_kw = sum(able.rated_kw for able in plant.capabilities if able.is_set)
    pcs = PcsTelemetry(shafts={shaft.id: ShaftReading(power_kw=0, speed_rpm=0) for shaft in plant.shafts})
    bms = BmsTelemetry(batteries={})
    solver = Solver(plant)
    rows = []
    for kw in rated_kw * np.linspace(0.1, 1, 10):
        setpoints = solver.solve(Snapshot(pms=PmsTelemetry(aux_load_kw=kw), pcs=pcs, bms=bms))
        g_per_kwh = 3600 * setpoints.objectives.equivalent_fuel_g_per_s / max(kw - setpoints.shed_kw, 1e-9)
        orders = {unit.id: getattr(setpoints, unit.group)[unit.id] for unit in sets}
        running = ", ".join(f"{name} {order.power_kw:,.0f}" for name, order in orders.items() if order.run)
        rows.append([f"{kw:,.0f}", f"{g_per_kwh:.1f}", running])
    return columns, rows


def plant_page(plant: Plant, all_curves: list[Curve], sets: Rows, warnings: list[str]) -> Page:
    page = Page(plant.name, "A filled square is a closed breaker, and a hollow one is open.")
    if warnings:
        page.notes("Warnings", warnings)
    page.drawing("Single-line diagram", svg(plant))
    for heading, rows in rule_tables(plant).items():
        page.table(heading, *rows)
    if all_curves:
        page.chart("Fuel curves and their best points", _curve_chart(all_curves))
        page.table("Fuel by load", *curve_rows(all_curves))
    if sets[1]:
        page.table("Best operating points", *sets)
    return page


def _curve_chart(all_curves: list[Curve]) -> Any:
    figure = stacked(["Fuel at the best speed, g/kWh"], [360], "Power, kW").update_yaxes(rangemode="normal")
    for n, one in enumerate(all_curves):
        colour = COLOURS[2 * n % len(COLOURS)]
        name = label(", ".join(one.units))
        figure.add_scatter(x=one.kw, y=one.g_per_kwh, name=name, line_color=colour, legendgroup=name)
        marker = {"color": colour, "size": 10}
        figure.add_scatter(
            x=[one.best_kw],
            y=[one.best_g_per_kwh],
            mode="markers",
            marker=marker,
            legendgroup=name,
            showlegend=False,
        )
    return figure.update_layout(showlegend=True)
