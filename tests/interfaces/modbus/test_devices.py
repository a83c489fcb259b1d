"""Devices as makers build them: their exceptions, limits, converters and codings."""

import asyncio
import json
import struct

import pytest

from interfaces.daemon.inbox import Inbox
from interfaces.modbus import point
from interfaces.mqtt import topics
from interfaces.mqtt.link import encode
from tests.interfaces.daemon.fakes import FakeClock
from tests.interfaces.modbus.rig import SHIP, running, wiring_of

ROW = """
read:
  pms.aux_load_kw: {device: pms, address: 0}
  pms.gensets.g1.power_kw: {device: pms, address: 1}
  pms.gensets.g2.power_kw: {device: pms, address: 2}
  pms.shed_kw: {device: pms, address: 3}
write:
  gensets.g1.power_kw: {device: pms, address: 10, type: u32}
  gensets.g2.power_kw: {device: pms, address: 12, type: u32}
  batteries.bat.power_kw: {device: pms, address: 14, type: s32}
  heartbeat: {device: pms, address: 20}
"""


@pytest.fixture
def pms(make_device):
    return make_device(holding=dict.fromkeys(range(40), 0) | {0: 300})


async def requests_in_a_poll(rig, device):
    before = len(device.requests)
    await rig.poll()
    return len(device.requests) - before


async def test_reads_are_joined_again_once_an_address_is_no_longer_refused(pms):
    pms.spoil = lambda *_: 2  # as a device does while it boots
    async with running(wiring_of(ROW, pms=pms.port)) as rig:
        pms.spoil = lambda *_: None
        assert (await rig.poll())["pms"]["aux_load_kw"] == 300
        assert await requests_in_a_poll(rig, pms) == 1


async def test_reads_are_joined_again_after_a_single_refusal_that_cost_no_value(pms, monkeypatch):
    monkeypatch.setattr(point, "FIRST_REJOIN_S", 0.02)
    pms.spoil_once(2)
    async with running(wiring_of(ROW, pms=pms.port)) as rig:
        assert rig.first["pms"]["aux_load_kw"] == 300
        await asyncio.sleep(0.03)
        assert await requests_in_a_poll(rig, pms) == 1


async def test_a_limit_on_length_is_not_run_into_at_every_poll(pms, monkeypatch):
    monkeypatch.setattr(point, "FIRST_REJOIN_S", 8)
    pms.longest = 2
    async with running(wiring_of(ROW, pms=pms.port)) as rig:
        assert await requests_in_a_poll(rig, pms) == 2


@pytest.mark.parametrize("code", [10, 11])
async def test_a_converter_that_answers_for_its_device_shows_that_the_device_is_down(pms, code):
    async with running(wiring_of(ROW, pms=pms.port)) as rig:
        pms.spoil = lambda *_: code
        assert await rig.poll() == {}
        assert (rig.ports["pms"].is_lost, f"({code})" in rig.ports["pms"].fault) == (True, True)
        assert await rig.send(valid_s=0.6) == "write_failed"
        pms.spoil = lambda *_: None
        assert ("pms" in await rig.poll(), rig.ports["pms"].is_lost, pms.connections) == (True, False, 1)


async def test_a_busy_device_is_asked_again_and_loses_no_reading_or_setpoint(pms):
    async with running(wiring_of(ROW, pms=pms.port)) as rig:
        answers = [None, 6, 6, None, 6, 6]
        pms.spoil = lambda *_: answers.pop() if answers else None
        assert "pms" in await rig.poll()
        assert (await rig.send(kw=7), pms.holding[15], answers) == ("written", 7, [])


async def test_a_device_that_stays_busy_is_given_up_and_holds_up_no_later_poll(pms):
    async with running(wiring_of("devices: {pms: {timeout_s: 0.5}}" + ROW, pms=pms.port)) as rig:
        pms.spoil = lambda *_: 6
        assert (await rig.poll(), await requests_in_a_poll(rig, pms)) == ({}, 1)
        assert await rig.send(valid_s=0.9) in ("write_failed", "expired")
        assert pms.history(20) == []


@pytest.mark.parametrize("longest", [2, 3, 4])
async def test_a_write_that_is_too_long_is_split_between_values(pms, longest):
    pms.longest = longest
    async with running(wiring_of(ROW, pms=pms.port)) as rig:
        assert await rig.send(g1=True, g2=True, kw=-2) == "written"
    assert [pms.holding[n] for n in range(10, 16)] == [0, 100, 0, 100, 0xFFFF, 0xFFFE]
    assert {address for _, address in pms.writes} <= {10, 12, 14, 20}


CONVERTER = """
devices:
  pms: {unit: 1, timeout_s: 5, pause_s: %s}
  bms: {unit: 2, timeout_s: %s}
read:
  pms.aux_load_kw: {device: pms, address: 0}
  pms.shed_kw: {device: pms, address: 5}
  bms.batteries.bat.soc: {device: bms, address: 0, scale: 0.001}
write:
  gensets.g1.run: {device: pms, address: 10, on_change: true}
"""


@pytest.fixture
def bms(make_device, pms):
    pms.behind[2] = make_device(holding={0: 550})
    return pms.behind[2]


async def test_units_behind_one_converter_share_a_connection_and_keep_its_pause(pms, bms):
    async with running(wiring_of(CONVERTER % (0.05, 5), pms=pms.port, bms=pms.port)) as rig:
        messages, outcome = await asyncio.gather(rig.poll(), rig.send(g1=True))
    assert (messages["bms"]["batteries"]["bat"]["soc"], messages["pms"]["aux_load_kw"]) == (0.55, 300)
    assert (outcome, pms.connections, len(pms.quiets_s)) == ("written", 1, 7)
    assert min(pms.quiets_s[1:]) >= 0.05


