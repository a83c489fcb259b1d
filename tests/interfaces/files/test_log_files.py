"""Logs as they come: in several files, with late headers, day numbers and two prices."""

from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from interfaces.errors import UsageError
from interfaces.files.documents import read_plant
from interfaces.files.logs import Names, read_log

START = datetime(2025, 1, 31, 23, tzinfo=UTC)


@pytest.fixture
def write(tmp_path):
    def write(name, header, values, first_min=0, every_min=15, style="%Y-%m-%dT%H:%M:%SZ"):
        times = (START + timedelta(minutes=first_min + n * every_min) for n in range(len(values)))
        rows = [f"{time:{style}},{value}" for time, value in zip(times, values, strict=True)]
        (tmp_path / name).write_text("\n".join([f"time,{header}", *rows]))
        return tmp_path / name

    return write


def kwh(log):
    return (log.load_kw * log.duration_s).sum() / 3600


def said(log, words):
    return any(words in note for note in log.notes)


class TestByMonth:
    def test_files_are_joined_in_order_of_time_each_in_its_own_unit(self, write):
        january = write("jan.csv", "Load (kW)", [100, 200, 300, 400])
        february = write("feb.csv", "LOAD [MW]", [0.5, 0.6], first_min=60)
        log = read_log([february, january])
        assert (log.epoch, log.load_kw.tolist()) == (START, [100, 200, 300, 400, 500, 600])
        assert kwh(log) == approx(525)

    def test_an_overlap_counts_once_and_the_later_file_wins(self, write):
        first = write("a.csv", "load_kw", [100] * 6)
        second = write("b.csv", "load_kw", [200] * 6, first_min=60)
        for paths in ([first, second], [second, first]):
            log = read_log(paths)
            assert log.load_kw.tolist() == [100] * 4 + [200] * 6
            assert said(log, "b.csv: overlaps a.csv for 15 min")

    def test_a_copy_adds_nothing(self, write):
        assert kwh(read_log([write(name, "load_kw", [100, 300]) for name in ("a.csv", "b.csv")])) == 100

    def test_a_slower_file_is_not_taken_for_gaps_and_a_missing_month_is(self, write):
        fast = write("a.csv", "load_kw", [60] * 60, every_min=1)
        slow = write("b.csv", "load_kw", [100] * 3, first_min=44_700, every_min=60)
        log = read_log([fast, slow])
        assert (kwh(log), log.spacing_s) == (approx(360), 60)
        assert said(log, "skipped 1 gap(s) of 744.0 h")

    def test_one_file_shows_the_order_of_the_dates_in_another(self, write):
        style = "%m/%d/%Y %H:%M"
        paths = [write(f"{n}.csv", "load_kw", [100] * 4, 60 * n, style=style) for n in range(2)]
        assert read_log(paths).start_s[-1] == 7 * 900

    def test_a_month_that_lacks_a_column_is_left_out_with_a_word(self, write):
        january = write("jan.csv", "a_kw,b_kw", ["100,10"] * 4)
        february = write("feb.csv", "a_kw,b_kw", ["100,"] * 4, first_min=60)
        log = read_log([january, february], Names(["a_kw", "b_kw"]))
        assert kwh(log) == approx(110)
        assert said(log, "left out 4 row(s) from times for which no file has 'b_kw'")


