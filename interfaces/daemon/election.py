"""Leader election: of the daemons on a prefix, only the leader publishes setpoints, status and plan.

Every daemon has a subscriber connection, which has no will. One that hears no leader's heartbeat opens a
publisher connection too, which has a will. Daemons with the same login use the same client id for it, so the
broker admits only one, and sends a lost leader's will before its successor's status. If daemons with
different logins lead at once, the one with the greater instance id stays.

All times here are real, whatever the time scale.
"""

import asyncio
import math
import random
from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

from pydantic import BaseModel, ValidationError

from ems.signals import Setpoints, Status
from interfaces.mqtt.link import TIMEOUT_S, Connection, Connector, Handler, Will
from interfaces.mqtt.topics import GATEWAY, ORDERS, REQUESTS, SELECTOR, Outlets, Presence
from interfaces.runtime import logs
from interfaces.runtime.clock import Timebase, sleep
from interfaces.wording import listed

# Which of the daemon's messages do not come back to it.
#
# In MQTT 3.1.1 a broker confirms even a message that its ACL refuses. Only the missing echo shows the
# refusal.


ECHO_PATIENCE_S = 3.0
LEAST_UNANSWERED = 3
"""A topic is unheard once this many messages in a row, over this much real time, have not come back."""
RESEND_S = 1.0


class _Unanswered(NamedTuple):
    messages: int
    first_at: float
    last_at: float


class Echoes:
    def __init__(self, clock: Timebase) -> None:
        self._clock = clock
        self._unanswered: dict[str, _Unanswered] = {}

    def expect(self, topic: str) -> None:
        """Call it before publishing, since the echo can come before the broker's confirmation."""
        now = self._clock.real_s()
        before = self._unanswered.get(topic, _Unanswered(0, now, now))
        self._unanswered[topic] = _Unanswered(before.messages + 1, before.first_at, now)

    def settle(self, topic: str) -> None:
        self._unanswered.pop(topic, None)

    def forget(self) -> None:
        """A missing echo says nothing while either connection is lost."""
        self._unanswered.clear()

    @property
    def unheard(self) -> list[str]:
        return sorted(
            topic
            for topic, one in self._unanswered.items()
            if one.messages >= LEAST_UNANSWERED and one.last_at - one.first_at >= ECHO_PATIENCE_S
        )

    @property
    def overdue(self) -> set[str]:
        """The topics that are worth another try, if they are not sent regularly."""
        now = self._clock.real_s()
        return {topic for topic, one in self._unanswered.items() if now - one.last_at >= RESEND_S}


# The election


HEARTBEAT_S = 0.2
CONFIRMED_S = 0.02
"""Cycles that follow each other within this time, as on a sped-up clock, share one confirmed heartbeat."""
POLL_S = 0.025
POLLS_PER_FOLLOWER_HEARTBEAT = 40
FIRST_WAIT_S = 0.5
"""A daemon that has heard no leader at all takes the lead after this long."""
TAKEOVER_S = 1.5
"""A follower takes the lead after this long without the leader's heartbeat."""
JITTER_S = 0.15
PRESENCE_TIMEOUT_S = 5.0
"""A daemon counts as present for this long after its last heartbeat."""
MAX_PRESENCE_BYTES = 1000


