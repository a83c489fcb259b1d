"""All that the page shows, in words and with units. The page only puts it in place."""

from typing import Any

from ems.planning.plan import Plan
from ems.plant.components.prime_mover import MAPPED_OBJECTIVES
from ems.plant.grid import Grid
from ems.plant.objectives import COST, EQUIVALENT_FUEL, FUEL, LCC, OBJECTIVES, QOS, Objective
from ems.plant.plant import Plant
from ems.plant.weights import MODES, Weights
from ems.schema import InputError
from ems.signals import CrewOrders, Mission, Objectives, Setpoints, check_telemetry
from ems.signals.savings import Totals
from ems.signals.setpoints import IslandReport
from interfaces.console import mimic
from interfaces.console.feed import ConsoleFeed
from interfaces.console.logbook import Logbook, command_state
from interfaces.daemon.questions import DaemonAnswer, Preview
from interfaces.history.days import About
from interfaces.history.tables import PERIODS, by_period, in_words
from interfaces.mqtt.topics import check_setpoints
from interfaces.operations import NO_APPROVAL, consumer_states, readiness, uncovered, worst_failure
from interfaces.reports.diagram import svg
from interfaces.reports.plant import rules_in_words
from interfaces.units import capacities_kwh, ids_where, mean_soc_percent
from interfaces.watch import orders
from interfaces.watch.alarms import LIMIT_ALARMS
from interfaces.watch.events import limits_in_words, scene_in_words
from interfaces.watch.scene import Scene
from interfaces.wording import IDLE_KW, amount, doing, duration, fuel_name
from simulators.shadow.saving import SPREAD_S


def ship(plant: Plant) -> dict[str, Any]:
    """What never changes. A weight or a built-in mode is offered only if the plant file has data for it."""
    speeds = [shaft.propeller.speed_kn[-1] for shaft in plant.shafts if shaft.propeller]
    labels = {one.weight.key: one.weight.label for one in OBJECTIVES if one.weight and has_data(one, plant)}
    modes = [
        [name, {key: weight for key, weight in weights if key in labels}]
        for name, weights in plant.all_modes.items()
        if name not in MODES or any(getattr(weights, key) for key in labels)
    ]
    return {
        "name": plant.name,
        "diagram": svg(plant),
        "weights": labels,
        "modes": modes,
        "operations": {name: rules_in_words(plant.rules[name]) for name in plant.operations},
        "top_speed_kn": min(speeds, default=0),
        "units": ids_where(plant, lambda able: not able.purchase),  # those that the simulator can trip
        "all_units": list(plant.index),
        "has_batteries": bool(plant.stores),
        "buses": [bus.id for bus in plant.buses],
        "not_isolated": orders.NOT_ISOLATED,
    }


def state(grid: Grid, cache: ConsoleFeed, logbook: Logbook) -> dict[str, Any]:
    plant = grid.plant
    scene = logbook.look()
    setpoints = scene.setpoints
    mission = cache.mission
    weights = _weights(plant, mission)
    simulator = cache.simulator
    return {
        "time": f"{scene.time:%H:%M:%S} UTC",
        "now": scene.time.timestamp(),
        "is_advisory": scene.is_advisory,
        "command": command_state(cache)._asdict(),
        "speed": f"{scene.pcs.speed_kn:z.1f} kn" if scene.pcs and scene.pcs.speed_kn is not None else "",
        **diagram(mimic.parts(grid, scene)),
        "objectives": objective_rows(plant, weights, setpoints.objectives if setpoints else None),
        "figures": _figures(plant, scene, cache.saving),
        "operation": _operation_panel(plant, scene),
        "why": _why(plant, scene, setpoints, cache.saving) if setpoints else [],
        "alarms": [
            [*one.alarm[:3], one.id, one.is_unknown, one.is_acknowledged]
            for one in logbook.annunciator.standing
        ],
        "events": [[f"{one.time:%H:%M:%S}", one.with_user] for one in logbook.events],
        "orders": _orders(cache, scene),
        "mission": {
            "label": mission.label if mission else "unknown",
            "operation": (mission.operation or "") if mission else None,
            "weights": weights and dict(weights),
            "more": _mission_details(mission, scene.plan) if mission else "",
        },
        "plan": scene.plan and _plan(plant, scene.plan),
        "simulator": simulator and simulator.model_dump(exclude={"totals"}),
    }


