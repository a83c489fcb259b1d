"""The signal map, and the telemetry that is put together from it."""

from pathlib import Path

import pytest
from pydantic import ValidationError
from pytest import approx

from ems import InputError
from interfaces.daemon.inbox import Inbox
from interfaces.files.documents import read_plant, read_signal_map
from interfaces.mqtt.signal_map import SignalMap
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
