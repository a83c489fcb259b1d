"""A real Mosquitto, real `ems` processes, and a client to watch them with."""

import json
import logging
import os
import secrets
import shutil
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from collections import defaultdict

import paho.mqtt.client as paho
import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from interfaces.cli import main
from interfaces.mqtt.embedded import free_port
from tests.conftest import need
from tests.interfaces.forked import ForkedCommand

PATIENCE_S = 120  # a first run compiles the kernel


def until(condition, patience_s=PATIENCE_S, explain=str, every_s=0.01):
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited in vain {explain()}"
        time.sleep(every_s)
    return result


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    def __init__(self, folder):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.command = ["mosquitto", "-c", folder / "mosquitto.conf"]
        self.command[-1].write_text(
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
        )

    def start(self):
        path = f"{os.environ['PATH']}{os.pathsep}/usr/sbin"
        need(shutil.which("mosquitto", path=path), "mosquitto")
        self._process = subprocess.Popen(
            self.command, stderr=subprocess.DEVNULL, env=os.environ | {"PATH": path}
        )
        until(lambda: listens(self.port), 10)

    def signal(self, number):
        self._process.send_signal(number)

    def stop(self):
        self._process.kill()
        self._process.wait()


class Client:
    def __init__(self, port, topic="#", login=None, ca_file=None):
        self.heard = defaultdict(list)
        self._paho = paho.Client(paho.CallbackAPIVersion.VERSION2, secrets.token_hex(8))
        self.subscribed = threading.Event()
        self._paho.on_subscribe = lambda *_: self.subscribed.set()
        if login:
            self._paho.username_pw_set(*login)
            self._paho.tls_set(str(ca_file))
        self._paho.reconnect_delay_set(0.1, 0.2)
        self._paho.on_connect = lambda client, *_: client.subscribe(topic)
        self._paho.on_message = lambda _client, _data, message: self.heard[message.topic].append(message)
        self._paho.connect("127.0.0.1", port)
        self._paho.loop_start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def all(self, topic):
        return [json.loads(message.payload) for message in list(self.heard[topic])]

    def last(self, topic):
        return json.loads(self.heard[topic][-1].payload or "{}") if self.heard[topic] else {}

    def publish(self, topic, payload, retain=False):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload)
        self._paho.publish(topic, payload, qos=1, retain=retain).wait_for_publish(5)

    def send(self, topic, message):
        """Without waiting. It is lost if there is no connection."""
        self._paho.publish(topic, json.dumps(message))

    def close(self):
        self._paho.disconnect()
        self._paho.loop_stop()


@pytest.fixture
def broker(tmp_path):
    mosquitto = Mosquitto(tmp_path)
    mosquitto.start()
    yield mosquitto
    mosquitto.stop()


@pytest.fixture
def client(broker):
    made = Client(broker.port)
    yield made
    made.close()


@pytest.fixture
def launch(broker, tmp_path, request):
    """Starts an `ems` command on the test's broker. Its standard error is in `.log`.

    It is forked from a warm process, unless the test is marked `cold_start`.
    """
    processes = []

    def start(*arguments):
        path = tmp_path / f"{len(processes)}.log"
        arguments = [*map(str, arguments), "--broker", broker.url]
        if request.node.get_closest_marker("cold_start"):
            with path.open("w") as log:
                command = [sys.executable, "-m", "interfaces.cli", *arguments]
                processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True))
        else:
            processes.append(ForkedCommand(arguments, path))
        processes[-1].log = path
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()
        process.stdout.close()


@pytest.fixture
def ems(monkeypatch, capsys):
    """Runs an `ems` command in this process. Returns its exit status, output and error output."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["ems", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    level = logging.getLogger("ems").level
    yield run
    logging.getLogger("ems").setLevel(level)  # a command may silence the log, which later tests read


def get(port, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{port}{path}") as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def scrape(port):
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    return {
        (s.name, *(v for _, v in sorted(s.labels.items()))): s.value
        for family in families
        for s in family.samples
    }


SETPOINTS = "ship/ems/setpoints"
STATUS = "ship/ems/status"
SENDING = ("online", "sending setpoints; nothing shows yet whether the PMS follows them")
"""The state and the reason, beside a ship that reports only its load."""
PMS = "ship/telemetry/pms"
BMS = "ship/telemetry/bms"
SOCS = {"batteries": {"bat1": {"soc": 0.6}, "bat2": {"soc": 0.6}}}


def feed(client, condition, aux_kw=300, bms=SOCS):
    """Publish the ferry's telemetry until the condition holds."""

    def fed():
        client.publish(PMS, {"aux_load_kw": aux_kw, "frequency_hz": 50})
        if bms:
            client.publish(BMS, bms)
        return condition()

    return until(fed)


def supplied_kw(setpoints):
    return sum(
        unit["power_kw"] for group in ("gensets", "batteries") for unit in setpoints.get(group, {}).values()
    )


@pytest.fixture
def daemon(launch, client):
    port = free_port()
    process = launch(
        "run", "--plant", "ferry", "--period-s", 0.05, "--max-age-s", 1, "--metrics", f"127.0.0.1:{port}"
    )
    process.port = port
    feed(client, lambda: client.last(STATUS).get("state") == "online")
    return process


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    need(found, "Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=[*quiet, "--disable-gpu"])


@pytest.fixture
def page(browser):
    """Its `.fetched` lists every address asked for. An error in a script fails the test."""
    context, errors = browser.new_context(viewport={"width": 1280, "height": 800}), []
    made = context.new_page()
    made.fetched = []
    made.on("request", lambda request: made.fetched.append(request.url))
    made.on("pageerror", lambda error: errors.append(error))
    expect.set_options(timeout=30_000)
    yield made
    context.close()
    assert errors == []
