"""Setpoints and totals as tables."""

from collections.abc import Iterable, Iterator, Sequence
from textwrap import wrap
from typing import NamedTuple

from rich import box
from rich.console import Group, RenderableType
from rich.measure import Measurement
from rich.table import Table
from rich.text import Text

from ems.plant.components.unit import Unit
from ems.plant.objectives import CO2, COST, EQUIVALENT_FUEL, OBJECTIVES
from ems.plant.plant import Plant
from ems.signals import Setpoints
from interfaces.cli.terminal import out
from interfaces.operations import NO_APPROVAL, readiness, worst_failure
from interfaces.reports.page import Findings
from interfaces.reports.totals import total_rows
from interfaces.ties import direction, tie_loads
from interfaces.wording import doing, mission_name
from simulators.ship.ledger import Ledger


def table(*columns: str, numbers: tuple[str, ...] = (), rows: Iterable[Sequence[str]] = ()) -> Table:
    """The columns named in `numbers` are aligned to the right."""
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in columns:
        made.add_column(name, justify="right" if name in numbers else "left")
    for row in rows:
        made.add_row(*row)
    return made


def print_wide(made: Table) -> None:
    """At its own width: a narrow terminal wraps it, and no figure is cut short."""
    made.collapse_padding = True
    made.width = Measurement.get(out, out.options.update(width=10_000), made).maximum
    out.print(made, crop=False)


def print_findings(findings: Findings) -> None:
    out.print(findings.title, style="bold")
    out.print(findings.lead)
    printed_keys: list[str] = []
    for one in findings.tables:
        if not one.on_page_only:
            out.print(f"\n{one.heading}", style="bold")
            names = ["\n".join(wrap(name, 11)) for name in one.columns]
            made = table(*names, numbers=tuple(names[1:]), rows=one.rows)
            made.show_header = any(names)
            print_wide(made)
            if one.key and one.key not in printed_keys:
                out.print(one.key)
                printed_keys.append(one.key)
    width = max(map(len, findings.headlines))
    out.print("\n" + "\n".join(f"{name:<{width}}  {value}" for name, value in findings.headlines.items()))
    for warning in findings.warnings:
        out.print(f"\n{warning}", style="bold")
    if findings.fragment:
        out.print(f"\n{findings.paste_where}:", style="bold")
        print(findings.yaml, end="")


class ObjectiveRow(NamedTuple):
    label: str
    ems: str
    baseline: str
    unit: str


def objective_rows(plant: Plant, setpoints: Setpoints) -> Iterator[ObjectiveRow]:
    """Leaves out an objective that is zero, and an optional one that the mission neither weighs nor caps."""
    weights = setpoints.mission.weights_for(plant)
    ceilings = setpoints.mission.limits.ceilings
    for objective in OBJECTIVES:
        weight = objective.weight
        is_usual = weight is None or weight.always_sent or objective in (OBJECTIVES[CO2], OBJECTIVES[COST])
        if weight and not (is_usual or getattr(weights, weight.key) or objective.key in ceilings):
            continue
        if objective is OBJECTIVES[EQUIVALENT_FUEL] and not plant.bunkers.aboard:
            continue
        display = objective.display
        ems = display.scale * getattr(setpoints.objectives, objective.key)
        baseline = display.scale * getattr(setpoints.baseline, objective.key)
        if ems or baseline:
            style = f",.{display.digits}f"
            unit = display.unit_in(plant.currency)
            yield ObjectiveRow(objective.label, format(ems, style), format(baseline, style), unit)


def objectives_table(plant: Plant, setpoints: Setpoints) -> Table:
    rows = objective_rows(plant, setpoints)
    return table("Objective", "EMS", "Baseline", "", numbers=("EMS", "Baseline"), rows=rows)


def unit_state(plant: Plant, unit: Unit, run: bool, kw: float, *, idle: bool = False) -> str:
    return doing(plant.capabilities[plant.index[unit.id]], run, kw, idle=idle)


def units_table(plant: Plant, setpoints: Setpoints) -> Table:
    made = table("Unit", "Kind", "State", "kW", "rpm", numbers=("kW", "rpm"))
    for unit in plant.units:
        order = getattr(setpoints, unit.group)[unit.id]
        idle = getattr(order, "idle", False)
        state = unit_state(plant, unit, getattr(order, "run", True), order.power_kw, idle=idle)
        rpm = getattr(order, "speed_rpm", None)
        made.add_row(unit.id, unit.kind, state, f"{order.power_kw:,.0f}", f"{rpm:.0f}" if rpm else "")
    return made


def setpoints_view(plant: Plant, setpoints: Setpoints) -> RenderableType:
    title = Text(
        f"{plant.name}, mission {mission_name(setpoints.mission)}: score {setpoints.score:.3f}", style="bold"
    )
    parts: tuple[RenderableType, ...] = (
        units_table(plant, setpoints),
        objectives_table(plant, setpoints),
        islands_table(plant, setpoints),
        *([ties_table(plant, setpoints)] if setpoints.ties else []),
        Text("\n".join(filter(None, [setpoints.explanation, *_protection(setpoints)]))),
    )
    return Group(title, *(line for part in parts for line in ("", part)))


def _protection(setpoints: Setpoints) -> Iterator[str]:
    yield readiness(setpoints)
    if analysis := worst_failure(setpoints):
        yield f"{analysis} {NO_APPROVAL}"
    for name, grant in setpoints.heavy_consumers.items():
        if grant.granted or grant.reason:
            yield f"{name} is granted." if grant.granted else f"{name} is not granted: {grant.reason}."
    for name, limit in setpoints.care.items():
        yield f"{name}: {limit}."


def islands_table(plant: Plant, setpoints: Setpoints) -> Table:
    numbers = ("Load kW", "Vital kW", "Reserve kW", "Battery min")
    made = table("Buses", "Zones", *numbers, numbers=numbers)
    for island in setpoints.islands:
        buses = ", ".join(island.buses)
        if island.buses == plant.bus_ids:
            buses = "all"
        zones = ", ".join(name for name, zone in setpoints.zones.items() if zone.bus in island.buses)
        if len(setpoints.islands) == 1:
            zones = "all"
        figures = (island.load_kw, island.vital_kw, island.reserve_kw, island.battery_time_s / 60)
        made.add_row(buses, zones, *(f"{figure:,.0f}" for figure in figures))
    return made


def ties_table(plant: Plant, setpoints: Setpoints) -> Table:
    made = table("Tie", "Flow", "kW", "Limit kW", "", numbers=("kW", "Limit kW"))
    for tie, load in zip(plant.ties, tie_loads(plant, None, setpoints).values(), strict=True):
        kw = load.kw or 0.0
        limit = "" if load.max_kw is None else f"{load.max_kw:,.0f}"
        state = "overloaded" if load.is_overloaded else "at its limit" if load.is_at_limit else ""
        made.add_row(tie.id, direction(tie, kw), f"{abs(kw):,.0f}", limit, state)
    return made


def totals_table(plant: Plant, ledgers: dict[str, Ledger]) -> Table:
    return side_by_side(list(ledgers), total_rows(list(ledgers.values()), plant.currency))


def side_by_side(names: list[str], rows: list[list[str]]) -> Table:
    """Each row has a label, a figure for each name, and a unit."""
    return table("", *names, " ", numbers=tuple(names), rows=rows)


def print_caveats(caveats: list[str]) -> None:
    if caveats:
        out.print("This is not like against like:", style="bold")
    for caveat in caveats:
        out.print(f"- {caveat}")
