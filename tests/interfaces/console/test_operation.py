"""What the console says of the operation, and choosing one."""

import json

import pytest
from playwright.sync_api import expect

from ems.plant.grid import Grid
from ems.plant.plant import Plant
from interfaces.console import view
from interfaces.console.feed import ConsoleFeed
from interfaces.console.logbook import Logbook
from interfaces.files.documents import read_plant
from interfaces.mqtt import topics
from tests.interfaces.conftest import PMS, SETPOINTS, until
from tests.interfaces.console.test_console import TOKEN, ask, console, overflowing, telemetry
from tests.interfaces.daemon.fakes import FakeClock

__all__ = ["console"]

MISSION = "ship/mission"
OPERATIONS = {"dp": {"reserve": "worst_failure"}, "transit": {}, "harbour": {"reserve": "none"}}
CONSUMERS = [{"id": "crane", "rated_kw": 200, "bus": "port"}]
BUS = {"bus": "port", "left_kw": 3100, "vital_kw": 2400, "lasts_s": 2520}
UNCOVERED = "A single failure would lose vital load"


def with_rules(name, **more):
    return Plant.model_validate(read_plant(name).model_dump() | {"operations": OPERATIONS, **more})


SHIP = with_rules("supply-vessel", heavy_consumers=CONSUMERS)


def orders(ship=SHIP, operation="dp", **more):
    setpoints = {"valid_for_s": 3, "mission": {"operation": operation}}
    for unit in ship.units:
        setpoints.setdefault(unit.group, {})[unit.id] = {"run": False, "power_kw": 0}
    return setpoints | more


def shown(*all_setpoints, ship=SHIP, crane=None, pcs=None):
    """The page's state after these."""
    grid = Grid(ship)
    cache = ConsoleFeed(ship, FakeClock(), None, None)
    cache.is_connected = True
    logbook = Logbook(grid, cache)
    handlers = cache.handlers(logbook.look)
    pms = {"aux_load_kw": 300, "heavy_consumers": {"crane": crane} if crane else {}}
    heard = [(topics.PMS, pms), *([(topics.PCS, pcs)] if pcs else [])]
    for topic, message in heard + [(topics.SETPOINTS, one) for one in all_setpoints]:
        handlers[topic](json.dumps(message).encode(), False)
        cache.settle()
    state = view.state(grid, cache, logbook)
    return state | {"alarms": {text: detail for _, text, detail, *_ in state["alarms"]}}


def test_it_gives_readiness_and_the_worst_failure_in_plain_words():
    lacking = {"name": "dp", "ready": False, "lacking": ["dg2 is starting"]}
    state = shown(orders(operation=None), orders(consequences={"worst": BUS}) | {"operation": lacking})
    assert state["operation"]["lines"] == [
        ["warning", "Not ready for dp: dg2 is starting."],
        ["", "Worst single failure: bus port. 3,100 kW left for 2,400 kW of vital load, for 42 min."],
    ]
    assert "no class approval" in state["operation"]["note"]
    assert state["alarms"]["Not ready for dp"] == "dg2 is starting"
    assert [text for _, text in state["events"] if not text.startswith(("Alarm", "Warning"))] == [
        "Operation dp"
    ]


@pytest.mark.parametrize(
    ("operation", "named"), [("dp", "bus port, dg1"), ("transit", "dg1"), ("harbour", None)]
)
def test_an_uncovered_failure_is_an_alarm_only_if_the_rules_ask_for_a_reserve_against_it(operation, named):
    failures = [BUS | {"left_kw": 0}, {"unit": "dg1", "left_kw": 0, "vital_kw": 10}]
    state = shown(orders(operation=operation, consequences={"worst": failures[0], "uncovered": failures}))
    assert state["alarms"].get(UNCOVERED) == named


@pytest.mark.parametrize(
    ("crane", "grant", "line"),
    [
        ({"requested": True}, {"granted": False, "reason": "dg2 is starting"}, "waiting: dg2 is starting"),
        ({"requested": True}, {"granted": False, "refused": True, "reason": "no room"}, "refused: no room"),
        ({"requested": True}, {"granted": True}, "granted"),
        ({"running": True, "power_kw": 120}, {"granted": True}, "running at 120 kW"),
    ],
)
def test_it_follows_a_heavy_consumer(crane, grant, line):
    state = shown(orders(heavy_consumers={"crane": grant}), crane=crane)
    assert [text for _, text in state["operation"]["lines"]] == [f"crane is {line}."]
    assert state["alarms"].get("crane is refused") == ("no room" if "refused" in grant else None)


