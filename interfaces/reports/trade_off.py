"""The trade-off between fuel and the other objectives, in tables and charts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from interfaces.reports.page import DISTINCT, INK, WARNING, Findings, FindingsTable, label, plot, stacked
from simulators.studies.steady_running import SteadyPoint
from simulators.studies.trade_off import Objective, Run, RunKind, TradeOff, is_same


class _Axis(NamedTuple):
    word: str
    title: str
    unit: str | None
    """None stands for the plant's currency."""
    digits: int
    mode: str
    """The name under which its compromise is offered."""


_AXES: dict[str, _Axis] = {
    "noise": _Axis("noise", "Mean noise (Leq)", "dB", 1, "quiet"),
    "ir": _Axis("infrared", "Mean infrared", "index", 3, "low_ir"),
    "cost": _Axis("cost", "Cost", None, 0, "low_cost"),
    "lcc": _Axis("maintenance and wear", "Maintenance and wear", None, 0, "low_wear"),
}
_MARKERS: dict[RunKind, tuple[str, str, str]] = {
    "sweep": ("Mix of weights", "circle", DISTINCT[0]),
    "mode": ("Mode", "diamond", DISTINCT[1]),
    "as_given": ("The voyage's own modes", "triangle-up", DISTINCT[2]),
    "rule": ("Conventional PMS", "square", INK),
}
"""By kind of run: its name in the legend, its symbol and its colour."""
_PLOT_PX = (660, 360)
"""About the width and height that the points of a front's chart span."""
_LETTER_PX = 6.5
_RUNS_KEY = (
    "* marks the front of fuel against that column; a gain of under 0.1 % earns no place on it. "
    "Fuel is corrected for the change in stored energy. "
    "Served is the energy that reached the loads and propellers."
)


def findings(made: TradeOff, notes: Sequence[str] = ()) -> Findings:
    """`notes` say what was assumed in reading a log."""
    modes = _modes(made)
    lead = f"One voyage of {made.duration_s / 3600:,.1f} h, sailed {len(made.runs)} ways"
    lead += f" in steps of {made.step_s:g} s."
    return Findings(
        f"Trade-off: {made.plant}",
        " ".join([lead, *_left_out(made)]),
        _headlines(made),
        [_runs_table(made), *([_offered_table(made, modes)] if modes else []), _steady_table(made)],
        lambda: _charts(made),
        _warnings(made),
        [
            "Each mode or mix holds for the whole voyage, and replaces its missions with their limits and "
            "charge targets. Forecasts and operations are kept.",
            "The closed loop decides step by step, so more weight on an objective does not always lower it.",
            "The curves, signatures and costs of the bundled plants are notional.",
            *(f"Reading the log: {note}." for note in notes),
        ],
        "For the plant file" if modes else "There is no mode to add to the plant file",
        {"modes": {name: dict(run.weights) for name, run in modes.items()}},
    )


def _left_out(made: TradeOff) -> list[str]:
    if not made.burns_fuel:
        return ["The plant burns no fuel, so there is none to trade."]
    sentences = [f"{_AXES[key].word.capitalize()} is left out: {why}." for key, why in made.left_out.items()]
    if "lcc" in made.fronts:
        sentences.append("Maintenance and wear stand in for cost.")
    return sentences


def _unit(made: TradeOff, objective: Objective) -> str:
    return _AXES[objective].unit or made.currency or ""


def _title(made: TradeOff, objective: Objective) -> str:
    return ", ".join(filter(None, [_AXES[objective].title, _unit(made, objective)]))


def _value(run: Run, objective: Objective) -> str:
    return f"{run.objectives[objective]:z,.{_AXES[objective].digits}f}"


def _least_fuel(made: TradeOff) -> Run | None:
    """Among the runs that have weights and serve the load. Modes come first, so they win a tie."""
    runs = [run for run in made.runs if run.weights and not run.falls_short and made.burns_fuel]
    least_kg = min((run.fuel_kg for run in runs), default=0.0)
    return next((run for run in runs if is_same(run.fuel_kg, least_kg)), None)


