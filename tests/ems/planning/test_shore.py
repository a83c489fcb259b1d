"""Shore power in a plan. The test genset burns 200 g/kWh at 750 kW, so at 0.5 a kg its kWh costs 0.1."""

import pytest
from pytest import approx

from ems import Snapshot
from ems.planning import cuts
from ems.planning.plan import PlanRequest
from ems.schema import InputError
from tests.builders import battery, genset, plant, unhurried_plan
from tests.ems.planning.test_planner import CURVE, plan

QUAY = {"id": "quay", "max_kw": 2000, "price_per_kwh": 0.05, "co2_kg_per_kwh": 0.1}
EMPTY = battery(capacity_kwh=2000, max_charge_kw=1000, max_discharge_kw=1000, soc_min=0.1, soc_initial=0.1)
NEGATIVE = {f"price_{t}": -0.1 for t in range(4)}


def plug_in(*gensets, **more):
    return plant(*gensets, **{"shore": [QUAY], "fuel_price_per_kg": 0.5, **more})


def ashore(*periods, **prices):
    return {"shore": [{"period": t, "price_per_kwh": prices.get(f"price_{t}")} for t in periods]}


def bought_kw(made):
    return [period.power_kw["quay"] for period in made.periods]


def test_it_is_bought_only_at_the_quay_and_only_where_it_is_cheaper_than_fuel():
    made = plan(plug_in(genset()), [750] * 4, case=ashore(1, 2, 3, price_2=0.3, price_3=0.02))
    assert bought_kw(made) == approx([0, 750, 0, 750], abs=0.1)
    assert [period.cost for period in made.periods] == approx([75, 37.5, 75, 15], rel=1e-3)
    assert (made.fuel_kg, made.co2_kg) == approx((300, 300 * 3.206 + 150), rel=1e-3)
    assert made.gap <= 0.005


@pytest.mark.parametrize(("lng_price", "expected"), [(0.4, "lng"), (0.6, "mgo")])
def test_each_fuel_has_its_own_price_and_unmeasured_sunshine_is_not_counted_on(lng_price, expected):
    more = {"fuels": {"lng": {"price_per_kg": lng_price}}, "renewables": [{"id": "sun", "rated_kw": 200}]}
    (period,) = plan(plug_in(genset("mgo"), genset("lng", fuel="lng"), **more), [750]).periods
    assert period.power_kw[expected] == approx(750, abs=0.1)
    assert period.cost == approx(150 * min(lng_price, 0.5), rel=1e-3)


def test_the_batteries_are_charged_in_the_cheaper_period_for_the_crossing():
    ship = plug_in(genset(), batteries=[EMPTY])
    made = plan(ship, [100, 100, 400], case=ashore(0, 1, price_0=0.08, price_1=0.04))
    charge_kw = 400 / 0.95**2
    assert bought_kw(made) == approx([100, 100 + charge_kw, 0], abs=0.5)
    assert (made.fuel_kg, made.cost) == approx((0, 8 + 0.04 * (100 + charge_kw)), abs=0.05)


def test_a_battery_ship_needs_no_fuel_price():
    ship = plant(batteries=[EMPTY], shore=[QUAY])
    made = plan(ship, [0, 0, 361], case=ashore(0, 1, price_0=0.01))
    assert bought_kw(made) == approx([400, 0, 0], abs=0.5)
    assert (made.cost, made.cost_unit, made.shed_kwh) == (approx(4, abs=0.01), "money", 0)


def test_the_ship_lies_still_at_the_quay_where_no_eeoi_ceiling_holds():
    eeoi = {"max_g_per_t_nm": 100, "cargo_t": 2000}
    made = plan(plug_in(genset(count=2)), [300] * 3, 20, ashore(1, price_1=0.5), propulsion=CURVE, eeoi=eeoi)
    assert [period.speed_kn for period in made.periods] == approx([10, 0, 10], abs=0.5)
    assert (made.unmet, made.shortfall_nm) == ([], 0)


def test_a_connection_gives_no_more_than_its_rating_and_a_lost_one_nothing():
    ship = plug_in(genset(), shore=[QUAY | {"max_kw": 500}])
    assert bought_kw(plan(ship, [1250], case=ashore(0))) == approx([500])
    assert bought_kw(plan(ship, [750], case=ashore(0) | {"damage": {"units": ["quay"]}})) == [0]


def test_it_counts_as_one_source_of_the_reserve():
    made = plan(plug_in(genset(count=3), reserve="largest_source"), [600, 600], case=ashore(1))
    assert ([len(period.running) for period in made.periods], made.unmet) == ([2, 1], [])


