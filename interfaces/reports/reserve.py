"""The reserve study in tables and charts."""

from typing import Any

import numpy as np

from interfaces.reports.page import COLOURS, INK, Findings, FindingsTable, error_bars, plot, plus_minus
from simulators.studies.estimates import Z
from simulators.studies.reserve.learning import Learnt
from simulators.studies.reserve.margins import Margin
from simulators.studies.reserve.sizing import MOST_SETS, Design
from simulators.studies.reserve.study import Reserve

_RELIABILITY = ("Failures a year", "Failure-free h")
_MARGIN = (*_RELIABILITY, "Excess kWh a year", "Cost a year")
_DESIGN = (
    "Sets",
    "Shed < %",
    "Restore > %",
    "Start < %",
    "Stop > %",
    *_RELIABILITY,
    "Shed kWh a year",
    "Cost",
)
_MARGIN_KEY = (
    "A failure is a run of steps with supply under load. 80 % of the spells between failures outlast the "
    "failure-free hours, which are few where failures come in bursts."
)
_DESIGN_KEY = (
    "The sets are the plant's in their order, repeated as needed, or else notional. The thresholds count "
    "only what can reach the load through the ties. Cost is that of the sets and of one year's repairs, "
    "spare capacity and shed load; the default prices are notional."
)
SHOWN_DESIGNS = 10
SHOWN_SAMPLES = 1500


def findings(study: Reserve, learnt: Learnt | None, notes: list[str]) -> Findings:
    fixed = study.fixed_at_equal_failures
    share = study.proportional_at_equal_failures
    load = study.load
    picks = np.unique(np.linspace(0, len(study.designs) - 1, SHOWN_DESIGNS).round().astype(int))
    return Findings(
        f"Reserve: {study.name}",
        f"{study.years:,} years in steps of {load.step_s:g} s, seed {study.seed}. ± is a 95 % interval.",
        {
            "Failures a year allowed": f"{study.failures_per_year:g}",
            "Fixed margin": _size(fixed),
            "Fixed: excess a year": f"{fixed.excess_kwh_per_year.value:,.0f} kWh",
            "Proportional margin": _size(share),
            "Proportional: excess": f"{share.excess_kwh_per_year.value:,.0f} kWh",
        },
        [
            FindingsTable("The load", ("", " "), _load(study)),
            _margins("Fixed margins", study.fixed),
            _margins("Margins in proportion to the trend", study.proportional),
            _margins("At equal failures", [fixed, share]),
            FindingsTable(
                f"Correlation of supply and load, at {_size(fixed)}",
                ("Correlation", *_MARGIN),
                [[f"{one.correlation:g}", *_figures(one)] for one in study.by_correlation],
            ),
            FindingsTable(
                "Sets, and thresholds of spare capacity",
                _DESIGN,
                [_design(study.designs[k]) for k in picks],
                key=_DESIGN_KEY,
            ),
        ],
        lambda: _charts(study, learnt),
        _warnings(study),
        [
            *notes,
            f"The supply's noise is correlated {fixed.correlation:g} with the load's; all hangs on that.",
            "A margin is power that reaches the load, wherever it comes from, so it has no tie to limit it.",
        ],
        "For the plant file",
        study.plant_fragment,
    )


def _warnings(study: Reserve) -> list[str]:
    found = []
    if study.fit and not study.fit.residuals_are_white:
        found.append(
            "The residuals are still correlated: the model misses some of the load's pattern, so the figures "
            "are rougher than their intervals say."
        )
    if study.fit and (logged_h := study.fit.samples * study.load.step_s / 3600) < 48:
        found.append(f"The log holds {logged_h:.3g} h. A daily trend needs 48, and none was fitted.")
    if study.fixed_at_equal_failures.margin_kw > study.load.mean_kw:
        found.append("The margin is larger than the mean load. Look for false readings in the log.")
    if all(one.sets == MOST_SETS for one in study.designs):
        found.append(f"The sizing stops at {MOST_SETS} sets. The plant's are too small for this load.")
    needed_kw = study.load.trend_kw().max() + study.fixed_at_equal_failures.margin_kw
    if study.most_load_kw is not None and study.most_load_kw < needed_kw:
        found.append(
            f"The ties let the sets carry at most {study.most_load_kw:,.0f} kW, however many there are. "
            f"The trend's peak and the margin come to {needed_kw:,.0f} kW."
        )
    return found