class LeaderElection:
    def __init__(
        self,
        connector: Connector,
        clock: Timebase,
        instance: str,
        outlets: Outlets,
        mission_time: Callable[[], datetime],
    ) -> None:
        """The leader's heartbeat carries `mission_time`, by which others stamp their missions."""
        self._mission_time = mission_time
        self._connector = connector
        self._clock = clock
        self._instance = instance
        self._topics = outlets
        self._publisher: Connection | None = None
        self._confirmed_at = -math.inf
        self._leader_heard_at = -math.inf
        self._other_heard_at = -math.inf
        self._outranked_at = -math.inf
        self.echoes = Echoes(clock)
        self.refusal = ""
        """Why the publisher connection cannot be made, though the subscriber's can."""
        self._retained: dict[str, BaseModel | None] = {outlets.plan: None}
        self._unsent: set[str] = set()
        self._retained_changed = asyncio.Event()
        self.is_confirmed = False
        """Whether the broker confirmed the last heartbeat."""

    @property
    def handlers(self) -> dict[str, Handler]:
        return {
            self._topics.presence: self._on_presence,
            self._topics.status: self._on_status,
            self._topics.setpoints: lambda *_: self.echoes.settle(self._topics.setpoints),
            self._topics.plan: lambda *_: self.echoes.settle(self._topics.plan),
        }

    @property
    def is_leading(self) -> bool:
        return self._publisher is not None and self._publisher.connected.is_set()

    @property
    def is_following(self) -> bool:
        return not self.is_leading and self._is_recent(self._leader_heard_at)

    @property
    def hears_another(self) -> bool:
        return self._is_recent(self._other_heard_at)

    def retain(self, topic: str, message: BaseModel | None) -> None:
        """Keep this on the broker whenever this daemon leads."""
        if topic not in self._retained or message != self._retained[topic]:
            self._retained[topic] = message
            self._unsent.add(topic)
            self._retained_changed.set()

    async def send(self, setpoints: Setpoints, deadline: float) -> bool:
        """Publish setpoints, if the broker first confirms a heartbeat by the deadline.

        Without that check a frozen broker would hold setpoints, and deliver them late when it recovers.
        """
        publisher = self._publisher
        left_s = deadline - self._clock.real_s()
        if publisher is None or left_s <= 0:
            return False
        if not (self.is_confirmed and self._clock.real_s() - self._confirmed_at < CONFIRMED_S):
            if not await self._heartbeat(publisher, left_s):
                return False
            self._confirmed_at = self._clock.real_s()
        if self._clock.real_s() >= deadline:
            return False
        self.echoes.expect(self._topics.setpoints)
        return await publisher.publish(self._topics.setpoints, setpoints)

    async def send_mapped(self, payloads: dict[str, str], deadline: float) -> None:
        """To the ship's own topics, after `send`. The last goes only if all the others have."""
        publisher = self._publisher
        for topic, payload in payloads.items():
            is_in_time = self._clock.real_s() < deadline
            if not (publisher and is_in_time and await publisher.publish_foreign(topic, payload)):
                logs.warn("mapped setpoints not sent", topic=topic)
                return

    async def sign_off(self, status: Status) -> None:
        """Publish the last status, since the broker sends no will after a clean disconnect."""
        self._retained[self._topics.status] = status
        if self._publisher:
            await self._publisher.publish(self._topics.status, status, retain=True)

    async def run(self, subscriber: Connection) -> None:
        """Follow and lead by turns, until cancelled."""
        lost = Status(state="offline", reason="connection lost", instance=self._instance)
        while True:
            await self._follow(subscriber)
            async with self._connector.publisher(Will(self._topics.status, lost)) as publisher:
                self._publisher = publisher
                if await self._connect(publisher):
                    self.refusal = ""
                    await self._lead(publisher, subscriber)
                elif subscriber.connected.is_set():
                    self.refusal = publisher.failure
            self._publisher = None
            self.echoes.forget()
            self.is_confirmed = False

    async def _follow(self, subscriber: Connection) -> None:
        """Return when no leader has been heard for the timeout.

        Count polls, not wall time, so that a paused process does not see a false leader timeout.
        """
        jitter_s = random.uniform(0, JITTER_S)
        quiet_s = 0.0
        polls = 0
        while quiet_s < self._leader_timeout_s + jitter_s:
            heard_at = self._leader_heard_at
            await sleep(self._clock, POLL_S)
            polls += 1
            if self.is_following and polls % POLLS_PER_FOLLOWER_HEARTBEAT == 0:
                presence = Presence(instance=self._instance, leading=False)
                await subscriber.publish(self._topics.presence, presence)
            if subscriber.connected.is_set() and heard_at == self._leader_heard_at:
                quiet_s += POLL_S
            else:
                quiet_s = 0.0
                self.refusal = ""

    @property
    def _leader_timeout_s(self) -> float:
        return TAKEOVER_S if self._leader_heard_at > -math.inf else FIRST_WAIT_S

    async def _connect(self, publisher: Connection) -> bool:
        while not (publisher.connected.is_set() or publisher.has_ended):
            await self._clock.wait(publisher.connected, POLL_S)
        return publisher.connected.is_set()

    async def _lead(self, publisher: Connection, subscriber: Connection) -> None:
        """Return when the connection is lost, or a daemon that outranks this one goes on leading."""
        self.is_confirmed = True
        self._leader_heard_at = -math.inf
        self._unsent = set(self._retained)
        # A displaced leader's last heartbeats may still be on their way.
        grace_ends_at = self._clock.real_s() + 2 * HEARTBEAT_S
        while not publisher.has_ended and self._outranked_at < grace_ends_at:
            self._retained_changed.clear()
            if not subscriber.connected.is_set():
                self.echoes.forget()
            self._unsent |= self.echoes.overdue & self._retained.keys()
            if await self._heartbeat(publisher, TIMEOUT_S):
                await self._publish_retained(publisher)
            await self._clock.wait(self._retained_changed, HEARTBEAT_S)

    async def _publish_retained(self, publisher: Connection) -> None:
        for topic in sorted(self._unsent, reverse=True):  # the status before the plan
            self._unsent.discard(topic)
            if self._retained[topic]:
                self.echoes.expect(topic)
            else:
                self.echoes.settle(topic)
            if not await publisher.publish(topic, self._retained[topic], retain=True):
                self._unsent.add(topic)

    async def _heartbeat(self, publisher: Connection, timeout_s: float) -> bool:
        presence = Presence(
            instance=self._instance, leading=True, mission_time=self._mission_time(), time=self._clock.utc()
        )
        self.echoes.expect(self._topics.presence)
        self.is_confirmed = await publisher.publish(self._topics.presence, presence, confirm_s=timeout_s)
        if not self.is_confirmed:
            self.echoes.forget()
        return self.is_confirmed

    def _is_recent(self, heard_at: float) -> bool:
        return self._clock.real_s() - heard_at < PRESENCE_TIMEOUT_S

    def _on_presence(self, payload: bytes, retained: bool) -> None:
        try:
            presence = Presence.model_validate_json(payload[:MAX_PRESENCE_BYTES])
        except ValidationError:
            return
        if presence.instance == self._instance:
            self.echoes.settle(self._topics.presence)
        elif not retained:
            self._note_other(presence)

    def _note_other(self, other: Presence) -> None:
        if not self.hears_another:
            logs.warn("another daemon is on this prefix", other=other.instance[:64], it_leads=other.leading)
        now = self._clock.real_s()
        self._other_heard_at = now
        if other.leading:
            self._leader_heard_at = now
            if other.instance > self._instance:
                self._outranked_at = now

    def _on_status(self, payload: bytes, _retained: bool) -> None:
        """If a late will or another daemon overwrites the status, the next heartbeat publishes it again."""
        overwritten = self._instance.encode() not in payload or b'"state":"offline"' in payload
        if not overwritten:
            self.echoes.settle(self._topics.status)
        elif self._topics.status in self._retained:
            self._unsent.add(self._topics.status)


