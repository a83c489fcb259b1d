"""What a study found, in a form that both the terminal and a page can show."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import yaml

from interfaces.reports.page import Page
from simulators.studies.estimates import Estimate


class FindingsTable(NamedTuple):
    heading: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    on_page_only: bool = False
    key: str = ""
    """What its columns mean. The terminal shows it below, and the page among the assumptions."""


@dataclass(frozen=True)
class Findings:
    title: str
    lead: str
    headlines: dict[str, str]
    tables: list[FindingsTable]
    charts: Callable[[], dict[str, Any]]
    """Drawn only for a page."""
    warnings: list[str]
    assumptions: list[str]
    paste_where: str
    fragment: dict[str, Any]

    @property
    def yaml(self) -> str:
        return yaml.safe_dump(
            self.fragment,
            sort_keys=False,
            default_flow_style=_flow_style(self.fragment),
            width=110,
            allow_unicode=True,
        )

    def page(self) -> Page:
        page = Page(self.title, self.lead)
        page.figures(self.headlines)
        if self.warnings:
            page.notes("Warnings", self.warnings)
        for heading, figure in self.charts().items():
            page.chart(heading, figure)
        for table in self.tables:
            page.table(table.heading, table.columns, table.rows)
        page.code(self.paste_where, self.yaml)
        keys = dict.fromkeys(table.key for table in self.tables if table.key)
        page.notes("Assumptions", [*keys, *self.assumptions])
        return page


def _flow_style(fragment: dict[str, Any]) -> bool | None:
    """Lists of numbers go on one line; the top level never does."""
    return None if any(isinstance(value, list | dict) for value in fragment.values()) else False


def plus_minus(estimate: Estimate | None, scale: float = 1.0, most_digits: int = 2) -> str:
    """An estimate and half its interval, rounded so that the interval has two significant digits."""
    if estimate is None:
        return "-"
    half = scale * max(estimate.high - estimate.value, estimate.value - estimate.low)
    digits = min(most_digits, 1)
    if half > 1e-9:
        digits = min(max(1 - math.floor(math.log10(half)), 0), most_digits)
    return f"{estimate.value * scale:z,.{digits}f} ± {half:,.{digits}f}"


def error_bars(estimates: Sequence[Estimate], scale: float = 1.0) -> dict[str, Any]:
    return {
        "array": [scale * (one.high - one.value) for one in estimates],
        "arrayminus": [scale * (one.value - one.low) for one in estimates],
        "thickness": 1,
        "width": 2,
    }