def _modes(made: TradeOff) -> dict[str, Run]:
    least = _least_fuel(made)
    modes = {"least_fuel": least} if least else {}
    for objective, front in made.fronts.items():
        if front.compromise is not None and made.runs[front.compromise] is not least:
            modes[_AXES[objective].mode] = made.runs[front.compromise]
    return modes


def _headlines(made: TradeOff) -> dict[str, str]:
    headlines = {}
    if least := _least_fuel(made):
        headlines[f"Least fuel: {least.name}"] = f"{least.fuel_kg:z,.0f} kg"
    for objective, front in made.fronts.items():
        if least and front.non_dominated:
            on_front = [made.runs[place] for place in front.non_dominated]
            best = min(on_front, key=lambda run: round(run.objectives[objective], 4))
            value = f"{_value(best, objective)} {_unit(made, objective)}".strip()
            more_fuel = f"{best.fuel_kg - least.fuel_kg:+z,.0f} kg"
            headlines[f"Least {_AXES[objective].word}: {best.name}"] = f"{value} for {more_fuel}"
    if rates := [(point.fuel_kg_per_nm, point.speed_kn) for point in made.steady if point.fuel_kg_per_nm]:
        kg_per_nm, speed_kn = min(rates)
        headlines["Economical speed"] = f"{speed_kn:g} kn, {kg_per_nm:,.1f} kg/nm"
    if ranges := [(point.range_nm, point.speed_kn) for point in made.steady if point.range_nm]:
        range_nm, speed_kn = max(ranges)
        headlines["Longest range on batteries"] = f"{range_nm:,.1f} nm at {speed_kn:g} kn"
    elif carried := [point for point in made.steady if point.endurance_h and point.speed_kn is None]:
        most = carried[-1]
        headlines[f"On batteries at {most.aux_load_kw:,.0f} kW"] = f"{60 * (most.endurance_h or 0):,.0f} min"
    return headlines or {"Runs": str(len(made.runs))}


def _warnings(made: TradeOff) -> list[str]:
    warnings = []
    if short := [run.name for run in made.runs if run.falls_short]:
        warnings.append(
            f"These runs served markedly less than the best, and are on no front: {'; '.join(short)}."
        )
    if (kwh := min(run.unserved_kwh for run in made.runs)) >= 0.05:
        warnings.append(f"Every run left at least {kwh:,.1f} kWh unserved. Check the plant's ratings.")
    if made.burns_fuel and any(run.shore_kwh for run in made.runs):
        warnings.append(
            "Shore power is no fuel, so a run that takes more of it burns less. "
            "Fuel is below zero if the batteries end with more from the shore. Compare the cost."
        )
    return warnings


def _runs_table(made: TradeOff) -> FindingsTable:
    most_kwh = max(run.served_kwh for run in made.runs)
    columns: dict[str, list[str]] = {"Run": [run.name for run in made.runs]}
    if made.burns_fuel:
        columns["Fuel, kg"] = [f"{run.fuel_kg:z,.1f}" for run in made.runs]
    for objective in made.runs[0].objectives:
        best = made.fronts[objective].non_dominated if objective in made.fronts else []
        columns[_title(made, objective)] = [
            ("* " if place in best else "") + _value(run, objective) for place, run in enumerate(made.runs)
        ]
    if made.burns_fuel:
        columns["Starts"] = [f"{run.starts:,}" for run in made.runs]
    if any(run.shore_kwh for run in made.runs):
        columns["Shore, kWh"] = [f"{run.shore_kwh:,.0f}" for run in made.runs]
    if most_kwh > 0:
        columns["Served, % of best"] = [f"{100 * run.served_kwh / most_kwh:.1f}" for run in made.runs]
    if any(run.short_of_reserve_s for run in made.runs):
        columns["Short of reserve, s"] = [f"{run.short_of_reserve_s:,.0f}" for run in made.runs]
    return _table("The runs", columns, _RUNS_KEY if made.fronts else "")


