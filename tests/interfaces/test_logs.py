import pytest
from pytest import approx

from interfaces.files.logs import read_log
from interfaces.mistakes import Mistake

TIMES = ["2024-11-15T08:00:00Z", "2024-11-15T08:15:00Z", "2024-11-15T08:30:00Z"]


def table(header="time,load_kw", times=TIMES, loads=("1250.5", "800", "2000"), mark=",", end="\n"):
    return end.join([header, *(f"{time}{mark}{load}" for time, load in zip(times, loads, strict=True))]) + end


def read(tmp_path, content, *columns):
    path = tmp_path / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_log(path, columns)


SHAPES = {
    "clean": table(),
    "byte-order mark": table().encode("utf-8-sig"),
    "UTF-16": table(end="\r\n").encode("utf-16"),
    "UTF-16 unmarked": table().encode("utf-16-le"),
    "Windows-1252 under a title": ("Färja Öst\n\n" + table()).encode("cp1252"),
    "old Mac lines": table(end="\r"),
    "tabs": table("time\tload_kw", mark="\t"),
    "stray spaces and case": table(" Time , LOAD_KW ", mark=" , "),
    "decimal commas": table("Zeit;Last (kW)", loads=("1250,5", "800", "2000"), mark=";"),
    "thousands": table(loads=('"1,250.5"', "800", '"2,000"')),
    "continental thousands": table("t;kW", loads=("1.250,5", "800", "2.000"), mark=";"),
    "MW": table("time,Power [MW]", loads=("1.2505", "0.8", "2")),
    "W in a unit row": table("time,load\nUTC,W", loads=("1250500", "800000", "2e6")),
    "unnamed time": table(",demand"),
    "day first": table(times=["15.11.2024 08:00", "15.11.2024 08:15", "15.11.2024 08:30"]),
    "month first": table(times=["11/15/2024 8:00 AM", "11/15/2024 8:15 AM", "11/15/2024 8:30 AM"]),
    "offsets": table(times=["2024-11-15 09:00+01:00", "2024-11-15 10:15+02:00", "2024-11-15 08:30Z"]),
    "epoch": table(times=[1731657600, 1731658500, 1731659400]),
    "epoch in ms": table(times=[1731657600000, 1731658500000, 1731659400000]),
    "elapsed minutes": table("time_min,load_kw", times=[0, 15, 30]),
    "spreadsheet days": table(times=[45611 + 8 / 24, 45611 + 8.25 / 24, 45611 + 8.5 / 24]),
    "newest first": table(times=TIMES[::-1], loads=("2000", "800", "1250.5")),
    "repeated row": table(times=[*TIMES, TIMES[2]], loads=("1250.5", "800", "7", "2000")),
    "empty rows": table(end="\n,\n\n"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_an_ordinary_file_reads_like_a_clean_one(tmp_path, shape):
    profile = read(tmp_path, SHAPES[shape])
    assert profile.load_kw == approx([1250.5, 800, 2000])
    assert profile.duration_s == approx([900] * 3, abs=0.01)


def test_columns_add_up_a_blank_holds_and_a_negative_total_is_zero(tmp_path):
    profile = read(tmp_path, table("time,a,b,speed", loads=("100,20,9", "200,,9", "-50,20,9")), "a", "B")
    assert profile.load_kw == approx([120, 220, 0])


@pytest.mark.parametrize("blank", ["", "NaN", "n/a"])
def test_a_first_row_without_a_load_is_not_taken_for_the_header(tmp_path, blank):
    assert read(tmp_path, table(loads=(blank, "800", "2000"))).load_kw == approx([800, 800, 2000])


def test_a_gap_is_skipped_and_reported(tmp_path):
    profile = read(tmp_path, table(times=[0, 60, 120, 9000, 9060], loads=[1] * 5))
    assert profile.duration_s == approx([60] * 5)
    assert "skipped 1 gap(s) of 2.5 h in all" in profile.notes


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("", (), "has no rows"),
        (
            table("time,a_kw,b_kw", loads=["1,2"] * 3),
            (),
            "which of 'a_kw', 'b_kw' is the load? Name it with --load-column",
        ),
        (table(), ("lod_kw",), "has no column 'lod_kw'; did you mean 'load_kw'?"),
        (table(loads=("1", "two", "3")), (), "line 3, column 'load_kw': 'two' is not a power"),
        (table(loads=("inf", "2", "3")), (), "line 2"),
        (table(loads=("about 5", "2", "3")), (), "line 2, column 'load_kw': 'about 5' is not a power"),
        (table(times=["early", *TIMES[1:]]), (), "line 2, column 'time': 'early' is not a time"),
        (table(times=[*TIMES[:2], "soon"]), (), "line 4, column 'time': 'soon' is not a time"),
        (table(loads=("1,5", "2,5", "3,5")), (), "line 2: has 3 cells, but the header has 2"),
        (
            table("t;kW", loads=("1,250", "800", "2,000"), mark=";"),
            (),
            "decimal mark or a thousands separator",
        ),
        (table(times=["01/02/2024", "02/02/2024", "03/02/2024"]), (), "day-first or month-first"),
        (table("time,load_kwh"), (), "is in kwh"),
        (table("row,load_kw", times=[1, 2, 3]), (), "no column holds times"),
        (table(times=TIMES[:1], loads=["5"]), (), "two different times"),
    ],
)
def test_a_faulty_or_ambiguous_log_is_refused_with_the_cause(tmp_path, content, columns, message):
    with pytest.raises(Mistake) as refusal:
        read(tmp_path, content, *columns)
    assert message in str(refusal.value)
