"""The signal map, advice, and the guide that leads to them."""

import json
import os
import re
import shutil
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import pytest
from pydantic import ValidationError
from pytest import approx

from ems import InputError
from ems.control.advisory import Shadow
from interfaces.daemon.inbox import Inbox
from interfaces.files.documents import read_plant, read_signal_map
from interfaces.mqtt.signal_map import SignalMap
from simulators.closed_loop import launch, totals
from tests.builders import voyage
from tests.conftest import need
from tests.interfaces.conftest import SETPOINTS, STATUS, supplied_kw, until
from tests.interfaces.test_inbox import StillClock

DOCS = Path(__file__).parents[2] / "docs"
ADVICE = "ship/ems/advice"
SIGNALS = {
    "power/dg1": "150000",
    "power/dg2": "150000",
    "power/dg3": "0",
    "gateway/alive": "1",
    "battery": '{"data": {"watts": 20000, "soc": "55"}}',
}


def test_the_guide_works_with_nothing_but_mosquitto_pub_for_a_ship(broker, client, tmp_path):
    def publish(topic, text, *flags):
        subprocess.run(
            [program, "-h", "127.0.0.1", "-p", str(broker.port), "-t", topic, "-m", text, *flags], check=True
        )

    def fed(condition):
        return until(lambda: [publish(*signal) for signal in SIGNALS.items()] and condition())

    program = need(shutil.which("mosquitto_pub"), "mosquitto_pub")
    shutil.copytree(DOCS / "examples", tmp_path / "docs/examples")
    environment = os.environ | {
        "EMS_BROKER": broker.url,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    *offline, advise, control = "".join(
        re.findall(r"```sh\n(.*?)```", (DOCS / "your-ship.md").read_text(encoding="utf-8"), re.S)
    ).splitlines()
    output = subprocess.check_output(
        " && ".join(offline), shell=True, cwd=tmp_path, env=environment, text=True
    )
    assert float(re.search(r"Saving against rule: ([\d.]+) kg", output)[1]) > 0
    publish("state/dg3", "BLOCKED", "-r")
    for command, topic in ((advise, ADVICE), (control, SETPOINTS)):
        assert not client.heard[SETPOINTS] + client.heard[STATUS]
        with subprocess.Popen(f"exec {command}", shell=True, cwd=tmp_path, env=environment) as daemon:
            try:
                fed(lambda: len(client.heard[topic]) > 2)
            finally:
                daemon.terminate()
        assert (supplied_kw(client.last(topic)), client.last(topic)["faults"]) == (
            approx(280),
            {"dg3": "unavailable"},
        )
    saving = client.last(ADVICE)["saving"]
    assert (saving["saved_fuel_kg"] > 0, saving["unmeasured_s"]) == (True, 0)
    assert (
        json.loads((tmp_path / "state/state.json").read_text())["saving"]["duration_s"]
        >= saving["duration_s"]
    )


def test_each_value_has_its_own_age_and_one_sent_on_change_lives_by_the_heartbeat():
    ship, clock = read_plant(str(DOCS / "examples/workboat.yaml")), StillClock()
    signal_map = read_signal_map(DOCS / "examples/workboat-signals.yaml", ship)
    signals = signal_map.signals | {
        "pms.aux_load_kw": [
            signal_map.signals["pms.gensets.dg1.power_kw"][0].model_copy(update={"on_change": True})
        ]
    }
    inbox = Inbox(ship, clock, 3, 30, signal_map.model_copy(update={"signals": signals}))

    def hear(topic, text, retained=False):
        inbox.mapped.handlers[topic](text.encode(), retained)

    assert inbox.freeze() == "waiting for power/dg1"
    hear("power/dg1", "250000", retained=True)
    hear("gateway/alive", "1", retained=True)
    assert inbox.freeze() == "the heartbeat gateway/alive is silent"
    hear("battery", SIGNALS["battery"])
    for clock.at_s, socs in ((29, [0.55]), (31, [])):
        hear("gateway/alive", "1")
        snapshot = inbox.freeze()
        assert (snapshot.pms.aux_load_kw, snapshot.pms.gensets) == (250, {})
        assert [one.soc for one in snapshot.bms.batteries.values()] == approx(socs)
    for rubbish in ("", "NaN", "1,5", "{", "[1]", "true"):
        hear("power/dg1", rubbish)
        assert inbox.freeze() == "waiting for power/dg1; its last value was dropped as invalid"


def test_a_power_far_above_its_units_rating_is_kept_out_of_the_load_too():
    ship, clock = read_plant(str(DOCS / "examples/workboat.yaml")), StillClock()
    inbox = Inbox(ship, clock, 3, 30, read_signal_map(DOCS / "examples/workboat-signals.yaml", ship))

    def hear(signals):
        for topic, text in signals.items():
            inbox.mapped.handlers[topic](text.encode(), False)
        return inbox.freeze()

    wild = SIGNALS | {"power/dg1": "6553500"}
    assert hear(SIGNALS).pms.aux_load_kw == hear(wild).pms.aux_load_kw == 280
    clock.at_s += 4
    assert hear(wild) == "power/dg1 is stale; its last value was dropped as implausible"


@pytest.mark.parametrize(
    ("signals", "cause"),
    [
        ({"pms.aux_load": "a"}, "did you mean 'aux_load_kw'"),
        ({"bms.batteries.bat9.soc": "a"}, "unknown id 'bat9'"),
        ({"pms.gensets.dg1.running": "a"}, "'pms.aux_load_kw' is missing"),
        ({"pms.aux_load_kw": {"topic": "a", "on_change": True}}, "needs a 'heartbeat'"),
        ({"mission.mode": ["a", "b"]}, "takes one source"),
        ({"mission.limits.barred": "a"}, "is not a number, a flag or a text"),
    ],
)
def test_a_faulty_map_is_refused_with_the_cause(ferry, signals, cause):
    with pytest.raises((InputError, ValidationError), match=cause):
        SignalMap.model_validate({"format": 1, "signals": signals}).check_against(ferry)


def test_the_advised_saving_is_what_the_closed_loop_saves(ferry):
    sailed = voyage(*[(600, 130), (900, 720), (600, 380)] * 3, step_s=2, load_noise=0.02)
    ship, shadow = launch(ferry, sailed), Shadow(ferry, 2, None)
    for conditions in sailed:
        ship.meet(conditions)
        shadow.step(ship.telemetry(), conditions.now_s, sailed.epoch + timedelta(seconds=conditions.now_s))
        ship.advance()
    rule_kg, ems_kg = ship.ledger.corrected_fuel_kg, totals(ferry, sailed).corrected_fuel_kg
    assert shadow.saving.actual_fuel_kg == approx(rule_kg, rel=0.003)
    assert shadow.saving.saved_fuel_kg == approx(rule_kg - ems_kg, rel=0.1)
