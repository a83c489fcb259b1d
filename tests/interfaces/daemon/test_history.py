"""What the daemon enters in its history, what it answers the console, and how it bears a bad disk."""

import json
import re
import sqlite3
import threading

import pytest
from pytest import approx

from benchmarks.history import losses_to_kills
from interfaces.daemon.executor import ThreadExecutor
from interfaces.files.documents import read_plant
from interfaces.history.days import TimeSpan
from interfaces.history.reader import HistoryReader
from interfaces.history.tables import in_words
from interfaces.history.writer import HistoryWriter
from interfaces.mqtt import topics
from interfaces.reports.history import history_page
from simulators.shadow.saving import AdviceShadow, RuleShadow
from tests.interfaces.daemon.fakes import EPOCH, FakeExecutor
from tests.interfaces.daemon.test_orders import BAR, after

TODAY = "history/2026-06-01.sqlite"
OFF = {"running": False, "power_kw": 0}


def sets(load_kw, **readings):
    return {"aux_load_kw": load_kw, "gensets": dict.fromkeys(("dg1", "dg2", "dg3"), OFF) | readings}


def told(folder, *kinds):
    return [
        (one.text, one.unit, one.user)
        for one in HistoryReader(folder).events(TimeSpan())
        if one.kind in kinds
    ]


async def ask(rig, process, **question):
    rig.publish(topics.REQUESTS, {"id": "a", "instance": process.instance, "question": question})
    await rig.run(0.1)
    return rig.broker.heard.pop(topics.ANSWERS)[-1]


async def test_a_start_is_entered_with_its_reason_and_its_moment_shows_the_plant(rig, tmp_path):
    rig.telemetry[topics.PMS] = sets(100)
    process = rig.start(state_dir=tmp_path)
    await rig.run(20)
    rig.telemetry[topics.PMS] = sets(1050)
    await rig.run(15)
    start = next(one for one in HistoryReader(tmp_path).events(TimeSpan()) if one.kind == "start")
    assert (start.text, start.unit) == ("Start dg1 (to carry the load)", "dg1")
    scene = (await ask(rig, process, kind="moment", time=start.time.isoformat()))["scene"]
    assert (scene["pms"]["aux_load_kw"], scene["setpoints"]["gensets"]["dg1"]["run"]) == (1050, True)
    assert "to carry the load" in scene["setpoints"]["explanation"]
    earlier = (await ask(rig, process, kind="moment", time=after(18)))["scene"]
    assert earlier["pms"]["aux_load_kw"] == 100


async def test_so_is_what_the_pms_does_by_itself_and_each_change_of_command(rig, tmp_path):
    rig.telemetry[topics.PMS] = sets(100) | {"applied_seq": 0}
    process = rig.start(state_dir=tmp_path)
    await rig.run(10)
    rig.telemetry[topics.PMS] = sets(100, dg3={"running": True, "power_kw": 100}) | {"applied_seq": 0}
    await rig.run(3)
    await rig.stop(process)
    assert told(tmp_path, "start") == [("dg3 started while the PMS ran the plant", "dg3", None)]
    last, stopped = (text for text, *_ in told(tmp_path, "command")[-2:])
    assert ("the PMS does not follow" in last, stopped) == (True, "EMS offline: stopped")
    (day,) = HistoryReader(tmp_path).days(TimeSpan()).values()
    assert (day.fuel_kg > 0, day.commanded_s, day.recorded_s) == (True, 0, approx(13, abs=1))


async def test_a_trip_is_not_entered_as_an_order_nor_a_hung_daemon_as_the_ships_fault(rig, tmp_path):
    rig.telemetry[topics.PMS] = sets(1050, dg1={"running": True, "power_kw": 550})
    process = rig.start(state_dir=tmp_path)
    await rig.run(5)
    rig.telemetry[topics.PMS] = sets(1050, dg1=OFF | {"available": False})
    await rig.run(5)
    assert told(tmp_path, "stop") == [("dg1 stopped with no order from the EMS", "dg1", None)]
    process.pause()
    await rig.run(10.1)
    process.resume()
    await rig.run(5)
    hung = next(one for one in HistoryReader(tmp_path).events(TimeSpan()) if "hung" in one.text)
    assert (hung.time - EPOCH).total_seconds() == approx(10, abs=1)
    assert not [text for text, *_ in told(tmp_path, "alarm") if "No fresh data" in text]


