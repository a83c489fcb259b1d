"""Telemetry whose `time` stands still is stale, wherever it is read."""

import json
from datetime import timedelta

import pytest

from ems.signals import DEFAULT_MISSION
from interfaces.console.feed import ConsoleFeed as ConsoleCache
from interfaces.daemon.inbox import Inbox
from interfaces.mqtt.signal_map import SignalMap
from simulators.telemetry_cache import TelemetryCache as OfflineCache
from tests.interfaces.conftest import SOCS
from tests.interfaces.daemon.fakes import EPOCH, FakeClock

STAMPS_S = [0, 0, 2, 2, 2, 2, 2, 2, 8]
"""A message comes each second. Its sender's clock is coarse, and then hangs for a while."""
IS_FRESH = [True] * 6 + [False, False, True]
MAP = SignalMap(format=1, signals={"pms.aux_load_kw": "load", "pms.time": "clock"})


def stamp(seconds):
    return (EPOCH + timedelta(seconds=seconds)).isoformat()


def hear(inbox, kw, seconds):
    inbox.bms(json.dumps(SOCS).encode(), False)
    if inbox.mapped:
        inbox.mapped.handlers["load"](b"%d" % kw, False)
        inbox.mapped.handlers["clock"](stamp(seconds).encode(), False)
    else:
        inbox.pms(json.dumps({"aux_load_kw": kw, "time": stamp(seconds)}).encode(), False)


@pytest.mark.parametrize("signal_map", [None, MAP], ids=["native", "mapped"])
def test_in_the_daemon_and_the_console(ferry, signal_map):
    clock = FakeClock()
    inbox = Inbox(ferry, clock, 3, 30, signal_map)
    console = ConsoleCache(ferry, clock, None, signal_map)
    console.is_connected = True
    for second, (stamp_s, is_fresh) in enumerate(zip(STAMPS_S, IS_FRESH, strict=True)):
        clock.timeline.now_s = second
        hear(inbox, 300 + second, stamp_s)
        hear(console.inbox, 300 + second, stamp_s)
        console.settle()
        if is_fresh:
            assert inbox.freeze().pms.aux_load_kw == console.scene().pms.aux_load_kw == 300 + second
        else:
            assert inbox.freeze() == "telemetry/pms is stale; its last message was dropped as old_time"
            assert console.scene().pms is None


def test_a_mapped_time_that_is_no_longer_sent_stands_still(ferry):
    clock = FakeClock()
    inbox = Inbox(ferry, clock, 3, 30, MAP)
    hear(inbox, 300, 0)
    inbox.freeze()
    clock.timeline.now_s = 4
    inbox.mapped.handlers["load"](b"300", False)
    assert inbox.freeze().startswith("telemetry/pms is stale")


@pytest.mark.parametrize("system", ["pms", "bms"])
def test_in_the_offline_loop(ferry, system):
    cache = OfflineCache(ferry, period_s=1)
    fresh = []
    for second, stamp_s in enumerate(STAMPS_S):
        messages = {"pms": {"aux_load_kw": 300}, "bms": dict(SOCS)}
        messages[system]["time"] = stamp(stamp_s)
        snapshot = cache.snapshot(messages, DEFAULT_MISSION, second)
        fresh.append(getattr(snapshot, system, None) is not None)
    assert fresh == IS_FRESH
