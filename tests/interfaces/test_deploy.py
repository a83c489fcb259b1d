"""What is in deploy/: the broker's configuration on a real Mosquitto, and the rest on a real Prometheus."""

import json
import os
import re
import shutil
import subprocess
import sys
import urllib.parse
from pathlib import Path

import pytest
import yaml

from interfaces.files.documents import read_plant, usual_scenario
from interfaces.modbus.review import complete_map
from interfaces.mqtt.embedded import free_port
from tests.conftest import need
from tests.interfaces.conftest import PMS, SETPOINTS, STATUS, Client, Mosquitto, get, listens, until
from tests.interfaces.modbus.devices import map_of

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
MISSION = "ship/mission"


def run(*command, **more):
    tool = need(
        shutil.which(command[0], path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"),
        command[0],
    )
    result = subprocess.run([tool, *map(str, command[1:])], capture_output=True, text=True, **more)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


class Secured(Mosquitto):
    """The deployed configuration, with its paths and port moved."""

    def __init__(self, folder, *, certificates=False):
        super().__init__(folder)
        self.url, self.secrets = f"mqtts://127.0.0.1:{self.port}", folder / "secrets"
        need(shutil.which("openssl"), "openssl")
        run("sh", DEPLOY / "make-secrets.sh", self.secrets)
        moves = {
            "/tmp/passwords": f"{folder}/passwords",
            "/run/secrets": str(self.secrets),
            "/mosquitto/config": str(folder),
            "/mosquitto/data": str(folder),
            "listener 8883": f"user root\nlistener {self.port} 127.0.0.1",
        } | ({"#require_": "require_", "#use_": "use_"} if certificates else {})
        for source in (DEPLOY / "mosquitto").iterdir():
            (folder / source.name).write_text(
                re.sub("|".join(moves), lambda found: moves[found[0]], source.read_text())
            )
        self.command = ["sh", folder / "start.sh"]

    def flags(self, user):
        return (
            "--username",
            user,
            "--password-file",
            self.secrets / f"{user}.password",
            "--ca-file",
            self.secrets / "ca.crt",
        )

    def client(self, user):
        return Client(
            self.port,
            login=(user, (self.secrets / f"{user}.password").read_text().strip()),
            ca_file=self.secrets / "ca.crt",
        )


@pytest.fixture
def broker(tmp_path, request):
    secured = Secured(tmp_path, certificates=getattr(request, "param", False))
    secured.start()
    yield secured
    secured.stop()


def test_only_the_ems_writes_setpoints_and_only_mission_management_and_the_console_missions(broker):
    with broker.client("console") as watcher:
        until(watcher.subscribed.is_set)
        for user in ("ship", "gateway", "pms", "pcs", "bms", "ems", "mission", "console"):
            with broker.client(user) as other:
                for topic in (SETPOINTS, STATUS, MISSION, PMS):
                    other.publish(topic, user)
        watcher.publish(MISSION, "last")
        until(lambda: "last" in watcher.all(MISSION))
    assert watcher.all(SETPOINTS) == watcher.all(STATUS) == ["ems"]
    assert (watcher.all(MISSION), watcher.all(PMS)) == (
        ["mission", "console", "last"],
        ["ship", "gateway", "pms"],
    )


def test_the_system_runs_over_tls_and_no_password_is_logged(broker, launch, monkeypatch, tmp_path):
    password = (broker.secrets / "ems.password").read_text().strip()
    map_of("ferry", tmp_path / "map.yaml", server=False)
    for name in ("ship", "gateway"):
        launch(name, "--plant", "ferry", "--register-map", tmp_path / "map.yaml", *broker.flags(name))
    monkeypatch.setenv("EMS_PASSWORD", password + "-wrong")
    refused = launch("run", "--plant", "ferry", "--username", "ems", "--ca-file", broker.secrets / "ca.crt")
    until(lambda: "Not authorized" in refused.log.read_text())
    refused.kill()
    monkeypatch.setenv("EMS_PASSWORD", password)
    daemon = launch("run", "--plant", "ferry", "--username", "ems", "--ca-file", broker.secrets / "ca.crt")
    assert launch("mission", "--mode", "lcc", *broker.flags("mission")).wait(60) == 0
    with broker.client("console") as watcher:
        until(
            lambda: (
                watcher.last(PMS).get("applied_seq") and watcher.last(SETPOINTS)["mission"]["mode"] == "lcc"
            )
        )
    assert password not in daemon.log.read_text() + refused.log.read_text()


def test_a_broker_that_is_not_trusted_is_refused(broker, launch):
    stub = launch("mission", "--mode", "lcc", *broker.flags("mission")[:4])
    assert (stub.wait(60), "certificate verify failed" in stub.log.read_text()) == (2, True)


@pytest.mark.parametrize("broker", [True], indirect=True)
def test_a_client_certificate_lets_a_client_in_and_its_absence_is_explained(broker, launch, tmp_path):
    authority = (
        "-CA",
        broker.secrets / "ca.crt",
        "-CAkey",
        broker.secrets / "ca.key",
        "-addext",
        "basicConstraints=CA:FALSE",
    )
    run(
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-subj",
        "/CN=mission",
        "-keyout",
        "k",
        "-out",
        "c",
        *authority,
        cwd=tmp_path,
    )
    command = "mission", "--mode", "lcc", "--ca-file", broker.secrets / "ca.crt"
    assert launch(*command, "--cert-file", tmp_path / "c", "--key-file", tmp_path / "k").wait(60) == 0
    bare = launch(*command)
    assert (bare.wait(60), "client certificate" in bare.log.read_text()) == (2, True)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--broker", "mqtt://ems:hunter2@127.0.0.1"], "give --username and --password-file"),
        (["--ca-file", __file__], "begins with mqtts://"),
        (["--broker", "mqtts://127.0.0.1", "--ca-file", __file__], "holds no certificate"),
        (["--broker", "mqtts://127.0.0.1", "--cert-file", __file__], "expected a PEM certificate"),
        (["--broker", "mqtts://127.0.0.1", "--key-file", "nothing"], "cannot read nothing"),
        (["--username", "ems", "--password-file", "nothing"], "cannot read nothing"),
        (["--password-file", __file__], "needs a user name"),
    ],
)
def test_a_mistaken_login_is_named(ems, flags, cause):
    status, _, err = ems("run", "--plant", "ferry", *flags)
    assert (status, cause in err, "hunter2" in err) == (2, True, False)


