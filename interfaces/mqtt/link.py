"""A connection to the broker that comes back by itself."""

import asyncio
import contextlib
import logging
import random
import socket
from collections.abc import Callable, Mapping
from typing import Self

import aiomqtt
from pydantic import BaseModel

from interfaces.mqtt.broker import Broker
from interfaces.runtime import logs

KEEPALIVE_S = 5
TIMEOUT_S, CANCELLING_S = 2.0, 0.5
FIRST_RETRY_S, LONGEST_RETRY_S = 0.1, 0.6

Handler = Callable[[bytes, bool], None]
"""Takes a payload, and whether it was retained. It must not block."""

_quiet = logging.getLogger("ems.mqtt")
_quiet.setLevel(logging.CRITICAL)


class Link:
    """Topics are without the prefix, but for `foreign` ones. What cannot be sent now is dropped."""

    def __init__(
        self,
        broker: Broker,
        handlers: Mapping[str, Handler],
        will: tuple[str, BaseModel] | None = None,
        sole_id: str | None = None,
        foreign: Mapping[str, Handler] | None = None,
    ) -> None:
        """A link with a `sole_id` connects once: coming back would throw off whoever has taken that id."""
        self._broker, self._will, self._sole_id = broker, will, sole_id
        self._handlers = {self._full(topic): handler for topic, handler in handlers.items()}
        self._handlers |= foreign or {}
        self._client: aiomqtt.Client | None = None
        self.connected = asyncio.Event()
        self.connections = 0
        """How often it has connected: a retained message may need sending again when this changes."""
        self.failure = ""
        """Why it last failed to connect, or was cut off."""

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
        if self._client is None:
            return False
        payload, qos = encode(message) if message else "", int(retain or confirm_s is not None)
        try:
            await self._client.publish(self._full(topic), payload, qos=qos, retain=retain, timeout=confirm_s)
        except aiomqtt.MqttError as error:
            logs.warn("publish failed", topic, topic=self._full(topic), cause=str(error))
            return False
        return True

    def _full(self, topic: str) -> str:
        return f"{self._broker.prefix}/{topic}"

    async def _keep_connected(self) -> None:
        retry_s = FIRST_RETRY_S
        while True:
            client, before = self._new_client(), self.connections
            try:
                async with client:
                    await self._listen(client)
            except aiomqtt.MqttError as error:
                self.failure = str(error)
                if (
                    self._broker.tls
                    and self.connections == before
                    and any(
                        sign in self.failure.lower() for sign in ("timed out", "certificate required", "eof")
                    )
                ):
                    self.failure += "; does the broker want a client certificate?"
                logs.warn("no connection to the broker", broker=str(self._broker), cause=self.failure)
            finally:
                _hang_up(client)
            if self._sole_id:
                return
            retry_s = FIRST_RETRY_S if self.connections > before else min(2 * retry_s, LONGEST_RETRY_S)
            await asyncio.sleep(retry_s * random.uniform(0.5, 1))

    def _new_client(self) -> aiomqtt.Client:
        """A client that is used again can deliver, after reconnecting, a message that had already failed."""
        broker, deliver = self._broker, self._deliver

        class Direct(asyncio.Queue[aiomqtt.Message]):
            """Nothing waits, so a flood cannot fill the memory, and each message costs far less."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                deliver(item)

        return aiomqtt.Client(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            identifier=self._sole_id,
            tls_context=broker.tls,
            will=self._will
            and aiomqtt.Will(self._full(self._will[0]), encode(self._will[1]), qos=1, retain=True),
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
        if self._handlers:
            await client.subscribe([(topic, 0) for topic in self._handlers])
        self._client, self.failure = client, ""
        self.connections += 1
        self.connected.set()
        if not self._sole_id:
            logs.info("connected", broker=str(self._broker))
        try:
            await anext(client.messages)  # it raises when the connection is lost
        finally:
            self._client = None
            self.connected.clear()


async def end(task: asyncio.Task[None]) -> None:
    """The client library can swallow a cancellation, so it is repeated."""
    while not task.done():
        task.cancel()
        await asyncio.wait([task], timeout=CANCELLING_S)
    if not task.cancelled():
        task.result()


def _hang_up(client: aiomqtt.Client) -> None:
    """After a time-out the library leaves its socket open, and a broker that thaws would take it up."""
    if isinstance(left_open := client._client.socket(), socket.socket):
        with contextlib.suppress(OSError):
            socket.socket.shutdown(left_open, socket.SHUT_RDWR)


def encode(message: BaseModel) -> str:
    return message.model_dump_json(exclude_none=True)
