"""The pages of `--report`, in a real browser."""

import json
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from interfaces.reports.voyage import voyage_page
from simulators.closed_loop import sail
from simulators.downsampling import MOST_SPANS, DownsampledTrace
from tests.builders import battery, genset, log, plant

ROOT = Path(__file__).parents[3]
STORED = ROOT / "tests/interfaces/stored"


def opened(page, path, charts):
    page.goto(path.as_uri())
    expect(page.locator(".js-plotly-plot")).to_have_count(charts)
    assert page.fetched == [path.as_uri()]
    return page


def test_a_simulation_is_shown_beside_the_rule_and_hindsight_with_names_as_text(ems, page, tmp_path):
    name = "<a href=x>dg</a>"
    ship = {"format": 1, "name": name, "gensets": [genset(name, count=2)], "batteries": [battery()]}
    (path := tmp_path / "ship.yaml").write_text(json.dumps(ship))
    flags = "--profile", ROOT / "docs/examples/crossings.csv", "--against", "rule", "--json"
    status, output, _ = ems("simulate", "--plant", path, *flags, "--report", tmp_path / "page.html")
    made = json.loads(output)
    assert (status, made) == (0, json.loads(ems("simulate", "--plant", path, *flags)[1]))
    opened(page, tmp_path / "page.html", 2)
    assert page.locator("th").all_inner_texts() == ["", "EMS", "Rule-based PMS", "Hindsight", "Unit"]
    fuel = page.locator("tr").nth(1).locator("td").all_inner_texts()
    assert fuel[:3] == ["Fuel", f"{made['fuel_kg']:,.1f}", f"{made['against']['fuel_kg']:,.1f}"]
    assert f"{made['saved_fuel_kg']:,.0f} kg" in page.inner_text(".figures")
    assert (f"{name}1" in page.locator(".legendtext").all_text_contents(), page.locator("a").count()) == (
        True,
        0,
    )


def test_a_divided_network_is_drawn_with_hindsight_too(ems, page, tmp_path):
    legs = [{"duration_s": 60, "speed_kn": 14, "aux_load_kw": 1650}]
    (path := tmp_path / "s.yaml").write_text(
        json.dumps({"format": 1, "legs": legs, "faults": [{"at_s": 9, "bus": "aft"}]})
    )
    assert (
        ems("simulate", "--plant", "frigate", "--scenario", path, "--report", tmp_path / "page.html")[0] == 0
    )
    opened(page, tmp_path / "page.html", 3)
    # The shaft generators carry the bus, so the gensets have no map.
    maps = [text.partition(";")[0] for text in page.locator("h2", has_text="Operating").all_inner_texts()]
    assert maps == ["Operating points of me_port", "Operating points of me_stbd"]
    assert "Hindsight" in page.locator("th").all_inner_texts()
    assert "Swings" in page.inner_text("table")


def test_a_log_without_dates_is_drawn_in_hours_and_a_blackout_is_warned_of(ems, page, tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "time,load_kw\n" + "".join(f"{600 * n},450\n" for n in range(18))
    )
    flags = "--plant", "battery-ferry", "--profile", path, "--report", tmp_path / "page.html"
    assert ems("simulate", *flags)[0] == 0
    text = opened(page, tmp_path / "page.html", 1).text_content("body")
    assert page.locator(".infolayer text", has_text="Hours").count() == 1
    assert "Rule-based PMS: 1 blackout(s)." in text
    assert "stored energy counts in the cost at 0.2" in text
    assert "Fuel" not in text


@pytest.mark.parametrize(("flags", "differ"), [([], False), (["--mode", "noise"], True)])
def test_a_replay_is_drawn(ems, page, tmp_path, flags, differ):
    made = json.loads(ems("replay", STORED, *flags, "--report", tmp_path / "page.html", "--json")[1])
    text = opened(page, tmp_path / "page.html", 1).inner_text("body")
    assert (f"{made['replayed']['fuel_kg']:,.2f}" in text, "With mode noise" in text) == (True, differ)


def test_a_years_page_of_a_large_plant_stays_under_10_mb(tmp_path):
    ship = plant(
        *(genset(f"{letter}-set", rated_kw=900 + n) for n, letter in enumerate("abcdefghij")),
        batteries=[battery(count=4)],
    )
    voyage = log(np.random.default_rng(0).uniform(500, 9000, 2 * MOST_SPANS), 365 * 86_400 / (2 * MOST_SPANS))
    trace = DownsampledTrace()
    *_, last = trace.watch(sail(ship, voyage, "peak-shaving"))
    assert len(trace.times_s) == MOST_SPANS  # as many as there can be, however long the log
    runs = dict.fromkeys(("ems", "rule", "peak-shaving", "hindsight"), (last.ledger, trace))
    voyage_page(ship, voyage, "A year", runs, []).write(tmp_path / "page.html")
    assert (tmp_path / "page.html").stat().st_size < 10**7
