"""Ties with limits: the steady answer against a MILP, forecasts of faults against the ship, and speed."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from benchmarks import faults, speed, tie_milp
from benchmarks.report import Figure
from ems import Plant, Snapshot, Solver
from interfaces.files.documents import read_plant
from simulators.closed_loop import launch, sail
from simulators.drawn import draw_ship
from simulators.scenario import Scenario
from simulators.voyage import ScenarioVoyage

LOADS = faults.LOADS | {"well-boat": {"light": (0, 300), "middle": (0, 900), "heavy": (0, 1800)}}
PLANTS = 1000
DRAWN = 50
FAULT_S = 60
AFTER_S = 90
"""Long enough for a standby set to start."""
NOTHING_KW = 1e-3


class Comparison(NamedTuple):
    miss_kw: float
    """Of a tie's limit, or of a bus's balance."""
    gap: float | None
    """None where load must be shed."""
    more_shed_kw: float


def compare(seed: int) -> Comparison:
    case = tie_milp.random_case(seed)
    ours = Solver(Plant.model_validate(case.plant)).solve(Snapshot.model_validate(case.state)).model_dump()
    least_kg_per_h, shed_kw = tie_milp.best(case)
    gap = tie_milp.kg_per_h(case, ours) / least_kg_per_h - 1 if shed_kw < NOTHING_KW else None
    return Comparison(tie_milp.worst_miss_kw(case, ours), gap, ours["shed_kw"] - shed_kw)


class Outcome(NamedTuple):
    name: str
    was_covered: bool
    """So the last setpoints before the fault said."""
    loses_vital_load: bool


def outcomes(name: str, plant: Plant, leg: dict) -> list[Outcome]:
    """Of the loss of each unit, bus and tie, on a steady leg."""
    found = []
    for fault in [*faults.all_faults(plant), *[{"tie": tie.id} for tie in plant.ties]]:
        legs = [leg | {"duration_s": FAULT_S + AFTER_S}]
        scenario = {"format": 1, "legs": legs, "faults": [fault | {"at_s": FAULT_S}], "sensor_noise": 0.005}
        for ship in sail(plant, ScenarioVoyage(Scenario.model_validate(scenario), 2)):
            if not ship.conditions.faults:
                foretold = ship.setpoints.consequences
                before_kwh = ship.ledger.vital_unserved_kwh
        is_lost = ship.ledger.vital_unserved_kwh - before_kwh > faults.NOTHING_KWH
        found.append(
            Outcome(f"{name} {fault}", foretold is not None and _covers(plant, foretold, fault), is_lost)
        )
    return found


def _covers(plant: Plant, foretold, fault: dict) -> bool:
    """An ideal tie is foretold by the buses at its ends, and an engine by the machines on its shaft."""
    ((kind, name),) = fault.items()
    alike = {(kind, name)}
    if kind == "tie":
        alike |= {("bus", bus) for tie in plant.ties if tie.id == name and tie.is_ideal for bus in tie.buses}
    if kind == "unit" and (shaft := plant.capabilities[plant.index[name]].shaft):
        alike |= {("unit", machine.id) for machine in plant.machines if machine.shaft == shaft}
    return not any(getattr(one, key) == value for one in foretold.uncovered for key, value in alike)


def of_the_fleet(name: str) -> list[Outcome]:
    legs = {load: {"speed_kn": kn, "aux_load_kw": kw} for load, (kn, kw) in LOADS[name].items()}
    return [one for load, leg in legs.items() for one in outcomes(f"{name} {load}", read_plant(name), leg)]


def of_a_drawn_ship(seed: int) -> list[Outcome]:
    """In the conditions of a moment of its voyage."""
    drawn = draw_ship(seed)
    moment = next(islice(drawn.voyage, int(np.random.default_rng(seed).integers(len(drawn.voyage))), None))
    leg = {"speed_kn": moment.speed_kn, "aux_load_kw": moment.aux_kw, "shore": moment.shore}
    return outcomes(f"drawn-{seed}", drawn.plant, leg)


def cycles_ms(plant: Plant, cycles: int) -> np.ndarray:
    """Processor time of each but the first, on a load that steps every two minutes."""
    installed_kw = sum(genset.rated_kw for genset in plant.gensets)
    parts = np.random.default_rng(0).uniform(0.15, 0.55, cycles // 120)
    legs = [{"duration_s": 120, "aux_load_kw": part * installed_kw, "ramp_s": 20} for part in parts]
    scenario = Scenario.model_validate({"format": 1, "legs": legs, "load_noise": 0.02, "sensor_noise": 0.005})
    voyage = ScenarioVoyage(scenario)
    # The simulated ship's own count of the reserve is slow on many buses, and steers nothing.
    unguarded = Plant.model_validate(plant.model_dump(exclude_unset=True) | {"reserve": "none"})
    return speed.cycles_ms(plant, launch(unguarded, voyage), voyage)[1:]


def ring(buses: int, **tie) -> Plant:
    """Two unlike sets on each bus, but for two batteries in all."""
    names = [f"b{n}" for n in range(buses)]
    sfc = {"load": [0.25, 0.5, 0.75, 1.0], "g_per_kwh": [250, 212, 200, 204]}
    gensets = [
        {"id": f"g{n}", "bus": names[n % buses], "rated_kw": 900 + 500 * (n // buses), "sfc": sfc}
        for n in range(2 * buses - 2)
    ]
    store = {"capacity_kwh": 800, "max_charge_kw": 1000, "max_discharge_kw": 1500, "efficiency": 0.95}
    return Plant.model_validate(
        {
            "format": 1,
            "buses": names,
            "ties": [{"id": f"t{n}", "buses": [names[n - 1], names[n]], **tie} for n in range(buses)],
            "gensets": gensets,
            "batteries": [{"id": "bat", "count": 2, "bus": names[-2:], **store}],
        }
    )


def _timed(what: str, plant: Plant, cycles: int, *target) -> Figure:
    median, p99 = np.percentile(cycles_ms(plant, cycles), [50, 99])
    return Figure(
        what,
        f"median {median:.1f} ms, p99 {p99:.1f} ms",
        "",
        *[f"p99 {ms} ms" for ms in target],
        *[p99 < ms for ms in target],
    )


def figures() -> Iterator[Figure]:
    rated = {"max_kw": 600, "loss": [0, 0.02]}
    yield _timed("A cycle: a ring of 6 buses and 12 units, with ideal ties", ring(6), 1200)
    yield _timed("The same, with limits and losses", ring(6, **rated), 1200, 50)
    yield _timed("A ring of 32 buses and 64 units, open", ring(32, closed=False), 120)
    yield _timed("The same, closed, with limits and losses", ring(32, **rated), 120)
    with ProcessPoolExecutor() as pool:
        compared = list(pool.map(compare, range(PLANTS), chunksize=20))
        miss_kw = max(one.miss_kw for one in compared)
        yield Figure(
            f"{PLANTS} plants: the worst overload or imbalance",
            f"{miss_kw:.4f} kW",
            "",
            "none",
            miss_kw < NOTHING_KW,
        )
        gaps = [one.gap for one in compared if one.gap is not None]
        yield Figure(
            f"{len(gaps)} that serve all: the worst gap",
            f"{max(gaps):.3%}",
            "a MILP",
            "0.5 %",
            max(gaps) < 0.005,
        )
        yield Figure(
            "The rest: the most that is shed beyond the MILP",
            f"{max(one.more_shed_kw for one in compared):.1f} kW",
            "",
        )
        seeds = islice((seed for seed in count() if draw_ship(seed).plant.ties), DRAWN)
        ships = {
            "the fleet": pool.map(of_the_fleet, LOADS),
            f"{DRAWN} drawn ships": pool.map(of_a_drawn_ship, seeds),
        }
        for what, by_ship in ships.items():
            every = [one for of_ship in by_ship for one in of_ship]
            covered = [one for one in every if one.was_covered]
            wrong = [one.name for one in covered if one.loses_vital_load]
            said = f"{len(covered)} of {len(every)} were said to be covered"
            yield Figure(
                f"Single faults of {what} that lose vital load unforetold",
                "; ".join(wrong) or "none",
                said,
                "none",
                not wrong,
            )
