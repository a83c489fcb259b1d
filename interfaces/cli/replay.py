"""`ems replay`."""

import json
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from ems.journal.replay import Summary
from ems.journal.replay import replay as run_again
from ems.plant.plant import Plant
from ems.schema import InputError
from ems.signals import Mission
from interfaces.cli.options import JsonFlag, ReportFlag, check_output
from interfaces.cli.tables import table
from interfaces.cli.terminal import err, load_kernel, out
from interfaces.errors import UsageError, causes
from interfaces.files.documents import read_mission, read_plant
from interfaces.files.journal import code, read_journal
from interfaces.reports.replay import (
    STRETCH_COLUMNS,
    TOTAL_COLUMNS,
    downsampled,
    replay_page,
    stretch_rows,
    total_rows,
    verdict,
)
from simulators.downsampling import DownsampledTrace

MOST_SHOWN = 10


def replay(
    journal: Annotated[
        list[Path], typer.Argument(metavar="JOURNAL", help="A state directory, or journal files in order.")
    ],
    plant: Annotated[
        str | None, typer.Option(metavar="PLANT", help="In place of the recorded plant.")
    ] = None,
    mode: Annotated[
        str | None, typer.Option("--mode", metavar="MODE", help="In place of the recorded weights.")
    ] = None,
    operation: Annotated[
        str | None, typer.Option(metavar="NAME", help="In place of the recorded one; '' for none.")
    ] = None,
    mission: Annotated[
        Path | None, typer.Option(metavar="FILE", help="In place of the whole recorded mission.")
    ] = None,
    report: ReportFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a daemon's journal again, or see where another plant or mission would differ."""
    ship = read_plant(plant) if plant else None
    changes = _mission_changes(mission, mode, operation)
    check_output("report", report, plant, mission, *journal)
    traces = (DownsampledTrace(), DownsampledTrace())
    summary = _replay(journal, ship, changes, traces if report else ())
    if report:
        others = {"plant": ship and ship.name, "mission": mission and mission.name, "mode": mode}
        others["operation"] = None if operation is None else operation or "none"
        replaced = [f"{kind} {name}" for kind, name in others.items() if name]
        replay_page(journal[0].resolve().name, replaced, summary, *traces).write(report)
    if as_json:
        print(json.dumps(vars(summary)))
    else:
        _show(summary)
    if summary.unexpected:
        raise typer.Exit(1)


def _mission_changes(mission: Path | None, mode: str | None, operation: str | None) -> dict[str, Any]:
    changes = dict(read_mission(mission)) if mission else {}
    if mode:
        changes |= {"mode": Mission(mode=mode).mode, "weights": None}
    if operation is not None:
        changes["operation"] = operation or None
    return changes


def _replay(
    journal: list[Path], ship: Plant | None, changes: dict[str, Any], traces: tuple[DownsampledTrace, ...]
) -> Summary:
    """`traces`, if given, take the recorded and the replayed cycles."""
    summary = Summary()
    records = read_journal(journal, summary.notes.append)
    first = list(islice(records, 1))  # a wrong path is refused before any compiling
    load_kernel()
    try:
        with err.status("Replaying"):
            cycles = run_again(chain(first, records), code(), ship, changes)
            summary.add_up(downsampled(cycles, *traces) if traces else cycles)
    except (InputError, ValidationError) as error:
        raise UsageError(f"the journal does not fit that plant or mission: {causes(error)[0]}") from None
    if not summary.cycles:
        raise UsageError(f"{journal[0]}: holds no whole cycle")
    if summary.different > summary.unexpected and not (ship or changes):
        summary.notes.append("another release wrote this journal, so it is replayed as if after a restart")
    return summary


def _show(summary: Summary) -> None:
    for note in summary.notes:
        err.print(note, soft_wrap=True)
    out.print(verdict(summary), style="bold")
    if not summary.different:
        return
    totals = table(*TOTAL_COLUMNS, numbers=TOTAL_COLUMNS[1:], rows=total_rows(summary))
    stretches = table(*STRETCH_COLUMNS, numbers=("Cycles",), rows=stretch_rows(summary)[:MOST_SHOWN])
    out.print("", totals, "", stretches)
    if len(summary.stretches) > MOST_SHOWN:
        out.print("\n--json lists more.")
