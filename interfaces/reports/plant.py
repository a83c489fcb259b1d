"""What is shown of a plant file: its rules, its wiring, and its fuel curves."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from rich.text import Text
from rich.tree import Tree

from ems.dispatch.steady import Solver
from ems.jit import Floats
from ems.plant.grid import Grid
from ems.plant.model import Model
from ems.plant.operations import OperatingRules
from ems.plant.plant import Plant
from ems.signals import BmsTelemetry, PcsTelemetry, PmsTelemetry, ShaftReading, Snapshot
from interfaces import ties
from interfaces.reports.diagram import svg
from interfaces.reports.page import COLOURS, Page, label, stacked
from interfaces.units import fuel_designs, rating
from interfaces.wording import duration, fuel_name

# A plant's operations, heavy consumers and limits on the use of its engines, as tables.


Rows = tuple[list[str], list[list[str]]]
RESERVES = {
    "none": "no reserve",
    "largest_source": "reserve for the largest source",
    "worst_failure": "reserve for any one source or bus",
}


def rule_tables(plant: Plant) -> dict[str, Rows]:
    """By heading. Those with no rows are left out."""
    operations = [[name, rules_in_words(plant.rules[name])] for name in plant.operations]
    consumers = [
        [one.id, f"{one.rated_kw:,.0f} kW on bus {one.bus or plant.bus_ids[0]}"]
        for one in plant.heavy_consumers
    ]
    care = [[", ".join(units), limits] for limits, units in _by_limits(plant).items()]
    tables = {
        "Operations": (["Operation", "Rules"], operations),
        "Heavy consumers": (["Heavy consumer", "Rating"], consumers),
        "Care of engines": (["Units", "Care limits"], care),
    }
    return {heading: table for heading, table in tables.items() if table[1]}


def rules_as_json(plant: Plant) -> dict[str, Any]:
    care = {plant.units[place].id: list(_limits(plant, place)) for place in plant.starters}
    return {
        "operations": {name: _as_json(plant.rules[name]) for name in plant.operations},
        "heavy_consumers": [one.model_dump() for one in plant.heavy_consumers],
        "care": {name: limits for name, limits in care.items() if limits},
    }


def rules_in_words(rules: OperatingRules) -> str:
    return "; ".join(_rules(rules))


def _as_json(rules: OperatingRules) -> dict[str, Any]:
    return rules._asdict() | {"keep_running": sorted(rules.keep_running), "barred": sorted(rules.barred)}


def _rules(rules: OperatingRules) -> Iterator[str]:
    yield RESERVES[rules.reserve]
    if rules.vital_fraction is not None:
        yield f"{100 * rules.vital_fraction:g} % of the load is vital"
    if rules.battery_reserve_s:
        yield f"batteries hold their part for {duration(rules.battery_reserve_s)}"
    if rules.min_running_sets:
        yield f"at least {rules.min_running_sets} set(s)"
    if rules.min_margin_kw:
        yield f"a margin of {rules.min_margin_kw:,.0f} kW"
    if rules.keep_running:
        yield f"{', '.join(sorted(rules.keep_running))} kept running"
    if rules.barred:
        yield f"{', '.join(sorted(rules.barred))} barred"


def _by_limits(plant: Plant) -> dict[str, list[str]]:
    units: dict[str, list[str]] = {}
    for place in plant.starters:
        if limits := "; ".join(_limits(plant, place)):
            units.setdefault(limits, []).append(plant.units[place].id)
    return units


def _limits(plant: Plant, place: int) -> Iterator[str]:
    able = plant.capabilities[place]
    start_stop = plant.starters[place]
    if able.continuous_load < 1:
        yield f"continuous load {100 * able.continuous_load:g} %"
    if low := able.fouling:
        clearing = f"{duration(low.clear_s)} at {100 * low.clear_load:g} %"
        yield f"{low.max_h:g} h under {100 * low.below:g} %, cleared by {clearing}"
    if start_stop.cooldown_s:
        yield f"cools down for {duration(start_stop.cooldown_s)}"
    if start_stop.standby_only:
        yield "standby only"


# A plant's wiring as a tree, for the terminal.


def tree(plant: Plant) -> Tree:
    grid = Grid(plant)
    root = Tree(Text(plant.name, style="bold"))
    for bus, name in enumerate(grid.buses):
        branch = root.add(Text(f"bus {name}", style="bold"))
        for line in (*_units_on(grid, bus), *_zones_on(grid, bus), *_ties_from(plant, name)):
            branch.add(Text(line))
    for shaft in plant.shafts:
        branch = root.add(Text(f"shaft {shaft.id}", style="bold"))
        for place, able in enumerate(plant.capabilities):
            if able.shaft == shaft.id:
                branch.add(Text(_unit(plant, place)))
    return root


def _unit(plant: Plant, place: int) -> str:
    unit = plant.units[place]
    return f"{unit.kind} {unit.id}, {rating(plant.capabilities[place])}"


def _units_on(grid: Grid, bus: int) -> Iterator[str]:
    for place, able in enumerate(grid.plant.capabilities):
        if able.on_bus and grid.unit_buses[place] == bus:
            line = _unit(grid.plant, place)
            if able.shaft:
                line += f", on shaft {able.shaft}"
            yield line


def _zones_on(grid: Grid, bus: int) -> Iterator[str]:
    """Only the zones that the plant file lists."""
    if not grid.plant.zones:
        return
    for zone, (home, *others) in zip(grid.zones, grid.feeds, strict=True):
        if home == bus:
            alternatives = "".join(f", or from {grid.buses[other]}" for other in others)
            yield f"zone {zone.id}, {sum(zone.load_kw.as_list()):,.0f} kW{alternatives}"


def _ties_from(plant: Plant, bus: str) -> Iterator[str]:
    for tie in plant.ties:
        if tie.buses[0] == bus:
            details = ties.rating(tie), ties.full_load_loss(tie), "" if tie.closed else "open"
            yield ", ".join([f"tie {tie.id} to {tie.buses[1]}", *filter(None, details)])


# Fuel curves and best operating points, as tables and as a page


LOADS = (0.25, 0.5, 0.75, 1.0)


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
