"""A heavy consumer asks, the EMS starts what it needs, and then grants."""

import pytest
from pytest import approx

from ems import Snapshot, Solver
from interfaces.files.documents import read_plant, read_scenario
from simulators.closed_loop import sail, totals
from simulators.voyage import ScenarioVoyage
from tests.builders import genset, on_line, plant, running, voyage


def with_crane(rated_kw=800):
    sets = genset(count=3, start_time_s=20, load_step=1.0)
    return plant(sets, heavy_consumers=[{"id": "crane", "rated_kw": rated_kw}])


def solved(ship_plant, aux_kw, **crane):
    pms = {"aux_load_kw": aux_kw, "heavy_consumers": {"crane": crane}}
    return Solver(ship_plant).solve(Snapshot.model_validate({"pms": pms}))


@pytest.mark.parametrize("controller", ["ems", "rule"])
def test_it_waits_for_the_start_and_nothing_is_shed(controller):
    legs = voyage((30, 500), (90, 500, {"heavy_consumers": {"crane": 800}}))
    for ship in sail(with_crane(), legs, controller):
        if ship.load_kw > 1000:
            assert sum(on_line(ship)) == 2
    assert ship.load_kw == approx(1300)
    assert 20 <= ship.ledger.consumer_wait_s <= 25
    assert ship.ledger.unserved_kwh == 0


def test_the_answer_says_what_it_waits_for():
    legs = voyage((30, 500), (60, 500, {"heavy_consumers": {"crane": 800}}))
    grants = [ship.setpoints.heavy_consumers["crane"] for ship in sail(with_crane(), legs)]
    assert (grants[29].granted, grants[29].reason) == (False, "")
    assert (grants[35].granted, grants[35].reason) == (False, "waiting for g2")
    assert all(grant.granted for grant in grants[55:])


@pytest.mark.parametrize(
    ("aux_kw", "crane", "sets"),
    [
        (500, {}, 1),
        (500, {"requested": True}, 2),
        (500, {"running": True}, 2),
        (600, {"running": True, "power_kw": 100}, 2),
        (900, {"running": True, "power_kw": 800}, 1),
    ],
)
def test_the_rating_is_held_less_the_power_that_it_reports(aux_kw, crane, sets):
    assert len(running(solved(with_crane(), aux_kw, **crane))) == sets


def test_one_that_the_plant_could_not_carry_is_refused_and_starts_nothing():
    setpoints = solved(with_crane(2800), 500, requested=True)
    grant = setpoints.heavy_consumers["crane"]
    assert (grant.granted, grant.refused) == (False, True)
    assert grant.reason == "it needs 2800 kW, and the plant could spare 2500"
    assert len(running(setpoints)) == 1


def test_the_tanker_starts_its_bow_thruster_with_nothing_shed():
    tanker = read_plant("tanker")
    ledger = totals(tanker, ScenarioVoyage(read_scenario("bow-thruster", tanker), 2))
    assert ledger.unserved_kwh == 0
    assert 0 < ledger.consumer_wait_s < 60
