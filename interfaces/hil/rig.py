"""The whole chain on loopback, with links that can be killed or frozen.

The broker, the daemon and the gateway are the real programs, each in a process of its own. The simulated ship
runs in this process, so that what it does is seen even while the broker is down. Each Modbus address of the
map is replaced by a `Cable` between two ports of this machine, so no host that the map names is contacted.
"""

import asyncio
import contextlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import AsyncIterator, Callable
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple, Protocol

import aiohttp

from ems.control.cycle import VALID_PERIODS
from ems.plant.plant import Plant
from ems.signals import Setpoints, Status
from interfaces.daemon.settings import COMPILING
from interfaces.hil.processes import PYTHON, Processes
from interfaces.hil.ship import LiveShip
from interfaces.modbus.register_map import RegisterMap
from interfaces.modbus.wiring import RegisterWiring
from interfaces.mqtt import topics
from interfaces.mqtt.broker import Broker
from interfaces.mqtt.embedded import LOOPBACK, broker_class, free_port
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.link import BrokerLink, end
from interfaces.runtime.clock import Clock
from simulators.scenario import Scenario, steady_scenario
from simulators.voyage import ScenarioVoyage

STEP_S = 0.1
"""The simulated ship's, which is how finely its times are seen."""
LOOK_S = 0.01
STARTING_S = 600.0
"""The daemon may take this long to come up, as its first run compiles the optimiser."""
CRUISING = 0.6
"""A ship with propellers sails at this part of her top speed, so that her drives have work."""


class Breakable(Protocol):
    """A link of the chain."""

    def kill(self) -> None: ...
    def freeze(self) -> None: ...
    async def revive(self) -> None: ...


class _Program(NamedTuple):
    processes: Processes
    name: str

    def kill(self) -> None:
        self.processes.kill(self.name)

    def freeze(self) -> None:
        self.processes.freeze(self.name)

    async def revive(self) -> None:
        await self.processes.revive(self.name)


