"""The console's alarms: what they name, their acknowledgement, and their sound."""

import json

import pytest
from playwright.sync_api import expect

from ems.plant.grid import Grid
from interfaces.console import view
from interfaces.console.feed import ConsoleFeed
from interfaces.console.logbook import Logbook
from interfaces.mqtt import topics
from tests.builders import battery, genset, plant
from tests.interfaces.conftest import BMS, PMS, SETPOINTS, SOCS, until
from tests.interfaces.console.test_console import TOKEN, ask, box, console, overflowing, telemetry
from tests.interfaces.daemon.fakes import FakeClock

__all__ = ["console"]

DISTRUST = {
    "suspect": {"pms.aux_load_kw": "the sources give 300 kW", "bms.batteries.bat1.soc": "it has not moved"},
    "used_instead": {"pms.aux_load_kw": 300.2, "bms.batteries.bat1.soc": 0.41},
    "locked_out": {"dg2": "it tripped three times"},
}
COUNT_TONES = """
    window.tones = 0;
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (at) { window.tones += 1; start.call(this, at); };
"""


def orders(batteries=("bat1",), **powers_kw):
    gensets = {name: {"run": kw > 0, "power_kw": kw} for name, kw in powers_kw.items()}
    idle = {name: {"power_kw": 0} for name in batteries}
    return {"valid_for_s": 3, "gensets": gensets, "batteries": idle, "shore": {"quay": {"power_kw": 0}}}


class Watch:
    """A console without its server, on a plant of two sets and a battery."""

    def __init__(self):
        maps = {"noise_db": {"power_kw": [0, 1000], "values": [60, 90]}, "ir": 1}
        sets = [genset(name, ramp_kw_per_s=50, min_off_s=60, min_kw=200, **maps) for name in ("dg1", "dg2")]
        ship = plant(*sets, batteries=[battery(id="bat1")])
        self._clock = FakeClock()
        self._grid = Grid(ship)
        self.cache = ConsoleFeed(ship, self._clock, None, None)
        self.cache.is_connected = True
        self.logbook = Logbook(self._grid, self.cache)
        self._handlers = self.cache.handlers(self.logbook.look)

    def hear(self, topic, message):
        self._handlers[topic](json.dumps(message).encode(), False)

    def cycle(self, setpoints):
        """Returns each alarm's detail, by its text."""
        self._clock.timeline.now_s += 1
        self.hear(topics.PMS, {"aux_load_kw": 300})
        self.hear(topics.BMS, {"batteries": {"bat1": {"soc": 0.4}}})
        self.hear(topics.SETPOINTS, setpoints)
        self.cache.settle()
        self.logbook.look()
        return {
            text: detail for _, text, detail, *_ in view.state(self._grid, self.cache, self.logbook)["alarms"]
        }


@pytest.fixture
def watch():
    return Watch()


def test_what_is_suspect_or_locked_out_is_named_with_what_is_used_instead(watch):
    assert watch.cycle(orders(dg1=300, dg2=0) | DISTRUST) == {
        "dg2 is locked out": "it tripped three times; to reset it, switch it to local and back to remote",
        "The ship's load is suspect": "the sources give 300 kW; the EMS uses 300 kW",
        "The state of charge of bat1 is suspect": "it has not moved; the EMS uses 41 %",
    }


def test_a_set_that_has_drifted_is_named(watch):
    assert "6 % more" in watch.cycle(orders(dg1=300, dg2=0) | {"drifted": {"dg1": 0.06}})["dg1 has drifted"]


def test_the_trends_show_what_is_used_instead_of_a_suspect_reading(watch):
    used = {"pms.aux_load_kw": 500, "bms.batteries.bat1.soc": 0.7, "pms.gensets.dg1.power_kw": 450}
    watch.cycle(orders(dg1=300, dg2=0) | {"suspect": dict.fromkeys(used, "it jumped"), "used_instead": used})
    sample = watch.logbook.samples[-1].trend
    assert (sample.load_kw, sample.soc_percent, sample.engines_kw) == (500, 70, 450)


