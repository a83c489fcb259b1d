"""Seeded random plants and states, for property tests and benchmarks. Every number is notional."""

from typing import Any

import numpy as np
from numpy.random import Generator

from ems.plant.plant import Plant
from ems.signals import Snapshot

Document = dict[str, Any]
TOP_SHAFT_RPM = 150.0


def random_plant(rng: Generator, gensets: int | None = None, shafts: int | None = None) -> Plant:
    """Unlike and alike units, with curves that dip, kink and jump."""
    gensets = int(rng.integers(1, 5)) if gensets is None else gensets
    shafts = int(rng.choice([0, 0, 1, 2])) if shafts is None else shafts
    size_kw = float(rng.choice([400, 1500, 4000]))
    sets: list[Document] = []
    for n in range(gensets):
        alike = bool(sets) and rng.random() < 0.3
        sets.append({**(sets[-1] if alike else random_genset(rng, size_kw)), "id": f"g{n}"})
    plant: Document = {"format": 1, "gensets": sets, "engines": [], "machines": []}
    plant["reserve"] = "none" if rng.random() < 0.5 else "largest_source"
    plant["batteries"] = [{**_battery(rng, size_kw), "id": f"b{n}"} for n in range(rng.integers(0, 3))]
    plant["shafts"] = [{"id": f"s{n}"} for n in range(shafts)]
    for n in range(shafts):
        engines = int(rng.choice([0, 1, 1, 1, 2]))
        for k in range(engines):
            plant["engines"].append({**_engine(rng, 2 * size_kw), "id": f"e{n}{k}", "shaft": f"s{n}"})
        for k in range(rng.choice([0, 1, 1, 1] if engines else [1, 1, 2])):
            plant["machines"].append({**_machine(rng, size_kw), "id": f"m{n}{k}", "shaft": f"s{n}"})
    return Plant.model_validate(plant)


def random_snapshot(rng: Generator, plant: Plant, *, awkward: bool = False) -> Snapshot:
    """A state within the plant's means or, if `awkward`, with faults, overloads and mission limits."""
    top = 1.3 if awkward else 0.75
    aux_kw = rng.uniform(0 if awkward else 0.05, top) * sum(unit.rated_kw for unit in plant.gensets)
    speed = rng.uniform(0 if awkward else 0.2, 1)
    shafts = {}
    for shaft in plant.shafts:
        drives = [unit.rated_kw for unit in plant.engines if unit.shaft == shaft.id]
        drives = drives or [unit.rated_kw for unit in plant.machines if unit.shaft == shaft.id]
        ratios = [unit.nominal_rpm / unit.gear_ratio for unit in plant.engines if unit.shaft == shaft.id]
        shafts[shaft.id] = {
            "power_kw": sum(drives) * speed**3 * rng.uniform(0.5, top + 0.15),
            "speed_rpm": speed * max(ratios, default=TOP_SHAFT_RPM),
        }
    socs = (0.0, 1.0) if awkward else (0.22, 0.88)
    pms: Document = {"aux_load_kw": aux_kw}
    pcs: Document = {"shafts": shafts}
    bms: Document = {"batteries": {unit.id: {"soc": rng.uniform(*socs)} for unit in plant.batteries}}
    mission = _mission(rng, plant)
    if awkward:
        for report, group in ((pms, "gensets"), (pcs, "engines"), (pcs, "machines")):
            report[group] = {unit.id: {"available": rng.random() > 0.15} for unit in getattr(plant, group)}
        mission["limits"] = _limits(rng, plant)
    return Snapshot.model_validate({"pms": pms, "pcs": pcs, "bms": bms, "mission": mission})


def _mission(rng: Generator, plant: Plant) -> Document:
    if rng.random() < 0.3:
        return {"mode": str(rng.choice(list(plant.all_modes)))}
    return {"weights": dict(zip(("fuel", "noise", "ir", "lcc"), rng.dirichlet([0.7] * 4), strict=True))}


def _limits(rng: Generator, plant: Plant) -> Document:
    limits = {
        "max_noise_db": rng.uniform(65, 95),
        "max_ir": rng.uniform(0, 3),
        "min_soc": rng.uniform(0.2, 0.8),
        "barred": [str(rng.choice(list(plant.index)))],
        "cross_feed": False,
    }
    return {name: value for name, value in limits.items() if rng.random() < 0.25}


def _mover(rng: Generator, size_kw: float) -> Document:
    rated_kw = size_kw * rng.uniform(0.5, 1.5)
    return {
        "rated_kw": rated_kw,
        "min_kw": rated_kw * rng.choice([0, 0.1, 0.25]),
        "cost_per_h": rated_kw / 100 * rng.uniform(0.5, 1.5),
        "start_fuel_kg": rated_kw / 500 * rng.random(),
        "start_time_s": rng.choice([0, 10, 30]),
        "min_run_s": rng.choice([0, 60, 300]),
        "min_off_s": rng.choice([0, 30, 120]),
    }


