"""The operation and heavy consumers, on their way into the daemon and out of it as metrics."""

import json
import shutil

import pytest

from ems.control.start_stop import UnitState
from ems.plant.plant import Plant
from ems.schema import InputError
from ems.signals import Mission, Setpoints, Snapshot
from interfaces.daemon.inbox import Inbox
from interfaces.daemon.metrics import of_dispatch, of_usage
from interfaces.daemon.missions import MissionHistory, MissionTopic
from interfaces.files.documents import read_plant
from interfaces.mqtt import topics
from interfaces.mqtt.signal_map import SignalMap
from interfaces.mqtt.stamps import stamped
from tests.builders import genset, plant
from tests.interfaces.daemon.fakes import EPOCH, FakeClock
from tests.interfaces.daemon.test_missions import at, send

RULES = {
    "operations": {"dp": {"reserve": "worst_failure"}, "harbour": {"reserve": "none"}},
    "heavy_consumers": [{"id": "crane", "rated_kw": 200}],
}
SHIP = plant(genset(count=2), **RULES)
SWITCH = {"mission.operation": {"topic": "dp/mode", "values": {0: "", 1: "dp"}}}
CRANE = {"requested": True, "running": True, "power_kw": 80}


class Gateway:
    def __init__(self, signals=None):
        self.clock = FakeClock()
        signal_map = signals and SignalMap.model_validate({"format": 1, "signals": signals})
        if signal_map:
            signal_map.check_against(SHIP)
        self.inbox = Inbox(SHIP, self.clock, 3, 30, signal_map)

    def hear(self, topic, value):
        (self.inbox.handlers | self.inbox.mapped_handlers)[topic](json.dumps(value).encode(), False)

    def mission(self):
        self.hear(topics.PMS, {"aux_load_kw": 300})
        return self.inbox.freeze().mission

    def crane(self, consumers):
        self.hear(topics.PMS, {"aux_load_kw": 300, "heavy_consumers": consumers})
        return self.inbox.freeze().pms.model_dump()["heavy_consumers"]


async def left_by(first, tmp_path):
    """A copy of its state directory, since this process still holds the lock."""
    await first.stop()
    return shutil.copytree(tmp_path / "first", tmp_path / "second")


@pytest.fixture
def ferry():
    """For the rig."""
    return Plant.model_validate(read_plant("ferry").model_dump() | RULES)


def test_the_switch_chooses_the_operation_and_the_rest_of_the_mission_stays():
    ship = Gateway(SWITCH)
    sent = at({"mode": "lcc", "limits": {"barred": ["g2"]}}, -9)
    ship.hear(topics.MISSION, sent)
    ship.hear("dp/mode", 1)
    assert ship.mission() == Mission.model_validate(sent | {"operation": "dp"})
    assert ship.inbox.mission_causes() == {}

    ship.hear(topics.MISSION, at({"mode": "noise", "operation": "harbour"}, -5))
    assert (ship.mission().mode, ship.mission().operation) == ("noise", "dp")
    assert list(ship.inbox.mission_causes()) == ["operation_overruled"]
    ship.hear("dp/mode", 0)
    assert (ship.mission().operation, ship.inbox.mission_causes()) == ("harbour", {})


@pytest.mark.parametrize("source", [SWITCH["mission.operation"], "dp/mode"])
def test_a_switch_that_is_stale_or_unreadable_holds_its_choice_with_an_alarm(source):
    ship = Gateway({"mission.operation": source})
    good = "dp" if isinstance(source, str) else 1
    for spoil in (lambda: ship.hear("dp/mode", 7), lambda: setattr(ship.clock.timeline, "now_s", 60)):
        ship.hear("dp/mode", good)
        assert (ship.mission().operation, ship.inbox.mission_causes()) == ("dp", {})
        spoil()
        assert ship.mission().operation == "dp"
        assert ship.inbox.mission_causes()["operation_unread"].endswith("dp holds")


def test_a_value_table_may_name_only_the_plants_operations():
    with pytest.raises(InputError, match="transit"):
        Gateway({"mission.operation": {"topic": "dp/mode", "values": {1: "transit"}}})


async def test_the_switchs_choice_outlasts_a_restart_until_it_is_heard(rig, tmp_path):
    signal_map = SignalMap.model_validate({"format": 1, "signals": SWITCH})
    first = rig.start(state_dir=tmp_path / "first", signal_map=signal_map)
    await rig.run(4)
    rig.publish("dp/mode", 1)
    assert (await rig.run(2))[-1]["mission"]["operation"] == "dp"
    second = rig.start(state_dir=await left_by(first, tmp_path), signal_map=signal_map)
    assert (await rig.run(5))[-1]["mission"]["operation"] == "dp"
    assert (rig.alarms, second.metric("ems_alarm", alarm="operation_unread")) == (["operation_unread"], 1)


@pytest.mark.parametrize("is_wired", [True, False])
async def test_a_gateways_choice_outlasts_a_restart_only_if_it_still_has_the_switch(rig, tmp_path, is_wired):
    first = rig.start(state_dir=tmp_path / "first")
    await rig.run(4)
    rig.publish(topics.SELECTOR, {"operation": "dp", "mode": "lcc"})
    await rig.run(2)
    rig.start(state_dir=await left_by(first, tmp_path))
    await rig.run(4)
    if is_wired:
        rig.publish(topics.SELECTOR, {"unread": {"operation": "no answer", "mode": "no answer"}})
    mission = (await rig.run(2))[-1]["mission"]
    assert (mission.get("operation"), mission["mode"]) == (("dp", "lcc") if is_wired else (None, "fuel"))
    assert rig.alarms == (["operation_unread", "mode_unread"] if is_wired else [])