class Cable:
    """The way to the devices at one address. Killed, it takes no connection; frozen, it passes nothing."""

    def __init__(self, devices: list[str], ports: Callable[[], int]) -> None:
        self.devices = devices
        self.client_port = ports()
        """It listens here for the Modbus client, ..."""
        self.server_port = ports()
        """... and calls the Modbus server here."""
        self._server: asyncio.Server | None = None
        self._ends: set[asyncio.StreamWriter] = set()
        self._passes = asyncio.Event()

    def kill(self) -> None:
        if self._server:
            self._server.close()
        self._server = None
        for writer in self._ends:
            writer.transport.abort()
        self._passes.set()

    def freeze(self) -> None:
        self._passes.clear()

    async def revive(self) -> None:
        self._passes.set()
        self._server = self._server or await asyncio.start_server(self._join, LOOPBACK, self.client_port)

    async def _join(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        ends = {writer}
        self._ends.add(writer)
        try:
            with contextlib.suppress(OSError, asyncio.CancelledError):
                far_reader, far_writer = await asyncio.open_connection(LOOPBACK, self.server_port)
                ends.add(far_writer)
                self._ends.add(far_writer)
                await asyncio.gather(self._pass_on(reader, far_writer), self._pass_on(far_reader, writer))
        finally:
            self._ends -= ends
            for one in ends:
                one.close()

    async def _pass_on(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError):
            while data := await reader.read(4096):
                await self._passes.wait()
                writer.write(data)
        writer.close()


class Rig:
    def __init__(
        self,
        plant: Plant,
        plant_name: str,
        wiring: RegisterWiring | None,
        period_s: float,
        step_s: float = STEP_S,
    ) -> None:
        """`plant_name` is what `--plant` takes. Without `wiring`, the ship speaks MQTT."""
        self.plant = plant
        self.wiring = wiring
        self.period_s = period_s
        self.valid_for_s = VALID_PERIODS * period_s
        self.clock = Clock()
        self.scenario = _scenario(plant)
        self.setpoints = Latest(topics.SETPOINTS, Setpoints, self.clock, self._note_faults)
        self.status = Latest(topics.STATUS, Status, self.clock, retained=True)
        self.named: dict[str, str] = {}
        """Each fault that the setpoints have named since this was last cleared, by unit."""
        self._plant_name = plant_name
        self._ports: set[int] = set()
        self._broker = Broker(LOOPBACK, self._new_port())
        self._metrics_port = self._new_port()
        self.mosquitto = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
        if not self.mosquitto:
            broker_class("without Mosquitto, the acceptance test")
        by_address: dict[object, list[str]] = {}
        for name, device in wiring.devices.items() if wiring else ():
            by_address.setdefault((device.host.lower(), device.port, device.server), []).append(name)
        self.cables = {"+".join(names): Cable(names, self._new_port) for names in by_address.values()}
        self.live_ship = self._launch(step_s)
        self.ship = self.live_ship.ship
        self.programs: dict[str, Breakable] = {}

    @property
    def broker_version(self) -> str:
        if not self.mosquitto:
            return f"amqtt {version('amqtt')}"
        usage = subprocess.run([self.mosquitto, "-h"], capture_output=True, text=True).stdout
        return usage.partition("\n")[0].replace(" version", "")

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """It yields once the daemon is waiting for the ship, which then sets out under her own PMS."""
        async with contextlib.AsyncExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            self._processes = Processes(stack, ["--plant", self._plant_name, "--broker", str(self._broker)])
            self._sailing: asyncio.Task[None] | None = None
            await self._start_programs(folder)
            await stack.enter_async_context(
                BrokerLink(self._broker, {one.topic: one for one in (self.setpoints, self.status)})
            )
            for cable in self.cables.values():
                stack.callback(cable.kill)
                await cable.revive()
            await self.until(self._has_compiled, STARTING_S)
            self._sailing = asyncio.create_task(self._sail())
            stack.push_async_callback(end, self._sailing)
            yield

    async def until(self, condition: Callable[[], object], patience_s: float) -> float | None:
        """The seconds until the condition held, or None if it did not in time."""
        began_s = self.clock.real_s()
        while not condition():
            self._processes.check()
            if self._sailing and self._sailing.done():
                self._sailing.result()
            if self.clock.real_s() - began_s > patience_s:
                return None
            await asyncio.sleep(LOOK_S)
            self.setpoints.settle()
        return self.clock.real_s() - began_s

    async def readiness(self) -> str:
        """What the daemon answers on `/readyz`, which it can while the broker is down."""
        address = f"http://{LOOPBACK}:{self._metrics_port}/readyz"
        try:
            async with aiohttp.request("GET", address, timeout=aiohttp.ClientTimeout(2)) as response:
                return (await response.text()).strip()
        except (aiohttp.ClientError, TimeoutError):
            return "no answer"

    def _has_compiled(self) -> bool:
        return self.status.message is not None and self.status.message.reason != COMPILING

    def _new_port(self) -> int:
        while (port := free_port()) in self._ports:
            pass
        self._ports.add(port)
        return port

    def _note_faults(self, setpoints: Setpoints) -> None:
        self.named |= setpoints.faults

    def _launch(self, step_s: float) -> LiveShip:
        registers = None
        if self.wiring:
            from interfaces.hil.registers import Registers  # a ship on MQTT can do without pymodbus

            wiring = RegisterWiring(self._on_loopback(self.wiring, for_gateway=False), self.plant)
            registers = Registers(wiring, LOOPBACK, self.clock, self.valid_for_s)
        voyage = ScenarioVoyage(self.scenario, step_s)
        return LiveShip(self.plant, voyage, self._broker, self.clock, None, registers)

    def _on_loopback(self, wiring: RegisterWiring, *, for_gateway: bool) -> RegisterMap:
        """The user's map, for the gateway's end of each cable or for the ship's."""
        devices = {}
        for cable in self.cables.values():
            for name in cable.devices:
                device = wiring.devices[name]
                port = cable.server_port if device.server == for_gateway else cable.client_port
                devices[name] = device.model_copy(update={"host": LOOPBACK, "port": port})
        return wiring.register_map.model_copy(update={"devices": devices})

    async def _start_programs(self, folder: Path) -> None:
        processes = self._processes
        await processes.start_program("broker", self._broker_arguments(folder), {})
        flags = ["--period-s", str(self.period_s), "--metrics", f"{LOOPBACK}:{self._metrics_port}"]
        await processes.start("run", *flags, "--state-dir", str(folder / "state"))
        self.programs = {"daemon": _Program(processes, "run"), "broker": _Program(processes, "broker")}
        if self.wiring:
            register_map = self._on_loopback(self.wiring, for_gateway=True)
            path = folder / "registers.yaml"
            path.write_text(register_map.model_dump_json(exclude_unset=True), encoding="utf-8")
            await processes.start("gateway", "--register-map", str(path))
            self.programs["gateway"] = _Program(processes, "gateway")

    def _broker_arguments(self, folder: Path) -> list[str]:
        if not self.mosquitto:
            return [*PYTHON, "-m", "interfaces.mqtt.embedded", str(self._broker.port)]
        path = folder / "mosquitto.conf"
        path.write_text(
            f"listener {self._broker.port} {LOOPBACK}\nallow_anonymous true\nset_tcp_nodelay true\n"
        )
        return [self.mosquitto, "-c", str(path)]

    async def _sail(self) -> None:
        await self.live_ship.run(asyncio.Event(), None)


def _scenario(plant: Plant) -> Scenario:
    steady = steady_scenario(plant)
    speeds_kn = [shaft.propeller.speed_kn[-1] if shaft.propeller else 0.0 for shaft in plant.shafts]
    leg = steady.legs[0].model_copy(update={"speed_kn": CRUISING * min(speeds_kn, default=0.0)})
    return Scenario(format=1, legs=[leg], load_noise=steady.load_noise)
