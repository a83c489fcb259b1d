"""`shipboard_ems` gives what the commands give."""

import json
import math
import warnings

import pandas as pd
import pytest
from pytest import approx

import ems as core
import shipboard_ems as se

GENSET = {"id": "dg", "count": 2, "rated_kw": 500, "sfc": {"load": [0.1, 1], "g_per_kwh": [200, 200]}}
PLANT = {"gensets": [GENSET], "reserve": "none"}
MINUTES = pd.date_range("2026-03-29 00:30", periods=60, freq="min", tz="UTC")


def without_notes(totals):
    return {key: value for key, value in totals.items() if key != "notes"}


def test_it_offers_all_of_ems():
    assert all(getattr(se, name) is getattr(core, name) and name in se.__all__ for name in core.__all__)


def test_totals_and_trace_are_those_of_the_command(ems, tmp_path):
    flags = ("--plant", "ferry", "--profile", "crossings-log", "--against", "rule")
    _, output, _ = ems("simulate", *flags, "--json", "--trace", tmp_path / "trace.csv")
    result = se.simulate("ferry", "crossings-log", against="rule")
    assert result.totals == json.loads(output)
    written = pd.read_csv(tmp_path / "trace.csv", parse_dates=["time"])
    pd.testing.assert_frame_equal(result.trace.reset_index(drop=True), written, check_dtype=False)
    assert result.trace["load_kw"].resample("1h").mean().size == 2


@pytest.mark.parametrize(
    ("plant", "log", "read_with_plant"),
    [("plug-in-ferry", "crossings-log", False), ("tug", "tug-pulls", True)],
)
def test_a_log_that_was_read_sails_as_its_file_does(plant, log, read_with_plant):
    frame = se.read_log(log, plant if read_with_plant else None)
    from_frame = se.simulate(plant, frame, "rule", step_s=30).totals
    assert without_notes(from_frame) == without_notes(se.simulate(plant, log, "rule", step_s=30).totals)
    assert frame.attrs["notes"]


@pytest.mark.parametrize(
    "load_kw",
    [
        pd.Series(300, MINUTES),
        pd.Series(300, MINUTES.tz_convert("Europe/Oslo"), name="anything"),
        pd.Series(0.3, MINUTES.tz_localize(None), name="Power (MW)"),
        pd.Series(300, MINUTES - MINUTES[0]),
        pd.Series(300, range(0, 3600, 60)),
        pd.Series(300, MINUTES.tz_localize(None).to_period()),
        pd.Series([300, None] * 30, MINUTES).iloc[::-1],
        pd.DataFrame({"time": MINUTES, "load_kw": 300}),
        pd.DataFrame({"load_kw": 300, "power_factor": 0.8}, MINUTES),
    ],
)
def test_an_hour_at_300_kw_burns_60_kg_however_it_is_indexed(load_kw):
    assert se.simulate(PLANT, load_kw, "rule").totals["fuel_kg"] == approx(60)


def test_a_series_with_no_name_is_in_the_unit_that_is_given():
    totals = se.simulate(PLANT, pd.Series(0.3, MINUTES), "rule", power_unit="MW").totals
    assert totals["load_kwh"] == approx(300)


def test_columns_with_several_levels_are_named_with_dots():
    table = pd.DataFrame({"load_kw": 300.0}, MINUTES).resample("10min").agg(["mean", "max"])
    assert se.simulate(PLANT, table, "rule", load_column="load_kw.mean").totals["load_kwh"] == approx(300)


def test_a_scenario_is_sailed_and_reported(tmp_path):
    scenario = se.load_scenario({"legs": [{"duration_s": 360, "aux_load_kw": 300}]})
    result = se.simulate(se.load_plant(PLANT), scenario, step_s=10)
    assert result.totals["fuel_kg"] == approx(6)
    result.report(tmp_path / "page.html")
    result.export(tmp_path / "trace.xlsx")
    assert "Plotly.newPlot" in (tmp_path / "page.html").read_text()
    assert pd.read_excel(tmp_path / "trace.xlsx")["load_kw"].tolist() == [300] * 36


@pytest.mark.parametrize(
    ("load_kw", "arguments", "said"),
    [
        (pd.Series([300, 300]), {}, "the table: its index only counts the rows"),
        (pd.Series([], dtype=float), {}, "has no rows"),
        ([300, 300], {}, "load_kw: expected a Series"),
        (pd.DataFrame({"a_kw": 1, "b_kw": 2}, MINUTES), {}, "Name it with load_column"),
        ("nowhere.csv", {}, "nowhere.csv"),
        ("crossings-log", {"mode": "fule"}, "did you mean 'fuel'"),
        ("crossings-log", {"controller": "rules"}, "did you mean 'rule'"),
        ("crossings-log", {"load_colum": "x"}, "did you mean 'load_column'"),
        ("crossings-log", {"power_unit": "hp"}, "power_unit"),
        ("crossings-log", {"step_s": math.nan}, "step_s"),
    ],
)
def test_a_mistake_is_named(load_kw, arguments, said):
    with pytest.raises(se.InputError, match=said):
        se.simulate(PLANT, load_kw, **arguments)


def test_a_faulty_plant_is_an_input_error():
    with pytest.raises(se.InputError, match=r"gensets\[0\].rated_kw"):
        se.load_plant({"gensets": [GENSET | {"rated_kw": -1}]})


@pytest.mark.parametrize("mission", [{"mode": "fule"}, {"operation": "dp"}])
def test_the_controller_and_the_solver_refuse_an_unknown_mission(mission):
    plant = se.load_plant(PLANT)
    snapshot = se.Snapshot(pms=se.PmsTelemetry(aux_load_kw=300), mission=se.Mission(**mission))
    with pytest.raises(se.InputError, match=next(iter(mission))):
        se.Controller(plant).step(snapshot, 0)
    with pytest.raises(se.InputError, match=next(iter(mission))):
        se.Solver(plant).solve(snapshot)


@pytest.mark.parametrize("now_s", [math.nan, math.inf])
def test_a_time_that_is_not_finite_is_refused_and_changes_nothing(now_s):
    controller = se.Controller(se.load_plant(PLANT))
    snapshot = se.Snapshot(pms=se.PmsTelemetry(aux_load_kw=300))
    with pytest.raises(se.InputError, match="now_s"):
        controller.step(snapshot, now_s)
    assert controller.step(snapshot, 0) == se.Controller(se.load_plant(PLANT)).step(snapshot, 0)


def test_an_id_that_the_plant_lacks_gets_one_warning():
    controller = se.Controller(se.load_plant(PLANT))
    snapshot = se.Snapshot(pms={"aux_load_kw": 300, "gensets": {"dg9": {"running": True}}})
    with pytest.warns(UserWarning, match="pms.gensets.dg9") as caught:
        [controller.step(snapshot, now_s) for now_s in range(3)]
    assert len(caught) == 1


def test_a_timetable_with_a_date_gets_one_warning_if_the_controller_is_given_none():
    forecast = {"at": "2026-03-29T00:00:00Z", "legs": [{"duration_s": 600}]}
    snapshot = se.Snapshot(pms={"aux_load_kw": 100}, mission={"forecast": forecast})
    controller = se.Controller(se.load_plant(PLANT))
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        controller.step(snapshot, 0, MINUTES[0].to_pydatetime())
        assert warned == []
        controller.step(snapshot, 1)
        controller.step(snapshot, 2)
    (warning,) = warned
    assert str(warning.message) == "mission.forecast.at: step() is given no time, so it is ignored"
    assert warning.filename == __file__
