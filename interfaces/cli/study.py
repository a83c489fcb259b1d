"""`ems study`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import typer
from pydantic import BaseModel, ValidationError

from ems.plant.plant import Plant
from ems.schema import InputError
from interfaces.cli import options
from interfaces.cli.help import Command, Group
from interfaces.cli.options import JsonFlag, ReportFlag, check_output, flag, positive
from interfaces.cli.tables import print_findings
from interfaces.cli.terminal import err, print_notes, progress_bar
from interfaces.errors import UsageError, causes, require_extra
from interfaces.files.documents import BUNDLED, find_log, read_study
from interfaces.files.log_files import label_of
from interfaces.files.logs import Names, read_log
from interfaces.files.table import Spelling
from interfaces.files.times import Timing
from interfaces.reports.findings import Findings
from interfaces.runtime.workers import on_cluster, on_cores
from simulators.log_voyage import Profile
from simulators.studies.case import Study
from simulators.studies.executor import Executor

app = typer.Typer(
    cls=Group, no_args_is_help=True, help="Design studies. Without a file, each runs its paper's case."
)
S = TypeVar("S", bound=Study)

FileArgument = Annotated[
    Path | None, typer.Argument(metavar="[FILE]", help="A study file. Default: the paper's case.")
]
FileOrLogArgument = Annotated[
    Path | None,
    typer.Argument(metavar="[FILE]", help="A study file or a load log. Default: the paper's case."),
]
PlantFlag = Annotated[
    str | None, typer.Option("--plant", metavar="PLANT", help="In place of the file's plant.")
]
SeedFlag = Annotated[int | None, flag("seed", "In place of the file's seed.", "N")]
SchedulerFlag = Annotated[
    str | None, flag("scheduler", "A Dask cluster to run on. Default: this machine's cores.", "ADDRESS")
]
ExampleFlag = Annotated[
    bool, typer.Option("--example", help="Print the paper's case as a study file to begin from.")
]


@app.command(cls=Command)
def concepts(
    file: FileOrLogArgument = None,
    profile: options.ProfileFlag = None,
    plant: PlantFlag = None,
    method: Annotated[Literal["exact", "swarm"], flag("method", "How each plant is dispatched.")] = "exact",
    seed: SeedFlag = None,
    scheduler: SchedulerFlag = None,
    example: ExampleFlag = False,
    report: ReportFlag = None,
    as_json: JsonFlag = False,
    load_column: options.LoadColumnFlag = None,
    time_column: options.TimeColumnFlag = None,
    encoding: options.EncodingFlag = None,
    sheet: options.SheetFlag = None,
    decimal: options.DecimalFlag = None,
    power_unit: options.PowerUnitFlag = None,
    date_order: options.DateOrderFlag = None,
    timezone: options.TimezoneFlag = None,
    time_unit: options.TimeUnitFlag = None,
) -> None:
    """Compare the plants that a catalogue allows, by fuel and quality of service."""
    from interfaces.reports.concepts import findings
    from simulators.studies.concepts.case import ConceptStudy
    from simulators.studies.concepts.from_log import like_the_plant, mission_of
    from simulators.studies.concepts.study import study

    file, logs = _file_and_logs(file, profile)
    path = _path("concepts", file, example, report, plant, *logs)
    if logs and not (file or plant):
        raise UsageError("a log needs a catalogue of gensets; give --plant, or a study file")
    case, ship = _case(path, ConceptStudy, plant, {"seed": seed})
    assert ship is not None
    peak = None
    notes: list[str] = []
    if logs:
        if not file:
            case = like_the_plant(ship, logs[0].stem, case.seed)
        spelling = Spelling(encoding, sheet, decimal, power_unit)
        timing = Timing(date_order, timezone, time_unit)
        log = _log(logs, Names(load_column or (), time_column), spelling, timing)
        with _blaming(label_of(logs)):
            segments, peak, own_notes = mission_of(log, case, ship)
        print_notes(label_of(logs), own_notes)
        notes = log.notes + own_notes
        case = case.model_copy(update={"segments": segments})
    elif load_column or time_column:
        _check_without_log(file, has_load=True, log_flags=True)
    with _workers(scheduler, logs[0] if logs and not file else path) as workers:
        made = study(case, ship, method, workers, peak).model_copy(update={"notes": notes})
    _show(made, findings(made), report, as_json)


@app.command(cls=Command)
def reserve(
    file: FileOrLogArgument = None,
    profile: options.ProfileFlag = None,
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
    load_column: options.LoadColumnFlag = None,
    time_column: options.TimeColumnFlag = None,
    encoding: options.EncodingFlag = None,
    sheet: options.SheetFlag = None,
    decimal: options.DecimalFlag = None,
    power_unit: options.PowerUnitFlag = None,
    date_order: options.DateOrderFlag = None,
    timezone: options.TimezoneFlag = None,
    time_unit: options.TimeUnitFlag = None,
) -> None:
    """Size the margin and the number of sets, from a short load log."""
    from interfaces.reports.reserve import findings
    from simulators.studies.reserve.case import ReserveStudy
    from simulators.studies.reserve.learning import learn
    from simulators.studies.reserve.study import study

    file, logs = _file_and_logs(file, profile)
    path = _path("reserve", file, example, report, plant, *logs)
    document = {"format": 1, "name": logs[0].stem} if logs and not file else None
    case, ship = _case(path, ReserveStudy, plant, {"seed": seed, "years": years}, document)
    learnt = None
    notes: list[str] = []
    if logs:
        spelling = Spelling(encoding, sheet, decimal, power_unit)
        timing = Timing(date_order, timezone, time_unit)
        log = _log(logs, Names(load_column or (), time_column), spelling, timing)
        notes = log.notes
        with _blaming(label_of(logs)):
            learnt = learn(log, step_s)
    else:
        _check_without_log(
            file, has_load=case.load is not None, log_flags=bool(step_s or load_column or time_column)
        )
    with _workers(scheduler, path) as workers:
        made = study(case, ship, learnt, workers)
    _show(made, findings(made, learnt, notes), report, as_json)


@app.command(cls=Command)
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
    from interfaces.reports.survivability import findings
    from simulators.studies.survivability.case import SurvivabilityStudy
    from simulators.studies.survivability.study import study

    path = _path("survivability", file, example, report, plant)
    case, ship = _case(path, SurvivabilityStudy, plant, {"seed": seed, "events": events})
    assert ship is not None
    if weights:
        case = case.model_copy(update={"search": case.search.model_copy(update={"weights": weights})})
    with _workers(scheduler, path) as workers:
        made = study(case, ship, workers)
    _show(made, findings(made), report, as_json)


def _file_and_logs(file: Path | None, profile: list[Path] | None) -> tuple[Path | None, list[Path]]:
    """The study file and the log's files. The argument may be either."""
    logs = profile or []
    if file is None or file.suffix.lower() in (".yaml", ".yml", ".json") or (logs and not file.suffix):
        return file, logs
    return None, [file, *logs]


