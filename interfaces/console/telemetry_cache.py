"""The latest message on each topic that the console subscribes to, and whether it is still fresh."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from pydantic import BaseModel

from ems.planning.plan import Plan
from ems.plant.capabilities import Capabilities
from ems.plant.components.unit import Unit
from ems.plant.plant import Plant
from ems.signals import (
    BmsTelemetry,
    Mission,
    PcsTelemetry,
    PmsTelemetry,
    Setpoints,
    Snapshot,
    Status,
    UnitReading,
)
from ems.signals.savings import Totals
from interfaces.daemon.inbox import Inbox
from interfaces.mqtt import topics
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.link import Handler
from interfaces.mqtt.signal_map import SignalMap
from interfaces.mqtt.stamps import TRUSTED_SKEW_S
from interfaces.mqtt.systems import check_setpoints
from interfaces.mqtt.topics import Advice, Outlets, Presence, SimulatorState
from interfaces.runtime.clock import Clock
from simulators.staleness import LEAST_MAX_AGE_S

MIN_TIMEOUT_S = 2.0
"""In real time. Nothing is stale sooner, and a daemon whose heartbeat is this late is silent."""

M = TypeVar("M", bound=BaseModel)


class DaemonTopics:
    """The latest messages of one daemon: the one that commands, or the one that advises."""

    def __init__(self, outlets: Outlets, model: type[Setpoints], plant: Plant, clock: Clock) -> None:
        self.setpoints = Latest(outlets.setpoints, model, clock, partial(check_setpoints, plant=plant))
        self.status = Latest(outlets.status, Status, clock, retained=True)
        self.plan = Latest(outlets.plan, Plan, clock, retained=True)
        self.presence = Latest(outlets.presence, Presence, clock)

    @property
    def last_seen_s(self) -> float:
        return max(self.presence.received_s, self.setpoints.received_s)

    def handlers(self, on_setpoints: Callable[[], None]) -> dict[str, Handler]:
        return {
            self.status.topic: self.status,
            self.presence.topic: self.presence,
            self.setpoints.topic: partial(self._on_setpoints, on_setpoints),
            self.plan.topic: self._on_plan,
        }

    def settle(self) -> None:
        for source in (self.setpoints, self.status, self.plan, self.presence):
            source.settle()

    def _on_setpoints(self, notify: Callable[[], None], payload: bytes, retained: bool) -> None:
        self.setpoints(payload, retained)
        notify()

    def _on_plan(self, payload: bytes, retained: bool) -> None:
        """An empty message withdraws the plan."""
        if payload:
            self.plan(payload, retained)
        else:
            self.plan.message = None


class TelemetryCache:
    def __init__(
        self, plant: Plant, clock: Clock, max_age_s: float | None, signal_map: SignalMap | None
    ) -> None:
        self.plant = plant
        self.clock = clock
        self._max_age_s = max_age_s
        self._timeout_s = MIN_TIMEOUT_S * clock.scale
        stale_s = max_age_s or max(LEAST_MAX_AGE_S, self._timeout_s)
        # It is for the daemon to refuse a message for the skew of its clock.
        self.inbox = Inbox(plant, clock, stale_s, TRUSTED_SKEW_S, signal_map, any_skew=True)
        self._commanding = DaemonTopics(topics.COMMANDING, Setpoints, plant, clock)
        self._advising = DaemonTopics(topics.ADVISING, Advice, plant, clock)
        self._simulator = Latest(topics.SIMULATOR, SimulatorState, clock)
        self.is_connected = False
        self.refused: list[str] = []
        """The console's own subscriptions that the broker refuses."""

    def handlers(self, on_setpoints: Callable[[], None]) -> dict[str, Handler]:
        return {
            **self.inbox.handlers,
            self._simulator.topic: self._simulator,
            **self._commanding.handlers(on_setpoints),
            **self._advising.handlers(on_setpoints),
        }

    def settle(self) -> None:
        """Parse the messages that flood control has held back, and compose mapped telemetry."""
        self.inbox.freeze()
        self._simulator.settle()
        self._commanding.settle()
        self._advising.settle()

    @property
    def daemon(self) -> DaemonTopics:
        """The commanding daemon, unless an advising one has been seen more recently by over a timeout."""
        if self._advising.last_seen_s > self._commanding.last_seen_s + self._timeout_s:
            return self._advising
        return self._commanding

    @property
    def is_advisory(self) -> bool:
        return self.daemon is self._advising

    @property
    def is_silent(self) -> bool:
        daemon = self.daemon
        return min(daemon.presence.age_s, daemon.setpoints.age_s) > self._timeout_s

    @property
    def setpoints(self) -> Setpoints | None:
        """The latest setpoints or advice, unless they have expired or the daemon has stood down."""
        daemon = self.daemon
        message = daemon.setpoints.message
        status = daemon.status.message
        withdrawn = (
            status and status.state != "online" and daemon.status.received_s > daemon.setpoints.received_s
        )
        if not message or withdrawn or self.is_silent:
            return None
        return self._within(daemon.setpoints, max(message.valid_for_s, self._timeout_s))

    @property
    def saving(self) -> Totals | None:
        """As the daemon last gave it, however long ago."""
        last = self.daemon.setpoints.message
        if isinstance(last, Advice):
            return last.saving
        return last.saving_on_rule if last else None

    @property
    def commands(self) -> Setpoints | None:
        """The setpoints that the plant should be following. Advice is not among them."""
        if self.is_advisory:
            return None
        return self.setpoints

    @property
    def pms(self) -> PmsTelemetry | None:
        return self.fresh(self.inbox.pms)

    @property
    def pcs(self) -> PcsTelemetry | None:
        return self.fresh(self.inbox.pcs)

    @property
    def bms(self) -> BmsTelemetry | None:
        return self.fresh(self.inbox.bms)

    def reading(self, unit: Unit, able: Capabilities) -> UnitReading | None:
        """None if the unit's system is stale, or leaves out a store, whose charge is then unknown."""
        telemetry = getattr(self, unit.system)
        if telemetry is None:
            return None
        readings: dict[str, UnitReading] = getattr(telemetry, unit.group)
        if able.stores:
            return readings.get(unit.id)
        return readings.get(unit.id, UnitReading())

    @property
    def simulator(self) -> SimulatorState | None:
        return self.fresh(self._simulator)

    def fresh(self, source: Latest[M]) -> M | None:
        return self._within(source, self._stale_s)

    @property
    def mission(self) -> Mission:
        if setpoints := self.setpoints:
            return setpoints.mission
        return self.inbox.mission_in_force

    @property
    def snapshot(self) -> Snapshot | None:
        """The telemetry that is fresh. None unless the PMS's is."""
        if pms := self.pms:
            return Snapshot(pms=pms, pcs=self.pcs, bms=self.bms, mission=self.mission)
        return None

    @property
    def _stale_s(self) -> float:
        """The age at which telemetry is stale: `--max-age-s`, or else as long as setpoints are valid."""
        last = self.daemon.setpoints.message
        return self._max_age_s or max(last.valid_for_s if last else 0, LEAST_MAX_AGE_S, self._timeout_s)

    def _within(self, source: Latest[M], age_s: float) -> M | None:
        return source.message if self.is_connected and source.age_s <= age_s else None