def test_every_alert_says_what_to_do_and_passes_its_own_test():
    rules, tests = (
        yaml.safe_load((DEPLOY / "prometheus" / name).read_text())
        for name in ("alerts.yml", "alerts.test.yml")
    )
    tested = {
        case["alertname"] for test in tests["tests"] for case in test["alert_rule_test"] if case["exp_alerts"]
    }
    assert {rule["alert"] for rule in rules["groups"][0]["rules"] if rule["annotations"]["action"]} == tested
    run("promtool", "test", "rules", "alerts.test.yml", cwd=DEPLOY / "prometheus")
    run("promtool", "check", "config", "prometheus.yml", cwd=DEPLOY / "prometheus")


def test_no_alert_misses_what_a_counter_counted_before_its_first_scrape():
    rules = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]
    for rule in rules:
        if "increase(" in rule["expr"]:
            assert re.search("offset.*ems_process_start_time_seconds", rule["expr"], re.S), rule["alert"]
        elif "_total" in rule["expr"]:
            assert f"[{rule['for']}])" in rule["expr"], rule["alert"]


def test_prometheus_scrapes_the_demo_and_every_dashboard_query_and_alert_finds_its_data(
    broker, launch, tmp_path
):
    metrics, port, gateway = free_port(), free_port(), free_port()
    map_of("ferry", tmp_path / "map.yaml", server=True)
    flags = "--register-map", tmp_path / "map.yaml", "--metrics", gateway
    launch("gateway", "--plant", "ferry", *flags, *broker.flags("gateway"))
    shutil.copytree(DEPLOY / "prometheus", tmp_path, dirs_exist_ok=True)
    config = tmp_path / "prometheus.yml"
    config.write_text(config.read_text().replace("ems:9108", f"127.0.0.1:{metrics}").replace("5s", "1s"))
    config.write_text(config.read_text().replace("gateway:9108", f"127.0.0.1:{gateway}"))
    zonal = read_plant("zonal")
    crane = {"id": "crane", "rated_kw": 100, "bus": zonal.zones[0].buses[0]}
    spare = {"id": "spare", "buses": ["p2", "s2"], "closed": False, "max_kw": 500}  # for a limit to scrape
    ties = [*(tie.model_dump() for tie in zonal.ties), spare]
    (tmp_path / "plant.yaml").write_text(
        json.dumps(zonal.model_dump(mode="json") | {"heavy_consumers": [crane], "ties": ties})
    )
    server = [
        need(shutil.which("prometheus"), "prometheus"),
        f"--config.file={config}",
        f"--storage.tsdb.path={tmp_path}/data",
        f"--web.listen-address=127.0.0.1:{port}",
    ]
    demo = [
        sys.executable,
        "-m",
        "interfaces.cli",
        "demo",
        "--plant",
        str(tmp_path / "plant.yaml"),
        "--scenario",
        usual_scenario("zonal"),
        "--time-scale",
        "10",
        "--metrics",
        str(metrics),
    ]
    boards = [json.loads(path.read_text()) for path in (DEPLOY / "grafana/dashboards").glob("*.json")]
    queries = {target["expr"] for board in boards for panel in board["panels"] for target in panel["targets"]}
    queries |= set(re.findall(r"\bems_\w+", (tmp_path / "alerts.yml").read_text()))

    def has_data(query):
        status, body = get(
            port, "/api/v1/query?" + urllib.parse.urlencode({"query": re.sub(r"\$__\w+", "1m", query)})
        )
        return status == 200 and any(one["value"][1] != "NaN" for one in json.loads(body)["data"]["result"])

    def still_empty():
        queries.difference_update([query for query in queries if has_data(query)])
        return queries

    assert len(queries) > 50
    processes = [
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        for command in (server, demo)
    ]
    try:
        until(lambda: listens(port) and not still_empty(), explain=lambda: queries, every_s=1)
        for one in (metrics, gateway):
            run("promtool", "check", "metrics", input=get(one, "/metrics")[1])
    finally:
        for process in processes:
            process.terminate()
            process.wait()


