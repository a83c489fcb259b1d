"""Choosing an operation on the command line and in a log, and what `ems check` says of the rules."""

import json
from pathlib import Path

import pytest

from interfaces.errors import UsageError
from interfaces.files.documents import read_plant
from interfaces.files.logs import Names, read_log
from tests.builders import PROMPT, genset
from tests.interfaces.conftest import until

CARE = {"max_continuous_load": 0.9, "cooldown_s": 180, "low_load": 0.2}
PLANT = {
    "format": 1,
    "reserve": "none",
    "gensets": [genset(count=2, **PROMPT), genset("spare", standby_only=True, **CARE)],
    "heavy_consumers": [{"id": "crane", "rated_kw": 200}],
    "operations": {"dp": {"min_running_sets": 2, "vital_fraction": 1}, "port": {"barred": ["g1"]}},
}
LEGS = [
    {"duration_s": 1800, "aux_load_kw": 500, "mission": {"mode": "lcc", "operation": "dp"}},
    {"legs": [{"duration_s": 900, "aux_load_kw": 500, "operation": ""}], "repeat": 2},
]
LOG = "time,load_kw,Operation\n0,500,DP\n900,500,dp\n1800,500,\n2700,500,none\n"
MISSION = "ship/mission"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.yaml").write_text(json.dumps(PLANT))
    Path("legs.yaml").write_text(json.dumps({"format": 1, "legs": LEGS}))
    Path("log.csv").write_text(LOG)


def test_a_logs_column_gives_the_operations_and_an_unknown_one_is_refused():
    ship = read_plant("plant.yaml")
    assert read_log(Path("log.csv"), plant=ship).operations == ["dp", "dp", "", ""]
    Path("log.csv").write_text(LOG.replace("Operation", "job").replace("none", "dq"))
    assert read_log(Path("log.csv"), plant=ship).operations == []
    with pytest.raises(UsageError, match="'dq' is not one of the plant's operations"):
        read_log(Path("log.csv"), Names(operation="job"), ship)


@pytest.mark.parametrize("voyage", [("--profile", "log.csv"), ("--scenario", "legs.yaml")])
@pytest.mark.parametrize(
    ("flags", "hours"), [((), 1.5), (("--operation", "dp"), 2), (("--operation", ""), 1)]
)
def test_simulate_sails_in_the_voyages_operations_or_in_the_flags(ems, voyage, flags, hours):
    common = ("--plant", "plant.yaml", "--step-s", "10", "--json")
    _, output, _ = ems("simulate", *common, *voyage, *flags)
    assert json.loads(output)["running_h"] == pytest.approx(hours, abs=0.05)


def test_solve_and_plan_take_the_operation(ems):
    Path("state.json").write_text('{"pms": {"aux_load_kw": 500}, "mission": {"mode": "lcc"}}')
    _, output, _ = ems("solve", "--plant", "plant.yaml", "state.json", "--operation", "dp", "--json")
    mission = json.loads(output)["mission"]
    assert (mission["mode"], mission["operation"]) == ("lcc", "dp")

    Path("case.yaml").write_text(
        "{format: 1, plant: plant.yaml, voyage: {distance_nm: 0, aux_load_kw: [500]}}"
    )
    made = json.loads(ems("plan", "case.yaml", "--operation", "port", "--json")[1])
    assert (made["operation"], made["periods"][0]["running"]) == ("port", ["g2"])


@pytest.mark.parametrize("command", [("simulate", "--scenario", "legs.yaml"), ("mission",)])
def test_an_unknown_operation_is_refused(ems, command):
    status, _, error = ems(*command, "--plant", "plant.yaml", "--operation", "dq")
    assert status == 2
    assert "--operation" in error
    assert "'dq'" in error


def test_the_mode_and_the_operation_each_keep_the_other(launch, client):
    def published(*flags):
        process = launch("mission", "--plant", "plant.yaml", "--json", *flags)
        mission = json.loads(process.stdout.readline())
        until(lambda: client.last(MISSION) == mission)
        return mission["mode"], mission.get("operation"), mission["limits"]["barred"]

    client.publish(MISSION, {"mode": "lcc", "limits": {"barred": ["spare"]}}, retain=True)
    assert published("--operation", "dp") == ("lcc", "dp", ["spare"])
    assert published("--mode", "fuel") == ("fuel", "dp", [])
    assert published("--operation", "") == ("fuel", None, [])


def test_check_and_its_report_list_the_rules(ems):
    _, output, _ = ems("check", "plant.yaml", "--report", "plant.html")
    for text in (" ".join(output.split()), Path("plant.html").read_text(encoding="utf-8")):
        assert "no reserve; 100 % of the load is vital; at least 2 set(s)" in text
        assert "200 kW on bus" in text
        assert "continuous load 90 %; 100 h under 20 %, cleared by 70 min at 70 %" in text
    summary = json.loads(ems("check", "plant.yaml", "--json")[1])
    assert summary["operations"]["port"]["barred"] == ["g1"]
    assert summary["care"]["spare"][-2:] == ["cools down for 3 min", "standby only"]


def test_the_totals_give_a_consumers_wait_only_if_there_was_one(ems):
    def totals(**more):
        legs = [{"duration_s": 60, "aux_load_kw": 700}, {"duration_s": 120, "aux_load_kw": 850, **more}]
        Path("legs.yaml").write_text(json.dumps({"format": 1, "legs": legs}))
        return ems("simulate", "--plant", "plant.yaml", "--scenario", "legs.yaml", "--controller", "rule")[1]

    assert "Heavy consumers' wait" in totals(heavy_consumers={"crane": 200})
    assert "Heavy consumers' wait" not in totals()
