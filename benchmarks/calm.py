"""An hour of noisy load at every level, so that each start threshold is among them."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.report import Figure
from ems import Plant
from interfaces.files.documents import read_plant
from simulators.closed_loop import ControllerName, sail
from simulators.scenario import Leg, Scenario
from simulators.voyage import ScenarioVoyage

NOISE = 0.03


def noisy_hour(
    plant: Plant, controller: ControllerName, load_kw: float, step_s: float = 1.0
) -> tuple[int, int, int]:
    """Starts, stops, and how often the batteries reversed."""
    leg = Leg(duration_s=3600, aux_load_kw=load_kw)
    scenario = Scenario(format=1, legs=[leg], load_noise=NOISE, sensor_noise=0.005, seed=round(load_kw))
    on, battery_kw = [], []
    for ship in sail(plant, ScenarioVoyage(scenario, step_s), controller):
        on.append([mover.on_line for mover in ship.machinery.movers])
        battery_kw.append(sum(battery.kw for battery in ship.machinery.batteries))
    signs = np.sign([kw for kw in battery_kw if abs(kw) > 0.5])
    return (
        ship.ledger.starts,
        int((np.diff(np.array(on, int), axis=0) < 0).sum()),
        int((np.diff(signs) != 0).sum()),
    )


def figures() -> Iterator[Figure]:
    ferry = read_plant("ferry")
    bare = Plant.model_validate(ferry.model_dump() | {"batteries": [], "reserve": "none"})
    loads_kw = np.arange(100, 1601, 25.0)
    with ProcessPoolExecutor() as pool:
        for name, plant, rule in (
            ("without batteries", bare, "rule"),
            ("with batteries", ferry, "peak-shaving"),
        ):
            ours, theirs = (
                np.array(list(pool.map(partial(noisy_hour, plant, c), loads_kw))) for c in ("ems", rule)
            )
            worded = ["{} starts, {} stops, {} reversals".format(*one.max(axis=0)) for one in (ours, theirs)]
            # A start, a stop, or the battery's limit may each turn it round once.
            calm = ours[:, :2].max() <= 1 and (ours[:, 2] <= ours[:, :2].sum(axis=1) + 1).all()
            yield Figure(
                f"Ferry {name}, worst of {len(loads_kw)} loads",
                worded[0],
                f"{rule}: {worded[1]}",
                "1 start, 1 stop",
                calm,
            )
