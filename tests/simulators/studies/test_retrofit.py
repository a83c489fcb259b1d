"""The retrofit study, on plants whose answer can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook
from pytest import approx

import shipboard_ems as se
from simulators.studies.retrofit.cash_flow import CashFlow

GENSET = {"id": "dg", "count": 2, "rated_kw": 500, "sfc": {"load": [0.1, 1], "g_per_kwh": [380, 200]}}
PLANT = {"name": "boat", "currency": "NOK", "fuel_price_per_kg": 1.0, "gensets": [GENSET]}
STUDY = {"capacity_kwh": [50, 200], "power_kw": [200], "prices": {"per_kwh": 300, "per_kw": 100}}


def hours_at(kw, hours=6):
    return pd.Series(kw, pd.date_range("2026-01-01", periods=12 * hours, freq="5min", tz="UTC"), dtype=float)


def study(load_kw=None, plant=PLANT, **changes):
    load_kw = hours_at(200) if load_kw is None else load_kw
    return se.study("retrofit", STUDY | changes, plant=plant, load_kw=load_kw)


@pytest.fixture(scope="module")
def usual():
    return study(days_per_year=300)


def test_the_best_saving_is_that_of_a_simulation_of_the_design(usual):
    best = usual.totals["best"]
    refitted = se.simulate(PLANT | usual.totals["plant_fragment"], hours_at(200), mode="cost")
    today = se.simulate(PLANT, hours_at(200), "rule")
    wear = refitted.trace["wear:new_battery"].sum()
    saved = today.totals["cost"] - (refitted.totals["cost"] - wear)
    assert best["saving_per_year"] == approx(saved * 300 * 24 / 6)
    assert best["saving_per_year"] > 0
    assert best["equipment_saving_per_year"] + best["ems_saving_per_year"] == approx(best["saving_per_year"])


def test_net_present_value_follows_the_plain_formula_and_ranks_the_designs(usual):
    designs = usual.totals["designs"]
    for one in designs:
        annuity = (1 - 1.08**-10) / 0.08
        replaced_at = np.arange(one["life_years"], 10, one["life_years"])
        replacements = (300 * one["capacity_kwh"] * 1.08**-replaced_at).sum()
        assert one["investment"] == 300 * one["capacity_kwh"] + 100 * 200
        assert one["npv"] == approx(annuity * one["saving_per_year"] - one["investment"] - replacements)
    assert [one["npv"] for one in designs] == sorted((one["npv"] for one in designs), reverse=True)


def test_other_prices_give_what_a_study_at_those_prices_gives():
    prices = {"per_kwh": 100, "per_kw": 0}
    one = {"capacity_kwh": 200, "battery": {"full_cycles": 1e6}}
    varied = {(v["of"], v["factor"]): v["npv"] for v in study(prices=prices, **one).totals["sensitivity"]}
    dear_fuel = study(plant=PLANT | {"fuel_price_per_kg": 1.3}, prices=prices, **one)
    assert varied["fuel_price", 1.3] == approx(dear_fuel.totals["best"]["npv"], rel=1e-3)
    assert varied["battery_price", 0.7] == approx(study(prices={"per_kwh": 70}, **one).totals["best"]["npv"])
    assert varied["load", 1.1] == approx(study(hours_at(220), prices=prices, **one).totals["best"]["npv"])


def test_a_battery_that_would_wear_out_is_spared_and_the_report_says_so(tmp_path):
    made = study(capacity_kwh=50, battery={"full_cycles": 800})
    (design,) = made.totals["designs"]
    assert design["wear_is_priced"]
    assert made.totals["plant_fragment"]["batteries"][0]["wear"]["replacement_cost"] == 300 * 50
    made.report(tmp_path / "spared.html")
    assert "A battery is spared" in (tmp_path / "spared.html").read_text()


def test_logged_powers_that_do_not_add_up_to_the_load_put_the_answer_in_doubt(tmp_path):
    made = study(pd.DataFrame({"load_kw": hours_at(200), "logged_kw:dg1": hours_at(100)}), capacity_kwh=50)
    assert "gave 600 kWh less than the load, or 50.0 %" in made.totals["caveats"][0]
    made.report(tmp_path / "page.html")
    assert "every saving" in (tmp_path / "page.html").read_text()


def test_none_pays_on_a_flat_fuel_curve(tmp_path):
    flat = GENSET | {"sfc": {"load": [0.1, 1], "g_per_kwh": [200, 200]}}
    made = study(plant=PLANT | {"gensets": [flat]})
    assert made.totals["best"] is None
    assert [one["payback_years"] for one in made.totals["designs"]] == [None, None]
    made.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert all(words in page for words in ("None pays", "vital_fraction", "battery_reserve_s", "NOK"))


def test_a_design_that_leaves_load_unserved_is_not_the_best():
    load_kw = hours_at(200)
    load_kw.iloc[40] = 1150
    made = study(load_kw, power_kw=[100, 400], capacity_kwh=[400], prices={"per_kwh": 10, "per_kw": 3000})
    serving, short = made.totals["designs"]
    assert (serving["power_kw"], serving["unserved_kwh"]) == (400, approx(0, abs=1e-3))
    assert short["unserved_kwh"] > 4
    assert short["npv"] > serving["npv"]


def test_leaving_the_first_charge_is_no_cycle():
    """With dear cells the battery is only reserve, however far its charge moves in the first hour."""
    made = study(hours_at(200, hours=2), capacity_kwh=50, prices={"per_kwh": 900})
    assert made.totals["best"]["life_years"] == approx(15, rel=0.02)


def test_a_charger_earns_the_difference_between_fuel_and_shore_power():
    log = hours_at(200).to_frame("load_kw").assign(shore_connected=True)
    plant = PLANT | {"reserve": "none"}
    made = study(log, plant, capacity_kwh=0, shore_kw=300, charger={"price_per_kwh": 0.1})
    today = se.simulate(plant, hours_at(200), "rule").totals["cost"]
    assert made.totals["best"]["saving_per_year"] == approx((today - 0.1 * 200 * 6) * 4 * 365, rel=0.02)
    assert made.totals["best"]["life_years"] is None


def test_the_logged_powers_are_how_the_ship_is_run_today():
    log = hours_at(200).to_frame("load_kw").assign(**{"logged_kw:dg1": 100.0, "logged_kw:dg2": 100.0})
    plant = PLANT | {"reserve": "none"}
    logged, ruled = study(log, plant).totals, study(plant=plant).totals
    assert (logged["against"], ruled["against"]) == ("logged", "rule")
    assert logged["cost_per_year_today"] > 1.05 * ruled["cost_per_year_today"]


def test_a_ship_that_ran_without_reserve_is_told_why_the_ems_seems_to_lose(tmp_path):
    log = hours_at(200).to_frame("load_kw").assign(**{"logged_kw:dg1": 200.0})
    made = study(log, capacity_kwh=[0, 50], prices={"per_kwh": 1})
    rule, logged = (se.simulate(PLANT, log, name).totals["cost"] for name in ("rule", "logged"))
    assert made.totals["pms_alone_per_year"] == approx((logged - rule) * 4 * 365)
    assert made.totals["designs"][0]["caveats"][0].startswith(
        "Over the log, the ship of today kept less reserve than the"
    )
    made.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "a year more than the sets as they ran in the log" in page
    assert "largest power" not in page


def test_a_new_charger_pays_its_demand_charge():
    log = hours_at(200).to_frame("load_kw").assign(shore_connected=True)
    free, charged = (
        study(log, PLANT | {"reserve": "none"}, capacity_kwh=0, shore_kw=300, charger=charger).totals["best"]
        for charger in ({"price_per_kwh": 0.1}, {"price_per_kwh": 0.1, "demand_price_per_kw": 5})
    )
    assert free["saving_per_year"] - charged["saving_per_year"] == approx(12 * 5 * 200, rel=0.05)


def test_the_workbook_holds_numbers(usual, tmp_path):
    usual.export(tmp_path / "designs.xlsx")
    book = load_workbook(tmp_path / "designs.xlsx")
    header, first, _ = book["designs"].values
    assert dict(zip(header, first, strict=True))["npv"] == approx(usual.totals["best"]["npv"])
    assert list(book["cash flow"].values)[-1][-1] == approx(usual.totals["best"]["npv"])


@pytest.mark.parametrize(
    ("saving", "life_years", "payback_years"), [(50, 15, 2), (40, 2, 3.75), (20, 2, None), (0, 15, None)]
)
def test_payback_counts_the_replacements_before_it(saving, life_years, payback_years):
    assert CashFlow(100, saving, 50, life_years, 10, 0.08).payback_years == payback_years


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"plant": {"gensets": [GENSET]}}, "fuel_price_per_kg"),
        ({"shore_kw": 100}, "never has the ship where she can plug in"),
        ({"discount_rate": 8}, "discount_rate"),
        ({"capacity_kwh": []}, "capacity_kwh"),
        ({"capacity": 3}, "did you mean 'capacity_kwh'"),
    ],
)
def test_a_mistake_is_named(changes, said):
    with pytest.raises(se.InputError, match=said):
        study(**changes)