def diagram(parts: dict[str, mimic.MimicPart]) -> dict[str, Any]:
    return {
        "parts": {key: part[:3] for key, part in parts.items()},
        "gauges": {key: part.level for key, part in parts.items() if part.level},
    }


def preview(plant: Plant, now: Setpoints | None, foreseen: Preview) -> dict[str, Any]:
    """The starts and stops that a change would bring, and the dispatch now beside that after them."""
    then = foreseen.then
    ahead = duration(foreseen.ahead_s)
    changes = [
        f"{one.change.capitalize()} {one.unit} {f'after {duration(one.in_s)}' if one.in_s else 'at once'}"
        + (f" ({one.reason})" if one.reason else "")
        for one in foreseen.changes
    ]
    rows = [
        [unit.id, _order(plant, now, place), _order(plant, then, place)]
        for place, unit in enumerate(plant.units)
    ]
    if then.shed_kw or (now and now.shed_kw):
        rows.append(["Shed", f"{now.shed_kw:,.0f} kW" if now else "-", f"{then.shed_kw:,.0f} kW"])
    troubles = [LIMIT_ALARMS.get(name, name) for name in then.unmet]
    troubles += [text[:1].upper() + text[1:] for text in then.warnings.values()]
    troubles += [f"{then.shed_kw:,.0f} kW of load is shed"] if then.shed_kw > IDLE_KW else []
    battery_time_s = min((island.battery_time_s for island in then.islands), default=0)
    lasting = f" The batteries alone would then last {duration(battery_time_s)}." if battery_time_s else ""
    return {
        "changes": changes or [f"No start or stop within {ahead}."],
        "ahead": f"In {ahead}",
        "units": rows,
        "objectives": objective_rows(
            plant, _weights(plant, then.mission), now.objectives if now else None, then.objectives
        ),
        "troubles": troubles,
        "protection": f"{readiness(then)} {worst_failure(then)}".strip(),
        "note": f"The EMS would order this from its present state, if the load stayed as it is.{lasting}",
    }


def _weights(plant: Plant, mission: Mission | None) -> Weights | None:
    """As they were given, not scaled. None if the console does not know the mission or its mode."""
    if mission is None:
        return None
    return mission.weights or plant.all_modes.get(mission.mode or "fuel")


def _orders(cache: ConsoleFeed, scene: Scene) -> list[list[str]]:
    """Each has a subject, a text, and a remark if it may not be in force."""
    given = cache.orders or CrewOrders()
    taken = scene.status.orders if scene.status else None
    if taken is None:
        remarks = {order: "the EMS is not heard" for order in given.orders if order.holds_at(scene.time)}
    else:
        remarks = dict.fromkeys(taken.orders, "the EMS only advises" if scene.is_advisory else "")
        remarks |= dict(orders.not_taken(given, taken, scene.time))
    return [[order.subject, orders.with_user(order), remark] for order, remark in remarks.items()]


def _order(plant: Plant, setpoints: Setpoints | None, place: int) -> str:
    """One unit's setpoint in words."""
    if setpoints is None:
        return "-"
    unit = plant.units[place]
    order = getattr(setpoints, unit.group)[unit.id]
    idle = getattr(order, "idle", False)
    activity = doing(plant.capabilities[place], getattr(order, "run", True), order.power_kw, idle=idle)
    if activity in ("off", "idle", "idling"):
        return activity
    return f"{activity} {abs(order.power_kw):,.0f} kW"