@pytest.mark.parametrize("parallel_s", [0, 30])
def test_a_connection_that_may_not_run_in_parallel_is_never_on_line_with_a_genset(parallel_s):
    quay = QUAY | {"max_kw": 500, "parallel_s": parallel_s}
    made = plan(plug_in(genset(), shore=[quay]), [400, 750, 1250], case=ashore(0, 1, 2))
    assert (bought_kw(made), made.shed_kwh) == (approx([400, 0, 0]), approx(250, abs=0.1))
    made = plan(plug_in(genset(count=3), shore=[quay], reserve="largest_source"), [400], case=ashore(0))
    assert (len(made.periods[0].running), bought_kw(made), made.unmet) == (2, [0], [])


def test_a_genset_in_another_island_may_run_beside_it():
    quay = QUAY | {"bus": "a", "parallel_s": 0}
    made = plan(plug_in(genset(bus="b"), shore=[quay], buses=["a", "b"]), [1000], case=ashore(0))
    assert made.periods[0].power_kw == approx({"g": 500, "quay": 500})


def test_the_cuts_lose_nothing(monkeypatch):
    ship = plug_in(genset(count=2, start_cost=5), batteries=[battery()])
    voyage = ([300, 900, 200, 1100, 400, 600], 40, ashore(2, 4, price_4=0.11))
    made = plan(ship, *voyage, propulsion=CURVE)
    monkeypatch.setattr(cuts, "ROUNDS", 0)
    assert made.cost == approx(plan(ship, *voyage, propulsion=CURVE).cost, rel=0.005)


@pytest.mark.parametrize(
    ("ship", "case", "said"),
    [
        (plant(genset()), ashore(0), "shore: plant 'ship' has no 'shore' connection"),
        (plug_in(genset()), ashore(2), r"shore\[0\].period: the voyage has periods 0 to 1"),
        (plug_in(genset()), ashore(1, 1), r"shore\[1\].period: 1 is given twice"),
        (plant(genset(), shore=[{"id": "quay", "max_kw": 1}]), ashore(0, price_0=1), "fuel_price_per_kg"),
        (plug_in(genset()), {"dwell_s": {"quay": 5}}, "dwell_s: unknown genset or engine 'quay'"),
    ],
)
def test_a_mistake_is_named(ship, case, said):
    with pytest.raises(InputError, match=said):
        plan(ship, [100, 100], case=case)


def test_the_present_sunshine_is_counted_on_less_and_less():
    ship = plant(genset(), renewables=[{"id": "sun", "rated_kw": 200}])
    sunny = Snapshot(pms={"aux_load_kw": 750, "renewables": {"sun": {"max_kw": 160}}})
    made = unhurried_plan(
        ship, PlanRequest(state=sunny, passage={"distance_nm": 0, "aux_load_kw": [750] * 9})
    )
    assert [period.power_kw["sun"] for period in made.periods[::4]] == approx([160, 80, 40], abs=0.5)


def test_a_demand_charge_spreads_the_charging_and_is_part_of_the_cost():
    ship = plant(batteries=[EMPTY], shore=[QUAY | {"demand_price_per_kw": 12}])
    made = plan(ship, [0, 0, 361], case=ashore(0, 1, price_0=0.04))
    assert bought_kw(made) == approx([200, 200, 0], abs=0.5)
    assert (made.peak_shore_kw, made.demand_cost) == approx((200, 12 * 200 * 3 / 720), rel=0.003)
    assert made.cost == approx(200 * (0.04 + 0.05) + made.demand_cost, rel=0.003)


def test_the_month_s_peak_so_far_is_used_as_it_is_paid_for():
    ship = plant(batteries=[EMPTY], shore=[QUAY | {"demand_price_per_kw": 12}])
    request = PlanRequest(
        state=Snapshot(pms={"aux_load_kw": 0}, bms={"batteries": {"bat": {"soc": 0.1}}}),
        passage={"distance_nm": 0, "period_s": 3600, "aux_load_kw": [0, 0, 361]},
        peaks_kw={"quay": 300},
        **ashore(0, 1, price_0=0.04),
    )
    assert bought_kw(unhurried_plan(ship, request)) == approx([300, 100, 0], abs=0.5)


def test_a_negative_price_fills_the_batteries_and_burns_nothing_in_their_losses():
    made = plan(plug_in(genset(), batteries=[EMPTY]), [100] * 4, case=ashore(0, 1, 2, 3, **NEGATIVE))
    bought_kwh = 400 + 0.8 * 2000 / 0.95
    assert (sum(bought_kw(made)), made.cost) == approx((bought_kwh, -0.1 * bought_kwh), rel=1e-3)
