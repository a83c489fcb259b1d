"""All that a controller remembers from one cycle to the next. This is what is saved and journalled.

It is a stored format: a key may be added, and none may change its meaning. It holds ages and not times, and
all but `run` is keyed by id, so it fits a changed plant file and a new clock.
"""

from typing import Annotated, Any

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from ems.control.bus_transfer import Peaks, ZoneState
from ems.control.changeover import NO_CHANGEOVER, Changeover
from ems.control.cycle import LONG_AGO_S
from ems.control.deviation import DeviationMonitor
from ems.control.estimation.bus_meters import Placing
from ems.control.estimation.estimator import Trust
from ems.control.flow_meters import FlowWatch, MeasuredCurve
from ems.control.load_forecast.history import History, OpenTick
from ems.control.load_forecast.point import Levels
from ems.control.load_restoration import Restoration
from ems.control.load_sharing import Sharing
from ems.control.load_steps import RecentPowers
from ems.control.plan_tracking import Planning, Progress
from ems.control.released import Chain, Factors, LoadModel
from ems.control.ride_through import LastHeard
from ems.control.storage_value.valuer import LookAheadMemory
from ems.control.tariff import Tariff
from ems.control.unit_commitment import Decision
from ems.control.unit_state import UnitState
from ems.dispatch.problem import NO_UNITS, UnitSet
from ems.frozen import Frozen, FrozenByName
from ems.schema import Format1, NonNegative, Positive, Strict, Time
from ems.signals import DEFAULT_MISSION, CrewOrder, Mission
from ems.signals.savings import Saving, SavingOnRule

_NO_TARIFF = Tariff()


class IslandState(Frozen):
    buses: tuple[int, ...]
    levels: Levels
    prospect: LookAheadMemory
    decision: Decision
    sharing: Sharing
    review_age_s: float = LONG_AGO_S
    sources: UnitSet = NO_UNITS
    """Those on line."""
    restoration: Restoration = Restoration()
    clearing: int | None = None
    tick: OpenTick | None = None
    changeover: Changeover = NO_CHANGEOVER


class News(Frozen):
    """Of the starts and stops that are under way."""

    reason: str = ""
    began_with_start: bool = False


class Answers(Frozen):
    """What the last setpoints said, and is not lightly taken back."""

    granted: tuple[str, ...] = ()
    ready_for: str | None = None


class Run(FrozenByName):
    """What holds only while the same code steers the same plant. A restart drops it."""

    seq: int = 0
    now_s: float = 0.0
    orders: tuple[CrewOrder, ...] = ()
    last_kw: tuple[float, ...] = ()
    cell_kw: tuple[float, ...] = ()
    """The last setpoints, and what they took from each battery's cells."""
    recent_kw: RecentPowers = ()
    trust: Trust = Trust()
    flow_watches: dict[int, FlowWatch] = {}
    can_run: UnitSet = NO_UNITS
    restricted: UnitSet = NO_UNITS
    deviations: DeviationMonitor = DeviationMonitor()
    last_heard: dict[int, LastHeard] = {}
    zone_peaks_kw: Peaks = []
    placing: Placing = Placing()
    planning: Planning = Planning()
    islands: tuple[IslandState, ...] = ()
    news: News = News()
    answers: Answers = Answers()


def _or_anew(data: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """Another release's `run` need not be readable."""
    try:
        return validate(data)
    except ValidationError:
        return Run()


class State(Strict):
    format: Format1
    time: Time | None = None
    units: dict[str, UnitState] = {}
    """With any that the plant file no longer has."""
    zones: dict[str, ZoneState] = {}
    factors: Factors = Factors()
    margins: dict[str, LoadModel] = {}
    forecasts: dict[str, Chain] = {}
    """These three were learnt by earlier releases."""
    histories: dict[str, History] = {}
    """By the buses of an island."""
    fuel_curves: dict[str, MeasuredCurve] = {}
    """Of the units that have a flow meter."""
    battery_health: dict[str, Positive] = {}
    """Of the batteries whose BMS has reported it."""
    tariff: Tariff = Field(default=_NO_TARIFF, exclude_if=_NO_TARIFF.__eq__)
    mission: Mission = DEFAULT_MISSION
    mission_age_s: NonNegative = 0
    forecast_age_s: NonNegative = 0
    voyage: Progress | None = None
    saving: Saving | None = None
    """An advisory daemon's."""
    saving_on_rule: SavingOnRule | None = None
    """A commanding daemon's."""
    run: Annotated[Run, WrapValidator(_or_anew)] = Run()
