"""From what a user gives, a log, a scenario or a case, to the voyage. For commands and notebooks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import ValidationError

from ems.planning.case import Case
from ems.planning.plan import Plan
from ems.plant.plant import Plant
from ems.schema import LARGEST, InputError
from ems.signals import Mission
from interfaces.errors import UsageError, causes
from interfaces.files.documents import find_log
from interfaces.files.log_files import label_of
from interfaces.files.logs import Names, read_log
from interfaces.files.table import Spelling
from interfaces.files.times import Timing
from simulators.log_voyage import LogVoyage, Profile
from simulators.scenario import Scenario, all_in
from simulators.voyage import ScenarioVoyage, Voyage

Tell = Callable[[str, Sequence[str]], None]
"""Shows the user what was assumed, given the name of the input and the notes."""


def tell_nobody(source: str, notes: Sequence[str]) -> None:
    """For a caller who reads the notes in the result."""


@dataclass(frozen=True)
class LogOptions:
    """How to read a log, where it does not show that itself. Each field is also a flag of that name."""

    load_column: Sequence[str] = ()
    time_column: str | None = None
    shaft_columns: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    speed_column: str | None = None
    mode_column: str | None = None
    operation_column: str | None = None
    shore_column: str | None = None
    price_column: str | None = None
    renewables_column: str | None = None
    logged: Mapping[str, str] = field(default_factory=dict)
    fuel_column: Sequence[str] = ()
    fuel_unit: str | None = None
    density_kg_per_l: float | None = None
    encoding: str | None = None
    sheet: str | None = None
    decimal: Literal["point", "comma"] | None = None
    power_unit: Literal["W", "kW", "MW"] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    timezone: str | None = None
    time_unit: Literal["ms", "s", "min", "h", "d"] | None = None

    @property
    def names(self) -> Names:
        return Names(
            loads=self.load_column,
            time=self.time_column,
            speed=self.speed_column,
            mode=self.mode_column,
            shafts=self.shaft_columns,
            shore=self.shore_column,
            operation=self.operation_column,
            price=self.price_column,
            renewables=self.renewables_column,
            logged=self.logged,
            fuel=self.fuel_column,
        )

    @property
    def names_a_column(self) -> bool:
        return any(vars(self.names).values())


class Log(NamedTuple):
    """A log that has not been read yet, as what its columns mean depends on the plant."""

    paths: Sequence[Path] = ()
    options: LogOptions = LogOptions()
    tell: Tell = tell_nobody

    @property
    def label(self) -> str:
        return label_of(self.paths)

    def read(self, plant: Plant | None, *, for_any_plant: bool = False) -> Profile:
        given = self.options
        spelling = Spelling(
            given.encoding,
            given.sheet,
            given.decimal,
            given.power_unit,
            given.fuel_unit,
            given.density_kg_per_l,
        )
        timing = Timing(given.date_order, given.timezone, given.time_unit)
        names = replace(given.names, for_any_plant=for_any_plant)
        profile = read_log([find_log(path) for path in self.paths], names, plant, spelling, timing)
        if plant and not (profile.shafts or any(able.is_set or able.stores for able in plant.capabilities)):
            cause = "has no genset or battery to carry a log's load; give the shafts' columns"
            raise UsageError(f"plant '{plant.name}': {cause}")
        self.tell(self.label, profile.notes)
        return profile


class Route(NamedTuple):
    """A voyage that may be sailed under any mission."""

    under: Callable[[Mission | None], Voyage]
    """With None, the voyage keeps its own missions."""
    notes: list[str]
    source: str
    """In words, for a report."""


def route_of(
    plant: Plant,
    log: Log,
    scenario: Scenario | None,
    operation: str | None,
    step_s: float | None,
    scenario_step_s: float = 1.0,
) -> Route:
    """An operation, if one is given, holds throughout. An empty name is none."""
    check_operation(operation, plant)
    if log.paths and not scenario:
        profile = log.read(plant)
        if operation is not None:
            profile = replace(profile, operations=[operation] * len(profile.start_s))
        source = f"Log {label_of([Path(path.name) for path in log.paths])}"
        return Route(partial(LogVoyage, profile, step_s), profile.notes, source)
    if scenario and not (log.paths or log.options.names_a_column):
        under = partial(ScenarioVoyage, all_in(scenario, operation), step_s or scenario_step_s)
        return Route(under, [], f"Scenario {scenario.name}")
    raise UsageError("give either --profile with a log (and any flags for its columns), or --scenario")


def plan_voyage(
    case: Case, plant: Plant, distance_nm: float | None, operation: str | None, time_limit_s: float
) -> tuple[Case, Plan]:
    """Returns the case too, with the operation that was given."""
    from ems.planning.planner import make_plan  # the daemon starts sooner without HiGHS

    if operation is not None:
        check_operation(operation, plant)
        case = case.model_copy(update={"operation": operation or None})
    brief = case.brief(plant)
    if distance_nm is not None:
        if not 0 <= distance_nm <= LARGEST:
            raise UsageError(f"--distance-nm: expected a distance of 0 or more, not {distance_nm:g}")
        passage = brief.passage.model_copy(update={"distance_nm": distance_nm})
        brief = brief.model_copy(update={"passage": passage})
    try:
        return case, make_plan(plant, brief, time_limit_s)
    except InputError as error:
        raise InputError(error.cause, ("voyage", error.place[-1])) from None


def checked_mission(name: str, data: dict[str, Any], plant: Plant | None) -> Mission:
    """A mission made from the flag of this name."""
    try:
        mission = Mission.model_validate(data)
        if plant:
            mission.check_against(plant)
    except (ValidationError, InputError) as error:
        faults = (
            f"{one.place[-1]}: {one.cause}" if len(one.place) > 1 else one.cause for one in causes(error)
        )
        raise UsageError("\n".join(f"--{name}: {fault}" for fault in faults)) from None
    return mission


def check_operation(operation: str | None, plant: Plant | None) -> None:
    checked_mission("operation", {"operation": operation or None}, plant)