def test_the_dashboards_fit_grafanas_own_types(tmp_path):
    folder = ROOT / "tests/grafana"
    need((folder / "node_modules").is_dir(), "Grafana's types: make grafana-types")
    version = json.loads((folder / "package.json").read_text())["devDependencies"]["@grafana/schema"]
    assert f"grafana/grafana:{version}" in (DEPLOY / "compose.yaml").read_text()
    lines = [f'import type {{ Stored }} from "{folder}/types";']
    for path in (DEPLOY / "grafana/dashboards").glob("*.json"):
        lines.append(f"const {path.stem}: Stored = {path.read_text()};")
    (tmp_path / "boards.ts").write_text("\n".join(lines))
    flags = "--noEmit", "--strict", "--skipLibCheck", "--moduleResolution", "node"
    run("node", folder / "node_modules/typescript/bin/tsc", *flags, tmp_path / "boards.ts")


def test_the_simulated_frigates_map_is_its_complete_one():
    complete = yaml.safe_load(complete_map(read_plant("frigate")).replace("127.0.0.1", "ship"))
    assert yaml.safe_load((DEPLOY / "frigate-registers.yaml").read_text()) == complete


def test_the_compose_files_are_valid_and_publish_only_on_loopback_with_no_password_in_them():
    paths = DEPLOY / "compose.yaml", DEPLOY / "aboard.yaml"
    run("check-jsonschema", "--builtin-schema", "vendor.compose-spec", *paths)
    for path in paths:
        compose = yaml.safe_load(path.read_text())
        for service in compose["services"].values():
            assert all("127.0.0.1" in port for port in service.get("ports", []))
            assert service.get("pull_policy") != "build"  # it would need the internet at every start
            assert set(service.get("secrets", [])) <= set(compose["secrets"])
            assert all(name.endswith("FILE") for name in service.get("environment", {}) if "PASSWORD" in name)


def test_the_dockerfile_passes_hadolint():
    run("hadolint", ROOT / "Dockerfile")


def test_a_user_whom_the_acl_refuses_is_told(broker, launch):
    daemon = launch("run", "--plant", "ferry", *broker.flags("ship"))
    assert launch("mission", "--mode", "lcc", *broker.flags("pms")).wait(60) == 2
    until(lambda: "not_heard" in daemon.log.read_text())
