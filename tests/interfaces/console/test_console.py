"""The console in a real browser: against the running demo, and on a real broker."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
import urllib.error
import urllib.request
from contextlib import contextmanager

import psutil
import pytest
from playwright.sync_api import expect

from interfaces.mqtt.embedded import free_port
from tests.builders import genset
from tests.interfaces.conftest import BMS, PMS, SETPOINTS, SOCS, feed, listens, until

TOKEN = "a-token-for-tests"
NOISE = {"mode": "noise"}
POLLS_IN_THREE_SECONDS = 9
"""The page rests for 330 ms between its polls. On a busy machine it makes fewer."""


@pytest.fixture
def demo(tmp_path):
    """Starts `ems demo` on one long leg. Returns the process, and the address that it prints."""
    processes = []

    def start(plant, time_scale=20, **leg):
        (path := tmp_path / "leg.yaml").write_text(
            json.dumps({"format": 1, "legs": [{"duration_s": 1e5, **leg}]})
        )
        flags = ["demo", "--plant", plant, "--scenario", path, "--time-scale", str(time_scale)]
        process = subprocess.Popen(
            [sys.executable, "-m", "interfaces.cli", *flags], stdout=subprocess.PIPE, text=True
        )
        processes.append(process)
        address = next(line.split()[1] for line in process.stdout if line.startswith("Console"))
        until(lambda: listens(int(re.search(r":(\d+)/", address)[1])))
        return process, address

    yield start
    for process in processes:
        process.terminate()
        process.communicate()
        assert process.returncode == 0


@pytest.fixture
def console(launch, tmp_path):
    """Starts `ems console` on the test's broker."""
    port = free_port()
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", encoding="utf-8-sig")

    def start(*flags, plant="ferry", token=True):
        if token:
            flags += ("--token-file", tmp_path / "token")
        process = launch("console", "--plant", plant, "--listen", port, *flags)
        process.address = process.stdout.readline().split()[2]
        assert process.address == f"http://127.0.0.1:{port}/"
        return process

    return start


