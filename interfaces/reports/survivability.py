"""The survivability study in tables and charts."""

from typing import Any

from interfaces.reports.page import COLOURS, INK, Findings, FindingsTable, plot, plus_minus
from simulators.studies.survivability.study import Operability, Policy, Survivability, better

_FIGURES = ("Mean %", "Deviation %", "Worst %", "10 % VaR %", "10 % shortfall %")
_KEY = (
    "The weights given are the search's if they beat the best baseline beyond doubt, or else the baseline's."
)


def findings(study: Survivability) -> Findings:
    found = study.found
    best = study.best_baseline
    chosen = better(found, best, study.gain_over_baseline)
    checked = [
        ["search", *_row(found)],
        ["best baseline", *_row(best)],
        ["hindsight", "", "", *_figures(study.hindsight)],
    ]
    return Findings(
        f"Storage for survival: {study.name}",
        f"Operability over {study.events:,} missions and damages, seed {study.seed}. ± is a 95 % interval.",
        {
            "Charge weight": _weight(chosen.charge_weight),
            "Discharge weight": _weight(chosen.discharge_weight),
            "Mean operability": f"{chosen.operability.mean.value:.2f} %",
            "With hindsight": f"{study.hindsight.mean.value:.2f} %",
            "Search over best baseline": f"{study.gain_over_baseline.value:+z.2f} points",
        },
        [
            FindingsTable(
                "Baselines", ("Charge", "Discharge", *_FIGURES), [_row(one) for one in study.baselines]
            ),
            FindingsTable("On fresh events", ("", "Charge", "Discharge", *_FIGURES), checked, key=_KEY),
        ],
        lambda: _charts(study),
        _warnings(study),
        [
            "Operability is load served over load wanted, each class by its weight.",
            "Damage takes the same part of every genset, and a part of the mission load.",
            "Every tie is closed, and carries power up to its limit, less its loss.",
            "Batteries begin where their weights leave them in peace: full if they charge, or else empty.",
            "Constant weights matter only by which loads they lie between, so many pairs tie.",
        ],
        "For each battery in the plant file",
        study.plant_fragment,
    )


def _warnings(study: Survivability) -> list[str]:
    if all(one.operability.worst > 100 - 1e-6 for one in study.baselines):
        return [
            "No event leaves any load unserved, so the weights make no difference. Is propulsion_kw given?"
        ]
    if study.hindsight.mean.value < 50:
        return ["Even with hindsight, most load goes unserved. The plant is too small for these missions."]
    return []


def _weight(weight: float | list[float]) -> str:
    return " to ".join(f"{end:.3g}" for end in (weight if isinstance(weight, list) else [weight]))


def _figures(one: Operability) -> list[str]:
    spread = map(plus_minus, (one.value_at_risk, one.expected_shortfall))
    return [plus_minus(one.mean), plus_minus(one.deviation), f"{one.worst:.1f}", *spread]


def _row(policy: Policy) -> list[str]:
    return [_weight(policy.charge_weight), _weight(policy.discharge_weight), *_figures(policy.operability)]


def _charts(study: Survivability) -> dict[str, Any]:
    grid = plot("Charge weight", "Discharge weight", 380)
    grid.add_heatmap(
        x=[_weight(one.charge_weight) for one in study.baselines],
        y=[_weight(one.discharge_weight) for one in study.baselines],
        z=[one.operability.mean.value for one in study.baselines],
        texttemplate="%{z:.2f} %",
        colorscale=[[0, "#f3f6f8"], [1, COLOURS[0]]],
        showscale=False,
        xgap=2,
        ygap=2,
    )
    grid.update_xaxes(type="category", showgrid=False).update_yaxes(type="category", showgrid=False)
    tail = plot("Events, from the worst, %", "Operability, %", 380)
    for name, values, line in (
        ("search", study.percentiles["found"], {"color": COLOURS[1], "width": 5}),
        ("best baseline", study.percentiles["best_baseline"], {"color": COLOURS[0], "width": 1.5}),
        ("hindsight", study.percentiles["hindsight"], {"color": INK, "dash": "dot", "width": 1.5}),
    ):
        tail.add_scatter(y=values, name=name, mode="lines", line=line)
    search = plot("Generation", "Best mean, %", 260)
    search.add_scatter(x0=1, y=study.search_history, mode="lines", line_shape="hv")
    return {
        "Mean operability of the baselines": grid,
        "The worse half of the fresh events": tail.update_xaxes(range=[-0.5, 50]),
        "The search, on its own events": search.update_yaxes(tickformat=".2f").update_xaxes(
            dtick=max(len(study.search_history) // 10, 1)
        ),
    }
