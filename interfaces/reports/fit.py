"""A fit and its residuals."""

from typing import TYPE_CHECKING, Any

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
    order = fit.x.argsort()
    figure.add_scatter(x=fit.x, y=fit.measured, mode="markers", name="measured", marker=marker | {"size": 8})
    crosses = {"symbol": "x-thin", "size": 5, "line": {"color": INK, "width": 1}}
    figure.add_scatter(
        x=fit.x[order],
        y=fit.fitted[order],
        mode="lines" if fit.rpm is None else "markers",
        name="fitted",
        marker=crosses,
        line_color=INK,
    )
    figure.add_scatter(x=fit.x, y=residuals, mode="markers", marker=marker, showlegend=False, row=2, col=1)
    figure.update_yaxes(rangemode="normal", row=1)
    scale = {"colorscale": "Viridis", "colorbar": {"title": "Speed, rpm", "len": 0.7, "y": 0.4}}
    page.chart("Points and residuals", figure.update_layout(coloraxis=scale))
    page.notes("Assumptions", notes)
    page.code("For the plant file", text)
    return page