def _offered_table(made: TradeOff, modes: dict[str, Run]) -> FindingsTable:
    """Each mode of the fragment, beside the conventional PMS."""
    rule = next(run for run in made.runs if run.kind == "rule")
    runs = list(modes.values())
    columns = {
        "New mode": [f"{name}: {run.name}" for name, run in modes.items()],
        "Fuel, kg": [f"{run.fuel_kg - rule.fuel_kg:+z,.1f}" for run in runs],
    }
    for objective in made.fronts:
        changes = [run.objectives[objective] - rule.objectives[objective] for run in runs]
        columns[_title(made, objective)] = [f"{one:+z,.{_AXES[objective].digits}f}" for one in changes]
    key = "A compromise is the run on a front that is nearest to the least of both, each scaled to the front."
    return _table("The least fuel and the compromises, against the conventional PMS", columns, key)


def _table(heading: str, columns: dict[str, list[str]], key: str) -> FindingsTable:
    return FindingsTable(heading, list(columns), list(zip(*columns.values(), strict=True)), key=key)


def _is_by_speed(made: TradeOff) -> bool:
    return made.steady[0].speed_kn is not None


def _minutes(point: SteadyPoint) -> float | None:
    return None if point.endurance_h is None else 60 * point.endurance_h


def _steady_table(made: TradeOff) -> FindingsTable:
    def cells(values: list[float | None], digits: int) -> list[str]:
        return ["-" if value is None else f"{value:,.{digits}f}" for value in values]

    points = made.steady
    if by_speed := _is_by_speed(made):
        heading = f"Against speed, with {points[0].aux_load_kw:,.0f} kW of auxiliary load"
        columns = {
            "Speed, kn": [f"{point.speed_kn:g}" for point in points],
            "Propulsion, kW": cells([point.propulsion_kw for point in points], 0),
        }
    else:
        heading = "Against load, as the plant has no propeller curve to give a speed"
        columns = {"Load, kW": cells([point.aux_load_kw for point in points], 0)}
    key = ["Steady running, without shore power or renewables. A dash is a load that cannot be carried."]
    if made.burns_fuel:
        columns["Fuel, kg/h"] = cells([point.fuel_kg_per_h for point in points], 1)
        if by_speed:
            columns["Fuel, kg/nm"] = cells([point.fuel_kg_per_nm for point in points], 1)
        columns["Running"] = [_running(point) for point in points]
        key.append("Fuel is the least that keeps the plant's reserve, with any batteries idle.")
    if made.has_batteries:
        columns["On batteries, min"] = cells([_minutes(point) for point in points], 0)
        if by_speed:
            columns["On batteries, nm"] = cells([point.range_nm for point in points], 1)
        key.append("Batteries run from soc_max to soc_min, with no reserve kept and no taper.")
    else:
        key.append("The plant has no battery, so no endurance is given.")
    return _table(heading, columns, " ".join(key))


def _running(point: SteadyPoint) -> str:
    if not point.running:
        return "-"
    return ", ".join(point.running) + ("" if point.keeps_reserve else " (short of reserve)")


def _charts(made: TradeOff) -> dict[str, Any]:
    charts = {f"Fuel against {_AXES[one].word}": _front_chart(made, one) for one in made.fronts}
    against = "speed" if _is_by_speed(made) else "load"
    if any(point.fuel_kg_per_h for point in made.steady):
        curves = {"Fuel, kg/h": [point.fuel_kg_per_h for point in made.steady]}
        curves["Fuel, kg/nm"] = [point.fuel_kg_per_nm for point in made.steady]
        charts[f"Fuel against {against}"] = _steady_chart(made, curves)
    if any(point.endurance_h for point in made.steady):
        curves = {"Endurance, min": [_minutes(point) for point in made.steady]}
        curves["Range, nm"] = [point.range_nm for point in made.steady]
        charts[f"On batteries alone, against {against}"] = _steady_chart(made, curves)
    return charts


