"""The saving that is counted aboard, against the same voyage sailed twice."""

from datetime import timedelta
from itertools import islice

import pytest
from pytest import approx

from ems import Controller, Snapshot
from interfaces.files.documents import read_plant, read_scenario
from simulators.closed_loop import launch, totals
from simulators.shadow.reported import ReportedShip
from simulators.shadow.saving import AdviceShadow, RuleShadow
from simulators.voyage import ScenarioVoyage
from tests.builders import PROMPT, battery, genset, plant, state, voyage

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


def test_a_start_that_the_rule_makes_too_does_not_move_the_saving():
    """The real ship is run by the rule, so nothing is saved. Its start is seen 30 s after the twin's."""
    ship_plant = plant(
        genset(count=2, start_time_s=30, start_cost=100, start_fuel_kg=10), fuel_price_per_kg=1
    )
    sailed = voyage((100, 500), (1500, 950), step_s=5)
    ship = launch(ship_plant, sailed)
    shadow = RuleShadow(ship_plant, 5, None, {})
    setpoints = Controller(ship_plant).step(state(500), 0)
    saved = []
    for now in sailed:
        ship.meet(now)
        shadow.step(ship.telemetry(), setpoints, now.now_s, sailed.epoch)
        ship.advance()
        saved.append((shadow.saving.saved_cost, shadow.saving.saved_fuel_kg))
    assert ship.ledger.starts == 1
    assert max(abs(cost) for cost, _ in saved) < 0.08 * 110
    assert max(abs(kg) for _, kg in saved) < 0.1 * 10
    saving = shadow.saving
    assert saving.actual_cost + saving.deferred.ems_cost == approx(ship.ledger.cost, rel=0.005)
    assert saving.saved_cost == approx(saving.rule_cost - saving.actual_cost)


def test_the_rate_of_the_saving_is_its_recent_growth():
    ship = plant(genset(count=2, **PROMPT), conventional_pms={"start_load": 0.6, "stop_load": 0.5})
    before, after = (in_command(ship, voyage((seconds, 700), step_s=10))[0] for seconds in (3000, 3600))
    assert after.saved_kg_per_h == approx(6 * (after.saved_fuel_kg - before.saved_fuel_kg), rel=0.02)
    assert after.saved_kg_per_h > 5


def test_while_the_pms_ignores_the_ems_fuel_is_counted_and_no_saving():
    ship = plant(genset())
    shadow = RuleShadow(ship, 36, None, {})
    setpoints = Controller(ship).step(state(750), 0)
    count = shadow.step_ignored(
        state(750, g={"running": True, "power_kw": 750}), setpoints, 0, CROSSINGS.epoch
    )
    assert (count.real.burnt_kg, count.saved_fuel_kg, shadow.saving.duration_s) == (approx(1.5), 0, 0)
    assert shadow.step_ignored(state(750), setpoints, 36, CROSSINGS.epoch) is None


def test_nothing_is_counted_while_gap_follows_gap():
    ship = plant(genset())
    shadow = RuleShadow(ship, 1, None, {})
    setpoints = Controller(ship).step(state(750), 0)
    for now_s in (0, 10, 20, 30, 31):
        shadow.step(state(750), setpoints, now_s, CROSSINGS.epoch)
    assert shadow.saving.duration_s == 2


HYBRID = plant(genset(), batteries=[battery(id="bat", capacity_kwh=400, efficiency=1)])


def booked_kwh(readings, step_s=10):
    """What the accounts take to have left the cells, for a list of the BMS's readings. None is no reading."""
    real = ReportedShip(HYBRID, step_s, {})
    for reading in readings:
        bms = {"batteries": {"bat": reading}} if reading else None
        pms = {"aux_load_kw": 0, "gensets": {"g": {"running": False}}}
        real.step(Snapshot.model_validate({"pms": pms, "bms": bms}), None, None, step_s, 0.0)
    return real.accounts.ledger.corrected_fuel_kg / real.accounts.fuel_kg_per_kwh


def cycled(powers_kw, soc=0.7, capacity_kwh=400, step_s=10):
    """An honest BMS's readings, each after a step at that power."""
    readings = [{"soc": soc, "power_kw": 0}]
    for kw in powers_kw:
        soc -= kw * step_s / 3600 / capacity_kwh
        readings.append({"soc": soc, "power_kw": kw})
    return readings


def shifted(readings, by, first=90, over=1):
    return [
        one | {"soc": one["soc"] + by * min(max(n - first + 1, 0) / over, 1)}
        for n, one in enumerate(readings)
    ]


@pytest.mark.parametrize("by", [0.25, 0.03, 0.006, -0.006, -0.03, -0.25])
@pytest.mark.parametrize("kw", [0, 200, -100])
def test_a_jump_in_the_charge_is_no_energy_and_what_flows_still_is(kw, by):
    assert booked_kwh(shifted(cycled([kw] * 180, soc=0.6), by)) == approx(kw / 2, abs=0.01)


def test_nor_is_a_recalibration_that_the_bms_spreads_over_minutes():
    assert booked_kwh(shifted(cycled([0] * 180), 0.1, over=60)) == approx(0, abs=0.01)


