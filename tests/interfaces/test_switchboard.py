"""Readings of buses and ties, and their flows, through the daemon, the maps and the commands."""

import json

import pytest
import yaml

from ems.signals import Setpoints, Snapshot
from interfaces.daemon.inbox import Inbox
from interfaces.daemon.metrics import of_dispatch
from interfaces.modbus.review import complete_map
from interfaces.mqtt.signal_map import MappedSetpoints, SignalMap
from interfaces.operations import uncovered, worst_failure
from tests.builders import two_buses
from tests.interfaces.daemon.fakes import FakeClock

SHIP = two_buses(ties=[{"id": "t", "buses": ["a", "b"], "max_kw": 400, "loss": [0.01, 0.02]}])
ORDERS = {"valid_for_s": 3, "gensets": {name: {"run": True, "power_kw": 500} for name in ("g1", "g2")}}


def expecting(kw, **more):
    return Setpoints.model_validate(ORDERS | {"ties": {"t": {"power_kw": kw, "max_kw": 400}}} | more)


def heard(inbox, **pms):
    inbox.pms.take_data({"aux_load_kw": 1000, **pms})
    return inbox.freeze().pms


def test_a_ties_position_and_limit_hold_while_they_are_not_known():
    inbox = Inbox(SHIP, FakeClock(), 3, 30)
    for sent, in_force in [
        ({"power_kw": 50}, (None, None)),
        ({"closed": False, "max_kw": -300}, (False, 300)),
        ({"closed": None, "max_kw": None}, (False, 300)),
        ({"closed": "perhaps", "max_kw": "n/a"}, (False, 300)),
        ({"closed": False, "max_kw": 200_000}, (False, 300)),
        (7, (False, 300)),
        ({"closed": True}, (True, None)),
        ({"max_kw": None}, (None, None)),
    ]:
        tie = heard(inbox, ties={"t": sent}).ties["t"]
        assert (tie.closed, tie.max_kw) == in_force, sent
    heard(inbox, ties={"t": {"max_kw": 100}})
    assert heard(inbox, ties=None).ties["t"].max_kw == 100


def test_a_meter_in_watts_is_dropped_and_a_tie_far_over_its_rating_is_not():
    inbox = Inbox(SHIP, FakeClock(), 3, 30)
    buses = {"a": {"load_kw": 600_000}, "b": {"load_kw": 400}}
    pms = heard(inbox, buses=buses, ties={"t": {"power_kw": -900}})
    assert (pms.buses["a"].load_kw, pms.buses["b"].load_kw, pms.ties["t"].power_kw) == (None, 400, -900)
    assert heard(inbox, ties={"t": {"power_kw": -90_000}}).ties["t"].power_kw is None
    assert inbox.pms.dropped_readings["implausible"] == 2


def test_a_signal_map_carries_meters_in_and_flows_out():
    signals = {
        "pms.aux_load_kw": ["a", "b"],
        "pms.buses.a.load_kw": "a",
        "pms.ties.t.power_kw": {"topic": "flow", "scale": -1},
        "pms.ties.t.max_kw": "most",
    }
    given = SignalMap(format=1, signals=signals, setpoints={"ties.t.power_kw": "out"})
    given.check_against(SHIP)
    clock = FakeClock()
    inbox = Inbox(SHIP, clock, 3, 30, given)
    found = []
    for payloads in (
        {"a": 600, "b": 400, "flow": 120, "most": 300},
        {"a": 600, "b": 400},
        {"a": 6e5, "b": 400},
    ):
        clock.timeline.now_s += 10
        for topic, payload in payloads.items():
            inbox.mapped.handlers[topic](str(payload).encode(), False)
        found.append(inbox.freeze())
    assert found[0].pms.buses["a"].load_kw == 600
    assert [dict(one.pms.ties["t"]) for one in found[:2]] == [
        {"closed": None, "power_kw": kw, "max_kw": 300} for kw in (-120, None)
    ]
    assert found[2].endswith("dropped as implausible")
    assert MappedSetpoints(given, SHIP).payloads(expecting(-75)) == {"out": "-75.0"}


def test_a_rating_moves_no_register_of_a_complete_map():
    ideal, rated = (yaml.safe_load(complete_map(ship)) for ship in (two_buses(), SHIP))
    for section, limit in (("read", "pms.ties.t.max_kw"), ("write", "ties.t.max_kw")):
        assert rated[section].pop(limit)
        assert rated[section] == ideal[section]


@pytest.mark.parametrize(
    ("reading", "suspect", "watts", "limit_watts", "overloaded"),
    [
        ({}, {}, 300_000, 400_000, 0),
        ({"power_kw": -404}, {}, -404_000, 400_000, 0),
        ({"power_kw": -450}, {}, -450_000, 400_000, 1),
        ({"power_kw": -450}, {"pms.ties.t.power_kw": "it jumped"}, 300_000, 400_000, 0),
        ({"max_kw": 250}, {}, 300_000, 250_000, 1),
    ],
)
def test_the_metrics_go_by_a_meter_that_is_believed(reading, suspect, watts, limit_watts, overloaded):
    inputs = Snapshot(pms={"aux_load_kw": 1000, "ties": {"t": reading}})
    families = of_dispatch(SHIP, inputs, expecting(300, suspect=suspect))
    values = {one.name: one.samples[0].value for one in families if one.name.startswith("ems_tie")}
    assert values == {
        "ems_tie_power_watts": watts,
        "ems_tie_expected_power_watts": 300_000,
        "ems_tie_limit_watts": limit_watts,
        "ems_tie_overloaded": overloaded,
    }


def test_a_ties_loss_is_named_and_counts_under_the_largest_source_where_a_buss_does_not():
    tie, bus = ({key: name, "left_kw": 100, "vital_kw": 200} for key, name in (("tie", "t"), ("bus", "a")))
    setpoints = expecting(0, consequences={"worst": tie, "uncovered": [tie, bus]})
    assert worst_failure(setpoints).startswith("Worst single failure: tie t. 100 kW left")
    assert [one.tie for one in uncovered(two_buses(reserve="largest_source"), setpoints)] == ["t"]


def test_solve_prints_each_ties_flow_and_marks_one_at_its_limit(ems, tmp_path):
    (tmp_path / "ship.json").write_text(SHIP.model_dump_json())
    (tmp_path / "state.json").write_text(
        '{"pms": {"aux_load_kw": 900, "gensets": {"g1": {"available": false}}}}'
    )
    _, out, _ = ems("solve", "--plant", tmp_path / "ship.json", tmp_path / "state.json")
    assert "t b to a 400 400 at its limit" in " ".join(out.split())


@pytest.mark.parametrize("place", ["buses.a.load_kw", "ties.t.power_kw", "ties.t.max_kw"])
def test_solve_refuses_a_reading_in_watts(ems, tmp_path, place):
    group, name, field = place.split(".")
    (tmp_path / "ship.json").write_text(SHIP.model_dump_json())
    (tmp_path / "state.json").write_text(
        json.dumps({"pms": {"aux_load_kw": 900, group: {name: {field: 3e5}}}})
    )
    status, _, err = ems("solve", "--plant", tmp_path / "ship.json", tmp_path / "state.json")
    assert (status, place in err, err.endswith("is it in W?\n")) == (2, True, True)
