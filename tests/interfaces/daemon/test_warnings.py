"""Warnings, and the deadlines that they are counted to."""

from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from ems import Controller
from interfaces.mqtt import topics
from interfaces.runtime import clock
from interfaces.wording import WARNINGS
from tests.interfaces.daemon.fakes import EPOCH

HOUR = timedelta(hours=1)
REVIEW_S = 30
"""The controller looks ahead again within this time."""


async def warnings_after(rig, process, seconds):
    """Those of the last setpoints, which the metrics must agree with."""
    warnings = (await rig.run(seconds))[-1]["warnings"]
    assert {name for name in WARNINGS if process.metric("ems_warning", warning=name)} == set(warnings)
    return list(warnings)


@pytest.mark.parametrize(
    ("deadline", "near", "past"),
    [
        ({"at": (EPOCH + 4 * HOUR).isoformat()}, ["target_at_risk"], ["target_missed"]),
        ({"in_s": 14_400}, [], []),
    ],
)
async def test_only_a_target_given_as_a_time_follows_a_corrected_clock(rig, deadline, near, past):
    process = rig.start()
    rig.publish(topics.MISSION, {"soc_target": {"soc": 0.9, **deadline}}, retain=True)
    assert await warnings_after(rig, process, 3) == []
    for error, expected in ((4 * HOUR - timedelta(minutes=2), near), (5 * HOUR, past), (-HOUR, [])):
        rig.timeline.wall_clock_step = error
        assert await warnings_after(rig, process, REVIEW_S) == expected
    seqs = [setpoints["seq"] for setpoints in rig.setpoints]
    assert (seqs, process.metric("ems_cycles_missed_total")) == (list(range(1, len(seqs) + 1)), 0)


async def test_what_is_suspect_or_locked_out_is_in_the_metrics_and_logged_once(rig, monkeypatch, caplog):
    distrust = {
        "suspect": {"pms.aux_load_kw": "it is stuck"},
        "used_instead": {"pms.aux_load_kw": 280},
        "locked_out": {"dg2": "it tripped three times"},
    }
    step = Controller.step
    monkeypatch.setattr(Controller, "step", lambda *given: step(*given).model_copy(update=distrust))
    caplog.set_level("INFO", "ems")
    process = rig.start()
    await rig.run(3)
    assert process.metric("ems_reading_suspect", reading="pms.aux_load_kw") == 1
    assert process.metric("ems_reading_suspect", reading="bms.batteries.bat1.soc") == 0
    assert [process.metric("ems_unit_locked_out", unit=unit) for unit in ("dg1", "dg2")] == [0, 1]
    assert [one.fields for one in caplog.records if one.msg in ("suspect", "locked out")] == [
        {"readings": distrust["suspect"], "used_instead": distrust["used_instead"]},
        {"units": distrust["locked_out"]},
    ]


@pytest.mark.parametrize("scale", [1, 20])
def test_the_daemons_wall_clock_follows_the_hosts_and_its_own_does_not_jump(monkeypatch, scale):
    class Corrected(datetime):
        @classmethod
        def now(cls, tz=UTC):
            return datetime.now(tz) + HOUR

    own = clock.Clock(scale)
    before = own.utc()
    monkeypatch.setattr(clock, "datetime", Corrected)
    assert (own.utc() - before).total_seconds() == approx(3600, abs=60)
    assert own.now_s() < 60
