"""Keys, pulses, shared words and worn memory, against a PMS that listens only while the heartbeat moves."""

import asyncio
from itertools import pairwise

import pytest

from interfaces.modbus import device_writer
from tests.interfaces.modbus.rig import running, wiring_of

pytestmark = pytest.mark.usefixtures("hasty")

BEAT, STATES, START, STOP = 9, 1, 0, 1
RUNNING, STARTING, LOCAL = 1, 2, 4
READ = """
read:
  pms.aux_load_kw: {device: pms, table: input, address: 0}
  pms.gensets.g1.running: {device: pms, table: input, address: 1, bit: 0}
  pms.gensets.g1.starting: {device: pms, table: input, address: 1, bit: 1}
  pms.gensets.g1.remote: {device: pms, table: input, address: 1, bit: 2, values: {0: true, 1: false}}
write:
  heartbeat: {device: pms, address: 9}
"""
KEYS = READ + "  gensets.g1.run: {device: pms, address: 20, values: {true: 77, false: 88}, on_change: true}"
PULSES = (
    READ
    + """
  gensets.g1.run:
    - {device: pms, table: coil, address: 0, pulse_s: %(s)s}
    - {device: pms, table: coil, address: 1, pulse_s: %(s)s, values: {false: 1}}
"""
)
SHORT, LONG = PULSES % {"s": 0.05}, PULSES % {"s": 60}
SETTLED_S = 0.6
"""Every repeat has been sent by then."""


@pytest.fixture
def pms(make_device):
    made = make_device(input={0: 300, 1: 0}, holding=dict.fromkeys(range(40), 0), coil={0: 0, 1: 0})
    made.inputs, made.coils = made.tables["input"], made.tables["coil"]
    return made


def obeys(pms, command, after_beats=1):
    """The set begins to start at this write, if the heartbeat has moved often enough before it."""

    def on_write(*write):
        if write == command and len(pms.history(BEAT)) >= after_beats:
            pms.inputs[STATES] |= STARTING

    pms.on_write = on_write


def pulses(pms, coil):
    return pms.history(coil, "coil").count(1)


async def test_a_start_key_that_came_before_the_first_heartbeat_is_sent_again_until_the_start_begins(pms):
    obeys(pms, ("holding", 20, 77))
    async with running(wiring_of(KEYS, pms=pms.port)) as rig:
        await rig.send(g1=True)
        await rig.until(lambda: pms.inputs[STATES] == STARTING)
        await rig.poll()
        sent = len(pms.history(20))
        await rig.linger(SETTLED_S)
        await rig.send(g1=True)
        assert len(pms.history(20)) == sent < 5


async def test_no_key_goes_to_a_set_until_it_is_back_in_remote(pms):
    pms.inputs[STATES] = RUNNING | LOCAL
    async with running(wiring_of(KEYS, pms=pms.port)) as rig:
        assert await rig.send(g1=True) == "written"
        await rig.linger(0.2)
        assert pms.history(20) == []
        pms.inputs[STATES] = RUNNING
        await rig.poll()
        await rig.send(g1=True)
        assert pms.history(20) == [77]


async def test_a_key_that_is_never_obeyed_is_repeated_four_times_and_no_more(pms):
    async with running(wiring_of(KEYS, pms=pms.port)) as rig:
        await rig.send(g1=True)
        await rig.until(lambda: len(pms.history(20)) == 5)
        await rig.send(g1=True)
        await rig.linger(SETTLED_S)
        assert pms.history(20) == [77] * 5


async def test_a_key_that_no_telemetry_confirms_is_sent_once_more_when_the_pms_listens(pms):
    async with running(wiring_of(KEYS.replace("g1.run:", "g2.run:"), pms=pms.port)) as rig:
        await rig.send(g2=True)
        await rig.until(lambda: len(pms.history(20)) == 2)
        await rig.send(g2=False)
        await rig.linger(SETTLED_S)
        assert pms.history(20) == [77, 77, 88]


async def test_while_the_heartbeat_is_held_a_key_is_not_written_with_every_set(pms):
    pms.inputs[0] = 0xFFFF
    async with running(wiring_of(KEYS, pms=pms.port)) as rig:
        assert [await rig.send() for _ in range(4)] == ["telemetry_stale"] * 4
        assert pms.history(20) == [88]
        pms.inputs[0] = 300
        await rig.poll()
        assert await rig.send() == "written"
        assert [address for _, address in pms.writes] == [20, 20, BEAT]


async def test_a_start_pulse_comes_after_the_heartbeat_lasts_its_time_and_ends_with_the_start(pms):
    obeys(pms, ("coil", START, 1))
    async with running(wiring_of(SHORT, pms=pms.port)) as rig:
        await rig.send(g1=True)
        await rig.until(lambda: pms.inputs[STATES] == STARTING and not pms.coils[START])
        await rig.linger(SETTLED_S)
    (on_s, *_), (off_s, *_) = [one for one in pms.written if one[1:3] == ("coil", START)][-2:]
    assert (pulses(pms, START), pulses(pms, STOP), off_s - on_s >= 0.05) == (1, 0, True)


