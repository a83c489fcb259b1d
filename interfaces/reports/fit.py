"""A fit and its residuals."""

from typing import TYPE_CHECKING, Any

from ems.jit import Floats
from interfaces.reports.page import COLOURS, INK, Page, stacked

if TYPE_CHECKING:
    from interfaces.files.fitting import Fit


def fit_page(name: str, fit: "Fit", notes: list[str], text: str) -> Page:
    page = Page(f"Fit: {fit.key}", name)
    residuals = fit.measured - fit.held_out
    unit = fit.y_label.partition(", ")[2]
    page.figures(
        {
            "Points": f"{len(fit.x):,}",
            "Error, held out": f"{fit.error:.2%}",
            "Worst residual": f"{abs(residuals).max():.3g} {unit}",
        }
    )
    if fit.warnings:
        page.notes("Warnings", fit.warnings)
    residual_label = ", ".join(filter(None, ("Residual, held out", unit)))
    figure = stacked([fit.y_label, residual_label], [340, 220], fit.x_label)
    marker: dict[str, Any] = {"color": COLOURS[0]}
    if fit.rpm is not None:
        marker = {"color": fit.rpm, "coloraxis": "coloraxis"}
    figure.add_scatter(x=fit.x, y=fit.measured, mode="markers", name="measured", marker=marker | {"size": 8})
    _draw_fitted(figure, fit, fit.fitted)
    figure.add_scatter(x=fit.x, y=residuals, mode="markers", marker=marker, showlegend=False, row=2, col=1)
    figure.update_yaxes(rangemode="normal", row=1)
    scale = {"colorscale": "Viridis", "colorbar": {"title": "Speed, rpm", "len": 0.7, "y": 0.4}}
    page.chart("Points and residuals", figure.update_layout(coloraxis=scale))
    if fit.key == "fuel_flow_map":
        page.chart("The same as specific consumption", _specific(fit, marker).update_layout(coloraxis=scale))
    page.notes("Assumptions", notes)
    page.code("For the plant file", text)
    return page


def _draw_fitted(figure: Any, fit: "Fit", values: Floats) -> None:
    order = fit.x.argsort()
    figure.add_scatter(
        x=fit.x[order],
        y=values[order],
        mode="lines" if fit.rpm is None else "markers",
        name="fitted",
        marker={"symbol": "x-thin", "size": 5, "line": {"color": INK, "width": 1}},
        line_color=INK,
    )


def _specific(fit: "Fit", marker: dict[str, Any]) -> Any:
    """Near no load it grows without bound, so the scale is that of the rest."""
    figure = stacked(["Fuel, g/kWh"], [340], fit.x_label)
    g_per_kwh = 1000 * fit.measured / fit.x
    figure.add_scatter(x=fit.x, y=g_per_kwh, mode="markers", name="measured", marker=marker | {"size": 8})
    _draw_fitted(figure, fit, 1000 * fit.fitted / fit.x)
    loaded = g_per_kwh[fit.x >= 0.1 * fit.x.max()]
    return figure.update_yaxes(range=[0.95 * loaded.min(), 1.05 * loaded.max()])
