"""What the daemon needs of a broker. `link` implements it for a real one."""

import asyncio
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, Self

from pydantic import BaseModel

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
