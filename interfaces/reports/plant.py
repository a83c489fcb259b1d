"""What a plant file comes to: its fuel curves, and its best operating points."""

from typing import NamedTuple

import numpy as np

from ems.dispatch.steady import Solver
from ems.jit import Floats
from ems.plant.model import Model
from ems.plant.plant import Plant
from ems.signals import PcsTelemetry, PmsTelemetry, ShaftReading, Snapshot
from interfaces.reports.diagram import svg
from interfaces.reports.page import COLOURS, Page, label, stacked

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
    made, designs = list[Curve](), model.specs["design"][: len(model.plant.movers)].tolist()
    for design in dict.fromkeys(designs):
        kw, fuel = model.fuel_curve(design)
        rates = 3600 * fuel / kw
        best, shown = int(rates.argmin()), kw >= 0.1 * kw[-1]
        units = [unit.id for unit, own in zip(model.plant.movers, designs, strict=True) if own == design]
        rpm = float(model.least_fuel(design, kw[best : best + 1].copy())[1][0])
        if twin := next(
            (one for one in made if np.array_equal(one.g_per_kwh, rates[shown]) and one.kw[-1] == kw[-1]),
            None,
        ):
            twin.units.extend(units)
        else:
            made.append(Curve(units, kw[shown], rates[shown], float(kw[best]), float(rates[best]), rpm))
    return made


def curve_rows(all_curves: list[Curve]) -> Rows:
    rows = [
        [
            ", ".join(one.units),
            *(
                f"{np.interp(load * one.kw[-1], one.kw, one.g_per_kwh):.0f}"
                if load * one.kw[-1] >= one.kw[0]
                else ""
                for load in LOADS
            ),
            f"{one.best_g_per_kwh:.1f} at {one.best_kw:,.0f} kW"
            + (f", {one.best_rpm:.0f} rpm" if one.best_rpm else ""),
        ]
        for one in all_curves
    ]
    return ["g/kWh", *(f"{load:.0%}" for load in LOADS), "Best"], rows


def best_sets(plant: Plant) -> Rows:
    """For each tenth of the gensets' rating, without batteries, and with the reserve that then takes."""
    resting = {shaft.id: ShaftReading(power_kw=0, speed_rpm=0) for shaft in plant.shafts}
    units = {"pcs": PcsTelemetry(shafts=resting), "bms": {"batteries": {}}}
    solver, rows = Solver(plant), []
    for kw in sum(unit.rated_kw for unit in plant.gensets) * np.linspace(0.1, 1, 10 * bool(plant.gensets)):
        setpoints = solver.solve(Snapshot.model_validate({"pms": PmsTelemetry(aux_load_kw=kw), **units}))
        rate = 3600 * setpoints.objectives.fuel_g_per_s / max(kw - setpoints.shed_kw, 1e-9)
        rows.append(
            [
                f"{kw:,.0f}",
                f"{rate:.1f}",
                ", ".join(
                    f"{name} {one.power_kw:,.0f}" for name, one in setpoints.gensets.items() if one.run
                ),
            ]
        )
    kept = " that keep the reserve" * (plant.reserve != "none")
    return ["Bus load, kW", "g/kWh", f"Best gensets{kept} without batteries, kW"], rows


def plant_page(plant: Plant, all_curves: list[Curve], sets: Rows, warnings: list[str]) -> Page:
    page = Page(plant.name, "A filled square is a closed breaker, and a hollow one is open.")
    if warnings:
        page.notes("Warnings", warnings)
    page.drawing("Single-line diagram", svg(plant))
    if all_curves:
        figure = stacked(["Fuel at the best speed, g/kWh"], [360], "Power, kW").update_yaxes(
            rangemode="normal"
        )
        for n, one in enumerate(all_curves):
            colour, name = COLOURS[2 * n % len(COLOURS)], label(", ".join(one.units))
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
        page.chart("Fuel curves and their best points", figure.update_layout(showlegend=True))
        page.table("Fuel by load", *curve_rows(all_curves))
    if sets[1]:
        page.table("Best operating points", *sets)
    return page