class TestByChannel:
    def test_channels_on_their_own_clocks_add_up(self, write):
        hotel = write("hotel.csv", "hotel_kw", [100, 200], every_min=30)
        drive = write("drive.csv", "drive_kw", [10, 20, 30, 40, 50, 60], every_min=10)
        log = read_log([hotel, drive], Names(["hotel_kw", "drive_kw"]))
        assert log.load_kw.tolist() == [110, 120, 130, 240, 250, 260]
        assert kwh(log) == approx(185)

    def test_channels_of_one_name_are_refused_until_they_are_told_apart(self, write):
        paths = [
            write(f"{channel}-{month}.csv", "power_kw", [kw] * 4, 60 * month)
            for channel, kw in (("port", 100), ("stbd", 30))
            for month in range(2)
        ]
        with pytest.raises(UsageError, match=r"different values of 'power_kw'.*FILE:COLUMN"):
            read_log(paths)
        log = read_log(paths, Names(["port-*:power_kw", "stbd-*:power_kw"]))
        assert log.load_kw.tolist() == [130] * 8
        assert not said(log, "did not use")

    def test_a_longer_file_of_prices_divides_the_rows_and_adds_no_time(self, write):
        load = write("load.csv", "load_kw", [100, 200], every_min=60)
        prices = write("spot.csv", "Price (EUR/MWh)", [10, 20, 30, -40, 50, 60, 70, 80], -60, 30)
        log = read_log([prices, load], plant=read_plant("plug-in-ferry"))
        assert (log.epoch, kwh(log)) == (START, approx(300))
        assert log.price_per_kwh == approx([0.03, -0.04, 0.05, 0.06])

    def test_a_file_that_ends_early_or_is_not_used_is_named(self, write):
        load = write("load.csv", "load_kw", [100] * 8)
        prices = write("spot.csv", "price_per_kwh", [0.1, 0.2])
        log = read_log([load, prices, write("sea.csv", "depth", [5, 6])], plant=read_plant("plug-in-ferry"))
        assert said(log, "held 'price_per_kwh' for 90 min")
        assert said(log, "sea.csv: holds none of the columns")

    def test_channels_with_no_time_in_common_are_refused(self, write):
        paths = [write("a.csv", "a_kw", [1, 2]), write("b.csv", "b_kw", [1, 2], first_min=600)]
        with pytest.raises(UsageError, match="'b_kw' is logged at other times"):
            read_log(paths, Names(["a_kw", "b_kw"]))
        with pytest.raises(UsageError, match="given twice"):
            read_log([paths[0], paths[0]])


def read(tmp_path, lines, **more):
    (tmp_path / "log.csv").write_text("\n".join(lines))
    return read_log(tmp_path / "log.csv", **more)


@pytest.mark.parametrize("first", [8, 1000])
@pytest.mark.parametrize("header", [["time,Load (MW)"], ["time,Load", "s,MW"]])
def test_a_header_that_comes_late_and_again(tmp_path, first, header):
    rows = [f"{second},0.5" for second in range(first + 20)]
    log = read(tmp_path, [*rows[:first], *header, *rows[first:-5], *header, *rows[-5:]])
    assert log.load_kw.tolist() == [500] * len(rows)


def test_a_title_may_come_again_but_not_other_columns(tmp_path):
    top = ["Logger 7", "time,load_kw,volts"]
    assert read(tmp_path, [*top, "0,5,400", *top, "60,6,400"]).load_kw.tolist() == [5, 6]
    with pytest.raises(UsageError, match="line 4: the header comes again with other columns"):
        read(tmp_path, [*top, "0,5,400", "time,volts,load_kw", "60,400,6"])


@pytest.mark.parametrize(
    ("name", "first_day", "step_s"),
    [
        ("time", 737_030, 60),
        ("datenum", 737_030, 86_400),
        ("Time (days)", 737_030, 60),
        ("time", 43_070, 60),
        ("time", 2_458_088.5, 900),
    ],
)
def test_day_numbers(tmp_path, name, first_day, step_s):
    rows = [f"{first_day + n * step_s / 86_400:.8f},100" for n in range(4)]
    log = read(tmp_path, [f"{name},load_kw", *rows])
    assert (log.epoch, log.spacing_s) == (datetime(2017, 12, 1, tzinfo=UTC), step_s)


def test_elapsed_seconds_as_high_as_a_day_number_stay_seconds(tmp_path):
    assert read(tmp_path, ["time,load_kw", "737030,1", "737090,1"]).spacing_s == 60


@pytest.mark.parametrize("style", ["%m/%d/%Y %H:%M", "%d/%m/%Y %H:%M"])
def test_running_on_through_midnights_shows_the_order_of_dates(write, style):
    log = read_log(write("log.csv", "load_kw", [100] * 72, 60, 60, style))
    assert (log.epoch, log.start_s[-1]) == (datetime(2025, 2, 1, tzinfo=UTC), 71 * 3600)


class TestTwoPrices:
    def prices(self, write, header, **names):
        path = write("log.csv", f"load_kw,{header}", ["100,0.05,0.2"] * 2)
        return read_log(path, Names(**names), read_plant("plug-in-ferry"))

    @pytest.mark.parametrize("header", ["sell_price,buy_price", "Feed-in tariff,Grid tariff"])
    def test_the_ship_pays_the_buying_price(self, write, header):
        log = self.prices(write, header)
        assert log.price_per_kwh.tolist() == [0.2, 0.2]
        assert said(log, "since the ship sells no power")

    def test_otherwise_one_must_be_named(self, write):
        with pytest.raises(UsageError, match=r"'price_a', 'price_b'.*--price-column"):
            self.prices(write, "price_a,price_b")
        assert self.prices(write, "price_a,price_b", price="price_a").price_per_kwh[0] == 0.05
