"""The daemon's cycle, on a fake clock. It takes the lead after 0.5 s, and then runs a cycle each second."""

import json

import pytest
from pytest import approx

from ems.control.fallback import Fallback
from interfaces.mqtt import topics
from interfaces.mqtt.signal_map import SignalMap
from tests.interfaces.conftest import SENDING, supplied_kw


def fallbacks(sent):
    return [one.get("fallback") for one in sent]


async def test_each_period_it_publishes_setpoints_that_balance_the_load(rig):
    process = rig.start()
    sent = await rig.run(3)
    assert [one["seq"] for one in sent] == [1, 2, 3]
    assert [supplied_kw(one) for one in sent] == approx([300] * 3)
    assert rig.status == SENDING
    assert process.daemon.why_unready() == ""

    rig.telemetry[topics.PMS] = {"aux_load_kw": 420}
    rig.publish(topics.MISSION, {"mode": "lcc"})
    (setpoints,) = await rig.run(1)
    assert supplied_kw(setpoints) == approx(420)
    assert setpoints["mission"]["mode"] == "lcc"


async def test_a_stale_pms_means_standby_until_it_returns(rig):
    process = rig.start()
    await rig.run(2)
    pms = rig.telemetry.pop(topics.PMS)
    assert len(await rig.run(3)) == 3
    assert await rig.run(2) == []
    assert rig.status == ("standby", "telemetry/pms is stale")
    assert process.daemon.why_unhealthy() == ""

    rig.telemetry[topics.PMS] = pms
    assert len(await rig.run(0.5)) == 1
    assert rig.status == SENDING


async def test_stale_batteries_are_left_out_once_a_genset_has_taken_over(rig):
    rig.start(period_s=5)
    await rig.run(2)
    del rig.telemetry[topics.BMS]
    *_, last = await rig.run(45)
    assert any(unit["run"] for unit in last["gensets"].values())
    assert not any(unit["power_kw"] for unit in last["batteries"].values())
    assert rig.status == SENDING


async def test_retained_telemetry_does_not_put_it_in_command(rig):
    rig.publish(topics.PMS, rig.telemetry.pop(topics.PMS), retain=True)
    rig.start()
    assert await rig.run(2) == []
    assert rig.status == ("standby", "waiting for telemetry/pms; its last message was dropped as retained")


async def test_an_error_gives_the_baseline_for_that_cycle(rig):
    process = rig.start()
    await rig.run(1)
    process.executor.trouble = "error"
    (setpoints,) = await rig.run(1)
    assert setpoints["fallback"] == "error"
    assert supplied_kw(setpoints) == approx(300)
    assert rig.status == ("online", "baseline dispatch: the controller fails")
    assert process.daemon.why_unhealthy() == "the controller fails"
    assert process.metric("ems_fallbacks_total", reason="error") == 1

    process.executor.trouble = None
    assert fallbacks(await rig.run(1)) == [None]
    assert process.daemon.why_unhealthy() == ""


async def test_an_overrun_gives_the_baseline_at_the_deadline_until_the_controller_answers(rig):
    process = rig.start()
    await rig.run(1)
    process.executor.trouble = "overrun"
    assert await rig.run(1.2) == []
    assert fallbacks(await rig.run(0.2)) == ["overrun"]
    assert fallbacks(await rig.run(2)) == ["overrun", "overrun"]
    assert rig.status == ("online", "baseline dispatch: the controller is late")

    process.executor.trouble = None
    process.executor.finish_late_job()
    assert fallbacks(await rig.run(1)) == [None]
    assert process.executor.restarts == 0


@pytest.mark.parametrize("trouble", ["error", "overrun"])
async def test_a_controller_that_stays_broken_is_replaced_and_the_journal_replays(
    rig, tmp_path, ems, trouble
):
    process = rig.start(state_dir=tmp_path)
    await rig.run(3)
    process.executor.trouble = trouble
    assert set(fallbacks(await rig.run(13))) == {trouble}
    assert process.executor.restarts == 1
    process.executor.trouble = None
    await rig.run(12)
    assert rig.status == SENDING
    assert [one["seq"] for one in rig.setpoints] == list(range(1, 29))

    await process.stop()
    status, out, _ = ems("replay", tmp_path, "--json")
    assert (status, json.loads(out)["different"]) == (0, 0)
    assert json.loads(out)["fallbacks"] >= 13


async def test_if_the_fallback_fails_too_nothing_is_sent(rig, monkeypatch):
    process = rig.start()
    await rig.run(1)
    process.executor.trouble = "error"
    monkeypatch.setattr(Fallback, "step", lambda *_: 1 / 0)
    assert await rig.run(2) == []
    assert rig.status == ("standby", "the controller and its fallback fail")


async def test_a_frozen_broker_is_given_no_setpoints_to_deliver_late(rig):
    process = rig.start()
    await rig.run(2)
    rig.broker.is_frozen = True
    for seconds in (5, 7):
        await rig.run(seconds)
        assert process.daemon.why_unready() == "no connection to the broker"
    rig.broker.thaw()
    assert len(rig.setpoints) == 2
    assert (await rig.run(3))[0]["seq"] == 3


async def test_after_a_pause_it_leaves_out_the_cycles_that_it_missed(rig):
    process = rig.start()
    await rig.run(2)
    process.pause()
    await rig.run(1.5)
    assert not process.daemon.is_stalled()
    process.resume()
    await rig.run(0.5)
    assert process.metric("ems_cycles_missed_total") == 0

    process.pause()
    await rig.run(12)
    assert process.daemon.why_unhealthy() == "the cycle has stalled"
    process.resume()
    assert len(await rig.run(0.4)) <= 2
    assert process.daemon.why_unhealthy() == ""


async def test_an_advisory_daemon_commands_nothing(rig):
    rig.start(advisory=True)
    assert await rig.run(3) == []
    assert rig.statuses == []
    advice = rig.broker.heard[topics.ADVISING.setpoints]
    assert [one["saving"]["duration_s"] for one in advice] == approx([0, 1, 2])  # each until the cycle before


async def test_mapped_telemetry_drives_a_cycle(rig):
    signals = {"pms.aux_load_kw": {"topic": "meter", "path": "watts", "scale": 0.001}}
    del rig.telemetry[topics.PMS]
    rig.telemetry["meter"] = {"watts": 250_000}
    rig.start(signal_map=SignalMap.model_validate({"format": 1, "signals": signals}))
    (setpoints,) = await rig.run(1)
    assert supplied_kw(setpoints) == approx(250)
