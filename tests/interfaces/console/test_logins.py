"""Named users, wrong passwords, and TLS."""

import asyncio
import io
import json
import shutil
import ssl
import subprocess
import sys
import urllib.request

import pytest
from playwright.sync_api import expect

from interfaces.console.access import OPERATING_S, Credentials, Logins, TooSoon
from interfaces.files import users
from interfaces.files.documents import read_users
from interfaces.history.days import TimeSpan
from interfaces.history.reader import HistoryReader
from interfaces.mqtt.embedded import free_port
from tests.conftest import need
from tests.interfaces.conftest import BMS, PMS, SOCS, until
from tests.interfaces.console.test_console import TOKEN, ask, box, console, telemetry
from tests.interfaces.daemon.fakes import FakeClock

__all__ = ["console"]

PASSWORD = "blåbær og fløte"


@pytest.fixture
def add(ems, tmp_path, monkeypatch):
    """Adds a user to `.path`, which begins with anna, who may operate, and bo."""
    monkeypatch.setitem(users._COST, "n", 2**14)
    monkeypatch.setitem(users._COST, "p", 1)

    def run(name, role, password=PASSWORD):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(f"{password}\r\n".encode())))
        return ems("user", "add", run.path, name, "--role", role)

    run.path = tmp_path / "users.yaml"
    assert run("anna", "operate")[0] == run("bo", "view")[0] == 0
    return run


class QuickClock(FakeClock):
    async def wait(self, event, real_s):
        self.timeline.now_s += real_s


def test_the_file_holds_no_password_and_is_for_its_owner_alone(add, ems):
    anna, bo = read_users(add.path).users.values()
    assert (anna.has_password(PASSWORD), anna.has_password(PASSWORD[:-1])) == (True, False)
    assert (anna.password_hash != bo.password_hash, "fløte" in add.path.read_text()) == (True, False)
    assert add.path.stat().st_mode & 0o777 == 0o600
    assert "at least 8 characters" in add("cy", "view", "short")[2]
    assert "stands for whoever has" in add("Token", "view")[2]
    assert ems("user", "list", add.path)[1].split()[-4:] == ["anna", "operate", "bo", "view"]


async def test_a_session_ends_with_its_user_or_password_and_may_operate_for_one_watch(add, ems):
    logins = Logins(add.path, clock := QuickClock())
    anna, bo = [
        await logins.log_in(Credentials(name=name, password=PASSWORD), "a") for name in ("anna", "bo")
    ]
    assert (logins.who(anna), logins.who(bo), logins.who("")) == (("anna", "operate"), ("bo", "view"), None)
    clock.timeline.now_s += OPERATING_S
    assert logins.who(anna) == ("anna", "view")
    ems("user", "remove", add.path, "bo")
    assert (logins.who(anna), logins.who(bo)) == (("anna", "view"), None)
    add("anna", "operate", "another password")
    assert logins.who(anna) is None


async def test_wrong_passwords_are_slowed_however_they_come_and_lock_out_no_other_address(add):
    logins = Logins(add.path, clock := QuickClock())
    guesses = [logins.log_in(Credentials(name=f"name {n}", password="wrong"), "a") for n in range(20)]
    assert (await asyncio.gather(*guesses, return_exceptions=True)).count(None) == 3
    checked = 0
    while clock.real_s() < 600:
        try:
            checked += await logins.log_in(Credentials(name="anna", password="wrong"), "a") is None
        except TooSoon as error:
            clock.timeline.now_s += error.wait_s + 1e-6
    assert checked <= 16
    assert await logins.log_in(Credentials(name="anna", password=PASSWORD), "b")


def log_in(page, name, password=PASSWORD):
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(password)
    page.keyboard.press("Enter")


def test_reading_needs_a_login_and_what_a_user_does_is_recorded(add, console, client, launch, page, tmp_path):
    launch("run", "--plant", "ferry", "--period-s", 0.5, "--state-dir", tmp_path / "state")
    address = console("--users", add.path).address
    for path in ("ship", "state", "trends", "history/totals", "history/span", "history/moment"):
        assert ask(address, f"api/{path}")[0] == 401
    assert ask(address, "api/preview", {"mode": "lcc"})[0] == 401
    assert ask(address, "api/state", Authorization=f"Bearer {TOKEN}")[1]["who"]["role"] == "operate"
    key = ask(address, "api/login", {"name": "bo", "password": PASSWORD})[1]["key"]
    for path, body in (
        ("orders", {"bar": "dg1"}),
        ("mission", {"mode": "lcc"}),
        ("acknowledge", {"ids": []}),
    ):
        assert ask(address, f"api/{path}", body, Authorization=f"Bearer {key}")[0] == 403

    with telemetry(client, {PMS: {"aux_load_kw": 300, "gensets": {"dg3": {"available": False}}}, BMS: SOCS}):
        page.goto(address)
        log_in(page, "anna", "wrong")
        expect(page.locator("#unlock-error")).to_contain_text("wrong")
        assert "dg1" not in page.content()
        log_in(page, "anna")
        expect(page.locator("#command")).to_contain_text("EMS sending setpoints")
        page.get_by_role("button", name="Acknowledge").click()
        page.get_by_role("button", name="Give an order").click()
        page.get_by_label("Lapses after").fill("1h")
        page.get_by_label("Reason").fill("fuel leak")
        page.get_by_role("button", name="See its effect").click()
        expect(page.locator("#preview")).to_contain_text("does not isolate it for work")
        expect(page.locator("#preview-changes")).to_be_visible()
        page.get_by_role("button", name="Apply").click()
        expect(page.locator("#orders")).to_contain_text("(fuel leak), by anna")
        expect(page.locator("#diagram .barred")).to_contain_text("dg1")

        def by_anna():
            return {
                one.kind for one in HistoryReader(tmp_path / "state").events(TimeSpan()) if one.user == "anna"
            }

        until(lambda: by_anna() == {"login", "acknowledgement", "order"}, 30, by_anna, 0.2)
        page.get_by_role("button", name="History").click()
        page.get_by_role("button", name="keep dg1 out of use").click()
        expect(page.locator("#history-lines")).to_contain_text("Order: keep dg1 out of use")
        expect(page.locator("#history-diagram .fault")).to_contain_text("dg3")
        expect(page.locator("#history-totals tr")).not_to_have_count(0)
        page.get_by_role("button", name="Back to now").click()
        page.get_by_role("button", name="Lift").click()
        page.get_by_role("button", name="Apply").click()
        expect(page.locator("#orders")).to_be_hidden()
        page.get_by_role("button", name="Log out").click()
        expect(page.locator("#command")).to_contain_text("NOT LOGGED IN")
        expect(box(page, "unit:dg1")).to_have_count(0)


def test_it_serves_tls(launch, ems, tmp_path):
    need(shutil.which("openssl"), "openssl")
    made = "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key -out cert"
    subprocess.run(
        ["openssl", *made.split(), "-addext", "subjectAltName=IP:127.0.0.1"], cwd=tmp_path, check=True
    )
    assert (
        "are not a certificate and its"
        in ems("console", "--plant", "ferry", "--tls-cert", tmp_path / "cert")[2]
    )
    files = ("--tls-cert", tmp_path / "cert", "--tls-key", tmp_path / "key")
    address = (
        launch("console", "--plant", "ferry", "--listen", free_port(), *files).stdout.readline().split()[2]
    )
    https = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=tmp_path / "cert"))
    with urllib.request.build_opener(urllib.request.ProxyHandler({}), https).open(
        f"{address}api/ship"
    ) as response:
        assert (address[:8], json.load(response)["name"]) == ("https://", "ferry")
