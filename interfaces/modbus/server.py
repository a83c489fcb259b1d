"""Registers that we hold for a client. It may read what is mapped, and write only what is ours to hear."""

import contextlib
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

from interfaces.errors import UsageError
from interfaces.modbus.blocks import Block, blocks_of
from interfaces.modbus.point import Cell, Point, Words
from interfaces.modbus.port import Expired, Port, Sample
from interfaces.modbus.register_map import ADDRESSES, Device, Table
from interfaces.runtime import logs
from interfaces.runtime.addresses import Address
from interfaces.runtime.clock import Timebase

TABLES: dict[int, Table] = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
TABLES |= {5: "coil", 6: "holding", 15: "coil", 16: "holding", 22: "holding", 23: "holding"}
"""By function code. All others are refused."""


class ServerPort(Port):
    def __init__(
        self,
        name: str,
        device: Device,
        inbound: Sequence[Point],
        outbound: Sequence[Point],
        clock: Timebase,
        arrived_s: Callable[[], float],
    ) -> None:
        """`arrived_s` gives the earliest time at which what is now being read may have come."""
        super().__init__(name, device, inbound, clock)
        self._arrived_s = arrived_s
        blocks = blocks_of([*inbound, *outbound], ADDRESSES, device.max_gap)
        self._words: dict[Cell, int] = {cell: 0 for block in blocks for cell in block.cells}
        self._owners: dict[Cell, list[Point]] = {}
        for point in inbound:
            for cell in point.cells:
                self._owners.setdefault(cell, []).append(point)
        self._heard_s = -float("inf")
        if self._heartbeat:
            self.samples[self._heartbeat] = Sample((0,) * self._heartbeat.count, self._heard_s)

    @property
    def fault(self) -> str:
        is_silent = self._clock.real_s() - self._heard_s > self.device.max_age_s
        return f"{self.name} has not called" if is_silent else ""

    async def write(self, values: Mapping[Point, Words], deadline_s: float) -> None:
        if self._clock.real_s() >= deadline_s:
            raise Expired
        for point in values:
            block = Block.of([point])
            words = block.merged(values, [self._words[cell] for cell in point.cells])
            self._words.update(zip(point.cells, words, strict=True))

    def measured_s(self, point: Point) -> float:
        """Under a heartbeat, a value that has not been written again has not changed."""
        return max(self.samples[point].at_s, self._beat_s)

    def get(self, cells: list[Cell]) -> list[int] | ExcCodes:
        self._heard_s = self._arrived_s()
        if not all(cell in self._words for cell in cells):
            return self._refuse("read", cells)
        return [self._words[cell] for cell in cells]

    def set(self, words: dict[Cell, int]) -> ExcCodes | None:
        """All or nothing. A value of two words must come whole."""
        self._heard_s = self._arrived_s()
        points = {point for cell in words for point in self._owners.get(cell, ())}
        if words.keys() != {cell for point in points for cell in point.cells}:
            return self._refuse("write", list(words))
        self._words |= words
        self._take(
            {point: Sample(tuple([words[cell] for cell in point.cells]), self._heard_s) for point in points}
        )
        return None

    def _why_stale(self, point: Point, sample: Sample | None) -> str:
        if sample is None:
            return f"waiting for {self.name} to write it"
        if not self._heartbeat and self._clock.real_s() - sample.at_s > self.device.max_age_s:
            return f"{self.name} has not written it for {self.device.max_age_s:g} s"
        return ""

    def _refuse(self, what: str, cells: list[Cell]) -> ExcCodes:
        self.failures["exception"] += 1
        table, address = cells[0]
        cause = f"the map does not let it {what} {len(cells)} from {table} {address}"
        logs.warn("request refused", self.name + what, device=self.name, cause=cause)
        return ExcCodes.ILLEGAL_ADDRESS


class _Units:
    """What pymodbus asks of its data store."""

    def __init__(self, ports: Mapping[int, ServerPort]) -> None:
        self._ports = ports

    async def async_getValues(
        self, unit: int, function: int, address: int, count: int = 1
    ) -> list[int] | ExcCodes:
        return self._port(unit).get(_cells(function, address, count))

    async def async_setValues(
        self, unit: int, function: int, address: int, values: list[int]
    ) -> ExcCodes | None:
        if not values:
            return ExcCodes.ILLEGAL_VALUE
        return self._port(unit).set(
            dict(zip(_cells(function, address, len(values)), map(int, values), strict=True))
        )

    def _port(self, unit: int) -> ServerPort:
        if unit not in self._ports:
            logs.warn("request refused", "unit", cause=f"the map has no unit {unit} on this port")
            raise NoSuchIdException(str(unit))
        return self._ports[unit]


def _cells(function: int, address: int, count: int) -> list[Cell]:
    return [(TABLES[function], address + n) for n in range(count)]


@contextlib.asynccontextmanager
async def serving(ports: Mapping[ServerPort, str]) -> AsyncIterator[None]:
    """Each port has its host to listen on. Those with one address are told apart by their unit ids."""
    by_address: dict[Address, dict[int, ServerPort]] = {}
    for port, host in ports.items():
        units = by_address.setdefault((host, port.device.port), {})
        if other := units.get(port.device.unit):
            raise UsageError(f"devices '{other.name}' and '{port.name}' need different ports or unit ids")
        units[port.device.unit] = port
    async with contextlib.AsyncExitStack() as stack:
        for address, units in by_address.items():
            server: Any = ModbusTcpServer(SimDevice(id=0, simdata=[SimData(0)]), address=address)
            server.context = _Units(units)
            server.decoder.pdu_table = {code: server.decoder.pdu_table[code] for code in TABLES}
            stack.push_async_callback(server.shutdown)
            if not await server.listen():
                name = next(iter(units.values())).name
                raise UsageError(
                    f"device '{name}': cannot listen on {address[0]}:{address[1]}; "
                    "it may be in use, not of this machine, or a port under 1024"
                )
        yield
