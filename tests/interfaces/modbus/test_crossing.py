"""Registers to telemetry and setpoints to registers, against devices that misbehave."""

import asyncio
import contextlib

import pytest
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
from tests.interfaces.daemon.fakes import FakeClock
from tests.interfaces.modbus.devices import Device

SHIP = plant(genset(), batteries=[battery()])
MAP = """
format: 1
devices:
  pms: {timeout_s: 0.3}
  bms: {timeout_s: 0.3}
read:
  pms.aux_load_kw: {device: pms, table: input, address: 100, type: s32, word_order: low_first, scale: 0.001}
  pms.gensets.g.power_kw: {device: pms, table: input, address: 102, type: s16}
  pms.gensets.g.running: {device: pms, address: 102, bit: 2}
  pms.gensets.g.available: {device: pms, table: discrete, address: 7}
  pms.gensets.g.speed_rpm: {device: pms, table: input, address: 110}
  bms.batteries.bat.soc: {device: bms, address: 0, scale: 0.001}
  bms.batteries.bat.max_discharge_kw: {device: bms, address: 1}
write:
  gensets.g.power_kw: {device: pms, address: 200, type: s16, scale: 0.1}
  heartbeat: {device: pms, address: 201}
  gensets.g.run: {device: pms, address: 210, bit: 3}
  batteries.bat.power_kw: {device: bms, address: 10, type: s16}
"""
GENSET = {"power_kw": 300, "running": True, "available": True, "speed_rpm": 1500}


class Bench:
    def __init__(self):
        inputs = {100: 0x93E0, 101: 0x0004, 102: 300, 110: 1500}
        holding = {102: 0b100, 200: 0, 201: 0, 210: 0b10001, 211: 0}
        self.pms = Device(input=inputs, holding=holding, discrete={7: 1}, coil={0: 0})
        self.bms = Device(holding={0: 550, 1: 400, 10: 0})
        self.document = yaml.safe_load(MAP)
        self.document["devices"]["pms"]["port"] = self.pms.port
        self.document["devices"]["bms"]["port"] = self.bms.port
        self.clock = Clock()

    @contextlib.asynccontextmanager
    async def running(self):
        wiring = RegisterWiring(RegisterMap.model_validate(self.document), SHIP)
        self.ports = gateway_ports(wiring, self.clock, Stalls(self.clock))
        self.reader = TelemetryReader(wiring, self.ports, poll_s=0.4)
        self.writer = SetpointWriter(wiring, self.ports, self.clock, self.reader.why_blind)
        writing = asyncio.create_task(self.writer.run())
        async with opened(self.ports):
            self.first = await self.poll()
            yield self
            await end(writing)
            await self.reader.close()

    async def poll(self):
        await asyncio.gather(*(port.poll() for port in self.ports.values()))
        return dict(self.reader.messages())

    async def send(self, kw=250.0, battery_kw=-50.0, run=True, valid_s=3.0, age_s=0.0):
        """Returns what came of it. The devices are polled meanwhile."""
        units = {
            "gensets": {"g": {"run": run, "power_kw": kw}},
            "batteries": {"bat": {"power_kw": battery_kw}},
        }
        before = self.writer.outcomes.copy()
        self.writer.take(
            TimedSetpoints(Setpoints(valid_for_s=valid_s, **units), self.clock.real_s() - age_s, valid_s)
        )
        while True:
            await asyncio.sleep(0.02)
            if self.writer.outcomes != before:
                return next(iter(self.writer.outcomes - before))
            await self.reader.poll()


@pytest.fixture
def bench():
    made = Bench()
    yield made
    made.pms.close()
    made.bms.close()


async def test_all_four_tables_are_read_and_no_read_crosses_a_gap(bench):
    async with bench.running():
        assert (bench.first["pms"]["aux_load_kw"], bench.first["pms"]["gensets"]) == (300, {"g": GENSET})
        assert bench.first["bms"] == {"batteries": {"bat": {"soc": 0.55, "max_discharge_kw": 400}}}
        assert sorted(bench.pms.requests) == [(2, 7), (3, 102), (4, 100), (4, 110)]
        assert dict(bench.reader.messages()) == {}  # nothing is sent twice


async def test_a_refused_address_costs_only_its_own_reading(bench):
    bench.document["devices"]["pms"]["max_gap"] = 20
    del bench.pms.tables["input"][102]
    async with bench.running():
        assert bench.first["pms"]["aux_load_kw"] == 300
        assert bench.first["pms"]["gensets"]["g"].keys() == GENSET.keys() - {"power_kw"}


async def test_what_is_not_available_is_left_out_and_a_limit_holds(bench):
    async with bench.running():
        bench.pms.tables["input"][102] = 0x8000
        bench.bms.holding[1] = 0xFFFF
        messages = await bench.poll()
        assert "power_kw" not in messages["pms"]["gensets"]["g"]
        assert messages["bms"]["batteries"]["bat"]["max_discharge_kw"] == 400
        bench.bms.holding[0] = 0xFFFF
        assert list(await bench.poll()) == ["pms"]


