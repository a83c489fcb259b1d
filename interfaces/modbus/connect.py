"""A port for each device of a map, from the gateway's side or from the ship's."""

import contextlib
from collections.abc import AsyncIterator, Callable

from interfaces.modbus.client import ClientPort, Line
from interfaces.modbus.port import Port
from interfaces.modbus.register_map import Device
from interfaces.modbus.server import ServerPort, serving
from interfaces.modbus.wiring import RegisterWiring
from interfaces.runtime.clock import Stalls, Timebase


def gateway_ports(wiring: RegisterWiring, clock: Timebase, stalls: Stalls) -> dict[str, Port]:
    ports: dict[str, Port] = {}
    lines = _lines(wiring, clock)
    for name, device in wiring.devices.items():
        inbound = wiring.read_from(name)
        outbound = wiring.written_to(name)
        if device.server:
            ports[name] = ServerPort(name, device, inbound, outbound, clock, stalls.arrived_s)
        elif inbound or outbound:
            ports[name] = ClientPort(name, device, inbound, outbound, clock, lines[name])
    return ports


def ship_ports(wiring: RegisterWiring, clock: Timebase, stalls: Stalls) -> dict[str, Port]:
    """The other end of each line."""
    ports: dict[str, Port] = {}
    lines = _lines(wiring, clock)
    for name, device in wiring.devices.items():
        inbound = wiring.written_to(name)
        if device.server:
            ports[name] = ClientPort(name, device, inbound, wiring.read_from(name), clock, lines[name])
        else:
            ports[name] = ServerPort(name, device, inbound, wiring.read_from(name), clock, stalls.arrived_s)
    return ports


def _lines(wiring: RegisterWiring, clock: Timebase) -> dict[str, Line]:
    """By device. Those with the same host and port share one, as many converters allow no second."""
    by_address: dict[tuple[str, int], Line] = {}
    return {
        name: by_address.setdefault((device.host.lower(), device.port), Line(clock))
        for name, device in wiring.devices.items()
    }


@contextlib.asynccontextmanager
async def opened(
    ports: dict[str, Port], host_of: Callable[[Device], str] = lambda device: device.host
) -> AsyncIterator[None]:
    """The servers among them listen, and the clients hang up at the end."""
    async with serving(
        {port: host_of(port.device) for port in ports.values() if isinstance(port, ServerPort)}
    ):
        try:
            yield
        finally:
            for port in ports.values():
                port.close()
