"""The comparison of plant concepts in tables and charts."""

from typing import Any, NamedTuple

from interfaces.reports.page import DISTINCT, Findings, FindingsTable, error_bars, plot, plus_minus
from simulators.studies.concepts.case import Current
from simulators.studies.concepts.result import Alternative, Concepts, Dispatch, MissionRun

SHOWN = 12
"""A chart has every non-dominated plant, and then those that burn least, up to this many in all."""


_KEY = (
    "'Swarm over exact' is the fuel that the thesis's particle swarm needs more. QoS is Zhang's equation 44, "
    "a pure number: more is better, and AC's, which counts reactive power too, does not compare with DC's."
)


class _Scale(NamedTuple):
    """Units to suit the ship's size, and what to divide by for each."""

    power: float = 1
    power_unit: str = "kW"
    fuel: float = 1
    fuel_unit: str = "kg"
    energy: float = 1
    energy_unit: str = "kWh"

    @classmethod
    def of(cls, study: Concepts) -> "_Scale":
        runs = [run for one in study.alternatives for run in one.runs.values()]
        scale = cls()
        if min(kw for one in study.alternatives for bus in one.ratings_kw for kw in bus) >= 1000:
            scale = scale._replace(power=1e3, power_unit="MW")
        if min(run.fuel_kg for run in runs) >= 1e5:
            scale = scale._replace(fuel=1e3, fuel_unit="t")
        if max(run.energy_front[0].unserved_kwh.value for run in runs) >= 5e3:
            scale = scale._replace(energy=1e3, energy_unit="MWh")
        return scale


def findings(study: Concepts) -> Findings:
    every = [
        (run.fuel_kg, one.number, current) for one in study.alternatives for current, run in one.runs.items()
    ]
    fuel_kg, number, current = min(every)
    best = study.alternatives[number - 1]
    loads = [
        [s.name, f"{s.duration_h:,g}", f"{s.load_kw:,.0f}", f"{s.power_factor:.3f}"] for s in study.segments
    ]
    scale = _Scale.of(study)
    return Findings(
        f"Plant concepts: {study.name}",
        f"{len(study.alternatives)} plants over {sum(s.duration_h for s in study.segments):,g} hours, by the "
        f"{study.method} method, seed {study.seed}. ± is a 95 % interval.",
        {f"Least fuel: plant {number} on {current.upper()}": f"{fuel_kg / scale.fuel:,.1f} {scale.fuel_unit}"}
        | {
            f"Not dominated: {current.upper()}, {metric}": ", ".join(map(str, numbers)) or "none"
            for current, metrics in study.non_dominated.items()
            for metric, numbers in metrics.items()
        },
        [
            FindingsTable("The mission", ("Segment", "Hours", "Load kW", "Power factor"), loads),
            *(_plants(study, current, scale) for current in study.non_dominated),
            *(_dispatches(study, current) for current in study.non_dominated),
        ],
        lambda: {
            f"{current.upper()}: fuel against {name}": _fronts(study, current, metric, scale)
            for current in study.non_dominated
            for metric, name in (
                ("probability", "probability-based quality of service"),
                ("energy", "unserved energy"),
            )
        },
        [
            f"Plant {one.number} ({_ratings(one, scale)} {scale.power_unit}) on {current.upper()} {why}."
            for one in study.alternatives
            for current, why in one.infeasible.items()
        ][:SHOWN],
        [
            "Each line is one plant, run in every way that trades fuel for quality of service without waste.",
            "A plant is not dominated if some point of its line is beaten by no other. Those lines are bold.",
            "Each plant has the separate buses of bus_shares, so there is no tie to limit its power.",
            "Failure and repair data are notional unless the study's file gives them.",
            *(f"Reading the log: {note}." for note in study.notes),
        ],
        f"Plant {number} as a plant file of gensets alone, with new ids",
        best.plant,
    )


def _ratings(one: Alternative, scale: _Scale) -> str:
    return " | ".join(" + ".join(f"{kw / scale.power:g}" for kw in bus) for bus in one.ratings_kw)


def _runs(study: Concepts, current: Current) -> list[tuple[Alternative, MissionRun]]:
    return [(one, one.runs[current]) for one in study.alternatives if current in one.runs]


def _plants(study: Concepts, current: Current, scale: _Scale) -> FindingsTable:
    rows = [
        [
            f"{one.number}: {_ratings(one, scale)}",
            f"{run.fuel_kg / scale.fuel:,.1f}",
            "-" if run.swarm_fuel_kg is None else f"{100 * (run.swarm_fuel_kg / run.fuel_kg - 1):+z.2f}",
            *(f"{run.probability_front[end].qos:,.2f}" for end in (0, -1)),
            *(plus_minus(run.energy_front[end].unserved_kwh, 1 / scale.energy) for end in (0, -1)),
        ]
        for one, run in _runs(study, current)
    ]
    columns = (
        f"Plant, {scale.power_unit}",
        f"Least fuel {scale.fuel_unit}",
        "Swarm over exact %",
        "QoS at least fuel",
        "Best QoS",
        f"Unserved {scale.energy_unit} at least fuel",
        f"Least unserved {scale.energy_unit}",
    )
    return FindingsTable(f"On {current.upper()}", columns, rows, key=_KEY)


def _dispatches(study: Concepts, current: Current) -> FindingsTable:
    def powers(dispatch: Dispatch) -> str:
        return ", ".join("off" if kw is None else f"{kw:,.0f}" for kw in dispatch.power_kw)

    rows = [
        [str(one.number), *(powers(segment.least_fuel) for segment in run.segments)]
        for one, run in _runs(study, current)
    ]
    columns = ("Plant", *(segment.name for segment in study.segments))
    return FindingsTable(
        f"Each set's kW for the least fuel, on {current.upper()}", columns, rows, on_page_only=True
    )


def _fronts(study: Concepts, current: Current, metric: str, scale: _Scale) -> Any:
    winners = study.non_dominated[current][metric]
    ranked = sorted(_runs(study, current), key=lambda pair: (pair[0].number not in winners, pair[1].fuel_kg))
    measure = "Quality of service (more is better)"
    if metric == "energy":
        measure = f"Unserved energy, {scale.energy_unit}"
    figure = plot(f"Mission fuel, {scale.fuel_unit}", measure, 400)
    for one, run in sorted(ranked[: max(SHOWN, len(winners))], key=lambda pair: pair[0].number):
        colour = DISTINCT[(one.number - 1) % len(DISTINCT)]
        bold = one.number in winners
        style = {
            "name": f"{one.number}: {_ratings(one, scale)} {scale.power_unit}",
            "mode": "lines+markers",
            "line": {"color": colour, "width": 3 if bold else 1, "shape": "hv"},
            "marker": {"symbol": (one.number - 1) % 12, "size": 7, "maxdisplayed": 6},
        }
        if metric == "energy":
            lost = [point.unserved_kwh for point in run.energy_front]
            bars = error_bars(lost, 1 / scale.energy)
            for key in ("array", "arrayminus"):  # only the first point has an error bar
                bars[key] = [x if n == 0 else None for n, x in enumerate(bars[key])]
            fuel = [point.fuel_kg / scale.fuel for point in run.energy_front]
            figure.add_scatter(x=fuel, y=[kwh.value / scale.energy for kwh in lost], error_y=bars, **style)
        else:
            points = run.probability_front
            figure.add_scatter(x=[p.fuel_kg / scale.fuel for p in points], y=[p.qos for p in points], **style)
    return figure.update_layout(showlegend=True)