def _sfc(rng: Generator, loads: Any) -> Any:
    best, at = rng.uniform(180, 215), rng.uniform(0.65, 0.95)
    return best * (1 + rng.uniform(0.2, 0.6) * (loads - at) ** 2 + 0.02 / loads) + rng.normal(
        0, 2, len(loads)
    )


def _over_speed(rng: Generator, rated_kw: float, low_rpm: float, top_rpm: float) -> Document:
    speeds, loads = np.linspace(low_rpm, top_rpm, 4), np.array([0.1, 0.3, 0.5, 0.75, 1.1])
    sfc, best_rpm = _sfc(rng, loads), low_rpm + (top_rpm - low_rpm) * loads * rng.uniform(0.7, 1)
    table = [(sfc * (1 + 0.4 * ((rpm - best_rpm) / top_rpm) ** 2)).tolist() for rpm in speeds]
    noise = [[db, db + rng.uniform(3, 10)] for db in rng.uniform(65, 85, 4)]
    return {
        "envelope": {
            "speed_rpm": [low_rpm, top_rpm * 0.9, top_rpm],
            "max_kw": [rated_kw * 0.3, rated_kw, rated_kw],
        },
        "sfc_map": {"speed_rpm": list(speeds), "power_kw": list(loads * rated_kw), "values": table},
        "noise_db": {"speed_rpm": list(speeds), "power_kw": [0, rated_kw * 1.1], "values": noise},
        "cost_per_krpm_h": rated_kw / 500 * rng.random(),
    }


def random_genset(rng: Generator, size_kw: float) -> Document:
    genset = _mover(rng, size_kw)
    rated_kw, form, loads = genset["rated_kw"], rng.integers(3), np.array([0.1, 0.25, 0.5, 0.75, 0.85, 1.0])
    quiet_db = rng.uniform(65, 85)
    genset["noise_db"] = {"power_kw": [0, rated_kw], "values": [quiet_db, quiet_db + rng.uniform(0, 10)]}
    if form == 0:
        genset["sfc"] = {"load": list(loads), "g_per_kwh": list(_sfc(rng, loads))}
    elif form == 1:
        powers = loads * rated_kw
        genset["fuel_flow"] = {"power_kw": list(powers), "kg_per_h": list(_sfc(rng, loads) * powers / 1000)}
    else:
        genset |= _over_speed(rng, rated_kw, 900, 1800)
    if rng.random() < 0.5:
        genset["generator_loss"] = list(rng.uniform(0, 0.02, 3))
    return genset


def _engine(rng: Generator, size_kw: float) -> Document:
    engine = _mover(rng, size_kw)
    rated_kw = engine["rated_kw"]
    stages = [
        {"speed_rpm": [400, 1000], "power_kw": span, "coefficients": [[0.05 + step, 2000 / rated_kw], [0.4]]}
        for step, span in ((0, [0, rated_kw / 2]), (0.1, [rated_kw / 2, rated_kw]))
    ]
    return (
        engine
        | _over_speed(rng, rated_kw, 400, 1000)
        | {
            "gear_ratio": 1000 / TOP_SHAFT_RPM,
            "gearbox_loss": [[0, rng.uniform(0, 0.02)], [rng.uniform(0, 0.01)]],
            "ir": {"regions": stages},
        }
    )


def _machine(rng: Generator, size_kw: float) -> Document:
    losses = {name: list(rng.uniform(0, [0.01, 0.04, 0.03])) for name in ("motoring_loss", "generating_loss")}
    return {"rated_kw": size_kw * rng.uniform(0.4, 1.2), **losses}


def _battery(rng: Generator, size_kw: float) -> Document:
    power_kw = size_kw * rng.uniform(0.3, 1.5)
    battery: Document = {
        "capacity_kwh": power_kw * rng.uniform(0.3, 1.5),
        "max_charge_kw": power_kw * rng.uniform(0.5, 1),
        "max_discharge_kw": power_kw,
    }
    if rng.random() < 0.5:
        battery["efficiency"] = rng.uniform(0.92, 0.99)
    else:
        battery["resistance"] = {"r_nom": rng.uniform(0.02, 0.15), "p_nom_kw": power_kw}
        battery["charging_loss"] = battery["discharging_loss"] = [rng.uniform(0, 0.002), 0.01]
    if rng.random() < 0.7:
        cost = battery["capacity_kwh"] * rng.uniform(50, 500)
        battery["wear"] = {"replacement_cost": cost, "cycles_to_failure": [0, 3000, 200], "rate_factor": 0.1}
        battery["cost_per_h"] = rng.choice([0, size_kw / 1000])
    return battery