def test_a_care_limit_is_an_alarm_that_names_its_unit():
    alarms = shown(orders(care={"dg1": "101 h at low load"}))["alarms"]
    assert alarms["dg1 is beyond a care limit"] == "101 h at low load"


def test_an_engine_that_idles_has_not_stopped():
    tug = with_rules("tug")
    clutched, idling = orders(tug), orders(tug)
    clutched["engines"]["me1"]["run"] = idling["engines"]["me1"]["idle"] = True
    shafts = {shaft.id: {"power_kw": 0, "speed_rpm": 0} for shaft in tug.shafts}
    pcs = {"shafts": shafts, "engines": {"me1": {"running": False, "power_kw": 0}}}
    state = shown(clutched, idling, ship=tug, pcs=pcs)
    assert state["parts"]["unit:me1"] == ("on", "0 kW", "idling")
    assert state["events"][0][1] == "Declutch me1"


def test_setpoints_in_an_operation_that_the_consoles_plant_lacks_are_of_another_plant():
    assert shown(orders(operation="towing"))["operation"]["lines"] == []


def test_the_selector_and_the_modes_keep_the_rest_of_the_mission(console, client, page):
    client.publish(MISSION, {"mode": "lcc", "limits": {"barred": ["dg1"]}}, retain=True)
    page.goto(f"{console(plant='supply-vessel').address}#token={TOKEN}")
    expect(page.locator("#mission-label")).to_have_text("lcc")
    for name, mode, operation in (("dp", "lcc", "dp"), ("fuel", "fuel", "dp"), ("None", "fuel", None)):
        button = page.get_by_role("button", name=name, exact=True)
        button.click()
        page.get_by_role("button", name="Apply").click()
        expect(button).to_have_attribute("aria-pressed", "true")
        until(
            lambda wanted=(mode, operation): (
                wanted == tuple(map(client.last(MISSION).get, ("mode", "operation")))
            )
        )
        assert client.last(MISSION)["limits"]["barred"] == ["dg1"]

    with telemetry(client, {PMS: {"aux_load_kw": 300}, SETPOINTS: orders(consequences={"worst": BUS})}):
        expect(page.locator("#protection")).to_contain_text("Worst single failure: bus port.")
        assert overflowing(page) == []


def test_the_ships_switch_is_neither_overruled_nor_written_into_the_mission(console, client, tmp_path):
    (path := tmp_path / "map.yaml").write_text("{format: 1, signals: {mission.operation: dp/mode}}")
    address = console("--signal-map", path, plant="supply-vessel").address
    token = {"Authorization": f"Bearer {TOKEN}"}
    with telemetry(client, {"dp/mode": "dp", SETPOINTS: orders()}):
        until(lambda: ask(address, "api/state")[1]["command"]["is_well"])
        status, text = ask(address, "api/mission", {"operation": "harbour"}, **token)
        assert (status, text) == (409, "The ship's own signal holds it in dp.")
        assert ask(address, "api/mission", {"mode": "lcc"}, **token)[0] == 200
    mission = until(lambda: client.last(MISSION))
    assert (mission["mode"], mission.get("operation")) == ("lcc", None)


def test_a_registers_mode_is_neither_overruled_nor_written_into_the_mission(console, client):
    address = console(plant="supply-vessel").address
    token = {"Authorization": f"Bearer {TOKEN}"}
    with telemetry(client, {"ship/telemetry/selector": {"mode": "noise"}, SETPOINTS: orders()}):
        until(lambda: ask(address, "api/state")[1]["command"]["is_well"])
        status, text = ask(address, "api/mission", {"mode": "lcc"}, **token)
        assert (status, text) == (409, "The ship's own signal holds the mode at noise.")
        assert ask(address, "api/mission", {"operation": "harbour"}, **token)[0] == 200
    mission = until(lambda: client.last(MISSION))
    assert (mission["mode"], mission["operation"]) == ("fuel", "harbour")