@pytest.mark.parametrize("retain", [False, True])
async def test_a_mission_whose_operation_is_gone_is_refused_with_an_alarm(rig, tmp_path, retain):
    first = rig.start(state_dir=tmp_path / "first")
    await rig.run(4)
    rig.publish(topics.MISSION, {"mode": "lcc", "operation": "dp"}, retain)
    assert (await rig.run(2))[-1]["mission"]["operation"] == "dp"
    state_dir = await left_by(first, tmp_path)

    rig.plant = Plant.model_validate(rig.plant.model_dump() | {"operations": {"harbour": {}}})
    rig.start(state_dir=state_dir)
    last = (await rig.run(5))[-1]
    assert (last["mission"].get("operation"), last.get("fallback")) == (None, None)
    assert rig.alarms == ["mission_unfit"]
    assert "'dp'" in rig.statuses[-1]["causes"]["mission_unfit"]
    rig.publish(topics.MISSION, {"operation": "harbour"})
    assert ((await rig.run(2))[-1]["mission"]["operation"], rig.alarms) == ("harbour", [])


def test_a_crashed_broker_cannot_end_an_operation():
    missions = MissionTopic(SHIP, FakeClock(), 30)
    missions.resume(MissionHistory())
    for mission in ({"mode": "fuel"}, {"mode": "fuel", "operation": "dp"}):
        send(missions, mission)
    send(missions, {"mode": "fuel"}, retained=True)
    assert missions.message.operation == "dp"
    assert "the operation dp" in missions.disorder


def test_an_operation_can_be_entered_and_left_under_the_stamp_of_a_countdown():
    missions = MissionTopic(SHIP, FakeClock(), 30)
    first = Mission.model_validate(at({"mode": "fuel", "silent_leg": {"in_s": 600}}, -9))
    for operation in (None, "dp", None):
        mission = stamped(first.model_copy(update={"operation": operation}), first, EPOCH)
        send(missions, mission.model_dump())
        assert (missions.message.operation, missions.message.time) == (operation, first.time)


@pytest.mark.parametrize(
    ("consumers", "kept"),
    [
        ({"crane": CRANE | {"power_kw": 80_000}}, {"power_kw": None}),
        ({"crane": CRANE | {"power_kw": "?"}}, {"power_kw": None}),
        ({"crane": {"requested": None, "running": None, "power_kw": 90}}, {"power_kw": 90}),
        ({"crane": CRANE | {"requested": False, "running": None}}, {"requested": False}),
        ({"crane": None}, {"power_kw": None}),
        (None, {"power_kw": None}),
        ({"crane": CRANE, "winch": CRANE}, {}),
    ],
)
def test_a_faulty_reading_of_a_heavy_consumer_fails_safe(consumers, kept):
    ship = Gateway()
    ship.crane({"crane": CRANE})
    assert ship.crane(consumers) == {"crane": CRANE | kept}
    assert ship.inbox.pms.dropped_readings.total() > 0


def test_a_mapped_consumer_keeps_its_flags_and_loses_a_stale_or_wild_power():
    ship = Gateway({"pms.aux_load_kw": "load", **{f"pms.heavy_consumers.crane.{key}": key for key in CRANE}})
    for topic, value in (CRANE | {"load": 300}).items():
        ship.hear(topic, value)
    assert ship.inbox.freeze().pms.heavy_consumers["crane"].model_dump() == CRANE
    ship.clock.timeline.now_s += 60
    ship.hear("load", 300)
    ship.hear("power_kw", 80_000)
    assert ship.inbox.freeze().pms.heavy_consumers["crane"].model_dump() == CRANE | {"power_kw": None}


def test_the_metrics_give_readiness_the_margin_refusals_and_care():
    worst = {"unit": "g1", "left_kw": 500, "vital_kw": 600}
    setpoints = Setpoints.model_validate(
        {
            "valid_for_s": 3,
            "mission": {"operation": "dp"},
            "gensets": {name: {"run": True, "power_kw": 300} for name in SHIP.index},
            "operation": {"name": "dp", "ready": False},
            "consequences": {"worst": worst, "uncovered": [worst]},
            "heavy_consumers": {"crane": {"granted": False, "refused": True}},
            "care": {"g2": "too long at low load"},
        }
    )
    pms = {"aux_load_kw": 600, "heavy_consumers": {"crane": {"requested": True}}}
    metrics = [
        *of_dispatch(SHIP, Snapshot.model_validate({"pms": pms}), setpoints),
        *of_usage(SHIP, {"g2": UnitState(low_load_h=2)}),
    ]
    values = {(one.name, *one.labels.values()): one.value for metric in metrics for one in metric.samples}
    expected = {
        ("ems_operation", "dp"): 1,
        ("ems_operation", "harbour"): 0,
        ("ems_operation_ready", "dp"): 0,
        ("ems_worst_failure_margin_watts",): -100_000,
        ("ems_failures_uncovered",): 1,
        ("ems_heavy_consumer", "crane", "refused"): 1,
        ("ems_heavy_consumer", "crane", "waiting"): 0,
        ("ems_unit_care_unmet", "g1"): 0,
        ("ems_unit_care_unmet", "g2"): 1,
        ("ems_unit_low_load_seconds", "g2"): 7200,
    }
    assert {key: values[key] for key in expected} == expected