def _front_chart(made: TradeOff, objective: Objective) -> Any:
    figure = plot(label(_title(made, objective)), "Corrected fuel, kg", 480)
    front = made.fronts[objective]
    best = [made.runs[place] for place in front.non_dominated]

    def draw(runs: list[Run], **style: Any) -> None:
        figure.add_scatter(
            x=[run.objectives[objective] for run in runs],
            y=[run.fuel_kg for run in runs],
            hovertext=[label(run.name) for run in runs],
            hovertemplate="%{hovertext}<br>%{x:,.2f}; %{y:,.1f} kg<extra></extra>",
            **{"mode": "markers"} | style,
        )

    draw(best, name="Front", mode="lines", line={"color": DISTINCT[0], "width": 1.5, "dash": "dot"})
    for kind, (name, symbol, colour) in _MARKERS.items():
        sound = [run for run in made.runs if run.kind == kind and not run.falls_short]
        marker = {"size": 9 if kind == "sweep" else 12, "color": colour}
        draw([run for run in sound if run in best], name=name, marker=marker | {"symbol": symbol})
        dominated = [run for run in sound if run not in best]
        draw(dominated, name=f"{name}, dominated", marker=marker | {"symbol": f"{symbol}-open"})
    short = [run for run in made.runs if run.falls_short]
    draw(short, name="Served less", marker={"symbol": "x", "size": 9, "color": WARNING})
    if front.compromise is not None:
        ring = {"symbol": "circle-open", "size": 22, "color": DISTINCT[2], "line": {"width": 2}}
        draw([made.runs[front.compromise]], name="Compromise", marker=ring)
    _name_points(figure, made, objective)
    return figure.update_layout(showlegend=True)


def _name_points(figure: Any, made: TradeOff, objective: Objective) -> None:
    """Names the modes, the conventional PMS and the compromise, each where no other name or point is."""
    xs = _scaled([run.objectives[objective] for run in made.runs], _PLOT_PX[0])
    ys = _scaled([-run.fuel_kg for run in made.runs], _PLOT_PX[1])
    taken = [_Box(x, y, 6, 6) for x, y in zip(xs, ys, strict=True)]
    for place, run in enumerate(made.runs):
        if run.kind == "sweep" and place != made.fronts[objective].compromise:
            continue
        text = run.name.removeprefix("mode ")
        half_width = _LETTER_PX * len(text) / 2
        boxes = [
            _Box(xs[place] + side * (half_width + 20), ys[place] + down, half_width + 6, 9)
            for down in sorted(range(-160, 161, 20), key=abs)
            for side in (1, -1)
        ]
        box = min(boxes, key=lambda one: sum(map(one.overlaps, taken)) + 2 * one.is_outside())
        taken.append(box)
        figure.add_annotation(
            x=run.objectives[objective],
            y=run.fuel_kg,
            text=label(text),
            ax=box.x - xs[place],
            ay=box.y - ys[place],
            standoff=6,
            arrowwidth=1,
            arrowcolor=DISTINCT[-1],
        )


class _Box(NamedTuple):
    """In pixels from the top left of a chart's points."""

    x: float
    y: float
    half_width: float
    half_height: float

    def overlaps(self, other: "_Box") -> bool:
        is_near_across = abs(self.x - other.x) < self.half_width + other.half_width
        return is_near_across and abs(self.y - other.y) < self.half_height + other.half_height

    def is_outside(self) -> bool:
        is_within_across = self.half_width - 30 <= self.x <= _PLOT_PX[0] + 30 - self.half_width
        return not (is_within_across and -23 <= self.y <= _PLOT_PX[1] + 10)


def _scaled(values: list[float], span: float) -> list[float]:
    low, high = min(values), max(values)
    return [span * (value - low) / (high - low) if high > low else span / 2 for value in values]


def _steady_chart(made: TradeOff, curves: dict[str, list[float | None]]) -> Any:
    by_speed = _is_by_speed(made)
    curves = {title: values for title, values in curves.items() if any(values)}
    figure = stacked(list(curves), [230] * len(curves), "Speed, kn" if by_speed else "Load, kW")
    across = [point.speed_kn if by_speed else point.aux_load_kw for point in made.steady]
    for row, (title, values) in enumerate(curves.items(), start=1):
        line = {"color": DISTINCT[0]}
        figure.add_scatter(x=across, y=values, name=title, mode="lines+markers", line=line, row=row, col=1)
    return figure.update_layout(showlegend=False)
