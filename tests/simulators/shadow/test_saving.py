"""The saving that is counted aboard, against the same voyage sailed twice."""

from datetime import timedelta

import pytest
from pytest import approx

from ems import Controller
from interfaces.files.documents import read_plant, read_scenario
from simulators.closed_loop import launch, totals
from simulators.shadow.saving import AdviceShadow, RuleShadow
from simulators.voyage import ScenarioVoyage
from tests.builders import genset, plant, state, voyage

CROSSINGS = voyage(*[(600, 130), (900, 720), (600, 380)] * 3, step_s=5, load_noise=0.02)


def in_command(ship_plant, sailed):
    ship = launch(ship_plant, sailed)
    controller = Controller(ship_plant, sailed.step_s)
    shadow = RuleShadow(ship_plant, sailed.step_s, None, {})
    for now in sailed:
        ship.meet(now)
        time = sailed.epoch + timedelta(seconds=now.now_s)
        snapshot = ship.telemetry()
        setpoints = controller.step(snapshot, now.now_s, time)
        shadow.step(snapshot, setpoints, now.now_s, time)
        ship.receive(setpoints, now.now_s)
        ship.advance()
    return shadow.saving, ship.ledger


def test_the_advised_saving_is_what_the_closed_loop_saves(ferry):
    ship = launch(ferry, CROSSINGS)
    shadow = AdviceShadow(ferry, CROSSINGS.step_s, None)
    for now in CROSSINGS:
        ship.meet(now)
        shadow.step(ship.telemetry(), now.now_s, CROSSINGS.epoch + timedelta(seconds=now.now_s))
        ship.advance()
    rule_kg = ship.ledger.corrected_fuel_kg
    assert shadow.saving.actual_fuel_kg == approx(rule_kg, rel=0.003)
    assert shadow.saving.saved_fuel_kg == approx(
        rule_kg - totals(ferry, CROSSINGS).corrected_fuel_kg, rel=0.1
    )


def test_the_saving_in_command_is_what_the_closed_loop_saves(ferry):
    saving, ours = in_command(ferry, CROSSINGS)
    rule = totals(ferry, CROSSINGS, "rule")
    assert (saving.actual_fuel_kg, saving.actual_cost) == approx(
        (ours.corrected_fuel_kg, ours.cost), rel=0.005
    )
    assert saving.saved_fuel_kg == approx(rule.corrected_fuel_kg - ours.corrected_fuel_kg, rel=0.1)
    assert saving.saved_cost == approx(rule.cost - ours.cost, rel=0.1)


@pytest.mark.parametrize(
    ("name", "scenario", "step_s"),
    [
        ("tug", "tug-job", 4),
        ("plug-in-ferry", "crossings", 30),
        ("fuel-cell-ferry", "crossings-no-shore", 30),
    ],
)
def test_so_it_is_with_shafts_shore_power_and_unlike_fuels(name, scenario, step_s):
    ship = read_plant(name)
    sailed = ScenarioVoyage(read_scenario(scenario, ship), step_s)
    saving, ours = in_command(ship, sailed)
    assert (saving.actual_cost, saving.rule_cost) == approx(
        (ours.cost, totals(ship, sailed, "rule").cost), rel=0.02
    )


def test_keeping_reserve_is_not_shown_as_a_loss():
    ship = plant(genset(count=3), reserve="largest_source", vital_fraction=1)
    saving, _ = in_command(ship, voyage((1800, 600), step_s=10))
    assert saving.actual_fuel_kg > 1.1 * 0.5 * 600 * 0.206  # two sets run where one would carry the load
    assert saving.saved_fuel_kg == approx(0, abs=0.05)


def test_a_flow_meter_counts_on_both_sides():
    faults = [{"at_s": 0, "unit": "g", "kind": "burns_more", "fraction": 0.1}]
    saving, _ = in_command(
        plant(genset()), voyage((3600, 750), step_s=30, faults=faults, flow_meter_noise=0.01)
    )
    assert saving.actual_fuel_kg == approx(165, rel=0.005)
    assert saving.saved_fuel_kg == approx(0, abs=0.5)


def test_nothing_is_counted_while_gap_follows_gap():
    ship = plant(genset())
    shadow = RuleShadow(ship, 1, None, {})
    setpoints = Controller(ship).step(state(750), 0)
    for now_s in (0, 10, 20, 30, 31):
        shadow.step(state(750), setpoints, now_s, CROSSINGS.epoch)
    assert shadow.saving.duration_s == 2
