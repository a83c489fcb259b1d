"""What users stored with a release opens whole in every later one.

`stored/` has a folder for each release, named after its commit. Never rewrite one: add another, with

- `files/`: documents that use the release's new keys, each named after its schema up to the first dot;
- `opened.yaml`: each document's `model_dump(mode="json", exclude_unset=True)` in that release;
- `state/`: a state directory that the release wrote;
- `wire.json`: what `wire.py` printed for the release's register map, if it can hold a conversation.

A folder holds one state, and one plant for its maps. `4df57d6-more` has the keys that did not fit the first.
"""

import gzip
import json
import re
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest
import yaml

from interfaces.cli import main
from tests.promises import internals, wire

HERE = Path(__file__).parent
FILES = sorted(HERE.glob("stored/*/files/*.yaml"))
STATES = sorted(HERE.glob("stored/*/state"))


def name_of(path):
    return path.relative_to(HERE / "stored").as_posix()


def kind_of(path):
    return path.name.partition(".")[0]


def read_yaml(path):
    return yaml.safe_load(path.read_bytes())


def read_state(folder):
    return json.loads((folder / "state.json").read_bytes())


def read_records(folder):
    """Without `image`, which fitted only the code that wrote it."""
    records = []
    for path in sorted(folder.glob("journal/*")):
        text = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        records += map(json.loads, text.splitlines())
    for record in records:
        record.pop("image", None)
    return records


def values(data, path=""):
    """Each plain value in a document, with its path."""
    if isinstance(data, dict):
        for key, value in data.items():
            yield from values(value, f"{path}.{key}")
    elif isinstance(data, list):
        for index, value in enumerate(data):
            yield from values(value, f"{path}[{index}]")
    elif data is not None:
        yield path, data


def lost(stored, model):
    kept = set(values(model.model_dump(mode="json")))
    return [value for value in values(stored) if value not in kept]


@pytest.mark.parametrize("path", FILES, ids=name_of)
def test_a_file_keeps_every_value(path):
    as_released = read_yaml(path.parents[1] / "opened.yaml")[path.name]
    assert lost(as_released, internals.open_file(kind_of(path), path)) == []


@pytest.mark.parametrize("path", sorted(HERE.glob("stored/*/wire.json")), ids=name_of)
async def test_a_register_map_gives_the_same_requests_replies_and_telemetry(path):
    assert await wire.conversation(path.parent / "files") == json.loads(path.read_bytes())


@pytest.mark.parametrize("folder", STATES, ids=name_of)
def test_the_state_keeps_every_value(folder):
    state = internals.State.model_validate_json((folder / "state.json").read_bytes())
    assert lost(read_state(folder), state) == []


@pytest.mark.parametrize("folder", STATES, ids=name_of)
def test_the_journal_keeps_every_value(folder):
    for stored, record in zip(read_records(folder), internals.open_journal(folder), strict=True):
        assert lost(stored, record) == []


@pytest.mark.parametrize("folder", STATES, ids=name_of)
def test_the_journal_replays_to_its_end(folder, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["ems", "replay", str(folder), "--json"])
    with pytest.raises(SystemExit) as end:
        main()
    assert end.value.code == 0
    summary = json.loads(capsys.readouterr().out)
    cycles = [record for record in read_records(folder) if record["kind"] == "cycle"]
    assert summary["cycles"] == len(cycles)
    assert summary["plans"] == sum("plan" in cycle for cycle in cycles)
    assert summary["fallbacks"] == sum("orders" in cycle for cycle in cycles)
    replayed_kg, recorded_kg = (summary[run]["equivalent_fuel_kg"] for run in ("replayed", "recorded"))
    assert replayed_kg == pytest.approx(recorded_kg, rel=0.1)


@pytest.mark.parametrize("path", sorted(HERE.glob("stored/*/state/history/*.sqlite")), ids=name_of)
def test_the_history_keeps_its_events_totals_and_scenes(path, tmp_path):
    """A copy is opened, as SQLite writes beside the file that it reads."""
    with closing(sqlite3.connect(shutil.copy(path, tmp_path))) as file:
        texts = [text for (text,) in file.execute("SELECT text FROM events ORDER BY time, rowid")]
        totals = file.execute("SELECT total(fuel_kg), total(saved_cost) FROM minutes").fetchone()
        stored_scenes = [json.loads(scene) for (scene,) in file.execute("SELECT scene FROM scenes")]
    events, (day,), scenes = internals.open_history(tmp_path)
    assert [event.text for event in events] == texts
    assert (day.fuel_kg, day.saved_cost) == totals
    assert stored_scenes
    for stored in stored_scenes:
        assert any(lost(stored, scene) == [] for scene in scenes)


def has_key(data, steps):
    if not steps:
        return True
    step, *rest = steps
    if step == "[]":
        return isinstance(data, list) and any(has_key(item, rest) for item in data)
    if not isinstance(data, dict):
        return False
    if step == "{}":
        return any(has_key(value, rest) for value in data.values())
    return step in data and has_key(data[step], rest)


def test_what_is_stored_uses_every_released_key():
    """A state holds one mission, which cannot have every key. The scenarios' missions do.

    A single written register shares its schema with those in a list, but only they may have a `constant`.
    """
    documents = [(f"file {kind_of(path)}", read_yaml(path)) for path in FILES]
    for folder in STATES:
        documents.append(("file state", read_state(folder)))
        documents += [(f"journal {record['kind']}", record) for record in read_records(folder)]
    released = (HERE / "released.txt").read_text(encoding="utf-8")
    unused = []
    for kind, key in re.findall(r"^((?:file|journal) \S+) (\S+): (?:required|optional)$", released, re.M):
        if kind == "file state" and key.startswith("mission."):
            continue
        if (kind, key) == ("file register-map", "write{}.constant"):
            continue
        steps = re.findall(r"\w+|\[]|\{}", key)
        if not any(has_key(data, steps) for name, data in documents if name == kind):
            unused.append(f"{kind} {key}")
    assert unused == []