def _why(plant: Plant, scene: Scene, setpoints: Setpoints, saving: Totals | None) -> list[str]:
    """The explanation with any shortage or warning first, and without the broken limits, which are alarms."""
    lines = [line for line in setpoints.explanation.split("; ") if not line.startswith("cannot keep")]
    urgent = ("shed ", "limit ", *setpoints.warnings.values())
    lines.sort(key=lambda line: not line.startswith(urgent))
    if scene.is_advisory:
        advice = (
            f"{unit.id} {_order(plant, setpoints, place).removeprefix('running ')}"
            for place, unit in enumerate(plant.units)
        )
        lines.insert(0, f"Advice: {', '.join(advice)}")
    else:
        powers_kw = setpoints.powers_kw(plant)
        charging_kw = -sum(powers_kw[place] for place in plant.where(lambda able: able.stores))
        if charging_kw > IDLE_KW:
            lines.insert(1, f"store {charging_kw:,.0f} kW for later, which equivalent fuel credits")
    if saving and saving.duration_s and (plant.bunkers.aboard or plant.has_prices):
        lines.append(_rate_of_saving(plant, saving, is_advisory=scene.is_advisory))
    return lines


def _rate_of_saving(plant: Plant, saving: Totals, *, is_advisory: bool) -> str:
    rates = [(saving.saved_kg_per_h, "kg/h")] if plant.bunkers.aboard else []
    if saving.saved_cost_per_h is not None:
        rates.append(
            (saving.saved_cost_per_h, f"{plant.currency}/h" if plant.currency else "an hour in cost")
        )
    said = " and ".join(
        f"{amount(abs(rate))} {unit} {'more' if rate < -0.05 else 'less'}" for rate, unit in rates
    )
    against = "than the ship, if followed" if is_advisory else "than a rule-based PMS"
    return f"{said} {against}, over the last {duration(min(saving.duration_s, SPREAD_S))}"


def _figures(plant: Plant, scene: Scene, saving: Totals | None) -> list[list[str]]:
    """Each has a name, a value, a remark, and perhaps a CSS class. Of several islands, the worst is shown."""
    figures = [
        *_savings(plant, saving, is_advisory=scene.is_advisory),
        ["Reserve", *_reserve(scene.setpoints)],
    ]
    if plant.stores:
        figures.append(["Battery time", *_battery_time(scene.setpoints)])
    return figures


def _savings(plant: Plant, saving: Totals | None, *, is_advisory: bool) -> list[list[str]]:
    """Fuel, unless the ship burns none. Money, where there are prices."""
    against = "on the ship's PMS, if followed" if is_advisory else "against a rule-based PMS"
    span = f"in {duration(saving.duration_s)}".replace(" ", "\N{NO-BREAK SPACE}") if saving else ""
    remark = span and f"{against}, {span}"
    figures = []
    if plant.bunkers.aboard:
        figures.append(["Fuel saved", f"{amount(saving.saved_fuel_kg)} kg" if saving else "-", remark])
    if plant.has_prices:
        cost = saving.saved_cost if saving else None
        money = "-" if cost is None else f"{amount(cost)} {plant.currency or ''}".strip()
        figures.append(["Money saved", money, remark])
        if saving and cost and round(cost, 1) < 0 < round(saving.saved_fuel_kg) and plant.bunkers.aboard:
            figures[-1][2:] = ["the fuel saved loses money", "warning"]
    return figures


def _reserve(setpoints: Setpoints | None) -> list[str]:
    if setpoints is None or not (islands := _loaded_islands(setpoints)):
        return ["-", ""]
    worst = min(islands, key=lambda island: island.reserve_kw - island.vital_kw)
    need = f"for {worst.vital_kw:,.0f} kW vital" if worst.vital_kw > IDLE_KW else "no load is vital"
    figure = [
        f"{worst.reserve_kw:,.0f} kW" if worst.reserve_kw > IDLE_KW else "none",
        need + _which_island(islands),
    ]
    if "reserve" in setpoints.unmet:
        if worst.reserve_kw >= worst.vital_kw:  # the figure is of the loss of a source alone
            figure[1] = "but too little after another failure"
        figure.append("warning")
    return figure


def _battery_time(setpoints: Setpoints | None) -> list[str]:
    if setpoints is None or not (islands := _loaded_islands(setpoints)):
        return ["-", ""]
    whole_s = min(island.battery_time_s for island in islands)
    vital_s = min(island.vital_time_s for island in islands)
    if vital_s and not whole_s:  # the batteries lack the power for the whole load
        return [duration(vital_s), f"on vital load only{_which_island(islands)}"]
    return [duration(whole_s), f"{duration(vital_s)} on vital load{_which_island(islands)}"]


