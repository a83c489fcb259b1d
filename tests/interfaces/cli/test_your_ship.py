"""The guide to a ship of your own, and the advice that it leads to."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from pytest import approx

from interfaces.mqtt.embedded import free_port
from tests.conftest import need
from tests.interfaces.conftest import SETPOINTS, STATUS, listens, supplied_kw, until

DOCS = Path(__file__).parents[3] / "docs"
ADVICE = "ship/ems/advice"
SIMULATOR = "ship/sim/state"
SIGNALS = {
    "power/dg1": "150000",
    "power/dg2": "150000",
    "power/dg3": "0",
    "gateway/alive": "1",
    "battery": '{"data": {"watts": 20000, "soc": "55"}}',
}


def test_the_guide_leads_from_a_data_sheet_to_control(broker, client, tmp_path):
    def run(command):
        return subprocess.check_output(command, shell=True, cwd=tmp_path, env=environment, text=True)

    @contextlib.contextmanager
    def running(*commands):
        lines = [f"exec {command.removesuffix('&')}" for command in commands]
        processes = [subprocess.Popen(line, shell=True, cwd=tmp_path, env=environment) for line in lines]
        try:
            yield
        finally:
            for process in processes:
                process.terminate()
                process.wait()

    shutil.copytree(DOCS / "examples", tmp_path / "docs/examples")
    registers = tmp_path / "docs/examples/workboat-registers.yaml"
    registers.write_text(registers.read_text().replace("5020", str(port := free_port())))
    environment = os.environ | {
        "EMS_BROKER": broker.url,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    commands = "".join(
        re.findall(r"```sh\n(.*?)```", (DOCS / "your-ship.md").read_text(encoding="utf-8"), re.S)
    )
    *offline, ship, commission, reading, advising, writing, commanding = commands.splitlines()
    output = run(" && ".join(offline))
    assert float(re.search(r"Saving against rule: ([\d.]+) kg", output)[1]) > 0
    assert "warning" not in output
    assert "the best is a battery of" in " ".join(output.split())
    with running(ship):
        until(lambda: listens(port))
        assert "To mend: none" in run(commission)
        with running(reading, advising):
            until(lambda: len(client.heard[ADVICE]) > 1)
        assert not client.heard[SETPOINTS] + client.heard[STATUS]
        assert not any(state["under_ems"] for state in client.all(SIMULATOR))
        with running(writing, commanding):
            until(lambda: client.last(SIMULATOR)["under_ems"])
    saved = json.loads((tmp_path / "state/state.json").read_text())
    assert saved["saving"]["duration_s"] >= client.last(ADVICE)["saving"]["duration_s"] > 0


def test_it_advises_with_nothing_but_mosquitto_pub_for_a_ship(broker, client, launch):
    def publish(topic, text, *flags):
        subprocess.run(
            [program, "-h", "127.0.0.1", "-p", str(broker.port), "-t", topic, "-m", text, *flags], check=True
        )

    program = need(shutil.which("mosquitto_pub"), "mosquitto_pub")
    publish("state/dg3", "BLOCKED", "-r")
    files = (
        "--plant",
        DOCS / "examples/workboat.yaml",
        "--signal-map",
        DOCS / "examples/workboat-signals.yaml",
    )
    launch("run", *files, "--advisory", "--period-s", 0.2)
    until(lambda: [publish(*signal) for signal in SIGNALS.items()] and len(client.heard[ADVICE]) > 2)
    advice = client.last(ADVICE)
    assert (supplied_kw(advice), advice["faults"]) == (approx(280), {"dg3": "unavailable"})
    assert (advice["saving"]["saved_fuel_kg"] > 0, advice["saving"]["unmeasured_s"]) == (True, 0)
