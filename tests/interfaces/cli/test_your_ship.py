"""The guide to a ship of your own, and the advice that it leads to."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from pytest import approx

from tests.conftest import need
from tests.interfaces.conftest import SETPOINTS, STATUS, supplied_kw, until

DOCS = Path(__file__).parents[3] / "docs"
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
