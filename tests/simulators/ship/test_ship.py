import numpy as np
import pytest
from pytest import approx

from ems import BmsTelemetry, PcsTelemetry, PmsTelemetry, Setpoints
from interfaces.files.documents import read_plant
from simulators.closed_loop import launch, sail, totals
from simulators.ship.accounts import SwingCounter
from tests.builders import PROMPT, battery, genset, log, on_line, plant, socs, two_buses, unit_kw, voyage


def orders(valid_for_s=1e9, **kw):
    gensets = {name: {"run": power is not None, "power_kw": power or 0} for name, power in kw.items()}
    return Setpoints.model_validate({"valid_for_s": valid_for_s, "gensets": gensets})


def steer(ship_plant, trip, setpoints):
    """Each unit's power in every step, under one setpoints message."""
    ship = launch(ship_plant, trip)
    rows = []
    ship.receive(setpoints, 0.0)
    for conditions in trip:
        ship.meet(conditions)
        ship.advance()
        rows.append(unit_kw(ship))
    return ship, np.array(rows)


def test_a_set_takes_time_to_start_and_to_ramp_whatever_it_is_told():
    ship, kw = steer(
        plant(genset(count=2, start_time_s=10, ramp_kw_per_s=50)), voyage((30, 800)), orders(g1=400, g2=400)
    )
    assert kw[:10, 1] == approx(0)
    assert kw[10:18, 1] == approx(np.arange(1, 9) * 50)
    assert kw.sum(axis=1) == approx(800)
    assert ship.ledger.starts == 1


def test_the_pms_balances_the_bus_when_the_setpoints_do_not():
    _, kw = steer(plant(genset(count=2)), voyage((3, 700)), orders(g1=200, g2=None))
    assert kw[-1] == approx([700, 0])


def test_the_pms_starts_a_standby_set_that_the_ems_did_not_ask_for():
    trip = voyage((5, 700), (60, 1400, {"ramp_s": 0}))
    ship, kw = steer(plant(genset(count=2, start_time_s=10)), trip, orders(g1=700, g2=None))
    assert kw[-1].sum() == approx(1400)
    assert ship.ledger.unserved_kwh == approx(400 * 12 / 3600)


def test_the_pms_takes_over_when_setpoints_expire():
    ship, kw = steer(plant(genset(count=2, **PROMPT)), voyage((200, 600)), orders(3, g1=500, g2=100))
    assert kw[2] == approx([500, 100])
    assert kw[3] == approx([300, 300])
    assert sorted(kw[-1]) == approx([0, 600])
    assert ship.ledger.fallback_s == 197


def test_a_broken_dwell_time_is_counted():
    ship_plant = plant(genset(count=2, start_time_s=0))
    trip = voyage((3, 500))
    ship = launch(ship_plant, trip)
    for conditions, second in zip(trip, (100, None, 100), strict=True):
        ship.meet(conditions)
        ship.receive(orders(g1=400, g2=second), conditions.now_s)
        ship.advance()
    assert ship.ledger.broken_dwells == 2


def test_the_bms_does_not_let_a_battery_past_its_limits():
    ship_plant = plant(genset(), batteries=[battery(capacity_kwh=10)])
    setpoints = Setpoints.model_validate(dict(orders(g=0)) | {"batteries": {"bat": {"power_kw": 9000}}})
    ship, kw = steer(ship_plant, voyage((60, 700)), setpoints)
    assert (kw[0, 1], kw[-1, 1], socs(ship)[0]) == approx((500, 0, 0.2))


def test_the_ship_gathers_way_and_settles_on_its_propeller_curve(frigate):
    trip = voyage((10, 1000), (900, 1000, {"speed_kn": 14}), step_s=2)
    steps = [
        (s.machinery.hull.speed_kn, s.machinery.shafts[0].rpm, s.machinery.shafts[0].kw)
        for s in sail(frigate, trip, "rule")
    ]
    assert steps[45][1] == approx(81)
    assert steps[45][0] < 13
    assert steps[45][2] > 1710
    assert steps[-1] == approx((14, 81, 1710), rel=1e-3)


def test_astern_is_a_negative_speed_at_positive_power(frigate):
    *_, ship = sail(frigate, voyage((10, 1000), (300, 1000, {"speed_kn": -5}), step_s=2))
    port = ship.telemetry().pcs.shafts["port"]
    assert port.speed_rpm < 0 < port.power_kw
    assert ship.machinery.hull.speed_kn < -3


