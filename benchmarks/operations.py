"""The supply vessel under `dp` after every single failure, and the care of engines over ten days."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import NamedTuple

from benchmarks.faults import NOTHING_KWH, all_faults
from benchmarks.fleet import Bundled
from benchmarks.report import Figure
from ems import Setpoints
from interfaces.files.documents import read_plant
from simulators.closed_loop import sail
from simulators.scenario import Scenario
from simulators.voyage import ScenarioVoyage

PLANTS = ("supply-vessel", "supply-vessel-open-tie")
LOADS_KW = range(300, 6001, 300)
FAULT_S, AFTER_S = 120, 120
TEN_DAYS = (
    Bundled("supply-vessel", "supply-ten-days", 300),
    Bundled("supply-vessel-plain", "supply-ten-days", 300),
)


class Outcome(NamedTuple):
    load_kw: int
    was_ready: bool
    was_foretold: bool
    loses_vital: bool


def foretold(setpoints: Setpoints) -> list[dict]:
    """The failures that would lose vital load, as a scenario names them."""
    return [{"unit": one.unit} if one.unit else {"bus": one.bus} for one in setpoints.consequences.uncovered]


def fail(plant_name: str, load_kw: int, fault: dict) -> Outcome:
    leg = {"duration_s": FAULT_S + AFTER_S, "aux_load_kw": load_kw, "operation": "dp"}
    scenario = {"format": 1, "legs": [leg], "faults": [fault | {"at_s": FAULT_S}], "load_noise": 0.02}
    for ship in sail(read_plant(plant_name), ScenarioVoyage(Scenario.model_validate(scenario))):
        if ship.conditions.now_s < FAULT_S:
            before = ship.setpoints
    return Outcome(
        load_kw,
        before.operation.ready,
        fault in foretold(before),
        ship.ledger.vital_unserved_kwh > NOTHING_KWH,
    )


def _failure_figures(plant_name: str) -> Iterator[Figure]:
    trials = product([plant_name], LOADS_KW, all_faults(read_plant(plant_name)))
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(fail, *zip(*trials, strict=True), chunksize=8))
    ready = [one for one in outcomes if one.was_ready]
    lost = sum(one.loses_vital for one in ready)
    most = f"of {len(ready)}, up to {max(one.load_kw for one in ready)} kW"
    yield Figure(f"{plant_name}: failures that lose vital load when ready", f"{lost}", most, "none", not lost)
    losses = [one for one in outcomes if one.loses_vital]
    unforeseen = sum(not one.was_foretold for one in losses)
    yield Figure(
        f"{plant_name}: losses not foretold", f"{unforeseen}", f"of {len(losses)}", "none", not unforeseen
    )
    false = sum(one.was_foretold and not one.loses_vital for one in outcomes)
    yield Figure(
        f"{plant_name}: losses foretold that did not come", f"{false}", f"of {len(outcomes)} failures"
    )


def _care_figures(case: Bundled) -> Iterator[Figure]:
    hours = {}
    for controller in ("rule", "ems"):
        *_, ship = sail(*case.load(), controller)
        hours[controller] = [mover.care.running_h for mover in ship.machinery.movers]
    ours, rule = (", ".join(f"{h:.0f}" for h in hours[who]) for who in ("ems", "rule"))
    is_even = max(hours["ems"]) - min(hours["ems"]) <= 24
    yield Figure(f"{case}: the sets' hours", ours, rule, "within 24", is_even)
    breaches = ship.ledger.over_continuous_s, ship.ledger.hot_stops, ship.ledger.beyond_low_load_h
    words = "{:.0f} s over the continuous load, {} hot stops, {:.1f} h beyond low load".format(*breaches)
    yield Figure(f"{case}: breaches of care", words, "", "none", not any(breaches))


def figures() -> Iterator[Figure]:
    for plant_name in PLANTS:
        yield from _failure_figures(plant_name)
    for case in TEN_DAYS:
        yield from _care_figures(case)