@contextmanager
def telemetry(client, messages):
    stop = threading.Event()

    def publish():
        while not stop.wait(0.1):
            for topic, message in messages.items():
                client.publish(topic, message)

    (thread := threading.Thread(target=publish)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def box(page, key):
    return page.locator(f'[data-key="{key}"]')


def running(page):
    return page.locator("#diagram .box", has_text="running")


def polls_until(page, words):
    """How often the page asks for the state, from now until its top line has these words."""
    return page.evaluate(
        """(words) => new Promise((resolve) => {
            performance.clearResourceTimings();
            const line = document.getElementById("command");
            const polls = () => performance.getEntriesByName(new URL("api/state", location).href).length;
            const look = () => (line.textContent.includes(words) || polls() > 90) && resolve(polls());
            setInterval(look, 20);
        })""",
        words,
    )


def ask(address, path, body=None, **headers):
    headers = {"Content-Type": "application/json"} | {
        name.replace("_", "-"): one for name, one in headers.items()
    }
    request = urllib.request.Request(address + path, body and json.dumps(body).encode(), headers)
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
            return response.status, json.load(response)
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def overflowing(page):
    """Panels whose content does not fit, and the page itself if it scrolls sideways.

    The diagram sees its panel change in one frame, and fits itself in the next. So three frames pass first.
    """
    page.evaluate("async () => { for (const _ of [1, 2, 3]) await new Promise(requestAnimationFrame); }")
    return page.evaluate(
        """[...document.querySelectorAll("html, header, section, #diagram, #why")]
        .filter((e) => e.scrollWidth > e.clientWidth + 1 ||
            (e.tagName !== "HTML" && e.scrollHeight > e.clientHeight + 1))
        .map((e) => e.id || e.tagName)"""
    )


def test_the_page_updates_and_choosing_noise_by_keyboard_stops_the_engines(demo, page):
    _, address = demo("frigate", speed_kn=12, aux_load_kw=1500, mission={"mode": "lcc"})
    page.goto(address)
    expect(page.locator("#command")).to_contain_text("EMS in command")
    expect(page.locator("#time")).not_to_have_text(page.inner_text("#time"))
    expect(running(page).first).to_be_visible()
    assert "token" not in page.url

    page.get_by_role("button", name="noise").press("Enter")
    expect(page.locator("#preview-objectives tr", has_text="Noise").locator("td").nth(2)).to_have_text("0")
    assert (page.inner_text("#mission-label"), running(page).count() > 0) == ("lcc", True)
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#mission-label")).to_have_text("noise")
    expect(running(page)).to_have_count(0)
    expect(page.locator("#events")).to_contain_text("Stop ")

    page.get_by_label("Lever").first.fill("5")
    expect(box(page, "shaft:port")).to_contain_text("29 rpm")
    assert all(url.startswith(address.partition("#")[0]) for url in page.fetched)


def test_a_tripped_genset_shows_and_is_replaced_and_a_killed_daemon_shows_in_three_seconds(demo, page):
    process, address = demo("ferry", aux_load_kw=450, mission={"mode": "lcc"})
    page.goto(address)
    expect(running(page)).to_have_count(1)
    name = running(page).locator(".name").text_content()
    page.get_by_role("button", name=f"Trip {name}").click()
    expect(box(page, f"unit:{name}")).to_contain_text("FAILED")
    expect(box(page, f"feeder:0:unit:{name}")).to_have_class("wire open")
    expect(page.locator("#alarms")).to_contain_text(f"{name} is unavailable")
    expect(running(page)).to_have_count(1)
    page.get_by_role("button", name=f"Restore {name}").click()
    expect(page.locator("#events")).to_contain_text(f"Cleared: {name} is unavailable")

    next(child for child in psutil.Process(process.pid).children() if "run" in child.cmdline()).kill()
    assert polls_until(page, "The PMS is on its own") <= POLLS_IN_THREE_SECONDS
    expect(page.locator("#objectives td").nth(1)).to_have_text("-")
    expect(page.locator("#time")).not_to_have_text(page.inner_text("#time"))
    assert process.poll() is None


def test_bus_faults_show_as_islands_beside_the_plan_and_all_fits_a_panel_and_a_tablet(demo, page):
    voyage = {"voyage": {"distance_nm": 30, "in_s": 7200}}
    page.goto(demo("zonal", 3, speed_kn=15, aux_load_kw=3600, mission=voyage)[1])
    expect(page.locator("#plan-summary")).to_contain_text("Advised")
    for bus in ("p1", "s3"):
        page.get_by_role("button", name=f"Fault {bus}").click()
        expect(box(page, f"bus:{bus}")).to_contain_text("FAULT")
    expect(box(page, "bus:p2")).to_contain_text("island 1")
    expect(box(page, "bus:s2")).to_contain_text("island 2")
    expect(box(page, "feeder:4:zone:z1")).to_have_class("wire out")
    assert (overflowing(page), page.evaluate("document.documentElement.scrollHeight")) == ([], 800)
    day = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.get_by_role("button", name="Night").click()
    expect(page.locator("body")).not_to_have_css("background-color", day)
    page.set_viewport_size({"width": 800, "height": 1100})
    until(lambda: overflowing(page) == [], 10, lambda: overflowing(page))


def test_markup_in_names_stays_text(console, client, launch, page, tmp_path):
    name = "<img src=x onerror=alert(1)>\"'"
    ship = {
        "format": 1,
        "name": name,
        "gensets": [genset(name)],
        "modes": {name: {"fuel": 1}},
        "buses": [name],
    }
    (path := tmp_path / "ship.yaml").write_text(json.dumps(ship))
    launch("run", "--plant", path, "--period-s", 0.5, "--state-dir", tmp_path / "state")
    client.publish("ship/orders", [{"bar": name, "user": name, "reason": name}], retain=True)
    page.goto(console(plant=path).address)
    with telemetry(client, {PMS: {"aux_load_kw": 5, "gensets": {name: {"available": False}}}}):
        expect(page.locator("#command")).to_contain_text("EMS sending setpoints")
        expect(page.locator("#orders")).to_contain_text(f"keep {name} out of use ({name}), by {name}")
        expect(page.locator("#alarms")).to_contain_text(f"{name} is unavailable")
        expect(page.locator(".box.fault title", has_text="genset")).to_contain_text(name)
        page.get_by_role("button", name=name, exact=True).click()
        expect(page.locator("#preview-units")).to_contain_text(name)
        page.keyboard.press("Escape")
        page.get_by_role("button", name="History").click()
        expect(page.locator("#history-events")).to_contain_text(f"({name}), by {name}")
    assert (page.inner_text("h1"), page.locator("img").count()) == (name, 0)


def test_a_dead_bus_and_load_that_went_with_a_faulted_one_are_shown(console, client, page):
    page.goto(console(plant="frigate").address)
    off = {f"dg{n}": {"running": n < 3} for n in range(1, 5)}
    with telemetry(
        client, {PMS: {"aux_load_kw": 900, "gensets": off, "buses": {"aft": {"available": False}}}}
    ):
        expect(box(page, "zone:stern")).to_contain_text("DARK")
    zones = {"stern": {"bus": "fwd"}}
    with telemetry(
        client, {PMS: {"aux_load_kw": 900, "zones": zones, "buses": {"aft": {"available": False}}}}
    ):
        expect(box(page, "zone:stern")).to_contain_text("partly dark")
        expect(page.locator("#alarms")).to_contain_text("Non-vital load is dark in stern")
    lost = {"batteries": {name: {"soc": 0.5, "available": name == "bat1"} for name in ("bat1", "bat2")}}
    apart = {"aux_load_kw": 400, "gensets": off, "ties": {"tie": {"closed": False}}}
    pcs = {
        "shafts": {name: {"power_kw": 0, "speed_rpm": 0} for name in ("port", "stbd")},
        "engines": {name: {"running": False} for name in ("me_port", "me_stbd")},
    }
    with telemetry(client, {PMS: apart, BMS: lost, "ship/telemetry/pcs": pcs}):
        expect(box(page, "bus:aft")).to_contain_text("DEAD")
        expect(page.locator("#alarms")).to_contain_text("Blackout: bus aft has no source")
        expect(page.locator("#alarm-count")).to_be_visible()
        expect(box(page, "bus:fwd")).to_contain_text("island 1")


def test_stale_data_a_frozen_daemon_and_each_lost_connection_show_and_clear(
    broker, client, daemon, console, page
):
    server = console()
    command = page.locator("#command")
    page.goto(server.address)
    with telemetry(client, {PMS: {"aux_load_kw": 300}}):
        with telemetry(client, {BMS: SOCS}):
            expect(box(page, "unit:bat1")).to_contain_text("SoC 60 %")
        expect(box(page, "unit:bat1")).to_contain_text("NO DATA")
        expect(box(page, "zone:main")).to_contain_text("300 kW")
        daemon.send_signal(signal.SIGSTOP)
        assert 0 < polls_until(page, "EMS NOT HEARD") <= POLLS_IN_THREE_SECONDS
        daemon.send_signal(signal.SIGCONT)
        expect(command).to_contain_text("EMS sending setpoints")
    expect(command).to_contain_text("EMS ON STANDBY Telemetry/pms is stale")
    assert page.locator("#simulator").is_hidden()
    broker.stop()
    expect(command).to_contain_text("NO CONNECTION TO THE BROKER")
    broker.start()
    expect(command).to_contain_text("EMS ON STANDBY")
    server.kill()
    expect(command).to_contain_text("NO CONNECTION TO THE CONSOLE")
    console()
    expect(command).to_contain_text("EMS ON STANDBY")


def test_without_the_token_the_page_previews_but_changes_nothing(console, client, page):
    page.goto(console().address)
    with telemetry(client, {PMS: {"aux_load_kw": 300}, BMS: SOCS}):
        expect(box(page, "unit:bat1")).to_contain_text("SoC 60 %")
        page.get_by_role("button", name="noise").click()
        expect(page.get_by_role("button", name="Apply (locked)")).to_be_disabled()
        page.keyboard.press("Escape")
        page.get_by_role("button", name="Unlock").click()
        for token, outcome in (
            ("wrong", "#unlock-error:has-text('token')"),
            (TOKEN, "#lock:text-is('Lock')"),
        ):
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.locator(outcome)).to_be_visible()
        assert client.all("ship/mission") == []
        page.get_by_role("spinbutton", name="Fuel").fill("1")
        page.get_by_role("spinbutton", name="Noise").fill("3")
        page.keyboard.press("Enter")
        page.get_by_role("button", name="Apply", exact=True).click()
        expect(page.locator("#mission-label")).to_have_text("fuel 0.25 + noise 0.75")


