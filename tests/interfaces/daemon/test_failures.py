"""The daemon on a real Mosquitto, while things around it fail."""

import json
import random
import signal
import socket
import time
from datetime import UTC, datetime
from itertools import groupby

from pytest import approx

from benchmarks.daemon import packet, published
from interfaces.mqtt.embedded import free_port
from tests.interfaces.conftest import (
    PMS,
    SETPOINTS,
    STATUS,
    Client,
    feed,
    get,
    listens,
    scrape,
    supplied_kw,
    until,
)

FAST = "--plant", "ferry", "--period-s", 0.1, "--max-age-s", 1


def online(client):
    return client.last(STATUS).get("state") == "online"


def test_it_waits_for_a_broker_that_is_absent_at_first(launch, broker):
    broker.stop()
    launch("run", *FAST, "--metrics", port := free_port())
    until(lambda: listens(port) and get(port, "/readyz") == (503, "no connection to the broker\n"))
    assert get(port, "/healthz")[0] == 200
    broker.start()
    with Client(broker.port) as client:
        feed(client, lambda: client.heard[SETPOINTS])


def test_retained_telemetry_does_not_put_it_in_command(launch, client):
    client.publish(PMS, {"aux_load_kw": 300}, retain=True)
    launch("run", *FAST)
    until(lambda: "dropped as retained" in client.last(STATUS).get("reason", ""))
    assert (client.last(STATUS)["state"], client.heard[SETPOINTS]) == ("standby", [])


def test_a_frozen_broker_delivers_no_old_setpoint_when_it_thaws(daemon, broker):
    with Client(broker.port) as client:
        feed(client, lambda: client.heard[SETPOINTS])
        before = len(client.heard[SETPOINTS])
        until(lambda: len(client.heard[SETPOINTS]) > before)  # between two cycles
        broker.signal(signal.SIGSTOP)
        until(lambda: get(daemon.port, "/readyz") == (503, "no connection to the broker\n"))
        time.sleep(12)  # past the keep-alive, so the connection is made anew
        before, thawed = len(client.heard[SETPOINTS]), datetime.now(UTC)
        broker.signal(signal.SIGCONT)
        feed(client, lambda: len(client.heard[SETPOINTS]) > before + 20 and online(client))
        assert min(datetime.fromisoformat(one["time"]) for one in client.all(SETPOINTS)[before:]) > thawed


def test_a_flood_does_not_stop_control_or_swell_the_log(daemon, client, broker):
    labels, lines = set(scrape(daemon.port)), len(daemon.log.read_text().splitlines())
    rubbish = b"".join(
        published(PMS, b'{"aux_load_kw": 300, "gensets": {"x%d": 1}}' % n)
        + published("ship/mission", b'{"k%d": 1}' % n)
        for n in range(400)
    )
    with socket.create_connection(("127.0.0.1", broker.port)) as wire:
        wire.sendall(packet(0x10, b"\0\4MQTT\4\2\0\0\0\0"))
        for _ in range(20):
            wire.sendall(rubbish)
            before = len(client.heard[SETPOINTS])
            feed(client, lambda: len(client.heard[SETPOINTS]) > before)
    feed(client, lambda: supplied_kw(client.last(SETPOINTS)) == approx(420), aux_kw=420)
    assert set(scrape(daemon.port)) == labels
    assert len(daemon.log.read_text().splitlines()) < lines + 40


def test_the_broker_evicts_a_paused_leader_when_its_successor_connects(daemon, launch, client):
    launch("run", *FAST, "--metrics", port := free_port())
    feed(client, lambda: listens(port) and get(port, "/readyz")[1] == "another daemon commands\n")
    first = client.last(STATUS)["instance"]
    daemon.send_signal(signal.SIGSTOP)
    feed(client, lambda: online(client) and client.last(STATUS)["instance"] != first)
    since = len(client.heard[STATUS])
    daemon.send_signal(signal.SIGCONT)
    feed(client, lambda: get(daemon.port, "/readyz")[1] == "another daemon commands\n")
    daemon.kill()
    before = len(client.heard[SETPOINTS])
    feed(client, lambda: len(client.heard[SETPOINTS]) > before + 5)
    assert len(list(groupby(one["instance"] for one in client.all(SETPOINTS)))) == 2
    assert first not in {one["instance"] for one in client.all(STATUS)[since:]}


def test_daemon_broker_and_ship_are_killed_at_random_and_no_vital_load_is_lost(launch, broker, tmp_path, ems):
    rng, state = random.Random(5), tmp_path / "state"
    starts = {
        "daemon": lambda: launch("run", "--plant", "frigate", "--state-dir", state, "--metrics", port),
        "ship": lambda: launch("ship", "--plant", "frigate", "--scenario", tmp_path / "s.yaml", "--json"),
    }
    (tmp_path / "s.yaml").write_text(
        "format: 1\nload_noise: 0.02\nlegs: [{duration_s: 999, speed_kn: 14, aux_load_kw: 1650}]"
    )
    port = free_port()
    running = {name: start() for name, start in starts.items()}
    with Client(broker.port) as client:
        until(lambda: client.heard[SETPOINTS])
        for victim in rng.sample(["daemon", "broker", "ship"] * 2, 6):
            time.sleep(rng.uniform(0.1, 1.5))
            broker.stop() if victim == "broker" else running[victim].kill()
            time.sleep(rng.choice([0.2, 3.5]))
            if victim == "broker":
                broker.start()
            else:
                running[victim].wait()
                running[victim] = starts[victim]()
                until(lambda: '"connected"' in running[victim].log.read_text())
                until(lambda: listens(port) and get(port, "/readyz")[1] != "compiling\n")
            steps, before = len(client.heard[PMS]), len(client.heard[SETPOINTS])
            until(lambda: len(client.heard[SETPOINTS]) > before, 30)
            # The ship reports once in each of its steps. Setpoints must be back within three of them.
            first = client.heard[SETPOINTS][before]
            assert sum(one.timestamp < first.timestamp for one in client.heard[PMS][steps:]) <= 3, victim
            seq = client.last(SETPOINTS)["seq"]
            until(
                lambda: client.last(PMS).get("applied_seq", 0) in range(seq, seq + 40) and online(client), 30
            )
        assert not any(one["totals"]["vital_unserved_kwh"] for one in client.all("ship/sim/state"))
    running["ship"].terminate()
    assert json.loads(running["ship"].communicate()[0])["vital_unserved_kwh"] == 0
    running["daemon"].kill()
    status, out, _ = ems("replay", state, "--json")
    assert (status, json.loads(out)["different"]) == (0, 0)
