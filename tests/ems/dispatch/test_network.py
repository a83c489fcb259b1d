"""One instant on a network: islands, zone switches, reserve, and who goes short."""

import math

import pytest
from pydantic import ValidationError
from pytest import approx

from ems import InputError, Snapshot, Solver
from interfaces.files.documents import read_plant
from tests.builders import battery, genset, plant, running, state, two_buses

CLASSED = [{"id": "all", "load_kw": {"vital": 400, "mission": 300, "semi_vital": 200, "non_vital": 100}}]
OPEN = {"ties": {"t": {"closed": False}}}


def solve(ship, aux_kw, soc=None, mission=None, **pms):
    bms = None if soc is None else {"batteries": {b.id: {"soc": soc} for b in ship.batteries}}
    snapshot = {"pms": {"aux_load_kw": aux_kw, **pms}, "bms": bms, "mission": mission or {}}
    return Solver(ship).solve(Snapshot.model_validate(snapshot))


def shed(setpoints):
    return setpoints.shed_by_class_kw.as_list()


class TestIslands:
    @pytest.mark.parametrize(
        ("faulted", "mode", "islands"),
        [
            ([], "non-island", [8]),
            (["p2"], "non-island", [7]),
            (["p1", "s4"], "semi-island", [3, 3]),
            (["p2", "s3"], "island", [3, 3]),
        ],
    )
    def test_faults_on_the_ring_give_xus_three_modes(self, faulted, mode, islands):
        shaft = {"power_kw": 500, "speed_rpm": 60}
        snapshot = {
            "pms": {"aux_load_kw": 2000, "buses": {bus: {"available": False} for bus in faulted}},
            "pcs": {"shafts": {"port": shaft, "stbd": shaft}},
            "bms": {"batteries": {"store1": {"soc": 0.6}, "store2": {"soc": 0.6}}},
        }
        setpoints = Solver(read_plant("zonal")).solve(Snapshot.model_validate(snapshot))
        assert (setpoints.network, [len(island.buses) for island in setpoints.islands]) == (mode, islands)
        assert not {zone.bus for zone in setpoints.zones.values()} & set(faulted)

    def test_each_island_is_balanced_by_its_own_sources(self):
        setpoints = solve(two_buses(), 1000, **OPEN)
        assert [unit.power_kw for unit in setpoints.gensets.values()] == approx([600, 400])
        whole = solve(two_buses(), 1000)
        assert len(running(whole)) == 1
        assert setpoints.objectives.fuel_g_per_s > whole.objectives.fuel_g_per_s
        assert setpoints.score == approx(1)

    def test_a_zone_is_switched_to_the_island_that_can_carry_it(self):
        setpoints = solve(two_buses(), 1000, gensets={"g1": {"available": False}}, **OPEN)
        assert setpoints.zones["fore"].bus == "b"
        assert setpoints.zones["fore"].shed_kw.as_list() == approx([0, 0, 0, 200])
        assert setpoints.gensets["g2"].power_kw == approx(800)

    def test_what_is_on_a_faulted_bus_is_not_used_and_the_total_is_what_is_left(self):
        setpoints = solve(two_buses(), 700, buses={"a": {"available": False}})
        assert (running(setpoints), setpoints.shed_kw) == (["g2"], 0)
        assert setpoints.gensets["g2"].power_kw == approx(700)

    def test_with_every_bus_faulted_all_is_shed(self):
        setpoints = solve(two_buses(), 700, buses=dict.fromkeys("ab", {"available": False}))  # noqa: RUF024
        assert (running(setpoints), setpoints.shed_kw) == ([], approx(700))

    def test_itemised_loads_replace_the_typical_ones(self):
        zones = {"fore": {"demand_kw": {"vital": 100}}}
        assert [g.power_kw for g in solve(two_buses(), 1000, zones=zones, **OPEN).gensets.values()] == approx(
            [100, 900]
        )
        assert solve(two_buses(), 1000, demand_kw={"vital": 50, "mission": 950}).islands[
            0
        ].vital_kw == approx(50)

    def test_a_shaft_with_a_motor_in_each_island_is_driven_by_both(self):
        motors = [{"id": "m", "count": 2, "bus": ["a", "b"], "shaft": "s", "rated_kw": 600}]
        pcs = {"shafts": {"s": {"power_kw": 1000, "speed_rpm": 100}}}
        snapshot = Snapshot.model_validate({"pms": {"aux_load_kw": 500, **OPEN}, "pcs": pcs})
        setpoints = Solver(two_buses(shafts=[{"id": "s"}], machines=motors)).solve(snapshot)
        m1, m2 = (unit.power_kw for unit in setpoints.machines.values())
        assert m1 + m2 == approx(1000)
        assert [unit.power_kw for unit in setpoints.gensets.values()] == approx([300 + m1, 200 + m2])

    def test_a_switch_on_a_bus_that_cannot_feed_it_is_refused(self):
        with pytest.raises(InputError, match="'c' cannot feed this zone"):
            solve(two_buses(), 100, zones={"fore": {"bus": "c"}})


