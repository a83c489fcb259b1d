"""List what this tree offers to other programs, one fact a line, as `subject: claim`.

`released.txt` holds the facts of every release so far, and may only grow. To add a release's, run this at its
commit, and store files that use its new keys (see `test_stored.py`):

    list=tests/promises/released.txt
    python -m tests.promises.survey | LC_ALL=C sort -u -o $list - $list

In a key's path, `[]` stands for each item of a list, and `{}` for each value of a mapping by id.
The commands that it runs take over logging and signals, so it needs a process of its own.
"""

import contextlib
import inspect
import io
import json
import os
import socket
import subprocess
import sys
import tempfile
from http.client import HTTPConnection
from pathlib import Path
from unittest import mock

import typer
from prometheus_client.parser import text_string_to_metric_families

import ems
import shipboard_ems
from interfaces.cli import main
from tests.promises import internals

STORED = Path(__file__).parent / "stored" / "0c877bb"
PLANT = STORED / "files" / "plant.yaml"
HEALTH_ROUTES = ("/healthz", "/readyz", "/metrics")
PATIENCE_S = 120


def need(is_required):
    return "required" if is_required else "optional"


def run(*arguments):
    """Run an `ems` command. Returns its exit status and its output."""
    output = io.StringIO()
    with mock.patch("sys.argv", ["ems", *map(str, arguments)]), contextlib.redirect_stdout(output):
        try:
            main()
        except SystemExit as end:
            return end.code, output.getvalue()
    return 0, output.getvalue()


def output_of(*arguments):
    status, output = run(*arguments)
    assert status == 0, f"ems {arguments[0]} ended with status {status}"
    return output


# The Python interface


def python_names():
    for name in ems.__all__:
        offered = getattr(ems, name)
        yield f"python {name}(): exists"
        yield from parameters(f"python {name}()", offered)
        if inspect.isclass(offered):
            yield from members(name, offered)
    for name in vars(ems.InputError("")):
        yield f"python InputError.{name}: is an attribute"


def notebook_names():
    """What `shipboard_ems` shares with `ems` is listed there. Users get a `Result`, and never make one."""
    for name in shipboard_ems.__all__:
        offered = getattr(shipboard_ems, name)
        subject = f"shipboard_ems.{name}"
        yield f"python {subject}(): exists"
        if offered is getattr(ems, name, None):
            yield f"python {subject}(): is that of ems"
        elif offered is shipboard_ems.Result:
            yield from members(subject, offered)
            yield from (f"python {subject}.{one}: is an attribute" for one in internals.result_attributes())
        else:
            yield from parameters(f"python {subject}()", offered)
    for option in internals.LOG_OPTIONS:
        yield f"python shipboard_ems.read_log() {option}: optional"
    for kind in internals.STUDY_KINDS:
        yield f"python shipboard_ems.study() kind: may be {json.dumps(kind)}"


def members(class_name, offered):
    names = set()
    for base in offered.__mro__:
        if base.__module__.startswith(("ems.", "interfaces.")):
            names |= {name for name in vars(base) if not name.startswith(("_", "model_"))}
        elif base is not object:
            yield f"python {class_name}: derives from {base.__name__}"
    if class_name == "Controller":
        names &= {"step"}
    for name in names:
        member = getattr(offered, name)
        if callable(member):
            yield f"python {class_name}.{name}(): exists"
            yield from parameters(f"python {class_name}.{name}()", member)
        else:
            yield f"python {class_name}.{name}: is an attribute"


def parameters(subject, function):
    given = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    for position, one in enumerate(given, start=1):
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            continue
        yield f"{subject} {one.name}: {need(one.default is one.empty)}"
        if one.kind is not one.KEYWORD_ONLY:
            yield f"{subject} {one.name}: in position {position}"


# The command line


def commands(subject, command):
    yield f"{subject}: exists"
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    for position, argument in enumerate(arguments, start=1):
        yield from command_parameter(f"{subject} argument-{position}", argument)
    for option in command.params:
        if option.param_type_name == "option":
            for flag in option.opts + option.secondary_opts:
                yield from command_parameter(f"{subject} {flag}", option)
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from commands(f"{subject} {name}", subcommand)


