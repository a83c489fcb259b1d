"""`ems history`."""

import json
import re
from datetime import UTC, date, datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer

from ems.plant.plant import GROUPS
from ems.schema import in_utc
from interfaces.cli.options import JsonFlag, check_output
from interfaces.cli.tables import print_wide, table
from interfaces.cli.terminal import out, print_notes
from interfaces.errors import UsageError
from interfaces.files.spreadsheets import check_export_name, write_sheets
from interfaces.history.days import TimeSpan, midnight
from interfaces.history.reader import HistoryReader
from interfaces.history.tables import IN_A_WORKBOOK, TableName, by_period, in_words, table_of
from interfaces.reports.history import history_page
from interfaces.watch.events import scene_in_words
from interfaces.watch.orders import read_deadline

MOST_SHOWN = 200
"""Of the events, in a terminal."""


def history(
    state_dir: Annotated[Path, typer.Argument(metavar="STATE_DIR", help="The daemon's --state-dir.")],
    start: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="TIME", help="Such as 2026-03, 2026-03-14 or 2026-03-14T03:00, in UTC."
        ),
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="A day or a month is taken to its end.")
    ] = None,
    month: Annotated[str | None, typer.Option(metavar="YYYY-MM", help="In place of --from and --to.")] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Show the plant then, and the reason.")
    ] = None,
    find: Annotated[
        str, typer.Option(metavar="TEXT", help="Only the events with this in their text, kind or user.")
    ] = "",
    only_table: Annotated[
        TableName | None, typer.Option("--table", help="Only this one. A CSV file has the events by default.")
    ] = None,
    export: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a .csv or an .xlsx.")] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="OUT.html", help="For the office. Default: on the last month recorded."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Look back: every start, stop, alarm and order with its reason, and the fuel and saving of each day."""
    if sum([bool(start or end), bool(month), bool(at)]) > 1 or (at and (export or report or only_table)):
        raise UsageError("give only one of --at, --month, and --from with --to; --at writes no file")
    check_output("report", report, has_charts=False)
    check_output("export", export)
    if export:
        check_export_name(export)
    elif only_table == "powers":
        raise UsageError("--table powers: give --export too, or see one moment with --at")
    span = _span(month or start, month or end, "month" if month else None)
    reader = HistoryReader(state_dir)
    if not reader.files:
        cause = (
            "holds no history; a daemon writes one with --state-dir"
            if state_dir.is_dir()
            else "no such folder"
        )
        raise UsageError(f"{state_dir}: {cause}")
    if at:
        _show_moment(reader, _stretch("at", at)[0], as_json)
    if export:
        names = (only_table,) if only_table else IN_A_WORKBOOK
        write_sheets(export, {name: table_of(reader, span, name, find) for name in names})
    if report:
        _write_report(reader, span, month, report)
    if as_json and not at:
        print(json.dumps(_as_data(reader, span, only_table, find), default=_iso))
    elif not (at or export or report):
        _show(reader, span, only_table, find)
    print_notes(reader.folder, reader.notes.values())
    print_notes(reader.folder, (f"{name} was damaged, and is left out" for name in reader.set_aside()))


def _span(start: str | None, end: str | None, flag: str | None) -> TimeSpan:
    span = TimeSpan()
    if start:
        span = span._replace(start=_stretch(flag or "from", start)[0].timestamp())
    if end:
        span = span._replace(end=_stretch(flag or "to", end)[1].timestamp())
    if span.end <= span.start:
        raise UsageError(
            f"--{flag or 'to'}: {end} leaves no time" + f" after --from {start}" * (flag is None)
        )
    return span


def _stretch(flag: str, text: str) -> tuple[datetime, datetime]:
    """When a month or a day begins and ends. A time is both, and one with no date is the last such."""
    text = text.strip()
    try:
        if re.fullmatch(r"\d{4}-\d\d", text):
            first = date.fromisoformat(f"{text}-01")
            return midnight(first), midnight((first + timedelta(days=31)).replace(day=1))
        if re.fullmatch(r"\d{1,2}:\d\d\S*", text):
            time = read_deadline(text, datetime.now(UTC)) - timedelta(days=1)
            return time, time
        time = in_utc(datetime.fromisoformat(text)).astimezone(UTC)
        return time, time + timedelta(days=len(text) <= len("2026-03-14"))
    except (ValueError, OverflowError):
        raise UsageError(
            f"--{flag}: expected such as 2026-03, 2026-03-14 or 2026-03-14T03:00, not '{text}'"
        ) from None