@pytest.mark.parametrize(
    ("limit", "limits", "unit"),
    [
        ("barred", {"barred": ["dg2"]}, "dg2"),
        ("min_soc", {"min_soc": 0.5}, "bat1"),
        ("min_kw", {}, "dg2"),
        ("min_off_s", {}, "dg2"),
        ("ramp_kw_per_s", {}, "dg1"),
        ("max_noise_db", {"max_noise_db": 65}, "dg1"),
        ("max_noise_db", {"max_noise_db": 55}, "dg1, dg2"),
        ("max_ir", {"max_ir": 1.5}, "dg1, dg2"),
    ],
)
def test_a_broken_limit_names_its_unit(watch, limit, limits, unit):
    watch.cycle(orders(dg1=300, dg2=300))
    watch.cycle(orders(dg1=300, dg2=0))
    broken = orders(dg1=400, dg2=10) | {"unmet": [limit], "mission": {"limits": limits}}
    assert list(watch.cycle(broken).values()) == [unit]


def test_a_refused_topic_is_named_even_while_no_setpoints_come(watch):
    status = {"state": "standby", "reason": "", "instance": "a", "alarms": ["not_heard"]}
    causes = {"not_heard": "nothing comes back on ship/ems/setpoints", "subscription_refused": "ship/mission"}
    watch.hear(topics.STATUS, status | {"causes": causes})
    watch.hear(topics.PRESENCE, {"instance": "a", "leading": True})
    watch.cache.refused = ["ship/mission"]
    alarms = watch.cycle({})
    assert alarms["The broker refuses the EMS's messages"] == "nothing comes back on ship/ems/setpoints"
    assert alarms["The broker refuses the EMS a subscription"] == "ship/mission"
    assert alarms["The broker refuses the console a subscription"] == "ship/mission"


def test_an_acknowledgement_outlasts_a_new_figure_but_not_the_alarm(watch):
    annunciator = watch.logbook.annunciator
    sound = orders(dg1=300, dg2=0)
    suspect = sound | {"suspect": {"pms.aux_load_kw": "it is stuck"}}
    watch.cycle(suspect)
    ids = [one.id for one in annunciator.standing]
    acknowledged = []
    for setpoints in (suspect | {"used_instead": {"pms.aux_load_kw": 5}}, sound, suspect):
        annunciator.acknowledge(ids)
        watch.cycle(setpoints)
        acknowledged.append([one.is_acknowledged for one in annunciator.standing])
    assert acknowledged == [[True], [], [False]]


def test_the_page_sounds_until_acknowledged_and_only_the_token_acknowledges_for_all(console, client, page):
    address = console().address
    setpoints = orders(("bat1", "bat2"), dg1=300, dg2=0, dg3=0) | DISTRUST
    page.add_init_script(COUNT_TONES)

    def acknowledged_for_all():
        return {alarm[-1] for alarm in ask(address, "api/state")[1]["alarms"]}

    with telemetry(client, {PMS: {"aux_load_kw": 6553}, BMS: SOCS, SETPOINTS: setpoints}):
        page.goto(address)
        expect(box(page, "unit:dg2")).to_contain_text("LOCKED OUT")
        expect(box(page, "feeder:0:unit:dg2")).to_have_class("wire open")
        expect(box(page, "zone:main")).to_contain_text("SUSPECT")
        expect(page.locator("#alarms")).to_contain_text("the EMS uses 41 %")
        expect(page.locator("#alarm-count")).to_contain_text("3, 3 new")
        assert (page.evaluate("tones"), overflowing(page)) == (0, [])
        page.get_by_role("button", name="Sound off").click()
        until(lambda: page.evaluate("tones") >= 4, 30)  # one to try it, and three for an alarm
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.locator("#alarms mark")).to_have_count(0)
        assert acknowledged_for_all() == {False}
        assert ask(address, "api/acknowledge", {"ids": []})[0] == 401

        page.goto("about:blank")
        page.goto(f"{address}#token={TOKEN}")
        expect(page.locator("#alarms mark")).to_have_count(3)
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.locator("#events")).to_contain_text("acknowledged: dg2 is locked out")
        assert acknowledged_for_all() == {True}
