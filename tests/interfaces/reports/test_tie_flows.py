"""Ties in the reports."""

import csv
from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
from pytest import approx

from ems.journal.replay import Replayed
from ems.signals import Snapshot
from interfaces.files.trace import traced
from interfaces.reports.charts import planned_ties_chart, ties_chart
from interfaces.reports.diagram import svg
from interfaces.reports.replay import downsampled
from interfaces.reports.totals import total_rows
from interfaces.reports.voyage import voyage_page
from simulators.closed_loop import sail, totals
from simulators.downsampling import DownsampledTrace
from tests.builders import genset, two_buses, voyage
from tests.interfaces.test_switchboard import SHIP, expecting


def lines(figure, name):
    return [list(one.y) for one in figure.data if one.name == name]


def sailed(ship, path):
    trace = DownsampledTrace()
    steps = sail(ship, voyage((3, 500), (3, 400)), "rule")
    list(trace.watch(traced(steps, path, datetime.now(UTC))))
    return trace


def test_a_voyage_draws_the_traces_flow_between_the_limits(tmp_path):
    ship = two_buses(gensets=[genset(bus="b")], ties=[{"id": "t", "buses": ["a", "b"], "max_kw": 600}])
    figure = ties_chart({"Rule": sailed(ship, tmp_path / "trace.csv")}, None)
    with (tmp_path / "trace.csv").open() as file:
        traced_kw = [float(row["tie_kw:t"]) for row in csv.DictReader(file)]
    (drawn_kw,) = lines(figure, "Rule")
    assert drawn_kw[:-1] == approx(traced_kw, abs=0.01)
    assert drawn_kw[0] == approx(-0.6 * 500)
    assert np.unique(lines(figure, "limit")).tolist() == [-600, 600]


def test_ideal_ties_get_no_chart(tmp_path):
    assert ties_chart({"Rule": sailed(two_buses(), tmp_path / "trace.csv")}, None) is None


def test_a_replay_draws_both_flows_and_the_live_limit():
    traces = {"Recorded": DownsampledTrace(), "Replayed": DownsampledTrace()}
    recorded = expecting(0, ties={"t": {"power_kw": 250, "max_kw": 250}})
    cycle = SimpleNamespace(
        inputs=Snapshot(pms={"aux_load_kw": 1000}), time=datetime.now(UTC), setpoints=recorded
    )
    list(downsampled([Replayed(cycle, expecting(-100), (SHIP, SHIP), 1.0, False, [])], *traces.values()))
    figure = ties_chart(traces, None)
    assert [lines(figure, name)[0][0] for name in traces] == [250, -100]
    assert [line[0] for line in lines(figure, "limit")] == [250, -250, 400, -400]


def test_a_plan_draws_each_period_to_its_end():
    plan = SimpleNamespace(period_s=1800, periods=[SimpleNamespace(ties_kw={"t": kw}) for kw in (400, -50)])
    figure = planned_ties_chart(SHIP, plan)
    assert (list(figure.data[0].x), lines(figure, "planned")) == ([0, 0.5, 1], [[400, -50, -50]])
    assert lines(figure, "limit") == [[400] * 3, [-400] * 3]


def test_the_drawing_gives_a_ties_rating_and_its_loss_there():
    assert (">400 kW<" in svg(SHIP), ">loses 3 %<" in svg(SHIP)) == (True, True)


def test_a_voyages_page_gives_the_ties_trips_and_losses_and_the_shores_interlock(tmp_path):
    ship = two_buses(gensets=[genset(bus="b")], ties=[{"id": "t", "buses": ["a", "b"], "max_kw": 600}])
    sailing = voyage((3, 500), (3, 400))
    calm = totals(ship, sailing, "rule")
    troubled = replace(calm, tie_trips=2, tie_loss_kwh=1.5, shore_interlock_s=12)
    calm_labels = [row[0] for row in total_rows([calm])]
    assert [row for row in total_rows([troubled, calm]) if row[0] not in calm_labels] == [
        ["Ties tripped by overload", "2", "0", ""],
        ["Lost in ties", "1.5", "0.0", "kWh"],
        ["Shore held off by its interlock", "12", "0", "s"],
    ]
    trace = sailed(ship, tmp_path / "trace.csv")
    runs = {"ems": (troubled, trace), "rule": (calm, trace), "hindsight": (calm, trace)}
    voyage_page(ship, sailing, "Scenario", runs, []).write(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    for words in ("EMS: 2 trip(s)", "kept the shore off for 12 s", "covers the loss of a tie"):
        assert words in page