def _load(study: Reserve) -> list[list[str]]:
    load = study.load
    fit = study.fit
    cycles = study.load.cycles
    trend = f"mean {load.mean_kw:,.1f} kW"
    if strongest := max(cycles, key=lambda cycle: cycle.amplitude_kw, default=None):
        trend += f"; {strongest.amplitude_kw:,.1f} kW over {strongest.period_h:.3g} h"
    if len(cycles) > 1:
        trend += f", and {len(cycles) - 1} lesser cycles"
    rows = [
        ["Trend", trend],
        ["Autoregression", f"order {len(load.coefficients)}, noise {load.noise_kw:,.2f} kW"],
    ]
    if fit:
        rows.append(["Fitted to", f"{fit.samples:,} samples"])
        rows.append(["Ljung-Box test", f"p = {fit.ljung_box_p:.3f} over {fit.ljung_box_lags} lags"])
    return rows


def _size(one: Margin) -> str:
    return f"{100 * one.margin_share:,.4g} %" if one.margin_share else f"{one.margin_kw:,g} kW"


def _figures(one: Margin) -> list[str]:
    figures = one.failures_per_year, one.failure_free_h, one.excess_kwh_per_year, one.cost_per_year
    return [
        plus_minus(figure, most_digits=digits) for figure, digits in zip(figures, (3, 1, 0, 0), strict=True)
    ]


def _margins(heading: str, margins: list[Margin]) -> FindingsTable:
    return FindingsTable(
        heading, ("Margin", *_MARGIN), [[_size(one), *_figures(one)] for one in margins], key=_MARGIN_KEY
    )


def _design(one: Design) -> list[str]:
    thresholds = one.shed_below, one.restore_above, one.start_below, one.stop_above
    return [
        str(one.sets),
        *(f"{100 * part:.0f}" for part in thresholds),
        plus_minus(one.failures_per_year),
        *(plus_minus(x, most_digits=0) for x in (one.failure_free_h, one.shed_kwh_per_year, one.cost)),
    ]


def _failures(
    figure: Any, x: list[float], rows: list[Margin] | list[Design], name: str, **style: Any
) -> None:
    """Draw failure rates on a logarithmic axis. Rates of zero are left out."""
    seen = [
        (at, one.failures_per_year) for at, one in zip(x, rows, strict=True) if one.failures_per_year.value
    ]
    rates = [rate for _, rate in seen]
    figure.add_scatter(
        x=[at for at, _ in seen],
        y=[rate.value for rate in rates],
        error_y=error_bars(rates),
        name=name,
        **style,
    )
    figure.update_yaxes(type="log", tickformat=",~r", dtick=1)


def _charts(study: Reserve, learnt: Learnt | None) -> dict[str, Any]:
    trade = plot("Cost of excess capacity a year, in the currency of the prices", "Failures a year", 400)
    for name, rows, symbol in (
        ("fixed", study.fixed, "circle"),
        ("proportional", study.proportional, "square"),
    ):
        costs = [one.cost_per_year.value for one in rows]
        _failures(trade, costs, rows, name, marker_symbol=symbol, mode="lines+markers")
    rings = {"symbol": "circle-open", "size": 13, "color": INK}
    costs = [one.cost_per_year.value for one in study.pareto_front]
    _failures(trade, costs, study.pareto_front, "Pareto front", mode="markers", marker=rings)
    correlation = plot("Correlation", "Failures a year", 300)
    sizing = plot("Cost of the sets and of one year, in the currency of the prices", "Failures a year", 380)
    _failures(
        correlation,
        [one.correlation for one in study.by_correlation],
        study.by_correlation,
        "",
        mode="lines+markers",
    )
    for n, sets in enumerate(sorted({one.sets for one in study.designs})):
        own = [one for one in study.designs if one.sets == sets]
        marker = {"symbol": n, "size": 9}
        _failures(sizing, [one.cost.value for one in own], own, f"{sets} sets", mode="markers", marker=marker)
    charts = _fit_charts(study, learnt) if learnt else {}
    sizing.update_layout(showlegend=True)
    return charts | {
        "What a margin buys": trade,
        f"How closely supply follows load, at {_size(study.fixed_at_equal_failures)}": correlation,
        "Designs that none dominates (those that never failed are not drawn)": sizing,
    }


def _fit_charts(study: Reserve, learnt: Learnt) -> dict[str, Any]:
    logged = learnt.load_kw[:SHOWN_SAMPLES]
    hours = study.load.step_s / 3600
    load = plot("Hours", "Load, kW", 320)
    load.add_scatter(dx=hours, y=logged, name="log", mode="lines", line={"color": COLOURS[1], "width": 1})
    load.add_scatter(
        dx=hours, y=study.load.trend_kw()[: len(logged)], name="trend", mode="lines", line_color=INK
    )
    residuals = plot("Lag, steps", "Autocorrelation", 260)
    residuals.add_bar(x0=1, y=learnt.diagnosis.residual_autocorrelation)
    for sign in (1, -1):
        residuals.add_hline(
            sign * Z / len(learnt.shocks_kw) ** 0.5, line={"dash": "dot", "color": INK, "width": 1}
        )
    return {"The log's beginning": load, "Residuals, and the 95 % band of white noise": residuals}
