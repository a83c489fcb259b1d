"""What the console hears through the broker, and what it asks of the daemon."""

import asyncio
import contextlib
import secrets
from collections import deque
from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from ems.planning.plan import Plan
from ems.plant.plant import Plant
from ems.signals import CrewOrders, Mission, Setpoints, Status
from ems.signals.savings import Totals
from interfaces.daemon.inbox import Inbox
from interfaces.daemon.order_book import OrdersTopic
from interfaces.daemon.questions import AskToRecord, ConsoleRequest, DaemonAnswer, Question
from interfaces.mqtt import topics
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.link import BrokerLink, Handler
from interfaces.mqtt.signal_map import SignalMap
from interfaces.mqtt.stamps import TRUSTED_SKEW_S, daemon_time, ship_time
from interfaces.mqtt.topics import Advice, Outlets, Presence, SimulatorState, check_setpoints
from interfaces.runtime.clock import Clock, sleep
from interfaces.watch import orders
from interfaces.watch.events import WatchEvent
from interfaces.watch.scene import Scene
from simulators.staleness import LEAST_MAX_AGE_S

# The latest message on each topic that the console subscribes to, and whether it is still fresh.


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

    def handlers(self, on_setpoints: Callable[[], object]) -> dict[str, Handler]:
        return {
            self.status.topic: self.status,
            self.presence.topic: self.presence,
            self.setpoints.topic: partial(self._on_setpoints, on_setpoints),
            self.plan.topic: self._on_plan,
        }

    def settle(self) -> None:
        for source in (self.setpoints, self.status, self.plan, self.presence):
            source.settle()

    def _on_setpoints(self, notify: Callable[[], object], payload: bytes, retained: bool) -> None:
        self.setpoints(payload, retained)
        notify()

    def _on_plan(self, payload: bytes, retained: bool) -> None:
        """An empty message withdraws the plan."""
        if payload:
            self.plan(payload, retained)
        else:
            self.plan.message = None


class ConsoleFeed:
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
        self.sent_orders = OrdersTopic(clock)
        self.is_connected = False
        self.refused: list[str] = []
        """The console's own subscriptions that the broker refuses."""

    def handlers(self, on_setpoints: Callable[[], object]) -> dict[str, Handler]:
        return {
            **self.inbox.handlers,
            self.sent_orders.topic: self.sent_orders,
            self._simulator.topic: self._simulator,
            **self._commanding.handlers(on_setpoints),
            **self._advising.handlers(on_setpoints),
        }

    def settle(self) -> None:
        """Parse the messages that flood control has held back, and compose mapped telemetry."""
        self.inbox.freeze()
        self.sent_orders.settle()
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
    def status(self) -> Status | None:
        """A retained status can outlive its daemon, so it counts only while that is heard."""
        return self.daemon.status.message if self.is_connected and not self.is_silent else None

    @property
    def simulator(self) -> SimulatorState | None:
        return self._within(self._simulator, self.stale_s)

    @property
    def mission(self) -> Mission | None:
        """The one in force, by the daemon's word or else the broker's. None if it is unknown."""
        told = self.setpoints or self.status
        if told and told.mission:
            return told.mission
        sent = self.inbox.mission
        return (
            self.inbox.mission_in_force if self.is_connected and sent.message and not sent.refusal else None
        )

    @property
    def is_broker_blank(self) -> bool:
        """Whether the broker knows of no daemon and of no mission, as before the first start."""
        statuses = (daemon.status.message for daemon in (self._commanding, self._advising))
        return self.is_connected and not (any(statuses) or self.inbox.mission.refusal)

    @property
    def orders(self) -> CrewOrders | None:
        """As they were last given, whether or not a daemon has taken them."""
        last = self.daemon.status.message
        return orders.latest(self.sent_orders.message, last.orders if last else None)

    def ship_time(self) -> datetime:
        """The daemon's, by which orders lapse and the history is kept. With no daemon, this host's."""
        return ship_time(self.daemon.presence) or self.clock.utc()

    def stamp_time(self) -> datetime:
        return daemon_time(self.daemon.presence)

    def scene(self) -> Scene:
        setpoints = self.setpoints
        return self.inbox.scene(
            self.stale_s,
            is_connected=self.is_connected,
            time=self.ship_time(),
            setpoints=setpoints,
            status=self.status,
            plan=self.daemon.plan.message if setpoints else None,
            is_advisory=self.is_advisory,
        )

    @property
    def stale_s(self) -> float:
        """The age at which telemetry is stale: `--max-age-s`, or else as long as setpoints are valid."""
        last = self.daemon.setpoints.message
        return self._max_age_s or max(last.valid_for_s if last else 0, LEAST_MAX_AGE_S, self._timeout_s)

    def _within(self, source: Latest[M], age_s: float) -> M | None:
        return source.message if self.is_connected and source.age_s <= age_s else None


# The console's questions to the daemon, which alone has the controller's state and the history.


PATIENCE_S = 7.0
"""The page waits a second longer."""
RETRY_S = 0.2
MOST_UNRECORDED = 1000


class Unanswered(Exception):
    """Its text is for the user."""


class Asker:
    def __init__(self, cache: ConsoleFeed) -> None:
        self._cache = cache
        self._awaited: dict[str, asyncio.Future[DaemonAnswer]] = {}
        self._unrecorded: deque[WatchEvent] = deque(maxlen=MOST_UNRECORDED)

    def on_answer(self, payload: bytes, _retained: bool) -> None:
        """Most are for other consoles, and are not worth parsing."""
        for name, future in self._awaited.items():
            if name.encode() in payload[:100] and not future.done():
                with contextlib.suppress(ValidationError):
                    future.set_result(DaemonAnswer.model_validate_json(payload))

    async def ask(self, link: BrokerLink, question: Question) -> DaemonAnswer:
        status = self._cache.status
        if status is None or status.state == "offline":
            raise Unanswered("The EMS is not heard, and only it can answer that.")
        request = ConsoleRequest(id=secrets.token_hex(8), instance=status.instance, question=question)
        future = self._awaited[request.id] = asyncio.get_running_loop().create_future()
        try:
            await link.publish(topics.REQUESTS, request)
            answer: DaemonAnswer = await asyncio.wait_for(future, PATIENCE_S)
        except TimeoutError:
            topic = link.full_topic(topics.REQUESTS)
            raise Unanswered(
                f"The EMS does not answer. May the console write {topic}, and the EMS read it?"
            ) from None
        finally:
            del self._awaited[request.id]
        if answer.error:
            raise Unanswered(answer.error)
        return answer

    def record(self, event: WatchEvent) -> None:
        """In the daemon's history, as soon as a daemon is heard."""
        self._unrecorded.append(event)

    async def keep_recording(self, link: BrokerLink) -> None:
        """Until cancelled."""
        while True:
            with contextlib.suppress(Unanswered):
                while self._unrecorded:
                    await self.ask(link, AskToRecord(event=self._unrecorded[0]))
                    self._unrecorded.popleft()
            await sleep(self._cache.clock, RETRY_S)