def _iso(time: datetime) -> str:
    return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _as_data(
    reader: HistoryReader, span: TimeSpan, only_table: TableName | None, find: str
) -> dict[str, Any]:
    about = reader.about()
    data: dict[str, Any] = {"ship": about.ship, "currency": about.currency}
    for name in IN_A_WORKBOOK:
        if only_table in (None, name):
            data[name] = list(table_of(reader, span, name, find).rows)
    if "events" in data:
        data["events"] = [{key: value for key, value in one.items() if value} for one in data["events"]]
    return data | {"unreadable": [*reader.notes, *reader.set_aside()]}


def _write_report(reader: HistoryReader, span: TimeSpan, month: str | None, path: Path) -> None:
    if span == TimeSpan():
        month = f"{max(reader.files):%Y-%m}"
        span = _span(month, month, "month")
    if not reader.days(span):
        raise UsageError(f"--report: nothing was recorded then; the history runs from {_whole(reader)}")
    history_page(reader, span, f"fuel and saving in {month}" if month else "fuel and saving").write(path)


def _whole(reader: HistoryReader) -> str:
    return f"{min(reader.files)} to {max(reader.files)}"


def _show(reader: HistoryReader, span: TimeSpan, only_table: TableName | None, find: str) -> None:
    days = reader.days(span)
    if not days:
        out.print(f"Nothing was recorded then. The history runs from {_whole(reader)}.")
        return
    if only_table in (None, "events"):
        events = list(islice(reader.events(span, back=True, only=find), MOST_SHOWN + 1))
        if len(events) > MOST_SHOWN:
            out.print(
                f"The last {MOST_SHOWN} events. For others give --to, --find or --export.\n", style="bold"
            )
        for one in reversed(events[:MOST_SHOWN]):
            out.print(f"{one.time:%Y-%m-%d %H:%M:%S}  {one.with_user}", soft_wrap=True)
        out.print("" if events else "No events.\n")
    if only_table != "events":
        period = (only_table or "days").removesuffix("s")
        columns, rows = in_words(reader.about(), period, by_period(days, period))
        print_wide(table(*columns, numbers=tuple(columns[1:]), rows=rows))
        out.print("\nTimes are in UTC. The saving is against a simulated rule-based PMS.")


def _show_moment(reader: HistoryReader, time: datetime, as_json: bool) -> None:
    """To the end of its second, so that the time of an event as it is listed finds that event."""
    scene = reader.scene_at(time.timestamp() + 0.998 * (not time.microsecond))
    if scene is None:
        raise UsageError(f"--at: nothing was recorded then; the history runs from {_whole(reader)}")
    if as_json:
        print(scene.model_dump_json(exclude_unset=True))
        return
    out.print(f"{scene.time:%Y-%m-%d %H:%M:%S} UTC", style="bold")
    out.print("\n".join(scene_in_words(scene)) + "\n", soft_wrap=True)
    rows = [["Auxiliary load", "", _kw(scene.pms.aux_load_kw if scene.pms else None), ""]]
    for group in GROUPS:
        orders = getattr(scene.setpoints, group, {})
        readings = {
            k: v for one in (scene.pms, scene.pcs, scene.bms) for k, v in getattr(one, group, {}).items()
        }
        for name in orders | readings:
            reading, order = readings.get(name), orders.get(name)
            ordered = "off" if not getattr(order, "run", True) else _kw(order and order.power_kw)
            rows.append([name, _state(reading), _kw(reading and reading.power_kw), ordered])
    columns = ("", "State", "Measured", "Advised" if scene.is_advisory else "Ordered")
    out.print(table(*columns, numbers=columns[2:], rows=rows))


def _kw(kw: float | None) -> str:
    return "-" if kw is None else f"{kw:z,.0f} kW"


def _state(reading: Any) -> str:
    if reading is None:
        return "no data"
    if not reading.available:
        return "unavailable"
    if (soc := reading.state_of_charge()) is not None:
        return f"SoC {100 * soc:.0f} %"
    return "starting" if reading.starting else {True: "running", False: "off", None: ""}[reading.running]
