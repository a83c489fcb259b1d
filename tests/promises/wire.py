"""What the gateway says on the wire and in its telemetry, with a stored register map.

To record a release, run this file against that release's code, and store what it prints as `wire.json`.
"""

import asyncio
import json
import sys
from pathlib import Path

import yaml

from ems import Setpoints
from interfaces.files.documents import read_plant
from interfaces.modbus.connect import gateway_ports, opened
from interfaces.modbus.reader import TelemetryReader
from interfaces.modbus.register_map import RegisterMap
from interfaces.modbus.wiring import RegisterWiring
from interfaces.modbus.writer import SetpointWriter, TimedSetpoints
from interfaces.mqtt.embedded import free_port
from interfaces.mqtt.link import end
from interfaces.runtime.clock import Clock, Stalls
from tests.interfaces.modbus.devices import Device, Master

RUNS = [(True, False, True), (True, True, True), (False, True, False), (False, False, False)]
PANELS_REQUESTS = [
    "10 0000 0002 04 4148 0000",
    "05 0000 ff00",
    "04 0000 0002",
    "02 0000 0001",
    "06 0001 0001",
]


class CountingClock(Clock):
    """Moves a microsecond each time it is read, so a busy machine's pause is not taken for a stall."""

    readings = 0

    def real_s(self):
        self.readings += 1
        return self.readings * 1e-6


def setpoints(n, runs):
    gensets = {f"dg{k}": {"run": run, "power_kw": run * (100.25 + 7 * n)} for k, run in enumerate(runs, 1)}
    batteries = {"bat": {"power_kw": 60.5 - 50 * n}}
    return Setpoints(seq=70_000 + n, valid_for_s=60, shed_kw=n, gensets=gensets, batteries=batteries)


async def conversation(folder):
    """The PMS's third set does as it is told, and the BMS lacks the functions that write several."""
    words = dict.fromkeys(range(70), 0)
    inputs = words | {2: 0x93E0, 3: 4, 6: 0xFFF6, 7: 2, 20: 2}
    holding = words | {0x20: 700, 0x21: 0x8000, 50: 0b101}
    pms = Device(input=inputs, holding=holding, discrete={4: 1}, coil={0: 0, 9: 0})
    pms.on_write = lambda _, at, word: at == 42 and pms.tables["input"].update({20: 1 + (word == 35705)})
    bms = Device(holding=words | {0: 550, 1: 0x7FFA, 3: 400}, coil={0: 0})
    bms.lacks = (15, 16)
    document = yaml.safe_load((folder / "register-map.yaml").read_text())
    for name, port in {"pms": pms.port, "bms": bms.port, "panel": free_port()}.items():
        document["devices"][name]["port"] = port
    for register in document["read"].values():
        if "values" in register:
            register["values"] = {str(code): meaning for code, meaning in register["values"].items()}
    wiring = RegisterWiring(RegisterMap.model_validate(document), read_plant(str(folder / "plant.yaml")))
    clock = CountingClock()
    ports = gateway_ports(wiring, clock, Stalls(clock))
    reader = TelemetryReader(wiring, ports, 1)
    writer = SetpointWriter(wiring, ports, clock, reader.why_blind)
    said = {"panel": [], "telemetry": []}
    async with opened(ports):
        writing = asyncio.create_task(writer.run())
        panel = await Master.at(document["devices"]["panel"]["port"])
        await ports["pms"].poll()
        for n, runs in enumerate(RUNS):
            said["panel"] += [await panel.ask(request) for request in PANELS_REQUESTS]
            pms.tables["input"][0] ^= 2
            await asyncio.gather(*(port.poll() for port in ports.values()))
            said["telemetry"].append(dict(reader.messages()))
            writer.take(TimedSetpoints(setpoints(n, runs), clock.real_s(), 60))
            while writer.outcomes.total() == n:  # noqa: ASYNC110
                await asyncio.sleep(0.005)
        panel.close()
        await end(writing)
    pms.close()
    bms.close()
    return said | {"pms": pms.frames, "bms": bms.frames, "outcomes": dict(+writer.outcomes)}


if __name__ == "__main__":
    print(json.dumps(asyncio.run(conversation(Path(sys.argv[1]))), indent=1))
