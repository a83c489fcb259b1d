"""With no load to believe, the EMS stands by."""

import pytest
from pytest import approx

from ems import Controller
from simulators.closed_loop import sail
from tests.builders import genset, on_line, plant, running, state, story, voyage

DIESEL = plant(genset(count=3))
LOAD = "pms.aux_load_kw"
SETS = [f"pms.gensets.g{n}.power_kw" for n in (1, 2)]
NOISE = {"load_noise": 0.02, "sensor_noise": 0.005}


def lie(reading, kind, at_s=20, **more):
    return {"at_s": at_s, "duration_s": 200 - at_s, "reading": reading, "kind": kind, **more}


def under_the_pms(*lies):
    """The seconds in which no setpoints were in force, and the last ship."""
    seconds = []
    for ship in sail(DIESEL, voyage((230, 1100), meter_faults=lies, **NOISE)):
        if not ship.under_ems:
            seconds.append(ship.conditions.now_s)
    return seconds, ship


@pytest.mark.parametrize("of_load", [lie(LOAD, "zero"), lie(LOAD, "scaled", factor=8)], ids=["zero", "huge"])
@pytest.mark.parametrize("of_sets", ["null", "zero", "reversed"])
def test_the_pms_takes_over_until_the_readings_agree_again(of_load, of_sets):
    seconds, ship = under_the_pms(of_load, *[lie(one, of_sets, 40) for one in SETS])
    assert seconds == list(range(45, 203))
    assert (ship.ledger.blackouts, ship.setpoints.faults, ship.setpoints.locked_out) == (0, {}, {})
    assert (ship.ledger.unserved_kwh, sum(on_line(ship))) == (0, 2)
    assert sum(ship.setpoints.powers_kw(DIESEL)) == approx(1100, rel=0.07)


@pytest.mark.parametrize("reading", [LOAD, SETS[0]])
@pytest.mark.parametrize(
    ("kind", "more"),
    [("zero", {}), ("reversed", {}), ("scaled", {"factor": 8}), ("drifting", {"factor": 99})],
)
def test_one_wrong_meter_never_blinds_it(reading, kind, more):
    assert under_the_pms(lie(reading, kind, **more))[0] == []


def test_nor_do_sets_that_have_no_meters():
    assert under_the_pms(*[lie(one, "null") for one in SETS])[0] == []


def test_it_is_blind_if_no_one_meter_explains_the_balance():
    sets = {name: {"running": True, "power_kw": 1450} for name in ("g1", "g2", "g3")}
    cycles = story(DIESEL, (8, state(500, **sets)))
    assert [bool(one.blind) for one in cycles] == [False] * 4 + [True] * 4
    assert "no one meter explains" in cycles[-1].blind


def test_an_order_that_was_never_sent_is_no_failed_start():
    controller = Controller(DIESEL, 10)
    sets = {"g1": {"running": True}, "g2": {"running": False}, "g3": {"running": False}}
    loads_kw = [500] * 3 + [9000] * 300 + [500] * 2
    cycles = [controller.step(state(kw, **sets), 10 * n) for n, kw in enumerate(loads_kw)]
    assert [bool(one.blind) for one in cycles] == [False] * 4 + [True] * 300 + [False]
    assert (cycles[-1].locked_out, running(cycles[-1])) == ({}, ["g1"])