def test_without_a_power_meter_the_charge_counts_but_for_its_jumps():
    readings = [{"soc": one["soc"]} for one in shifted(cycled([200] * 180), -0.05)]
    assert booked_kwh(readings) == approx(100, abs=1)


@pytest.mark.parametrize("absent", [None, {"soc": 0, "available": False}])
def test_a_battery_that_drops_out_and_returns_with_another_charge_gives_nothing(absent):
    assert booked_kwh([*cycled([200] * 90), *[absent] * 30, *cycled([200] * 90, soc=0.3)]) == approx(100)


def test_stored_energy_is_valued_by_the_state_of_health_and_a_change_in_that_is_no_energy():
    worn = [{"soc": one["soc"], "soh": 0.5} for one in cycled([100] * 180, capacity_kwh=200)]
    assert booked_kwh(worn) == approx(50)
    assert booked_kwh([*worn, *[worn[-1] | {"soh": soh} for soh in (0.9, 90, 0, 0.6)]]) == approx(50)


DAY_KW = ([200] * 180 + [-200] * 180) * 24


@pytest.mark.parametrize("digits", [2, 3, 9])
def test_a_meter_s_error_does_not_add_up(digits):
    """Counted by its power alone, the battery would have given 192 kWh."""
    readings = [{"soc": round(one["soc"], digits), "power_kw": one["power_kw"] + 8} for one in cycled(DAY_KW)]
    assert booked_kwh(readings) == approx(0, abs=8)


def test_nor_does_its_offset_while_the_battery_rests():
    assert booked_kwh([{"soc": 0.5, "power_kw": 4}] * 8640) == approx(0, abs=5)


def test_nor_does_a_drift_that_the_bms_takes_back_in_jumps():
    """It gains 3 % an hour and is set right every fourth, which would come to 1,152 kWh in four days."""
    readings = cycled(([200] * 30 + [-200] * 30) * 96, step_s=60)
    drifting = [one | {"soc": one["soc"] + 0.12 * (n % 240) / 240} for n, one in enumerate(readings)]
    assert abs(booked_kwh(drifting, step_s=60)) < 1.2 * 400


def recalibrated(snapshot, by):
    batteries = {
        name: one.model_copy(update={"soc": one.soc + by}) for name, one in snapshot.bms.batteries.items()
    }
    return snapshot.model_copy(update={"bms": snapshot.bms.model_copy(update={"batteries": batteries})})


@pytest.mark.parametrize("by", [0.1, -0.02])
def test_a_recalibration_changes_neither_saving(ferry, by):
    sailed = voyage((300, 130), (300, 720), step_s=5)
    ship = launch(ferry, sailed)
    controller = Controller(ferry, 5)
    advised = [AdviceShadow(ferry, 5, None) for _ in range(2)]
    commanded = [RuleShadow(ferry, 5, None, {}) for _ in range(2)]
    for now in sailed:
        ship.meet(now)
        snapshot = ship.telemetry()
        setpoints = controller.step(snapshot, now.now_s)
        for n, told in enumerate([snapshot, recalibrated(snapshot, by * (now.now_s > 400))]):
            advised[n].step(told, now.now_s, sailed.epoch)
            commanded[n].step(told, setpoints, now.now_s, sailed.epoch)
        ship.receive(setpoints, now.now_s)
        ship.advance()
    for steady, jumped in (advised, commanded):
        assert jumped.saving.saved_fuel_kg == approx(steady.saving.saved_fuel_kg, abs=0.01)


def test_the_saving_aboard_counts_a_demand_charge_and_telemetry_s_prices():
    quay = {"id": "quay", "max_kw": 800, "demand_price_per_kw": 10}
    ship = plant(genset(rated_kw=400), batteries=[battery()], shore=[quay], fuel_price_per_kg=0.9)
    call = 1800, 60, {"shore": True, "price_per_kwh": 0.08}
    sailed = voyage(*[(1800, 200, {"mission": {"mode": "cost"}}), call] * 3, step_s=30)
    saving, ours = in_command(ship, sailed)
    rule = totals(ship, sailed, "rule")
    assert (saving.actual_cost, saving.rule_cost) == approx((ours.cost, rule.cost), rel=0.03)
    assert saving.ems_demand["quay"].peak_kw == approx(ours.peak_shore_kw, rel=0.05)
    assert saving.pms_demand["quay"].peak_kw == approx(rule.peak_shore_kw, rel=0.05)


def test_a_daemon_that_keeps_missing_cycles_seldom_launches_its_twin_but_counts_the_ships_fuel(ferry):
    ship = launch(ferry, CROSSINGS)
    shadow = AdviceShadow(ferry, 1, None)
    counts = []
    for now in islice(CROSSINGS, 21):  # every step is five periods long, and so a gap
        ship.meet(now)
        ship.advance()
        counts.append(
            shadow.step(ship.telemetry(), now.now_s, CROSSINGS.epoch + timedelta(seconds=now.now_s))
        )
    assert [abs(one.saved_fuel_kg) > 1e-4 for one in counts] == [True, *[False] * 19, True]
    assert all(one.real.burnt_kg > 0 for one in counts)
