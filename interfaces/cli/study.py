"""`ems study`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from interfaces import studies
from interfaces.cli.log_flags import LOAD_FLAGS, LOGGED_FLAG, NO_LOG, VOYAGE_FLAGS, takes_a_log
from interfaces.cli.options import (
    JsonFlag,
    OperationFlag,
    PlainHelpCommand,
    PlainHelpGroup,
    ReportFlag,
    ScenarioFlag,
    check_output,
    flag,
    positive,
)
from interfaces.cli.tables import print_findings
from interfaces.cli.terminal import err, load_kernel, progress_bar
from interfaces.files.spreadsheets import check_export_name, write_sheets
from interfaces.runtime.workers import on_cluster, on_cores
from interfaces.voyages import Log
from simulators.studies.executor import Executor

app = typer.Typer(
    cls=PlainHelpGroup,
    no_args_is_help=True,
    help="Design studies. Without a file, each runs its bundled case.",
)

FileArgument = Annotated[
    Path | None, typer.Argument(metavar="[FILE]", help="A study file. Default: the bundled case.")
]
FileOrLogArgument = Annotated[
    Path | None,
    typer.Argument(metavar="[FILE]", help="A study file or a load log. Default: the bundled case."),
]
PlantFlag = Annotated[
    str | None, typer.Option("--plant", metavar="PLANT", help="In place of the file's plant.")
]
SeedFlag = Annotated[int | None, flag("seed", "In place of the file's seed.", "N")]
SchedulerFlag = Annotated[
    str | None, flag("scheduler", "A Dask cluster to run on. Default: this machine's cores.", "ADDRESS")
]
ExampleFlag = Annotated[
    bool, typer.Option("--example", help="Print the bundled case as a study file to begin from.")
]


@app.command(cls=PlainHelpCommand)
@takes_a_log(VOYAGE_FLAGS | LOGGED_FLAG)
def retrofit(
    file: FileArgument = None,
    plant: PlantFlag = None,
    log: Log = NO_LOG,
    step_s: Annotated[float | None, positive("step-s", "Default: the log's median spacing.")] = None,
    scheduler: SchedulerFlag = None,
    example: ExampleFlag = False,
    report: ReportFlag = None,
    export: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an .xlsx or a .csv.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Rank batteries and chargers by what they would earn on the ship's log."""
    _print_example("retrofit", example)
    request = _request(file, plant, log, scheduler, report)
    if export:
        check_export_name(export)
        check_output("export", export, file, plant, *log.paths)
    studied = studies.retrofit(request, step_s, before_reading=partial(check_output, "export", export))
    if export:
        write_sheets(export, studied.sheets)
    _show(studied, report, as_json)


@app.command("trade-off", cls=PlainHelpCommand)
@takes_a_log(VOYAGE_FLAGS)
def trade_off(
    plant: Annotated[
        str | None, flag("plant", "A plant file or a bundled name. Default: the frigate, on patrol.", "PLANT")
    ] = None,
    log: Log = NO_LOG,
    scenario: ScenarioFlag = None,
    operation: OperationFlag = None,
    points: Annotated[
        int | None, flag("points", "Mixes of weights to try for each objective. Default: 4.", "N")
    ] = None,
    step_s: Annotated[
        float | None,
        positive("step-s", f"Default: the log's spacing, or {studies.TRADE_OFF_STEP_S:g} for a scenario."),
    ] = None,
    scheduler: SchedulerFlag = None,
    report: ReportFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Sweep the weights over one voyage: fuel against noise, infrared and cost, and against speed."""
    check_output("report", report, scenario)
    request = _request(None, plant, log, scheduler, report)
    _show(studies.trade_off(request, scenario, operation, points, step_s), report, as_json)


@app.command(cls=PlainHelpCommand)
@takes_a_log(LOAD_FLAGS)
def concepts(
    file: FileOrLogArgument = None,
    log: Log = NO_LOG,
    plant: PlantFlag = None,
    method: Annotated[Literal["exact", "swarm"], flag("method", "How each plant is dispatched.")] = "exact",
    seed: SeedFlag = None,
    scheduler: SchedulerFlag = None,
    example: ExampleFlag = False,
    report: ReportFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare the plants that a catalogue allows, by fuel and quality of service."""
    _print_example("concepts", example)
    file, log = _file_and_log(file, log)
    _show(studies.concepts(_request(file, plant, log, scheduler, report), method, seed), report, as_json)


@app.command(cls=PlainHelpCommand)
@takes_a_log(LOAD_FLAGS)
def reserve(
    file: FileOrLogArgument = None,
    log: Log = NO_LOG,
    plant: PlantFlag = None,
    years: Annotated[
        int | None, flag("years", "How many to extrapolate over, at least 10. Default: 1,000.", "N")
    ] = None,
    step_s: Annotated[
        float | None, positive("step-s", "To average the log to. Default: its spacing, and at least 60.")
    ] = None,
    seed: SeedFlag = None,
    scheduler: SchedulerFlag = None,
    example: ExampleFlag = False,
    report: ReportFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Size the margin and the number of sets, from a short load log."""
    _print_example("reserve", example)
    file, log = _file_and_log(file, log)
    request = _request(file, plant, log, scheduler, report)
    _show(studies.reserve(request, years, step_s, seed), report, as_json)


@app.command(cls=PlainHelpCommand)
def survivability(
    file: FileArgument = None,
    plant: PlantFlag = None,
    weights: Annotated[
        Literal["constant", "linear"] | None, flag("weights", "Whether they may vary with stored energy.")
    ] = None,
    events: Annotated[
        int | None, flag("events", "For the baselines, and to validate. Default: 20,000.", "N")
    ] = None,
    seed: SeedFlag = None,
    scheduler: SchedulerFlag = None,
    example: ExampleFlag = False,
    report: ReportFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Tune the batteries' weights so that most load is served through missions and damage."""
    _print_example("survivability", example)
    request = _request(file, plant, NO_LOG, scheduler, report)
    _show(studies.survivability(request, weights, events, seed), report, as_json)


def _print_example(kind: str, is_asked: bool) -> None:
    if is_asked:
        print(studies.bundled_case(kind).read_text(encoding="utf-8"), end="")
        raise typer.Exit


def _file_and_log(file: Path | None, log: Log) -> tuple[Path | None, Log]:
    """The argument may be the study file, or a file of the log."""
    if file is None or file.suffix.lower() in (".yaml", ".yml", ".json") or (log.paths and not file.suffix):
        return file, log
    return None, log._replace(paths=[file, *log.paths])


def _request(
    file: Path | None, plant: str | None, log: Log, scheduler: str | None, report: Path | None
) -> studies.StudyRequest:
    check_output("report", report, file, plant, *log.paths)
    return studies.StudyRequest(file, plant, log, partial(_workers, scheduler), load_kernel)


@contextmanager
def _workers(scheduler: str | None) -> Iterator[Executor]:
    def watch(steps: Iterable[Any], label: str, total: int) -> Iterable[Any]:
        if not err.is_terminal:
            err.print(f"{label} ...")
        return progress_bar(steps, label, total)

    with on_cluster(scheduler) if scheduler else on_cores() as mapped:
        yield Executor(mapped, watch)


def _show(studied: studies.Studied, report: Path | None, as_json: bool) -> None:
    if report:
        studied.findings.page().write(report)
    if as_json:
        print(studied.result.model_dump_json())
    else:
        print_findings(studied.findings)
