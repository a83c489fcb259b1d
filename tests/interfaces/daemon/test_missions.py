"""An earlier mission never comes back in silence."""

import shutil
from datetime import timedelta

import pytest

from ems.signals import Mission
from interfaces.daemon.missions import MissionTopic
from interfaces.mqtt import topics
from interfaces.mqtt.link import encode
from interfaces.mqtt.stamps import TICK, stamped
from tests.interfaces.daemon.fakes import EPOCH, FakeClock

OUT_OF_ORDER = "mission_out_of_order"
FREE = {"mode": "fuel"}
BARRED = {"mode": "fuel", "limits": {"barred": ["dg1"]}}
LCC = {"mode": "lcc"}
YEAR_S = 365 * 86_400


def at(mission, seconds):
    return mission | {"time": (EPOCH + timedelta(seconds=seconds)).isoformat()}


def send(missions, mission, retained=False):
    missions(encode(Mission.model_validate(mission)).encode(), retained)
    missions.settle()


def barred(rig):
    return rig.setpoints[-1]["mission"]["limits"]["barred"]


@pytest.mark.parametrize(
    ("sent", "retained", "is_taken", "is_alarm"),
    [
        ([at(FREE, -9), at(BARRED, -5)], at(FREE, -9), False, True),
        ([at(BARRED, -5)], at(FREE, -9), False, True),
        ([at(FREE, -9), BARRED], at(FREE, -9), False, True),
        ([FREE, at(BARRED, -5)], FREE, False, True),
        ([FREE, BARRED], FREE, False, True),
        ([FREE, {"limits": {"min_soc": 0.5}}], FREE, False, True),
        ([FREE, {"limits": {"max_noise_db": 80}}], FREE, False, True),
        ([FREE, {"limits": {"cross_feed": False}}], FREE, False, True),
        ([at(BARRED, -5)], at(FREE, YEAR_S), False, True),
        ([FREE, LCC], FREE, True, True),
        ([at(FREE, -5), at(LCC, -5)], at(FREE, -5), True, True),
        ([BARRED], FREE, True, True),
        ([FREE], LCC, True, False),
        ([at(FREE, -5)], BARRED, True, False),
        ([at(FREE, -9), at(BARRED, -5)], at(FREE, -1), True, False),
        ([FREE, BARRED], BARRED, True, False),
        ([], at(FREE, -YEAR_S), True, False),
    ],
)
def test_what_the_broker_had_retained_is_taken_refused_or_doubted(ferry, sent, retained, is_taken, is_alarm):
    missions = MissionTopic(ferry, FakeClock(), 30)
    for mission in sent:
        send(missions, mission)
    send(missions, retained, retained=True)
    assert missions.message == Mission.model_validate(retained if is_taken else sent[-1])
    assert bool(missions.disorder) == is_alarm


def test_a_program_that_stamps_nothing_can_always_set_the_mission(ferry):
    missions = MissionTopic(ferry, FakeClock(), 30)
    for mission in (FREE, BARRED, FREE, at(BARRED, 0), FREE):
        send(missions, mission)
        assert (missions.message, missions.disorder) == (Mission.model_validate(mission), "")


def test_a_bridge_cannot_pass_off_a_stamped_mission_as_new(ferry):
    missions = MissionTopic(ferry, FakeClock(), 30)
    for mission in (at(LCC, -9), at(FREE, -5), BARRED, at(LCC, -9), at(FREE, -5)):
        send(missions, mission)
    assert (missions.message.limits.barred, missions.dropped["old_time"]) == (["dg1"], 2)


@pytest.mark.parametrize("wrong", ["the sender", "the daemon too", "a console"])
def test_a_stamp_from_a_wrong_clock_does_not_lock_out_later_missions(ferry, wrong):
    clock = FakeClock()
    missions = MissionTopic(ferry, clock, 30, any_skew=wrong == "a console")
    if wrong == "the daemon too":
        clock.timeline.wall_clock_step = timedelta(seconds=YEAR_S)
    send(missions, at(LCC, YEAR_S))
    assert (missions.message is None) == (wrong == "the sender")
    clock.timeline.wall_clock_step = timedelta(0)
    assert missions.next_stamp() == EPOCH
    send(missions, at(BARRED, 0))
    assert (missions.message.limits.barred, missions.disorder) == (["dg1"], "")


def test_nor_does_it_pass_for_the_latest_once_its_time_has_come(ferry):
    clock = FakeClock()
    missions = MissionTopic(ferry, clock, 30)
    send(missions, at(FREE, 600))
    send(missions, at(BARRED, 0))
    clock.timeline.now_s = 900
    send(missions, at(FREE, 600), retained=True)
    assert missions.message.limits.barred == ["dg1"]
    assert "would ease the bar on dg1" in missions.disorder


async def test_an_old_mission_raises_an_alarm_until_the_right_one_is_sent_again(rig):
    process = rig.start()
    await rig.run(1)
    rig.publish(topics.MISSION, at(BARRED, 0), retain=True)
    rig.broker.replay(topics.MISSION, at(FREE, -60))
    await rig.run(2)
    assert (barred(rig), rig.alarms, rig.status[0]) == (["dg1"], [OUT_OF_ORDER], "online")
    assert "the one before stays" in rig.statuses[-1]["causes"][OUT_OF_ORDER]
    assert rig.statuses[-1]["alarms"] == []  # a released list, which takes no new name
    assert process.metric("ems_alarm", alarm=OUT_OF_ORDER) == 1
    rig.publish(topics.MISSION, at(BARRED, 0), retain=True)
    await rig.run(2)
    assert rig.alarms == []


@pytest.mark.parametrize(("old", "new"), [(at(FREE, -9), at(BARRED, -5)), (FREE, BARRED)])
@pytest.mark.parametrize("in_command", [True, False])
async def test_nor_does_it_come_back_after_a_power_cut_to_both(rig, tmp_path, old, new, in_command):
    telemetry = rig.telemetry
    if not in_command:
        rig.telemetry = {}
    first = rig.start(state_dir=tmp_path / "first")
    for mission in (old, new):
        rig.publish(topics.MISSION, mission, retain=True)
        await rig.run(1.5)
    await first.stop()
    shutil.copytree(tmp_path / "first", tmp_path / "second")  # this process still holds the first's lock
    rig.broker.replay(topics.MISSION, old)
    rig.telemetry = telemetry
    rig.start(state_dir=tmp_path / "second")
    await rig.run(2)
    assert (barred(rig), rig.alarms) == (["dg1"], [OUT_OF_ORDER])


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        (None, EPOCH),
        (FREE, EPOCH),
        (at(FREE, -60), EPOCH),
        (at(FREE, 10), EPOCH + timedelta(seconds=10) + TICK),
        (at(FREE, YEAR_S), EPOCH),
    ],
)
def test_a_stamp_is_after_the_last_unless_that_is_from_a_wrong_clock(last, expected):
    assert stamped(Mission(mode="lcc"), last and Mission.model_validate(last), EPOCH).time == expected


def test_a_new_mode_keeps_the_stamp_that_a_countdown_goes_by_and_a_new_limit_does_not():
    last = Mission.model_validate(at({"silent_leg": {"in_s": 600}}, -60))
    assert stamped(Mission(mode="lcc", silent_leg=last.silent_leg), last, EPOCH).time == last.time
    assert stamped(Mission(**BARRED, silent_leg=last.silent_leg), last, EPOCH).time == EPOCH
