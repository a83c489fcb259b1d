"""Lying meters: every kind of fault on every reading of the fleet's ships, and honest but imperfect ones."""

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from benchmarks.detectable import LASTING_S, OF_THE_CAPACITY, is_plain
from benchmarks.fleet import FLEET, Bundled
from benchmarks.report import Figure, print_table
from interfaces.files.documents import read_plant
from simulators.closed_loop import sail, totals
from simulators.faults import MeterFault, readings_of
from simulators.scenario import Scenario
from simulators.ship.ledger import Ledger
from simulators.voyage import ScenarioVoyage

LOADS = {
    "battery-ferry": (0, 300),
    "plug-in-ferry": (0, 300),
    "fuel-cell-ferry": (0, 350),
    "supply-vessel": (0, 2200),
    "supply-vessel-open-tie": (0, 1600),
    "tug": (9, 130),
    "tanker": (11, 800),
}
"""Speed in knots, and auxiliary load in kW."""
STEP_S = 2.0
FAULT_S = 40.0
RISE = 1.4
"""The load rises by this factor soon after the fault, so that a late or stuck meter matters."""
LIES: dict[str, dict[str, Any]] = {
    "late": {"delay_s": 10},
    "stuck": {},
    "zero": {},
    "spiking": {"every_s": 30},
    "scaled": {"factor": 0.5},
    "drifting": {"factor": 20},
    "reversed": {},
    "null": {},
}
NOTHING_KWH = 1e-3
IN_TIME_S = 30.0
FROZEN_STEP_S = 10.0
FROZEN_S = 7200.0
"""A charge moves slowly, so a frozen one has a voyage of its own."""


class Trial(NamedTuple):
    plant: str
    reading: str
    kind: str


class Outcome(NamedTuple):
    does_harm: bool
    """It loses vital load, or causes a blackout, that honest meters would not have."""
    detectable_s: float | None
    """When the lie became plain, if it then lasted or was a spike."""
    named_s: float | None
    also_blamed: list[str]
    stands_by: bool

    @property
    def is_in_time(self) -> bool:
        return self.named_s is not None and self.named_s <= (self.detectable_s or 0.0) + IN_TIME_S


def trials() -> Iterator[Trial]:
    """Of like readings on like units, the first stands for all. These ships have no flow meters."""
    for name in LOADS:
        plant = read_plant(name)
        kinds_of_reading = {}
        for reading, path in readings_of(plant).items():
            group = path[2].rstrip("0123456789") if len(path) > 2 else ""
            if path[-1] != "fuel_kg_per_h":
                kinds_of_reading.setdefault((path[1], group, path[-1]), reading)
        for reading, kind in product(kinds_of_reading.values(), LIES):
            is_flag = reading.endswith(("available", "running", "connected", "closed"))
            if not is_flag or kind in ("late", "stuck", "zero", "reversed", "null"):
                yield Trial(name, reading, kind)


def voyage_of(plant: str, *lies: dict[str, Any]) -> ScenarioVoyage:
    speed_kn, aux_kw = LOADS[plant]
    legs = [
        {"duration_s": FAULT_S + 10, "speed_kn": speed_kn, "aux_load_kw": aux_kw},
        {"duration_s": 100, "speed_kn": speed_kn, "aux_load_kw": RISE * aux_kw, "ramp_s": 10},
    ]
    noise = {"load_noise": 0.02, "sensor_noise": 0.005}
    return ScenarioVoyage(
        Scenario.model_validate({"format": 1, "legs": legs, "meter_faults": lies, **noise}), STEP_S
    )


_plant = cache(read_plant)


@cache
def _honest(plant: str) -> Ledger:
    return totals(_plant(plant), voyage_of(plant))


def run(trial: Trial) -> Outcome:
    lie = {"at_s": FAULT_S, "reading": trial.reading, "kind": trial.kind, **LIES[trial.kind]}
    named_s: dict[str, float] = {}
    path = readings_of(_plant(trial.plant))[trial.reading]
    lasting_s = 0.0 if trial.kind == "spiking" else LASTING_S
    plain_s: list[float] = []
    detectable_s = None
    for ship in sail(_plant(trial.plant), voyage_of(trial.plant, lie)):
        since_s = ship.conditions.now_s - FAULT_S
        for name in ship.setpoints.suspect:
            named_s.setdefault(name, since_s)
        plain_s = [*plain_s, since_s] if is_plain(ship, path) else []
        if detectable_s is None and plain_s and since_s - plain_s[0] >= lasting_s:
            detectable_s = plain_s[0]
    honest = _honest(trial.plant)
    lost_kwh = ship.ledger.vital_unserved_kwh - honest.vital_unserved_kwh
    does_harm = lost_kwh > NOTHING_KWH or ship.ledger.blackouts > honest.blackouts
    stands_by = ship.ledger.fallback_s > honest.fallback_s and trial.kind != "null"  # a null load is stale
    others = sorted(named_s.keys() - {trial.reading})
    return Outcome(does_harm, detectable_s, named_s.get(trial.reading), others, stands_by)


