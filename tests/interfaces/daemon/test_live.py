"""The daemon as a process, on a real Mosquitto."""

import json
import os
import signal
import subprocess
import sys

import pytest
from pytest import approx

from interfaces.mqtt.embedded import free_port
from tests.interfaces.conftest import (
    BMS,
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

SCENARIO = """
format: 1
legs:
  - {name: transit, duration_s: 120, speed_kn: 14, aux_load_kw: 1650, mission: {mode: opex}}
  - {name: search, duration_s: 9000, speed_kn: 5, aux_load_kw: 600, mission: {mode: noise}}
"""


@pytest.mark.cold_start
def test_the_daemon_steers_the_ship_as_the_stub_changes_the_mission(launch, client, tmp_path):
    (scenario := tmp_path / "scenario.yaml").write_text(SCENARIO)
    port, common = free_port(), ("--plant", "frigate", "--time-scale", 20)
    launch("run", *common, "--period-s", 2, "--max-age-s", 20, "--metrics", port)
    until(lambda: listens(port) and get(port, "/readyz")[0] == 200)
    # The change to one engine takes 50 s of the first leg, which may be over before the stub has started.
    client.publish("ship/mission", {"mode": "opex"}, retain=True)
    ship = launch("ship", *common, "--scenario", scenario, "--step-s", 2, "--json")
    until(lambda: client.heard[PMS])
    launch("mission", *common, "--scenario", scenario)

    def on_line():
        units = client.last(PMS)["gensets"] | client.last("ship/telemetry/pcs").get("engines", {})
        return sorted(name[:2] for name, unit in units.items() if unit["running"])

    until(lambda: client.last(SETPOINTS).get("mission", {}).get("mode") == "noise" and not on_line())
    everything = client.all(SETPOINTS)
    opex = [
        sorted(u["power_kw"] for u in one["engines"].values())
        for one in everything
        if one["mission"]["mode"] == "opex"
    ]
    assert approx([0, 3700], abs=100) in opex
    assert any(
        sorted(unit["power_kw"] for unit in pcs["engines"].values()) == approx([0, 3700], abs=100)
        for pcs in client.all("ship/telemetry/pcs")
    )
    assert [one["seq"] for one in everything] == list(range(1, len(everything) + 1))
    assert {one["instance"] for one in everything} == {client.last(STATUS)["instance"]}
    until(lambda: client.last(PMS).get("applied_seq", 0) > everything[-1]["seq"])
    assert min(unit["power_kw"] for unit in client.last(BMS)["batteries"].values()) > 200
    metrics = scrape(port)
    assert metrics["ems_noise_decibels", "ems"] == 0 < metrics["ems_noise_decibels", "baseline"]
    assert metrics["ems_setpoint_power_watts", "battery", "bat1"] > 200_000
    assert metrics["ems_status", "online"] == metrics["ems_mission_weight_ratio", "noise"] == 1
    assert metrics["ems_co2_grams_total",] == approx(3.206 * metrics["ems_fuel_grams_total",], rel=0.02)
    assert all(name.startswith("ems_") for name, *_ in metrics)
    ship.terminate()
    assert json.loads(ship.communicate()[0])["unserved_kwh"] == 0


def test_setpoints_balance_the_load_and_are_never_retained(daemon, client, broker):
    setpoints = until(lambda: client.last(SETPOINTS))
    assert supplied_kw(setpoints) == approx(300)
    assert (setpoints["valid_for_s"], setpoints["mission"]["mode"], setpoints["time"][-1]) == (
        approx(0.15),
        "fuel",
        "Z",
    )
    check = [sys.executable, "-m", "interfaces.healthcheck"]
    for port, status in ((daemon.port, 0), (free_port(), 1)):
        assert (
            subprocess.run(check, env=os.environ | {"EMS_METRICS": str(port)}, capture_output=True).returncode
            == status
        )
    assert [get(daemon.port, path)[0] for path in ("/healthz", "/readyz", "/nothing")] == [200, 200, 404]
    late = Client(broker.port)
    feed(client, lambda: late.heard[SETPOINTS] and late.heard[STATUS])
    late.close()
    assert (late.heard[SETPOINTS][0].retain, late.heard[STATUS][0].retain) == (False, True)


def test_a_faulty_message_is_dropped_counted_and_logged(daemon, client):
    client.publish("ship/mission", {"mode": "lcc"}, retain=True)
    for payload in (b"{broken", b"\xff\xfe", b"[" * 5000, b'{"aux_load_kw": NaN}', b"[]", b" " * 300_000):
        client.publish(PMS, payload)
    client.publish(BMS, {"batteries": {"bat1": {"soc": 70}}})
    client.publish("ship/mission", {"mode": "fuel", "limits": {"max_nois_db": 70}})
    client.publish("ship/mission", {"mode": "stealth"})
    feed(client, lambda: supplied_kw(client.last(SETPOINTS)) == approx(420), aux_kw=420)
    assert client.last(SETPOINTS)["mission"]["mode"] == "lcc"
    dropped = {
        key[1:]: count
        for key, count in scrape(daemon.port).items()
        if key[0] == "ems_messages_dropped_total" and count
    }
    assert dropped == {
        ("not_json", "telemetry/pms"): 2,
        ("too_deep", "telemetry/pms"): 1,
        ("invalid", "telemetry/pms"): 2,
        ("too_large", "telemetry/pms"): 1,
        ("invalid", "telemetry/bms"): 1,
        ("invalid", "mission"): 1,
        ("wrong_plant", "mission"): 1,
    }
    causes = [line.get("cause", "") for line in map(json.loads, daemon.log.read_text().splitlines())]
    assert "limits.max_nois_db: unknown key; did you mean 'max_noise_db'?" in causes


@pytest.mark.cold_start
@pytest.mark.parametrize(
    ("number", "reason"), [(signal.SIGTERM, "stopped"), (signal.SIGKILL, "connection lost")]
)
def test_however_the_daemon_ends_its_status_says_offline(daemon, client, number, reason):
    daemon.send_signal(number)
    assert daemon.wait(10) == (0 if number == signal.SIGTERM else -number)
    until(lambda: client.last(STATUS)["state"] == "offline", 10)
    assert client.last(STATUS)["reason"] == reason


def test_the_daemon_comes_back_after_the_broker_does(daemon, broker):
    broker.stop()
    until(lambda: get(daemon.port, "/readyz") == (503, "no connection to the broker\n"))
    assert get(daemon.port, "/healthz")[0] == 200
    broker.start()
    fresh = Client(broker.port)
    feed(fresh, lambda: fresh.heard[SETPOINTS] and fresh.last(STATUS).get("state") == "online")
    fresh.close()