def _loaded_islands(setpoints: Setpoints) -> list[IslandReport]:
    return [island for island in setpoints.islands if island.load_kw]


def _which_island(islands: list[IslandReport]) -> str:
    return ", worst island" if len(islands) > 1 else ""


def _mission_details(mission: Mission, plan: Plan | None) -> str:
    """The mission's limits, deadlines, forecast and voyage, which a change of weights leaves in force."""
    aims = [
        name.replace("_", " ")
        for name in ("silent_leg", "soc_target", "shore_arrival", "forecast", "voyage")
        if getattr(mission, name)
    ]
    fuels = [f"{name} on {fuel_name(fuel)}" for name, fuel in mission.on_fuel.items()]
    text = "; ".join(filter(None, [limits_in_words(mission), *fuels, *aims]))
    if mission.voyage and not plan:
        text += ", not yet planned"
    return text


def _plan(plant: Plant, plan: Plan) -> dict[str, Any]:
    summary = (
        f"Advised {plan.advised_speed_kn:.1f} kn: {plan.distance_nm:,.1f} nm in "
        f"{duration(len(plan.periods) * plan.period_s)} on {plan.fuel_kg:,.0f} kg"
    )
    if not plan.shortfall_proven:
        summary += f", with {plan.shortfall_nm:,.1f} nm unplanned as the search ran out of time"
    elif plan.shortfall_nm:
        summary += f", {plan.shortfall_nm:,.1f} nm SHORT of port"
    if plan.shed_kwh >= 1:
        summary += f", shedding {plan.shed_kwh:,.0f} kWh"
    soc_percent = []
    if stores := [name for name in capacities_kwh(plant) if name in plan.first_soc]:
        for socs in (plan.first_soc, *(period.soc for period in plan.periods)):
            soc_percent.append(mean_soc_percent(plant, {name: socs.get(name, 0) for name in stores}))
    return {
        "summary": summary,
        "period_s": plan.period_s,
        "speed_kn": [period.speed_kn for period in plan.periods],
        "soc_percent": soc_percent,
    }


# The table of objectives, which follows `OBJECTIVES`


_ALWAYS_SHOWN = (OBJECTIVES[FUEL], OBJECTIVES[LCC])
_FROM_MAPS = {objective.key for objective in MAPPED_OBJECTIVES}


def objective_rows(plant: Plant, weights: Weights | None, *columns: Objectives | None) -> list[list[str]]:
    """Each row has a label, a figure for each column, and a unit."""
    return [
        [
            objective.label,
            *(_figure(objective, column) for column in columns),
            objective.display.unit_in(plant.currency),
        ]
        for objective in OBJECTIVES
        if has_data(objective, plant) and _is_of_interest(objective, plant, weights)
    ]


def has_data(objective: Objective, plant: Plant) -> bool:
    """Whether the plant file says anything of it. If not, its value is not zero but unknown."""
    if objective.key in _FROM_MAPS:
        return any(able.rates.maps.get(objective.key) for able in plant.capabilities)
    if objective is OBJECTIVES[QOS]:
        return any(able.rates.failures_per_h for able in plant.capabilities)
    return plant.has_prices or objective is not OBJECTIVES[COST]


def _is_of_interest(objective: Objective, plant: Plant, weights: Weights | None) -> bool:
    if objective in (OBJECTIVES[FUEL], OBJECTIVES[EQUIVALENT_FUEL]) and not plant.bunkers.aboard:
        return False
    if objective in _ALWAYS_SHOWN or objective is OBJECTIVES[COST] or objective.key in _FROM_MAPS:
        return True
    if objective is OBJECTIVES[EQUIVALENT_FUEL]:
        # On one fuel, and without stored or purchased energy, it would only repeat the fuel burnt.
        return len(plant.bunkers.aboard) > 1 or any(
            able.stores or able.purchase for able in plant.capabilities
        )
    return bool(weights and objective.weight and getattr(weights, objective.weight.key))


