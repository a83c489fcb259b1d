"""In a browser: the console says nothing that is untrue, and shows what it does not know as unknown."""

import json
import re
from itertools import combinations

import pytest
from playwright.sync_api import expect

from interfaces.reports.diagram import short_names
from tests.builders import battery, genset
from tests.interfaces.conftest import BMS, PMS, SETPOINTS, SOCS, STATUS, until
from tests.interfaces.console.test_alarms import orders
from tests.interfaces.console.test_console import TOKEN, ask, box, console, demo, overflowing, telemetry

__all__ = ["console", "demo"]

MISSION = "ship/mission"
PRESENCE = "ship/ems/presence"
FERRY = orders(("bat1", "bat2"), dg1=300, dg2=0, dg3=0)
OFFLINE = {"state": "offline", "reason": "connection lost", "instance": "a"}


def test_a_bus_that_is_restored_raises_no_alarm_for_its_units_and_the_preview_comes_true(demo, page):
    page.goto(demo("frigate", 10, speed_kn=6, aux_load_kw=1500, mission={"mode": "fuel"})[1])
    expect(page.locator("#command")).to_contain_text("EMS in command")
    page.get_by_role("button", name="Give an order").click()
    name = (
        page.locator("#diagram .box.on", has_text=re.compile("dg.*running"))
        .first.locator(".name")
        .text_content()
    )
    page.locator("#order-unit").select_option(name)
    page.get_by_role("button", name="See its effect").click()
    expect(page.locator("#preview-changes")).to_contain_text(f"Stop {name}")
    named = [re.match(r"\w+ \w+", line)[0] for line in page.locator("#preview-changes li").all_inner_texts()]
    page.get_by_role("button", name="Apply").click()
    for change in named[:1]:
        expect(page.locator("#events")).to_contain_text(change)

    for bus in ("fwd", "aft") * 2:
        page.get_by_role("button", name=f"Fault {bus}").click()
        expect(page.locator("#alarms")).to_contain_text(f"Bus {bus} is faulted")
        expect(page.locator("#why")).to_contain_text(f"bus {bus} faulted")
        page.get_by_role("button", name=f"Restore {bus}").click()
        expect(page.locator("#why")).not_to_contain_text("faulted")
        assert "is unavailable" not in page.inner_text("#events")


def test_an_alarm_is_unknown_and_not_cleared_when_the_daemon_or_the_broker_is_lost(
    broker, console, client, page
):
    page.goto(console().address)
    ship = {PMS: {"aux_load_kw": 300, "gensets": {"dg3": {"available": False}}}, BMS: SOCS}
    alarms = page.locator("#alarms")
    with telemetry(client, ship):
        with telemetry(client, {SETPOINTS: FERRY | {"locked_out": {"dg2": "it tripped"}}}):
            expect(page.locator("#events")).to_contain_text("Alarm: dg2 is locked out")
        before = page.inner_text("#events").count("Cleared")
        client.publish(STATUS, OFFLINE, retain=True)
        expect(alarms).to_contain_text("Unknown now: dg2 is locked out")
        assert "Unknown now: dg3" not in alarms.inner_text()
    broker.stop()
    expect(alarms).to_contain_text("Unknown now: dg3 is unavailable")
    assert page.inner_text("#events").count("Cleared") == before
    broker.start()
    expect(page.locator("#command")).not_to_contain_text("BROKER")
    until(client._paho.is_connected)
    with telemetry(client, ship | {SETPOINTS: FERRY}):
        expect(page.locator("#events")).to_contain_text("Cleared: dg2 is locked out")
        assert page.inner_text("#events").count("dg3 is unavailable") == 1


def test_a_blackout_and_the_saving_are_put_in_plain_words(console, client, page):
    page.goto(console().address)
    worst = {"unit": "dg1", "left_kw": 0, "vital_kw": 0}
    island = dict.fromkeys(("vital_kw", "reserve_kw", "margin_kw", "battery_time_s", "vital_time_s"), 0)
    saving = {
        "duration_s": 7200,
        "saved_fuel_kg": 140,
        "saved_cost": 114,
        "saved_kg_per_h": 12,
        "saved_cost_per_h": -3,
    }
    more = {
        "consequences": {"worst": worst},
        "islands": [island | {"buses": [], "load_kw": 300}],
        "saving_on_rule": saving,
    }
    with telemetry(client, {PMS: {"aux_load_kw": 300}, BMS: SOCS, SETPOINTS: FERRY | more}):
        expect(page.locator("#protection")).to_contain_text("dg1. It would cause a blackout.")
        expect(page.locator("#figures")).to_contain_text(
            "Money saved114 EURagainst a rule-based PMS, in 2.0 h"
        )
        expect(page.locator("#why")).to_contain_text(
            "12.0 kg/h less and 3.0 EUR/h more than a rule-based PMS"
        )
        assert not re.search(r"for 0 kW|(?i:baseline)|PMS alone", page.inner_text("main#live"))


def test_a_mission_that_is_not_known_is_shown_so_and_cannot_be_overwritten(console, client, page):
    client.publish(STATUS, OFFLINE, retain=True)
    address = console(plant="supply-vessel").address
    page.goto(f"{address}#token={TOKEN}")
    expect(page.locator("#command")).to_contain_text("EMS OFFLINE")
    assert (page.inner_text("#mission-label"), page.locator("#mission [aria-pressed=true]").count()) == (
        "unknown",
        0,
    )
    page.get_by_role("button", name="lcc").click()
    expect(page.locator("#preview-error")).to_contain_text("could drop its operation")
    expect(page.get_by_role("button", name="Apply")).to_be_disabled()
    page.keyboard.press("Escape")
    assert ask(address, "api/mission", {"mode": "lcc"}, Authorization=f"Bearer {TOKEN}")[0] == 409

    standby = OFFLINE | {"state": "standby", "mission": {"mode": "cost", "operation": "dp"}}
    client.publish(STATUS, standby, retain=True)
    with telemetry(client, {PRESENCE: {"instance": "a", "leading": True}}):
        expect(page.locator("#mission-label")).to_have_text("cost")
        assert ask(address, "api/mission", {"mode": "lcc"}, Authorization=f"Bearer {TOKEN}")[0] == 200
    assert until(lambda: client.last(MISSION))["operation"] == "dp"


