"""The voyage planner."""

from itertools import groupby

import numpy as np
import pytest
from pytest import approx

from benchmarks.planning import RECALCULATED, agrees, with_voyage
from benchmarks.random_plants import random_plant
from ems.planning import cuts
from ems.planning.case import Case
from interfaces.files.documents import read_case, read_plant
from tests.builders import battery, genset, plant, two_buses, unhurried_plan

CURVE = {"speed_kn": [15], "power_kw": [1500]}
PROPELLER = {"speed_kn": [20], "speed_rpm": [150]}


def plan(ship, loads_kw, distance_nm=0, case=None, **voyage):
    voyage = {"distance_nm": distance_nm, "aux_load_kw": loads_kw, **voyage}
    case = Case.model_validate({"format": 1, "voyage": voyage, **(case or {})})
    case.check_against(ship)
    return unhurried_plan(ship, case.brief(ship))


@pytest.mark.parametrize(("name", "distance_nm"), RECALCULATED)
def test_xus_cases_come_out_as_recalculated(name, distance_nm):
    case, ship = read_case(name)
    made = unhurried_plan(ship, with_voyage(case, distance_nm=distance_nm).brief(ship))
    assert agrees(made, *RECALCULATED[name, distance_nm])
    assert (made.network, made.unmet) == (name, [])
    assert made.gap <= 0.005
    for unit in ship.gensets:
        steps_kw = np.diff([0, *(period.power_kw[unit.id] for period in made.periods), 0])
        assert np.abs(steps_kw).max() <= 0.75 * unit.rated_kw + 2
    assert not any(period.shed_kw.vital or period.shed_kw.semi_vital for period in made.periods)


def test_the_cost_is_that_of_the_papers_own_curves():
    case, ship = read_case("semi-island")
    made = unhurried_plan(ship, case.brief(ship))
    cost = 0
    for period in made.periods:
        mw = {name: kw / 1000 for name, kw in period.power_kw.items()}
        cost += sum(
            np.polyval(abc, mw[g])
            for g, abc in (("g1", (5.4, 61.5, 390)), ("g2", (13.1, 12, 430)))
            if g in period.running
        )
        cost += sum(mw[f"store{n}"] ** 2 + 0.5 for n in range(1, 5))
        assert period.propulsion_kw == approx(2.2 * period.speed_kn**3)
        assert sum(period.power_kw.values()) - 2 * period.propulsion_kw == approx(period.aux_load_kw)
    assert made.cost == approx(cost)


class TestEeoi:
    def sail(self, ceiling):
        eeoi = {"max_g_per_t_nm": ceiling, "cargo_t": 2000}
        return plan(plant(genset(count=3)), [200, 900, 200, 200], 36, propulsion=CURVE, eeoi=eeoi)

    def test_a_ceiling_that_binds_changes_the_plan_and_is_kept(self):
        free = self.sail(1000)
        worst = max(period.eeoi_g_per_t_nm for period in free.periods)
        bound = self.sail(0.97 * worst)
        assert max(period.eeoi_g_per_t_nm for period in bound.periods) == approx(0.97 * worst, rel=0.01)
        for period in bound.periods:
            assert period.fuel_kg * 3206 / (2000 * period.speed_kn) <= 0.97 * worst
        assert (bound.unmet, bound.shortfall_nm) == ([], 0)
        assert bound.periods != free.periods

    def test_one_that_cannot_be_kept_is_reported_and_costs_neither_load_nor_distance(self):
        made = self.sail(1)
        assert (made.unmet, made.shed_kwh, made.shortfall_nm) == (["eeoi"], 0, 0)


def test_least_run_times_are_kept():
    ship = plant(genset("base", must_run=True), genset("peak", min_run_s=3 * 3600))
    runs = ["peak" in period.running for period in plan(ship, [500, 500, 1500, 500, 500, 500, 500]).periods]
    assert [len(list(run)) for on, run in groupby(runs) if on] == [3]


def test_a_zone_stays_for_its_dwell():
    def switchings(dwell_s):
        zones = [
            {"id": "fixed", "buses": ["a"], "load_kw": {"vital": 1}},
            {"id": "free", "buses": ["a", "b"], "load_kw": {"vital": 1}, "min_dwell_s": dwell_s},
        ]
        made = plan(two_buses(zones=zones, ties=[]), [400, 1600, 400, 400, 400, 400])
        return [len(list(run)) for bus, run in groupby(p.zones["free"] for p in made.periods) if bus == "b"]

    assert (switchings(60), switchings(3 * 3600)) == ([1], [3])