def _figure(objective: Objective, values: Objectives | None) -> str:
    if values is None:
        return "-"
    return f"{objective.display.scale * getattr(values, objective.key):z,.{objective.display.digits}f}"


# The panel on the operation: readiness, the worst single failure, and heavy consumers


def _operation_panel(plant: Plant, scene: Scene) -> dict[str, Any]:
    """Each line has a CSS class and a text."""
    setpoints = scene.setpoints
    if setpoints is None:
        return {"lines": [], "note": ""}
    is_ready = setpoints.operation is None or setpoints.operation.ready
    lines = [
        ["", "If the advice were followed:" if scene.is_advisory and setpoints.consequences else ""],
        ["" if is_ready else "warning", readiness(setpoints)],
        ["alarm" if uncovered(plant, setpoints) else "", worst_failure(setpoints)],
        *_consumers(plant, scene, setpoints),
    ]
    return {
        "lines": [line for line in lines if line[1]],
        "note": NO_APPROVAL if setpoints.consequences else "",
    }


def _consumers(plant: Plant, scene: Scene, setpoints: Setpoints) -> list[list[str]]:
    """Those that are off are left out."""
    pms = scene.pms
    if pms is None:
        return []
    lines = []
    for name, state in consumer_states(plant, setpoints, pms).items():
        if state == "off":
            continue
        text = f"{name} is {state}"
        grant = setpoints.heavy_consumers.get(name)
        if state == "running" and (kw := pms.heavy_consumers[name].power_kw) is not None:
            text += f" at {kw:z,.0f} kW"
        elif state in ("waiting", "refused") and grant and grant.reason:
            text += f": {grant.reason}"
        lines.append(["warning" if state == "refused" else "", f"{text}."])
    return lines


# The history


def past_span(answer: DaemonAnswer) -> dict[str, Any]:
    """A step that has no record is a gap in the lines."""
    samples: list[list[float | None]] = []
    expected = None
    for time, trend, sums in answer.trends:
        if expected is not None and time > expected:
            samples.append([expected, *[None] * (len(trend) + 1)])
        fuel_kg_per_h = 3600 * sums.fuel_kg / sums.counted_s if sums.counted_s else None
        samples += [[edge, *trend, fuel_kg_per_h] for edge in (time, time + answer.step_s)]
        expected = time + answer.step_s
    events = [[one.time.timestamp(), f"{one.time:%m-%d %H:%M:%S}", one.with_user] for one in answer.events]
    more = [f"Only the latest {len(events)} events are listed."] if answer.has_more_events else []
    return {"samples": samples, "events": events, "notes": [*answer.notes, *more]}


def past_moment(grid: Grid, answer: DaemonAnswer) -> dict[str, Any]:
    scene = answer.scene
    if scene is None:
        return {"time": "", "parts": {}, "gauges": {}, "lines": ["Nothing was recorded then.", *answer.notes]}
    lines = scene_in_words(scene)
    if not _fits(scene, grid.plant):
        lines.append("The plant file was another then, so the plant is not drawn.")
        scene = Scene(time=scene.time)
    return {
        "time": f"{scene.time:%Y-%m-%d %H:%M:%S} UTC",
        **diagram(mimic.parts(grid, scene)),
        "lines": lines,
    }


def _fits(scene: Scene, plant: Plant) -> bool:
    try:
        for telemetry in (scene.pms, scene.pcs, scene.bms):
            if telemetry:
                check_telemetry(telemetry, plant, ())
        if scene.setpoints:
            check_setpoints(scene.setpoints, plant)
    except InputError:
        return False
    return True


def past_totals(plant: Plant, answer: DaemonAnswer) -> dict[str, Any]:
    """For each kind of period, the latest first."""
    about = About(plant.name, plant.currency, plant.has_prices)
    tables = {}
    for period in PERIODS:
        columns, rows = in_words(about, period, by_period(answer.days, period))
        tables[period] = {"columns": columns, "rows": rows[::-1]}
    return tables
