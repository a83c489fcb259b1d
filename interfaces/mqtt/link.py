"""A connection to the broker that comes back by itself."""

import asyncio
import contextlib
import logging
import random
import socket
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self
from urllib.parse import urlsplit

import aiomqtt
from pydantic import BaseModel

from interfaces import logs
from interfaces.mistakes import Mistake

KEEPALIVE_S = 5
TIMEOUT_S = 2.0
FIRST_RETRY_S, LONGEST_RETRY_S = 0.1, 1.0

Handler = Callable[[bytes, bool], None]
"""Takes a payload, and whether it was retained. It must not block."""

_quiet = logging.getLogger("ems.mqtt")
_quiet.setLevel(logging.CRITICAL)


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    prefix: str = "ship"

    @classmethod
    def parse(cls, url: str, prefix: str) -> Self:
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            host, port = parts.hostname, parts.port
            usable = (
                host and host.encode("idna") and parts.scheme == "mqtt" and not parts.username and port != 0
            )
        except ValueError:
            usable = False
        if not usable or not host:
            raise Mistake("--broker: expected mqtt://host:port, such as mqtt://127.0.0.1:1883")
        if not prefix.strip("/") or set(prefix) & {"+", "#", "\0"}:
            raise Mistake(f"--prefix: '{prefix}' cannot begin a topic; use a word such as 'ship'")
        return cls(host, port or 1883, prefix.rstrip("/"))

    def __str__(self) -> str:
        return f"mqtt://{self.host}:{self.port}"


class Link:
    """Topics are given without the prefix. Nothing is queued: what cannot be sent now is dropped."""

    def __init__(
        self, broker: Broker, handlers: Mapping[str, Handler], will: tuple[str, BaseModel] | None = None
    ) -> None:
        self._broker, self._will = broker, will
        self._handlers = {self._full(topic): handler for topic, handler in handlers.items()}
        self._client: aiomqtt.Client | None = None
        self.connected = asyncio.Event()
        self.connections = 0
        """How often it has connected: a retained message may need sending again when this changes."""

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._keep_connected())
        return self

    async def __aexit__(self, *_: object) -> None:
        while not self._task.done():  # the client library can swallow a cancellation while it connects
            self._task.cancel()
            await asyncio.wait([self._task], timeout=TIMEOUT_S)
        with contextlib.suppress(asyncio.CancelledError):
            self._task.result()

    async def publish(self, topic: str, message: BaseModel | None, *, retain: bool = False) -> bool:
        """True if it was sent. Retained messages go at QoS 1, and others at 0. None clears the topic."""
        if self._task.done():
            self._task.result()
        if self._client is None:
            return False
        try:
            await self._client.publish(
                self._full(topic), encode(message) if message else "", qos=int(retain), retain=retain
            )
        except aiomqtt.MqttError as error:
            logs.warn("publish failed", topic=self._full(topic), cause=str(error))
            return False
        return True

    def _full(self, topic: str) -> str:
        return f"{self._broker.prefix}/{topic}"

    async def _keep_connected(self) -> None:
        retry_s = FIRST_RETRY_S
        while True:
            try:
                async with self._new_client() as client:
                    retry_s = FIRST_RETRY_S
                    await self._listen(client)
            except aiomqtt.MqttError as error:
                logs.warn("no connection to the broker", broker=str(self._broker), cause=str(error))
            await asyncio.sleep(retry_s * random.uniform(0.5, 1))
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    def _new_client(self) -> aiomqtt.Client:
        """A client that is used again can deliver, after reconnecting, a message that had already failed."""
        will = self._will and aiomqtt.Will(
            self._full(self._will[0]), encode(self._will[1]), qos=1, retain=True
        )
        return aiomqtt.Client(
            self._broker.host,
            self._broker.port,
            will=will,
            keepalive=KEEPALIVE_S,
            timeout=TIMEOUT_S,
            logger=_quiet,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],  # or bursts wait 40 ms
        )

    async def _listen(self, client: aiomqtt.Client) -> None:
        if self._handlers:
            await client.subscribe([(topic, 0) for topic in self._handlers])
        self._client = client
        self.connections += 1
        self.connected.set()
        logs.info("connected", broker=str(self._broker))
        try:
            async for message in client.messages:
                if handler := self._handlers.get(message.topic.value):
                    handler(bytes(message.payload), message.retain)
        finally:
            self._client = None
            self.connected.clear()


def encode(message: BaseModel) -> str:
    return message.model_dump_json(exclude_none=True)