def test_the_weights_follow_the_mission_keep_what_is_typed_and_are_applied_once(console, client, page):
    client.publish(MISSION, {"mode": "fuel"}, retain=True)
    page.goto(f"{console().address}#token={TOKEN}")
    fuel, noise = (page.get_by_role("spinbutton", name=name) for name in ("Fuel", "Noise"))
    expect(fuel).to_have_value("1")
    fuel.focus()
    client.publish(MISSION, {"mode": "noise"}, retain=True)
    expect(noise).to_have_value("1")
    fuel.fill("0.125")
    page.locator("h1").click()
    client.publish(MISSION, {"mode": "lcc"}, retain=True)
    expect(page.locator("#mission-label")).to_have_text("lcc")
    assert (fuel.input_value(), noise.input_value()) == ("0.125", "1")
    page.get_by_role("button", name="Preview").click()
    page.get_by_role("button", name="Apply").dblclick()
    expect(page.locator("#mission-label")).to_have_text("fuel 0.11 + noise 0.89")
    expect(page.get_by_role("button", name="Undo")).to_be_hidden()
    expect(page.locator("#events li", has_text="From the console")).to_have_count(1)
    assert (fuel.input_value(), len(client.all(MISSION)), page.locator("dialog[open]").count()) == (
        "0.125",
        4,
        0,
    )


def largest_plant():
    """Twelve sets with long names, on a ring. It has no data on noise or infrared."""
    buses = [f"main switchboard {side}" for side in ("port fwd", "port aft", "stbd aft", "stbd fwd")]
    return {
        "format": 1,
        "name": "A ship with a name that is as long as any",
        "buses": buses,
        "ties": [
            {"id": f"bus tie breaker {n}", "buses": [buses[n - 1], buses[n]], "max_kw": 900} for n in range(4)
        ],
        "gensets": [
            genset(f"main_diesel_generator_{n + 1}_engine_room", bus=buses[n % 4]) for n in range(12)
        ],
        "batteries": [battery(bus=buses[0])],
    }


def test_long_names_stay_apart_nothing_overlaps_and_the_page_fits_any_screen(console, client, page, tmp_path):
    ship = largest_plant()
    (tmp_path / "ship.json").write_text(json.dumps(ship))
    client.publish(MISSION, {"mode": "balanced"}, retain=True)
    client.publish("ship/orders", [{"bar": ship["gensets"][0]["id"], "reason": "x" * 200}], retain=True)
    page.goto(console(plant=tmp_path / "ship.json").address)
    expect(page.locator("#orders")).to_contain_text("the EMS is not heard")
    for kind in ("[data-key^=unit]", ".bus", ".tie"):
        names = page.locator(f"#diagram {kind} .name").all_text_contents()
        assert len(set(names)) == len(names) >= 4
    assert box(page, f"unit:{ship['gensets'][11]['id']}").locator(".name").text_content().endswith("12")
    places = page.locator(".tie text, .box rect, .bus .name").evaluate_all(
        "(all) => all.map((one) => one.getBBox())"
        ".map((b) => [b.x, b.x + b.width, b.y + 2, b.y + b.height - 2])"
    )
    for one, other in combinations(places, 2):
        assert one[1] <= other[0] or other[1] <= one[0] or one[3] <= other[2] or other[3] <= one[2]
    assert not re.search("Noise|Infrared|\\bir\\b|noise", page.inner_text("main#live"))

    for button in ("History", "Back to now"):
        page.get_by_role("button", name=button).click()
        for width in (390, 820, 1920):
            page.set_viewport_size({"width": width, "height": 900})
            until(lambda: set(overflowing(page)) <= {"diagram"}, 10, lambda: (width, overflowing(page)))


@pytest.mark.parametrize(
    "names",
    [
        [f"Main generator number {n}" for n in range(1, 13)],
        [f"diesel_generator_{side}_{end}" for side in ("port", "starboard") for end in ("forward", "aft")],
        ["generator port", "generator port 2", "generator p…", "dg1"],
        [f"{'a' * 20}{letter}{'a' * 20}" for letter in "bcd"],
    ],
)
def test_no_two_names_shorten_alike(names):
    short = short_names(names)
    assert (len(set(short.values())), max(map(len, short.values())) <= 12) == (len(names), True)


def test_the_report_of_a_plan_tells_of_the_damage_and_gives_the_charge_at_each_rows_time(ems, page, tmp_path):
    status, out, _ = ems("plan", "semi-island", "--json", "--report", tmp_path / "plan.html")
    plan = json.loads(out)
    page.goto((tmp_path / "plan.html").as_uri())
    assert (status, "no damage" in page.inner_text(".lead"), "divided" in page.inner_text(".lead")) == (
        0,
        False,
        True,
    )
    header, *rows = (row.split("\t") for row in page.locator("tr").all_inner_texts())
    socs = [plan["first_soc"], *(period["soc"] for period in plan["periods"])]
    percents = [f"{100 * sum(one.values()) / len(one):.0f}" for one in socs]
    assert [row[header.index("SoC %")] for row in rows] == percents[:-1]
    assert [row[header.index("to %")] for row in rows] == percents[1:]
