"""Ties with limits and losses, and the shore interlock, on the simulated ship."""

import csv

import pytest
from pytest import approx

from ems import PmsTelemetry, Setpoints, Snapshot
from interfaces.files.trace import traced
from simulators.closed_loop import launch, sail, totals
from simulators.drawn import draw_ship
from simulators.shadow.reported import ReportedShip
from simulators.shadow.twin import Twin, conditions_of
from simulators.voyage import SCENARIO_EPOCH
from tests.builders import PROMPT, genset, plant, tied, two_buses, unit_kw, voyage

HALVES = [{"vital": 1}, {"vital": 1}]
PAIR = [genset(count=2, bus=["a", "b"], load_step=1, **PROMPT)]


def steered(ship_plant, trip, **kw):
    """The ship after each step, under these powers. None stops a genset."""
    groups = {}
    for unit in ship_plant.units:
        groups.setdefault(unit.group, {})[unit.id] = {
            "run": kw[unit.id] is not None,
            "power_kw": kw[unit.id] or 0,
        }
    ship = launch(ship_plant, trip)
    ship.receive(Setpoints.model_validate({"valid_for_s": 1e9, **groups}), 0.0)
    for conditions in trip:
        ship.meet(conditions)
        ship.advance()
        yield ship


def test_the_sources_make_up_what_a_tie_loses():
    ship_plant = tied({"max_kw": 500, "loss": [0.01, 0.02, 0.03]}, HALVES, gensets=PAIR)
    *_, ship = steered(ship_plant, voyage((10, 600)), g1=None, g2=600)
    kw = -ship.network.flows_kw()["t"]
    assert kw - 5 - 0.02 * kw - 0.03 * kw**2 / 500 == approx(300)
    assert unit_kw(ship) == approx([0, 300 + kw])
    assert (ship.ledger.tie_loss_kwh, ship.ledger.unserved_kwh) == approx(((kw - 300) * 10 / 3600, 0))


@pytest.mark.parametrize(("flow_kw", "trips_after_s"), [(208, None), (240, 9), (400, 2)])
def test_an_overloaded_tie_trips_on_an_inverse_time_curve_and_is_closed_again(flow_kw, trips_after_s):
    ship_plant = tied({"max_kw": 200}, HALVES, gensets=PAIR)
    steps = steered(ship_plant, voyage((310, 1000)), g1=500 + flow_kw, g2=500 - flow_kw)
    open_s = [ship.conditions.now_s for ship in steps if not ship.network.closed["t"]]
    assert open_s[:300] == (list(range(trips_after_s, trips_after_s + 300)) if trips_after_s else [])
    assert not trips_after_s or trips_after_s + 300 not in open_s


@pytest.mark.parametrize(
    ("tie", "buses", "is_short"),
    [
        ({"max_kw": 310}, "ab", False),
        ({"max_kw": 290}, "ab", True),  # the other set's power cannot arrive
        ({"max_kw": 310, "loss": [0, 0.05]}, "ab", True),
        ({"max_kw": 310}, "aa", False),  # the tie's loss would cut `b` off
        ({"max_kw": 310}, "aab", True),  # the tie's loss would leave `b` a set that is stopped
        ({}, "aab", False),
    ],
)
def test_the_reserve_counts_only_what_can_arrive_and_covers_the_loss_of_a_tie(tie, buses, is_short):
    sets = [genset(count=len(buses), bus=list(buses), **PROMPT)]
    ship_plant = tied(tie, HALVES, gensets=sets, reserve="largest_source", reserve_for_bus_fault=False)
    *_, ship = steered(ship_plant, voyage((3, 600)), g1=300, g2=300, g3=None)
    assert ship.short_of_reserve == is_short


