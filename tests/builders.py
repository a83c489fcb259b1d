"""Small plants, states and voyages for tests."""

import numpy as np

from ems import Controller, Plant, Snapshot
from simulators.log_voyage import LogVoyage, Profile
from simulators.scenario import Scenario
from simulators.voyage import SCENARIO_EPOCH, ScenarioVoyage

SFC = {"load": [0.25, 0.5, 0.75, 1.0], "g_per_kwh": [250, 212, 200, 204]}
PROMPT = {"start_time_s": 0, "min_run_s": 0, "min_off_s": 0}


def genset(id="g", **more):
    return {
        "id": id,
        "rated_kw": 1000,
        **({} if any("fuel_flow" in key or "sfc" in key for key in more) else {"sfc": SFC}),
        **more,
    }


def battery(id="bat", **more):
    return {
        "id": id,
        "capacity_kwh": 500,
        "max_charge_kw": 500,
        "max_discharge_kw": 500,
        "efficiency": 0.95,
        **more,
    }


def plant(*gensets, **more):
    return Plant.model_validate({"format": 1, "reserve": "none", "gensets": list(gensets), **more})


def two_buses(**more):
    """A genset and a zone on each of two tied buses. Of 1000 kW, 600 are on `a`."""
    zones = [
        {"id": "fore", "buses": ["a", "b"], "load_kw": {"vital": 300, "semi_vital": 100, "non_vital": 200}},
        {"id": "aft", "buses": ["b", "a"], "load_kw": {"vital": 200, "non_vital": 200}},
    ]
    network = {"buses": ["a", "b"], "ties": [{"id": "t", "buses": ["a", "b"]}], "zones": zones}
    return plant(**{"gensets": [genset(count=2, bus=["a", "b"])], **network, **more})


def tied(tie, loads_kw, **more):
    """Buses `a` and `b` with a tie `t` between them. Each has a zone with these loads, and no other feed."""
    zones = [{"id": f"z{bus}", "buses": [bus], "load_kw": kw} for bus, kw in zip("ab", loads_kw, strict=True)]
    return plant(buses=["a", "b"], ties=[{"id": "t", "buses": ["a", "b"], **tie}], zones=zones, **more)


def state(aux_kw, soc=None, mission=None, **gensets):
    return Snapshot.model_validate(
        {
            "pms": {"aux_load_kw": aux_kw, "gensets": gensets},
            "bms": None if soc is None else {"batteries": {"bat": {"soc": soc}}},
            "mission": mission or {},
        }
    )


def frigate_state(
    mode="fuel", shaft_kw=1710, rpm=81, aux_kw=1650, soc=0.7, ordered_rpm=None, gensets=None, **limits
):
    shaft = {"power_kw": shaft_kw, "speed_rpm": rpm, "speed_setpoint_rpm": ordered_rpm}
    return Snapshot.model_validate(
        {
            "pms": {"aux_load_kw": aux_kw, "gensets": gensets or {}},
            "pcs": {"shafts": {"port": shaft, "stbd": shaft}},
            "bms": {"batteries": {"bat1": {"soc": soc}, "bat2": {"soc": soc}}},
            "mission": {"mode": mode, "limits": limits},
        }
    )


def running(setpoints):
    return [name for name, unit in (setpoints.gensets | setpoints.engines).items() if unit.run]


def powers(units):
    return sorted(unit.power_kw for unit in units.values())


def log(loads_kw, spacing_s, **more):
    rows = len(loads_kw)
    start_s, duration_s = np.arange(rows) * float(spacing_s), np.full(rows, float(spacing_s))
    return LogVoyage(
        Profile(SCENARIO_EPOCH, start_s, duration_s, np.array(loads_kw, float), spacing_s), **more
    )


def voyage(*legs, step_s=1.0, **more):
    """Each leg is its duration, its load, and optionally more keys."""
    route = [{"duration_s": leg[0], "aux_load_kw": leg[1], **(leg[2] if leg[2:] else {})} for leg in legs]
    return ScenarioVoyage(Scenario.model_validate({"format": 1, "legs": route, **more}), step_s)


def story(ship, *chapters):
    """Each chapter is a number of seconds and a snapshot. Returns the setpoints of every second."""
    controller = Controller(ship)
    snapshots = [snapshot for seconds, snapshot in chapters for _ in range(seconds)]
    return [controller.step(snapshot, float(now_s)) for now_s, snapshot in enumerate(snapshots)]


def unit_kw(ship):
    return [unit.kw for unit in ship.machinery.units]


def on_line(ship):
    return [mover.on_line for mover in ship.machinery.movers]


def socs(ship):
    return [battery.soc for battery in ship.machinery.batteries]


def unhurried_plan(ship, request):
    """With no time limit, so that the plan does not depend on the machine's pace."""
    from ems.planning.planner import make_plan  # most tests can do without HiGHS

    return make_plan(ship, request, time_limit_s=float("inf"))
