"""`ems simulate` with prices."""

import csv
import json

import pytest
import yaml
from pytest import approx

from tests.builders import battery, genset

PLANT = {
    "format": 1,
    "reserve": "none",
    "ship": {"type": "ro_pax", "gross_tonnage": 2000},
    "fuels": {"diesel": {"price_per_kg": 0.8}, "lng": {"price_per_kg": 0.6}},
    "carbon_price_per_kg": 0.07,
    "gensets": [genset("mgo", cost_per_h=8, start_fuel_kg=1), genset("lng", fuel="lng", start_cost=3)],
    "batteries": [battery(wear={"replacement_cost": 250_000, "cycles_to_failure": [0, 6000]})],
    "shore": [{"id": "quay", "max_kw": 500, "price_per_kwh": 0.1, "co2_kg_per_kwh": 0.2}],
    "renewables": [{"id": "sun", "rated_kw": 100}],
}
HOURS = [(200, 1, 0.05, 0), (200, 1, 0.3, 20), (1500, 0, 0.1, 100), (700, 0, 0.1, 50)]


@pytest.fixture
def simulate(ems, tmp_path):
    def run(*flags, price_title="price_per_kwh", price_scale=1, sign=""):
        (tmp_path / "plant.yaml").write_text(yaml.safe_dump(PLANT))
        rows = [f"time,load_kw,shore,{price_title},solar_kw"]
        for hour, (kw, shore, price, sun) in enumerate(HOURS):
            rows += [
                f"2026-03-01T{hour:02}:{m}0,{kw},{shore},{sign}{price * price_scale:g},{sun}"
                for m in range(6)
            ]
        (tmp_path / "log.csv").write_text("\n".join(rows), encoding="utf-8")
        status, out, err = ems(
            "simulate",
            "--plant",
            tmp_path / "plant.yaml",
            "--profile",
            tmp_path / "log.csv",
            "--mode",
            "cost",
            *flags,
        )
        assert status == 0, err
        return out

    return run


def test_each_part_of_the_cost_adds_up_from_the_trace(simulate, tmp_path):
    totals = json.loads(simulate("--json", "--trace", tmp_path / "trace.csv"))
    with (tmp_path / "trace.csv").open() as file:
        rows = list(csv.DictReader(file))

    def total(prefix):
        return sum(float(value) for row in rows for name, value in row.items() if name.startswith(prefix))

    bought = [
        (float(r["quay_kw"]) * float(r["duration_s"]) / 3600, float(r["price_per_kwh:quay"])) for r in rows
    ]
    diesel_kg, lng_kg = total("diesel_kg:"), total("lng_kg:")
    co2_kg = 3.206 * diesel_kg + 2.75 * lng_kg + 0.2 * sum(kwh for kwh, _ in bought)
    expected = {
        "fuel_cost": 0.8 * diesel_kg + 0.6 * lng_kg,
        "shore_cost": sum(kwh * price for kwh, price in bought),
        "carbon_cost": 0.07 * co2_kg,
        "maintenance_cost": total("maintenance:"),
        "wear_cost": total("wear:"),
    }
    assert min(expected.values()) > 0
    assert {name: totals[name] for name in expected} == approx(expected, rel=1e-4)
    assert totals["cost"] == approx(sum(expected.values()) + totals["stored_cost"], rel=1e-4)
    assert totals["fuel_kg_by_type"] == approx({"diesel": diesel_kg, "lng": lng_kg}, rel=1e-4)
    assert totals["renewable_kwh"] == approx(170, rel=0.01)


@pytest.mark.parametrize(
    ("title", "scale", "sign"), [("Price (EUR/MWh)", 1000, "€"), ("Tariff [ct/kWh]", 100, "")]
)
def test_a_price_in_other_units_gives_the_same_cost(simulate, title, scale, sign):
    clean = json.loads(simulate("--json"))
    assert json.loads(simulate("--json", price_title=title, price_scale=scale, sign=sign))["cost"] == approx(
        clean["cost"]
    )


def test_the_summary_leads_with_money_and_names_its_warming_potentials(simulate):
    out = simulate("--against", "rule")
    assert out.index("Cost") < out.index("Fuel")
    assert "FuelEU" in out
    assert "298" in out
