"""The baseline `logged`, from a log's columns to the summary."""

import csv
import json
from datetime import datetime

import numpy as np
import pytest
from pytest import approx

from interfaces.files.documents import read_plant
from interfaces.files.logs import Names, read_log
from simulators.closed_loop import sail, totals
from simulators.log_voyage import LogVoyage
from tests.builders import battery

CURVE = {"regions": [{"power_kw": [0, 1000], "coefficients": [[30, 200]]}]}
"""30 kg/h, and 0.2 kg for each kWh."""
SET = {"fuel_flow_map": CURVE, "start_time_s": 0}
PAIR = {
    "id": "dg",
    "count": 2,
    "rated_kw": 1000,
    "start_fuel_kg": 2,
    "start_cost": 5,
    "min_run_s": 3600,
} | SET
BOTH = ("--logged", "dg1=a_kw", "--logged", "dg2=b_kw")
ROWS = ["600,600,0", "900,500,400", "600,600,0.4", "900,500,400", "600,0,600", "600,0,600"]
"""Ten minutes each. The second set is started twice, and its meter has an offset."""
FUEL_KG = 0.2 * 4200 / 6 + 30 * 8 / 6 + 2 * 2


@pytest.fixture
def simulate(tmp_path, ems):
    def simulate(*flags, header="load_kw,a_kw,b_kw", rows=ROWS, fails=False, **plant):
        ship = {"format": 1, "reserve": "none", "gensets": [PAIR]} | plant
        (tmp_path / "ship.yaml").write_text(json.dumps(ship))
        lines = [f"{600 * n},{row}" for n, row in enumerate(rows)]
        (tmp_path / "log.csv").write_text("\n".join([f"time,{header}", *lines]))
        inputs = ["--plant", tmp_path / "ship.yaml", "--controller", "logged"]
        if "--scenario" not in flags:
            inputs += ["--profile", tmp_path / "log.csv"]
        code, out, err = ems("simulate", *inputs, *flags)
        assert bool(code) == fails, err
        return json.loads(out) if "--json" in flags else " ".join((out + err).split())

    return simulate


