"""Registers that we hold for a client. It may read what is mapped, and write only what is ours to hear.

pymodbus's server is not used. It queues all of one client's requests ahead of any other's, and carries out
the write of a function 23 before it looks at the read.
"""

import asyncio
import contextlib
import struct
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from functools import partial

from interfaces.errors import UsageError
from interfaces.modbus.point import (
    MOST_READ,
    MOST_WRITTEN,
    Cell,
    RegisterBlock,
    RegisterPoint,
    Words,
    blocks_of,
)
from interfaces.modbus.port import (
    EXCEPTION,
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    LONGEST,
    NO_ANSWER,
    Expired,
    Port,
    RegisterSample,
)
from interfaces.modbus.register_map import ADDRESSES, BIT_TABLES, Device, Table
from interfaces.runtime import logs
from interfaces.runtime.addresses import Address
from interfaces.runtime.clock import Timebase

MOST_BITS_READ = 2000
MOST_BITS_WRITTEN = 1968
MOST_WRITTEN_WITH_A_READ = 121
COIL_CODES = {0x0000: 0, 0xFF00: 1}
ANY_UNIT = (0, 255)
"""Over TCP the address picks the device, so clients commonly send one of these in place of a unit id."""
_HEADER = struct.Struct(">HHHB")
"""The transaction, the protocol, the length of the rest, and the unit id."""


