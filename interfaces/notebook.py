"""Load, simulate, plan and study from Python, with pandas in and out. `shipboard_ems` offers these names."""

import inspect
import json
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import fields
from functools import cached_property, partial
from os import PathLike, fspath
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

from pydantic import TypeAdapter, ValidationError

from ems.planning.plan import TIME_LIMIT_S
from ems.plant.plant import Plant
from ems.schema import InputError, require_known
from interfaces import studies
from interfaces.errors import UsageError, causes, require_extra
from interfaces.files.documents import Document, read_case, read_plant, read_scenario
from interfaces.files.spreadsheets import Sheet, check_export_name, write_sheets
from interfaces.reports.page import Page
from interfaces.reports.plan import plan_page
from interfaces.runtime.workers import on_cluster, on_cores
from interfaces.simulation import Simulation, mission_for
from interfaces.voyages import Log, LogOptions, plan_voyage, route_of
from simulators.closed_loop import ControllerName
from simulators.scenario import Scenario
from simulators.studies.executor import Executor

if TYPE_CHECKING:
    import pandas as pd

AnyPath: TypeAlias = str | PathLike[str]
AnyLog: TypeAlias = "pd.DataFrame | pd.Series[Any] | AnyPath | Sequence[AnyPath]"
StudyKind = Literal["retrofit", "trade-off", "concepts", "reserve", "survivability"]

_STUDIES: dict[StudyKind, tuple[Callable[..., studies.Studied], str]] = {
    "retrofit": (studies.retrofit, "designs"),
    "trade-off": (studies.trade_off, "runs"),
    "concepts": (studies.concepts, "alternatives"),
    "reserve": (studies.reserve, "fixed"),
    "survivability": (studies.survivability, "baselines"),
}
"""Each with the key of the list that makes its table."""
_ARGUMENTS = {"profile": "load_kw", "scenario": "a scenario", "example": "'ems study KIND --example'"}
"""What stands in Python for a flag that has no argument of its own name."""


class Result:
    """Of a simulation, a plan or a study."""

    def __init__(
        self,
        totals: dict[str, Any],
        trace: "Callable[[], pd.DataFrame]",
        page: Callable[[], Page],
        sheets: Mapping[str, Sheet] | None = None,
    ) -> None:
        self.totals = totals
        """What the command prints with `--json`."""
        self._trace = trace
        self._page = page
        self._sheets = sheets

    @cached_property
    def trace(self) -> "pd.DataFrame":
        """A row for each step of a simulation, each period of a plan, or each candidate of a study."""
        with _as_input_errors():
            _require_pandas()
        return self._trace()

    def report(self, path: AnyPath) -> None:
        """Write the page of `--report`."""
        with _as_input_errors():
            self._page().write(Path(path))

    def export(self, path: AnyPath) -> None:
        """Write a workbook or a CSV file: a retrofit study's sheets, or else the trace."""
        with _as_input_errors():
            check_export_name(Path(path))
            write_sheets(Path(path), self._sheets or {"trace": self._trace_as_sheet()})

    def _trace_as_sheet(self) -> Sheet:
        rows = self.trace.to_dict("records")
        cells = ({str(name): _as_cell(value) for name, value in row.items()} for row in rows)
        return Sheet(list(self.trace.columns), cells)

    def __repr__(self) -> str:
        return f"Result(totals: {', '.join(self.totals)})"


def load_plant(plant: Document | Plant) -> Plant:
    """From a path, the name of a bundled plant, or a dict with the keys of a plant file."""
    with _as_input_errors():
        return read_plant(plant)


def load_scenario(scenario: Document) -> Scenario:
    """From a path, the name of a bundled scenario, or a dict with the keys of a scenario file."""
    with _as_input_errors():
        return read_scenario(scenario, None)


def read_log(log: AnyLog, plant: Document | Plant | None = None, **options: Any) -> "pd.DataFrame":
    """A logger's files as one table, indexed by time in UTC. `attrs["notes"]` says what was assumed.

    The options are the flags of `ems simulate`, such as `load_column="P_total"`.
    Shafts, operations and renewables are read only if the plant is given.
    """
    with _as_input_errors(), _log_of(log, options) as files:
        _require_pandas()
        from interfaces.frames import frame_of

        ship = None if plant is None else read_plant(plant)
        return frame_of(files.read(ship, for_any_plant=True), ship)


def simulate(
    plant: Document | Plant,
    load_kw: "AnyLog | Scenario",
    controller: ControllerName = "ems",
    against: ControllerName | None = None,
    *,
    mode: str | None = None,
    operation: str | None = None,
    step_s: float | None = None,
    **options: Any,
) -> Result:
    """Sail a log or a scenario, as `ems simulate` does. The options are those of `read_log`."""
    _check_positive("step_s", step_s)
    require_known("controller", controller, get_args(ControllerName), ("controller",))
    require_known("controller", against, get_args(ControllerName), ("against",))
    with _as_input_errors(), _log_of(None if isinstance(load_kw, Scenario) else load_kw, options) as log:
        _require_pandas()
        from interfaces.frames import TraceRecorder

        ship = read_plant(plant)
        scenario = read_scenario(load_kw, ship) if isinstance(load_kw, Scenario) else None
        mission = mission_for(ship, mode, (controller, against), log, scenario)
        route = route_of(ship, log, scenario, operation, step_s)
        voyage = route.under(mission)
        simulation = Simulation(ship, voyage, controller, against, notes=route.notes, for_report=True)
        recorder = TraceRecorder()
        simulation.sail(recorder)
    totals = json.loads(json.dumps(simulation.totals()))
    return Result(totals, partial(recorder.frame, voyage.epoch), partial(simulation.page, route.source))


