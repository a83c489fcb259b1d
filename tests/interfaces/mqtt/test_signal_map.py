"""The signal map, and the telemetry that is put together from it."""

import json
from pathlib import Path

import pytest
from pydantic import ValidationError
from pytest import approx

from ems import InputError
from interfaces.daemon.inbox import Inbox
from interfaces.files.documents import read_plant, read_signal_map
from interfaces.mqtt.signal_map import SignalMap
from tests.interfaces.conftest import SETPOINTS, feed
from tests.interfaces.daemon.fakes import FakeClock

DOCS = Path(__file__).parents[3] / "docs"
SIGNALS = {
    "power/dg1": "150000",
    "power/dg2": "150000",
    "power/dg3": "0",
    "gateway/alive": "1",
    "battery": '{"data": {"watts": 20000, "soc": "55"}}',
}


def test_each_value_has_its_own_age_and_one_sent_on_change_lives_by_the_heartbeat():
    ship, clock = read_plant(str(DOCS / "examples/workboat.yaml")), FakeClock()
    signal_map = read_signal_map(DOCS / "examples/workboat-signals.yaml", ship)
    signals = signal_map.signals | {
        "pms.aux_load_kw": [
            signal_map.signals["pms.gensets.dg1.power_kw"][0].model_copy(update={"on_change": True})
        ]
    }
    inbox = Inbox(ship, clock, 3, 30, signal_map.model_copy(update={"signals": signals}))

    def hear(topic, text, retained=False):
        inbox.mapped.handlers[topic](text.encode(), retained)

    assert inbox.freeze() == "waiting for power/dg1"
    hear("power/dg1", "250000", retained=True)
    hear("gateway/alive", "1", retained=True)
    assert inbox.freeze() == "the heartbeat gateway/alive is silent"
    hear("battery", SIGNALS["battery"])
    for clock.timeline.now_s, socs in ((29, [0.55]), (31, [])):
        hear("gateway/alive", "1")
        snapshot = inbox.freeze()
        assert (snapshot.pms.aux_load_kw, snapshot.pms.gensets) == (250, {})
        assert [one.soc for one in snapshot.bms.batteries.values()] == approx(socs)
    for rubbish in ("", "NaN", "1,5", "{", "[1]", "true"):
        hear("power/dg1", rubbish)
        assert inbox.freeze() == "waiting for power/dg1; its last value was dropped as invalid"


def test_a_power_far_above_its_units_rating_is_kept_out_of_the_load_too():
    ship, clock = read_plant(str(DOCS / "examples/workboat.yaml")), FakeClock()
    inbox = Inbox(ship, clock, 3, 30, read_signal_map(DOCS / "examples/workboat-signals.yaml", ship))

    def hear(signals):
        for topic, text in signals.items():
            inbox.mapped.handlers[topic](text.encode(), False)
        return inbox.freeze()

    wild = SIGNALS | {"power/dg1": "6553500"}
    assert hear(SIGNALS).pms.aux_load_kw == hear(wild).pms.aux_load_kw == 280
    clock.timeline.now_s += 4
    assert hear(wild) == "power/dg1 is stale; its last value was dropped as implausible"


@pytest.mark.parametrize(
    ("signals", "cause"),
    [
        ({"pms.aux_load": "a"}, "did you mean 'aux_load_kw'"),
        ({"bms.batteries.bat9.soc": "a"}, "unknown id 'bat9'"),
        ({"pms.gensets.dg1.running": "a"}, "'pms.aux_load_kw' is missing"),
        ({"pms.aux_load_kw": {"topic": "a", "on_change": True}}, "needs a 'heartbeat'"),
        ({"mission.mode": ["a", "b"]}, "takes one source"),
        ({"mission.limits.barred": "a"}, "is not a number, a flag or a text"),
    ],
)
def test_a_faulty_map_is_refused_with_the_cause(ferry, signals, cause):
    with pytest.raises((InputError, ValidationError), match=cause):
        SignalMap.model_validate({"format": 1, "signals": signals}).check_against(ferry)


