"""A voyage plan in words, as a table, and as a page."""

from itertools import cycle
from typing import Any

from ems.planning.case import Case
from ems.planning.plan import Plan
from ems.plant.network import Tie
from ems.plant.plant import Plant
from interfaces.reports.charts import TIES_HEADING, planned_ties_chart
from interfaces.reports.page import COLOURS, INK, WARNING, Page, label, stacked
from interfaces.units import capacities_kwh, ids_where, mean_soc_percent

_UNMET = {
    "eeoi": "The EEOI ceiling cannot be kept in every period.",
    "dwell": "A least run or rest that was still to serve has to be cut short.",
    "reserve": "The reserve cannot be kept in every period.",
    "min_kw": "A set has to run under its least load.",
    "time_limit": "The search ran out of time; a longer --time-limit-s may find a better plan.",
}


def headlines(plant: Plant, plan: Plan) -> dict[str, str]:
    figures = {
        "Distance": f"{plan.distance_nm:,.1f} nm",
        "Short of port": f"{plan.shortfall_nm:,.1f} nm",
        "Shed": f"{plan.shed_kwh:,.0f} kWh",
    }
    if plant.bunkers.aboard:
        figures["Fuel"] = f"{plan.fuel_kg:,.0f} kg"
    if plan.cost_unit == "money":
        figures["Cost"] = f"{plan.cost:,.0f} {plant.currency or ''}".strip()
    if plan.demand_cost:
        figures["Of that, demand charge"] = f"{plan.demand_cost:,.0f} {plant.currency or ''}".strip()
        figures["Shore peak"] = f"{plan.peak_shore_kw:,.0f} kW"
    figures["Proven gap"] = "none" if plan.gap is None else f"{plan.gap:.2%}"
    return figures


def warnings(plan: Plan) -> list[str]:
    found = []
    if not plan.shortfall_proven:
        found.append(f"No way to the port was found in time: this plan gets {plan.distance_nm:,.1f} nm.")
    elif plan.shortfall_nm:
        found.append(f"The port is out of reach: the ship gets {plan.distance_nm:,.1f} nm by the deadline.")
    vital_kwh = sum(period.shed_kw.vital for period in plan.periods) * plan.period_s / 3600
    if vital_kwh:
        where = " in this plan" if "time_limit" in plan.unmet else ""
        found.append(f"{vital_kwh:,.0f} kWh of vital load is lost{where}.")
    found += [_UNMET[name] for name in plan.unmet]
    return found + [f"{name} is not kept in every period." for name in plan.yielded]


def columns(plant: Plant, plan: Plan) -> dict[str, list[str]]:
    """Only what changes or matters has a column."""
    periods = plan.periods
    table = {
        "From h": [f"{one.start_s / 3600:.4g}" for one in periods],
        "Speed kn": [f"{one.speed_kn:.1f}" for one in periods],
        "Load kW": [f"{one.aux_load_kw:,.0f}" for one in periods],
        "Propulsion kW": [f"{one.propulsion_kw:,.0f}" for one in periods],
    }
    for name in _units_that_run(plant, plan):
        table[f"{name} kW"] = [
            f"{one.power_kw[name]:,.0f}" if name in one.running else "off" for one in periods
        ]
    for name in _connections_used(plant, plan):
        table[f"{name} kW"] = [f"{one.power_kw[name]:,.0f}" for one in periods]
    if stores := [name for name in capacities_kwh(plant) if name in periods[0].soc]:
        table["Batteries kW"] = [f"{sum(one.power_kw[name] for name in stores):z,.0f}" for one in periods]
        socs = [
            f"{mean_soc_percent(plant, soc):.0f}" for soc in (plan.first_soc, *(one.soc for one in periods))
        ]
        table["SoC %"] = socs[:-1]
        table["to %"] = socs[1:]
    for tie in _ties_used(plant, plan):
        table[f"{tie.id} kW to {tie.buses[1]}"] = [f"{one.ties_kw.get(tie.id, 0):z,.0f}" for one in periods]
    if plan.shed_kwh:
        table["Shed kW"] = [f"{sum(one.shed_kw.as_list()):,.0f}" for one in periods]
    if any(one.eeoi_g_per_t_nm for one in periods):
        table["EEOI g/t nm"] = ["" if (e := one.eeoi_g_per_t_nm) is None else f"{e:.1f}" for one in periods]
    for zone in plant.zones:
        if any(one.zones[zone.id] != (zone.buses or plant.bus_ids)[0] for one in periods):
            table[f"{zone.id} on bus"] = [one.zones[zone.id] for one in periods]
    return table


