"""A device that we poll and write, over a connection of its own."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Mapping, Sequence
from math import inf

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from interfaces.modbus.blocks import MOST_READ, MOST_WRITTEN, Block, blocks_of
from interfaces.modbus.frames import fault_in
from interfaces.modbus.point import Point, Words
from interfaces.modbus.port import Expired, Failure, Port, Sample
from interfaces.modbus.register_map import BIT_TABLES, Device
from interfaces.runtime import logs
from interfaces.runtime.clock import Timebase

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
EXCEPTIONS = {
    ILLEGAL_FUNCTION: "illegal function",
    ILLEGAL_ADDRESS: "illegal address",
    ILLEGAL_VALUE: "illegal value",
    4: "device failure",
    6: "busy",
    10: "no path through its gateway",
    11: "no answer behind its gateway",
}
_READERS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}

Request = Callable[[AsyncModbusTcpClient], Awaitable[ModbusPDU]]

logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)  # each failure is logged here, in its own words


class ClientPort(Port):
    def __init__(self, name: str, device: Device, inbound: Sequence[Point], clock: Timebase) -> None:
        super().__init__(name, device, inbound, clock)
        self._blocks = blocks_of(inbound, MOST_READ, device.max_gap)
        self._refused: dict[Point, str] = {}
        self._fault = f"waiting for {name}" if inbound else ""
        self._client: AsyncModbusTcpClient | None = None
        self._line = asyncio.Lock()
        self._polling = asyncio.Lock()
        self._patience: asyncio.Timeout | None = None
        self._request = b""
        self._garbled = ""
        """What is wrong with the reply to that."""
        self._cycle_s = 0.0
        """How long its last poll took."""

    @property
    def fault(self) -> str:
        return self._fault

    def answers_within(self, real_s: float) -> bool:
        return not self._fault and self._cycle_s <= real_s

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()

    async def settled(self) -> None:
        async with self._polling:
            pass

    async def poll(self) -> None:
        """The samples change together, once all are read. A heartbeat is read first, so they are no older."""
        async with self._polling:
            began_s = self._clock.real_s()
            samples: dict[Point, Sample] = {}
            refused: dict[Point, str] = {}
            waiting = sorted(self._blocks, key=lambda block: self._heartbeat in block.points)
            while waiting:
                block = waiting.pop()
                try:
                    samples |= await self._sample(block)
                except Failure as failure:
                    if failure.reason != "exception":
                        return
                    if failure.code in (ILLEGAL_ADDRESS, ILLEGAL_VALUE) and len(block.points) > 1:
                        waiting += self._split(block)
                    else:
                        refused |= dict.fromkeys(block.points, str(failure))
            self._refused = refused
            self._cycle_s = self._clock.real_s() - began_s
            self._take(samples)

    async def write(self, values: Mapping[Point, Words], deadline_s: float) -> None:
        """A device that is polled must first answer a poll, or old setpoints would wait in a frozen one."""
        if self._fault and self.inbound:
            raise Failure("connection", self._fault)
        for block in blocks_of(values, MOST_WRITTEN):
            words = block.merged(values, await self._other_bits(block))
            await self._write(block, words, deadline_s)

    def _why_stale(self, point: Point, sample: Sample | None) -> str:
        if fault := self._fault or self._refused.get(point):
            return fault
        if sample is None:
            return f"waiting for {self.name}"
        if self._clock.real_s() - sample.at_s > self.device.max_age_s:
            return f"{self.name} has not been read for {self.device.max_age_s:g} s"
        return ""

    def _split(self, block: Block) -> list[Block]:
        """So that an address which is refused, or a limit on the length of a read, costs no other value."""
        self._blocks.remove(block)
        self._blocks += block.halves()
        return block.halves()

    async def _sample(self, block: Block) -> dict[Point, Sample]:
        at_s = self._clock.real_s()
        words = await self._read(block)
        first = block.address
        return {
            point: Sample(tuple(words[point.address - first : point.address - first + point.count]), at_s)
            for point in block.points
        }

    async def _read(self, block: Block) -> Sequence[int]:
        def request(client: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            read: Callable[..., Awaitable[ModbusPDU]] = getattr(client, _READERS[block.table])
            return read(block.address, count=block.size, device_id=self.device.unit)

        reply = await self._ask(request, f"reading {block.table} {block.address}")
        return (
            [int(bit) for bit in reply.bits[: block.size]] if block.table in BIT_TABLES else reply.registers
        )

    async def _other_bits(self, block: Block) -> Sequence[int] | None:
        """A word that is written for some of its bits keeps the rest, unless it cannot be read."""
        if all(point.register.bit is None for point in block.points):
            return None
        try:
            return await self._read(block)
        except Failure as failure:
            if failure.code in (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS):
                return None
            raise

    async def _write(self, block: Block, words: list[int], deadline_s: float) -> None:
        """With function 15 or 16 or, where a device lacks those, 5 or 6."""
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

    async def _ask(self, request: Request, what: str, deadline_s: float = inf) -> ModbusPDU:
        async with self._line:
            client = self._client if self._client and self._client.connected else await self._connect()
            if self._clock.real_s() >= deadline_s:
                raise Expired
            try:
                async with asyncio.timeout(self.device.timeout_s) as self._patience:
                    reply = await request(client)
            except (TimeoutError, ModbusException):
                if self._garbled:
                    raise self._lost("malformed", self._garbled) from None
                if client.connected:
                    raise self._lost(
                        "timeout", f"gave no good answer in {self.device.timeout_s:g} s"
                    ) from None
                raise self._lost("connection", "hung up") from None
            finally:
                self._patience = None
        if self._fault:
            self._fault = ""
            if logs.is_within_quota("device answers"):
                logs.info("device answers", device=self.name)
        if reply.isError():
            self.failures["exception"] += 1
            code = reply.exception_code
            cause = f"{self.name} refuses {what}: {EXCEPTIONS.get(code, 'exception')} ({code})"
            raise Failure("exception", cause, code)
        return reply

    async def _connect(self) -> AsyncModbusTcpClient:
        self.close()
        device = self.device
        client = self._client = AsyncModbusTcpClient(
            device.host,
            port=device.port,
            timeout=2 * device.timeout_s,  # ours comes first
            retries=0,
            reconnect_delay=0,
            trace_packet=self._screen,
            trace_connect=lambda is_up: None if is_up else self._on_hang_up(client),
        )
        with contextlib.suppress(TimeoutError, UnicodeError):
            async with asyncio.timeout(device.timeout_s):
                if await client.connect():
                    self.connections += 1
                    return client
        raise self._lost("connection", f"takes no connection at {device.host}:{device.port}")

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

    def _lost(self, reason: str, cause: str) -> Failure:
        """Hang up, so that a late reply can never pass for that to a later request."""
        self.close()
        self.samples = {point: one for point, one in self.samples.items() if point is self._heartbeat}
        self.failures[reason] += 1
        self._fault = f"{self.name} {cause}"
        logs.warn("device lost", self.name, device=self.name, reason=reason, cause=cause)
        return Failure(reason, self._fault)
