"""The history as tables for a spreadsheet."""

from datetime import datetime
from typing import Any, Literal

from ems.plant.plant import GROUPS
from interfaces.files.export import Sheet
from interfaces.history.days import HistoryReader, Sums, TimeSpan
from interfaces.history.totals import as_data, by_period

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