def test_noise_and_waves_are_seeded(frigate):
    def readings(seed):
        trip = voyage(
            (30, 1500, {"speed_kn": 14, "waves": 0.1}), load_noise=0.02, sensor_noise=0.01, seed=seed
        )
        return [
            (s.telemetry().pms.aux_load_kw, s.machinery.shafts[0].kw) for s in sail(frigate, trip, "rule")
        ]

    assert readings(1) == readings(1) != readings(2)
    assert (np.std(readings(1), axis=0) > [10, 30]).all()


@pytest.mark.parametrize("seed", range(4))
def test_mismatch_puts_fuel_off_by_the_stated_part(seed):
    ships = [launch(plant(genset()), voyage((1, 0), mismatch=m, seed=seed)) for m in (0, 0.03)]
    for kw in (250.0, 1000.0):
        true, off = (ship.machinery.gensets[0].fuel.at(0.0, kw) for ship in ships)
        assert abs(off / true - 1) == approx(0.03)


@pytest.mark.parametrize("controller", ["ems", "rule"])
@pytest.mark.parametrize("fault", [{"kind": "trip"}, {"kind": "derate", "fraction": 0.2}])
def test_a_faulty_set_is_relieved(controller, fault):
    trip = voyage((700, 750), faults=[{"at_s": 50, "unit": "g1", **fault}])
    *_, ship = sail(plant(genset(count=2), batteries=[battery(max_discharge_kw=900)]), trip, controller)
    assert unit_kw(ship)[0] <= 200
    assert unit_kw(ship)[1] > 500
    assert ship.ledger.unserved_kwh == 0


@pytest.mark.parametrize("controller", ["ems", "rule"])
def test_a_set_that_fails_to_start_is_worked_around(controller):
    trip = voyage((20, 700), (300, 1500), faults=[{"at_s": 0, "unit": "g2", "kind": "fail_to_start"}])
    *_, ship = sail(plant(genset(count=3)), trip, controller)
    assert on_line(ship) == [True, False, True]


def test_the_rest_of_the_ship_goes_by_outside_hardware(frigate):
    def after(outside):
        trip = voyage((2, 1000))
        ship = launch(frigate, trip)
        ship.outside = outside
        for conditions in trip:
            ship.meet(conditions)
            ship.advance()
        return ship

    assert sum(unit_kw(after(PmsTelemetry(aux_load_kw=1800)))) == approx(1800)
    assert socs(after(BmsTelemetry(batteries={"bat1": {"soc": 0.31}})))[0] == approx(0.31, abs=1e-3)
    shafts = {name: {"power_kw": 300, "speed_rpm": 45} for name in ("port", "stbd")}
    assert after(PcsTelemetry(shafts=shafts)).machinery.by_id["em_port"].kw == approx(300)


class TestLoadSteps:
    JUMP = voyage((10, 200), (20, 900, {"ramp_s": 0}))

    def test_a_set_accepts_one_step_at_once_and_another_after_its_recovery(self):
        ship, kw = steer(plant(genset(), vital_fraction=0.1), self.JUMP, orders(g=200))
        assert kw[9:17, 0] == approx([200] + [700] * 5 + [900] * 2)
        assert (ship.ledger.unserved_kwh, ship.ledger.vital_unserved_kwh) == approx((200 * 5 / 3600, 0))

    def test_between_steps_it_can_still_follow_its_ramp(self):
        slow = genset(load_step=0.25, step_recovery_s=10, ramp_kw_per_s=5)
        _, kw = steer(plant(slow, vital_fraction=0.1), self.JUMP, orders(g=200))
        assert kw[10:21, 0] == approx([*range(450, 500, 5), 700])

    def test_a_battery_takes_what_the_set_cannot(self):
        ship = plant(genset(), batteries=[battery(max_discharge_kw=250)])
        assert totals(ship, self.JUMP, "rule").unserved_kwh == 0

    def test_vital_load_that_no_source_accepts_is_a_blackout(self):
        assert totals(plant(genset(), vital_fraction=1), self.JUMP, "rule").blackouts == 1
        assert totals(plant(genset(load_step=0.7), vital_fraction=1), self.JUMP, "rule").blackouts == 0

    def test_propulsion_gives_way_before_other_load(self):
        shaft = {"id": "s", "propeller": {"speed_kn": [10], "speed_rpm": [100], "power_kw": [600]}}
        motor = {"id": "m", "shaft": "s", "rated_kw": 600}
        ship = plant(genset(rated_kw=2000, load_step=0.2), shafts=[shaft], machines=[motor])
        trip = voyage((10, 200, {"speed_kn": 10}), (1, 900, {"speed_kn": 10, "ramp_s": 0}))
        *_, last = sail(ship, trip, "rule")
        assert (*unit_kw(last), last.unserved_kw) == approx((1200, 300, 0))


