"""Ties and short shafts on the console."""

import json
from itertools import combinations

import pytest
from playwright.sync_api import expect

from ems.plant.grid import Grid
from interfaces.console import view
from interfaces.console.feed import ConsoleFeed
from interfaces.console.logbook import Logbook
from interfaces.mqtt import topics
from tests.builders import genset, plant
from tests.interfaces.conftest import PMS, SETPOINTS
from tests.interfaces.console.test_console import box, console, telemetry
from tests.interfaces.daemon.fakes import FakeClock

__all__ = ["console"]

LONG = "main-switchboard-to-the-bow-thruster-room-2"
RING = plant(
    genset(count=3, bus=["a", "b", "c"]),
    buses=["a", "b", "c"],
    ties=[
        {"id": "ab", "buses": ["a", "b"], "max_kw": 400},
        {"id": "spare", "buses": ["a", "b"], "closed": False},
        {"id": "cb", "buses": ["c", "b"], "max_kw": 12_000},
        {"id": LONG, "buses": ["c", "a"], "max_kw": 400},
    ],
)


def orders(ship, **flows_kw):
    made = {"valid_for_s": 3, "ties": {name: {"power_kw": kw} for name, kw in flows_kw.items()}}
    for unit in ship.units:
        made.setdefault(unit.group, {})[unit.id] = {"run": True, "power_kw": 100}
    return made


def shown(ship, messages):
    """The diagram's parts, and each alarm's detail by its text."""
    grid = Grid(ship)
    cache = ConsoleFeed(ship, FakeClock(), None, None)
    cache.is_connected = True
    logbook = Logbook(grid, cache)
    for topic, message in messages.items():
        cache.handlers(logbook.look)[topic](json.dumps(message).encode(), False)
    cache.settle()
    logbook.look()
    state = view.state(grid, cache, logbook)
    return state["parts"], {text: detail for _, text, detail, *_ in state["alarms"]}


@pytest.mark.parametrize(
    ("reading", "more", "part", "alarms"),
    [
        ({}, {}, ("in limited", "est. 300 kW", "limit 400 kW"), {}),
        ({"power_kw": -404}, {}, ("out limited full", "404 kW", "AT LIMIT"), {}),
        ({"closed": False, "power_kw": 0}, {}, ("open limited", "open", "limit 400 kW"), {}),
        (
            {"power_kw": 280, "max_kw": 250},
            {},
            ("in limited over", "280 kW", "OVER 250 kW"),
            {"Tie ab is overloaded": "280 kW for a limit of 250"},
        ),
        (
            {"power_kw": 900},
            {"suspect": {"pms.ties.ab.power_kw": "it jumped"}},
            ("in limited suspect", "est. 300 kW", "SUSPECT"),
            {"The power of tie ab is suspect": "it jumped"},
        ),
    ],
)
def test_a_tie_shows_its_meter_or_else_what_is_expected(reading, more, part, alarms):
    pms = {"aux_load_kw": 300, "ties": {"ab": reading}}
    parts, raised = shown(RING, {topics.PMS: pms, topics.SETPOINTS: orders(RING, ab=300) | more})
    assert (parts["tie:ab"], raised) == (part, alarms)


def test_an_overload_that_cannot_be_avoided_names_its_tie_and_a_suspect_load_its_bus():
    setpoints = orders(RING, ab=-403, cb=500) | {
        "unmet": ["tie_max_kw"],
        "suspect": {"pms.buses.b.load_kw": "?"},
    }
    parts, raised = shown(RING, {topics.PMS: {"aux_load_kw": 300}, topics.SETPOINTS: setpoints})
    assert (raised.pop("The load of bus b is suspect"), parts["bus:b"][2]) == ("?", "SUSPECT")
    assert list(raised.values()) == ["ab"]


def test_a_shaft_that_is_short_says_by_how_much(frigate):
    shafts = {
        "port": {"power_limit_kw": 700, "short_kw": 1300},
        "stbd": {"power_limit_kw": 700, "short_kw": 8},
    }
    messages = {
        topics.PCS: {"shafts": {name: {"power_kw": 700, "speed_rpm": 60} for name in shafts}},
        topics.SETPOINTS: orders(frigate) | {"shafts": shafts},
    }
    parts, raised = shown(frigate, messages)
    assert (parts["shaft:port"][::2], parts["shaft:stbd"][2]) == (("short", "1,300 short"), "8 short")
    assert [pair for pair in raised.items() if "Shaft" in pair[0]] == [
        ("Shaft port is short of power", "by 1,300 kW")
    ]


def test_in_a_ring_each_arrow_follows_the_power_and_no_labels_overlap(console, client, page, tmp_path):
    (tmp_path / "ring.json").write_text(RING.model_dump_json())
    page.goto(console(plant=tmp_path / "ring.json").address)
    pms = {"aux_load_kw": 300, "ties": {"ab": {"power_kw": 100}, "cb": {"power_kw": 11_000}}}
    with telemetry(client, {PMS: pms, SETPOINTS: orders(RING, **{LONG: -450})}):
        expect(box(page, f"tie:{LONG}")).to_contain_text("est. 450 kW")
        expect(box(page, "tie:ab").locator(".level")).to_have_attribute("stroke-dasharray", "0.25 2")
        points_right = """(arrow) => {
            const at = (along) => arrow.getPointAtLength(along).matrixTransform(arrow.getScreenCTM()).x;
            return at(23) > at(0);  // its tip, and a corner of its base
        }"""
        arrows = [box(page, f"tie:{name}").locator(".arrow") for name in ("ab", "cb", LONG)]
        assert [arrow.evaluate(points_right) for arrow in arrows] == [True, False, True]
        places = page.locator(".tie text, .box rect").evaluate_all(
            """(all) => all.map((one) => one.getBBox())
            .map((b) => [b.x, b.x + b.width, b.y + 2, b.y + b.height - 2])"""
        )
    for one, other in combinations(places, 2):
        assert one[1] <= other[0] or other[1] <= one[0] or one[3] <= other[2] or other[3] <= one[2]
