"""The design studies, from a user's files to their findings. For commands and notebooks.

Each study imports its own modules, as some of them take seconds to load.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from ems import compile_kernel
from ems.plant.plant import Plant
from ems.schema import InputError
from interfaces.errors import UsageError, causes, require_extra
from interfaces.files.documents import (
    BUNDLED,
    Document,
    Found,
    folder_of,
    read_plant,
    read_scenario,
    read_study,
)
from interfaces.files.spreadsheets import Sheet
from interfaces.reports.page import Findings
from interfaces.reports.totals import log_caveats
from interfaces.voyages import Log, route_of
from simulators.baselines.logged import LoggedShip
from simulators.log_voyage import LogVoyage
from simulators.scenario import Scenario
from simulators.studies.case import Study
from simulators.studies.executor import Executor

TRADE_OFF_STEP_S = 5.0
"""For a scenario. It is longer than the step of `ems simulate`, as the voyage is sailed some twenty times."""

S = TypeVar("S", bound=Study)


@dataclass(frozen=True)
class StudyRequest:
    """What every study is given."""

    document: Found | None = None
    """The study file. Without one, the bundled case is studied."""
    plant: Document | Plant | None = None
    """In place of the file's plant."""
    log: Log = field(default_factory=Log)
    workers: Callable[[], AbstractContextManager[Executor]] = lambda: nullcontext(Executor())
    load_kernel: Callable[[], object] = compile_kernel
    """Called before the workers fork, so that each does not compile the optimiser again."""


class Studied(NamedTuple):
    result: BaseModel
    findings: Findings
    sheets: Mapping[str, Sheet] = {}


def bundled_case(kind: str) -> Path:
    return BUNDLED / "studies" / f"{kind}.yaml"


def concepts(
    request: StudyRequest, method: Literal["exact", "swarm"] = "exact", seed: int | None = None
) -> Studied:
    require_extra("ems study", "pymoo", "design")
    from interfaces.reports.concepts import findings
    from simulators.studies.concepts.case import ConceptStudy
    from simulators.studies.concepts.from_log import like_the_plant, mission_of
    from simulators.studies.concepts.study import study

    log = request.log
    if log.paths and not (request.document or request.plant):
        raise UsageError("a log needs a catalogue of gensets; give --plant, or a study file")
    case, plant, source = _case(request, "concepts", ConceptStudy, {"seed": seed})
    assert plant is not None
    peak = None
    notes: list[str] = []
    if log.paths:
        if not request.document:
            case = like_the_plant(plant, log.paths[0].stem, case.seed)
            source = log.paths[0]
        profile = log.read(None)
        with _blaming(log.label):
            segments, peak, own_notes = mission_of(profile, case, plant)
        log.tell(log.label, own_notes)
        notes = profile.notes + own_notes
        case = case.model_copy(update={"segments": segments})
    elif log.options.names_a_column:
        raise _needs_a_log(source)
    with _blaming(source), request.workers() as workers:
        made = study(case, plant, method, workers, peak).model_copy(update={"notes": notes})
    return Studied(made, findings(made))


def reserve(
    request: StudyRequest, years: int | None = None, step_s: float | None = None, seed: int | None = None
) -> Studied:
    require_extra("ems study", "pymoo", "design")
    from interfaces.reports.reserve import findings
    from simulators.studies.reserve.case import ReserveStudy
    from simulators.studies.reserve.learning import learn
    from simulators.studies.reserve.study import study

    log = request.log
    keys = {"format": 1, "name": log.paths[0].stem} if log.paths and not request.document else None
    case, plant, source = _case(request, "reserve", ReserveStudy, {"seed": seed, "years": years}, keys)
    learnt = None
    notes: list[str] = []
    if log.paths:
        profile = log.read(None)
        notes = profile.notes
        with _blaming(log.label):
            learnt = learn(profile, step_s)
    elif case.load is None:
        raise UsageError(f"{_name_of(source)}: has no 'load'; give a log with --profile")
    elif step_s or log.options.names_a_column:
        raise _needs_a_log(source)
    with _blaming(source), request.workers() as workers:
        made = study(case, plant, learnt, workers)
    return Studied(made, findings(made, learnt, notes))


def survivability(
    request: StudyRequest,
    weights: Literal["constant", "linear"] | None = None,
    events: int | None = None,
    seed: int | None = None,
) -> Studied:
    require_extra("ems study", "pymoo", "design")
    from interfaces.reports.survivability import findings
    from simulators.studies.survivability.case import SurvivabilityStudy
    from simulators.studies.survivability.study import study

    if request.log.paths:
        raise UsageError("the study of survivability draws its own loads, and takes no log")
    case, plant, source = _case(
        request, "survivability", SurvivabilityStudy, {"seed": seed, "events": events}
    )
    assert plant is not None
    if weights:
        case = case.model_copy(update={"search": case.search.model_copy(update={"weights": weights})})
    with _blaming(source), request.workers() as workers:
        made = study(case, plant, workers)
    return Studied(made, findings(made))


