"""Whether the PMS is seen to follow, and where the chain is broken: the simulated ship, on a fake clock."""

import asyncio

import pytest

from ems.signals import Setpoints
from interfaces.mqtt import topics
from interfaces.mqtt.topics import NO_SETPOINTS
from simulators.closed_loop import launch
from tests.builders import battery, genset, plant, voyage
from tests.interfaces.conftest import SENDING

IN_COMMAND = ("online", "in command")
ADVISORY = {"writing": False, "reason": "it runs with --advisory, and writes nothing"}
WRITING = {"writing": True}


class Sailing:
    """A daemon and the simulated ship, with whatever lies between them."""

    def __init__(self, rig, *legs, echoes=False, settings=None, **more):
        self.rig = rig
        sailed = voyage(*legs or [(3600, 560)], load_noise=0.02, sensor_noise=0.01, **more)
        self.ship = launch(rig.plant, sailed)
        self._conditions = iter(sailed)
        self.echoes = echoes
        self.follows = True
        self.gateway = None
        rig.telemetry = {}
        self.process = rig.start(**settings or {})

    async def run(self, seconds):
        """Returns the statuses that were published meanwhile."""
        before = len(self.rig.statuses)
        for _ in range(seconds):
            now = next(self._conditions)
            self.ship.meet(now)
            messages = self.ship.messages()
            if not self.echoes:
                messages["pms"].pop("applied_seq", None)
            self.rig.telemetry = {f"telemetry/{system}": one for system, one in messages.items()}
            if self.gateway:
                self.rig.publish(topics.GATEWAY, self.gateway, retain=True)
            if (sent := await self.rig.run(1)) and self.follows:
                self.ship.receive(Setpoints.model_validate(sent[-1]), now.now_s)
            self.ship.advance()
        return self.rig.statuses[before:]

    @property
    def followed(self):
        said = self.rig.statuses[-1]["followed"]
        assert (self.process.metric("ems_followed"), self.rig.status == IN_COMMAND) == (said, said)
        return said

    @property
    def blamed(self):
        return {name for one in self.rig.setpoints for name in one["faults"]}

    @property
    def counted_s(self):
        return self.rig.setpoints[-1]["saving_on_rule"]["duration_s"]


async def test_an_echo_that_keeps_up_is_command_and_one_that_ends_names_the_pms(rig):
    sailing = Sailing(rig, echoes=True)
    await sailing.run(4)
    assert sailing.followed
    sailing.follows = False
    await sailing.run(10)
    cause = "the PMS does not follow the setpoints: it says that it follows none"
    assert (sailing.followed, rig.status) == (False, ("online", cause))
    assert (rig.statuses[-1]["causes"], rig.statuses[-1]["alarms"]) == ({"pms_not_following": cause}, [])
    assert sailing.process.metric("ems_alarm", alarm="pms_not_following") == 1

    counted_s = sailing.counted_s
    await sailing.run(20)
    assert sailing.counted_s == counted_s
    sailing.follows = True
    await sailing.run(8)
    assert (sailing.followed, rig.alarms) == (True, [])
    assert sailing.counted_s > counted_s


@pytest.mark.parametrize("echo", [lambda second: 2, lambda second: 5000 + second], ids=["stuck", "foreign"])
async def test_an_echo_that_stands_still_or_names_other_setpoints_is_no_command(rig, echo):
    rig.start()
    for second in range(10):
        rig.telemetry[topics.PMS] = {"aux_load_kw": 300, "applied_seq": echo(second)}
        await rig.run(1)
    assert rig.status[1].endswith("its applied_seq does not keep up")
    assert not any(status["followed"] for status in rig.statuses)


async def test_without_an_echo_the_units_show_that_the_pms_follows_and_that_it_has_stopped(rig):
    sailing = Sailing(rig, (60, 560), (60, 720), (600, 300))
    statuses = await sailing.run(120)
    assert sailing.followed
    assert not any(status["causes"] for status in statuses)
    sailing.follows = False
    await sailing.run(60)
    assert not sailing.followed


