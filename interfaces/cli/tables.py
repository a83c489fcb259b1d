"""Setpoints and totals as tables."""

from textwrap import wrap

from rich import box
from rich.console import Group, RenderableType
from rich.measure import Measurement
from rich.table import Table
from rich.text import Text

from ems.plant.plant import KINDS, Plant
from ems.signals import Setpoints
from interfaces.cli.terminal import out
from interfaces.reports.findings import Findings
from interfaces.reports.totals import total_rows
from interfaces.wording import doing
from simulators.ship.ledger import Ledger

_OBJECTIVES = (
    ("Fuel", "fuel_g_per_s", "g/s", 1),
    ("Equivalent fuel", "equivalent_fuel_g_per_s", "g/s", 1),
    ("Noise", "noise_db", "dB", 1),
    ("Infrared", "ir", "", 2),
    ("Life-cycle cost", "lcc_per_h", "an hour", 1),
    ("Failures, by share of load", "qos_failures_per_h", "an hour", 6),
)


def table(*columns: str, numbers: tuple[str, ...] = ()) -> Table:
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in columns:
        made.add_column(name, justify="right" if name in numbers else "left")
    return made


def print_wide(made: Table) -> None:
    """At its own width: a narrow terminal wraps it, and no figure is cut short."""
    made.collapse_padding = True
    made.width = Measurement.get(out, out.options.update(width=10_000), made).maximum
    out.print(made, crop=False)


def print_findings(findings: Findings) -> None:
    out.print(findings.title, style="bold")
    out.print(findings.lead)
    told: list[str] = []
    for one in findings.tables:
        if not one.on_page_only:
            out.print(f"\n{one.heading}", style="bold")
            names = ["\n".join(wrap(name, 11)) for name in one.columns]
            made = table(*names, numbers=tuple(names[1:]))
            made.show_header = any(names)
            for row in one.rows:
                made.add_row(*row)
            print_wide(made)
            if one.key and one.key not in told:
                out.print(one.key)
                told.append(one.key)
    width = max(map(len, findings.headlines))
    out.print("\n" + "\n".join(f"{name:<{width}}  {value}" for name, value in findings.headlines.items()))
    for warning in findings.warnings:
        out.print(f"\n{warning}", style="bold")
    out.print(f"\n{findings.paste_where}:", style="bold")
    print(findings.yaml, end="")


def objectives_table(plant: Plant, setpoints: Setpoints) -> Table:
    weighs_qos = setpoints.mission.weights_for(plant).qos > 0
    made = table("Objective", "EMS", "Baseline", "", numbers=("EMS", "Baseline"))
    for label, name, unit, digits in _OBJECTIVES:
        values = [getattr(one, name) for one in (setpoints.objectives, setpoints.baseline)]
        if any(values) and (name != "qos_failures_per_h" or weighs_qos):
            made.add_row(label, *(f"{value:,.{digits}f}" for value in values), unit)
    return made


def setpoints_view(plant: Plant, setpoints: Setpoints) -> RenderableType:
    units = table("Unit", "Kind", "State", "kW", "rpm", numbers=("kW", "rpm"))
    for group, kind in KINDS.items():
        for name, unit in getattr(setpoints, group).items():
            state, rpm = (
                doing(plant.capabilities[plant.index[name]], getattr(unit, "run", True), unit.power_kw),
                getattr(unit, "speed_rpm", 0),
            )
            units.add_row(name, kind, state, f"{unit.power_kw:,.0f}", f"{rpm:.0f}" if rpm else "")
    title = Text(
        f"{plant.name}, mission {setpoints.mission.label}: score {setpoints.score:.3f}", style="bold"
    )
    parts = (
        units,
        objectives_table(plant, setpoints),
        islands_table(plant, setpoints),
        Text(setpoints.explanation),
    )
    return Group(title, *(line for part in parts for line in ("", part)))


def islands_table(plant: Plant, setpoints: Setpoints) -> Table:
    numbers = ("Load kW", "Vital kW", "Reserve kW", "Battery min")
    made = table("Buses", "Zones", *numbers, numbers=numbers)
    for island in setpoints.islands:
        zones = [name for name, zone in setpoints.zones.items() if zone.bus in island.buses]
        figures = island.load_kw, island.vital_kw, island.reserve_kw, island.battery_time_s / 60
        buses = "all" if island.buses == plant.bus_ids else ", ".join(island.buses)
        made.add_row(
            buses, ", ".join(zones) if len(setpoints.islands) > 1 else "all", *(f"{x:,.0f}" for x in figures)
        )
    return made


def totals_table(ledgers: dict[str, Ledger]) -> Table:
    made = table("", *ledgers, " ", numbers=tuple(ledgers))
    for row in total_rows(list(ledgers.values())):
        made.add_row(*row)
    return made


def print_caveats(caveats: list[str]) -> None:
    if caveats:
        out.print("This is not like against like:", style="bold")
    for caveat in caveats:
        out.print(f"- {caveat}")