def plan(
    case: Document,
    plant: Document | Plant | None = None,
    *,
    distance_nm: float | None = None,
    operation: str | None = None,
    time_limit_s: float = TIME_LIMIT_S,
) -> Result:
    """Schedule a voyage, as `ems plan` does. The case is a path, a bundled name or a dict."""
    _check_positive("time_limit_s", time_limit_s)
    with _as_input_errors():
        voyage, ship = read_case(case, plant)
        voyage, made = plan_voyage(voyage, ship, distance_nm, operation, time_limit_s)
    totals = made.model_dump(mode="json")
    return Result(totals, partial(_table, totals["periods"]), partial(plan_page, voyage, ship, made))


def study(
    kind: StudyKind,
    case: Document | None = None,
    *,
    plant: Document | Plant | None = None,
    load_kw: "AnyLog | Scenario | None" = None,
    parallel: bool = False,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """Run `ems study KIND` on a study file, a dict of its keys, or else the bundled case.

    `plant` and `load_kw` replace the case's own. The options are the command's flags.
    It runs in this process, unless `parallel` puts it on all cores or `scheduler` on a Dask cluster.
    """
    require_known("study", kind, _STUDIES, ("kind",))
    run, listed = _STUDIES[kind]
    own = {name: options.pop(name) for name in inspect.signature(run).parameters if name in options}
    _check_positive("step_s", own.get("step_s"))
    if isinstance(load_kw, Scenario):
        if kind != "trade-off":
            raise InputError("only the trade-off takes a scenario; give a log", ("load_kw",))
        own["scenario"], load_kw = load_kw, None
    document = case if case is None or isinstance(case, Mapping) else Path(case)
    with _as_input_errors(), _log_of(load_kw, options) as log:
        studied = run(
            studies.StudyRequest(document, plant, log, partial(_workers, parallel, scheduler)), **own
        )
    totals = studied.result.model_dump(mode="json")
    return Result(totals, partial(_table, totals[listed]), studied.findings.page, studied.sheets)


@contextmanager
def _as_input_errors() -> Iterator[None]:
    """The commands' messages name flags, and a caller in Python gives arguments."""

    def as_argument(flag: re.Match[str]) -> str:
        return _ARGUMENTS.get(flag[1], flag[1].replace("-", "_"))

    try:
        yield
    except UsageError as error:
        raise InputError(re.sub(r"(?<![\w-])--([a-z][a-z-]*)", as_argument, str(error))) from None


@contextmanager
def _log_of(given: "AnyLog | None", keys: dict[str, Any]) -> Iterator[Log]:
    options = _log_options(keys)
    if given is None:
        yield Log([], options)
    elif isinstance(given, str | PathLike):
        yield Log([Path(given)], options)
    elif isinstance(given, Sequence) and all(isinstance(one, str | PathLike) for one in given):
        yield Log([Path(one) for one in given], options)
    else:
        _require_pandas()
        import pandas as pd

        from interfaces.frames import write_log

        if not isinstance(given, pd.DataFrame | pd.Series):
            wanted = "a Series or a DataFrame indexed by time, or a log's path"
            raise InputError(f"expected {wanted}, not {type(given).__name__}", ("load_kw",))
        with TemporaryDirectory() as folder:
            path = Path(folder) / "table"
            try:
                yield Log([path], write_log(given, path, options))
            except UsageError as error:
                raise UsageError(str(error).replace(fspath(path), "the table")) from None


def _log_options(keys: dict[str, Any]) -> LogOptions:
    for name in keys:
        require_known("argument", name, [one.name for one in fields(LogOptions)], ())
    for name in ("load_column", "fuel_column"):
        if isinstance(keys.get(name), str):
            keys[name] = [keys[name]]
    try:
        return TypeAdapter(LogOptions).validate_python({k: v for k, v in keys.items() if v is not None})
    except ValidationError as error:
        raise causes(error)[0] from None


@contextmanager
def _workers(parallel: bool, scheduler: str | None) -> Iterator[Executor]:
    with on_cluster(scheduler) if scheduler else on_cores() if parallel else nullcontext(map) as mapped:
        yield Executor(mapped)


def _check_positive(name: str, value: float | None) -> None:
    if value is not None and not (1e-3 <= value <= 1e9 and math.isfinite(value)):
        raise InputError(f"expected a number of at least 0.001, not {value:g}", (name,))


def _require_pandas() -> None:
    require_extra("shipboard_ems", "pandas", "design")


def _table(rows: list[dict[str, Any]]) -> "pd.DataFrame":
    """Nested keys become columns such as `power_kw.dg1`."""
    import pandas as pd

    return pd.json_normalize(rows)


def _as_cell(value: object) -> object:
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return None if isinstance(value, float) and math.isnan(value) else value
