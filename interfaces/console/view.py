"""All that the page shows, in words and with units. The page only puts it in place."""

from typing import Any

from ems.planning.plan import Plan
from ems.plant.grid import Grid
from ems.plant.plant import GROUPS, Plant
from ems.signals import Objectives, Setpoints
from interfaces.console import mimic
from interfaces.console.alarms import alarms, command
from interfaces.console.hearing import Hearing
from interfaces.console.logbook import Logbook
from interfaces.reports.diagram import svg
from interfaces.wording import IDLE_KW, doing, duration

WEIGHTS = {"fuel": "Fuel", "noise": "Noise", "ir": "Infrared", "lcc": "Life cycle", "qos": "Reliability"}
_OBJECTIVES = (
    ("Fuel burnt", "fuel_g_per_s", 3.6, "kg/h", 0),
    ("Equivalent fuel", "equivalent_fuel_g_per_s", 3.6, "kg/h", 0),
    ("Noise", "noise_db", 1, "dB", 0),
    ("Infrared", "ir", 1, "index", 2),
    ("Life-cycle cost", "lcc_per_h", 1, "cost/h", 0),
    ("Failures", "qos_failures_per_h", 8760, "a year", 2),
)


def ship(plant: Plant) -> dict[str, Any]:
    """What never changes."""
    speeds = [shaft.propeller.speed_kn[-1] for shaft in plant.shafts if shaft.propeller]
    return {
        "name": plant.name,
        "diagram": svg(plant),
        "weights": WEIGHTS,
        "modes": [[name, dict(weights)] for name, weights in plant.all_modes.items()],
        "top_speed_kn": min(speeds, default=0),
        "units": [unit.id for unit in plant.units if unit not in plant.shore],
        "buses": [bus.id for bus in plant.buses],
    }


def state(grid: Grid, hearing: Hearing, logbook: Logbook) -> dict[str, Any]:
    plant, setpoints, mission, simulator = grid.plant, hearing.setpoints, hearing.mission, hearing.simulator
    pcs, plan = hearing.fresh(hearing.inbox.pcs), hearing.voice.plan.message
    columns = (setpoints.objectives, setpoints.baseline) if setpoints else (None, None)
    return {
        "time": f"{hearing.clock.utc():%H:%M:%S} UTC",
        "command": command(hearing)._asdict(),
        "speed": f"{pcs.speed_kn:z.1f} kn" if pcs and pcs.speed_kn is not None else "",
        "parts": {key: part[:3] for key, part in mimic.parts(grid, hearing).items()},
        "objectives": _objectives(plant, bool(mission.weights_for(plant).qos), *columns),
        "figures": _figures(hearing, logbook),
        "why": _why(hearing, setpoints) if setpoints else [],
        "alarms": alarms(grid, hearing),
        "events": list(logbook.events),
        "mission": {
            "label": mission.label,
            "weights": dict(mission.weights_for(plant)),
            "more": _more(hearing),
        },
        "plan": _plan(hearing, plan) if plan and setpoints else None,
        "simulator": simulator and simulator.model_dump(exclude={"totals"}),
    }


def preview(plant: Plant, now: Setpoints | None, then: Setpoints) -> dict[str, Any]:
    units = [
        [unit.id, _order(now, group, unit.id), _order(then, group, unit.id)]
        for group in GROUPS
        for unit in getattr(plant, group)
    ]
    lasting_s = min(one.battery_time_s for one in then.islands)
    shed = [["Shed", f"{now.shed_kw:,.0f} kW" if now else "-", f"{then.shed_kw:,.0f} kW"]]
    return {
        "label": then.mission.label,
        "units": units + shed * bool(then.shed_kw or (now and now.shed_kw)),
        "objectives": _objectives(
            plant, bool(then.mission.weights_for(plant).qos), now.objectives if now else None, then.objectives
        ),
        "why": then.explanation,
        "battery_time": duration(lasting_s) if lasting_s else None,
    }


def _order(setpoints: Setpoints | None, group: str, name: str) -> str:
    if setpoints is None:
        return "-"
    one = getattr(setpoints, group)[name]
    state = doing(group, getattr(one, "run", True), one.power_kw)
    return state if state in ("off", "idle") else f"{state} {abs(one.power_kw):,.0f} kW"