async def test_alarms_orders_and_acknowledgements_are_entered_with_their_users(rig, tmp_path):
    process = rig.start(state_dir=tmp_path)
    await rig.run(2)
    rig.publish(topics.ORDERS, {"orders": [BAR, {"min_soc": 0.3, "until": after(5)}], "user": "anna"})
    rig.telemetry[topics.PMS] = {"aux_load_kw": 300, "gensets": {"dg2": {"available": False}}}
    await rig.run(5)
    event = {"time": after(7), "kind": "acknowledgement", "text": "acknowledged", "user": "bo"}
    for _ in range(2):
        await ask(rig, process, kind="record", event=event)
    rig.publish(topics.ORDERS, {"orders": [], "user": "bo"})
    rig.telemetry[topics.PMS] = {"aux_load_kw": 300}
    await rig.run(4)
    assert told(tmp_path, "order", "acknowledgement") == [
        ("Order: keep dg1 out of use (fuel leak)", "dg1", "anna"),
        ("Order: hold at least 30 % charge until 2026-06-01 00:00 UTC", None, "anna"),
        ("Order lapsed: hold at least 30 % charge", None, None),
        ("acknowledged", None, "bo"),
        ("Order lifted: keep dg1 out of use", "dg1", "bo"),
    ]
    alarms = [one for one in told(tmp_path, "alarm", "cleared") if one[1] == "dg2"]
    assert alarms == [
        ("Alarm: dg2 is unavailable", "dg2", None),
        ("Cleared: dg2 is unavailable", "dg2", None),
    ]


@pytest.mark.parametrize("advisory", [False, True])
async def test_the_days_add_up_to_the_daemons_count_across_midnight_and_a_restart(rig, tmp_path, advisory):
    rig.timeline.wall_clock_step = (EPOCH.replace(day=2) - EPOCH) * (1 - 20 / 86_400)
    rig.telemetry[topics.PMS] = sets(300, dg1={"running": True, "power_kw": 300})
    rig.telemetry[topics.BMS] = {
        "batteries": {name: {"soc": 0.6, "power_kw": 0} for name in ("bat1", "bat2")}
    }
    for _ in range(2):
        process = rig.start(state_dir=tmp_path, advisory=advisory)
        await rig.run(15)
        await rig.stop(process)
    saving = json.loads((tmp_path / "state.json").read_text())["saving" if advisory else "saving_on_rule"]
    first, second = HistoryReader(tmp_path).days(TimeSpan()).values()
    total = first + second
    assert total.fuel_kg == approx(0.217 * 300 * total.counted_s / 3600, rel=0.001)
    assert 0 < second.fuel_kg < first.fuel_kg
    assert (total.saved_fuel_kg, total.advice_fuel_kg)[advisory] == approx(saving["saved_fuel_kg"])
    assert (total.saved_fuel_kg, total.advice_fuel_kg)[not advisory] == 0


@pytest.mark.parametrize(("advisory", "money"), [(False, "Saved, EUR"), (True, "Advice would save, EUR")])
async def test_a_ship_with_no_engine_is_shown_money_and_no_fuel(rig, tmp_path, advisory, money):
    rig.plant = read_plant("battery-ferry")
    rig.telemetry[topics.PMS] = {"aux_load_kw": 300, "shore": {"quay": {"connected": True, "power_kw": 0}}}
    giving = {"soc": 0.6, "power_kw": 150}
    rig.telemetry[topics.BMS] = {"batteries": {"bat1": giving, "bat2": giving}}
    process = rig.start(state_dir=tmp_path, advisory=advisory)
    await rig.run(15)
    await rig.stop(process)
    reader = HistoryReader(tmp_path)
    (day,) = reader.days(TimeSpan()).values()
    assert day.saved_cost + day.advice_cost != 0 == day.saved_fuel_kg == day.advice_fuel_kg
    assert in_words(reader.about(), "day", {"today": day})[0] == ["Day", money, "Counted, h", "In command, h"]
    history_page(reader, TimeSpan(), "June").write(tmp_path / "page.html")
    assert not re.search("Fuel (burnt|saved)", (tmp_path / "page.html").read_text())


async def test_a_full_disk_is_alarmed_holds_up_nothing_and_loses_nothing(rig, tmp_path, monkeypatch):
    rig.start(state_dir=tmp_path)
    await rig.run(2)
    connect = HistoryWriter._connect

    def onto_a_full_disk(writer, path):
        connect(writer, path)
        writer._open[1].execute("PRAGMA max_page_count = 1")  # SQLite then fails as it does on a full disk

    with monkeypatch.context() as patch:
        patch.setattr(HistoryWriter, "_connect", onto_a_full_disk)
        rig.processes[0].daemon._history._writer.close()
        for n in range(30):
            rig.publish(topics.ORDERS, [BAR | {"reason": f"{n:0300}"}])
            assert len(await rig.run(1)) == 1
        assert "full" in rig.statuses[-1]["causes"]["history_not_written"]
    await rig.run(3)
    assert (rig.alarms, len(told(tmp_path, "order"))) == ([], 30)