def frozen(name: str) -> float | None:
    """How far the charge gets from a frozen reading before that is named. None if it stays too near."""
    plant = _plant(name)
    reading = next((one for one in readings_of(plant) if one.endswith(".soc")), None)
    if reading is None:
        return None
    speed_kn, aux_kw = LOADS[name]
    scenario = {
        "format": 1,
        "legs": [{"duration_s": FROZEN_S, "speed_kn": speed_kn, "aux_load_kw": aux_kw}],
        "meter_faults": [{"at_s": FAULT_S, "reading": reading, "kind": "stuck"}],
        "sensor_noise": 0.005,
    }
    furthest = 0.0
    for ship in sail(plant, ScenarioVoyage(Scenario.model_validate(scenario), FROZEN_STEP_S)):
        true, told = ship.lying_meters[0].last
        furthest = max(furthest, abs(true - told))
        if reading in ship.setpoints.suspect:
            return furthest
    return furthest if furthest > OF_THE_CAPACITY else None


def imperfect(case: Bundled, seed: int) -> tuple[float, float, float, set[str]]:
    """With each power 3 % high or low and half of them a step late: hours, both fuels, and what is blamed."""
    plant, perfect = case.load()
    rng = np.random.default_rng(seed)
    flaws = []
    for reading in readings_of(plant):
        if reading.endswith(("power_kw", "load_kw")):
            flaws.append(MeterFault(at_s=0, reading=reading, kind="scaled", factor=rng.choice([0.97, 1.03])))
            if perfect.step_s <= 1 and rng.random() < 0.5:
                flaws.append(MeterFault(at_s=0, reading=reading, kind="late"))
    flawed = perfect.scenario.model_copy(update={"meter_faults": flaws, "sensor_noise": 0.005})
    blamed: set[str] = set()
    for ship in sail(plant, ScenarioVoyage(flawed, perfect.step_s)):
        blamed.update(ship.setpoints.suspect)
    ours = ship.ledger
    if ours.fallback_s:
        blamed.add("it stands by")
    return ours.duration_s / 3600, ours.corrected_fuel_kg, totals(plant, perfect).corrected_fuel_kg, blamed


def figures() -> Iterator[Figure]:
    cases = [case for case in FLEET if isinstance(case.load()[1], ScenarioVoyage)]
    with ProcessPoolExecutor() as pool:
        hours, flawed_kg, perfect_kg, blamed = zip(
            *pool.map(imperfect, cases, range(len(cases))), strict=True
        )
        outcomes = dict(zip(trials(), pool.map(run, trials(), chunksize=16), strict=True))
        astray = [one for one in pool.map(frozen, LOADS) if one is not None]
    harmful = [" ".join(trial) for trial, outcome in outcomes.items() if outcome.does_harm]
    print_table(["Harmful"], [[one] for one in harmful])
    yield from _naming(outcomes)
    yield Figure(f"{len(outcomes)} faults: harmful", str(len(harmful)), "honest meters", "none", not harmful)
    standbys = sum(one.stands_by for one in outcomes.values())
    yield Figure("The EMS stands by", str(standbys), "", "none", not standbys)
    worst = max(astray)
    yield Figure(
        f"{len(astray)} frozen charges: named within", f"{worst:.1%}", "", "10 %", worst <= OF_THE_CAPACITY
    )
    wronged = [f"{case}: {', '.join(names)}" for case, names in zip(cases, blamed, strict=True) if names]
    yield Figure(
        f"Imperfect meters, {sum(hours):.0f} h: blamed", "; ".join(wronged) or "none", "", "none", not wronged
    )
    more = sum(flawed_kg) / sum(perfect_kg) - 1
    yield Figure("Their fuel", f"{more:+.3%}", f"perfect {sum(perfect_kg):,.0f} kg", "0.1 %", more < 1e-3)


def _naming(outcomes: dict[Trial, Outcome]) -> Iterator[Figure]:
    detectable = {trial: one for trial, one in outcomes.items() if one.detectable_s is not None}
    missed = [trial for trial, one in detectable.items() if not one.is_in_time]
    blaming = [trial for trial, one in outcomes.items() if one.also_blamed]
    counts = [
        Counter(one.reading.rpartition(".")[2] for one in some) for some in (outcomes, detectable, missed)
    ]
    print_table(
        ["Reading", "Faults", "Detectable", "Missed"],
        [[field, *(str(count[field]) for count in counts)] for field in counts[0]],
    )
    print_table(
        ["Fault", "Missed", "Also blamed"],
        [
            [" ".join(trial), "yes" * (trial in missed), ", ".join(outcomes[trial].also_blamed)]
            for trial in dict.fromkeys(missed + blaming)
        ],
    )
    in_time = str(len(detectable) - len(missed))
    yield Figure(f"{len(detectable)} detectable: named within 30 s", in_time, "", "all", not missed)
    yield Figure("Another reading is blamed", str(len(blaming)), "")
