"""A plant that a yard might build for a design."""

import numpy as np
from numpy.random import Generator

from simulators.drawn.design import Design, Document, pick, tidy

LOADS = (0.1, 0.25, 0.5, 0.75, 0.85, 1.0)
TOP_SPEED_KN = 14.0
TOP_RPM = 200.0
MEAN_LOAD = 0.5
"""A ship that plugs in is sized for this part of its peak load, over a whole cycle."""


def draw_plant(rng: Generator, design: Design) -> Document:
    has_engines = bool(design.shafts) and not design.plugs_in and rng.random() < 0.7
    plant: Document = {
        "format": 1,
        "fuel_price_per_kg": tidy(rng.uniform(0.6, 1.0)),
        "reserve": "largest_source" if rng.random() < 0.7 else "none",
        "vital_fraction": round(rng.uniform(0.2, 0.7), 2),
    }
    electric_kw = design.bus_peak_kw if has_engines else 1.05 * design.peak_kw
    if design.shafts:
        plant |= _propulsion(rng, design, has_engines=has_engines)
    if design.kind != "battery-only":
        plant["gensets"] = _gensets(rng, design, electric_kw)
    if design.kind != "diesel-only":
        plant["batteries"] = [_batteries(rng, design, electric_kw)]
    if design.plugs_in:
        plant["shore"] = [_shore(rng, plant)]
    if design.kind != "battery-only" and _count(plant["gensets"]) >= 4 and rng.random() < 0.7:
        _divide(rng, plant)
    return plant


def _count(entries: list[Document]) -> int:
    return sum(entry.get("count", 1) for entry in entries)


def _engine(rng: Generator, rated_kw: float) -> Document:
    """Larger engines burn less, and start more slowly."""
    size = float(np.clip(np.log10(rated_kw / 100) / 2, 0, 1))
    best_g_per_kwh = rng.normal(220 - 38 * size, 4)
    best_load = rng.uniform(0.72, 0.92)
    loads = np.array(LOADS)
    idling = rng.uniform(0.04, 0.075) * (loads - best_load) ** 2 / (loads * best_load**2)
    sfc = best_g_per_kwh * (1 + idling + rng.uniform(0.05, 0.25) * (loads - best_load) ** 2)
    return {
        "rated_kw": tidy(rated_kw),
        "sfc": {"load": list(LOADS), "g_per_kwh": sfc.round(1).tolist()},
        "cost_per_h": tidy(rated_kw * rng.uniform(0.006, 0.014)),
        "start_fuel_kg": tidy(rated_kw * rng.uniform(0.0005, 0.002)),
        "start_time_s": round(15 + 45 * size * rng.uniform(0.5, 1.3)),
        "min_run_s": pick(rng, 120, 300, 600),
        "min_off_s": pick(rng, 30, 60, 120),
    }


def _genset(rng: Generator, name: str, count: int, rated_kw: float) -> Document:
    genset = {"id": name, "count": count, **_engine(rng, rated_kw)}
    genset["min_kw"] = tidy(rated_kw * pick(rng, 0, 0.1, 0.1, 0.15, 0.25))
    genset["load_step"] = pick(rng, 0.33, 0.5, 0.5, 0.6)
    genset["step_recovery_s"] = pick(rng, 5, 5, 10)
    if rng.random() < 0.7:
        genset["ramp_kw_per_s"] = tidy(rated_kw * rng.uniform(0.02, 0.07))
    if rng.random() < 0.4:
        genset["generator_loss"] = [0.008, tidy(rng.uniform(0.01, 0.03)), 0.01]
    return genset


def _gensets(rng: Generator, design: Design, electric_kw: float) -> list[Document]:
    """All but one carry the peak. A plug-in's are a backup, and some ships have a small harbour set."""
    if design.kind == "plug-in":
        count = pick(rng, 1, 2)
        return [_genset(rng, "dg", count, electric_kw * rng.uniform(0.7, 1.1) / count)]
    count = pick(rng, 2, 3, 3, 4, 4, 5)
    rated_kw = electric_kw * rng.uniform(1.0, 1.25) / (count - 1)
    gensets = [_genset(rng, "dg", count, rated_kw)]
    if rng.random() < 0.3:
        gensets.append(_genset(rng, "harbour", 1, rated_kw * rng.uniform(0.3, 0.6)))
    return gensets


