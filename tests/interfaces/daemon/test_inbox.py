"""Hostile and sloppy messages, without a broker."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from ems import Controller, Snapshot
from interfaces.daemon.inbox import Inbox
from interfaces.mqtt import latest
from tests.interfaces.daemon.fakes import FakeClock

SHAFT = {"power_kw": 1710, "speed_rpm": 81}
GOOD = {
    "pms": {
        "aux_load_kw": 1650,
        "gensets": {"dg1": {"available": False, "power_kw": 0}},
        "ties": {"tie": {"closed": False}},
        "zones": {"bow": {"bus": "fwd", "demand_kw": {"vital": 5}}},
    },
    "pcs": {"shafts": {"port": SHAFT, "stbd": SHAFT}, "engines": {"me_port": {"running": True}}},
    "bms": {"batteries": {"bat1": {"soc": 0.7}, "bat2": {"soc": 0.6}}},
    "mission": {"mode": "lcc"},
}


def opened(plant):
    made = Inbox(plant, clock := FakeClock(), 3, 30)
    made.clock = clock
    for source, message in GOOD.items():
        send(made, source, message)
    return made


@pytest.fixture
def inbox(frigate):
    return opened(frigate)


def send(inbox, source, message, retained=False):
    getattr(inbox, source)(message if isinstance(message, bytes) else json.dumps(message).encode(), retained)


def counted(counter):
    return {reason: count for reason, count in counter.items() if count}


@pytest.mark.parametrize(
    ("source", "message", "reason"),
    [
        ("pms", b"{broken", "not_json"),
        ("pms", b"", "not_json"),
        ("pms", b"\xff\xfe{\0", "not_json"),
        ("pms", b"null", "not_json"),
        ("pms", b'{"aux_load_kw": NaN}', "invalid"),
        ("pms", b'{"aux_load_kw": 1e999}', "invalid"),
        ("pms", {"aux_load_kw": None}, "invalid"),
        ("pms", {"aux_load_kw": True}, "invalid"),
        ("pms", {"aux_load_kw": [1]}, "invalid"),
        ("pms", {"aux_load_kw": 1, "gensets": 5}, "invalid"),
        ("pms", {"aux_load_kw": 16_500_000}, "implausible"),
        ("pms", b'{"x":' * 1000 + b"1" + b"}" * 1000, "too_deep"),
        ("pms", b"[" * 100_000, "too_deep"),
        ("pms", {"aux_load_kw": 1, "note": "x" * 262_144}, "too_large"),
        ("pms", {"aux_load_kw": 1, "time": "2026-05-31T23:58:00Z"}, "old_time"),
        ("pms", {"aux_load_kw": 1, "time": "2026-06-01T00:02:00Z"}, "future_time"),
        ("pms", {"aux_load_kw": 1, "gensets": {f"x{n}": {} for n in range(500)}}, "wrong_plant"),
        ("pcs", {"shafts": {"port": SHAFT}}, "wrong_plant"),
        ("pcs", {"shafts": {"port": SHAFT, "stbd": {"power_kw": "lots", "speed_rpm": 81}}}, "invalid"),
        ("bms", {"batteries": {"bat1": {"soc": 70}, "bat2": {"soc": 60}}}, "invalid"),
        ("bms", {"batteries": {"other": {"soc": 0.5}}}, "wrong_plant"),
        ("mission", {"mode": None}, "invalid"),
        ("mission", {"weights": {"fuel": -1, "lcc": 2}}, "invalid"),
        ("mission", {"weights": {"fuel": 0, "lcc": 0}}, "invalid"),
        ("mission", {"mode": "fuel", "limits": {"barred": ["dg9"]}}, "wrong_plant"),
        ("mission", {"mode": "fuel", "time": "2027-01-01T00:00:00Z"}, "future_time"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_faulty_message_is_refused_by_reason_and_the_last_good_one_stays(inbox, source, message, reason):
    before = inbox.freeze()
    send(inbox, source, message)
    assert counted(getattr(inbox, source).dropped) == {reason: 1}
    assert inbox.freeze() == before


def test_sloppy_messages_are_read(inbox, frigate):
    send(
        inbox,
        "pms",
        b'\xef\xbb\xbf {"aux_load_kw": "1700.5", "shed_kw": null, "time": "2026-06-01 02:00:01+02:00"}',
    )
    send(inbox, "mission", {"weights": {"fuel": "30", "lcc": 10}})
    snapshot = inbox.freeze()
    assert (snapshot.pms.aux_load_kw, snapshot.mission.weights_for(frigate).fuel) == (1700.5, 0.75)


def test_one_bad_unit_does_not_discard_the_others(inbox):
    gensets = {
        "dg1": {"available": "perhaps", "power_kw": 5},
        "dg2": {"power_kw": "NaN", "available": False},
        "dg3": 7,
        "dg9": {},
        "dg4": {"power_kw": 900},
    }
    send(inbox, "pms", {"aux_load_kw": 900, "gensets": gensets, "ties": {"tie": {"closed": None}}})
    pms = inbox.freeze().pms
    assert {name: (one.available, one.power_kw) for name, one in pms.gensets.items()} == {
        "dg1": (False, 5),
        "dg2": (False, None),
        "dg4": (True, 900),
    }
    assert (pms.aux_load_kw, pms.ties["tie"].closed) == (900, False)
    assert counted(inbox.pms.dropped_readings) == {"invalid": 4, "wrong_plant": 1}


def test_a_battery_with_a_bad_reading_keeps_its_last_until_that_is_stale(inbox):
    socs = []
    for inbox.clock.timeline.now_s in (1, 2, 3, 4):
        send(inbox, "bms", {"batteries": {"bat1": {"soc": 70}, "bat2": {"soc": 0.5}}})
        socs.append({name: one.soc for name, one in inbox.bms.message.batteries.items()})
    assert socs == [{"bat1": 0.7, "bat2": 0.5}] * 3 + [{"bat2": 0.5}]


def test_age_counts_from_receipt_and_retained_telemetry_is_not_fresh(inbox):
    inbox.clock.timeline.now_s = 3.1
    send(inbox, "pms", GOOD["pms"], retained=True)
    assert inbox.freeze() == "telemetry/pms is stale; its last message was dropped as retained"
    send(inbox, "pms", GOOD["pms"])
    assert inbox.freeze() == "telemetry/pcs is stale"
    send(inbox, "pcs", GOOD["pcs"])
    assert inbox.freeze() == "waiting for telemetry/bms"
    inbox.clock.timeline.now_s = 5
    assert inbox.freeze().bms is None


def test_what_comes_out_of_order_is_refused(inbox):
    for source, message in (("pms", {"aux_load_kw": 1}), ("mission", {"mode": "ir"})):
        send(inbox, source, message | {"time": "2026-05-31T23:59:59Z"})
        send(inbox, source, message | {"time": "2026-05-31T23:59:58Z"})
        assert counted(getattr(inbox, source).dropped) == {"old_time": 1}


def test_in_a_flood_the_newest_good_message_is_used_and_every_one_is_counted(inbox, monkeypatch):
    monkeypatch.setattr(latest, "READING_SHARE", 1e-9)
    monkeypatch.setattr(latest, "READING_BURST_S", 0)
    monkeypatch.setattr(latest, "SETTLING_S", 10)
    for kw in range(1000):
        send(inbox, "pms", {"aux_load_kw": kw})
        send(inbox, "pms", {"aux_load_kw": None})
    assert inbox.freeze().pms.aux_load_kw == 999
    assert inbox.pms.dropped["flood"] > 1900
    assert inbox.pms.accepted + inbox.pms.dropped.total() == 2001


def _places(data, place=()):
    yield place
    for key, value in data.items() if isinstance(data, dict) else ():
        yield from _places(value, (*place, key))


_JUNK = st.sampled_from([None, True, -1, 70, 1e300, float("nan"), "x", "", [], [1], {}, {"a": {}}, "0.5"])


@settings(max_examples=300)
@given(st.lists(st.tuples(st.sampled_from([p for p in _places(GOOD) if p]), _JUNK), min_size=1, max_size=4))
def test_whatever_is_wrong_with_a_message_the_controller_can_use_what_is_kept(frigate, changes):
    inbox, data = opened(frigate), json.loads(json.dumps(GOOD))
    for place, junk in sorted(changes, key=lambda change: -len(change[0])):
        parent = data
        for key in place[:-1]:
            parent = parent[key]
        parent[place[-1]] = junk
    for source, message in data.items():
        send(inbox, source, message)
    snapshot = inbox.freeze()
    assert isinstance(snapshot, Snapshot)
    snapshot.check_against(frigate)
    setpoints = Controller(frigate).step(snapshot, 0)
    assert setpoints.shed_kw == approx(sum(setpoints.shed_by_class_kw.as_list()))


def test_an_unreadable_limit_holds_and_a_wild_power_is_left_out(inbox):
    for limit in (0, "n/a"):
        send(inbox, "bms", {"batteries": {"bat1": {"soc": 0.5, "max_discharge_kw": limit}}})
    send(
        inbox,
        "pms",
        {"aux_load_kw": 700, "shed_kw": -0.1, "gensets": {"dg1": {"remote": False, "power_kw": 350_000}}},
    )
    snapshot = inbox.freeze()
    assert (snapshot.bms.batteries["bat1"].max_discharge_kw, snapshot.pms.gensets["dg1"].power_kw) == (
        0,
        None,
    )
    assert counted(inbox.pms.dropped_readings) == {"implausible": 1}