def test_only_a_request_from_this_origin_with_the_token_changes_the_mission_and_its_limits_stay(
    console, client
):
    client.publish("ship/mission", {"mode": "fuel", "limits": {"min_soc": 0.5}}, retain=True)
    address = console().address
    key = {"Authorization": f"Bearer {TOKEN}"}
    until(lambda: ask(address, "api/state")[1]["mission"]["more"])
    for status, path, body, headers in (
        (401, "mission", NOISE, {}),
        (401, "mission", NOISE, {"Authorization": "Bearer wrong"}),
        (401, "simulator", {"unit": "dg1"}, {}),
        (403, "mission", NOISE, key | {"Origin": "http://elsewhere.example"}),
        (403, "state", None, {"Host": "elsewhere.example"}),
        (415, "mission", NOISE, key | {"Content_Type": "text/plain"}),
        (400, "mission", {"mode": "nose"}, key),
        (400, "mission", {"weights": {"fuel": 0}}, key),
        (400, "mission", {"mode": None}, key),
        (413, "mission", {"mode": "x" * 20_000}, key),
        (409, "simulator", {"unit": "dg1"}, key),
        (503, "preview", NOISE, {}),
        (401, "orders", {"bar": "dg1"}, {}),
        (400, "orders", {"bar": "dg9"}, key),
        (400, "orders", {"min_soc": 0.99}, key),
        (400, "orders", {"bar": "dg1", "lasting": "soon"}, key),
    ):
        assert ask(address, f"api/{path}", body, **headers)[0] == status, (path, headers)
    assert ask(address, "api/mission", NOISE, **key) == (200, {})
    until(lambda: len(client.all("ship/mission")) == 2)
    assert client.last("ship/mission")["time"]
    assert (client.last("ship/mission")["mode"], client.last("ship/mission")["limits"]["min_soc"]) == (
        "noise",
        0.5,
    )


