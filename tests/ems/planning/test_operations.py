"""A plan keeps its operation's rules. The test genset has 1000 kW, and accepts a step of 500 kW."""

import pytest
from pytest import approx

from ems.schema import InputError
from interfaces.files.documents import read_plant
from tests.builders import battery, genset, plant, two_buses
from tests.ems.planning.test_planner import CURVE, plan

DP = {"operation": "dp"}


def dp(**rules):
    return {"operations": {"dp": rules}}


def sets(made):
    return [len(period.running) for period in made.periods]


@pytest.mark.parametrize(
    ("rules", "running"),
    [
        ({}, 1),
        ({"min_running_sets": 3}, 3),
        ({"reserve": "largest_source"}, 2),
        ({"min_margin_kw": 390}, 1),
        ({"min_margin_kw": 410}, 2),
    ],
)
def test_the_rules_bind_only_in_their_operation(rules, running):
    ship = plant(genset(count=3), **dp(**rules))
    made = plan(ship, [600], case=DP)
    assert (sets(made), made.operation, made.unmet, made.yielded) == ([running], "dp", [], [])
    assert sets(plan(ship, [600])) == [1]


def test_an_operation_can_lift_the_reserve_and_an_unknown_one_is_refused():
    ship = plant(genset(count=3), reserve="largest_source", **dp(reserve="none"))
    assert (sets(plan(ship, [600])), sets(plan(ship, [600], case=DP))) == ([2], [1])
    with pytest.raises(InputError, match="harbour"):
        plan(ship, [600], case={"operation": "harbour"})


def test_of_like_sets_one_is_kept_running_and_one_barred():
    ship = plant(genset(count=3), **dp(keep_running=["g3"], barred=["g1"]))
    made = plan(ship, [600, 1500, 2500], case=DP)
    assert [period.running for period in made.periods] == [["g3"], ["g2", "g3"], ["g2", "g3"]]
    assert made.shed_kwh == approx(500, abs=0.1)


def test_the_vital_fraction_is_the_operations():
    ship = plant(genset(), vital_fraction=0.2, **dp(vital_fraction=1))
    assert plan(ship, [1200]).periods[0].shed_kw.vital == 0
    assert plan(ship, [1200], case=DP).periods[0].shed_kw.vital == approx(200, abs=0.1)


@pytest.mark.parametrize(("load_step", "running"), [(1, 2), (0.41, 2), (0.39, 3), (0.14, 3), (0.13, 4)])
def test_the_survivors_must_accept_the_step(load_step, running):
    """Of n sets, each survivor takes 800 / n / (n - 1) kW more: 400, 133 and 67."""
    ship = plant(genset(count=4, load_step=load_step), reserve="largest_source", vital_fraction=1)
    made = plan(ship, [800])
    assert (sets(made), made.unmet) == ([running], [])


def test_a_battery_keeps_back_what_it_must_hold():
    store = battery(soc_initial=0.9, soc_min=0.1, soc_max=0.9, taper_s=0)
    rules = dp(reserve="largest_source", vital_fraction=1, battery_reserve_s=1800)
    made = plan(plant(genset(), batteries=[store], **rules), [400, 400], case=DP)
    assert made.periods[-1].soc["bat"] == approx(0.1 + 400 * 0.5 / 0.95 / 500, abs=0.005)
    assert (sets(made), made.unmet) == ([1, 1], [])


@pytest.mark.parametrize("closed", [True, False])
def test_each_side_carries_the_vital_load_that_would_move_to_it(closed):
    """1200 kW are vital, so each bus needs two sets. For the loss of one set, fewer do."""
    network = {"ties": [{"id": "t", "buses": ["a", "b"], "closed": closed}]}
    gensets = [genset("a", count=3, bus="a", load_step=1), genset("b", count=3, bus="b", load_step=1)]
    made = plan(two_buses(gensets=gensets, **network, **dp(reserve="worst_failure")), [2400], case=DP)
    assert sorted(name[0] for name in made.periods[0].running) == ["a", "a", "b", "b"]
    assert made.unmet == []


def test_a_bus_that_cannot_be_covered_is_reported():
    ship = two_buses(
        gensets=[genset(count=3, bus="a")], reserve="largest_source", **dp(reserve="worst_failure")
    )
    assert (plan(ship, [1000]).unmet, plan(ship, [1000], case=DP).unmet) == ([], ["reserve"])


def test_the_continuous_load_is_passed_only_to_serve_load():
    ship = plant(genset(count=2, max_continuous_load=0.8))
    made = plan(ship, [790, 900])
    assert (sets(made), made.yielded) == ([1, 2], [])
    made = plan(ship, [1900])
    assert (made.shed_kwh, made.yielded) == (0, ["max_continuous_load"])


def test_the_speed_is_spread_so_as_to_keep_the_continuous_load():
    made = plan(plant(genset(max_continuous_load=0.8)), [100, 700], 15, propulsion=CURVE)
    assert max(period.power_kw["g"] for period in made.periods) <= 800.5
    assert (made.shortfall_nm, made.yielded) == (0, [])


def test_a_standby_set_runs_only_for_load_or_reserve():
    thrifty = genset("standby", standby_only=True, sfc={"load": [0.25, 1], "g_per_kwh": [160, 150]})
    ship = plant(genset(), thrifty, **dp(reserve="largest_source"))
    assert [one.running for one in plan(ship, [600, 1500]).periods] == [["g"], ["g", "standby"]]
    assert plan(ship, [600], case=DP).periods[0].running == ["g", "standby"]


def test_a_margin_that_cannot_be_kept_sheds_nothing():
    made = plan(plant(genset(), min_margin_kw=300), [900])
    assert (made.shed_kwh, made.yielded) == (0, ["min_margin_kw"])


@pytest.mark.parametrize(("speed_kn", "is_clutched"), [(3, False), (16, True)])
def test_an_engine_that_is_kept_running_idles_below_its_clutch_speed(speed_kn, is_clutched):
    frigate = read_plant("frigate")
    engines = [engine.id for engine in frigate.engines]
    ship = type(frigate).model_validate(frigate.model_dump() | dp(keep_running=engines))
    made = plan(ship, [1500], speed_kn, case=DP)
    assert made.distance_nm == approx(speed_kn, abs=0.01)
    assert [name in made.periods[0].running for name in engines] == [is_clutched] * 2
