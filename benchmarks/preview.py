"""What the console's preview names, beside what the controller then orders on the simulated ship."""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from benchmarks.faults import LOADS
from benchmarks.report import Figure
from ems import Controller, Mission, Plant, Solver
from ems.control.advisory import Previewer
from ems.signals import CrewOrder
from ems.signals.crew_orders import under_orders
from interfaces.daemon.answers import Present, preview_of
from interfaces.files.documents import read_plant
from interfaces.watch.events import changes, turning
from simulators.closed_loop import launch
from simulators.scenario import Scenario
from simulators.voyage import ScenarioVoyage

STEP_S = 2
SHIPS = [name for name in LOADS if read_plant(name).starters]
Changes = frozenset[tuple[str, str]]
"""Each is a unit, and `start`, `stop`, `clutch in` or `declutch`."""


class Trial(NamedTuple):
    name: str
    previewed: Changes
    ordered: Changes
    by_solver: Changes
    """What a fresh solver would have named."""
    preview_s: float


def _mission(plant: Plant, rng: np.random.Generator) -> Mission:
    operation = rng.choice(["", *plant.operations]) or None
    if rng.random() < 0.25:
        weights = dict(zip(("fuel", "noise", "ir", "lcc"), rng.dirichlet([0.5] * 4).tolist(), strict=True))
        return Mission(weights=weights, operation=operation)
    return Mission(mode=rng.choice(list(plant.all_modes)), operation=operation)


def _orders(plant: Plant, rng: np.random.Generator) -> tuple[CrewOrder, ...]:
    if rng.random() < 0.25:
        return (CrewOrder(bar=plant.units[rng.choice(list(plant.starters))].id),)
    return (CrewOrder(min_soc=rng.uniform(0.4, 0.8)),) if plant.stores and rng.random() < 0.15 else ()


def trial(seed: int, noise: float = 1.0) -> Trial:
    """The ship sails at one load and then at another. Some time into the second, the mission changes."""
    rng = np.random.default_rng(seed)
    name = SHIPS[seed % len(SHIPS)]
    plant = read_plant(name)
    light, _, heavy = np.array(list(LOADS[name].values()))
    loads = [light + rng.random() * (heavy - light) for _ in range(2)]
    first_s = int(rng.integers(60, 600))
    change_s = first_s + int(rng.integers(180, 600))
    mission = _mission(plant, rng).model_dump(exclude_none=True)
    legs = [
        {"duration_s": duration_s, "speed_kn": kn, "aux_load_kw": kw, "mission": mission}
        for duration_s, (kn, kw) in zip((first_s, 3000), loads, strict=True)
    ]
    noises = {"load_noise": 0.01 * noise, "sensor_noise": 0.005 * noise, "seed": seed}
    voyage = ScenarioVoyage(Scenario.model_validate({"format": 1, "legs": legs, **noises}), STEP_S)
    change = {"mission": _mission(plant, rng), "orders": _orders(plant, rng)}
    for_ship = under_orders(**change)

    ship = launch(plant, voyage)
    controller = Controller(plant, STEP_S)
    preview = None
    ordered = set()
    before = {}
    for now in voyage:
        ship.meet(now._replace(mission=for_ship) if preview else now)
        inputs = ship.telemetry().model_copy(update=change if preview else {})
        utc = voyage.epoch + timedelta(seconds=now.now_s)
        setpoints = controller.step(inputs, now.now_s, utc)
        ship.receive(setpoints, now.now_s)
        ship.advance()
        after = turning(plant, setpoints)
        if preview:
            ordered |= changes(before, after).items()
            if now.now_s >= change_s + preview.ahead_s:
                break
        elif now.now_s >= change_s:
            change_s = now.now_s
            proposed = inputs.model_copy(update=change)
            by_solver = changes(after, turning(plant, Solver(plant).solve(proposed)))
            began_s = time.process_time()
            present = Present(controller.memory(), proposed, setpoints, utc)
            preview = preview_of(plant, Previewer(plant, STEP_S), present)
            preview_s = time.process_time() - began_s
        before = after
    previewed = frozenset((one.unit, one.change) for one in preview.changes)
    return Trial(
        f"{name}, seed {seed}", previewed, frozenset(ordered), frozenset(by_solver.items()), preview_s
    )


def figures(first_seed: int = 0, voyages: int = 200) -> Iterator[Figure]:
    seeds = range(first_seed, first_seed + voyages)
    with ProcessPoolExecutor() as pool:
        for what, noise in (("On a steady load", 0.0), ("With noise on the load and the meters", 1.0)):
            trials = list(pool.map(trial, seeds, [noise] * voyages))
            wrong = [one for one in trials if one.previewed != one.ordered]
            for one in wrong:
                print(f"{one.name}: previewed {sorted(one.previewed)}, ordered {sorted(one.ordered)}")
            eventful = sum(bool(one.ordered) for one in trials)
            yield Figure(
                f"{what}: previews that name the starts and stops that follow",
                f"{voyages - len(wrong)} of {voyages}, of which {eventful} have any",
                f"a fresh solver: {sum(one.by_solver == one.ordered for one in trials)}",
                "all",
                not wrong,
            )
    median_s, worst_s = np.percentile([one.preview_s for one in trials], [50, 100])
    yield Figure("Processor time of a preview", f"median {median_s:.2f} s, worst {worst_s:.2f} s", "")