@pytest.mark.parametrize(
    "how",
    [
        "short",
        "long",
        "no transaction",
        "wrong count",
        "cut off",
        "rubbish",
        "late",
        "silent",
        "hang up",
        "exception",
    ],
)
async def test_a_bad_reply_makes_its_device_stale_for_one_poll_and_loses_nothing_else(bench, how):
    async with bench.running():
        bench.pms.spoil_once(how, at=(4, 100))
        assert list(await bench.poll()) == ["bms"]
        bench.pms.tables["input"][102] = 310
        assert (await bench.poll())["pms"]["gensets"]["g"] == GENSET | {"power_kw": 310}
        assert sum(bench.ports["pms"].failures.values()) == 1


async def test_a_dead_device_does_not_hold_up_the_others(bench):
    bench.document["devices"]["bms"]["timeout_s"] = 60
    async with bench.running():
        bench.bms.spoil = lambda *_: "silent"
        heard = []
        for _ in range(5):
            await bench.reader.poll()
            await bench.ports["pms"].settled()
            heard += dict(bench.reader.messages())
        assert heard == ["pms"] * 5


async def test_a_device_is_believed_only_while_its_own_heartbeat_moves(bench):
    bench.document["devices"]["pms"] |= {"heartbeat": {"address": 211}, "max_age_s": 0.5}
    async with bench.running():
        assert list(bench.first) == ["bms"]
        bench.pms.holding[211] = 0xFFFF
        assert "pms" in await bench.poll()
        await asyncio.sleep(0.55)
        assert "pms" not in await bench.poll()
        assert (await bench.send(), bench.pms.holding[201]) == ("telemetry_stale", 0)


@pytest.mark.parametrize("lacks", [(), (16,)])
async def test_the_heartbeat_is_written_last_and_other_bits_are_kept(bench, lacks):
    bench.pms.lacks = lacks
    async with bench.running():
        assert await bench.send() == "written"
        assert [bench.pms.holding[address] for address in (200, 201, 210)] == [2500, 1, 0b11001]
        assert (bench.bms.holding[10], bench.pms.writes[-1][1]) == (65536 - 50, 201)


@pytest.mark.parametrize(("order", "outcome"), [({"kw": 3300}, "does_not_fit"), ({"age_s": 3.1}, "expired")])
async def test_a_set_that_does_not_fit_or_has_expired_is_not_written_at_all(bench, order, outcome):
    async with bench.running():
        assert (await bench.send(**order), bench.pms.writes, bench.bms.writes) == (outcome, [], [])
        assert await bench.send() == "written"


async def test_a_set_that_expires_while_it_is_written_gets_no_heartbeat(bench):
    bench.document["devices"]["bms"]["timeout_s"] = 5
    async with bench.running():
        bench.bms.spoil_once("late", at=(16, 10))
        assert (await bench.send(valid_s=0.4), bench.pms.holding[201]) == ("expired", 0)


async def test_a_write_that_is_confirmed_with_another_value_gets_no_heartbeat(bench):
    bench.pms.lacks = (16,)
    async with bench.running():
        bench.pms.spoil = lambda function, _: "wrong echo" if function == 6 else None
        assert (await bench.send(valid_s=0.9), bench.pms.holding[201]) == ("write_failed", 0)


async def test_a_bit_moves_for_the_first_good_set_after_a_refused_heartbeat(bench):
    bench.document["write"]["heartbeat"] = {"device": "pms", "table": "coil", "address": 0}
    async with bench.running():
        bits = []
        for is_refused in (False, True, False):
            bench.pms.spoil = lambda function, _: "exception" if is_refused and function == 15 else None
            await bench.send(valid_s=0.9 if is_refused else 30)
            bits.append(bench.pms.tables["coil"][0])
        assert bits == [1, 1, 0]


async def test_a_connection_that_drops_in_mid_write_costs_no_setpoint(bench):
    async with bench.running():
        bench.pms.spoil_once("hang up", at=(16, 210))
        assert await bench.send(valid_s=30) == "written"
        assert [address for _, address in bench.pms.writes] == [200, 200, 210, 201]


async def test_with_one_device_refusing_the_others_are_written_and_the_heartbeat_is_held(bench):
    async with bench.running():
        bench.bms.spoil = lambda function, _: "exception" if function == 16 else None
        assert await bench.send(valid_s=0.9) == "write_failed"
        assert (bench.pms.holding[200], bench.pms.holding[201]) == (2500, 0)


async def test_a_command_of_two_registers_goes_in_one_request_and_only_on_change(bench):
    keys = {"true": [35705, 29830], "false": [35700, 29835]}
    bench.document["write"]["gensets.g.run"] = {
        "device": "pms",
        "address": 210,
        "values": keys,
        "on_change": True,
    }
    bench.document["write"]["heartbeat"] = {"device": "pms", "table": "coil", "address": 0}
    async with bench.running():
        beats = []
        for run in (True, True, False):
            await bench.send(run=run)
            beats.append(bench.pms.tables["coil"][0])
        assert (beats, bench.pms.writes.count((16, 210))) == ([1, 0, 1], 2)
        assert [bench.pms.holding[210], bench.pms.holding[211]] == keys["false"]
        bench.pms.spoil_once("hang up")  # it may have restarted
        await bench.poll()
        await bench.poll()
        await bench.send(run=False)
        assert bench.pms.writes.count((16, 210)) == 3


async def test_what_is_read_just_after_a_stall_is_as_old_as_the_stall():
    clock = FakeClock()
    stalls = Stalls(clock)
    await clock.timeline.advance(0.4)
    assert (stalls.arrived_s(), clock.real_s()) == (0, 0.4)