class TestReserve:
    def test_running_sets_are_spread_over_the_buses(self):
        sets = [genset(count=4, bus=["a", "a", "b", "b"])]
        ship = two_buses(gensets=sets, reserve="largest_source")
        assert sorted(name in ("g1", "g2") for name in running(solve(ship, 600))) == [False, True]
        one_side = {"g1": {"running": True}, "g2": {"running": True}}
        careless = two_buses(gensets=sets, reserve="largest_source", reserve_for_bus_fault=False)
        assert running(solve(careless, 600, gensets=one_side)) == ["g1", "g2"]

    def test_a_least_number_of_sets_runs_or_is_reported(self):
        ship = plant(genset(count=3), min_running_sets=2)
        assert len(running(solve(ship, 400))) == 2
        lone = solve(ship, 400, gensets=dict.fromkeys(("g1", "g2"), {"available": False}))  # noqa: RUF024
        assert (running(lone), lone.unmet) == (["g3"], ["min_running_sets"])

    def test_reserve_and_battery_time_are_published(self):
        ship = plant(genset(), batteries=[battery()], reserve="largest_source")
        (island,) = solve(ship, 400, soc=0.6).islands
        assert (island.vital_kw, island.reserve_kw) == approx((200, 500))
        assert (island.battery_time_s, island.vital_time_s) == approx(
            (200 * 0.95 / 400 * 3600, 200 * 0.95 / 200 * 3600)
        )
        assert solve(ship, 600, soc=0.6).islands[0].battery_time_s == 0


class TestShortage:
    @pytest.mark.parametrize(
        ("supply_kw", "expected"),
        [
            (950, [0, 0, 0, 50]),
            (750, [0, 0, 150, 100]),
            (500, [0, 200, 200, 100]),
            (300, [100, 300, 200, 100]),
        ],
    )
    def test_load_is_served_in_order_of_weight(self, supply_kw, expected):
        assert shed(solve(plant(genset(rated_kw=supply_kw), zones=CLASSED), 1000)) == approx(expected)

    def test_the_plant_file_may_reorder_the_classes(self):
        ship = plant(genset(rated_kw=800), zones=CLASSED, load_weights={"mission": 1})
        assert shed(solve(ship, 1000)) == approx([0, 200, 0, 0])

    @pytest.mark.parametrize(
        ("weights", "soc", "battery_kw", "shed_kw"),
        [
            ({}, 0.5, 400, 0),
            ({"discharge_weight": 5}, 0.5, 300, 100),
            ({"discharge_weight": 11.5}, 0.5, 100, 300),
            ({"discharge_weight": 22.5}, 0.5, 0, 400),
            ({"charge_weight": 22.5, "discharge_weight": 22.5}, 0.5, -200, 600),
            ({"discharge_weight": [15, 1]}, 0.85, 400, 0),
            ({"discharge_weight": [15, 1]}, 0.3, 100, 300),
        ],
    )
    def test_a_battery_takes_its_place_by_its_weights(self, weights, soc, battery_kw, shed_kw):
        dear = {"discharge_g_per_kwh": 300}
        ship = plant(genset(rated_kw=600), zones=CLASSED, batteries=[battery(**weights)], equivalence=dear)
        setpoints = solve(ship, 1000, soc)
        assert (setpoints.batteries["bat"].power_kw, setpoints.shed_kw) == approx(
            (battery_kw, shed_kw), abs=1e-3
        )

    def test_weights_shed_nothing_while_the_gensets_suffice(self):
        ship = plant(
            genset(count=2), zones=CLASSED, batteries=[battery(charge_weight=22, discharge_weight=22)]
        )
        assert solve(ship, 1000, 0.3).shed_kw == 0

    def test_after_damage_the_last_of_the_battery_is_kept_for_the_vital_load(self):
        def battery_kw(capacity_kwh):
            ship = plant(genset(), batteries=[battery(capacity_kwh=capacity_kwh)], reserve="largest_source")
            return solve(ship, 400, 0.7, gensets={"g": {"available": False}}).batteries["bat"].power_kw

        assert (battery_kw(700), battery_kw(900)) == approx((200, 400))

    @pytest.mark.parametrize(("soc", "part"), [(0.3, 1), (0.25, 0.5), (0.225, 0.15625), (0.2, 0)])
    def test_power_tapers_near_empty_by_chens_cubic(self, soc, part):
        ship = plant(batteries=[battery(taper_s=360)])
        assert Solver(ship).solve(state(600, soc)).batteries["bat"].power_kw == approx(500 * part)

    def test_power_tapers_near_full(self):
        ship = plant(
            genset(rated_kw=900),
            zones=CLASSED,
            batteries=[battery(taper_s=360, charge_weight=22, discharge_weight=22)],
        )
        assert solve(ship, 1000, 0.85).batteries["bat"].power_kw == approx(-250)


class TestQualityOfService:
    def test_the_metric_is_each_failure_rate_times_its_share_of_the_load(self):
        setpoints = solve(plant(genset(count=2, mtbf_h=1000)), 1500)
        assert setpoints.objectives.qos_failures_per_h == approx(math.exp(2 * (0.75 - 1)) / 1000, rel=1e-3)

    def test_its_weight_spreads_the_load_and_spares_the_unreliable(self):
        ship = plant(genset("good"), genset("poor", mtbf_h=2500))
        good, poor = solve(ship, 900, mission={"weights": {"qos": 1}}).gensets.values()
        assert good.power_kw > poor.power_kw > 0
        assert len(running(solve(ship, 900))) == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"gensets": [genset()]}, "is missing; choose from: a, b"),
        ({"gensets": [genset(bus="c")]}, "no bus 'c'"),
        ({"gensets": [genset(count=3, bus=["a", "b"])]}, "lists 2 buses for 3 units"),
        ({"ties": [{"id": "t", "buses": ["a", "a"]}]}, "same bus twice"),
        ({"zones": [{"id": "z", "buses": ["a"], "load_kw": {}}]}, "no zone has any load"),
        ({"zones": [{"id": "z", "buses": ["a"], "load_kw": {"nonvital": 1}}]}, "did you mean 'non_vital'"),
        ({"load_weights": {"mission": 30}}, "less than the weight of vital"),
        ({"vital_fraction": 0.3}, "no effect beside 'zones'"),
    ],
)
def test_a_faulty_network_is_refused_with_its_cause(change, cause):
    with pytest.raises(ValidationError, match=cause):
        two_buses(**change)
