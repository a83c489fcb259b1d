"""The daemon, the offline loop and `ems solve` hold telemetry to the same checks."""

import json
from copy import deepcopy

import pytest

from ems.signals import DEFAULT_MISSION
from interfaces.daemon.inbox import Inbox
from interfaces.errors import UsageError
from interfaces.files.documents import read_plant, read_scenario
from interfaces.files.states import read_states
from simulators.closed_loop import sail
from simulators.telemetry_cache import TelemetryCache, may_fail_checks
from simulators.voyage import ScenarioVoyage
from tests.builders import battery, genset, log, plant, two_buses, voyage
from tests.interfaces.daemon.fakes import FakeClock

SHIP = two_buses(
    batteries=[battery("bat1", bus="a"), battery("bat2", bus="b")],
    heavy_consumers=[{"id": "crane", "rated_kw": 200, "bus": "a"}],
)
GOOD = {
    "pms": {
        "aux_load_kw": 700,
        "gensets": {"g1": {"power_kw": 700, "available": False, "max_kw": 800}},
        "buses": {"a": {"load_kw": 400}},
        "ties": {"t": {"closed": False, "power_kw": 0}},
        "heavy_consumers": {"crane": {"requested": True, "running": True, "power_kw": 150}},
    },
    "bms": {"batteries": {"bat1": {"soc": 0.5}, "bat2": {"soc": 0.6, "power_kw": 0}}},
}
IN_WATTS = [
    "pms.aux_load_kw",
    "pms.gensets.g1.power_kw",
    "pms.gensets.g1.max_kw",
    "pms.buses.a.load_kw",
    "pms.ties.t.power_kw",
    "pms.heavy_consumers.crane.power_kw",
    "bms.batteries.bat2.power_kw",
]
UNREADABLE = [
    ("pms.heavy_consumers.crane.requested", None),
    ("pms.gensets.g1", "n/a"),
    ("pms.gensets.g9", {"power_kw": 5}),
    ("pms.shed_kw", -5),
    ("pms.ties.t.closed", None),
    ("bms.batteries.bat2.soc", None),
]


def changed(place, value):
    messages = holder = deepcopy(GOOD)
    *outer, field = place.split(".")
    for key in outer:
        holder = holder[key]
    holder[field] = value
    return messages


@pytest.mark.parametrize(("place", "value"), [(place, 700_000) for place in IN_WATTS] + UNREADABLE)
def test_the_offline_loop_sees_what_the_daemon_would(place, value):
    clock = FakeClock()
    inbox = Inbox(SHIP, clock, 3, 30)
    cache = TelemetryCache(SHIP, period_s=1)
    for messages in [GOOD, *[changed(place, value)] * 6, GOOD]:
        for system, message in messages.items():
            getattr(inbox, system)(json.dumps(message).encode(), False)
        live = inbox.freeze()
        offline = cache.snapshot(deepcopy(messages), DEFAULT_MISSION, clock.now_s())
        assert offline == (None if isinstance(live, str) else live)
        assert offline is None or "700000" not in offline.model_dump_json()
        clock.timeline.now_s += 1


@pytest.mark.parametrize("place", IN_WATTS)
def test_solve_refuses_each_power_that_the_daemon_would_drop(tmp_path, place):
    (tmp_path / "states.jsonl").write_text(f"{json.dumps(GOOD)}\n{json.dumps(changed(place, 700_000))}")
    with pytest.raises(UsageError, match=f"line 2: {place}: 700000 kW .* is it in W"):
        read_states(tmp_path / "states.jsonl", SHIP)


@pytest.mark.parametrize(("name", "scenario"), [("frigate", "patrol"), ("zonal", "damage")])
def test_honest_telemetry_that_skips_the_checks_would_pass_them(name, scenario):
    ship = read_plant(name)
    exact = read_scenario(scenario, ship).model_copy(update={"sensor_noise": 0.0})
    route = ScenarioVoyage(exact, step_s=30)
    assert not may_fail_checks(ship, route)
    cache = TelemetryCache(ship, 30)
    for step in sail(ship, route, "rule"):
        now = step.conditions
        assert cache.snapshot(step.messages(), now.mission, now.now_s) == step.telemetry()


def test_a_wild_row_of_a_log_and_very_noisy_meters_do_not_skip_them():
    ship = plant(genset())
    assert not may_fail_checks(ship, log([500, 900], 60))
    assert may_fail_checks(ship, log([500, 900_000], 60))
    assert may_fail_checks(ship, voyage((60, 500), sensor_noise=0.2))
