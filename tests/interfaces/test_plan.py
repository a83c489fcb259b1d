"""`ems plan`, and the daemon's planning over MQTT."""

import json
import os
import signal
from pathlib import Path

import pytest
from pytest import approx

from interfaces.mqtt.embedded import free_port
from tests.interfaces.conftest import SETPOINTS, scrape, until

PLAN = "ship/ems/plan"
CASE = """format: 1
plant: ferry
voyage: {distance_nm: 20, aux_load_kw: [150, 150], propulsion: {speed_kn: [12], power_kw: [900]}}
"""
SCENARIO = """
format: 1
legs:
  - {duration_s: 9000, speed_kn: 15, aux_load_kw: 3600, mission: {voyage: {distance_nm: 100, in_s: 21600}}}
"""


def test_a_bundled_case_is_planned_as_json(ems):
    status, out, _ = ems("plan", "semi-island", "--distance-nm", 160, "--json")
    plan = json.loads(out)
    assert (status, plan["cost"], plan["shed_kwh"], plan["shortfall_nm"]) == approx(
        (0, 16558, 5380, 17.2), rel=2e-3
    )


def test_the_table_says_how_far_the_ship_gets_and_the_page_keeps_names_as_text(ems, tmp_path):
    (tmp_path / "case.yaml").write_text(CASE + "name: <script>alert(1)</script>\n")
    status, out, _ = ems(
        "plan", tmp_path / "case.yaml", "--distance-nm", 30, "--report", tmp_path / "plan.html"
    )
    assert status == 0
    assert "out of reach: the ship gets 24.0 nm" in out
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;alert(1)" in page
    assert "<script>alert(1)" not in page


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (CASE + "damage: {units: [dg9]}", [], "line 4: damage.units: unknown unit 'dg9'"),
        (CASE.replace("plant: ferry\n", ""), [], "plant: is missing"),
        (
            CASE.replace("ferry", "{format: 1, gensets: [{id: g}]}"),
            [],
            "plant.gensets[0].rated_kw: is missing",
        ),
        (CASE, ["--plant", "zonal"], "is for plants without shafts"),
        (CASE, ["--distance-nm", "-1"], "--distance-nm: expected a distance"),
        (CASE, ["--report", "plan.png"], "end its name in .html"),
        ("format: 1\nplant: ferry\nvoyage: {distance_nm: 5, aux_load_kw: [1]}", [], "propulsion: is missing"),
    ],
)
def test_a_mistake_is_named(ems, tmp_path, text, flags, cause):
    (tmp_path / "case.yaml").write_text(text)
    status, out, err = ems("plan", tmp_path / "case.yaml", *flags)
    assert (status, out) == (2, "")
    assert cause in err


def test_a_bus_fault_in_mid_voyage_yields_a_new_plan_and_no_cycle_is_missed(client, launch, tmp_path):
    (tmp_path / "s.yaml").write_text(SCENARIO)
    port, common = free_port(), ("--plant", "zonal", "--time-scale", 2)
    daemon = launch("run", *common, "--metrics", port)
    until(lambda: "waiting" in client.last("ship/ems/status").get("reason", ""))
    launch("mission", *common, "--scenario", tmp_path / "s.yaml")
    launch("ship", *common, "--scenario", tmp_path / "s.yaml")
    first = until(lambda: client.last(PLAN))
    client.publish("ship/sim/helm", {"bus": "s4"})
    until(lambda: client.last(PLAN)["reason"].startswith("bus s4 faulted"))
    second = client.last(PLAN)
    assert (first["reason"], first["shortfall_nm"]) == ("new voyage", 0)
    assert all(period["shafts_kw"]["stbd"] == 0 for period in second["periods"])
    assert second["distance_nm"] + second["shortfall_nm"] < first["distance_nm"]
    assert second["advised_speed_kn"] == second["periods"][0]["speed_kn"] > 0
    seqs = [message["seq"] for message in client.all(SETPOINTS)]
    assert seqs == list(range(1, len(seqs) + 1))
    assert scrape(port)[("ems_cycles_missed_total",)] == 0

    children = Path(f"/proc/{daemon.pid}/task/{daemon.pid}/children")
    for planner in children.read_text().split() if children.exists() else ():
        os.kill(int(planner), signal.SIGSTOP)
    client.publish("ship/mission", {"voyage": {"distance_nm": 50, "in_s": 21600}}, retain=True)
    until(
        lambda: (
            sum(m["mission"].get("voyage", {}).get("distance_nm") == 50 for m in client.all(SETPOINTS)) > 4
        )
    )
    assert scrape(port)[("ems_cycles_missed_total",)] == 0
    client.publish("ship/mission", {"mode": "fuel"}, retain=True)
    until(lambda: client.last(PLAN) == {})
    daemon.terminate()
    assert daemon.wait(10) == 0