def _why(hearing: Hearing, setpoints: Setpoints) -> list[str]:
    """The explanation with any shortage first, and without the broken limits, which are alarms."""
    lines = [line for line in setpoints.explanation.split("; ") if not line.startswith("cannot keep")]
    lines.sort(key=lambda line: not line.startswith(("shed ", "limit ")))
    if hearing.is_advisory:
        orders = (
            f"{unit.id} {_order(setpoints, group, unit.id).removeprefix('running ')}"
            for group in GROUPS
            for unit in getattr(hearing.plant, group)
        )
        return [f"Advice: {', '.join(orders)}", *lines]
    if (charging_kw := -sum(one.power_kw for one in setpoints.batteries.values())) > IDLE_KW:
        lines.insert(1, f"store {charging_kw:,.0f} kW for later, which equivalent fuel credits")
    return lines


def _objectives(plant: Plant, weighs_qos: bool, *columns: Objectives | None) -> list[list[str]]:
    """Those that this plant has."""
    has = {
        "equivalent_fuel_g_per_s": bool(plant.batteries or plant.shore),
        "noise_db": any(unit.noise_db for unit in plant.movers),
        "ir": any(unit.ir for unit in plant.movers),
        "qos_failures_per_h": weighs_qos,
    }
    return [
        [label, *(f"{scale * getattr(one, name):z,.{digits}f}" if one else "-" for one in columns), unit]
        for label, name, scale, unit, digits in _OBJECTIVES
        if has.get(name, True)
    ]


def _figures(hearing: Hearing, logbook: Logbook) -> list[list[str]]:
    """Each has a name, a value, a remark, and perhaps a look. Of several islands, the worst off is shown."""
    islands = [one for one in hearing.setpoints.islands if one.load_kw] if hearing.setpoints else []
    unmet = hearing.setpoints.unmet if hearing.setpoints else []
    basis = (
        "had advice been followed"
        if hearing.is_advisory
        else f"against baseline, since {logbook.since:%H:%M}"
    )
    figures = [
        ["Fuel saved", f"{logbook.saved_kg:z,.0f} kg", basis],
        ["Reserve", "-", ""],
        ["Battery time", "-", ""],
    ]
    if islands:
        least, worst = (
            min(islands, key=lambda one: one.reserve_kw - one.vital_kw),
            ", worst island" * (len(islands) > 1),
        )
        figures[1][1:] = f"{least.reserve_kw:,.0f} kW", f"for {least.vital_kw:,.0f} kW vital{worst}"
        figures[1] += ["warning"] * ("reserve" in unmet)
        time_s, vital_s = min(one.battery_time_s for one in islands), min(one.vital_time_s for one in islands)
        figures[2][1:] = duration(time_s), f"{duration(vital_s)} on vital load{worst}"
        if vital_s and not time_s:  # they lack the power for the whole load
            figures[2][1:] = duration(vital_s), f"on vital load only{worst}"
    return figures[: 3 if hearing.plant.batteries else 2]


def _more(hearing: Hearing) -> str:
    """What else the mission holds. A change of weights keeps it."""
    mission = hearing.mission
    limits = [
        f"{name} {', '.join(value) if isinstance(value, list) else value}"
        for name, value in mission.limits.model_dump(exclude_defaults=True).items()
    ]
    aims = [
        name.replace("_", " ")
        for name in ("silent_leg", "soc_target", "shore_arrival", "voyage")
        if getattr(mission, name)
    ]
    return "; ".join(limits + aims) + ", not yet planned" * bool(
        mission.voyage and not hearing.voice.plan.message
    )


def _plan(hearing: Hearing, plan: Plan) -> dict[str, Any]:
    periods, plant = plan.periods, hearing.plant
    capacities = {one.id: one.capacity_kwh for one in plant.batteries if one.id in plan.first_soc}
    socs = [plan.first_soc, *(one.soc for one in periods)] if capacities else []
    short = f", {plan.shortfall_nm:,.1f} nm SHORT of port" if plan.shortfall_nm else ""
    shed = f", shedding {plan.shed_kwh:,.0f} kWh" if plan.shed_kwh >= 1 else ""
    return {
        "summary": f"Advised {plan.advised_speed_kn:.1f} kn: {plan.distance_nm:,.1f} nm in "
        f"{duration(len(periods) * plan.period_s)} on {plan.fuel_kg:,.0f} kg{short}{shed}",
        "period_s": plan.period_s,
        "speed_kn": [one.speed_kn for one in periods],
        "soc_percent": [
            100 * sum(kwh * soc.get(name, 0) for name, kwh in capacities.items()) / sum(capacities.values())
            for soc in socs
        ],
    }
