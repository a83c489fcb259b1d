"""How far the ship's machinery is from what its plant file says."""

from typing import NamedTuple

import numpy as np

from ems.plant.plant import Plant


class Mismatch(NamedTuple):
    """Each is a fraction, and positive where the ship has more than the file."""

    fuel_at_quarter_load: float = 0.0
    fuel_at_full_load: float = 0.0
    losses: float = 0.0
    capacity: float = 0.0


def draw_mismatches(plant: Plant, error: float, seed: int) -> dict[str, Mismatch]:
    """By unit: off by `error`, up or down by the seed. Units that are built alike stay alike."""
    rng = np.random.default_rng([seed, 2])
    by_design: dict[str, Mismatch] = {}
    by_unit = {}
    for unit in plant.units:
        if unit.design not in by_design:
            by_design[unit.design] = Mismatch(*(error * rng.choice([-1, 1], 4)).tolist())
        by_unit[unit.id] = by_design[unit.design]
    return by_unit
