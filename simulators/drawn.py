"""Whole plausible ships with their voyages, drawn from a seed, so that there are always some that nobody
has tuned to. Every number is notional.

`draw_ship`, at the end, draws an outline, then a plant and a scenario to suit it, then any solar panels and
the ties' limits.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.random import Generator

from ems.plant.plant import Plant
from simulators.scenario import Scenario
from simulators.voyage import ScenarioVoyage

Document = dict[str, Any]
"""What a plant or scenario file holds."""

Kind = Literal["diesel-only", "hybrid", "plug-in", "battery-only"]
Duty = Literal["steady", "cyclic", "bursty"]

KIND_ODDS = (0.25, 0.4, 0.23, 0.12)
SHAFT_ODDS = 0.35
LEAST_STEPS = 2000
LEAST_CYCLES = 8
"""A voyage lasts for both of these, so that it shows what a controller does once it has learnt the duty."""
STEP_CHOICES_S: dict[Duty, tuple[float, ...]] = {
    "steady": (5, 10, 20, 60),
    "cyclic": (5, 10, 20, 30),
    "bursty": (2, 5, 5, 10),
}
SHORTEST_CYCLE_S = 1200.0


@dataclass(frozen=True)
class Design:
    kind: Kind
    duty: Duty
    peak_kw: float
    """The highest load that it is built for, propulsion included."""
    shafts: int
    """With none, its propulsion is part of the load on the bus."""
    step_s: float
    least_duration_s: float
    """The voyage goes on to the end of the cycle in which this is reached."""
    cycle_s: float
    """From one departure to the next."""

    @property
    def plugs_in(self) -> bool:
        return self.kind in ("plug-in", "battery-only")

    @property
    def bus_peak_kw(self) -> float:
        """The highest load apart from the shafts."""
        return self.peak_kw * (0.22 if self.shafts else 1.0)

    @property
    def shaft_kw(self) -> float:
        """Each shaft's, at top speed."""
        return (self.peak_kw - self.bus_peak_kw) / max(self.shafts, 1)


def draw_design(rng: Generator) -> Design:
    kind: Kind = get_args(Kind)[rng.choice(len(KIND_ODDS), p=KIND_ODDS)]
    duty: Duty = pick(rng, *get_args(Duty))
    step_s = pick(rng, *STEP_CHOICES_S[duty])
    duration_s = step_s * (LEAST_STEPS + int(rng.integers(200)))
    return Design(
        kind,
        duty,
        peak_kw=tidy(np.exp(rng.uniform(np.log(300), np.log(3000 if kind == "battery-only" else 9000)))),
        shafts=pick(rng, 1, 2) if rng.random() < SHAFT_ODDS else 0,
        step_s=step_s,
        least_duration_s=duration_s,
        cycle_s=min(rng.uniform(1500, 4200), max(duration_s / LEAST_CYCLES, SHORTEST_CYCLE_S)),
    )