async def test_a_pms_that_listens_only_from_the_second_heartbeat_gets_the_pulse_again(pms, monkeypatch):
    monkeypatch.setattr(device_writer, "REPEATS_S", (0.5,) * 3)
    obeys(pms, ("coil", START, 1), after_beats=2)
    async with running(wiring_of(SHORT, pms=pms.port)) as rig:
        await rig.send(g1=True)
        await rig.until(lambda: pulses(pms, START))
        await rig.send(g1=True)
        await rig.until(lambda: pms.inputs[STATES] == STARTING)


@pytest.mark.parametrize(("state", "run"), [(RUNNING, True), (STARTING, True), (0, False), (LOCAL, True)])
async def test_no_pulse_goes_to_a_set_that_is_found_as_ordered_or_is_in_local(pms, state, run):
    pms.inputs[STATES] = state
    async with running(wiring_of(SHORT, pms=pms.port)) as rig:
        await rig.send(g1=run)
        await rig.linger(0.2)
    assert (pulses(pms, START), pulses(pms, STOP)) == (0, 0)


async def test_a_pulse_that_is_never_obeyed_is_sent_four_times_and_a_break_earns_only_one_more(pms):
    pms.inputs[STATES] = RUNNING
    async with running(wiring_of(SHORT, pms=pms.port)) as rig:
        await rig.send(g1=False)
        await rig.until(lambda: pulses(pms, STOP) == 4)
        await rig.send(g1=False, valid_s=0.5)
        await rig.linger(SETTLED_S)
        assert (pulses(pms, STOP), rig.writer.is_in_command) == (4, False)
        await rig.send(g1=False)
        await rig.until(lambda: pulses(pms, STOP) == 5)
        await rig.linger(SETTLED_S)
        assert (pulses(pms, STOP), pms.coils) == (5, {START: 0, STOP: 0})


async def test_a_start_that_is_called_off_is_cleared_before_the_stop_is_set(pms):
    seen = []
    pms.on_write = lambda *_: seen.append((pms.coils[START], pms.coils[STOP]))
    async with running(wiring_of(LONG, pms=pms.port)) as rig:
        await rig.send(g1=True)
        await rig.until(lambda: pms.coils[START])
        await rig.send(g1=False)
        await rig.until(lambda: pms.coils[STOP])
    assert (1, 1) not in seen


@pytest.mark.parametrize("failure", ["expiry", "stale", "outage", "stop"])
async def test_no_pulse_stays_on_after_a_failure(pms, failure):
    async with running(wiring_of(LONG, pms=pms.port)) as rig:
        await rig.send(g1=True)
        await rig.until(lambda: pms.coils[START])
        if failure == "expiry":
            await rig.send(g1=True, valid_s=0.3)
        if failure == "stale":
            pms.inputs[0] = 0xFFFF
            await rig.poll()
            await rig.send(g1=True)
        if failure == "outage":
            pms.spoil = lambda *_: "hang up"
            await rig.linger(0.1)
            pms.spoil = lambda *_: None
        if failure != "stop":
            await rig.until(lambda: not pms.coils[START])
    assert not pms.coils[START]


async def test_a_pulse_that_a_killed_gateway_left_on_is_cleared_before_any_setpoints_come(pms):
    pms.coils[STOP] = 1
    async with running(wiring_of(SHORT, pms=pms.port)) as rig:
        await rig.until(lambda: not pms.coils[STOP])
        assert pms.writes == [(15, STOP)]


async def test_a_pulse_that_cannot_be_cleared_holds_the_heartbeat(pms):
    async with running(wiring_of(SHORT, pms=pms.port)) as rig:
        await rig.send(g1=False)
        pms.on_write = lambda table, *_: table == "coil" and setattr(pms, "lacks", (5, 15))
        await rig.send(g1=True)
        await rig.until(lambda: pms.coils[START])
        await rig.linger(0.1)
        assert (await rig.send(g1=True, valid_s=0.9), pms.holding[BEAT]) == ("write_failed", 2)


WORD = """
write:
  heartbeat: {device: pms, address: 5, bit: 15%s}
  gensets.g1.run: {device: pms, address: 5, bit: 0%s}
  gensets.g2.run: {device: pms, address: 5, bit: 1%s}
"""


@pytest.mark.parametrize(
    "keys", [(", read_back: false", "", ""), ("", ", read_back: false, on_change: true", ", on_change: true")]
)
async def test_the_heartbeat_keeps_the_run_bits_of_a_word_that_does_not_read_back(pms, keys):
    pms.write_only = (5,)
    async with running(wiring_of(WORD % keys, pms=pms.port)) as rig:
        for _ in range(4):
            await rig.send(g1=True, g2=True)
    beats = [word >> 15 for word in pms.history(5)]
    assert {word & 3 for word in pms.history(5)} == {3}
    assert (sum(one != other for one, other in pairwise(beats)), (3, 5) in pms.requests) == (4, False)


