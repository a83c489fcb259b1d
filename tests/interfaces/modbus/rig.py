"""The gateway's reader and writer on a map, in this process, with no broker."""

import asyncio
import contextlib

import yaml

from ems import Setpoints
from interfaces.modbus.connect import gateway_ports, opened
from interfaces.modbus.reader import TelemetryReader
from interfaces.modbus.register_map import RegisterMap
from interfaces.modbus.wiring import RegisterWiring
from interfaces.modbus.writer import SetpointWriter, TimedSetpoints
from interfaces.mqtt.link import end
from interfaces.runtime.clock import Clock, Stalls
from tests.builders import battery, genset, plant

SHIP = plant(genset(count=2), batteries=[battery()], operations={"dp": {"reserve": "worst_failure"}})
PATIENCE_S = 30


def wiring_of(text, **ports):
    """`text` has `read` and `write`, and perhaps `devices`. Each device is given its port."""
    document = {"format": 1, "devices": {}} | yaml.safe_load(text)
    for name, port in ports.items():
        document["devices"].setdefault(name, {"timeout_s": 5})["port"] = port
    return RegisterWiring(RegisterMap.model_validate(document), SHIP)


def setpoints(g1=False, g2=False, kw=0.0, valid_s=PATIENCE_S, **more):
    gensets = {"g1": {"run": g1, "power_kw": 100 * g1}, "g2": {"run": g2, "power_kw": 100 * g2}}
    given = {"gensets": gensets, "batteries": {"bat": {"power_kw": kw}}} | more
    return Setpoints(valid_for_s=valid_s, **given)


class Rig:
    def __init__(self, wiring):
        self.clock = Clock()
        self.ports = gateway_ports(wiring, self.clock, Stalls(self.clock))
        self.reader = TelemetryReader(wiring, self.ports, poll_s=0.4)
        self.writer = SetpointWriter(wiring, self.ports, self.clock, self.reader.why_blind)

    async def poll(self):
        await asyncio.gather(*(port.poll() for port in self.ports.values()))
        return dict(self.reader.messages())

    async def send(self, message=None, **given):
        """Returns what came of it. Nothing is polled meanwhile."""
        message = message or setpoints(**given)
        before = self.writer.outcomes.copy()
        self.writer.take(TimedSetpoints(message, self.clock.real_s(), message.valid_for_s))
        await self.until(lambda: self.writer.outcomes != before, polling=False)
        return next(iter(self.writer.outcomes - before))

    async def until(self, condition, polling=True):
        async with asyncio.timeout(PATIENCE_S):
            while not condition():
                await asyncio.sleep(0.005)
                if polling:
                    await self.poll()

    async def linger(self, real_s):
        """Long enough for something to happen that should not."""
        until_s = self.clock.real_s() + real_s
        await self.until(lambda: self.clock.real_s() > until_s)


@contextlib.asynccontextmanager
async def running(wiring):
    rig = Rig(wiring)
    async with opened(rig.ports):
        rig.first = await rig.poll()
        writing = asyncio.create_task(rig.writer.run())
        try:
            yield rig
        finally:
            await end(writing)