def test_a_warning_is_an_alarm_and_a_new_mode_keeps_the_forecast_and_the_deadlines(
    console, client, launch, page
):
    legs = [{"duration_s": 7200, "aux_load_kw": 900}, {"duration_s": 600, "shore": True}]
    sent = {"forecast": legs, "soc_target": {"soc": 0.9, "in_s": 3600}, "time": "2020-01-01T00:00:00Z"}
    client.publish("ship/mission", sent, retain=True)
    launch("run", "--plant", "battery-ferry", "--period-s", 0.2)
    page.goto(f"{console(plant='battery-ferry').address}#token={TOKEN}")
    with telemetry(client, {PMS: {"aux_load_kw": 900}, BMS: SOCS}):
        expect(page.locator("#alarms")).to_contain_text(
            "The batteries will run out before they can be charged"
        )
        expect(page.locator("#alarms")).to_contain_text("The charge target cannot be reached in time")
        expect(page.locator("#why")).to_contain_text(re.compile(r"run out in \d+ min"))
        expect(page.locator("#mission-more")).to_have_text("With soc target; forecast")
        assert overflowing(page) == []
        before = client.last(SETPOINTS)["mission"]
        page.get_by_role("button", name="lcc").click()
        page.get_by_role("button", name="Apply", exact=True).click()
        expect(page.locator("#mission-label")).to_have_text("lcc")
    assert client.last("ship/mission") == before | {"mode": "lcc"}


def test_without_a_token_it_is_read_only_and_it_shows_an_advising_daemon(console, client, launch):
    launch("run", "--plant", "ferry", "--period-s", 0.1, "--advisory")
    address = console(token=False).address
    feed(client, lambda: ask(address, "api/state")[1]["command"]["label"] == "EMS advising only")
    assert ask(address, "api/state")[1]["why"][0].startswith("Advice: dg1 ")
    status, said = ask(address, "api/mission", NOISE, Authorization="Bearer None")
    assert (status, "read-only" in said) == (403, True)


@pytest.mark.cold_start
def test_it_needs_no_kernel_and_previews_nothing_without_the_ems(console, client, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache := tmp_path / "cold"))
    address = console().address
    with telemetry(client, {PMS: {"aux_load_kw": 300}, BMS: SOCS}):
        until(lambda: "SoC 60 %" in json.dumps(ask(address, "api/state")[1]))
        compiled = {path.name.split("-")[0] for path in cache.rglob("*.nbc")}
        assert compiled <= {"physics.tabulate_fuel", "physics.tabulate_flange"}  # for the plant's model
        status, said = ask(address, "api/preview", NOISE)
        assert (status, "EMS is not heard" in said) == (503, True)
        assert ask(address, "api/state")[0] == 200


def test_the_mission_stub_leaves_the_mission_to_whoever_sets_one(launch, client):
    stub = launch("mission", "--scenario", "patrol")
    assert until(lambda: client.last("ship/mission"))["time"]
    client.publish("ship/mission", NOISE, retain=True)
    assert (stub.wait(30), client.last("ship/mission")) == (0, NOISE)


@pytest.mark.parametrize(
    ("flags", "said"),
    [(["--listen", "here"], "--listen: expected host:port"), (["--token-file", os.devnull], "at least 12")],
)
def test_a_mistake_is_named(ems, flags, said):
    status, _, error = ems("console", "--plant", "ferry", *flags)
    assert (status, said in error) == (2, True)
