"""The grid's meter: quarter hours by the clock, and months by the calendar."""

from datetime import UTC, datetime

from pytest import approx

from ems.plant.demand_charge import DAY_S, DemandMeter

MARCH_S = datetime(2026, 3, 1, tzinfo=UTC).timestamp()


def test_a_burst_counts_by_its_mean_over_the_quarter_hour():
    _, _, peak_kw = DemandMeter().after(MARCH_S, 300, 900)
    assert peak_kw == approx(300)


def test_a_burst_that_straddles_two_quarter_hours_is_split_between_them():
    _, _, peak_kw = DemandMeter().after(MARCH_S + 750, 300, 900)
    assert peak_kw == approx(150)


def test_a_late_peak_is_billed_for_the_days_before_it_too():
    meter, first_kw, _ = DemandMeter().after(MARCH_S, DAY_S, 100)
    _, second_kw, _ = meter.after(MARCH_S + DAY_S, DAY_S, 400)
    assert first_kw + second_kw == approx(400 * 2 / 31)


def test_each_month_has_its_own_peak_and_length():
    meter, february_kw, _ = DemandMeter().after(MARCH_S - DAY_S, DAY_S, 400)
    meter, march_kw, _ = meter.after(MARCH_S, DAY_S, 100)
    assert (february_kw, march_kw, meter.peak_kw) == approx((400 / 28, 100 / 31, 100))
