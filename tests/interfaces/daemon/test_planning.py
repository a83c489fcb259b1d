"""The daemon's planning over MQTT."""

import os
import signal
from pathlib import Path

from interfaces.mqtt.embedded import free_port
from tests.interfaces.conftest import SETPOINTS, scrape, until

PLAN = "ship/ems/plan"
SCENARIO = """
format: 1
legs:
  - {duration_s: 9000, speed_kn: 15, aux_load_kw: 3600, mission: {voyage: {distance_nm: 100, in_s: 21600}}}
"""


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