def _log(paths: list[Path], names: Names, spelling: Spelling, timing: Timing) -> Profile:
    log = read_log([find_log(path) for path in paths], names, None, spelling, timing)
    print_notes(label_of(paths), log.notes)
    return log


def _check_without_log(file: Path | None, *, has_load: bool, log_flags: bool) -> None:
    name = file or "the bundled case"
    if not has_load:
        raise UsageError(f"{name}: has no 'load'; give a log with --profile")
    if log_flags:
        raise UsageError(f"{name}: is no log, so has no columns or step to choose; give a log with --profile")


@contextmanager
def _blaming(path: Path | str) -> Iterator[None]:
    """Report an `InputError` as a fault in this file."""
    try:
        yield
    except InputError as error:
        raise UsageError(f"{path}: {error}") from None


def _path(
    kind: str, file: Path | None, example: bool, report: Path | None, *inputs: str | Path | None
) -> Path:
    """The study file, once the flags are checked. With --example, print the bundled one and exit."""
    bundled = BUNDLED / "studies" / f"{kind}.yaml"
    if example:
        print(bundled.read_text(encoding="utf-8"), end="")
        raise typer.Exit
    require_extra("ems study", "pymoo", "design")
    check_output("report", report, file, *inputs)
    return file or bundled


def _case(
    path: Path,
    model: type[S],
    plant: str | None,
    flags: dict[str, Any],
    document: dict[str, Any] | None = None,
) -> tuple[S, Plant | None]:
    """The study and its plant, with the flags that were given in place of the file's values."""
    case, ship = read_study(path, model, plant)
    given = document or case.model_dump(exclude_unset=True)
    if plant and path.is_relative_to(BUNDLED) and ship and not document:
        given["name"] = ship.name
    try:
        return model.model_validate(given | {k: v for k, v in flags.items() if v is not None}), ship
    except ValidationError as error:
        raise UsageError("\n".join(f"--{cause}" for cause in causes(error))) from None


@contextmanager
def _workers(scheduler: str | None, path: Path) -> Iterator[Executor]:
    def watch(steps: Iterable[Any], label: str, total: int) -> Iterable[Any]:
        if not err.is_terminal:
            err.print(f"{label} ...")
        return progress_bar(steps, label, total)

    try:
        with on_cluster(scheduler) if scheduler else on_cores() as mapped:
            yield Executor(mapped, watch)
    except InputError as error:
        if path.is_relative_to(BUNDLED):
            cure = "For a case of your own, save and edit what --example prints"
            raise UsageError(f"the bundled case: {error}. {cure}") from None
        raise UsageError(f"{path}: {error}") from None


def _show(made: BaseModel, findings: Findings, report: Path | None, as_json: bool) -> None:
    if report:
        findings.page().write(report)
    if as_json:
        print(made.model_dump_json())
    else:
        print_findings(findings)
