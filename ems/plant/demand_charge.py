"""A grid's demand charge: a price on the highest quarter-hour mean of each calendar month.

Times are seconds since 1970, and months are those of UTC.
"""

import calendar
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

QUARTER_S = 900.0
DAY_S = 86_400.0
USUAL_MONTH_S = 30 * DAY_S
"""The length of a month, for a plan that has no date."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def quarter_at(time_s: float) -> int:
    """A time that rounding has left a hair short of a quarter hour belongs to that quarter hour."""
    return int((time_s + 1e-4) // QUARTER_S)


class Month(NamedTuple):
    end_s: float
    length_s: float


@lru_cache(maxsize=64)
def month_of(quarter: int) -> Month:
    """The calendar month that a quarter hour lies in."""
    date = _EPOCH + timedelta(seconds=quarter * QUARTER_S)
    length_s = calendar.monthrange(date.year, date.month)[1] * DAY_S
    return Month(datetime(date.year, date.month, 1, tzinfo=UTC).timestamp() + length_s, length_s)


class DemandMeter(NamedTuple):
    """The grid's meter at one shore connection. It is stored as a list, so add new fields last."""

    quarter: int = 0
    """The present quarter hour, counted from 1970."""
    quarter_kws: float = 0.0
    """The energy taken so far in the present quarter hour."""
    peak_kw: float = 0.0
    """The month's highest mean. The present quarter hour counts as if nothing more will be taken."""
    counted_s: float = 0.0
    """How much of the month has been metered."""

    @property
    def billed_kw(self) -> float:
        """The peak, times the part of the month that is paid for."""
        return self.peak_kw * self.counted_s / month_of(self.quarter).length_s

    def in_quarter(self, quarter: int) -> "DemandMeter":
        """The meter as a quarter hour begins. A new month also forgets the peak."""
        if quarter == self.quarter:
            return self
        if month_of(quarter) == month_of(self.quarter):
            return DemandMeter(quarter, 0.0, self.peak_kw, self.counted_s)
        return DemandMeter(quarter)

    def after(self, begin_s: float, duration_s: float, kw: float) -> "tuple[DemandMeter, float, float]":
        """Take `kw` for a time, which may run into other quarter hours and months.

        Returns the meter afterwards, the rise in `billed_kw` over those months, and their highest peak.
        """
        meter = self
        more_billed_kw = 0.0
        highest_kw = 0.0
        while duration_s > 1e-6:
            before = meter.in_quarter(quarter_at(begin_s))
            part_s = min(duration_s, (before.quarter + 1) * QUARTER_S - begin_s)
            quarter_kws = before.quarter_kws + kw * part_s
            peak_kw = max(before.peak_kw, quarter_kws / QUARTER_S)
            meter = DemandMeter(before.quarter, quarter_kws, peak_kw, before.counted_s + part_s)
            more_billed_kw += meter.billed_kw - before.billed_kw
            highest_kw = max(highest_kw, peak_kw)
            begin_s += part_s
            duration_s -= part_s
        return meter, more_billed_kw, highest_kw