class _Refusal(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


class ServerPort(Port):
    def __init__(
        self,
        name: str,
        device: Device,
        inbound: Sequence[RegisterPoint],
        outbound: Sequence[RegisterPoint],
        clock: Timebase,
        arrived_s: Callable[[], float],
    ) -> None:
        """`arrived_s` gives the earliest time at which what is now being read may have come."""
        super().__init__(name, device, inbound, clock)
        self._arrived_s = arrived_s
        blocks = blocks_of([*inbound, *outbound], ADDRESSES, device.max_gap)
        self._words: dict[Cell, int] = {cell: 0 for block in blocks for cell in block.cells}
        self._owners: dict[Cell, list[RegisterPoint]] = {}
        for point in inbound:
            for cell in point.cells:
                self._owners.setdefault(cell, []).append(point)
        self._write_only = {cell for point in inbound if not point.reads_back for cell in point.cells}
        """Where the simulated ship is the server, these words read as 0, as the map says of the device."""
        self._heard_s = -float("inf")
        if self._heartbeat:
            self.samples[self._heartbeat] = RegisterSample((0,) * self._heartbeat.count, self._heard_s)

    @property
    def fault(self) -> str:
        is_silent = self._clock.real_s() - self._heard_s > self.device.max_age_s
        return f"{self.name} has not called" if is_silent else ""

    async def write(self, values: Mapping[RegisterPoint, Words], deadline_s: float) -> None:
        """Sends nothing. The words are held here, and the device reads them when it next calls."""
        if self._clock.real_s() >= deadline_s:
            raise Expired
        for point in values:
            block = RegisterBlock.of([point])
            words = block.merged(values, [self._words[cell] for cell in point.cells])
            self._words.update(zip(point.cells, words, strict=True))

    async def read_back(self, point: RegisterPoint) -> Words | None:
        return point.own_bits([self._words[cell] for cell in point.cells])

    def measured_s(self, point: RegisterPoint) -> float:
        """Under a heartbeat, a value that has not been written again has not changed."""
        return max(self.samples[point].at_s, self._beat_s)

    def get(self, cells: list[Cell]) -> list[int]:
        self._heard_s = self._arrived_s()
        if not all(cell in self._words for cell in cells):
            raise self._refusal("read", cells)
        return [0 if cell in self._write_only else self._words[cell] for cell in cells]

    def set(self, words: dict[Cell, int]) -> None:
        """All or nothing. A value of two words must come whole."""
        self._heard_s = self._arrived_s()
        points = {point for cell in words for point in self._owners.get(cell, ())}
        if words.keys() != {cell for point in points for cell in point.cells}:
            raise self._refusal("write", list(words))
        self._words |= words
        samples = {
            point: RegisterSample(tuple([words[cell] for cell in point.cells]), self._heard_s)
            for point in points
        }
        for point, exponent in self._scaled.items():
            own, power = (samples.get(one) or self.samples.get(one) for one in (point, exponent))
            if own and power:
                samples[point] = own._replace(words=own.words[: point.count] + power.words)
        self._take(samples)

    def _why_stale(self, point: RegisterPoint, sample: RegisterSample | None) -> str:
        if sample is None:
            return f"waiting for {self.name} to write it"
        if not self._heartbeat and self._clock.real_s() - sample.at_s > self.device.max_age_s:
            return f"{self.name} has not written it for {self.device.max_age_s:g} s"
        return ""

    def _refusal(self, what: str, cells: list[Cell]) -> _Refusal:
        self.failures["exception"] += 1
        table, address = cells[0]
        cause = f"the map does not let it {what} {len(cells)} from {table} {address}"
        logs.warn("request refused", self.name + what, device=self.name, cause=cause)
        return _Refusal(ILLEGAL_ADDRESS)


def _cells(table: Table, address: int, count: int, most: int) -> list[Cell]:
    if not 1 <= count <= most:
        raise _Refusal(ILLEGAL_VALUE)
    return [(table, address + n) for n in range(count)]


def _packed(table: Table, values: list[int]) -> bytes:
    """The values of a reply, after their count of bytes."""
    if table in BIT_TABLES:
        data = sum(bit << n for n, bit in enumerate(values)).to_bytes((len(values) + 7) // 8, "little")
    else:
        data = struct.pack(f">{len(values)}H", *values)
    return bytes([len(data)]) + data


def _unpacked(table: Table, data: bytes, most: int) -> dict[Cell, int]:
    """The cells that a write of several names, with their values."""
    address, count, size = struct.unpack_from(">HHB", data)
    cells = _cells(table, address, count, most)
    values = data[5:]
    if size != len(values) or size != ((count + 7) // 8 if table in BIT_TABLES else 2 * count):
        raise _Refusal(ILLEGAL_VALUE)
    if table in BIT_TABLES:
        return {cell: values[n // 8] >> n % 8 & 1 for n, cell in enumerate(cells)}
    return dict(zip(cells, struct.unpack(f">{count}H", values), strict=True))


def _read(table: Table, port: ServerPort, data: bytes) -> bytes:
    address, count = struct.unpack(">HH", data)
    most = MOST_BITS_READ if table in BIT_TABLES else MOST_READ
    return _packed(table, port.get(_cells(table, address, count, most)))


def _write_one(table: Table, port: ServerPort, data: bytes) -> bytes:
    address, value = struct.unpack(">HH", data)
    if table in BIT_TABLES and value not in COIL_CODES:
        raise _Refusal(ILLEGAL_VALUE)
    port.set({(table, address): COIL_CODES[value] if table in BIT_TABLES else value})
    return data


def _write_several(table: Table, port: ServerPort, data: bytes) -> bytes:
    port.set(_unpacked(table, data, MOST_BITS_WRITTEN if table in BIT_TABLES else MOST_WRITTEN))
    return data[:4]


def _write_masked(port: ServerPort, data: bytes) -> bytes:
    address, and_mask, or_mask = struct.unpack(">HHH", data)
    (word,) = port.get([("holding", address)])
    port.set({("holding", address): word & and_mask | or_mask & ~and_mask})
    return data


def _write_and_read(port: ServerPort, data: bytes) -> bytes:
    """The write comes first, but only once the read is known to be allowed."""
    address, count = struct.unpack_from(">HH", data)
    to_read = _cells("holding", address, count, MOST_READ)
    to_write = _unpacked("holding", data[4:], MOST_WRITTEN_WITH_A_READ)
    port.get(to_read)
    port.set(to_write)
    return _packed("holding", port.get(to_read))


_FUNCTIONS: dict[int, Callable[[ServerPort, bytes], bytes]] = {
    1: partial(_read, "coil"),
    2: partial(_read, "discrete"),
    3: partial(_read, "holding"),
    4: partial(_read, "input"),
    5: partial(_write_one, "coil"),
    6: partial(_write_one, "holding"),
    15: partial(_write_several, "coil"),
    16: partial(_write_several, "holding"),
    22: _write_masked,
    23: _write_and_read,
}
"""By function code. Each takes the request's data, and gives the reply's."""


class _Listener:
    """The devices at one address, by their unit ids."""

    def __init__(self) -> None:
        self.ports: dict[int, ServerPort] = {}
        self._clients: set[asyncio.StreamWriter] = set()

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """One request at a time, so that a client which asks without pause holds up only itself."""
        self._clients.add(writer)
        try:
            with contextlib.suppress(OSError, asyncio.IncompleteReadError):
                while not writer.is_closing():
                    transaction, protocol, length, unit = _HEADER.unpack(
                        await reader.readexactly(_HEADER.size)
                    )
                    if protocol != 0 or not 2 <= length <= LONGEST:
                        logs.warn("request refused", "frame", cause="a client does not speak Modbus TCP")
                        break
                    reply = self._reply_to(unit, await reader.readexactly(length - 1))
                    writer.write(_HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)
                    await writer.drain()
                    await asyncio.sleep(0)  # neither read gives others a turn while requests are waiting
        finally:
            self._clients.discard(writer)
            writer.close()

    async def hang_up(self) -> None:
        for writer in self._clients:
            writer.transport.abort()
        while self._clients:  # noqa: ASYNC110
            await asyncio.sleep(0)

    def _reply_to(self, unit: int, request: bytes) -> bytes:
        function = request[0]
        try:
            if function not in _FUNCTIONS:
                raise _Refusal(ILLEGAL_FUNCTION)
            return request[:1] + _FUNCTIONS[function](self._port(unit), request[1:])
        except struct.error:
            return bytes([function | EXCEPTION, ILLEGAL_VALUE])
        except _Refusal as refusal:
            return bytes([function | EXCEPTION, refusal.code])

    def _port(self, unit: int) -> ServerPort:
        if unit in self.ports:
            return self.ports[unit]
        if unit in ANY_UNIT and len(self.ports) == 1:
            return next(iter(self.ports.values()))
        units = ", ".join(map(str, self.ports))
        logs.warn("request refused", "unit", cause=f"the map has no unit {unit} on this port, but {units}")
        raise _Refusal(NO_ANSWER)


@contextlib.asynccontextmanager
async def serving(ports: Mapping[ServerPort, str]) -> AsyncIterator[None]:
    """Each port has its host to listen on. Those with one address are told apart by their unit ids."""
    listeners: dict[Address, _Listener] = {}
    for port, host in ports.items():
        units = listeners.setdefault((host, port.device.port), _Listener()).ports
        if other := units.get(port.device.unit):
            raise UsageError(f"devices '{other.name}' and '{port.name}' need different ports or unit ids")
        units[port.device.unit] = port
    async with contextlib.AsyncExitStack() as stack:
        for address, listener in listeners.items():
            try:
                server = await asyncio.start_server(listener.serve, *address)
            except (OSError, UnicodeError):
                name = next(iter(listener.ports.values())).name
                raise UsageError(
                    f"device '{name}': cannot listen on {address[0]}:{address[1]}; "
                    "it may be in use, not of this machine, or a port under 1024"
                ) from None
            stack.push_async_callback(listener.hang_up)
            stack.callback(server.close)
        yield