def test_reserve_is_kept_where_the_plant_asks_for_it():
    sets = [
        [len(p.running) for p in plan(plant(genset(count=3), reserve=r), [600]).periods]
        for r in ("none", "largest_source")
    ]
    assert sets == [[1], [2]]


def test_without_prices_the_cost_is_fuel_and_with_them_it_is_money():
    unit = genset(cost_per_h=10, start_fuel_kg=2, start_cost=7)
    bare = plan(plant(unit), [750, 750])
    priced = plan(plant(unit, fuel_price_per_kg=0.5), [750, 750])
    assert (bare.cost, bare.cost_unit) == (approx(2 * 150 + 2), "kg")
    assert (priced.cost, priced.cost_unit) == (approx(0.5 * 302 + 27), "money")


def test_with_nothing_left_there_is_still_a_plan():
    made = plan(
        plant(genset(), batteries=[battery()]),
        [400, 400],
        10,
        {"damage": {"units": ["g", "bat"]}},
        propulsion=CURVE,
    )
    assert (made.shed_kwh, made.shortfall_nm, made.cost) == approx((800, 10, 0))


def test_the_frigate_sails_on_its_engines_and_gets_home_on_one_shaft(frigate):
    fast = plan(frigate, [1650] * 3, 3 * 23)
    assert (fast.shortfall_nm, fast.shed_kwh) == (0, 0)
    assert all({"me_port", "me_stbd"} <= set(period.running) for period in fast.periods)
    lame = plan(frigate, [1650] * 3, 3 * 23, {"damage": {"units": ["me_port", "em_port"]}})
    assert all(period.shafts_kw["port"] == 0 for period in lame.periods)
    assert 3 * 17 < lame.distance_nm == approx(69 - lame.shortfall_nm)
    assert lame.shortfall_nm > 0


def test_load_that_no_bus_reaches_counts_as_shed():
    made = plan(read_plant("zonal"), [4000], 10, {"damage": {"buses": ["p1"]}})
    assert made.periods[0].shed_kw.as_list() == approx([0, 0, 0, 200])


def _random_voyage(seed):
    rng = np.random.default_rng(seed)
    data = random_plant(rng).model_dump()
    for shaft in data["shafts"]:
        drives_kw = sum(
            u["rated_kw"] for u in data["engines"] + data["machines"] if u["shaft"] == shaft["id"]
        )
        shaft["propeller"] = PROPELLER | {"power_kw": [0.7 * drives_kw]}
    ship = plant(**data)
    loads_kw = rng.uniform(0.1, 0.7, 4) * sum(unit.rated_kw for unit in ship.gensets)
    return ship, loads_kw.tolist(), rng.uniform(20, 90) * bool(ship.shafts)


@pytest.mark.parametrize("seed", range(12))
def test_any_plant_gets_a_plan_within_its_limits_and_the_cuts_lose_nothing(seed, monkeypatch):
    ship, loads_kw, distance_nm = _random_voyage(seed)
    made = plan(ship, loads_kw, distance_nm)
    assert made.distance_nm + made.shortfall_nm >= distance_nm - 0.01
    for period in made.periods:
        assert all(
            0 <= period.power_kw[u.id] <= (u.rated_kw + 1e-3) * (u.id in period.running) for u in ship.movers
        )
        assert all(b.soc_min - 1e-6 <= period.soc[b.id] <= b.soc_max + 1e-6 for b in ship.batteries)
        assert period.shed_kw.vital == 0
    monkeypatch.setattr(cuts, "ROUNDS", 0)
    plain = plan(ship, loads_kw, distance_nm)
    assert made.cost * (1 - made.gap) <= plain.cost * (1 + plain.gap) + 1e-6


def test_a_battery_ship_sails_steadily_and_no_further_than_asked():
    made = plan(plant(batteries=[battery(capacity_kwh=5000)]), [50] * 4, 24, propulsion=CURVE)
    assert [period.speed_kn for period in made.periods] == approx([6] * 4, abs=0.2)
    assert plan(plant(genset(min_kw=500)), [50] * 2, 0, propulsion=CURVE).distance_nm == 0


def test_propulsion_is_drawn_from_the_island_that_has_power():
    assert (
        plan(two_buses(ties=[]), [300], 8, {"damage": {"units": ["g1"]}}, propulsion=CURVE).shortfall_nm == 0
    )