async def test_the_pause_is_kept_after_connecting_too(pms, bms):
    async with running(wiring_of(CONVERTER % (0.2, 5), pms=pms.port, bms=pms.port)):
        assert pms.quiets_s[0] > 0.1  # the device may take the connection late


async def test_a_silent_unit_does_not_starve_the_others_behind_its_converter_and_comes_back(pms, bms):
    async with running(wiring_of(CONVERTER % (0, 0.3), pms=pms.port, bms=pms.port)) as rig:
        await rig.send(g1=True)
        asked = []
        bms.spoil = lambda *request: asked.append(request) or "silent"
        heard = [list(await rig.poll()) for _ in range(4)]
        await rig.send(g1=True)
        assert (heard, len(asked) < 3, pms.history(10)) == ([["pms"]] * 4, True, [1])
        bms.spoil = lambda *_: None
        await rig.until(lambda: not rig.ports["bms"].is_lost)


SCALED = """
read:
  pms.aux_load_kw: {device: pms, address: 0, type: s16, scale: 0.001, scale_from: %d}
write:
  batteries.bat.power_kw: {device: pms, address: 10, type: s16, scale: 0.001, scale_from: 30}
"""


@pytest.mark.parametrize("at", [1, 5])
async def test_a_value_goes_with_its_power_of_ten_even_if_that_changes_between_two_requests(pms, at):
    states = [{0: 30_000, at: 1}, {0: 3000, at: 2}]
    pms.holding |= states[0]
    async with running(wiring_of(SCALED % at, pms=pms.port)) as rig:
        for change_at in range(1, 6):
            left = [change_at]

            def change(*_, left=left):
                left[0] -= 1
                if left[0] == 0:
                    states.reverse()
                    pms.holding |= states[0]

            pms.spoil = change
            assert (await rig.poll())["pms"]["aux_load_kw"] == 300
        pms.spoil = lambda *_: None
        pms.holding[at] = 0x8000
        assert await rig.poll() == {}


async def test_a_setpoint_is_scaled_by_the_devices_power_of_ten_and_is_not_written_without_one(pms):
    async with running(wiring_of(SCALED % 1, pms=pms.port)) as rig:
        outcomes = []
        for exponent in (2, 0xFFFF, 0x8000):
            pms.holding[30] = exponent
            await rig.poll()
            outcomes.append(await rig.send(kw=1.5))
    assert (outcomes, pms.history(10)) == (["written", "written", "write_failed"], [15, 15_000])


async def test_sign_and_magnitude_swapped_bytes_and_a_counter_of_64_bits_are_read(pms):
    text = """
    read:
      pms.aux_load_kw: {device: pms, address: 0, type: f32, byte_order: low_first, word_order: low_first}
      pms.gensets.g1.power_kw: {device: pms, address: 2, type: sm16, scale: 0.1}
      pms.gensets.g1.running_h: {device: pms, address: 3, type: u64, scale: 0.000001}
    """
    data = struct.pack("<f", 412.5) + struct.pack(">HQ", 0x8000 + 52, 23_456_500_000)
    pms.holding |= dict(enumerate(struct.unpack(">7H", data)))
    async with running(wiring_of(text, pms=pms.port)) as rig:
        assert rig.first["pms"]["aux_load_kw"] == 412.5
        assert rig.first["pms"]["gensets"]["g1"] == {"power_kw": -5.2, "running_h": 23_456.5}


async def test_a_state_may_take_two_bits_of_a_word_or_a_bit_in_each_of_two(pms):
    text = """
    read:
      pms.aux_load_kw: {device: pms, address: 0}
      pms.gensets.g1.running: {device: pms, address: 1, bit: [4, 5], values: {1: false, 2: true}}
      pms.gensets.g2.running:
        - {device: pms, address: 1, bit: 0}
        - {device: pms, address: 2, bit: 7, values: {0: true, 1: false}}
    """
    cases = [(0xFFEF, 0, True, True), (0x0011, 0x80, False, False), (0x0010, 0, False, False)]
    async with running(wiring_of(text, pms=pms.port)) as rig:
        for first, second, *expected in cases:
            pms.holding |= {1: first, 2: second}
            assert [one["running"] for one in (await rig.poll())["pms"]["gensets"].values()] == expected
        pms.holding[1] = 0x0030
        await rig.poll()
        assert "code 3 is not among its 'values'" in rig.reader.faults.values()


SWITCHES = """
read:
  mission.operation: {device: pms, address: 1, values: {0: "", 1: dp}}
  mission.mode: {device: pms, address: 2, values: {0: "", 1: noise}}
"""


async def test_registers_choose_the_operation_and_the_mode_and_the_rest_of_the_mission_stays(pms):
    inbox = Inbox(SHIP, FakeClock(), 3, 30)
    sent = {"weights": {"fuel": 1}, "limits": {"barred": ["g2"]}}
    inbox.handlers[topics.MISSION](json.dumps(sent).encode(), False)

    async def in_force(operation, mode):
        pms.holding |= {1: operation, 2: mode}
        assert await rig.poll() == {}
        inbox.handlers[topics.SELECTOR](encode(rig.reader.selector()).encode(), False)
        inbox.freeze()
        mission = inbox.mission_in_force
        assert list(mission.limits.barred) == ["g2"]
        return mission.operation, mission.label, list(inbox.mission_causes())

    async with running(wiring_of(SWITCHES, pms=pms.port)) as rig:
        assert await in_force(1, 0) == ("dp", "fuel 1", [])
        assert await in_force(1, 1) == ("dp", "noise", [])
        assert await in_force(7, 7) == ("dp", "noise", ["operation_unread", "mode_unread"])
        assert await in_force(0, 0) == (None, "fuel 1", [])