def command_parameter(subject, parameter):
    yield f"{subject}: {need(parameter.required)}"
    if getattr(parameter, "is_flag", False):
        yield f"{subject}: takes no value"
    else:
        yield f"{subject}: takes a value"
    if parameter.multiple or parameter.nargs == -1:
        yield f"{subject}: repeats"
    variables = parameter.envvar or []
    for variable in [variables] if isinstance(variables, str) else variables:
        yield f"{subject}: set by {variable}"
    kind = getattr(parameter, "type_descriptor", None) or parameter.type  # older Typers have only `type`
    for choice in getattr(kind, "choices", None) or ():
        yield f"{subject}: may be {json.dumps(choice)}"


def bundled_names():
    for kind in ("plants", "scenarios", "cases", "studies"):
        for name in internals.bundled(kind):
            yield f"bundled {kind} {name}: exists"
    plant = internals.open_file("plant", PLANT)
    for mode in plant.all_modes.keys() - plant.modes.keys():
        yield f"bundled modes {mode}: exists"


# Files and messages


def keys(subject, schema):
    """The keys and choices of a JSON Schema."""
    definitions = schema.get("definitions") or schema.get("$defs")

    def walk(path, node, within):
        if "$ref" in node:
            name = node["$ref"].rpartition("/")[2]
            if name not in within:
                yield from walk(path, definitions[name], {*within, name})
        for option in node.get("anyOf", []) + node.get("oneOf", []) + node.get("allOf", []):
            yield from walk(path, option, within)
        for choice in [node["const"]] if "const" in node else node.get("enum", []):
            yield f"{subject} {path}: may be {json.dumps(choice)}"
        for key, child in node.get("properties", {}).items():
            place = f"{path}.{key}".lstrip(".")
            yield f"{subject} {place}: {need(key in node.get('required', []))}"
            yield from walk(place, child, within)
        for keyword, mark in (("items", "[]"), ("additionalProperties", "{}")):
            if isinstance(node.get(keyword), dict):
                yield from walk(path + mark, node[keyword], within)
        for child in node.get("patternProperties", {}).values():
            yield from walk(path + "{}", child, within)

    return walk("", schema, set())


def formats(folder):
    output_of("schemas", folder)
    api = json.loads((folder / "asyncapi.json").read_bytes())
    kinds = {}
    for operation in api["operations"].values():
        name = operation["channel"]["$ref"].rpartition("/")[2]
        kinds[name] = {"send": "sent", "receive": "received"}[operation["action"]]
        topic = api["channels"][name]["address"].removeprefix("{prefix}/")
        yield f"topic {topic}: exists"
        yield f"topic {topic}: carries {kinds[name]} {name}"
        for setting, value in operation["bindings"]["mqtt"].items():
            yield f"topic {topic}: has {setting} {json.dumps(value)}"
    for topic in internals.TOPICS_BEYOND_ASYNCAPI:
        yield f"topic {topic}: exists"
    for path in folder.glob("*.schema.json"):
        name = path.name.removesuffix(".schema.json")
        yield from keys(f"{kinds.get(name, 'file')} {name}", json.loads(path.read_bytes()))
    yield from keys("sent simulator", internals.SIMULATOR_STATE.model_json_schema())
    state = internals.State.model_json_schema()
    state["properties"].pop("run", None)  # it is not saved
    yield from keys("file state", state)
    for key in internals.keys_of_a_rise(STORED.with_name("4df57d6") / "state"):
        yield f"file state margins{{}}.rises[].{key}: optional"


def journal_records():
    """Without the models that are listed elsewhere, and `image`, which fitted only its own code."""
    schema = internals.RECORD.json_schema()
    for kind, reference in schema["discriminator"]["mapping"].items():
        left_out = ("plant.", "memory.", "inputs.", "setpoints.", "plan.", "image:")
        for fact in keys(f"journal {kind}", {"$ref": reference, "$defs": schema["$defs"]}):
            if not fact.removeprefix(f"journal {kind} ").startswith(left_out):
                yield fact


# What commands print and write


def printed(subject, data, path=""):
    if isinstance(data, dict):
        for key, value in data.items():
            place = f"{path}.{key}".lstrip(".")
            yield f"json {subject} {place}: exists"
            yield from printed(subject, value, place)
    elif isinstance(data, list):
        for item in data:
            yield from printed(subject, item, path + "[]")


