"""A connection to the broker that reconnects by itself."""

import asyncio
import contextlib
import logging
import random
import secrets
import socket
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, Self

import aiomqtt
from pydantic import BaseModel

from interfaces.mqtt.broker import Broker
from interfaces.runtime import logs

# What the daemon needs of a broker. The tests implement it with a fake one.


Handler = Callable[[bytes, bool], None]
"""Takes a payload, and whether it was retained. It must not block."""


class Will(NamedTuple):
    """What the broker publishes, retained, when a client is lost without disconnecting."""

    topic: str
    message: BaseModel


class Connection(Protocol):
    """It starts to connect on entering its context, and disconnects cleanly on leaving it."""

    connected: asyncio.Event
    failure: str
    """Why it last failed to connect, or was cut off."""
    refused: list[str]
    """The subscriptions that the broker refuses, in full."""

    def full_topic(self, topic: str) -> str:
        """With the prefix."""

    @property
    def has_ended(self) -> bool:
        """Whether it is lost for good."""

    async def __aenter__(self) -> Self: ...

    async def __aexit__(self, *_: object) -> None: ...

    async def publish(
        self, topic: str, message: BaseModel | None, *, retain: bool = False, confirm_s: float | None = None
    ) -> bool:
        """Whether it was sent. With `retain` or `confirm_s`, whether the broker confirmed it in time."""

    async def publish_foreign(self, topic: str, payload: str) -> bool:
        """Whether it was sent. The topic is not under the prefix."""


class Connector(Protocol):
    """Makes a daemon's two connections."""

    def subscriber(self, handlers: Mapping[str, Handler], foreign: Mapping[str, Handler]) -> Connection:
        """One that has no will, and reconnects by itself. `foreign` topics are not under the prefix."""

    def publisher(self, will: Will) -> Connection:
        """One that connects once. The broker ends any other publisher that has the same login."""


# The connection to a real broker


KEEPALIVE_S = 5
TIMEOUT_S = 2.0
CANCELLING_S = 0.5
FIRST_RETRY_S = 0.1
LONGEST_RETRY_S = 0.6
RESUBSCRIBE_S = 2.0
"""A subscription that was refused is asked for again this often."""
SUBACK_FAILURE = 0x80
_CLOSED = "the broker closed the connection without an answer"
_NEEDS_RETAIN = "it must allow retained messages and QoS 1 (in Mosquitto, retain_available and max_qos)"
_NO_CERTIFICATE_SIGNS = (_CLOSED, "timed out", "certificate required", "eof")

_quiet = logging.getLogger("ems.mqtt")
_quiet.setLevel(logging.CRITICAL)


