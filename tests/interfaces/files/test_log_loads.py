"""Logs whose load is negative, empty or in watts, and workbooks whose clock passes midnight."""

from datetime import date

import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from interfaces.errors import UsageError
from interfaces.files.logs import read_log


def read(tmp_path, loads, plant=None, mark=","):
    rows = [f"time{mark}load", *(f"{60 * n}{mark}{load}" for n, load in enumerate(loads))]
    (tmp_path / "log.csv").write_text("\n".join(rows))
    return read_log(tmp_path / "log.csv", plant=plant)


def test_a_negative_load_is_kept_and_an_error_code_is_not(tmp_path, ferry):
    assert read(tmp_path, [200, -150.5, -9999, 0], ferry).load_kw.tolist() == [200, -150.5, -150.5, 0]


def test_a_log_in_watts_is_refused_and_a_wild_sample_is_not(tmp_path, ferry):
    assert read(tmp_path, [200, 300_000, 250], ferry).load_kw.max() == 300_000
    with pytest.raises(UsageError, match=r"column 'load': .* is it in W\? .*--power-unit W"):
        read(tmp_path, [0, 0, 0, 200_000, 300_000], ferry)


@pytest.mark.parametrize(("mark", "blank"), [(",", ""), (";", ""), ("\t", ""), (",", "NaN")])
def test_an_empty_load_column_is_named(tmp_path, mark, blank):
    with pytest.raises(UsageError, match="column 'load': is empty"):
        read(tmp_path, [blank] * 3, mark=mark)


def test_a_load_column_may_begin_late(tmp_path):
    assert read(tmp_path, [""] * 300 + [5, 7]).load_kw[-3:].tolist() == [5, 5, 7]


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH], ids=["1900", "1904"])
@pytest.mark.parametrize("days", [None, (1, 1, 1, 1), (1, 1, 2, 2)])
def test_a_workbooks_clock_may_run_past_midnight(tmp_path, epoch, days):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["time", "load_kw", "date" if days else None])
    for n, hours in enumerate((23, 23.5, 24, 24.5)):
        book.active.append([hours / 24, 100 + n, date(2025, 6, days[n]) if days else None])
        book.active.cell(n + 2, 1).number_format = "h:mm"
    book.save(tmp_path / "log.xlsx")
    log = read_log(tmp_path / "log.xlsx")
    assert (log.start_s.tolist(), log.load_kw.tolist()) == ([0, 1800, 3600, 5400], [100, 101, 102, 103])


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "is empty"), ("time,load\n", "has a header but no rows"), ("time\n0\n60\n", "has only one column")],
)
def test_a_log_without_data_is_told_what_it_lacks(tmp_path, text, cause):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(UsageError, match=cause):
        read_log(tmp_path / "log.csv")


def test_a_log_may_be_pasted_with_its_markdown_fence(tmp_path):
    (tmp_path / "log.csv").write_text("```csv\ntime,load\n0,5\n60,7\n```\n")
    assert read_log(tmp_path / "log.csv").load_kw.tolist() == [5, 7]