class TestIdling:
    WILLANS = {"power_kw": [0, 1000], "kg_per_h": [36, 236]}

    @pytest.mark.parametrize("step_s", [1, 60])
    def test_a_start_burns_its_own_fuel_and_idles_for_its_time(self, step_s):
        def burnt_kg(**start):
            ship = plant(genset("a", fuel_flow=self.WILLANS), genset("b", fuel_flow=self.WILLANS, **start))
            ledger = steer(ship, voyage((120, 500), step_s=step_s), orders(a=500, b=0))[0].ledger
            return ledger.fuel_kg - 36 * ledger.running_h

        assert burnt_kg(start_time_s=40, start_fuel_kg=2) - burnt_kg(start_time_s=0) == approx(2.4)

    def test_an_engine_that_waits_for_its_clutch_burns_fuel(self):
        idle = {"run": True, "power_kw": 0}
        setpoints = {
            "valid_for_s": 1e9,
            "gensets": {"dg": idle | {"run": False}},
            "engines": {"me1": idle, "me2": idle | {"run": False}},
            "machines": {"em1": idle, "em2": idle},
            "batteries": {"bat1": idle, "bat2": idle},
        }
        ship, _ = steer(read_plant("tug"), voyage((600, 40)), Setpoints.model_validate(setpoints))
        idle_kg_per_h = 2 * 0.380 * 92 - 0.285 * 184  # the line through its two lowest points
        assert ship.ledger.fuel_kg == approx(0.8 + idle_kg_per_h / 6)
        assert ship.ledger.running_h == 0


@pytest.mark.parametrize(("name", "knots", "seconds"), [("tug", 13, 12), ("frigate", 25, 120)])
def test_the_lever_has_the_rate_of_its_ship(name, knots, seconds):
    trip = voyage((1, 80), (seconds + 5, 80, {"speed_kn": knots}))
    ship = launch(read_plant(name), trip)
    shaft = ship.machinery.shafts[0]
    rpm = []
    for conditions in trip:
        ship.meet(conditions)
        rpm.append(shaft.rpm)
    assert rpm[seconds - 1] < rpm[seconds] == approx(shaft.ordered_rpm)


def test_a_leg_opens_a_tie_until_another_closes_it():
    legs = (5, 1000), (5, 1000, {"ties": {"t": "open"}}), (5, 1000), (5, 1000, {"ties": {"t": "closed"}})
    seen = [
        (ship.telemetry().pms.ties["t"].closed, *map(round, unit_kw(ship)))
        for ship in sail(two_buses(), voyage(*legs), "rule")
    ]
    assert seen[4::5] == [(True, 500, 500), (False, 600, 400), (False, 600, 400), (True, 500, 500)]


class TestSilentFaults:
    def test_a_battery_derates_with_no_word(self):
        fault = {"at_s": 0, "unit": "bat", "kind": "derate", "fraction": 0.1, "silent": True}
        *_, ship = sail(
            plant(batteries=[battery()], vital_fraction=0), voyage((5, 300), faults=[fault]), "rule"
        )
        reading = ship.telemetry().bms.batteries["bat"]
        assert (reading.power_kw, reading.max_kw, reading.max_discharge_kw) == (approx(50), None, None)

    def test_a_set_keeps_tripping_and_is_still_reported_available(self):
        fault = {"at_s": 0, "unit": "g2", "kind": "keeps_tripping", "after_s": 10}
        ship, kw = steer(plant(genset(count=2)), voyage((130, 600), faults=[fault]), orders(g1=300, g2=300))
        assert np.flatnonzero(np.diff((kw[:, 1] > 0).astype(int))).tolist() == [29, 39, 69, 79, 109, 119]
        assert ship.telemetry().pms.gensets["g2"].available


@pytest.mark.parametrize(
    ("powers_kw", "swings"),
    [([0, 500, 1000], 0), ([0, 500, 290, 500], 2), ([0, 500, 310, 500], 0), ([300, -300, 300, -300], 2)],
)
def test_a_swing_is_a_turn_by_a_fifth_of_the_rating(powers_kw, swings):
    counter = SwingCounter(1000)
    for kw in powers_kw:
        counter.add(kw)
    assert counter.count == swings


def test_swings_and_low_load_hours_are_totalled():
    ledger = totals(plant(genset()), log([150, 600, 150, 200], 900), "rule")
    assert (ledger.swings, ledger.low_load_h) == (1, 0.5)
