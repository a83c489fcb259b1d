import numpy as np
import pytest
from pytest import approx

from ems import BmsTelemetry, PcsTelemetry, PmsTelemetry, Setpoints
from ems.plant import physics
from simulators.closed_loop import sail, totals
from simulators.ship.ship import Ship
from tests.builders import PROMPT, battery, genset, log, plant, voyage


def orders(valid_for_s=1e9, **kw):
    gensets = {name: {"run": power is not None, "power_kw": power or 0} for name, power in kw.items()}
    return Setpoints.model_validate({"valid_for_s": valid_for_s, "gensets": gensets})


def steer(ship_plant, trip, setpoints):
    """Each unit's power in every step, under one setpoints message."""
    ship, rows = Ship(ship_plant, trip), []
    ship.receive(setpoints, 0.0)
    for conditions in trip:
        ship.meet(conditions)
        ship.advance()
        rows.append(ship.point["kw"].copy())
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
    ship_plant, trip = plant(genset(count=2, start_time_s=0)), voyage((3, 500))
    ship = Ship(ship_plant, trip)
    for conditions, second in zip(trip, (100, None, 100), strict=True):
        ship.meet(conditions)
        ship.receive(orders(g1=400, g2=second), conditions.now_s)
        ship.advance()
    assert ship.ledger.broken_dwells == 2


def test_the_bms_does_not_let_a_battery_past_its_limits():
    ship_plant = plant(genset(), batteries=[battery(capacity_kwh=10)])
    setpoints = Setpoints.model_validate(dict(orders(g=0)) | {"batteries": {"bat": {"power_kw": 9000}}})
    ship, kw = steer(ship_plant, voyage((60, 700)), setpoints)
    assert (kw[0, 1], kw[-1, 1], ship.socs[0]) == approx((500, 0, 0.2))


def test_the_rule_starts_at_85_and_stops_at_70_percent():
    ship_plant = plant(genset(count=2, **PROMPT))
    sets = [int(ship.point["on"].sum()) for ship in sail(ship_plant, log([840, 860, 710, 690], 900), "rule")]
    assert sets == [1, 2, 2, 1]


def test_the_rule_keeps_the_reserve_too():
    ship_plant = plant(genset(count=3, **PROMPT), reserve="largest_source")
    assert [int(ship.point["on"].sum()) for ship in sail(ship_plant, log([400, 400], 900), "rule")] == [2, 2]


def test_peak_shaving_lets_the_battery_take_a_burst():
    ship_plant = plant(genset(count=2), batteries=[battery()])
    trip = voyage((300, 700), (60, 1000), (300, 700))
    assert [totals(ship_plant, trip, name).starts for name in ("rule", "peak-shaving")] == [1, 0]


def test_the_ship_gathers_way_and_settles_on_its_propeller_curve(frigate):
    trip = voyage((10, 1000), (900, 1000, {"speed_kn": 14}), step_s=2)
    steps = [
        (s.propulsion.speed_kn, s.propulsion.rpm[0], s.propulsion.power_kw[0])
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
    assert ship.propulsion.speed_kn < -3


def test_noise_and_waves_are_seeded(frigate):
    def readings(seed):
        trip = voyage(
            (30, 1500, {"speed_kn": 14, "waves": 0.1}), load_noise=0.02, sensor_noise=0.01, seed=seed
        )
        return [
            (s.telemetry().pms.aux_load_kw, s.propulsion.power_kw[0]) for s in sail(frigate, trip, "rule")
        ]

    assert readings(1) == readings(1) != readings(2)
    assert (np.std(readings(1), axis=0) > [10, 30]).all()


@pytest.mark.parametrize("seed", range(4))
def test_mismatch_puts_fuel_off_by_the_stated_part(seed):
    models = [
        Ship(plant(genset()), voyage((1, 0), mismatch=m, seed=seed)).dispatcher.model for m in (0, 0.03)
    ]
    for kw in (250.0, 1000.0):
        true, off = (physics.running_rates(model.pool, model.specs[0], 0.0, kw)[0] for model in models)
        assert abs(off / true - 1) == approx(0.03)


@pytest.mark.parametrize("controller", ["ems", "rule"])
@pytest.mark.parametrize("fault", [{"kind": "trip"}, {"kind": "derate", "fraction": 0.2}])
def test_a_faulty_set_is_relieved(controller, fault):
    trip = voyage((700, 750), faults=[{"at_s": 50, "unit": "g1", **fault}])
    *_, ship = sail(plant(genset(count=2), batteries=[battery(max_discharge_kw=900)]), trip, controller)
    assert ship.point["kw"][0] <= 200
    assert ship.point["kw"][1] > 500
    assert ship.ledger.unserved_kwh == 0


@pytest.mark.parametrize("controller", ["ems", "rule"])
def test_a_set_that_fails_to_start_is_worked_around(controller):
    trip = voyage((20, 700), (300, 1500), faults=[{"at_s": 0, "unit": "g2", "kind": "fail_to_start"}])
    *_, ship = sail(plant(genset(count=3)), trip, controller)
    assert [mover.on_line for mover in ship.movers] == [True, False, True]


def test_the_rest_of_the_ship_goes_by_outside_hardware(frigate):
    def after(outside):
        trip = voyage((2, 1000))
        ship = Ship(frigate, trip)
        ship.outside = outside
        for conditions in trip:
            ship.meet(conditions)
            ship.advance()
        return ship

    assert after(PmsTelemetry(aux_load_kw=1800)).point["kw"].sum() == approx(1800)
    assert after(BmsTelemetry(batteries={"bat1": {"soc": 0.31}})).socs[0] == approx(0.31, abs=1e-3)
    shafts = {name: {"power_kw": 300, "speed_rpm": 45} for name in ("port", "stbd")}
    assert after(PcsTelemetry(shafts=shafts)).point["kw"][frigate.index["em_port"]] == approx(300)
