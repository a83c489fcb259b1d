"""The comparison of plant concepts in tables and charts."""

from typing import Any

from interfaces.reports.findings import Findings, Table, error_bars, plus_minus
from interfaces.reports.page import DISTINCT, plot
from simulators.studies.concepts.case import Current
from simulators.studies.concepts.result import Alternative, Concepts, Dispatch, MissionRun

SHOWN = 12
"""Beside those that none dominates, a chart has the most frugal plants, up to this many in all."""


def findings(made: Concepts) -> Findings:
    every = [
        (run.fuel_kg, one.number, current) for one in made.alternatives for current, run in one.runs.items()
    ]
    fuel_kg, number, current = min(every)
    best = made.alternatives[number - 1]
    loads = [
        [s.name, f"{s.duration_h:,g}", f"{s.load_kw:,.0f}", f"{s.power_factor:.3f}"] for s in made.segments
    ]
    return Findings(
        f"Plant concepts: {made.name}",
        f"{len(made.alternatives)} plants over {sum(s.duration_h for s in made.segments):,g} hours, by the "
        f"{made.method} method, seed {made.seed}. ± is a 95 % interval.",
        {f"Least fuel: plant {number} on {current.upper()}": f"{fuel_kg / 1000:,.1f} t"}
        | {
            f"Not dominated: {current.upper()}, {metric}": ", ".join(map(str, numbers)) or "none"
            for current, metrics in made.non_dominated.items()
            for metric, numbers in metrics.items()
        },
        [
            Table("The mission", ("Segment", "Hours", "Load kW", "Power factor"), loads),
            *(_plants(made, current) for current in made.non_dominated),
            *(_dispatches(made, current) for current in made.non_dominated),
        ],
        lambda: {
            f"{current.upper()}: fuel against {name}": _fronts(made, current, metric)
            for current in made.non_dominated
            for metric, name in (
                ("probability", "probability-based quality of service"),
                ("energy", "unserved energy"),
            )
        },
        [
            f"Plant {one.number} on {current.upper()} {why}."
            for one in made.alternatives
            for current, why in one.infeasible.items()
        ][:SHOWN],
        [
            "Each line is one plant, run in every way that trades fuel for quality of service without waste.",
            "A plant is not dominated if some point of its line is beaten by no other. Those lines are bold.",
            "Quality of service is Zhang's equation 44: more is better. AC counts reactive power as well, "
            "so its figures do not compare with DC's.",
            "Failure and repair data are notional unless the study's file gives them.",
        ],
        f"Plant {number} as a plant file",
        best.plant,
    )


def _ratings(one: Alternative) -> str:
    return " | ".join(" + ".join(f"{kw / 1000:g}" for kw in bus) for bus in one.ratings_kw)


def _runs(made: Concepts, current: Current) -> list[tuple[Alternative, MissionRun]]:
    return [(one, one.runs[current]) for one in made.alternatives if current in one.runs]


def _plants(made: Concepts, current: Current) -> Table:
    rows = [
        [
            f"{one.number}: {_ratings(one)}",
            f"{run.fuel_kg / 1000:,.1f}",
            "-" if run.swarm_fuel_kg is None else f"{100 * (run.swarm_fuel_kg / run.fuel_kg - 1):+z.2f}",
            *(f"{run.probability_front[end].qos:,.2f}" for end in (0, -1)),
            *(plus_minus(run.energy_front[end].unserved_kwh, 1e-3) for end in (0, -1)),
        ]
        for one, run in _runs(made, current)
    ]
    columns = (
        "Plant, MW",
        "Least fuel t",
        "Swarm %",
        "QoS then",
        "QoS best",
        "Unserved MWh then",
        "Unserved MWh least",
    )
    return Table(f"On {current.upper()}", columns, rows)


def _dispatches(made: Concepts, current: Current) -> Table:
    def powers(dispatch: Dispatch) -> str:
        return ", ".join("off" if kw is None else f"{kw / 1000:.2f}" for kw in dispatch.power_kw)

    rows = [
        [str(one.number), *(powers(segment.least_fuel) for segment in run.segments)]
        for one, run in _runs(made, current)
    ]
    columns = ("Plant", *(segment.name for segment in made.segments))
    return Table(f"Each set's MW for the least fuel, on {current.upper()}", columns, rows, on_page_only=True)


def _fronts(made: Concepts, current: Current, metric: str) -> Any:
    winners = made.non_dominated[current][metric]
    ranked = sorted(_runs(made, current), key=lambda pair: (pair[0].number not in winners, pair[1].fuel_kg))
    figure = plot(
        "Mission fuel, t", "Unserved energy, MWh" if metric == "energy" else "Quality of service", 400
    )
    for one, run in sorted(ranked[: max(SHOWN, len(winners))], key=lambda pair: pair[0].number):
        colour, bold = DISTINCT[(one.number - 1) % len(DISTINCT)], one.number in winners
        style = {
            "name": f"{one.number}: {_ratings(one)} MW",
            "mode": "lines+markers",
            "line": {"color": colour, "width": 3 if bold else 1, "shape": "hv"},
            "marker": {"symbol": (one.number - 1) % 12, "size": 7, "maxdisplayed": 6},
        }
        if metric == "energy":
            lost = [point.unserved_kwh for point in run.energy_front]
            bars = error_bars(lost, 1e-3)
            bars |= {
                key: [x if n == 0 else None for n, x in enumerate(bars[key])]
                for key in ("array", "arrayminus")
            }
            fuel_t = [point.fuel_kg / 1000 for point in run.energy_front]
            figure.add_scatter(x=fuel_t, y=[kwh.value / 1000 for kwh in lost], error_y=bars, **style)
        else:
            points = run.probability_front
            figure.add_scatter(x=[p.fuel_kg / 1000 for p in points], y=[p.qos for p in points], **style)
    return figure.update_layout(showlegend=True)
