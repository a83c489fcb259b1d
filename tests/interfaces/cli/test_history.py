"""`ems history`, and the files that it reads."""

import csv
import json
import os
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest

from interfaces.history import writer as history_writer
from interfaces.history.days import About, Sums, TimeSpan, day_of
from interfaces.history.reader import HistoryReader
from interfaces.history.writer import Batch, HistoryWriter
from interfaces.watch.events import WatchEvent
from interfaces.watch.scene import Scene, Trend

FIRST = datetime(2026, 2, 27, 3, 12, 0, 500_000, tzinfo=UTC)
TYPED = ['=HYPERLINK("http://x.example")', "+1", "-2", "@SUM(A1)", "\t=1+1", "<script>Åse</script>\x07"]


def write_day(writer, time, fuel_kg=100.0, scenes=1):
    batch = Batch(
        events=[WatchEvent(time=time, kind="start", text="Start dg1 (to carry the load)", unit="dg1")]
    )
    minute = int(time.timestamp() // 60 * 60)
    batch.sums[minute] = Sums(60, 30, 60, fuel_kg, 3.2 * fuel_kg, saved_fuel_kg=5, saved_cost=4)
    batch.trends[minute] = Trend(load_kw=500)
    for n in range(scenes):
        pms = {"aux_load_kw": 500.4 + n, "gensets": {"dg1": {"running": True, "power_kw": 480.6}}}
        setpoints = {
            "valid_for_s": 3,
            "explanation": "start dg1 (to carry the load) " + os.urandom(40).hex() * (n > 0),
        }
        scene = Scene(time=time + timedelta(seconds=15 * n), pms=pms, setpoints=setpoints)
        batch.scenes[int(scene.time.timestamp() // 15)] = scene
    writer.write(day_of(time), batch)


@pytest.fixture
def folder(tmp_path):
    """From Friday 27 February to Monday 2 March."""
    writer = HistoryWriter(tmp_path, 10**9, About("<b>Ægir</b>", "NOK", True))
    for n in range(4):
        write_day(writer, FIRST + timedelta(days=n), 100.0 * (n + 1))
    typed = [
        WatchEvent(time=FIRST + timedelta(days=3, hours=1), kind="order", text=one, user=one) for one in TYPED
    ]
    writer.write(day_of(typed[0].time), Batch(events=typed))
    writer.close()
    return tmp_path


def data(ems, *arguments):
    status, out, err = ems("history", *arguments, "--json")
    assert status == 0, err
    return json.loads(out)


def test_the_json_has_events_and_totals_by_day_week_and_month(ems, folder):
    found = data(ems, folder)
    first = {
        "time": "2026-02-27T03:12:00.500Z",
        "kind": "start",
        "text": "Start dg1 (to carry the load)",
        "unit": "dg1",
    }
    assert (found["events"][0], found["events"][-1]["user"]) == (first, TYPED[-1])
    assert [(one["date"], one["fuel_kg"], one["saved_fuel_kg"]) for one in found["days"]][1] == (
        "2026-02-28",
        200,
        5,
    )
    assert [(one["week"], one["fuel_kg"]) for one in found["weeks"]] == [("2026-W09", 600), ("2026-W10", 400)]
    assert [(one["month"], one["saved_cost"]) for one in found["months"]] == [("2026-02", 8), ("2026-03", 8)]


@pytest.mark.parametrize(
    ("flags", "fuel_kg"),
    [
        (["--from", "2026-02-28", "--to", "2026-03-01"], 500),
        (["--month", "2026-02"], 300),
        (["--to", "2026-02"], 300),
        (["--from", "2026-03-01T03:13Z"], 400),
        (["--from", "2026-03-01 04:00+01:00"], 700),
        (["--from", "2027-01-01"], 0),
    ],
)
def test_a_stretch_of_time(ems, folder, flags, fuel_kg):
    assert sum(one["fuel_kg"] for one in data(ems, folder, *flags)["days"]) == fuel_kg


def test_the_terminal_shows_events_totals_and_a_moment(ems, folder):
    out = ems("history", folder, "--find", "DG1", "--month", "2026-03")[1]
    assert (
        out.count("03:12:00  Start dg1 (to carry the load)"),
        "HYPERLINK" in out,
        "Saved, NOK" in out,
    ) == (2, False, True)
    out = ems("history", folder, "--at", "2026-02-28 03:12")[1]
    assert ("Why: start dg1 (to carry the load)" in out, "481 kW" in out) == (True, True)


def test_what_was_typed_stays_text_in_a_csv_file_a_workbook_and_the_report(ems, folder):
    for name in ("out.csv", "out.xlsx"):
        assert ems("history", folder, "--export", folder / name, "--report", folder / "out.html")[0] == 0
    with (folder / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["kind"] == "order"]
    plain = [one.strip("\t\x07") for one in TYPED]
    assert (
        [row["user"] for row in rows]
        == [row["text"] for row in rows]
        == [*("'" + one for one in plain[:-1]), plain[-1]]
    )
    book = openpyxl.load_workbook(folder / "out.xlsx")
    cells = [row[3] for row in book["events"].iter_rows(min_row=6)]
    assert [(cell.value, cell.data_type) for cell in cells] == [(one, "s") for one in plain]
    assert [row[:2] for row in book["months"].values] == [
        ("month", "fuel_kg"),
        ("2026-02", 300),
        ("2026-03", 700),
    ]
    report = (folder / "out.html").read_text(encoding="utf-8")
    assert ("<script" in report, "<b>Ægir" in report, "in 2026-03" in report, "700 kg" in report) == (
        False,
        False,
        True,
        True,
    )


def test_the_powers_of_each_unit_are_exported(ems, folder):
    assert (
        ems("history", folder, "--table", "powers", "--to", "2026-02-27", "--export", folder / "p.csv")[0]
        == 0
    )
    lines = (folder / "p.csv").read_text(encoding="utf-8-sig").splitlines()
    assert lines == ["time,aux_load_kw,dg1_power_kw", "2026-02-27T03:12:00Z,500,481"]


def test_a_damaged_day_is_named_and_the_others_are_read(ems, folder):
    (folder / "history/2026-02-28.sqlite").write_bytes(b"rubbish" * 1000)
    status, out, err = ems("history", folder, "--json")
    assert (status, len(json.loads(out)["days"]), json.loads(out)["unreadable"]) == (
        0,
        3,
        ["2026-02-28.sqlite"],
    )
    assert "2026-02-28.sqlite cannot be read" in err


def test_a_copy_of_the_folder_is_read_and_left_as_it_was(ems, folder):
    copy = (folder / "history").rename(folder / "from the ship")
    before = {path: path.read_bytes() for path in copy.iterdir()}
    assert len(data(ems, copy)["days"]) == 4
    assert {path: path.read_bytes() for path in copy.iterdir()} == before


def test_scenes_that_have_been_packed_are_found_by_their_time(tmp_path):
    writer = HistoryWriter(tmp_path, 10**9, About())
    write_day(writer, FIRST, scenes=100)
    reader = HistoryReader(tmp_path)
    loads_kw = [
        reader.scene_at(FIRST.timestamp() + after_s).pms.aux_load_kw for after_s in (0, 14, 15, 700, 1490)
    ]
    assert loads_kw == [500, 500, 501, 546, 599]
    assert reader.scene_at(FIRST.timestamp() - 1) is reader.scene_at(FIRST.timestamp() + 1600) is None
    assert len(list(reader.scenes(TimeSpan()))) == 100


def test_over_its_cap_the_oldest_days_lose_their_scenes_and_only_then_their_totals(tmp_path, monkeypatch):
    monkeypatch.setattr(history_writer, "MOST_DAYS", 14)
    writer = HistoryWriter(tmp_path, 2_400_000, About())
    for n in range(16):
        write_day(writer, FIRST + timedelta(days=n), scenes=1000)
    writer.close()
    reader = HistoryReader(tmp_path)
    assert sum(path.stat().st_size for path in reader.files.values()) < 2_400_000
    assert list(reader.days(TimeSpan())) == [day_of(FIRST + timedelta(days=n)) for n in range(2, 16)]
    has_scene = [reader.scene_at(FIRST.timestamp() + 86_400 * n) is not None for n in range(2, 16)]
    assert (has_scene == sorted(has_scene), has_scene[0], has_scene[-2]) == (True, False, True)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--from", "yesterday"], "--from: expected such as"),
        (["--month", "2026-13"], "--month: expected such as"),
        (["--from", "2026-03-02", "--to", "2026-03-01"], "leaves no time"),
        (["--export", "out.ods"], ".csv or .xlsx"),
        (["--at", "2026-02-28 12:00"], "nothing was recorded then; the history runs from 2026-02-27"),
        (["--month", "2025-01", "--report", "out.html"], "nothing was recorded then"),
    ],
)
def test_a_mistake_is_named(ems, folder, monkeypatch, flags, said):
    monkeypatch.chdir(folder)
    status, _, error = ems("history", folder, *flags)
    assert (status, said in error) == (2, True), error


def test_a_folder_without_a_history_is_named(ems, tmp_path):
    assert "holds no history" in ems("history", tmp_path)[2]
