import csv
import json
import re
from pathlib import Path

import pytest
from pytest import approx

from interfaces.files.logs import Names, read_log
from tests.builders import frigate_state

STATE = Path(__file__).parents[3] / "docs/examples/14-knots.json"
PLANT = """format: 1
name: Färja
gensets:
  - id: dg
    count: 2
    rated_kw: 1000
    sfc: {load: [0.5, 1.0], g_per_kwh: [210, 200]}
batteries:
  - {id: bat, capacity_kwh: 400, max_charge_kw: 400, max_discharge_kw: 400, efficiency: 0.95}
"""
LOG = "time,load_kw\n2026-03-01T10:00:00Z,600\n2026-03-01T10:30:00Z,1500\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.yaml").write_text(PLANT, encoding="utf-8")
    Path("log.csv").write_text(LOG)


def test_solve_prints_a_table(ems):
    status, output, _ = ems("solve", "--plant", "frigate", STATE, "--mode", "noise")
    assert status == 0
    assert ["bat1", "battery", "discharging", "2,626"] in [line.split() for line in output.splitlines()]


def test_solve_takes_json_lines_and_gives_json_lines(ems):
    Path("states.jsonl").write_text(
        "\n".join(frigate_state(mode).model_dump_json() for mode in ("noise", "lcc"))
    )
    answers = [
        json.loads(line)
        for line in ems("solve", "--plant", "frigate", "states.jsonl", "--json")[1].splitlines()
    ]
    assert [(one["mission"]["mode"], one["objectives"]["noise_db"] > 0) for one in answers] == [
        ("noise", False),
        ("lcc", True),
    ]


def test_a_flag_can_be_an_environment_variable(ems, monkeypatch):
    monkeypatch.setenv("EMS_PLANT", "frigate")
    monkeypatch.setenv("EMS_JSON", "1")
    assert set(json.loads(ems("solve", STATE)[1])["engines"]) == {"me_port", "me_stbd"}


def test_simulate_prints_totals_and_writes_a_trace_that_balances(ems):
    status, output, _ = ems(
        "simulate",
        "--plant",
        "plant.yaml",
        "--profile",
        "log.csv",
        "--step-s",
        600,
        "--trace",
        "out.csv",
        "--json",
    )
    assert (status, json.loads(output)["load_kwh"], json.loads(output)["unserved_kwh"]) == (
        0,
        approx(1050),
        0,
    )
    with Path("out.csv").open() as file:
        rows = list(csv.DictReader(file))
    released = "time,load_kw,unserved_kw,dg1_kw,dg2_kw,bat_kw,bat_soc,dg1_on,dg2_on,bat_on"
    spending = "duration_s,diesel_kg:dg1,diesel_kg:dg2,maintenance:dg1,maintenance:dg2,wear:bat"
    assert ",".join(rows[0]) == f"{released},{spending}"
    assert [row["time"] for row in rows[:2]] == ["2026-03-01T10:00:00Z", "2026-03-01T10:10:00Z"]
    assert [sum(float(row[f"{name}_kw"]) for name in ("dg1", "dg2", "bat")) for row in rows] == approx(
        [600] * 3 + [1500] * 3
    )


def test_a_saving_is_not_given_without_saying_who_served_less(ems):
    Path("small.yaml").write_text(PLANT.replace("count: 2", "count: 1") + "reserve: none\n", encoding="utf-8")
    Path("peak.csv").write_text("time_min,load_kw\n0,600\n60,1300\n90,1300\n")
    unlike = (
        "simulate",
        "--plant",
        "small.yaml",
        "--profile",
        "peak.csv",
        "--step-s",
        600,
        "--controller",
        "rule",
    )
    (caveat,) = json.loads(ems(*unlike, "--against", "hindsight", "--json")[1])["caveats"]
    assert caveat.startswith("Rule-based PMS served less than Hindsight")
    output = ems(*unlike, "--against", "hindsight")[1]
    assert "This is not like against like:\n- Rule-based PMS served less" in output
    assert {"Swings", "at low load"} <= set(re.findall("Swings|at low load", output))