@pytest.mark.parametrize("step_s", [600, 250, 1800])
def test_the_sets_run_as_logged_whatever_the_step(simulate, tmp_path, step_s):
    found = simulate(*BOTH, "--json", "--step-s", step_s, "--trace", tmp_path / "trace.csv")
    assert (found["starts"], found["maintenance_cost"], found["caveats"]) == (2, 10, [])
    assert (found["fuel_kg"], found["running_h"]) == (approx(FUEL_KG), approx(8 / 6))
    rows = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    assert len(rows) == -(-3600 // step_s)
    assert sum(float(row["dg2_kw"]) * float(row["duration_s"]) for row in rows) == approx(2000 * 600)
    assert sum(float(kg) for row in rows for key, kg in row.items() if "_kg:" in key) == approx(FUEL_KG)


def test_the_island_grid_as_it_stands(tmp_path, reference_data):
    path = reference_data / "island-grid-log.csv"
    rated_kw = [505, 499, 824]
    sets = [{"id": f"dg{n + 1}", "rated_kw": kw, **SET} for n, kw in enumerate(rated_kw)]
    (tmp_path / "island.yaml").write_text(json.dumps({"format": 1, "gensets": sets}))
    plant = read_plant(str(tmp_path / "island.yaml"))
    names = Names(["Diesel kW"], logged={f"dg{n}": f"Diesel{n} kW" for n in (1, 2, 3)})
    ledger = totals(plant, LogVoyage(read_log(path, names, plant), 3600), "logged")

    rows = [row for row in csv.reader(path.read_text().splitlines()) if row[0] != "DATE"]
    times = [datetime.strptime(f"{row[0]} {row[1]}Z", "%m-%d-%Y %H:%M:%S%z").timestamp() for row in rows]
    lasts_s = np.diff(times, append=np.inf)
    lasts_s[lasts_s > 600] = 60
    kw = np.array([row[39:42] for row in rows], float)
    kg_per_h = (30 * (kw > 0) + 0.2 * kw).sum(axis=1)
    assert ledger.starts == 21
    assert ledger.fuel_kg == approx(kg_per_h @ lasts_s / 3600, rel=1e-4)


def test_without_a_load_column_the_load_is_what_the_units_gave(simulate):
    found = simulate(*BOTH, "--json", header="a_kw,b_kw", rows=["100,200", "300,0"])
    assert (found["load_kwh"], found["caveats"]) == (approx(100), [])


def test_caveats_on_a_sum_that_is_not_the_load_and_on_a_long_step(simulate):
    text = simulate(*BOTH, "--against", "rule", "--step-s", 1200, rows=["600,660,0"] * 6)
    assert "The logged units gave 60.0 kWh more than the load, or 10.0 %" in text
    assert "see only the load's mean over each 20 min" in text


def test_the_rule_beside_it_takes_the_ships_own_thresholds(simulate):
    def running_h(**settings):
        found = simulate(*BOTH, "--against", "rule", "--json", rows=["600,600,0"] * 6, **settings)
        return found["against"]["running_h"]

    assert running_h() == approx(1)
    assert running_h(conventional_pms={"start_load": 0.5, "stop_load": 0.4}) == approx(2)


def test_a_battery_and_the_shore_may_be_logged(simulate):
    def run(sign):
        return simulate(
            *(
                "--logged",
                "dg1=a_kw",
                "--logged",
                f"bat={sign}charge_kw",
                "--logged",
                "quay=quay_kw",
                "--json",
            ),
            header="load_kw,a_kw,charge_kw,quay_kw",
            rows=["600,480,-120,0", "100,0,60,160"],
            batteries=[battery(efficiency=1)],
            shore=[{"id": "quay", "max_kw": 500}],
        )

    found = run("-")
    assert (found["shore_kwh"], found["stored_kwh"], found["caveats"]) == (approx(160 / 6), approx(10), [])
    assert "took dg2 to have given nothing" in " ".join(found["notes"])
    assert "less than the load" in run("")["caveats"][0]


def test_an_engine_may_be_logged_and_the_machine_makes_up_its_shaft(tmp_path, frigate):
    engine = frigate.engines[0]
    columns = "aux_load_kw,port_power_kw,port_speed_rpm,stbd_power_kw,stbd_speed_rpm,engine_kw,set_kw"
    rows = [f"{60 * n},900,3000,110,0,0,{kw},900" for n, kw in enumerate([0, 3100, 3100])]
    (tmp_path / "log.csv").write_text("\n".join([f"time,{columns}", *rows]))
    names = Names(logged={engine.id: "engine_kw", frigate.gensets[0].id: "set_kw"})
    *_, ship = sail(frigate, LogVoyage(read_log(tmp_path / "log.csv", names, frigate)), "logged")
    assert (ship.ledger.starts, ship.machinery.by_id[engine.id].kw) == (1, 3100)
    assert ship.machinery.shafts[0].driving_kw == approx(3000)
    assert ship.check.deficit_kwh > 25  # no logged set fed the motor in the first minute


@pytest.mark.parametrize(
    ("column", "cells", "flags", "kg", "minutes"),
    [
        ("Fuel (kg/h)", [120] * 6, (), 120, 60),
        ("fuel_l_per_h", [150] * 6, ("--density-kg-per-l", 0.8), 120, 60),
        ("fuel", [2] * 6, ("--fuel-unit", "kg/min"), 120, 60),
        ("Fuel [t]", [7.0, 7.02, 7.04, 7.06, 7.08, 7.1], (), 100, 50),
        ("Fuel (m³)", [7.0, "", "", 7.075, "", ""], ("--density-kg-per-l", 0.8), 60, 30),
        ("fuel_kg", [900, 920, 940, 20, 40, 60], (), 100, 50),
        ("fuel_kg", [900, 920, 0, 960, 980, 1000], (), 100, 50),
    ],
)
def test_metered_fuel_is_set_beside_the_curves_for_the_same_time(simulate, column, cells, flags, kg, minutes):
    log = {"header": f"load_kw,a_kw,b_kw,{column}", "rows": [f"600,600,0,{cell}" for cell in cells]}
    found = simulate(*BOTH, "--fuel-column", column, *flags, "--json", **log)
    assert (found["metered_fuel_kg"], found["metered_s"]) == (approx(kg), 60 * minutes)
    assert found["curves_fuel_kg"] == approx(150 * minutes / 60)
    assert "25.0 % more" in simulate(*BOTH, "--fuel-column", column, *flags, **log)


def test_fuel_that_a_counter_counts_in_a_gap_is_left_out(tmp_path):
    rows = [f"{second},500,{kg}" for second, kg in [(0, 0), (60, 2), (120, 4), (9000, 300), (9060, 302)]]
    (tmp_path / "log.csv").write_text("\n".join(["time,a_kw,fuel_kg", *rows]))
    log = read_log(tmp_path / "log.csv", Names(logged={"dg1": "a_kw"}, fuel=["fuel_kg"]))
    assert log.metered_kg_per_h == approx([120, 120, np.nan, 120, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--load-column", "load_kw"), "give --logged dg1=COLUMN"),
        (("--scenario", "ferry-day"), "a scenario has none"),
        (("--logged", "dg3=a_kw"), "no unit 'dg3'"),
        (("--logged", "dg1=c_kw"), "no column 'c_kw'"),
        (("--logged", "dg1"), "expected such as dg1="),
        (("--logged", "dg1=a_kw", "--logged", "dg1=b_kw"), "'dg1' is given twice"),
        (("--logged", "dg1=a_kw", "--logged", "dg2=a_kw"), "have the same column"),
        (("--logged", "dg1=-a_kw", "--logged", "dg2=b_kw"), "mostly logged as taking power"),
        ((*BOTH, "--fuel-column", "tank"), "is by volume"),
        ((*BOTH, "--fuel-column", "tank", "--density-kg-per-l", 850), "no fuel has 850 kg"),
        ((*BOTH, "--fuel-column", "tank", "--density-kg-per-l", 0.85), "does not rise"),
        ((*BOTH, "--fuel-column", "load_kw", "--load-column", "a_kw"), "has no unit of fuel"),
    ],
)
def test_what_cannot_be_replayed_is_refused(simulate, flags, cause):
    rows = [f"{row},{900 - 20 * n}" for n, row in enumerate(ROWS)]
    assert cause in simulate(*flags, header="load_kw,a_kw,b_kw,tank (l)", rows=rows, fails=True)


def test_the_report_has_the_saving_on_the_log_and_the_meters(simulate, tmp_path):
    log = {"header": "load_kw,a_kw,b_kw,fuel_kg/h", "rows": ["600,330,330,200"] * 6}
    simulate(*BOTH, "--fuel-column", "fuel_kg/h", "--report", tmp_path / "saving.html", **log)
    page = (tmp_path / "saving.html").read_text(encoding="utf-8")
    for words in ("Fuel saved on the log; not like against like", "Metered fuel: 200 kg", "As logged"):
        assert words in page


class TestStudies:
    @pytest.fixture
    def concepts(self, tmp_path, ems):
        sets = [{"id": name, "rated_kw": kw, **SET} for name, kw in (("small", 500), ("large", 1000))]
        study = {"format": 1, "units": [2, 3], "total_kw": 1250, "tolerance": 0.2, "samples": 20}
        study |= {"log_segments": 2, "log_power_factor": 1, "distribution": {"currents": ["dc"]}}
        plant = {"format": 1, "reserve": "none", "gensets": sets}
        (tmp_path / "study.yaml").write_text(json.dumps(study | {"plant": plant}))

        def concepts(*months_kw):
            flags = []
            for month, loads_kw in enumerate(months_kw):
                rows = [f"{3600 * (5 * month + hour)},{kw}" for hour, kw in enumerate(loads_kw)]
                (tmp_path / f"{month}.csv").write_text("\n".join(["time,load_kw", *rows]))
                flags += ["--profile", str(tmp_path / f"{month}.csv")]
            code, out, err = ems("study", "concepts", tmp_path / "study.yaml", *flags, "--json")
            return " ".join(err.split()) if code else json.loads(out)

        return concepts

    def test_concepts_keep_a_logs_hours_and_energy_and_must_carry_its_peak(self, concepts):
        found = concepts([300, 600, 0, 400, 1200], [300, 600, 400, 600])
        assert [(one["duration_h"], one["load_kw"]) for one in found["segments"]] == [(4, 350), (4, 750)]
        unfit = {sum(one["ratings_kw"][0]): one["infeasible"] for one in found["alternatives"]}
        assert "cannot serve the log's peak" in unfit[1000]["dc"]
        assert not unfit[1500]
        assert "left out 1 h with no load" in found["notes"]

    def test_concepts_need_segments_or_a_log(self, concepts):
        assert "give a log with --profile" in concepts()