def _batteries(rng: Generator, design: Design, electric_kw: float) -> Document:
    count = 2 if design.plugs_in else pick(rng, 1, 2)
    if design.plugs_in:
        cycles = rng.uniform(1.6, 2.5) if design.kind == "battery-only" else rng.uniform(0.6, 2.0)
        capacity_kwh = cycles * MEAN_LOAD * electric_kw * max(design.cycle_s, 1500) / 3600 / 0.7
        power_kw = electric_kw * rng.uniform(1.2, 1.7)
    else:
        power_kw = electric_kw * rng.uniform(0.25, 1.0)
        capacity_kwh = power_kw / rng.uniform(1, 4)
    battery: Document = {
        "id": "bat",
        "count": count,
        "capacity_kwh": tidy(capacity_kwh / count),
        "max_discharge_kw": tidy(power_kw / count),
        "max_charge_kw": tidy(power_kw * rng.uniform(0.7, 1.0) / count),
        "soc_initial": round(rng.uniform(0.75, 0.9) if design.plugs_in else rng.uniform(0.45, 0.75), 2),
        "wear": {
            "replacement_cost": tidy(capacity_kwh / count * rng.uniform(400, 800)),
            "cycles_to_failure": [0, pick(rng, 4000, 6000, 10_000)],
        },
    }
    if rng.random() < 0.7:
        return battery | {"efficiency": tidy(rng.uniform(0.93, 0.975))}
    resistance = {"r_nom": tidy(rng.uniform(0.03, 0.07)), "p_nom_kw": battery["max_discharge_kw"]}
    return battery | {
        "resistance": resistance,
        "charging_loss": [0.001, 0.015],
        "discharging_loss": [0.001, 0.015],
    }


def _shore(rng: Generator, plant: Document) -> Document:
    """It can charge at nearly the batteries' rating, for less than a genset's fuel."""
    (battery,) = plant["batteries"]
    return {
        "id": "quay",
        "max_kw": tidy(battery["count"] * battery["max_charge_kw"] * rng.uniform(0.8, 1.1)),
        "price_per_kwh": tidy(plant["fuel_price_per_kg"] * rng.uniform(0.06, 0.16)),
        "co2_kg_per_kwh": tidy(rng.uniform(0.02, 0.35)),
    }


def _propulsion(rng: Generator, design: Design, *, has_engines: bool) -> Document:
    """Electric motors, or engines of which most have a shaft machine."""
    propeller = {
        "speed_kn": [TOP_SPEED_KN],
        "speed_rpm": [TOP_RPM],
        "power_kw": [tidy(design.shaft_kw / 1.2)],
    }
    shaft = {"propeller": propeller, "full_ahead_s": pick(rng, 20, 40, 60, 120)}
    machine: Document = {"motoring_loss": [0.005, tidy(rng.uniform(0.03, 0.06))]}
    engine: Document = {}
    if has_engines:
        engine = _engine(rng, design.shaft_kw * rng.uniform(1.05, 1.25))
        part_kw = [tidy(part * engine["rated_kw"]) for part in (0.15, 0.55, 1, 1)]
        engine["envelope"] = {"speed_rpm": [350, 650, 950, 1000], "max_kw": part_kw}
        engine |= {"gear_ratio": 1000 / TOP_RPM, "gearbox_loss": [0.003, 0.025]}
        machine["rated_kw"] = tidy(design.bus_peak_kw / design.shafts * rng.uniform(0.6, 1.2))
        machine["generating_loss"] = machine["motoring_loss"]
    else:
        machine |= {"rated_kw": tidy(design.shaft_kw), "max_generating_kw": 0}
    names = ["centre"] if design.shafts == 1 else ["port", "stbd"]
    has_machines = not has_engines or rng.random() < 0.75
    return {
        "shafts": [{"id": name, **shaft} for name in names],
        "engines": [{"id": f"me_{name}", "shaft": name, **engine} for name in names if has_engines],
        "machines": [{"id": f"em_{name}", "shaft": name, **machine} for name in names if has_machines],
    }


def _divide(rng: Generator, plant: Document) -> None:
    """Two switchboards, with the units dealt out between them. Some ships sail with the tie open."""
    buses = ["a", "b"]
    plant["buses"] = buses
    plant["ties"] = [{"id": "tie", "buses": buses, "closed": bool(rng.random() < 0.65)}]
    for group in ("gensets", "machines", "batteries", "shore"):
        dealt = 0
        for entry in plant.get(group, []):
            count = entry.get("count", 1)
            entry["bus"] = [buses[(dealt + n) % 2] for n in range(count)]
            dealt += count