class BrokerLink:
    """A `Connection`. It adds the prefix to all but `foreign` topics, and drops what it cannot send now."""

    def __init__(
        self,
        broker: Broker,
        handlers: Mapping[str, Handler],
        will: Will | None = None,
        exclusive_id: str | None = None,
        foreign: Mapping[str, Handler] | None = None,
    ) -> None:
        """With an `exclusive_id` it connects only once: a reconnect would evict whoever has taken that id."""
        self._broker = broker
        self._will = will
        self._exclusive_id = exclusive_id
        self._handlers = {self.full_topic(topic): handler for topic, handler in handlers.items()}
        self._handlers |= foreign or {}
        self._client: aiomqtt.Client | None = None
        self.connected = asyncio.Event()
        self.connections = 0
        """How often it has connected: a retained message may need sending again when this changes."""
        self.failure = ""
        """Why it last failed to connect, or was cut off."""
        self.publish_failure = ""
        """Why the last message was not sent, if it was not."""
        self.refused: list[str] = []
        """The subscriptions that the broker refuses, in full."""

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._keep_connected())
        return self

    async def __aexit__(self, *_: object) -> None:
        await end(self._task)

    @property
    def has_ended(self) -> bool:
        return self._task.done()

    async def publish(
        self, topic: str, message: BaseModel | None, *, retain: bool = False, confirm_s: float | None = None
    ) -> bool:
        """True once it is sent or, if retained or to be confirmed, received. None clears a topic."""
        if self._task.done():
            self._task.result()
        client = self._client
        if client is None:
            self.publish_failure = self.failure or "no answer"
            return False
        payload = encode(message) if message else ""
        qos = int(retain or confirm_s is not None)
        try:
            await client.publish(self.full_topic(topic), payload, qos=qos, retain=retain, timeout=confirm_s)
        except aiomqtt.MqttError as error:
            self.publish_failure = str(error)
            if retain and self._client is not client:
                self.publish_failure = f"{_CLOSED}; {_NEEDS_RETAIN}"
            logs.warn("publish failed", topic, topic=self.full_topic(topic), cause=self.publish_failure)
            return False
        self.publish_failure = ""
        return True

    async def publish_foreign(self, topic: str, payload: str) -> bool:
        client = self._client
        if client is None:
            return False
        try:
            await client.publish(topic, payload)
        except aiomqtt.MqttError as error:
            logs.warn("publish failed", "foreign", topic=topic, cause=str(error))
            return False
        return True

    def full_topic(self, topic: str) -> str:
        return f"{self._broker.prefix}/{topic}"

    async def _keep_connected(self) -> None:
        retry_s = FIRST_RETRY_S
        while True:
            client = self._new_client()
            before = self.connections
            try:
                async with client:
                    await self._listen(client)
            except aiomqtt.MqttError as error:
                self._note_failure(self._cause(error, client, had_connected=self.connections > before))
            finally:
                _hang_up(client)
            if self._exclusive_id:
                return
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)
            if self.connections > before:
                retry_s = FIRST_RETRY_S
            await asyncio.sleep(retry_s * random.uniform(0.5, 1))

    def _cause(self, error: aiomqtt.MqttError, client: aiomqtt.Client, *, had_connected: bool) -> str:
        """MQTT 3.1.1 has no code for most refusals. The broker hangs up, and the library times out."""
        cause = str(error)
        if had_connected:
            return cause
        if cause == "Operation timed out" and client._client.socket() is None:
            cause = _CLOSED
            # A process with a will has a second connection, which shows that the login is good.
            if self._will:
                return f"{cause}; {_NEEDS_RETAIN}"
        if self._broker.tls and any(sign in cause.lower() for sign in _NO_CERTIFICATE_SIGNS):
            cause += "; does the broker want a client certificate?"
        return cause

    def _note_failure(self, cause: str) -> None:
        self.failure = cause
        kind = "publisher" if self._exclusive_id else ""
        logs.warn("no connection to the broker", kind, broker=str(self._broker), cause=cause)

    def _new_client(self) -> aiomqtt.Client:
        """One for each attempt: a reused client can deliver a message that had already failed."""
        broker = self._broker
        deliver = self._deliver
        will = None
        if self._will:
            will = aiomqtt.Will(
                self.full_topic(self._will.topic), encode(self._will.message), qos=1, retain=True
            )

        class Direct(asyncio.Queue[aiomqtt.Message]):
            """Delivers at once and queues nothing, so that a flood cannot fill the memory."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                deliver(item)

        return aiomqtt.Client(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            identifier=self._exclusive_id or _new_client_id(),
            tls_context=broker.tls,
            will=will,
            keepalive=KEEPALIVE_S,
            timeout=TIMEOUT_S,
            logger=_quiet,
            queue_type=Direct,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],  # or bursts wait 40 ms
        )

    def _deliver(self, message: aiomqtt.Message) -> None:
        try:
            if handler := self._handlers.get(message.topic.value):
                handler(message.payload, message.retain)
        except Exception:
            logs.warn("a message could not be handled", traceback=True, topic=message.topic.value)

    async def _listen(self, client: aiomqtt.Client) -> None:
        await self._subscribe(client, list(self._handlers))
        self._client = client
        self.failure = ""
        self.connections += 1
        self.connected.set()
        if not self._exclusive_id:
            logs.info("connected", broker=str(self._broker))
        retrying = asyncio.create_task(self._resubscribe(client))
        try:
            await anext(client.messages)  # it raises when the connection is lost
        finally:
            self._client = None
            self.connected.clear()
            await end(retrying)

    async def _subscribe(self, client: aiomqtt.Client, topics: list[str]) -> None:
        if not topics:
            return
        codes = await client.subscribe([(topic, 0) for topic in topics])
        values = [getattr(code, "value", code) for code in codes]
        refused = [topic for topic, value in zip(topics, values, strict=False) if value == SUBACK_FAILURE]
        if refused and refused != self.refused:
            logs.warn("subscription refused", topics=refused, cause="let this user read them in the ACL")
        self.refused = refused

    async def _resubscribe(self, client: aiomqtt.Client) -> None:
        """So that a mended ACL takes effect without a restart."""
        while self.refused:
            await asyncio.sleep(RESUBSCRIBE_S)
            with contextlib.suppress(aiomqtt.MqttError):
                await self._subscribe(client, self.refused)


class BrokerConnector:
    """A `Connector` to a real broker."""

    def __init__(self, broker: Broker, setpoints_topic: str) -> None:
        self._broker = broker
        self._leader_id = broker.leader_id(setpoints_topic)

    def subscriber(self, handlers: Mapping[str, Handler], foreign: Mapping[str, Handler]) -> BrokerLink:
        return BrokerLink(self._broker, handlers, foreign=foreign)

    def publisher(self, will: Will) -> BrokerLink:
        return BrokerLink(self._broker, {}, will, self._leader_id)


async def end(task: asyncio.Task[None]) -> None:
    """Cancel a task, repeatedly, since the client library can swallow a cancellation."""
    while not task.done():
        task.cancel()
        await asyncio.wait([task], timeout=CANCELLING_S)
    if not task.cancelled():
        task.result()


def _new_client_id() -> str:
    """A broker may refuse an empty id, but must allow 23 letters and digits."""
    return "ems" + secrets.token_hex(10)


def _hang_up(client: aiomqtt.Client) -> None:
    """After a time-out the library leaves its socket open, and a recovering broker would accept it."""
    if isinstance(left_open := client._client.socket(), socket.socket):
        with contextlib.suppress(OSError):
            socket.socket.shutdown(left_open, socket.SHUT_RDWR)


def encode(message: BaseModel) -> str:
    return message.model_dump_json(exclude_none=True)