def json_outputs(folder):
    """The studies are slow and `ems ship` needs a broker, so their keys come from their models."""
    snapshot = {
        "pms": {"aux_load_kw": 400},
        "pcs": {"shafts": {"shaft": {"power_kw": 550, "speed_rpm": 125}}},
        "bms": {"batteries": {"bat1": {"soc": 0.6}}},
    }
    (folder / "snapshot.json").write_text(json.dumps(snapshot))
    (folder / "shop-test.csv").write_text(
        "Load (%),SFOC (g/kWh)\n10,345\n25,254\n40,228\n50,217\n65,210\n75,207\n90,208\n100,210\n"
    )
    runs = {
        "check": [PLANT],
        "fit": ["fuel", folder / "shop-test.csv", "--rated-kw", 600],
        "solve": [folder / "snapshot.json", "--plant", PLANT],
        "simulate": [*short_voyage(), "--against", "rule"],
        "plan": [STORED / "files" / "case.yaml"],
        "replay": [STORED / "state", "--mode", "noise"],
    }
    for command, arguments in runs.items():
        yield from printed(command, json.loads(output_of(command, *arguments, "--json")))
    yield from printed("ship", internals.ship_totals())
    for study, model in internals.STUDY_RESULTS.items():
        yield from keys(f"json study {study}", model.model_json_schema(mode="serialization"))


def short_voyage():
    return ["--plant", PLANT, "--scenario", STORED / "files" / "scenario.yaml", "--step-s", 120]


def trace_columns(folder):
    output_of("simulate", *short_voyage(), "--controller", "rule", "--trace", folder / "trace.csv")
    header = (folder / "trace.csv").read_text().splitlines()[0]
    for position, column in enumerate(header.split(","), start=1):
        yield f"trace column {position:02}: is {column}"


# Metrics and routes


def metrics():
    """The process's own metrics are prometheus_client's, and depend on the platform."""
    for family in text_string_to_metric_families(internals.scrape(STORED / "state")):
        if family.name.startswith("ems_process_"):
            continue
        for sample in family.samples:
            yield f"metric {sample.name}: is a {family.type}"
            for label, value in sample.labels.items():
                yield f"metric {sample.name} {label}: exists"
                if label not in ("unit", "island", "le"):
                    yield f"metric {sample.name} {label}: may be {json.dumps(value)}"


def console(broker):
    """The console is stopped just before it would listen. The page's own scripts and styles are left out."""
    arguments = ["console", "--plant", PLANT, "--broker", broker]
    with mock.patch("aiohttp.web.AppRunner", side_effect=SystemExit(0)) as runner:
        output_of(*arguments)
        for route in runner.call_args.args[0].router.routes():
            if route.method != "HEAD" and "." not in route.resource.canonical:
                yield f"route console {route.method} {route.resource.canonical}: exists"
        # These two have no flag. A short token is refused, and so is a password without a user name.
        for variable in ("EMS_TOKEN", "EMS_PASSWORD"):
            with mock.patch.dict(os.environ, {variable: "x"}):
                status, _ = run(*arguments)
            if status == 2:
                yield f"variable {variable}: is read"


@contextlib.contextmanager
def absent_broker():
    """The address of a port that is held here, and refuses every connection."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"mqtt://127.0.0.1:{held.getsockname()[1]}"


@contextlib.contextmanager
def started_daemon(broker):
    command = [sys.executable, "-m", "interfaces.cli", "run", "--plant", PLANT, "--broker", broker]
    with subprocess.Popen([*command, "--metrics", "0"], stderr=subprocess.PIPE, text=True) as daemon:
        try:
            yield daemon
        finally:
            daemon.kill()


def health_routes(daemon):
    started = next(line for line in daemon.stderr if "metrics_port" in line)
    port = json.loads(started)["metrics_port"]
    for path in HEALTH_ROUTES:
        with contextlib.closing(HTTPConnection("127.0.0.1", port, timeout=PATIENCE_S)) as connection:
            connection.request("GET", path)
            if connection.getresponse().status in (200, 503):
                yield f"route daemon GET {path}: exists"


def survey(folder):
    with absent_broker() as broker:
        with started_daemon(broker) as daemon:
            yield from python_names()
            yield from notebook_names()
            yield from commands("command ems", typer.main.get_command(internals.app_with()))
            yield from bundled_names()
            yield from formats(folder)
            yield from journal_records()
            yield from metrics()
            yield from health_routes(daemon)
        yield from json_outputs(folder)
        yield from trace_columns(folder)
        yield from console(broker)


if __name__ == "__main__":
    for variable in [name for name in os.environ if name.startswith("EMS_")]:
        del os.environ[variable]
    with tempfile.TemporaryDirectory() as scratch:
        print(*sorted(set(survey(Path(scratch)))), sep="\n")
