"""`ems plan`."""

import json

import pytest
from pytest import approx

CASE = """format: 1
plant: ferry
voyage: {distance_nm: 20, aux_load_kw: [150, 150], propulsion: {speed_kn: [12], power_kw: [900]}}
"""


def test_a_bundled_case_is_planned_as_json(ems):
    status, out, _ = ems("plan", "semi-island", "--distance-nm", 160, "--time-limit-s", 1e6, "--json")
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
