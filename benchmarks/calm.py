"""Hunting: how often a unit swings in an hour of steady noisy load, and beside a load that moves."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks.fleet import FLEET, Bundled
from benchmarks.report import Figure
from ems import Plant
from interfaces.files.documents import read_plant
from simulators.closed_loop import ControllerName, sail
from simulators.scenario import Leg, Scenario
from simulators.ship.accounts import SwingCounter
from simulators.voyage import ScenarioVoyage

NOISE = 0.03
STEP_S = 4.0
LEVELS = 8
SHIPS = (*dict.fromkeys(case.plant for case in FLEET), "ferry", "frigate")


class Hour(NamedTuple):
    plant: str
    load_kw: float
    speed_kn: float


def hours_of(name: str) -> list[Hour]:
    """From a twentieth to three quarters of what the bus can be given, and from rest to nearly top speed."""
    plant = read_plant(name)
    sets_kw = sum(able.rated_kw for able in plant.capabilities if able.is_set)
    most_kw = sets_kw or sum(able.rated_kw for able in plant.capabilities if able.stores) / 2
    top_kn = max((shaft.propeller.speed_kn[-1] for shaft in plant.shafts), default=0)
    parts = np.geomspace(0.05, 0.75, LEVELS)
    speeds_kn = np.roll(np.linspace(0, 0.9 * top_kn, LEVELS), LEVELS // 2).tolist()
    return [
        Hour(name, round(part * most_kw), round(kn, 1)) for part, kn in zip(parts, speeds_kn, strict=True)
    ]


def steady_hour(
    plant: Plant, load_kw: float, speed_kn: float = 0.0, step_s: float = STEP_S
) -> ScenarioVoyage:
    leg = Leg(duration_s=3600, aux_load_kw=load_kw, speed_kn=speed_kn)
    scenario = Scenario(format=1, legs=[leg], load_noise=NOISE, sensor_noise=0.005, seed=round(load_kw))
    return ScenarioVoyage(scenario, step_s)


def most_swings(hour: Hour, controller: ControllerName = "ems") -> int:
    """Of any one unit."""
    plant = read_plant(hour.plant)
    *_, ship = sail(plant, steady_hour(plant, hour.load_kw, hour.speed_kn), controller)
    return max(counter.count for counter in ship.accounts.swings.values())


def swings_beyond_the_load(case: Bundled) -> int:
    """Of any one genset. The load's own swings are counted by that set's rating."""
    plant, voyage = case.load()
    of_load = {unit.id: SwingCounter(unit.rated_kw) for unit in (*plant.gensets, *plant.fuel_cells)}
    for ship in sail(plant, voyage):
        for counter in of_load.values():
            counter.add(ship.load_kw)
    return max((ship.accounts.swings[name].count - one.count for name, one in of_load.items()), default=0)


def figures() -> Iterator[Figure]:
    with ProcessPoolExecutor() as pool:
        for name in SHIPS:
            hours = hours_of(name)
            swings = list(pool.map(most_swings, *zip(*product(hours, ("ems", "rule")), strict=True)))
            ours, worst = max(zip(swings[::2], hours, strict=True))
            at = f"{ours} at {worst.load_kw:g} kW" + f" and {worst.speed_kn:g} kn" * bool(worst.speed_kn)
            yield Figure(
                f"{name}: most swings in a steady hour", at, f"rule {max(swings[1::2])}", "6", ours <= 6
            )
        moving = [case for case in FLEET if not case.voyage.startswith(("steady", "slow", "harbour"))]
        beyond, case = max(zip(pool.map(swings_beyond_the_load, moving), map(str, moving), strict=True))
        yield Figure("A set's swings beyond the load's", f"{beyond} on {case}", "", "0", beyond <= 0)
