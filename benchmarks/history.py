"""The history: what a kill loses, and the size and speed of a year's."""

import contextlib
import json
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import paho.mqtt.client as paho

from benchmarks.report import Figure
from ems import Plant
from ems.signals import Status
from interfaces.daemon.executor import ThreadExecutor
from interfaces.daemon.history import HistoryKeeper
from interfaces.daemon.settings import Settings
from interfaces.files.documents import read_plant, read_scenario
from interfaces.history.days import FOLDER, TimeSpan, midnight
from interfaces.history.reader import HistoryReader
from interfaces.watch.scene import Scene
from simulators.closed_loop import sail
from simulators.voyage import ScenarioVoyage
from tests.interfaces.conftest import BMS, PMS, SETPOINTS, SOCS, Mosquitto

KILLS = 30
STEP_S = 5
DAYS = 365


def losses_to_kills(url: str, folder: Path, kills: int) -> list[float]:
    """For each kill: the seconds from the last order in the history to the kill. One is given each 0.2 s."""
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    heard = []
    client.on_message = lambda *_: heard.append(True)
    client.connect("127.0.0.1", int(url.rpartition(":")[2]))
    client.subscribe(SETPOINTS)
    client.loop_start()
    command = [sys.executable, "-m", "interfaces.cli", "run", "--plant", "ferry", "--broker", url]
    rng = np.random.default_rng(0)
    losses_s = []
    for _ in range(kills):
        with subprocess.Popen([*command, "--state-dir", folder], stderr=subprocess.DEVNULL) as daemon:
            heard.clear()
            rounds = int(rng.integers(12, 40))
            while rounds and daemon.poll() is None:
                client.publish(PMS, json.dumps({"aux_load_kw": 300}))
                client.publish(BMS, json.dumps(SOCS))
                client.publish("ship/orders", json.dumps([{"min_soc": 0.3, "reason": repr(time.time())}]))
                rounds -= bool(heard)
                time.sleep(rng.uniform(0.15, 0.25))
            killed_s = time.time()
            daemon.kill()
        reader = HistoryReader(folder)
        order = next(reader.events(TimeSpan(), back=True, only="Order: "))
        scene = reader.scene_at(killed_s)
        assert not reader.notes
        losses_s.append(killed_s - min(float(order.text.rpartition("(")[2][:-1]), scene.time.timestamp()))
    client.loop_stop()
    return losses_s


class _VoyageClock:
    scale = 1.0
    seconds = 0.0

    def now_s(self) -> float:
        return self.seconds

    real_s = now_s


def record_a_day(plant: Plant, scenario: str, folder: Path, first: datetime) -> None:
    """The scenario, again and again with other noise, as a daemon would enter it."""
    clock = _VoyageClock()
    history = HistoryKeeper(
        plant, Settings(period_s=STEP_S, max_age_s=3 * STEP_S), folder, clock, ThreadExecutor(clock)
    )
    history.open()
    status = Status(state="online", reason="in command", instance="a", followed=True)
    legs = read_scenario(scenario, plant)
    while clock.seconds < 86_400:
        for ship in sail(plant, ScenarioVoyage(legs.model_copy(update={"seed": int(clock.seconds)}), STEP_S)):
            if clock.seconds >= 86_400:
                break
            told = ship.telemetry()
            systems = {"pms": told.pms, "pcs": told.pcs, "bms": told.bms}
            now = first + timedelta(seconds=clock.seconds)
            history.enter(Scene(time=now, **systems, setpoints=ship.setpoints, status=status))
            clock.seconds += STEP_S
    history.close()


def _as_a_year(folder: Path, first: datetime) -> None:
    """Copies of the day, each moved to its own date. The packed scenes keep their first times."""
    day = folder / FOLDER / f"{first.date()}.sqlite"
    for n in range(1, DAYS):
        copy = shutil.copy(day, day.with_stem(str(first.date() - timedelta(days=n))))
        moves = [
            f"UPDATE {table} SET time = time - {86_400 * n};" for table in ("events", "minutes", "scenes")
        ]
        with contextlib.closing(sqlite3.connect(copy)) as file:
            file.executescript("".join(moves))


def _timed(read) -> float:
    began = time.perf_counter()
    assert read()
    return time.perf_counter() - began


def _of_a_year(name: str, scenario: str, folder: Path) -> Iterator[Figure]:
    first = midnight(datetime.now(UTC).date())
    record_a_day(read_plant(name), scenario, folder, first)
    _as_a_year(folder, first)
    megabytes = sum(path.stat().st_size for path in (folder / FOLDER).iterdir()) / 1e6
    events = len(list(HistoryReader(folder).events(TimeSpan(first.timestamp()))))
    yield Figure(
        f"{name}: a year, with {events} events a day", f"{megabytes:.0f} MB", "", "1 GB", megabytes < 1000
    )
    end = first.timestamp() + 86_400

    def span(days: int, step_s: int):
        reader = HistoryReader(folder)
        within = TimeSpan(end - 86_400 * days, end)
        return list(reader.events(within)) and reader.trends(within, step_s) and reader.days(within)

    readings = {
        "a moment": lambda: HistoryReader(folder).scene_at(end - 40_000),
        "a day": lambda: span(1, 300),
        "a month": lambda: span(31, 7200),
        "the totals of every day": lambda: HistoryReader(folder).days(TimeSpan()),
    }
    for what, read in readings.items():
        seconds = _timed(read)
        yield Figure(f"{name}: opening {what}", f"{seconds:.3f} s", "", "1 s", seconds < 1)
    command = [
        sys.executable,
        "-m",
        "interfaces.cli",
        "history",
        folder,
        "--json",
        "--month",
        f"{first:%Y-%m}",
    ]
    seconds = _timed(lambda: subprocess.run(command, check=True, capture_output=True))
    idle_s = _timed(lambda: subprocess.run([*command[:4], "--help"], check=True, capture_output=True))
    yield Figure(f"{name}: `ems history` on a month", f"{seconds:.2f} s", f"its --help: {idle_s:.2f} s")


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        broker = Mosquitto(folder)
        broker.start()
        try:
            worst_s = max(losses_to_kills(broker.url, folder / "killed", KILLS))
        finally:
            broker.stop()
        yield Figure(
            f"The most that is lost to any of {KILLS} kills", f"{worst_s:.1f} s", "", "5 s", worst_s <= 5
        )
        for plant, scenario in (("ferry", "ferry-day"), ("frigate", "patrol")):
            yield from _of_a_year(plant, scenario, folder / plant)
