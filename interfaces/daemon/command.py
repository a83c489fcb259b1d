"""Which of the daemons on a prefix commands, and what it says.

Each daemon listens on a connection that has no will. Only one that has heard no other leading opens a second,
to command through, and only that has a will. All use the same client id for it, so the broker admits one, and
sends a lost leader's will before its successor's status.
"""

import asyncio
import math
import random
import time

from pydantic import BaseModel, ValidationError

from ems.signals import Setpoints, Status
from interfaces.mqtt.broker import Broker
from interfaces.mqtt.link import TIMEOUT_S, Handler, Link
from interfaces.mqtt.topics import Outlets, Presence
from interfaces.runtime import logs
from interfaces.runtime.clock import wait

BEAT_S, LOOK_S = 0.2, 0.025
FIRST_WAIT_S, TAKEOVER_S = 0.5, 1.5
"""A daemon leads after hearing no leader for this long: at first, and once it has followed another."""
FORGOTTEN_S = 5.0
"""All of these are in real time."""


class Command:
    def __init__(self, broker: Broker, instance: str, outlets: Outlets) -> None:
        self._topics = outlets
        self._broker, self._instance, self._id = broker, instance, broker.commander_id(outlets.setpoints)
        self._voice: Link | None = None
        self._leader_heard_at = self._other_heard_at = -math.inf
        self._outranked_at = self._echoed_at = -math.inf
        self._retained: dict[str, BaseModel | None] = {self._topics.plan: None}
        self._unsent: set[str] = set()
        self._news = asyncio.Event()
        self.is_answered = False
        """Whether the broker confirmed the last heartbeat."""

    @property
    def handlers(self) -> dict[str, Handler]:
        return {self._topics.presence: self._hear_presence, self._topics.status: self._hear_status}

    @property
    def is_leading(self) -> bool:
        return self._voice is not None and self._voice.connected.is_set()

    @property
    def is_following(self) -> bool:
        return not self.is_leading and time.monotonic() - self._leader_heard_at < FORGOTTEN_S

    @property
    def hears_another(self) -> bool:
        return time.monotonic() - self._other_heard_at < FORGOTTEN_S

    @property
    def is_unheard(self) -> bool:
        """A broker confirms a message that its ACL refuses. Only the missing echo shows it."""
        return self.is_leading and self.is_answered and time.monotonic() - self._echoed_at > FORGOTTEN_S

    def retain(self, topic: str, message: BaseModel | None) -> None:
        """Keep this on the broker for as long as this daemon leads."""
        if topic not in self._retained or message != self._retained[topic]:
            self._retained[topic] = message
            self._unsent.add(topic)
            self._news.set()

    async def send(self, setpoints: Setpoints, by: float) -> bool:
        """Only just after the broker has answered: a frozen one would keep them, and deliver them late."""
        voice, left_s = self._voice, by - time.monotonic()
        if voice is None or left_s <= 0 or not await self._beat(voice, left_s):
            return False
        return time.monotonic() < by and await voice.publish(self._topics.setpoints, setpoints)

    async def sign_off(self, status: Status) -> None:
        """A clean disconnect sends no will."""
        self._retained[self._topics.status] = status
        if self._voice:
            await self._voice.publish(self._topics.status, status, retain=True)

    async def run(self, ear: Link) -> None:
        will = self._topics.status, Status(state="offline", reason="connection lost", instance=self._instance)
        while True:
            await self._wait_for_turn(ear)
            async with Link(self._broker, {}, will, self._id) as self._voice:
                await self._lead(self._voice)
            self._voice, self.is_answered = None, False

    async def _wait_for_turn(self, ear: Link) -> None:
        """Silence is counted in looks, so that a pause of this process does not pass for it."""
        quiet_s, looks, heard_at, jitter_s = 0.0, 0, self._leader_heard_at, random.uniform(0, 0.15)
        while quiet_s < jitter_s + (TAKEOVER_S if heard_at > -math.inf else FIRST_WAIT_S):
            await asyncio.sleep(LOOK_S)
            silent = ear.connected.is_set() and heard_at == self._leader_heard_at
            quiet_s, looks, heard_at = (quiet_s + LOOK_S) * silent, looks + 1, self._leader_heard_at
            if self.is_following and looks % round(1 / LOOK_S) == 0:
                await ear.publish(self._topics.presence, Presence(instance=self._instance, leading=False))

    async def _lead(self, voice: Link) -> None:
        """Until the connection is lost, or another that has a different client id goes on leading."""
        while not (voice.connected.is_set() or voice.has_ended):
            await wait(voice.connected, LOOK_S)
        self.is_answered, self._echoed_at = True, time.monotonic()
        began_at, self._leader_heard_at, self._unsent = time.monotonic(), -math.inf, set(self._retained)
        while not voice.has_ended and self._outranked_at < began_at + 2 * BEAT_S:
            self._news.clear()
            if await self._beat(voice, TIMEOUT_S):
                for topic in sorted(self._unsent, reverse=True):
                    self._unsent.discard(topic)
                    if not await voice.publish(topic, self._retained[topic], retain=True):
                        self._unsent.add(topic)
            await wait(self._news, BEAT_S)

    async def _beat(self, voice: Link, patience_s: float) -> bool:
        presence = Presence(instance=self._instance, leading=True)
        self.is_answered = await voice.publish(self._topics.presence, presence, confirm_s=patience_s)
        return self.is_answered

    def _hear_presence(self, payload: bytes, retained: bool) -> None:
        try:
            other = Presence.model_validate_json(payload[:1000])
        except ValidationError:
            return
        if other.instance == self._instance:
            self._echoed_at = time.monotonic()
        elif not retained:
            if not self.hears_another:
                logs.warn(
                    "another daemon is on this prefix", other=other.instance[:64], it_leads=other.leading
                )
            self._other_heard_at = time.monotonic()
            if other.leading:
                self._leader_heard_at = self._other_heard_at
                self._outranked_at = (
                    self._other_heard_at if other.instance > self._instance else self._outranked_at
                )

    def _hear_status(self, payload: bytes, _retained: bool) -> None:
        """A late will is put right with the next heartbeat."""
        if self._instance.encode() not in payload or b'"offline"' in payload:
            self._unsent |= self._retained.keys() & {self._topics.status}
