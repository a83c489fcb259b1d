"""What the console has heard, and how much of it is fresh."""

from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import BaseModel

from ems.planning.plan import Plan
from ems.plant.plant import Plant
from ems.signals import DEFAULT_MISSION, Mission, Setpoints, Snapshot, Status
from interfaces.daemon.inbox import Inbox
from interfaces.mqtt import topics
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.link import Handler
from interfaces.mqtt.signal_map import SignalMap
from interfaces.mqtt.topics import Advice, Outlets, Presence, SimulatorState
from interfaces.runtime.clock import Clock

LEAST_PATIENCE_S = 2.0
"""In real time. Nothing is stale sooner, and a daemon whose heartbeat is this late is silent."""
MAX_AGE_S, ANY_SKEW_S = 3.0, 1e12
"""The clocks are the daemon's affair."""

M = TypeVar("M", bound=BaseModel)


class Voice:
    """A daemon's topics."""

    def __init__(self, outlets: Outlets, model: type[Setpoints], plant: Plant, clock: Clock) -> None:
        self.setpoints = Latest(outlets.setpoints, model, clock, lambda one: one.check_against(plant))
        self.status = Latest(outlets.status, Status, clock, retained=True)
        self.plan = Latest(outlets.plan, Plan, clock, retained=True)
        self.presence = Latest(outlets.presence, Presence, clock)

    def hear_plan(self, payload: bytes, retained: bool) -> None:
        if payload:
            self.plan(payload, retained)
        else:
            self.plan.message = None


class Hearing:
    def __init__(
        self, plant: Plant, clock: Clock, max_age_s: float | None, signal_map: SignalMap | None
    ) -> None:
        self.plant, self.clock, self._max_age_s = plant, clock, max_age_s
        self._patience_s = LEAST_PATIENCE_S * clock.scale
        self.inbox = Inbox(
            plant, clock, max_age_s or max(MAX_AGE_S, self._patience_s), ANY_SKEW_S, signal_map
        )
        self._commanding = Voice(topics.COMMANDING, Setpoints, plant, clock)
        self._advising = Voice(topics.ADVISING, Advice, plant, clock)
        self._simulator = Latest(topics.SIMULATOR, SimulatorState, clock)
        self.is_connected = False

    def handlers(self, on_setpoints: Callable[[], None]) -> dict[str, Handler]:
        found: dict[str, Handler] = {**self.inbox.handlers, self._simulator.topic: self._simulator}
        for voice in (self._commanding, self._advising):

            def hear_setpoints(payload: bytes, retained: bool, source: Latest[Any] = voice.setpoints) -> None:
                source(payload, retained)
                on_setpoints()

            found |= {one.topic: one for one in (voice.status, voice.presence)}
            found |= {voice.setpoints.topic: hear_setpoints, voice.plan.topic: voice.hear_plan}
        return found

    def settle(self) -> None:
        """Read what has been held back, and compose mapped telemetry."""
        self.inbox.freeze()
        for source in (self._simulator, *vars(self._commanding).values(), *vars(self._advising).values()):
            source.settle()

    @property
    def voice(self) -> Voice:
        """The advising daemon's, while it has been heard later than any that commands."""
        heard_s = [
            max(v.presence.received_s, v.setpoints.received_s) for v in (self._commanding, self._advising)
        ]
        return self._advising if heard_s[1] > heard_s[0] + self._patience_s else self._commanding

    @property
    def is_advisory(self) -> bool:
        return self.voice is self._advising

    @property
    def is_silent(self) -> bool:
        voice = self.voice
        return min(voice.presence.age_s, voice.setpoints.age_s) > self._patience_s

    @property
    def setpoints(self) -> Setpoints | None:
        """While they are in force."""
        voice = self.voice
        message, status = voice.setpoints.message, voice.status.message
        withdrawn = (
            status and status.state != "online" and voice.status.received_s > voice.setpoints.received_s
        )
        if not message or withdrawn or self.is_silent:
            return None
        return self._within(voice.setpoints, max(message.valid_for_s, self._patience_s))

    @property
    def simulator(self) -> SimulatorState | None:
        return self.fresh(self._simulator)

    def fresh(self, source: Latest[M]) -> M | None:
        return self._within(source, self._stale_s)

    @property
    def mission(self) -> Mission:
        setpoints = self.setpoints
        return setpoints.mission if setpoints else self.inbox.mission.message or DEFAULT_MISSION

    @property
    def snapshot(self) -> Snapshot | None:
        """With what is fresh, if the PMS's telemetry is."""
        pms, pcs, bms = self.fresh(self.inbox.pms), self.fresh(self.inbox.pcs), self.fresh(self.inbox.bms)
        return Snapshot(pms=pms, pcs=pcs, bms=bms, mission=self.mission) if pms else None

    @property
    def _stale_s(self) -> float:
        """By default, as the daemon's own default has it."""
        last = self.voice.setpoints.message
        return self._max_age_s or max(last.valid_for_s if last else 0, MAX_AGE_S, self._patience_s)

    def _within(self, source: Latest[M], age_s: float) -> M | None:
        return source.message if self.is_connected and source.age_s <= age_s else None
