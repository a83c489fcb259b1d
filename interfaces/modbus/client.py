"""The gateway as a Modbus TCP client: it polls a device and writes to it."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Awaitable, Callable, Mapping, Sequence
from math import inf

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from interfaces.modbus.point import (
    MOST_READ,
    MOST_WRITTEN,
    WHOLE_WORD,
    Cell,
    RegisterBlock,
    RegisterPoint,
    Splits,
    Words,
    blocks_of,
)
from interfaces.modbus.port import (
    BUSY,
    EXCEPTIONS,
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    UNREACHABLE,
    Expired,
    Failure,
    Port,
    RegisterSample,
    fault_in,
)
from interfaces.modbus.register_map import BIT_TABLES, Device
from interfaces.runtime import logs
from interfaces.runtime.clock import Timebase

# One Modbus TCP connection, which carries one request at a time for all the devices at its address.


REST_AFTER_SILENCE = 2.0
"""After a device has kept a shared line waiting, the others have the line for this many times as long."""

Request = Callable[[AsyncModbusTcpClient], Awaitable[ModbusPDU]]

logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)  # each failure is logged in our own words


class Line:
    def __init__(self, clock: Timebase) -> None:
        self.breaks = 0
        """How often the far end has been reached anew, not counting when we hung up on a bad reply."""
        self._clock = clock
        self._devices: dict[str, Device] = {}
        self._client: AsyncModbusTcpClient | None = None
        self._has_hung_up = False
        self._turn = asyncio.Lock()
        self._quiet_since_s = -math.inf
        self._silent_s: dict[str, float] = {}
        """By device whose last request had no answer from it: when that request ended."""
        self._rest_s = 0.0
        self._patience: asyncio.Timeout | None = None
        self._request = b""
        self._garbled = ""
        """What is wrong with the reply to that request."""

    def join(self, name: str, device: Device) -> None:
        self._devices[name] = device

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()

    def is_resting(self, name: str) -> bool:
        """Whether a silent device must wait, so that its time-outs do not starve those that answer."""
        if name not in self._silent_s or len(self._silent_s) == len(self._devices):
            return False
        now_s = self._clock.real_s()
        if now_s < max(self._silent_s.values()) + self._rest_s:
            return True
        # Of several silent devices, the one that was tried last gives the others time to take their turn.
        return now_s < self._silent_s[name] + (2 * len(self._silent_s) - 1) * self._rest_s

    async def ask(self, name: str, request: Request, deadline_s: float) -> ModbusPDU:
        """The reply, which may be an exception. Raises `Failure` if none comes, or `Expired`."""
        device = self._devices[name]
        async with self._turn:
            client = await self._ready(device)
            began_s = self._clock.real_s()
            if began_s >= deadline_s:
                raise Expired
            try:
                async with asyncio.timeout(device.timeout_s) as self._patience:
                    reply = await request(client)
            except (TimeoutError, ModbusException, asyncio.CancelledError):
                # pymodbus turns a cancellation into an error of its own, which would leave the task running.
                if (task := asyncio.current_task()) and task.cancelling():
                    self.close()
                    raise asyncio.CancelledError from None
                self._note_silence(name, began_s)
                raise self._failure(client, device) from None
            finally:
                self._patience = None
                self._quiet_since_s = self._clock.real_s()
            if reply.isError() and reply.exception_code in UNREACHABLE:
                self._note_silence(name, began_s)
            else:
                self._silent_s.pop(name, None)
            return reply

    def _note_silence(self, name: str, began_s: float) -> None:
        self._silent_s[name] = self._clock.real_s()
        self._rest_s = REST_AFTER_SILENCE * (self._silent_s[name] - began_s)

    def _failure(self, client: AsyncModbusTcpClient, device: Device) -> Failure:
        """Hang up, so that a late reply can never pass for the reply to a later request."""
        self._has_hung_up = client.connected
        self.close()
        if self._garbled:
            return Failure("malformed", self._garbled)
        if self._has_hung_up:
            return Failure("timeout", f"gave no good answer in {device.timeout_s:g} s")
        return Failure("connection", "hung up")

    async def _ready(self, device: Device) -> AsyncModbusTcpClient:
        """The connection, once it has been quiet for as long as any of its devices needs."""
        pause_s = max(one.pause_s for one in self._devices.values())
        client = self._client
        if client and client.connected:
            await self._keep_quiet(pause_s)
        if not (client and client.connected):
            client = await self._connect(device)
            await self._keep_quiet(pause_s)
        return client

    async def _keep_quiet(self, pause_s: float) -> None:
        if (left_s := self._quiet_since_s + pause_s - self._clock.real_s()) > 0:
            await asyncio.sleep(left_s)

    async def _connect(self, device: Device) -> AsyncModbusTcpClient:
        self.close()
        client = self._client = AsyncModbusTcpClient(
            device.host,
            port=device.port,
            timeout=2 * max(one.timeout_s for one in self._devices.values()),  # ours comes first
            retries=0,
            reconnect_delay=0,
            trace_packet=self._screen,
            trace_connect=lambda is_up: None if is_up else self._on_hang_up(client),
        )
        was_our_doing, self._has_hung_up = self._has_hung_up, False
        with contextlib.suppress(TimeoutError, UnicodeError):
            async with asyncio.timeout(device.timeout_s):
                if await client.connect():
                    self.breaks += not was_our_doing
                    self._quiet_since_s = self._clock.real_s()
                    self._garbled = ""
                    return client
        self.close()
        raise Failure("connection", f"takes no connection at {device.host}:{device.port}")

    def _screen(self, is_sent: bool, data: bytes) -> bytes:
        """A faulty reply is kept from pymodbus."""
        if is_sent:
            self._request = data
            self._garbled = ""
        elif fault := fault_in(data, self._request) if self._patience else "spoke unasked":
            self._garbled = fault
            self._stop_waiting()
            return b""
        return data

    def _on_hang_up(self, client: AsyncModbusTcpClient) -> None:
        if client is self._client:
            self._stop_waiting()

    def _stop_waiting(self) -> None:
        if self._patience and not self._patience.expired():
            self._patience.reschedule(0)


# A device that we poll and write.


BUSY_RETRY_S = 0.05
"""A device that says that it is busy is asked again this often, until its `timeout_s` has passed."""
SCALED_TRIES = 3
"""A value is read at most this often in one poll, if its power of ten keeps changing meanwhile."""
WORTH_SPLITTING = (ILLEGAL_ADDRESS, ILLEGAL_VALUE)
"""Devices refuse a request that is too long with either of these."""
_READERS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}


class _Poll:
    """What one poll has found so far."""

    def __init__(self, busy_until_s: float) -> None:
        self.busy_until_s = busy_until_s
        self.samples: dict[RegisterPoint, RegisterSample] = {}
        self.refused: dict[RegisterPoint, str] = {}


class ClientPort(Port):
    def __init__(
        self,
        name: str,
        device: Device,
        inbound: Sequence[RegisterPoint],
        outbound: Sequence[RegisterPoint],
        clock: Timebase,
        line: Line,
    ) -> None:
        super().__init__(name, device, inbound, clock)
        line.join(name, device)
        self._line = line
        self._breaks = 0
        """The line's count, when this device last answered."""
        blocks = blocks_of(inbound, MOST_READ, device.max_gap)
        self._blocks = sorted(blocks, key=lambda block: self._heartbeat in block.points)[::-1]
        self._read_splits = Splits()
        self._write_splits = Splits()
        self._refused: dict[RegisterPoint, str] = {}
        self._fault = f"waiting for {name}" if inbound else ""
        self._polling = asyncio.Lock()
        self._cycle_s = 0.0
        """How long its last poll took."""
        self._written_bits: dict[RegisterPoint, Words] = {}
        """What the device last confirmed, of each point that takes only some bits of a word."""
        self._write_only = {cell for point in outbound if not point.reads_back for cell in point.cells}
        self._not_read_back: set[Cell] = set()
        """The words that were found to read back as something else, though the map does not say so."""

    @property
    def fault(self) -> str:
        return self._fault

    def answers_within(self, real_s: float) -> bool:
        return not self._fault and self._cycle_s <= real_s

    def close(self) -> None:
        self._line.close()

    async def settled(self) -> None:
        async with self._polling:
            pass

    async def poll(self) -> None:
        """The samples change together, once all are read. A heartbeat is read first, so they are no older."""
        async with self._polling:
            began_s = self._clock.real_s()
            poll = _Poll(began_s + self.device.timeout_s)
            try:
                for block in self._blocks:
                    await self._sample(block, poll)
            except Failure:
                return
            if self._refused.keys() - poll.refused.keys():  # the cause of the splits may have passed too
                self._read_splits = Splits()
            self._refused = poll.refused
            self._cycle_s = self._clock.real_s() - began_s
            self._take(poll.samples)

    async def write(self, values: Mapping[RegisterPoint, Words], deadline_s: float) -> None:
        """Sends the words to the device, with neighbouring registers in one request.

        A device that is lost must first answer a poll. If it were only frozen, setpoints would wait in its
        socket, and it would act on them late.
        """
        if self._fault and self.inbound:
            raise Failure("connection", self._fault)
        for block in blocks_of(values, MOST_WRITTEN):
            await self._write_block(block, values, deadline_s)

    async def read_back(self, point: RegisterPoint) -> Words | None:
        is_readable = self._write_only.isdisjoint(point.cells)
        words = await self._read_if_allowed(RegisterBlock.of([point])) if is_readable else None
        return None if words is None else point.own_bits(words)

    def _why_stale(self, point: RegisterPoint, sample: RegisterSample | None) -> str:
        if fault := self._fault or self._refused.get(point):
            return fault
        if sample is None:
            return f"waiting for {self.name}"
        if self._clock.real_s() - sample.at_s > self.device.max_age_s:
            return f"{self.name} has not been read for {self.device.max_age_s:g} s"
        return ""

    async def _sample(self, block: RegisterBlock, poll: _Poll) -> None:
        """A refused block is read in halves, so that one bad address or a limit on length costs no value."""
        if not self._read_splits.is_split(block, self._clock.real_s()):
            try:
                await self._sample_whole(block, poll)
                return self._read_splits.rejoin(block)
            except Failure as failure:
                if self._fault:
                    raise
                if failure.code not in WORTH_SPLITTING or not block.halves():
                    return poll.refused.update(dict.fromkeys(block.points, str(failure)))
                self._read_splits.split(block, self._clock.real_s())
        for half in reversed(block.halves()):
            await self._sample(half, poll)

    async def _sample_whole(self, block: RegisterBlock, poll: _Poll) -> None:
        """A power of ten that is not in the same request is read before and after, and must not change."""
        scaled = {point: self._scaled[point] for point in block.points if point in self._scaled}
        apart = {exponent for exponent in scaled.values() if exponent not in block.points}
        # A block that was busy for all of the last poll is not waited for again.
        busy_until_s = -inf if block.points[0] in self._refused else poll.busy_until_s
        exponents = await self._read_points(apart, busy_until_s)
        for _ in range(SCALED_TRIES):
            at_s = self._clock.real_s()
            words = block.parted(await self._read(block, busy_until_s))
            before, exponents = exponents, await self._read_points(apart, busy_until_s)
            if exponents == before:
                break
        for point, exponent in scaled.items():
            if exponents.get(exponent) != before.get(exponent):
                poll.refused[point] = "its power of ten keeps changing"
            words[point] += words.get(exponent) or exponents.get(exponent, ())
        poll.samples |= {point: RegisterSample(own, at_s) for point, own in words.items()}

    async def _read_points(
        self, points: set[RegisterPoint], busy_until_s: float
    ) -> dict[RegisterPoint, Words]:
        """Those that the device refuses are left out."""
        found: dict[RegisterPoint, Words] = {}
        for block in blocks_of(points, MOST_READ):
            try:
                found |= block.parted(await self._read(block, busy_until_s))
            except Failure:
                if self._fault:
                    raise
        return found

    async def _read(self, block: RegisterBlock, busy_until_s: float = inf) -> Sequence[int]:
        def request(client: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            read: Callable[..., Awaitable[ModbusPDU]] = getattr(client, _READERS[block.table])
            return read(block.address, count=block.size, device_id=self.device.unit)

        reply = await self._ask(request, f"reading {block.table} {block.address}", inf, busy_until_s)
        return (
            [int(bit) for bit in reply.bits[: block.size]] if block.table in BIT_TABLES else reply.registers
        )

    async def _read_if_allowed(self, block: RegisterBlock) -> Sequence[int] | None:
        try:
            return await self._read(block)
        except Failure as failure:
            if failure.code in (ILLEGAL_FUNCTION, *WORTH_SPLITTING):
                return None
            raise

    async def _write_block(
        self, block: RegisterBlock, values: Mapping[RegisterPoint, Words], deadline_s: float
    ) -> None:
        """A refused block is written in halves, as it may be too long. No value is ever cut in two."""
        if not self._write_splits.is_split(block, self._clock.real_s()):
            words = block.merged(values, await self._other_bits(block))
            try:
                await self._write(block, words, deadline_s)
            except Failure as failure:
                if failure.code not in WORTH_SPLITTING or not block.halves():
                    raise
                self._write_splits.split(block, self._clock.real_s())
            else:
                self._written_bits |= {point: values[point] for point in block.points if point.register.bits}
                return self._write_splits.rejoin(block)
        for half in block.halves():
            await self._write_block(half, values, deadline_s)

    async def _other_bits(self, block: RegisterBlock) -> list[int] | None:
        """The words as they stand, where only some of their bits are to be written.

        They are read from the device. Our own bits come from memory where a word does not read back.
        """
        in_bits = [point for point in block.points if point.register.bits]
        if not in_bits:
            return None
        read = await self._read_words(block, in_bits)
        words = dict.fromkeys(block.cells, 0) | read
        others = {point: own for point, own in self._written_bits.items() if point not in block.points}
        for point, own in others.items():
            self._check_read_back(point, own, read)
        for point, own in others.items():
            for cell, word, mask in zip(point.cells, own, point.masks, strict=True):
                if cell in words and (cell not in read or cell in self._not_read_back):
                    words[cell] = words[cell] & ~mask & WHOLE_WORD | word
        return list(words.values())

    async def _read_words(self, block: RegisterBlock, points: list[RegisterPoint]) -> dict[Cell, int]:
        """Those of the points' words that can be read: with the whole block, or else each by itself."""
        is_readable = self._write_only.isdisjoint(block.cells)
        if is_readable and (words := await self._read_if_allowed(block)) is not None:
            return dict(zip(block.cells, words, strict=True))
        found: dict[Cell, int] = {}
        for one in {point.address: RegisterBlock.of([point]) for point in points}.values():
            is_worth_reading = one.cells != block.cells and self._write_only.isdisjoint(one.cells)
            if is_worth_reading and (words := await self._read_if_allowed(one)) is not None:
                found |= zip(one.cells, words, strict=True)
        return found

    def _check_read_back(self, point: RegisterPoint, written: Words, read: Mapping[Cell, int]) -> None:
        """A device may clear a command's bit as it obeys, so only a level shows that a word is not kept."""
        if not point.is_level or any(cell not in read or cell in self._not_read_back for cell in point.cells):
            return
        if point.own_bits([read[cell] for cell in point.cells]) != written:
            self._not_read_back.update(point.cells)
            cause = (
                f"{point} does not read back as written, so its bits are remembered; give read_back: false"
            )
            logs.warn("word not read back", str(point), device=self.name, cause=cause)

    async def _write(self, block: RegisterBlock, words: list[int], deadline_s: float) -> None:
        """Sends the request: Modbus function 16, or 15 for coils. A device that lacks it gets 6, or 5."""
        unit = self.device.unit
        what = f"writing {block.table} {block.address}"

        def together(client: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            if block.table in BIT_TABLES:
                return client.write_coils(block.address, list(map(bool, words)), device_id=unit)
            return client.write_registers(block.address, words, device_id=unit)

        def singly(address: int, word: int) -> Request:
            if block.table in BIT_TABLES:
                return lambda client: client.write_coil(address, bool(word), device_id=unit)
            return lambda client: client.write_register(address, word, device_id=unit)

        try:
            await self._ask(together, what, deadline_s)
        except Failure as failure:
            if failure.code != ILLEGAL_FUNCTION:
                raise
            for address, word in enumerate(words, block.address):
                await self._ask(singly(address, word), what, deadline_s)

    async def _ask(
        self, request: Request, what: str, deadline_s: float, busy_until_s: float = inf
    ) -> ModbusPDU:
        """A good reply. A busy device is asked again, for no longer than its `timeout_s`."""
        busy_until_s = min(busy_until_s, self._clock.real_s() + self.device.timeout_s)
        while (reply := await self._reply_to(request, deadline_s)).isError():
            self.failures["exception"] += 1
            code = reply.exception_code
            if code != BUSY or self._clock.real_s() + BUSY_RETRY_S >= busy_until_s:
                cause = f"{self.name} refuses {what}: {EXCEPTIONS.get(code, 'exception')} ({code})"
                raise Failure("exception", cause, code)
            await asyncio.sleep(BUSY_RETRY_S)
        return reply

    async def _reply_to(self, request: Request, deadline_s: float) -> ModbusPDU:
        """A reply from the device itself. A converter that answers in its place shows that it is down."""
        if self._line.is_resting(self.name):
            raise Failure("connection", self._fault)
        try:
            reply = await self._line.ask(self.name, request, deadline_s)
        except Failure as failure:
            raise self._lost(failure.reason, str(failure)) from None
        if reply.isError() and (code := reply.exception_code) in UNREACHABLE:
            raise self._lost("exception", f"cannot be reached: {EXCEPTIONS[code]} ({code})")
        if self._fault or self._breaks != self._line.breaks:
            self._breaks = self._line.breaks
            self.connections += 1
        if self._fault:
            self._fault = ""
            if logs.is_within_quota("device answers"):
                logs.info("device answers", device=self.name)
        return reply

    def _lost(self, reason: str, cause: str) -> Failure:
        self.samples = {point: one for point, one in self.samples.items() if point is self._heartbeat}
        self.failures[reason] += 1
        self._fault = f"{self.name} {cause}"
        logs.warn("device lost", self.name, device=self.name, reason=reason, cause=cause)
        return Failure(reason, self._fault)
