"""Worked examples of the emission accounts."""

import pytest
from pytest import approx

from ems.plant.fuels import FACTORS
from interfaces.reports.totals import estimate_rows
from simulators.closed_loop import totals
from simulators.compliance import estimates
from simulators.ship.ledger import Ledger
from tests.builders import genset, log, plant

TANKER = {"type": "tanker", "deadweight_t": 46000}


def estimated(tonnes, year=2025, ship=TANKER, fuels=None, **more):
    burnt = Ledger(fuel_kg_by_type={name: 1000 * t for name, t in tonnes.items()}, **more)
    return estimates(plant(genset(), ship=ship, fuels=fuels or {}), burnt, year)


@pytest.mark.parametrize(
    ("fuel", "overrides", "well_to_wake", "ets"),
    [
        ("hfo", {}, 91.74420, 3.16310),
        ("lfo", {}, 91.39244, 3.20010),
        ("diesel", {}, 90.76745, 3.25510),
        ("lng", {}, 89.20293, 3.56100),
        ("lng", {"slip": 0.002}, 76.08074, 2.82959),
        ("methanol", {}, 103.15377, 1.42410),
        ("hydrogen", {}, 132, 0),
    ],
)
def test_a_tonne_of_each_fuel(fuel, overrides, well_to_wake, ets):
    found = estimated({fuel: 1}, 2026, fuels={fuel: overrides})
    assert (found.fueleu_g_per_mj, found.ets_t) == approx((well_to_wake, ets), abs=6e-6)


@pytest.mark.parametrize(
    ("tonnes", "shore_kwh", "intensity", "penalty_eur"),
    [
        ({"hfo": 12_000, "diesel": 1400}, 0, 91.63722, approx(802_011, abs=10)),
        ({"diesel": 1000}, 0, 90.76745, approx(39_397, abs=1)),
        ({"diesel": 1000}, 1e6, 83.70994, 0),
    ],
)
def test_fueleu_in_2025(tonnes, shore_kwh, intensity, penalty_eur):
    found = estimated(tonnes, shore_kwh=shore_kwh)
    assert found.fueleu_g_per_mj == approx(intensity, abs=1e-5)
    assert found.fueleu_penalty_eur == penalty_eur


def test_the_other_warming_potentials_fail_a_medium_speed_gas_engine():
    assert estimated({"lng": 1000}).fueleu_penalty_eur == 0
    assert estimated({"lng": 1000}, ship=TANKER | {"fueleu_gwp": [28, 265]}).fueleu_penalty_eur > 0


def test_the_carbon_intensity_of_a_ro_pax():
    ship = {"type": "ro_pax", "gross_tonnage": 25_000}
    found = estimated({"diesel": 19_000}, 2026, ship, distance_nm=150_000)
    assert (found.cii, found.cii_required) == approx((16.243733, 17.073930), abs=1e-6)
    assert found.cii_rating == "C"


def test_a_bulk_carrier_is_capped_in_the_reference_line_alone():
    ship = {"type": "bulk_carrier", "deadweight_t": 400_000}
    found = estimated({"hfo": 10_000}, 2023, ship, distance_nm=50_000)
    assert found.cii == approx(1e10 * FACTORS["hfo"].co2_kg_per_kg / (400_000 * 50_000))
    assert found.cii_required == approx(0.95 * 4745 * 279_000**-0.622)


@pytest.mark.parametrize(
    ("year", "ets_t"), [(2023, 0), (2024, 0.4 * 3.206), (2025, 0.7 * 3.206), (2026, 3.2551), (2031, 3.2551)]
)
def test_the_ets_is_phased_in(year, ets_t):
    assert estimated({"diesel": 1}, year).ets_t == approx(ets_t)


def test_no_rule_is_applied_before_it_began():
    found = estimated({"hfo": 1000}, 2022, distance_nm=10_000)
    assert (found.fueleu_limit_g_per_mj, found.fueleu_penalty_eur, found.cii_rating) == (None, 0, None)
    assert estimated({"hfo": 1000}, 2024).fueleu_penalty_eur == 0
    assert [row[0] for row in estimate_rows([found])] == ["CII", "FuelEU intensity"]


def test_each_engine_has_its_own_methane_slip():
    otto = genset("otto", fuel="lng", must_run=True)
    diesel_cycle = genset("diesel_cycle", fuel="lng", slip=0.002, must_run=True)
    ship = plant(otto, diesel_cycle, ship=TANKER)
    burnt = totals(ship, log([1000, 1000], 600), "rule")
    assert estimates(ship, burnt, 2026).fueleu_g_per_mj == approx((89.20293 + 76.08074) / 2)


def test_only_an_engine_on_gas_has_slip():
    with pytest.raises(ValueError, match="burns diesel"):
        plant(genset(slip=0.01))


def test_a_ship_that_lies_still_has_no_carbon_intensity():
    assert estimated({"diesel": 1}).cii is None