# The topics that the broker does not let the daemon read, and those that it does not pass on.


class RefusedTopics:
    """It names topics in full, as an ACL does."""

    def __init__(self, subscriber: Connection, echoes: Echoes, outlets: Outlets) -> None:
        self._subscriber = subscriber
        self._echoes = echoes
        self._outlets = outlets
        self._applied_seq: int | None = None

    @property
    def to_read(self) -> list[str]:
        """The daemon can do without these topics, which an older ACL may not list."""
        optional = [self._subscriber.full_topic(topic) for topic in (GATEWAY, SELECTOR, ORDERS, REQUESTS)]
        return [topic for topic in self._subscriber.refused if topic not in optional]

    @property
    def to_write(self) -> list[str]:
        """Of a topic that it may not read, it cannot tell."""
        unheard = map(self._subscriber.full_topic, self._echoes.unheard)
        return [topic for topic in unheard if topic not in self.to_read]

    def note_applied(self, applied_seq: int | None, sent_seq: int) -> None:
        """A PMS that follows the setpoints is as good as their echo, which a write-only ACL withholds."""
        if applied_seq and applied_seq != self._applied_seq and applied_seq <= sent_seq:
            self._echoes.settle(self._outlets.setpoints)
        self._applied_seq = applied_seq

    def causes(self) -> dict[str, str]:
        """By alarm."""
        causes = {}
        if topics := self.to_write:
            causes["not_heard"] = f"nothing comes back on {listed(topics)}; check the broker's ACL"
        if topics := self.to_read:
            causes["subscription_refused"] = f"it may not read {listed(topics)}; check the broker's ACL"
        return causes

    def why_not_in_command(self) -> str:
        """Empty unless the setpoints are lost while heartbeats come back. A write-only user hears neither."""
        topic = self._subscriber.full_topic(self._outlets.setpoints)
        if topic in self.to_write and self._outlets.presence not in self._echoes.unheard:
            return f"the broker does not pass on {topic}"
        return ""