def test_a_mapped_value_that_is_out_of_range_costs_only_that_reading(ferry):
    signals = {"pms.aux_load_kw": "load", "pms.gensets.dg1.max_kw": "limit"}
    inbox = Inbox(ferry, FakeClock(), 3, 30, SignalMap.model_validate({"format": 1, "signals": signals}))
    inbox.mapped.handlers["load"](b"300", False)
    inbox.mapped.handlers["limit"](b"2e9", False)
    inbox.freeze()
    inbox.freeze()
    assert inbox.pms.message.aux_load_kw == 300
    assert inbox.pms.message.gensets["dg1"].max_kw is None
    assert inbox.pms.dropped_readings["invalid"] == 1


def delta(*values, context="vessels.self"):
    updates = [{"values": [{"path": path, "value": value}]} for path, value in values]
    return json.dumps({"context": context, "updates": updates}).encode()


def test_a_value_is_picked_from_a_signal_k_delta_by_its_key_wherever_it_stands(ferry):
    charge = "electrical.batteries.1.capacity.stateOfCharge"
    tank = ("tanks.fuel.0.currentLevel", 0.9)
    source = {
        "topic": "sk",
        "path": "updates.*.values.*.value",
        "where": {"context": "vessels.self", "path": charge},
    }
    clock = FakeClock()
    signal_map = SignalMap.model_validate({"format": 1, "signals": {"bms.batteries.bat1.soc": source}})
    mapped = Inbox(ferry, clock, 3, 30, signal_map).mapped

    def after(payload):
        mapped.handlers["sk"](payload, False)
        return mapped.message("bms")["batteries"].get("bat1", {}).get("soc")

    assert after(delta((charge, 0.4), tank)) == 0.4
    assert after(delta(tank, (charge, 0.3))) == 0.3
    assert after(delta(tank)) == after(delta((charge, 0.8), context="vessels.other")) == 0.3
    clock.timeline.now_s += 4
    assert (after(delta(tank)), mapped.dropped.total()) == (None, 0)


@pytest.mark.parametrize(
    ("setpoints", "cause"),
    [
        ({"gensets.dg1.run": "a", "gensets.dg2.run": "a"}, "give each a 'path'"),
        ({"gensets.dg1.run": {"topic": "a", "values": {True: "GO"}}}, "what to send for 'false'"),
        ({"gensets.dg1.kw": "a"}, "unknown field 'kw'"),
    ],
)
def test_faulty_setpoints_are_refused_with_the_cause(ferry, setpoints, cause):
    with pytest.raises((InputError, ValidationError), match=cause):
        SignalMap.model_validate({"format": 1, "setpoints": setpoints}).check_against(ferry)


SETPOINTS_MAP = """
format: 1
setpoints:
  heartbeat: own/alive
  gensets.dg1.run: {topic: own/dg1/command, values: {true: START, false: STOP}}
  gensets.dg1.power_kw: {topic: own/powers, path: dg.watts, scale: 0.001}
  batteries.bat1.power_kw: {topic: own/powers, path: charging, scale: -1}
"""


@pytest.mark.parametrize("advisory", [False, True])
def test_setpoints_go_to_the_ships_own_topics_with_the_heartbeat_last(launch, client, tmp_path, advisory):
    (tmp_path / "map.yaml").write_text(SETPOINTS_MAP)
    launch(
        "run",
        "--plant",
        "ferry",
        "--period-s",
        0.05,
        "--signal-map",
        tmp_path / "map.yaml",
        *["--advisory"] * advisory,
    )
    feed(client, lambda: len(client.heard["ship/ems/advice" if advisory else SETPOINTS]) > 3, aux_kw=1200)
    own = [topic for topic in list(client.heard) if topic.startswith("own/")]
    assert own == ([] if advisory else ["own/dg1/command", "own/powers", "own/alive"])
    if not advisory:
        sent = client.all(SETPOINTS)[0]
        powers = client.all("own/powers")[0]
        assert powers["dg"]["watts"] == approx(1000 * sent["gensets"]["dg1"]["power_kw"])
        assert powers["charging"] == approx(-sent["batteries"]["bat1"]["power_kw"])
        assert (client.heard["own/dg1/command"][0].payload, client.all("own/alive")[:2]) == (b"START", [1, 2])
