"""All that a controller remembers from one cycle to the next. This is what is saved and journalled.

It is a stored format: a key may be added, and none may change its meaning. It holds ages and not times, and
all but `run` is keyed by id, so it fits a changed plant file and a new clock.
"""

from typing import Annotated, Any

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from ems.control.bus_transfer import ZonePeaks, ZoneState
from ems.control.cycle import LONG_AGO_S
from ems.control.engine_care import RecentPowers
from ems.control.estimation.bus_meters import MeteredPlacement
from ems.control.estimation.estimator import MeterTrust
from ems.control.flow_meters import FlowWatch, MeasuredCurve
from ems.control.load_forecast.history import History, OpenTick
from ems.control.load_forecast.point import LoadLevels
from ems.control.load_sharing import Sharing
from ems.control.monitors import DeviationMonitor, LastHeard
from ems.control.plan_tracking import PlanningState, VoyageProgress
from ems.control.released import ReleasedChain, ReleasedFactors, ReleasedLoadModel
from ems.control.shortage import Restoration
from ems.control.start_stop import NO_CHANGEOVER, Changeover, UnitState
from ems.control.storage_value.valuer import LookAheadMemory
from ems.control.tariff import Tariff
from ems.control.unit_commitment import CommitmentDecision
from ems.dispatch.problem import NO_UNITS, UnitSet
from ems.frozen import Frozen, FrozenByName
from ems.schema import Format1, NonNegative, Positive, Strict, Time
from ems.signals import DEFAULT_MISSION, CrewOrder, Mission
from ems.signals.savings import Saving, SavingOnRule

_NO_TARIFF = Tariff()


class IslandState(Frozen):
    """What is remembered of one island. It is stored by position, so its fields keep their order."""

    buses: tuple[int, ...]
    levels: LoadLevels
    memory: LookAheadMemory
    decision: CommitmentDecision
    sharing: Sharing
    review_age_s: float = LONG_AGO_S
    """The time since the commitment was last reviewed."""
    sources: UnitSet = NO_UNITS
    """The units that could give power in the last cycle. When one is added, shed load is given back."""
    restoration: Restoration = Restoration()
    clearing: int | None = None
    """The set that is being run at high load, to clear its hours at low load."""
    tick: OpenTick | None = None
    """The readings since the last tick. None until the island has been through a cycle."""
    changeover: Changeover = NO_CHANGEOVER


class ChangeUnderWay(Frozen):
    """Why the starts and stops under way were ordered, so that the explanation can go on saying so."""

    reason: str = ""
    began_with_start: bool = False
    """The change began with a start, so a stop that follows is explained as "relieved"."""


class StandingAnswers(Frozen):
    """What the last setpoints promised the ship, which small changes of load should not take back."""

    granted: tuple[str, ...] = ()
    """The heavy consumers that were allowed to start."""
    ready_for: str | None = None
    """The present operation, once the plant has been declared ready for it."""


class RunState(FrozenByName):
    """The part of the state that holds only while the same code steers the same plant. A restart drops it."""

    seq: int = 0
    """The number of the last setpoints. Zero before the first cycle."""
    now_s: float = 0.0
    orders: tuple[CrewOrder, ...] = ()
    last_kw: tuple[float, ...] = ()
    """By unit: the last setpoints."""
    cell_kw: tuple[float, ...] = ()
    """By unit: what the last setpoints took from each battery's cells."""
    recent_kw: RecentPowers = ()
    trust: MeterTrust = MeterTrust()
    flow_watches: dict[int, FlowWatch] = {}
    can_run: UnitSet = NO_UNITS
    restricted: UnitSet = NO_UNITS
    """The units that a monitor had restricted."""
    deviations: DeviationMonitor = DeviationMonitor()
    last_heard: dict[int, LastHeard] = {}
    zone_peaks_kw: ZonePeaks = []
    placing: MeteredPlacement = MeteredPlacement()
    planning: PlanningState = PlanningState()
    islands: tuple[IslandState, ...] = ()
    news: ChangeUnderWay = ChangeUnderWay()
    answers: StandingAnswers = StandingAnswers()


def _or_anew(data: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """Begin a new `run` if the stored one cannot be read, as may happen when another release wrote it."""
    try:
        return validate(data)
    except ValidationError:
        return RunState()


class State(Strict):
    format: Format1
    time: Time | None = None
    units: dict[str, UnitState] = {}
    """By id. A unit that the plant file no longer has is kept, in case the unit comes back."""
    zones: dict[str, ZoneState] = {}
    factors: ReleasedFactors = ReleasedFactors()
    """Learnt by earlier releases; see `released`."""
    margins: dict[str, ReleasedLoadModel] = {}
    """Learnt by earlier releases; see `released`."""
    forecasts: dict[str, ReleasedChain] = {}
    """Learnt by earlier releases; see `released`."""
    histories: dict[str, History] = {}
    """The log of each island's load, by the ids of the island's buses joined with "+"."""
    fuel_curves: dict[str, MeasuredCurve] = {}
    """By id: the correction to the fuel curve of each unit that has a flow meter."""
    battery_health: dict[str, Positive] = {}
    """By id: the part of its capacity that a battery has left, if its BMS has reported that."""
    tariff: Tariff = Field(default=_NO_TARIFF, exclude_if=_NO_TARIFF.__eq__)
    mission: Mission = DEFAULT_MISSION
    mission_age_s: NonNegative = 0
    forecast_age_s: NonNegative = 0
    voyage: VoyageProgress | None = None
    saving: Saving | None = None
    """The account of fuel saved that an advisory daemon keeps. The controller does not use it."""
    saving_on_rule: SavingOnRule | None = None
    """The account of fuel saved that a commanding daemon keeps. The controller does not use it."""
    run: Annotated[RunState, WrapValidator(_or_anew)] = RunState()