async def test_a_disk_that_hangs_is_alarmed_and_holds_up_nothing(rig, tmp_path):
    process = rig.start(state_dir=tmp_path)
    await rig.run(2)
    writing = process.executor.others[0]
    writing.trouble = "overrun"
    assert (len(await rig.run(15)), rig.alarms) == (15, ["history_not_written"])
    writing.trouble = None
    writing.finish_late_job()
    await rig.run(2)
    assert rig.alarms == []


def of_a_later_format(path):
    with sqlite3.connect(path) as file:
        file.execute("PRAGMA user_version = 2")
    file.close()


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b"rubbish" * 1000),
        lambda path: path.write_bytes(path.read_bytes()[:4096] + b"\xff" * 30_000),
        lambda path: path.write_bytes(path.read_bytes()[:6000]),
        of_a_later_format,
    ],
)
async def test_a_damaged_file_is_kept_and_alarmed_and_the_history_goes_on(rig, tmp_path, damage):
    first = rig.start(state_dir=tmp_path)
    await rig.run(3)
    await rig.stop(first)
    damage(tmp_path / TODAY)
    damaged = (tmp_path / TODAY).read_bytes()
    rig.start(state_dir=tmp_path)
    assert (len(await rig.run(5)) >= 4, rig.alarms) == (True, ["history_damaged"])
    (kept,) = HistoryReader(tmp_path).set_aside()
    assert (tmp_path / "history" / kept).read_bytes() == damaged
    assert "sending setpoints" in told(tmp_path, "command")[-1][0]


async def test_the_disk_is_never_five_seconds_behind_so_a_kill_loses_less(rig, tmp_path):
    rig.start(state_dir=tmp_path)
    await rig.run(5)
    for n in range(1, 41):
        rig.publish(topics.ORDERS, [{"min_soc": 0.3, "reason": repr(rig.timeline.now_s)}])
        await rig.run(0.25)
        if n >= 12:
            now_s = EPOCH.timestamp() + rig.timeline.now_s
            reader = HistoryReader(tmp_path)
            order = next(reader.events(TimeSpan(), back=True, only="Order: "))
            assert rig.timeline.now_s - float(order.text.rpartition("(")[2][:-1]) < 5
            assert now_s - reader.scene_at(now_s).time.timestamp() < 5


def test_a_kill_leaves_the_history_readable_and_is_entered_afterwards(tmp_path, broker):
    """Each kill must leave an order and a scene. `benchmarks/history.py` measures how old they are."""
    assert len(losses_to_kills(broker.url, tmp_path, 2)) == 2
    assert ("EMS offline: it was killed, or lost its power", None, None) in told(tmp_path, "command")


async def test_a_preview_goes_by_the_controllers_state_and_changes_nothing(rig):
    """A fresh solver would stop the set at once. It has just started, and has its least run to serve."""
    rig.telemetry[topics.PMS] = sets(100)
    process = rig.start()
    await rig.run(2)
    rig.telemetry[topics.PMS] = sets(100, dg1={"running": True, "power_kw": 100})
    await rig.run(10)
    preview = (await ask(rig, process, kind="preview", mission={"mode": "noise"}, orders=[]))["preview"]
    (stop,) = preview["changes"]
    assert (stop["change"], stop["unit"], stop["in_s"]) == ("stop", "dg1", approx(295, abs=15))
    assert (await rig.run(2))[-1]["mission"]["mode"] == "fuel"


async def test_what_cannot_be_answered_says_why(rig):
    process = rig.start()
    await rig.run(2)
    assert "--state-dir" in (await ask(rig, process, kind="days"))["error"]
    unfit = await ask(rig, process, kind="preview", mission={"operation": "dp"}, orders=[])
    assert "unknown operation 'dp'" in unfit["error"]
    rig.telemetry.clear()
    await rig.run(5)
    assert (
        "telemetry/pms is stale" in (await ask(rig, process, kind="preview", mission={}, orders=[]))["error"]
    )


@pytest.mark.parametrize("shadow", [RuleShadow, AdviceShadow])
async def test_the_twin_sails_in_another_thread_and_holds_up_no_cycle(rig, monkeypatch, shadow):
    threads = set()
    may_go_on = threading.Event()

    def hang(*_):
        threads.add(threading.current_thread())
        may_go_on.wait(60)

    monkeypatch.setattr(shadow, "step", hang)
    monkeypatch.setattr(FakeExecutor, "another", lambda executor: ThreadExecutor(executor._clock))
    rig.start(advisory=shadow is AdviceShadow)
    await rig.run(5)
    may_go_on.set()
    assert len(rig.setpoints + rig.broker.heard[topics.ADVISING.setpoints]) == 5
    assert len(threads - {threading.current_thread()}) == len(threads) == 1