def test_a_bundled_log_goes_by_its_name_and_says_when_the_ship_is_plugged_in(ems):
    command = ("simulate", "--plant", "battery-ferry", "--profile", "crossings-log", "--controller", "rule")
    totals = json.loads(ems(*command, "--json")[1])
    assert (totals["unserved_kwh"], totals["shore_kwh"] > totals["load_kwh"]) == (0, True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_plant_file_reads_the_same_however_it_was_saved(ems, encoding):
    command = ("simulate", "--plant", "plant.yaml", "--profile", "log.csv", "--json")
    clean = ems(*command)
    Path("plant.yaml").write_bytes(PLANT.replace("\n", "\r\n").replace("1000", "01000").encode(encoding))
    assert ems(*command) == clean


def test_the_whole_cruise_log_is_read_and_its_start_served_on_less_fuel_than_the_rule(
    ems, reference_data, tmp_path
):
    """The `fuel` benchmark sails all of it under the EMS."""
    whole, start = reference_data / "cruise-ship-load.csv", tmp_path / "start.csv"
    assert len(read_log(whole, Names(["totalElectricDemand"])).load_kw) == 26 * 7 * 96
    start.write_text("".join(whole.read_text().splitlines(keepends=True)[:1500]))
    command = ("simulate", "--plant", reference_data / "cruise-ship.yaml", "--profile", start, "--json")
    ours, rule = (
        json.loads(ems(*command, "--load-column", "totalElectricDemand", "--controller", controller)[1])
        for controller in ("ems", "rule")
    )
    assert ours["unserved_kwh"] == 0
    assert ours["corrected_fuel_kg"] < rule["corrected_fuel_kg"]


BOMB = "a: &a [1,1,1,1,1,1,1,1,1,1]\n" + "".join(
    f"{n}: &{n} [{','.join([f'*{m}'] * 10)}]\n" for m, n in zip("abcdefg", "bcdefgh", strict=True)
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            PLANT.replace("rated_kw", "rating_kw"),
            "line 6: gensets[0].rating_kw: unknown key; did you mean 'rated_kw'?",
        ),
        (PLANT.replace("0.95", "95"), "line 9: batteries[0].efficiency: 95 is not a fraction"),
        (PLANT.replace("    count: 2", "    rated_kw: 5"), "line 6: 'rated_kw' was already given on line 5"),
        (PLANT.replace("    count", "\tcount"), "indent with spaces"),
        (PLANT.replace("format: 1\n", ""), "a plant file starts with 'format: 1'"),
        ("", "is empty"),
        ("- a list", "should be a set of keys and values"),
        ("a: " + "[" * 5000, "nested too deeply"),
        ("a: &a [*a]", "an alias holds itself"),
        (BOMB, "once its aliases are expanded"),
    ],
    ids=range(10),
)
def test_a_faulty_plant_file_is_refused_with_the_file_the_line_and_the_cause(ems, content, message):
    Path("bad.yaml").write_text(content, encoding="utf-8")
    status, output, error = ems("solve", "--plant", "bad.yaml", STATE, "--json")
    assert (status, output) == (2, "")
    assert error.startswith("error: bad.yaml")
    assert message in error


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"pms": {"aux_load_kw": 5},}', "line 1, column 28: is not JSON"),
        ('{"pms": {}}', "line 1: pms.aux_load_kw: is missing"),
        ('{"pms": {"aux_load_kw": 5}}', "bms: is missing; the plant needs readings of bat"),
        (
            '\n{"pms": {"aux_load_kw": 5}, "bms": {"batteries": {"bat": {"soc": 70}}}}',
            "line 2: bms.batteries.bat.soc: 70 is not a fraction",
        ),
        (
            '{"pms": {"aux_load_kw": 5}, "bms": {"batteries": {}}, "mission": {"mode": "nois"}}',
            "did you mean 'noise'?",
        ),
        ('{"pms": {"aux_load_kw": 5, "aux_load_kw": 6}}', "'aux_load_kw' is given twice"),
    ],
)
def test_a_faulty_state_is_refused_with_the_place_and_the_cause(ems, content, message):
    Path("state.json").write_text(content)
    status, output, error = ems("solve", "--plant", "plant.yaml", "state.json", "--json")
    assert (status, output) == (2, "")
    assert message in error


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve --plant frigat x.json", "did you mean 'frigate'?"),
        ("solve --plant frigate x.json", "x.json: cannot be read"),
        ("simulate --plant ferry", "give either --profile"),
        ("simulate --plant ferry --scenario patrol", "needs a 'propeller'"),
        ("simulate --plant ferry --profile log.csv --step-s 0", "--step-s: expected a number"),
        ("simulate --plant ferry --profile log.csv --mode quiet", "--mode: unknown mode 'quiet'"),
        ("simulate --plant ferry --profile log.csv --controller hindsight --mode noise", "least fuel"),
        ("simulate --plant ferry --profile log.csv --trace log.csv", "would be overwritten"),
        ("simulate --plant ferry --profile log.csv --trace no/such.csv", "cannot be written"),
        ("run --plant ferry --broker http://127.0.0.1", "--broker: expected mqtt://host:port"),
        ("run --plant ferry --metrics everywhere", "--metrics: expected host:port"),
        ("ship --plant ferry --external pcs", "has no PCS"),
        ("mission", "give one of --mode, --weights and --scenario"),
        ("mission --weights fule=1", "did you mean 'fuel'?"),
        ("demo --plant plant.yaml", "--scenario"),
    ],
)
def test_a_mistake_on_the_command_line_exits_2_with_the_cure(ems, command, message):
    status, output, error = ems(*command.split())
    assert (status, output) == (2, "")
    assert message in error
    assert Path("log.csv").read_text() == LOG


@pytest.mark.parametrize("command", [(), ("gateway",), ("study",), ("study", "reserve")])
def test_the_help_shows_no_type_beside_a_switch(ems, command):
    status, out, _ = ems(*command, "--help")
    assert (status, "--help" in out, "<bool>" in out) == (0, True, False)