def test_only_a_plant_with_a_real_tie_meters_its_buses_and_ties():
    def last(tie):
        ship_plant = tied(tie, [{"vital": 1}, {"vital": 3}], gensets=PAIR)
        *_, ship = steered(ship_plant, voyage((3, 800), sensor_noise=0.01), g1=400, g2=400)
        return ship.telemetry().pms

    ideal, real = last({}), last({"max_kw": 500})
    assert (ideal.buses["a"].load_kw, ideal.ties["t"].power_kw) == (None, None)
    readings_kw = [real.buses["a"].load_kw, real.buses["b"].load_kw, real.ties["t"].power_kw]
    assert readings_kw == approx([200, 600, 200], rel=0.04)
    assert readings_kw != approx([200, 600, 200])
    assert (real.aux_load_kw, real.gensets) == (ideal.aux_load_kw, ideal.gensets)


def test_the_trace_has_the_flow_of_an_ideal_tie_too(tmp_path):
    list(traced(sail(two_buses(), voyage((2, 1000)), "rule"), tmp_path / "trace.csv", SCENARIO_EPOCH))
    *_, row = csv.DictReader((tmp_path / "trace.csv").read_text().splitlines())
    assert float(row["tie_kw:t"]) == approx(500 - 600)


OUTSIDE = {"aux_load_kw": 1000, "buses": {"b": {"load_kw": 800}}, "ties": {"t": {"max_kw": 100}}}


def test_it_goes_by_an_outside_pms_bus_loads_and_live_limits():
    trip = voyage((3, 1000))
    ship = launch(tied({}, HALVES, gensets=PAIR), trip)
    ship.outside = PmsTelemetry.model_validate(OUTSIDE)
    for conditions in trip:
        ship.meet(conditions)
        ship.advance()
    assert unit_kw(ship) == approx([300, 700])


def test_the_twin_goes_by_them_too_and_takes_no_loss_for_load():
    ship_plant = tied({"loss": [0, 0.1]}, HALVES, gensets=PAIR)
    sets = {"g1": {"power_kw": 300, "running": True}, "g2": {"power_kw": 710, "running": True}}
    pms = OUTSIDE | {"gensets": sets, "ties": {"t": {"max_kw": 100, "power_kw": 100}}}
    snapshot = Snapshot.model_validate({"pms": pms})
    real = ReportedShip(ship_plant, 1, {})
    real.step(snapshot, None, None, 1, 0.0)
    conditions = conditions_of(ship_plant, real, snapshot, 0, 1, as_given=False)
    twin = Twin(ship_plant, real, conditions, {}, under_ems=False)
    twin.step(conditions, snapshot, SCENARIO_EPOCH)
    assert unit_kw(twin.ship) == approx([300, 710])


@pytest.mark.parametrize("parallel_s", [0, 4, None])
def test_the_interlock_opens_the_shore_breaker_beside_a_genset(parallel_s):
    ship_plant = plant(genset(**PROMPT), shore=[{"id": "quay", "max_kw": 500, "parallel_s": parallel_s}])
    steps = steered(ship_plant, voyage((10, 400, {"shore": True})), g=100, quay=300)
    rows = [(ship.machinery.by_id["quay"].kw, ship.ledger.shore_interlock_s) for ship in steps]
    closed_s = 10 if parallel_s is None else parallel_s
    assert [kw for kw, _ in rows] == approx([300] * closed_s + [0] * (10 - closed_s))
    assert rows[-1][1] == 10 - closed_s


def test_the_loss_of_an_engine_behind_a_small_tie_trips_no_tie_and_loses_no_vital_load():
    """The shaft generator turns motor, and the standby sets ramp slowly."""
    ship_plant = draw_ship(119).plant
    trip = voyage((150, 51, {"speed_kn": 12}), step_s=2, faults=[{"at_s": 60, "unit": "me_stbd"}])
    ledger = totals(ship_plant, trip)
    assert (ledger.tie_trips, ledger.vital_unserved_kwh, ledger.unserved_kwh > 0) == (0, 0, True)
