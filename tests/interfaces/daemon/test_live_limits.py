"""Live limits fail safe: in the daemon, through a signal map, and in the offline loop."""

import json

import pytest

from ems import Mission, Snapshot, Solver
from interfaces.daemon.inbox import Inbox
from interfaces.files.documents import read_plant
from interfaces.mqtt.signal_map import SignalMap
from simulators.telemetry_cache import TelemetryCache
from tests.interfaces.daemon.fakes import FakeClock

SHAFT = {"power_kw": 1710, "speed_rpm": 81}
LEFT_OUT = object()
STORY = [
    (None, None),
    (0, 0),
    (None, 0),
    ("n/a", 0),
    (-120, 120),
    (2_000_000, 120),
    (None, 120),
    (6553.5, 6553.5),
]
"""What is sent, and the limit that is then in force."""


def messages(plant):
    made = {
        "pms": {"aux_load_kw": 700},
        "bms": {"batteries": {one.id: {"soc": 0.5} for one in plant.batteries}},
    }
    if plant.shafts:
        made["pcs"] = {"shafts": {one.id: dict(SHAFT) for one in plant.shafts}}
    return made


def through_daemon(plant):
    inbox = Inbox(plant, FakeClock(), 3, 30)

    def send(given):
        for system, message in given.items():
            getattr(inbox, system).take_data(message)
        return inbox.freeze()

    return send


def offline(plant):
    cache = TelemetryCache(plant, 1)
    return lambda given: cache.snapshot(given, Mission(), 0)


@pytest.fixture(scope="module")
def plug_in():
    return read_plant("plug-in-ferry")


@pytest.mark.parametrize("way", [through_daemon, offline])
@pytest.mark.parametrize(
    "place",
    [
        "bms batteries max_charge_kw",
        "bms batteries max_discharge_kw",
        "bms batteries max_kw",
        "pms gensets max_kw",
        "pms shore max_kw",
        "pcs engines max_kw",
        "pcs machines max_kw",
    ],
)
def test_only_a_number_or_leaving_the_key_out_changes_a_limit(frigate, plug_in, way, place):
    system, group, field = place.split()
    plant = plug_in if group == "shore" else frigate
    unit = getattr(plant, group)[0].id
    send = way(plant)
    for sent, in_force in [*STORY, (LEFT_OUT, None), (None, None)]:
        given = messages(plant)
        reading = given[system].setdefault(group, {}).setdefault(unit, {})
        if sent is not LEFT_OUT:
            reading[field] = sent
        snapshot = send(given)
        assert getattr(getattr(getattr(snapshot, system), group)[unit], field) == in_force, sent
        journalled = snapshot.model_dump_json(exclude_none=True)
        assert Snapshot.model_validate_json(journalled).model_dump() == snapshot.model_dump()


@pytest.mark.parametrize("gensets", [None, {"dg1": None}, {"dg1": 7}])
def test_a_limit_outlasts_a_null_for_its_unit_or_group(frigate, gensets):
    send = through_daemon(frigate)
    for given in ({"dg1": {"max_kw": 100}}, gensets, gensets):
        snapshot = send(messages(frigate) | {"pms": {"aux_load_kw": 700, "gensets": given}})
        assert {name: one.max_kw for name, one in snapshot.pms.gensets.items()} == {"dg1": 100}


@pytest.mark.parametrize("way", [through_daemon, offline])
def test_a_limit_outlasts_its_batterys_absence_and_a_flag_outlasts_a_null(frigate, way):
    send = way(frigate)
    for reading, available in (({"max_charge_kw": 0}, False), (None, None), ({"max_charge_kw": None}, None)):
        given = messages(frigate)
        given["pms"]["gensets"] = {"dg1": {"available": available}}
        if reading:
            given["bms"]["batteries"]["bat1"] |= reading
        else:
            del given["bms"]["batteries"]["bat1"]
        snapshot = send(given)
    assert snapshot.bms.batteries["bat1"].max_charge_kw == 0
    assert snapshot.pms.gensets["dg1"].available is False


@pytest.mark.parametrize("on_change", [False, True])
@pytest.mark.parametrize("racks", [["a"], ["a", "unheard"]])
def test_through_a_map_only_a_number_changes_a_limit(ferry, on_change, racks):
    signals = {
        "pms.aux_load_kw": "load",
        "bms.batteries.bat1.soc": "soc",
        "bms.batteries.bat1.max_charge_kw": [
            {"topic": rack, "path": "limit", "on_change": on_change} for rack in racks
        ],
    }
    clock = FakeClock()
    inbox = Inbox(ferry, clock, 3, 30, SignalMap(format=1, heartbeat="soc", signals=signals))
    for sent, in_force in STORY:
        clock.timeline.now_s += 10
        for topic, payload in (("load", -200), ("soc", 0.5), ("a", {"limit": sent})):
            inbox.mapped.handlers[topic](json.dumps(payload).encode(), False)
        snapshot = inbox.freeze()
        assert (snapshot.pms.aux_load_kw, snapshot.bms.batteries["bat1"].max_charge_kw) == (-200, in_force)


def test_a_negative_limit_bounds_the_dispatch_by_its_size(ferry):
    batteries = {one.id: {"soc": 0.6, "max_discharge_kw": -50} for one in ferry.batteries}
    snapshot = Snapshot(pms={"aux_load_kw": 6000}, bms={"batteries": batteries})
    assert [one.power_kw for one in Solver(ferry).solve(snapshot).batteries.values()] == pytest.approx(
        [50, 50]
    )


@pytest.mark.parametrize("way", [through_daemon, offline])
def test_a_load_in_watts_is_refused_and_a_wild_sample_is_not(ferry, way):
    send = way(ferry)
    for pms, believed_kw in (
        ({"aux_load_kw": 6553.5}, 6553.5),
        ({"aux_load_kw": 15_000}, 15_000),
        ({"aux_load_kw": 120_000}, 15_000),
        ({"aux_load_kw": 120, "demand_kw": {"vital": 120_000}}, 15_000),
    ):
        assert send(messages(ferry) | {"pms": pms}).pms.aux_load_kw == believed_kw


@pytest.mark.parametrize(
    ("load_kw", "limit_kw", "place"), [(120_000, 100, "aux_load_kw"), (120, 100_000, "batteries.bat1.max_kw")]
)
def test_a_state_in_watts_is_refused_with_that_hint(ems, tmp_path, load_kw, limit_kw, place):
    state = {
        "pms": {"aux_load_kw": load_kw},
        "bms": {"batteries": {"bat1": {"soc": 0.5, "max_kw": limit_kw}}},
    }
    (tmp_path / "state.json").write_text(json.dumps(state))
    status, _, err = ems("solve", "--plant", "ferry", tmp_path / "state.json")
    assert (status, place in err, err.endswith("is it in W?\n")) == (2, True, True)
