"""The office's report on a month, or on any other stretch of the history. It needs no chart library."""

from collections import Counter
from collections.abc import Mapping
from datetime import date, timedelta
from html import escape

from interfaces.history.days import About, Sums, TimeSpan
from interfaces.history.reader import HistoryReader
from interfaces.history.tables import METHOD, by_period, in_words
from interfaces.reports.page import COLOURS, GRID, INK, Page
from interfaces.watch.events import WatchEvent
from interfaces.wording import amount

MOST_LISTED = 100
MOST_DAYS_LISTED = 62
"""A longer stretch is listed by month."""
_WIDTH = 1000
_HEIGHT = 150
_LEFT = 60
_STYLE = "td { overflow-wrap: anywhere; } .bars { width: 100%; min-width: 640px; font-size: 13px; }"


def history_page(reader: HistoryReader, span: TimeSpan, title: str) -> Page:
    about = reader.about()
    days = reader.days(span)
    total = sum(days.values(), Sums())
    events = list(reader.events(span))
    lead = f"{min(days)} to {max(days)}: the EMS ran for {total.recorded_s / 3600:,.1f} h."
    page = Page(f"{about.ship}: {title}", lead, _STYLE)
    page.figures(_headlines(about, total))
    if notes := [
        *reader.notes.values(),
        *(f"{name} was damaged, and is left out" for name in reader.set_aside()),
    ]:
        page.notes("Missing from this report", notes)
    if total.has_fuel:
        burnt_kg = {day: one.fuel_kg for day, one in days.items()}
        page.drawing("Fuel burnt each day, kg", _bars(burnt_kg, COLOURS[0]))
    if total.saved_fuel_kg:
        saved_kg = {day: one.saved_fuel_kg for day, one in days.items()}
        page.drawing("Fuel saved each day, kg", _bars(saved_kg, COLOURS[2]))
    for period in ("day", "week") if len(days) <= MOST_DAYS_LISTED else ("month",):
        page.table(f"By {period}", *in_words(about, period, by_period(days, period)))
    _add_events(page, events)
    page.notes("How it is counted", METHOD)
    return page


def _headlines(about: About, total: Sums) -> dict[str, str]:
    def money(value: float) -> str:
        return f"{amount(value)} {about.currency or ''}"

    figures = {}
    if total.has_fuel:
        figures["Fuel burnt"] = f"{amount(total.fuel_kg)} kg"
    figures["CO2"] = f"{amount(total.co2_kg)} kg"
    if total.has_fuel and not total.is_only_advice:
        figures["Fuel saved on a rule-based PMS"] = f"{amount(total.saved_fuel_kg)} kg"
    if about.has_prices and not total.is_only_advice:
        figures["Money saved"] = money(total.saved_cost)
    if total.has_advice:
        in_fuel = f"{amount(total.advice_fuel_kg)} kg"
        figures["The advice would have saved"] = in_fuel if total.has_fuel else money(total.advice_cost)
    figures["In command"] = f"{total.commanded_s / 3600:,.1f} h"
    return figures


def _add_events(page: Page, events: list[WatchEvent]) -> None:
    starts = Counter(one.unit or "" for one in events if one.kind == "start")
    alarms = Counter(one.text.partition(" (")[0] for one in events if one.kind == "alarm")
    orders = [
        (f"{one.time:%Y-%m-%d %H:%M}", one.user or "", one.text) for one in events if one.kind == "order"
    ]
    if starts:
        page.table(
            "Starts", ["Unit", "Starts"], [(name, f"{count:,}") for name, count in sorted(starts.items())]
        )
    if alarms:
        rows = [(f"{count:,}", text) for text, count in alarms.most_common(MOST_LISTED)]
        page.table("Alarms", ["Times", "Alarm"], rows, is_words=True)
    if orders:
        heading = "The crew's orders" + (f": the last {MOST_LISTED}" if len(orders) > MOST_LISTED else "")
        page.table(heading, ["Time, UTC", "User", "Order"], orders[-MOST_LISTED:], is_words=True)


def _bars(values: Mapping[date, float], colour: str) -> str:
    """A day with no record has no bar."""
    first = min(values)
    count = (max(values) - first).days + 1
    low, high = min(0.0, *values.values()), max(1e-9, *values.values())
    slot = (_WIDTH - _LEFT) / max(count, 14)

    def y(value: float) -> float:
        return 10 + _HEIGHT * (high - value) / (high - low)

    parts = []
    for level in (0.0, *(one for one in (low, high) if abs(y(one) - y(0)) > 14)):
        parts.append(f'<path d="M{_LEFT},{y(level):.0f}H{_WIDTH}" stroke="{GRID}"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{y(level) + 4:.0f}" text-anchor="end">{amount(level)}</text>')
    for day, value in values.items():
        place = f'x="{_LEFT + slot * ((day - first).days + 0.1):.1f}" y="{min(y(value), y(0)):.1f}"'
        size = f'width="{0.8 * slot:.1f}" height="{abs(y(value) - y(0)):.1f}"'
        parts.append(
            f'<rect {place} {size} fill="{colour}"><title>{escape(f"{day}: {amount(value)}")}</title></rect>'
        )
    for n in range(0, count, -(-count // 16)):
        place = f'x="{_LEFT + slot * (n + 0.5):.0f}" y="{_HEIGHT + 28}"'
        parts.append(f'<text {place} text-anchor="middle">{first + timedelta(days=n):%m-%d}</text>')
    frame = f'class="bars" viewBox="0 0 {_WIDTH + 10} {_HEIGHT + 34}" fill="{INK}" role="img"'
    return f"<div class=scroll><svg {frame}>{''.join(parts)}</svg></div>"
