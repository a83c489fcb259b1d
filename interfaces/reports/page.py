"""One page: a title, headline figures, charts, tables and notes. Nothing in it is fetched from outside."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import yaml

from interfaces.errors import UsageError, require_extra
from simulators.studies.estimates import Estimate

COLOURS: tuple[str, ...] = (
    "#1f5f8b",
    "#5fa8d3",
    "#2a7f62",
    "#8fc9a8",
    "#7a5195",
    "#bc9bd1",
    "#b9770e",
    "#f0c36d",
    "#6b4f3a",
    "#c4ab96",
    "#56626d",
    "#b4bdc5",
)
"""For stacked areas: a dark and a light shade of each hue."""
DISTINCT = ("#1f5f8b", "#d1701a", "#2a7f62", "#c0392b", "#7a5195", "#6b4f3a", "#1a9bb0", "#7d858c")
"""For lines that cross."""
INK = "#1d2730"
WARNING = "#c0392b"
GRID = "#e3e8ec"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2730; }
body { margin: 0 auto; padding: 24px; max-width: 1100px; }
h1 { font-size: 26px; margin: 0; } h2 { font-size: 18px; margin: 32px 0 8px; }
.lead { color: #55636e; margin: 4px 0; }
.figures { display: flex; flex-wrap: wrap; gap: 12px; margin: 20px 0; }
.figures div { border: 1px solid #d5dce1; border-radius: 6px; padding: 10px 16px; flex: 1 1 110px; }
.figures div { display: flex; flex-direction: column; justify-content: space-between; }
.figures b { display: block; font-size: 21px; color: #1d2730; white-space: nowrap; }
.scroll { overflow-x: auto; } table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 4px 12px; text-align: right; border-bottom: 1px solid #e3e8ec; }
pre { background: #f3f6f8; padding: 12px; overflow-x: auto; }
.diagram { font-size: 13px; max-width: 100%; } .diagram .name { font-weight: bold; }
.diagram rect, .diagram .open .breaker { fill: white; stroke: #1d2730; }
.diagram .breaker { fill: #1d2730; } .diagram .arrow, .diagram .gauge { display: none; }
.diagram polyline { fill: none; stroke: #55636e; stroke-width: 1.5; }
.diagram .tie text { paint-order: stroke; stroke: white; stroke-width: 4; stroke-linejoin: round; }
.diagram .open polyline { stroke-dasharray: 5 4; }
.diagram .bus polyline { stroke: #1f5f8b; stroke-width: 5; }
.diagram .shaft polyline { stroke: #9aa7b0; stroke-width: 5; }
th:first-child, td:first-child { text-align: left; white-space: nowrap; }
.sheet { border: 0; border-top: 1px solid #d5dce1; margin-top: 40px; break-after: page; }
@media print { body { font-size: 12px; padding: 0; } h2 { margin-top: 12px; } }
@media print { .sheet { border: 0; margin: 0; } }
.words th, .words td { text-align: left; }
"""


def plotly() -> ModuleType:
    require_extra("--report", "plotly", "design")
    import plotly.graph_objects
    import plotly.offline
    import plotly.subplots

    module: ModuleType = plotly
    return module


def label(text: str) -> str:
    """A user's text for a chart, where plotly would read markup."""
    return escape(text, quote=False)


def translucent(colour: str, opacity: float) -> str:
    return "rgba({}, {}, {}, {})".format(*bytes.fromhex(colour[1:]), opacity)


def plot(x_title: str, y_title: str, height_px: int) -> Any:
    figure = plotly().graph_objects.Figure(layout={"height": height_px})
    figure.update_xaxes(title=x_title, tickformat=",~r", zeroline=False)
    return figure.update_yaxes(title=y_title, tickformat=",~r", zeroline=False)


def stacked(titles: Sequence[str], heights_px: Sequence[int], x_title: str) -> Any:
    """Charts above one another that share their x axis. The titles are those of the y axes."""
    figure = plotly().subplots.make_subplots(
        len(titles), 1, shared_xaxes=True, row_heights=list(heights_px), vertical_spacing=30 / sum(heights_px)
    )
    for row, title in enumerate(titles, start=1):
        figure.update_yaxes(title=title, rangemode="tozero", tickformat=",~r", row=row)
    figure.update_xaxes(title=x_title, row=len(titles))
    return figure.update_layout(height=sum(heights_px) + 80, barmode="relative", bargap=0.06)


class Page:
    def __init__(self, title: str, lead: str, more_style: str = "") -> None:
        self._title = title
        self._style = _STYLE + more_style
        self._has_charts = False
        self._body = [f"<h1>{escape(title)}</h1><p class=lead>{escape(lead)}</p>"]

    def figures(self, figures: dict[str, str]) -> None:
        cells = "".join(f"<div>{escape(name)}<b>{escape(value)}</b></div>" for name, value in figures.items())
        self._body.append(f"<div class=figures>{cells}</div>")

    def chart(self, heading: str, figure: Any) -> None:
        self._has_charts = True
        figure.update_layout(
            template="none",
            colorway=COLOURS,
            font={"family": "system-ui, sans-serif", "color": INK},
            margin={"l": 70, "r": 20, "t": 20, "b": 55},
        )
        figure.update_xaxes(gridcolor=GRID, automargin=True, title_standoff=10)
        figure.update_yaxes(gridcolor=GRID, automargin=True, title_standoff=10)
        chart = figure.to_html(
            full_html=False,
            include_plotlyjs=False,
            div_id=f"chart{len(self._body)}",
            config={"displayModeBar": False},
        )
        self._body.append(f"<h2>{escape(heading)}</h2>{chart}")

    def table(
        self, heading: str, columns: Sequence[str], rows: Iterable[Sequence[str]], *, is_words: bool = False
    ) -> None:
        """Its columns after the first are aligned as numbers, unless it `is_words`."""

        def row(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = row("th", columns) + "".join(row("td", cells) for cells in rows)
        opening = "<table class=words>" if is_words else "<table>"
        self._body.append(f"<h2>{escape(heading)}</h2><div class=scroll>{opening}{body}</table></div>")

    def notes(self, heading: str, notes: Iterable[str]) -> None:
        items = "".join(f"<li>{escape(note)}</li>" for note in notes)
        self._body.append(f"<h2>{escape(heading)}</h2><ul>{items}</ul>")

    def new_sheet(self) -> None:
        """What follows is printed on a new sheet of paper."""
        self._body.append("<hr class=sheet>")

    def drawing(self, heading: str, svg: str) -> None:
        self._body.append(f"<h2>{escape(heading)}</h2>{svg}")

    def code(self, heading: str, text: str) -> None:
        self._body.append(f"<h2>{escape(heading)}</h2><pre>{escape(text)}</pre>")

    def write(self, path: Path) -> None:
        head = (
            "<!doctype html><html lang=en><meta charset=utf-8>"
            '<meta name=viewport content="width=device-width">'
            f'<link rel=icon href="data:,"><title>{escape(self._title)}</title><style>{self._style}</style>'
        )
        if self._has_charts:
            head += f"<script>{plotly().offline.get_plotlyjs()}</script>"
        try:
            path.write_text(f"{head}<body>{''.join(self._body)}</body></html>\n", encoding="utf-8")
        except OSError as error:
            raise UsageError(f"{path}: cannot be written: {error.strerror}") from None


# What a study found, in a form that both the terminal and a page can show.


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
