"""The history as tables: in words for the terminal, console and reports, and as data for a spreadsheet."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import date, datetime
from typing import Any, Literal

from ems.plant.plant import GROUPS
from interfaces.files.spreadsheets import Sheet
from interfaces.history.days import About, Sums, TimeSpan
from interfaces.history.reader import HistoryReader
from interfaces.wording import amount

# Fuel and saving by day, week and month: as data, and in words.


PERIODS: dict[str, Callable[[date], str]] = {
    "day": date.isoformat,
    "week": lambda day: "{}-W{:02}".format(*day.isocalendar()[:2]),
    "month": lambda day: f"{day:%Y-%m}",
}
METHOD = (
    "Days are in UTC, and weeks begin on Monday.",
    "Fuel is by the flow meters where there are any, or else by the fuel curves at the measured powers. "
    "It covers only the hours that are counted: those in which the EMS ran and had telemetry.",
    "The saving is against a simulated rule-based PMS that meets the same load and keeps the same reserve. "
    "Stored and shore energy count in it, and none is counted while the PMS is seen to ignore the EMS.",
)


def by_period(days: Mapping[date, Sums], period: str) -> dict[str, Sums]:
    """In order."""
    sums: defaultdict[str, Sums] = defaultdict(Sums)
    for day in sorted(days):
        sums[PERIODS[period](day)] += days[day]
    return dict(sums)


def as_data(about: About, sums: Sums) -> dict[str, float | None]:
    """Money is null for a ship without prices."""

    def money(value: float) -> float | None:
        return round(value, 2) + 0.0 if about.has_prices else None

    return {
        "fuel_kg": round(sums.fuel_kg, 3),
        "saved_fuel_kg": round(sums.saved_fuel_kg, 3) + 0.0,  # adding zero turns -0.0 into 0.0
        "saved_cost": money(sums.saved_cost),
        "co2_kg": round(sums.co2_kg, 3),
        "recorded_h": round(sums.recorded_s / 3600, 4),
        "counted_h": round(sums.counted_s / 3600, 4),
        "in_command_h": round(sums.commanded_s / 3600, 4),
        "advice_would_save_kg": round(sums.advice_fuel_kg, 3) + 0.0,
        "advice_would_save_cost": money(sums.advice_cost),
    }


def in_words(about: About, period: str, totals: Mapping[str, Sums]) -> tuple[list[str], list[list[str]]]:
    """The columns and the rows of a table. What was not counted is a dash, and not nothing."""
    total = sum(totals.values(), Sums())
    counted: dict[str, Callable[[Sums], float]] = {}
    if total.has_fuel:
        counted["Fuel, kg"] = lambda one: one.fuel_kg
    if total.has_fuel and not total.is_only_advice:
        counted["Saved, kg"] = lambda one: one.saved_fuel_kg
    if about.has_prices and not total.is_only_advice:
        counted[f"Saved, {about.currency}" if about.currency else "Cost saved"] = lambda one: one.saved_cost
    if total.has_fuel and total.has_advice:
        counted["Advice would save, kg"] = lambda one: one.advice_fuel_kg
    elif total.has_advice:
        counted[f"Advice would save, {about.currency or 'in cost'}"] = lambda one: one.advice_cost
    rows = [
        [
            name,
            *(amount(value(sums)) if sums.counted_s else "-" for value in counted.values()),
            f"{sums.counted_s / 3600:,.1f}",
            f"{sums.commanded_s / 3600:,.1f}",
        ]
        for name, sums in totals.items()
    ]
    return [period.capitalize(), *counted, "Counted, h", "In command, h"], rows


# Sheets for `ems history --export`


TableName = Literal["events", "days", "weeks", "months", "powers"]
IN_A_WORKBOOK: tuple[TableName, ...] = ("events", "days", "weeks", "months")


def table_of(reader: HistoryReader, span: TimeSpan, name: TableName, only: str = "") -> Sheet:
    """`only` chooses among the events."""
    if name == "events":
        return Sheet(["time", "kind", "unit", "user", "text"], map(dict, reader.events(span, only=only)))
    if name == "powers":
        columns = {key: None for scene in reader.scenes(span) for key in _powers(scene)}
        return Sheet(list(columns or ["time"]), map(_powers, reader.scenes(span)))
    about = reader.about()
    period = name.removesuffix("s")
    first = "date" if period == "day" else period
    rows = [
        {first: when, **as_data(about, sums)} for when, sums in by_period(reader.days(span), period).items()
    ]
    return Sheet([first, *as_data(about, Sums())], rows)


def _powers(scene: dict[str, Any]) -> dict[str, Any]:
    """As telemetry had them."""
    row = {
        "time": datetime.fromisoformat(scene["time"]),
        "aux_load_kw": scene.get("pms", {}).get("aux_load_kw"),
    }
    for system in ("pms", "pcs", "bms"):
        for group in (*GROUPS, "shafts", "ties"):
            for name, reading in scene.get(system, {}).get(group, {}).items():
                row |= {f"{name}_{key}": reading[key] for key in ("power_kw", "soc") if key in reading}
    return row
