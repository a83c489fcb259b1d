"""`ems check`, and the single-line diagram."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
from pytest import approx

from benchmarks.random_plants import random_plant
from interfaces.files.documents import read_plant
from interfaces.reports.diagram import svg
from interfaces.reports.plant import best_sets
from tests.builders import genset, plant


def test_the_best_sets_of_unlike_fuels_are_rated_by_energy():
    columns, rows = best_sets(read_plant("fuel-cell-ferry"))
    assert (columns[1], float(rows[0][1])) == ("g/kWh, as diesel", approx(55 * 120 / 42.7, abs=0.3))


def test_check_gives_the_best_point_and_warns_of_a_fuel_rate_that_no_engine_has(ems, tmp_path):
    sets = [
        genset(sfc={"load": [0.5, 0.8, 1], "g_per_kwh": [220, 200, 210]}),
        genset("<b>", sfc={"load": [1], "g_per_kwh": [0.2]}),
    ]
    (tmp_path / "p.json").write_text(json.dumps({"format": 1, "gensets": sets}, indent="\t"))
    status, out, _ = ems("check", tmp_path / "p.json", "--json", "--report", tmp_path / "p.html")
    best = json.loads(out)["best_points"][0]
    (warning,) = json.loads(out)["warnings"]
    assert (status, best["best_kw"], best["best_g_per_kwh"]) == approx((0, 800, 200))
    assert warning.startswith("<b>: 0.2 g/kWh")
    assert (
        "<b>:"
        not in (tmp_path / "p.html").read_text(encoding="utf-8").partition("<body>")[2].split("<script")[0]
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_diagram_of_any_plant_names_every_unit_and_no_boxes_overlap(seed):
    ship = (
        [read_plant("frigate"), read_plant("zonal"), plant(genset())][seed]
        if seed < 3
        else random_plant(np.random.default_rng(seed))
    )
    root = ElementTree.fromstring(svg(ship))
    assert set(ship.index) <= {text.text for text in root.iter("text")}
    boxes = [
        (float(box.get("x")), float(box.get("y"))) for box in root.iter("rect") if box.get("width") == "104"
    ]
    assert all(
        abs(a[0] - b[0]) >= 104 or abs(a[1] - b[1]) >= 54 for n, a in enumerate(boxes) for b in boxes[:n]
    )
