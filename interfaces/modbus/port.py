"""Our end of the line to one device, as its client or as its server.

Times here are in real seconds, even when a simulation speeds up the clock.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from interfaces.modbus.point import NoValue, RegisterPoint, Words
from interfaces.modbus.register_map import Device
from interfaces.mqtt.fields import Reading
from interfaces.runtime.clock import Timebase

FAILURES = ("connection", "timeout", "exception", "malformed")


class Failure(Exception):
    def __init__(self, reason: str, cause: str, code: int = 0) -> None:
        super().__init__(cause)
        self.reason = reason
        self.code = code
        """The code of the Modbus exception that the device answered with, or else 0."""


class Expired(Exception):
    """The time for a write has passed."""


class RegisterSample(NamedTuple):
    words: Words
    """The registers' contents, in the form that `RegisterPoint.decode` takes."""
    at_s: float
    """When the words were asked for, or when the device last wrote to our server."""


class Port(ABC):
    def __init__(self, name: str, device: Device, inbound: Sequence[RegisterPoint], clock: Timebase) -> None:
        """A heartbeat among the `inbound` points vouches for the rest."""
        self.name = name
        self.device = device
        self.inbound = inbound
        self.samples: dict[RegisterPoint, RegisterSample] = {}
        self.failures = Counter(dict.fromkeys(FAILURES, 0))
        self.connections = 0
        """It grows whenever the device is reached after a break, in which it may have restarted."""
        self.on_beat: Callable[[], None] = lambda: None
        """Called when that heartbeat has moved."""
        self.on_samples: Callable[[Mapping[RegisterPoint, RegisterSample]], None] = lambda _: None
        """Called with what has just been read or received."""
        self._clock = clock
        self._scaled = {one: one.exponent for one in inbound if one.exponent and one.exponent in inbound}
        """By point whose power of ten the device gives: the point of that power."""
        self._heartbeat = next((point for point in inbound if point.is_heartbeat), None)
        self._made_s = clock.real_s()
        self._beat_s = -math.inf
        self._last_values: dict[RegisterPoint, Any] = {}

    @property
    @abstractmethod
    def fault(self) -> str:
        """Why the device is not heard, if it is not."""

    @abstractmethod
    async def write(self, values: Mapping[RegisterPoint, Words], deadline_s: float) -> None:
        """Puts words in registers. Raises `Failure`, or `Expired` rather than write after the deadline."""

    @abstractmethod
    async def read_back(self, point: RegisterPoint) -> Words | None:
        """What the device holds of a point that we write. None if it does not tell. Raises `Failure`."""

    @abstractmethod
    def _why_stale(self, point: RegisterPoint, sample: RegisterSample | None) -> str:
        """Why the point's sample may not be believed. Empty if the sample is fresh."""

    async def poll(self) -> None:  # noqa: B027
        """Bring the samples up to date, where that is for us to do."""

    async def settled(self) -> None:  # noqa: B027
        """Wait for any poll that is under way."""

    def close(self) -> None:  # noqa: B027
        """Hang up."""

    @property
    def is_lost(self) -> bool:
        return bool(self.fault)

    def answers_within(self, real_s: float) -> bool:
        """Whether its poll is worth waiting for."""
        return False

    def measured_s(self, point: RegisterPoint) -> float:
        return self.samples[point].at_s

    def reading(self, point: RegisterPoint) -> Reading:
        sample = self.samples.get(point)
        fault = self._why_stale(point, sample) or self.why_not_live()
        if point.exponent and not fault:
            fault = self._why_stale(point.exponent, self.samples.get(point.exponent))
        if sample and not fault:
            try:
                self._last_values[point] = point.decode(sample.words)
            except NoValue as error:
                fault = str(error)
        return Reading(self._last_values.get(point), fault)

    def exponent_for(self, point: RegisterPoint) -> int:
        """The power of ten that the device now gives for a point that we write. Raises `Failure`."""
        if point.exponent is None:
            return 0
        sample = self.samples.get(point.exponent)
        try:
            if fault := self._why_stale(point.exponent, sample):
                raise NoValue(fault)
            return point.exponent_in(self.samples[point.exponent].words)
        except NoValue as error:
            raise Failure("exception", f"{point.name} has no power of ten: {error}") from None

    def why_not_live(self) -> str:
        """Empty if the device has no heartbeat, or that moves."""
        now_s = self._clock.real_s()
        if not self._heartbeat or now_s - self._beat_s <= self.device.max_age_s:
            return ""
        if now_s - self._made_s <= self.device.max_age_s:
            return f"waiting for the heartbeat of {self.name} to move"
        return f"the heartbeat of {self.name} stands still"

    def _take(self, samples: Mapping[RegisterPoint, RegisterSample]) -> None:
        heartbeat = self._heartbeat
        before = self.samples.get(heartbeat) if heartbeat else None
        self.samples.update(samples)
        self.on_samples(samples)
        if heartbeat and before and (now := samples.get(heartbeat)):
            pairs = zip(before.words, now.words, heartbeat.masks, strict=True)
            if any((old ^ new) & mask for old, new, mask in pairs):
                self._beat_s = now.at_s
                self.on_beat()


# Modbus TCP's frames and exceptions, and whether a reply is exactly the one that its request calls for.


HEADER = 6
"""Bytes up to the unit id: the transaction, the protocol, and the length of the rest."""
SHORTEST = 3
"""Of the rest: a unit id, a function and an exception code."""
LONGEST = 254
"""Of the rest: a unit id, and the 253 bytes that a request may have."""
EXCEPTION = 0x80

ILLEGAL_FUNCTION = 1
ILLEGAL_ADDRESS = 2
ILLEGAL_VALUE = 3
BUSY = 6
NO_PATH = 10
NO_ANSWER = 11
EXCEPTIONS = {
    ILLEGAL_FUNCTION: "illegal function",
    ILLEGAL_ADDRESS: "illegal address",
    ILLEGAL_VALUE: "illegal value",
    4: "device failure",
    BUSY: "busy",
    NO_PATH: "no path through its gateway",
    NO_ANSWER: "no answer behind its gateway",
}
UNREACHABLE = (NO_PATH, NO_ANSWER)
"""A converter sends these in place of a device that it cannot reach."""


def fault_in(reply: bytes, request: bytes) -> str:
    """What is wrong with a reply, which may be only partly received. Empty if nothing is wrong so far.

    pymodbus accepts some malformed replies, which would then pass for a meter's readings.
    """
    if len(reply) >= HEADER and int.from_bytes(reply[4:HEADER]) < SHORTEST:
        return "sent a reply of the wrong length"
    if len(reply) < HEADER + SHORTEST:
        return ""
    if (reply[:4], reply[HEADER]) != (request[:4], request[HEADER]):
        return "answered another request, or not in Modbus"
    function = request[HEADER + 1]
    if reply[HEADER + 1] == function | EXCEPTION:
        begins = b""
        length = SHORTEST
    elif function <= 4:
        count = int.from_bytes(request[10:12])
        size = (count + 7) // 8 if function <= 2 else 2 * count
        begins = bytes([function, size])
        length = 3 + size
    else:
        begins = request[HEADER + 1 : HEADER + 6]  # the function, the address, and the count or the value
        length = 6
    if int.from_bytes(reply[4:HEADER]) != length or len(reply) > HEADER + length:
        return "sent a reply of the wrong length"
    if not begins.startswith(reply[HEADER + 1 : HEADER + 1 + len(begins)]):
        return "sent a reply that does not match its request"
    return ""