def pick(rng: Generator, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def tidy(value: float) -> float:
    """To three figures, as on a data sheet."""
    return float(f"{value:.3g}")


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


AT_THE_QUAY = 0.1
"""The effort of a ship that lies still."""


class Stretch(NamedTuple):
    name: str
    duration_s: float
    effort: float


Cycle = list[Stretch]


def draw_scenario(rng: Generator, design: Design) -> Document:
    """A ship that plugs in ends every cycle at the quay."""
    cycles = {"steady": _steady, "cyclic": _cyclic, "bursty": _bursty}[design.duty](rng, design)
    if design.plugs_in and design.duty != "cyclic":
        cycles = _with_calls(chain.from_iterable(cycles), design.cycle_s)
    ramp_s = pick(rng, 10, 20, 30) if design.duty == "bursty" else pick(rng, 30, 60, 120)
    waves = pick(rng, 0, 0.03, 0.06)
    legs: list[Document] = []
    sailed_s = 0
    for count, cycle in enumerate(cycles, start=1):
        for stretch in cycle:
            duration_s = max(round(stretch.duration_s), 1)
            legs.append({"name": stretch.name, "duration_s": duration_s, "ramp_s": ramp_s})
            legs[-1] |= _orders(design, stretch, waves)
            sailed_s += duration_s
        if count >= LEAST_CYCLES and sailed_s >= design.least_duration_s:
            break
    return {
        "format": 1,
        "legs": legs,
        "load_noise": pick(rng, 0.01, 0.02, 0.03),
        "sensor_noise": 0.005,
        "mismatch": pick(rng, 0, 0.03),
        "seed": int(rng.integers(2**31)),
    }


def _orders(design: Design, stretch: Stretch, waves: float) -> Document:
    at_quay = stretch.name == "quay"
    orders: Document = {"shore": True} if at_quay and design.plugs_in else {}
    if not design.shafts:
        return orders | {"aux_load_kw": tidy(design.peak_kw * stretch.effort)}
    return orders | {
        "aux_load_kw": tidy(design.bus_peak_kw * (0.45 + 0.4 * stretch.effort)),
        "speed_kn": 0 if at_quay else round(TOP_SPEED_KN * stretch.effort ** (1 / 3), 1),
        "waves": waves,
    }


def _steady(rng: Generator, design: Design) -> Iterator[Cycle]:
    """Long passages, with a change of speed now and then."""
    top = 0.65 if design.plugs_in else 0.85
    mean_s = design.least_duration_s / LEAST_CYCLES
    while True:
        yield [Stretch("passage", mean_s * rng.uniform(0.5, 1.5), rng.uniform(0.2, top))]


def _cyclic(rng: Generator, design: Design) -> Iterator[Cycle]:
    """A ferry's timetable. No two crossings are quite alike."""
    crossing = rng.uniform(0.4, 0.65)
    cycle_s = design.cycle_s
    while True:
        yield [
            Stretch("departure", 0.07 * cycle_s, rng.uniform(0.8, 0.9)),
            Stretch("crossing", 0.5 * cycle_s * rng.uniform(0.9, 1.1), crossing * rng.uniform(0.9, 1.1)),
            Stretch("berthing", 0.08 * cycle_s, rng.uniform(0.25, 0.4)),
            Stretch("quay", 0.35 * cycle_s * rng.uniform(0.9, 1.1), AT_THE_QUAY),
        ]


def _bursty(rng: Generator, design: Design) -> Iterator[Cycle]:
    """A workboat's waiting and pulling."""
    waiting_s = rng.uniform(300, 900)
    while True:
        yield [
            Stretch("waiting", waiting_s * rng.uniform(0.5, 1.5), rng.uniform(0.1, 0.3)),
            Stretch("pull", rng.uniform(40, 200), rng.uniform(0.55, 0.9)),
        ]


def _with_calls(stretches: Iterator[Stretch], cycle_s: float) -> Iterator[Cycle]:
    while True:
        cycle = []
        left_s = 0.65 * cycle_s
        while left_s > 0:
            stretch = next(stretches)
            cycle.append(stretch._replace(duration_s=min(stretch.duration_s, left_s)))
            left_s -= stretch.duration_s
        yield [*cycle, Stretch("quay", 0.35 * cycle_s, AT_THE_QUAY)]


SOLAR_ODDS = 0.1


def add_solar(rng: Generator, design: Design, plant: Document, scenario: Document) -> None:
    """The largest give more than the ship uses at the quay, so they must be curtailed."""
    if rng.random() >= SOLAR_ODDS:
        return
    panels: Document = {"id": "solar", "rated_kw": tidy(design.bus_peak_kw * rng.uniform(0.05, 0.25))}
    if "buses" in plant:
        panels["bus"] = plant["buses"][0]
    plant["renewables"] = [panels]
    for leg in scenario["legs"]:
        leg["renewables"] = round(rng.uniform(0.1, 1), 2)


CONVERTER_ODDS = 0.4
LIMIT_RANGE = (0.06, 0.22)
"""Of the peak load on the buses, so that one side can feed the other only at a light load."""


def rate_ties(rng: Generator, design: Design, plant: Document) -> None:
    """A tie is never too small to bring a bus what its own gensets lack at the peak."""
    for tie in plant.get("ties", []):
        peaks_kw = {bus: _peak_kw(design, plant, bus) for bus in tie["buses"]}
        lacking_kw = max(kw - _rated_kw(plant["gensets"], bus) for bus, kw in peaks_kw.items())
        tie["max_kw"] = tidy(max(sum(peaks_kw.values()) * rng.uniform(*LIMIT_RANGE), lacking_kw))
        if rng.random() < CONVERTER_ODDS:
            tie["loss"] = [0.002, tidy(rng.uniform(0.01, 0.025)), 0.005]


def _peak_kw(design: Design, plant: Document, bus: str) -> float:
    """Its equal part of the load, and its motors where no engine drives the shafts."""
    motors = [] if plant.get("engines") else plant.get("machines", [])
    return design.bus_peak_kw / len(plant["buses"]) + _rated_kw(motors, bus)


def _rated_kw(entries: list[Document], bus: str) -> float:
    return float(sum(entry["rated_kw"] * entry["bus"].count(bus) for entry in entries))


class DrawnShip(NamedTuple):
    design: Design
    plant_file: Document
    scenario_file: Document

    @property
    def plant(self) -> Plant:
        return Plant.model_validate(self.plant_file)

    @property
    def voyage(self) -> ScenarioVoyage:
        return ScenarioVoyage(Scenario.model_validate(self.scenario_file), self.design.step_s)


def draw_ship(seed: int) -> DrawnShip:
    rng = np.random.default_rng([seed, 12])
    design = draw_design(rng)
    name = {"format": 1, "name": f"drawn-{seed}"}
    plant = name | draw_plant(rng, design)
    scenario = name | draw_scenario(rng, design)
    add_solar(rng, design, plant, scenario)
    rate_ties(np.random.default_rng([seed, 23]), design, plant)
    return DrawnShip(design, plant, scenario)
