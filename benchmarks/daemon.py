"""The daemon on a real Mosquitto: under a flood, and from a warm start."""

import contextlib
import itertools
import json
import multiprocessing
import socket
import struct
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.report import Figure
from interfaces.files.documents import read_plant, read_scenario
from interfaces.mqtt.embedded import free_port
from interfaces.mqtt.link import encode
from simulators.closed_loop import sail
from simulators.voyage import ScenarioVoyage
from tests.interfaces.conftest import SETPOINTS, Client, Mosquitto, get, listens, scrape, until

FLOOD_S = 60
RUBBISH = [b"\xff\x00 rubbish", b'{"aux_load_kw": 16', b'{"aux_load_kw": null}', b"[" * 400, b'{"shafts": 5}']


def packet(kind, body):
    """An MQTT packet: its type, its length in base 128, and its body."""
    size = len(body)
    length = b""
    while not length or size:
        size, digit = divmod(size, 128)
        if size:
            digit |= 128  # another digit follows
        length += bytes([digit])
    return bytes([kind]) + length + body


def published(topic, payload):
    return packet(0x30, struct.pack("!H", len(topic)) + topic.encode() + payload)


def telemetry(name="frigate", scenario="patrol", from_s=1000, seconds=600):
    """Each second's three messages, from the simulator."""
    plant = read_plant(name)
    ships = sail(plant, ScenarioVoyage(read_scenario(scenario, plant), until_s=from_s + seconds), "rule")
    return [
        [
            published(f"ship/telemetry/{source}", encode(one).encode())
            for source, one in ship.telemetry()
            if one and source != "mission"
        ]
        for ship in itertools.islice(ships, from_s, None)
    ]


def send_at_rate(port, packets, per_s):
    """A bare socket, since a client library would take the processor that the daemon needs."""
    with socket.create_connection(("127.0.0.1", port)) as wire:
        wire.sendall(packet(0x10, b"\0\4MQTT\4\2\0\0\0\0"))
        began = time.monotonic()
        sent = 0
        endless = itertools.cycle(packets)
        while True:
            due = int((time.monotonic() - began) * per_s) - sent
            wire.sendall(b"".join(itertools.islice(endless, due)))
            sent += due
            time.sleep(0.002)


@contextlib.contextmanager
def running(plant, *flags, streams=()):
    """Yields the broker, the daemon's metrics port, and how long it took to be ready."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        broker = Mosquitto(Path(folder))
        port = free_port()
        broker.start()
        stack.callback(broker.stop)
        command = [
            "run",
            "--plant",
            plant,
            "--broker",
            broker.url,
            "--metrics",
            port,
            "--state-dir",
            f"{folder}/state",
            *flags,
        ]
        began = time.monotonic()
        daemon = stack.enter_context(
            subprocess.Popen(
                [sys.executable, "-m", "interfaces.cli", *map(str, command)], stderr=subprocess.DEVNULL
            )
        )
        stack.callback(daemon.kill)
        until(lambda: listens(port) and get(port, "/readyz")[0] == 200)
        ready_s = time.monotonic() - began
        for packets, per_s in streams:
            source = multiprocessing.Process(
                target=send_at_rate, args=(broker.port, packets, per_s), daemon=True
            )
            source.start()
            stack.callback(source.kill)
        yield broker, port, ready_s


def total(metrics, name):
    return sum(value for key, value in metrics.items() if key[0] == name)


def latencies_ms(good_per_s, rubbish_per_s):
    good = [message for second in telemetry() for message in second]
    topics = ("ship/telemetry/pms", "ship/telemetry/pcs", "ship/telemetry/bms", "ship/mission")
    rubbish = [published(topic, payload) for payload in RUBBISH for topic in topics]
    streams = [(good, good_per_s), (rubbish, rubbish_per_s)]
    with running("frigate", "--period-s", 0.1, streams=streams) as (broker, port, _):
        client = Client(broker.port, SETPOINTS)
        offset_s = time.time() - time.monotonic()
        time.sleep(FLOOD_S)
        client.close()
        metrics = scrape(port)
    late_s = [
        m.timestamp + offset_s - datetime.fromisoformat(json.loads(m.payload)["time"]).timestamp()
        for m in client.heard[SETPOINTS]
    ]
    return 1000 * np.array(late_s), metrics


def figures():
    quiet_ms, _ = latencies_ms(30, 0)
    flood_ms, metrics = latencies_ms(5000, 5000)
    p99_ms = np.percentile(flood_ms, 99)
    missed = total(metrics, "ems_cycles_missed_total") + total(metrics, "ems_fallbacks_total")
    heard = (
        total(metrics, "ems_messages_accepted_total") + total(metrics, "ems_messages_dropped_total")
    ) / FLOOD_S
    yield Figure(
        f"Cycle start to receipt, with {heard:,.0f} messages a second heard, half of them rubbish",
        f"median {np.median(flood_ms):.1f} ms, p99 {p99_ms:.1f} ms",
        f"no flood: {np.median(quiet_ms):.1f} ms, {np.percentile(quiet_ms, 99):.1f} ms",
        "p99 20 ms",
        p99_ms <= 20,
    )
    kept_up = missed == 0 and len(flood_ms) >= 10 * FLOOD_S - 3
    yield Figure("Cycles missed or fallen back", f"{missed:.0f} of {len(flood_ms)}", "", "none", kept_up)
    times_s = []
    bare_s = []
    for _ in range(5):
        with running("frigate") as (*_, ready_s):
            times_s.append(ready_s)
        began = time.monotonic()
        subprocess.run([sys.executable, "-c", "import numba, pydantic"], check=True)
        bare_s.append(time.monotonic() - began)
    ours = f"median {np.median(times_s):.1f} s, worst {max(times_s):.1f} s"
    yield Figure(
        "Warm start to ready",
        ours,
        f"importing numba and pydantic: {np.median(bare_s):.1f} s",
        "3 s",
        max(times_s) <= 3,
    )