def _units_that_run(plant: Plant, plan: Plan) -> list[str]:
    started = ids_where(plant, lambda able: able.starts)
    return [name for name in started if any(name in period.running for period in plan.periods)]


def _connections_used(plant: Plant, plan: Plan) -> list[str]:
    connections = ids_where(plant, lambda able: able.purchase)
    return [name for name in connections if any(period.power_kw[name] for period in plan.periods)]


def _ties_used(plant: Plant, plan: Plan) -> list[Tie]:
    """Of those that have a limit or a loss, since the flow in any other changes nothing."""
    return [
        tie for tie in plant.ties if not tie.is_ideal and any(one.ties_kw.get(tie.id) for one in plan.periods)
    ]


def situation(case: Case, plan: Plan) -> str:
    damage = case.damage
    lost = [
        *(f"{name} lost" for name in damage.units),
        *(f"bus {name} faulted" for name in damage.buses),
        *(f"tie {name} open" for name in damage.ties),
    ]
    periods = f"{len(plan.periods)} periods of {plan.period_s / 3600:.4g} h"
    if plan.operation:
        periods += f" in {plan.operation}"
    if not lost:  # a plant file may itself describe what damage has left
        lost = ["the plant as its file has it" if plan.network == "non-island" else "the network is divided"]
    return f"{periods}, {', '.join(lost)}: {plan.network} mode"


def plan_page(case: Case, plant: Plant, plan: Plan) -> Page:
    page = Page(f"Voyage plan: {case.name}", f"{plant.name}, {situation(case, plan)}")
    page.figures(headlines(plant, plan))
    if found := warnings(plan):
        page.notes("Warnings", found)
    page.chart("Schedule", _schedule(plant, plan))
    if flows := planned_ties_chart(plant, plan):
        page.chart(TIES_HEADING, flows)
    table = columns(plant, plan)
    page.table("Periods", list(table), zip(*table.values(), strict=True))
    return page


def _schedule(plant: Plant, plan: Plan) -> Any:
    periods = plan.periods
    hours = plan.period_s / 3600
    edges = [n * hours for n in range(len(periods) + 1)]
    middles = [edge + hours / 2 for edge in edges[:-1]]
    stores = list(periods[0].soc)
    heights_px = {"Power, kW": 380}
    lines = [("auxiliary load", 1, "solid", [one.aux_load_kw for one in periods])]
    if plant.shafts:
        heights_px["Speed, kn"] = 150
        lines = [
            ("load with propulsion", 1, "solid", [one.aux_load_kw + one.propulsion_kw for one in periods]),
            ("auxiliary load", 1, "dot", [one.aux_load_kw for one in periods]),
            ("speed", 2, "solid", [one.speed_kn for one in periods]),
        ]
    if stores:
        heights_px["State of charge, %"] = 170
    figure = stacked(list(heights_px), list(heights_px.values()), "Hours")
    names = _units_that_run(plant, plan) + _connections_used(plant, plan) + stores
    colours = dict(zip(names, cycle(COLOURS)))
    for name, colour in colours.items():
        kw = [one.power_kw[name] for one in periods]
        figure.add_bar(x=middles, y=kw, name=label(name), legendgroup=name, marker_color=colour)
    if plan.shed_kwh:
        shed_kw = [sum(one.shed_kw.as_list()) for one in periods]
        hatched = {
            "color": "white",
            "pattern": {"shape": "/", "fgcolor": WARNING},
            "line": {"color": WARNING, "width": 1},
        }
        figure.add_bar(x=middles, y=shed_kw, name="shed", marker=hatched)
    for name, row, dash, values in lines:
        line = {"shape": "hv", "color": INK, "dash": dash}
        figure.add_scatter(
            x=edges,
            y=[*values, values[-1]],
            name=name,
            mode="lines",
            line=line,
            showlegend=row == 1,
            row=row,
            col=1,
        )
    for name in stores:
        style = {"name": label(name), "legendgroup": name, "showlegend": False, "line_color": colours[name]}
        figure.add_scatter(
            x=edges,
            y=[100 * socs[name] for socs in (plan.first_soc, *(one.soc for one in periods))],
            mode="lines+markers",
            row=len(heights_px),
            col=1,
            **style,
        )
    return figure