@pytest.mark.parametrize("how", ["reads as 0", "refuses reads"])
async def test_such_a_word_is_noticed_where_the_map_does_not_say_so(pms, how):
    pms.write_only = (5,)
    pms.spoil = lambda function, _: 2 if function == 3 and how == "refuses reads" else None
    async with running(wiring_of(WORD % ("", "", ""), pms=pms.port)) as rig:
        for _ in range(3):
            await rig.send(g1=True)
    assert pms.history(5) == [1, 0x8001, 0x8001, 1, 1, 0x8001]


async def test_an_argument_goes_before_its_key_and_several_sets_share_both(pms):
    text = """
    write:
      heartbeat: {device: pms, address: 9}
      gensets.g1.run: [{device: pms, address: 31, constant: 1}, &key {device: pms, address: 30,
                        values: {true: 77, false: 88}, on_change: true}]
      gensets.g2.run: [{device: pms, address: 31, constant: 2}, *key]
    """
    obeyed = []
    pms.on_write = lambda _, address, key: address == 30 and obeyed.append((pms.holding[31], key))
    async with running(wiring_of(text, pms=pms.port)) as rig:
        await rig.send(g1=True)
        assert obeyed[:2] == [(1, 77), (2, 88)]
        await rig.until(lambda: len(obeyed) == 4)
        pms.spoil_once(4, at=(16, 30))
        await rig.send(g1=True, g2=True)
    assert obeyed[2:] == [(1, 77), (2, 88), (2, 77)]
    assert [address for _, address in pms.writes[-5:]] == [31, 30, 31, 30, BEAT]


@pytest.mark.parametrize(
    ("field", "entries", "written"),
    [
        ("batteries.bat.power_kw", "{%s 31, deadband: 5}, {%s 30, constant: 0xA5}", [(31, 40), (30, 0xA5)]),
        (
            "gensets.g1.run",
            "{%s 33, values: {true: 1, false: 2}, on_change: true}, "
            "{%s 30, values: {true: 7, false: 8}, on_change: true}",
            [(33, 1), (30, 7)],
        ),
    ],
)
async def test_the_steps_of_a_command_go_in_the_order_listed(pms, field, entries, written):
    text = f"write: {{{field}: [{entries % (('device: pms, address:',) * 2)}]}}"
    async with running(wiring_of(text, pms=pms.port)) as rig:
        await rig.send(g1=True, kw=40)
        assert [(address, value) for *_, address, value in pms.written[:2]] == written


PARTS = """
write:
  batteries.bat.power_kw:
    - {device: pms, address: 10, part: positive, scale: 0.1%s}
    - {device: pms, address: 20, part: negative, scale: 0.1%s}
"""


@pytest.mark.parametrize("more", ["", ", deadband: 10"])
async def test_charging_and_discharging_have_a_register_each_and_are_never_both_set(pms, more):
    seen = []
    pms.on_write = lambda *_: seen.append((pms.holding[10], pms.holding[20]))
    async with running(wiring_of(PARTS % (more, more), pms=pms.port)) as rig:
        for kw, words in ((120, (1200, 0)), (-30, (0, 300)), (45, (450, 0)), (0, (0, 0))):
            await rig.send(kw=kw)
            assert seen[-1] == words
    assert not any(map(all, seen))


EEPROM = READ + "  batteries.bat.power_kw: {device: pms, address: 10, type: s16, deadband: 20}"


async def test_a_setpoint_with_a_deadband_is_written_only_when_it_has_moved_so_far_or_to_zero(pms):
    async with running(wiring_of(EEPROM, pms=pms.port)) as rig:
        for kw in (100, 110, 119, 81, 120, 139, 10, 1, 0, 19):
            await rig.send(kw=kw)
    assert (pms.history(10), pms.holding[BEAT]) == ([100, 120, 10, 0], 10)


async def test_after_a_break_it_is_written_again_only_if_the_device_has_lost_it(pms):
    async with running(wiring_of(EEPROM, pms=pms.port)) as rig:
        for is_lost in (False, False, True):
            pms.holding[10] *= not is_lost
            pms.spoil_once("hang up")
            await rig.poll()
            await rig.poll()
            await rig.send(kw=100)
            await asyncio.sleep(0.15)
    assert pms.history(10) == [100, 100]


async def test_the_main_alarms_are_flags(pms):
    names = ("any", "load_shed", "unit_fault", "limit_unmet", "energy_short", "not_ready", "reading_suspect")
    entries = [f"alarms.{name}: {{device: pms, address: 7, bit: {n}}}" for n, name in enumerate(names)]
    cases = [
        ({}, 0),
        ({"shed_kw": 50}, 0b11),
        ({"faults": {"g1": "failed_to_start"}}, 0b101),
        ({"unmet": ["reserve"], "warnings": {"energy_short": "soon"}}, 0b11001),
        ({"operation": {"name": "dp", "ready": False}, "suspect": {"pms.aux_load_kw": "frozen"}}, 0b1100001),
        ({"operation": {"name": "dp", "ready": True}, "warnings": {"target_at_risk": "late"}}, 0),
    ]
    async with running(wiring_of(f"write: {{{', '.join(entries)}}}", pms=pms.port)) as rig:
        for given, _ in cases:
            await rig.send(**given)
    assert pms.history(7) == [word for _, word in cases]
