"""Where a genset or engine is between rest and running, for how long, and what a unit has been through."""

from enum import Enum, auto
from typing import Annotated, Literal

from pydantic import Field

from ems.control import tuning
from ems.control.cycle import LONG_AGO_S, older
from ems.frozen import FrozenByName
from ems.plant.capabilities import StartStop
from ems.schema import NonNegative

CLOCK_SLACK_S = 1e-6
"""For rounding in a sum of periods."""


class Phase(Enum):
    """Where a genset or an engine is between rest and running."""

    OFF = auto()
    STARTING = auto()
    ON_LINE = auto()
    STOPPING = auto()


class UnitEvent(Enum):
    """What moves a unit from one phase to another: an order, an observation or a timeout."""

    START = auto()
    STOP = auto()
    SEEN_STARTING = auto()
    SEEN_ON = auto()
    SEEN_OFF = auto()
    OVERDUE = auto()
    DECLUTCHED = auto()


TRANSITIONS = {
    (Phase.OFF, UnitEvent.START): Phase.STARTING,
    (Phase.OFF, UnitEvent.SEEN_STARTING): Phase.STARTING,  # the PMS is starting it
    (Phase.OFF, UnitEvent.SEEN_ON): Phase.ON_LINE,  # the PMS or the crew started it
    (Phase.STARTING, UnitEvent.SEEN_ON): Phase.ON_LINE,
    (Phase.STARTING, UnitEvent.STOP): Phase.OFF,
    (Phase.STARTING, UnitEvent.OVERDUE): Phase.OFF,
    (Phase.ON_LINE, UnitEvent.STOP): Phase.STOPPING,
    (Phase.ON_LINE, UnitEvent.SEEN_OFF): Phase.OFF,  # it tripped, or the PMS or the crew stopped it
    (Phase.ON_LINE, UnitEvent.DECLUTCHED): Phase.STARTING,  # it idles until its shaft is fast enough again
    (Phase.STOPPING, UnitEvent.SEEN_OFF): Phase.OFF,
    (Phase.STOPPING, UnitEvent.OVERDUE): Phase.ON_LINE,
}
"""A unit's life cycle. An event that is not listed for a phase leaves the unit as it is."""

Order = Literal["start", "stop"]
_ORDER_IN: dict[Phase, Order] = {Phase.STARTING: "start", Phase.STOPPING: "stop"}
_PHASE_UNDER: dict[Order, Phase] = {order: phase for phase, order in _ORDER_IN.items()}


class UnitState(FrozenByName):
    """A unit's phase, timers and lifetime counters."""

    running_h: NonNegative = 0.0
    starts: Annotated[int, Field(ge=0)] = 0
    discharged_kwh: NonNegative = 0.0
    life_used: NonNegative = 0.0
    """The part of a battery's whole life that has been used, by the plant file's `wear`."""
    on_line: bool = False
    order: Order | None = None
    """An order that has been given, and not yet carried out."""
    dwell_s: NonNegative = LONG_AGO_S
    """How long the unit has been in its phase."""
    failed_s: NonNegative = LONG_AGO_S
    """How long ago a start failed."""
    failures: Annotated[int, Field(ge=0)] = 0
    """The trips and failed starts since the unit last ran for `PROVEN_S`, or was reset."""
    low_load_h: NonNegative = 0.0
    """The hours at low load that no run at high load has cleared yet."""
    unloaded_s: NonNegative = LONG_AGO_S
    """For a unit that must cool down: how long ago it last carried load."""
    turning_s: NonNegative = 0.0
    """How long an engine has been on line or idling, up to the time that its start takes."""

    @property
    def running_s(self) -> float:
        return 3600 * self.running_h

    @property
    def phase(self) -> Phase:
        if self.order:
            return _PHASE_UNDER[self.order]
        return Phase.ON_LINE if self.on_line else Phase.OFF

    def after(self, event: UnitEvent, ago_s: float = 0.0) -> "UnitState":
        """The state after an event that happened `ago_s` ago.

        Unchanged if the event means nothing in this phase.
        """
        phase = TRANSITIONS.get((self.phase, event))
        if phase is None:
            return self
        is_on_line = phase is Phase.ON_LINE
        starts = self.starts + (event is UnitEvent.SEEN_ON and not self.turning_s)
        return self._replace(starts=starts, on_line=is_on_line, order=_ORDER_IN.get(phase), dwell_s=ago_s)

    def aged(self, passed_s: float, watched_s: float) -> "UnitState":
        """The state `passed_s` later.

        Running hours count only for `watched_s`, while the EMS was watching.
        """
        if not self.on_line and self.dwell_s == self.failed_s == self.unloaded_s == LONG_AGO_S:
            return self
        return self._replace(
            running_h=self.running_h + self.on_line * watched_s / 3600,
            dwell_s=older(self.dwell_s, passed_s),
            failed_s=older(self.failed_s, passed_s),
            unloaded_s=older(self.unloaded_s, passed_s),
        )

    def worn(self, discharged_kwh: float, life_used: float) -> "UnitState":
        """A battery's state after it has given this much more energy, and used this much more of its life."""
        return self._replace(
            discharged_kwh=self.discharged_kwh + discharged_kwh, life_used=self.life_used + life_used
        )

    @property
    def is_ordered_to_run(self) -> bool:
        return self.on_line or self.order == "start"

    @property
    def has_failed(self) -> bool:
        """A start has failed lately, and the unit is being left alone."""
        return self.failed_s < tuning.FORGIVEN_S and not (self.order or self.on_line)

    @property
    def is_locked_out(self) -> bool:
        return self.failures >= tuning.MOST_FAILURES and not self.is_ordered_to_run

    @property
    def is_failing(self) -> bool:
        """The unit is locked out, or a start has failed lately.

        This stays true while the unit is tried again.
        """
        return self.is_locked_out or (self.failed_s < tuning.FORGIVEN_S and not self.on_line)

    def has_dwelt(self, duration_s: float) -> bool:
        return self.dwell_s + CLOCK_SLACK_S >= duration_s

    def must_stay_on(self, timing: StartStop) -> bool:
        return self.order == "start" or (self.on_line and not self.has_dwelt(timing.min_run_s))

    def is_resting(self, timing: StartStop) -> bool:
        return not (self.order or self.on_line or self.turning_s or self.has_dwelt(timing.min_off_s))
