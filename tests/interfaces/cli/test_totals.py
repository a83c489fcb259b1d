"""What `ems simulate` says of a voyage, where a plain sum or mean would mislead."""

import json
import math

import pytest
import yaml
from pytest import approx

from tests.builders import battery, genset

CROSSINGS = {
    "repeat": 3,
    "legs": [
        {"duration_s": 1200, "aux_load_kw": 300, "ramp_s": 0},
        {"duration_s": 600, "aux_load_kw": 100, "ramp_s": 0, "shore": True},
    ],
}


@pytest.fixture
def simulate(ems, tmp_path):
    def run(plant, legs, *flags):
        (tmp_path / "plant.yaml").write_text(yaml.safe_dump({"format": 1, "reserve": "none", **plant}))
        (tmp_path / "voyage.yaml").write_text(yaml.safe_dump({"format": 1, "legs": legs}))
        files = "--plant", tmp_path / "plant.yaml", "--scenario", tmp_path / "voyage.yaml"
        status, out, err = ems("simulate", *files, "--step-s", "60", *flags)
        assert status == 0, err
        return json.loads(out) if "--json" in flags else " ".join(out.split())

    return run


def electric(charger_kw, **more):
    store = battery(efficiency=1, max_charge_kw=1000, capacity_kwh=2000)
    return {"batteries": [store], "shore": [{"id": "quay", "max_kw": charger_kw}], **more}


def test_noise_is_averaged_by_its_energy(simulate):
    loud = genset(noise_db=90, start_time_s=0, min_run_s=0)
    plant = {"gensets": [loud], "shore": [{"id": "quay", "max_kw": 500}]}
    legs = [{"duration_s": 1800, "aux_load_kw": 300}, {"duration_s": 5400, "aux_load_kw": 100, "shore": True}]
    totals = simulate(plant, legs, "--controller", "rule", "--json")
    assert totals["running_h"] < 0.7
    assert totals["mean_noise_db"] == approx(90 + 10 * math.log10(totals["running_h"] / 2), abs=0.01)


def test_what_variable_speed_saves_is_not_credited_to_the_ems_without_a_word(simulate):
    fuel = {"speed_rpm": [1000, 1800], "power_kw": [100, 1000], "values": [[200, 200], [250, 250]]}
    envelope = {"speed_rpm": [1000, 1800], "max_kw": [600, 1000]}
    plant = {"gensets": [genset(sfc=None, sfc_map=fuel, envelope=envelope)]}
    totals = simulate(plant, [{"duration_s": 3600, "aux_load_kw": 400}], "--against", "rule", "--json")
    assert totals["variable_speed_kg"] == approx(400 * 0.050, rel=0.02)
    assert totals["variable_speed_kg"] == approx(totals["saved_fuel_kg"], rel=0.001)
    assert "100 % of the fuel saved, by running gensets at variable speed" in totals["caveats"][0]


def test_co2_is_also_given_with_the_change_in_stored_energy(simulate):
    plant = {"gensets": [genset()], "batteries": [battery(soc_initial=0.9)]}
    legs = [{"duration_s": 1800, "aux_load_kw": 100}]
    totals = simulate(plant, legs, "--json")
    assert totals["corrected_co2_kg"] > totals["co2_kg"] + 10
    assert f"CO2, corrected for stored energy {totals['corrected_co2_kg']:.0f} kg" in simulate(plant, legs)


@pytest.mark.parametrize("controller", ["ems", "rule"])
def test_a_charger_too_small_for_the_timetable_is_named(simulate, controller):
    said = simulate(electric(400), [CROSSINGS], "--controller", controller)
    assert "10 min at the quay need 700 kW, not 400, so the batteries lose about 50 kWh on each trip" in said
    assert "too small" not in simulate(electric(750), [CROSSINGS], "--controller", controller)


def test_a_night_at_the_quay_does_not_make_up_for_the_days_short_stays(simulate):
    """Twenty-five passages take 2,500 kWh. The batteries hold 1,400, and 24 stays must give the rest."""
    night = {"duration_s": 8 * 3600, "aux_load_kw": 100, "shore": True}
    legs = [CROSSINGS | {"repeat": 25}, night, CROSSINGS]
    said = simulate(electric(300), legs, "--controller", "rule")
    assert "10 min at the quay need 375 kW, not 300" in said
    assert "too small" not in simulate(electric(375), legs, "--controller", "rule")


def test_a_ship_with_no_engine_is_shown_no_fuel(simulate):
    said = simulate(electric(750), [CROSSINGS], "--against", "rule")
    assert "kWh from the shore" in said
    assert "fuel" not in said.lower()


def test_costs_are_in_the_plants_currency(simulate):
    legs = [{"duration_s": 600, "aux_load_kw": 400}]
    plant = {"gensets": [genset()], "fuel_price_per_kg": 1}
    assert "money" not in simulate(plant, legs, "--against", "rule")
    assert simulate(plant | {"currency": "NOK"}, legs, "--against", "rule").count(" NOK") == 3