async def test_a_pms_that_never_follows_is_never_said_to_and_is_named(rig):
    sailing = Sailing(rig)
    sailing.follows = False
    statuses = await sailing.run(90)
    assert not any(status["followed"] for status in statuses)
    assert rig.alarms == ["pms_not_following"]
    assert rig.status[1].endswith("is not as ordered")


async def test_one_stuck_unit_is_named_and_not_the_pms(rig):
    rig.plant = plant(genset(count=2), batteries=[battery()], min_running_sets=2)
    sailing = Sailing(rig, (60, 900), (600, 1300), faults=[{"at_s": 50, "unit": "g1", "kind": "stuck"}])
    statuses = await sailing.run(130)
    assert any(status["followed"] for status in statuses)
    assert (sailing.blamed, [status for status in statuses if status["causes"]]) == ({"g1"}, [])


@pytest.mark.parametrize("follows", [True, False])
async def test_like_sets_that_share_alike_show_nothing_and_raise_no_alarm(rig, follows):
    rig.plant = plant(genset(count=2))
    sailing = Sailing(rig, (30, 1300), (600, 1600))
    sailing.follows = follows
    await sailing.run(60)
    assert (rig.status, rig.alarms) == (SENDING, [])
    assert sailing.counted_s > 50


async def test_a_gateway_that_does_not_write_is_named_no_unit_is_blamed_and_it_replays(rig, tmp_path, ems):
    sailing = Sailing(rig, settings={"state_dir": tmp_path})
    sailing.follows, sailing.gateway = False, ADVISORY
    await sailing.run(150)
    cause = "the gateway does not write the setpoints: it runs with --advisory, and writes nothing"
    assert (rig.status, rig.statuses[-1]["causes"]) == (("online", cause), {"gateway_not_writing": cause})
    assert (sailing.blamed, sailing.followed) == (set(), False)
    assert sailing.counted_s < 4

    sailing.follows, sailing.gateway = True, WRITING
    await sailing.run(60)
    assert (sailing.followed, rig.alarms, sailing.blamed) == (True, [], set())
    await sailing.process.stop()
    assert (await asyncio.to_thread(ems, "replay", tmp_path))[0] == 0


async def test_one_set_that_the_gateway_misses_raises_no_alarm_but_its_silence_does(rig):
    sailing = Sailing(rig)
    statuses = []
    for sailing.gateway in (WRITING, {"writing": False, "reason": "pms timed out"}, WRITING, WRITING, None):
        statuses += await sailing.run(1)
    assert not any(status["causes"] for status in statuses)
    await sailing.run(6)
    assert rig.status[1].endswith("it has fallen silent")


async def test_on_standby_the_gateway_is_named_unless_it_only_lacks_setpoints(rig):
    rig.telemetry = {}
    rig.start()
    for _ in range(5):
        rig.publish(topics.GATEWAY, {"writing": False, "reason": NO_SETPOINTS})
        await rig.run(1)
    assert rig.alarms == []
    rig.publish(topics.GATEWAY, {"writing": False, "reason": "it is offline"})
    await rig.run(3)
    assert (rig.status[0], rig.alarms) == ("standby", ["gateway_not_writing"])


@pytest.mark.parametrize("echoes", [True, False])
async def test_what_a_gateway_has_left_behind_yields_to_an_echo_or_is_cleared(rig, echoes):
    rig.publish(topics.GATEWAY, {"writing": False, "reason": "it is offline"}, retain=True)
    sailing = Sailing(rig, echoes=echoes)
    await sailing.run(8)
    assert rig.alarms == ([] if echoes else ["gateway_not_writing"])
    rig.broker.publish(topics.GATEWAY, b"", retain=True)
    await sailing.run(2)
    assert rig.alarms == []


async def test_an_acl_that_refuses_the_gateway_s_topic_raises_no_alarm(rig):
    rig.broker.unreadable = {topics.GATEWAY}
    sailing = Sailing(rig, echoes=True)
    await sailing.run(8)
    assert (sailing.followed, rig.alarms, sailing.process.daemon.why_unready()) == (True, [], "")