def retrofit(
    request: StudyRequest, step_s: float | None = None, before_reading: Callable[..., None] | None = None
) -> Studied:
    """`before_reading` is given the paths of the log, which may be known only from the study file."""
    require_extra("ems study retrofit", "rainflow", "design")
    from interfaces.reports.retrofit import findings, sheets
    from simulators.studies.retrofit.case import RetrofitStudy, Size
    from simulators.studies.retrofit.study import study

    case, plant, source = _case(request, "retrofit", RetrofitStudy, {})
    assert plant is not None
    log = request.log
    if not log.paths:
        if not case.profile:
            raise UsageError(
                f"{_name_of(source)}: profile: is missing; name the ship's log, or give --profile"
            )
        log = log._replace(paths=[_beside(source, name) for name in case.profile])
    if before_reading:
        before_reading(*log.paths)
    with _blaming(source):
        # Only a plant with a shore connection has the log's columns of shore power read.
        profile = log.read(case.refitted(plant, Size(0.0, 0.0, max(case.shore_kw))))
        request.load_kernel()
        with request.workers() as workers:
            made = study(case, plant, profile, step_s, workers)
        if made.against == "logged":
            made = made.model_copy(update={"caveats": _doubts_about(plant, LogVoyage(profile, made.step_s))})
    shown = findings(made, case, plant, profile.notes)
    return Studied(made, shown, sheets(made, shown))


def _doubts_about(plant: Plant, voyage: LogVoyage) -> list[str]:
    """Where the log, as the baseline, does not add up."""
    ship = LoggedShip(plant, voyage)
    for _ in ship.replay():
        pass
    return log_caveats(ship.check, ship.ledger, voyage, is_compared=True)


def trade_off(
    request: StudyRequest,
    scenario: Document | Scenario | None = None,
    operation: str | None = None,
    points: int | None = None,
    step_s: float | None = None,
) -> Studied:
    """Without a plant, it is the frigate's patrol."""
    from interfaces.reports.trade_off import findings
    from simulators.studies.trade_off import DEFAULT_POINTS, MOST_POINTS, study

    if request.document:
        raise UsageError("the trade-off has no study file; give --plant, with a log or a scenario")
    if points is not None and not 1 <= points <= MOST_POINTS:
        raise UsageError(f"--points: expected a number from 1 to {MOST_POINTS}, not {points}")
    if not request.plant:
        if request.log.paths:
            raise UsageError("--profile: give the plant that is to sail this log, with --plant")
        scenario = scenario or "patrol"
    plant = read_plant(request.plant or "frigate")
    legs = read_scenario(scenario, plant) if scenario else None
    route = route_of(plant, request.log, legs, operation, step_s, TRADE_OFF_STEP_S)
    request.load_kernel()
    with _blaming(f"plant '{plant.name}'"), request.workers() as workers:
        made = study(plant, route.under, workers, points or DEFAULT_POINTS)
    return Studied(made, findings(made, route.notes))


def _case(
    request: StudyRequest,
    kind: str,
    model: type[S],
    flags: dict[str, Any],
    keys: dict[str, Any] | None = None,
) -> tuple[S, Plant | None, Found]:
    """The study, its plant and its source. Flags that were given replace its values, and `keys` all of it."""
    source = request.document or bundled_case(kind)
    case, plant = read_study(source, model, request.plant)
    given = keys or case.model_dump(exclude_unset=True)
    if request.plant and plant and not (request.document or keys):
        given["name"] = plant.name
    try:
        return model.model_validate(given | {k: v for k, v in flags.items() if v is not None}), plant, source
    except ValidationError as error:
        raise UsageError("\n".join(f"--{cause}" for cause in causes(error))) from None


def _beside(source: Found, name: str) -> Path:
    """A file that a study names. A name that is no file there may be that of a bundled one."""
    path = folder_of(source) / name
    return path if path.exists() or path.suffix else Path(name)


def _is_bundled(source: Found | str) -> bool:
    return isinstance(source, Path) and source.is_relative_to(BUNDLED)


def _name_of(source: Found | str) -> str:
    if _is_bundled(source):
        return "the bundled case"
    return "the study" if isinstance(source, Mapping) else str(source)


def _needs_a_log(source: Found) -> UsageError:
    cause = "is no log, so has no columns or step to choose; give a log with --profile"
    return UsageError(f"{_name_of(source)}: {cause}")


@contextmanager
def _blaming(source: Found | str) -> Iterator[None]:
    """Report an `InputError` as a fault in this input."""
    try:
        yield
    except InputError as error:
        cure = ". For a case of your own, save and edit what --example prints" if _is_bundled(source) else ""
        raise UsageError(f"{_name_of(source)}: {error}{cure}") from None
