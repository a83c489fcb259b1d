"""Gensets as tables over their load, read from the plant model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ems.jit import Floats, Record, inner, kernel
from ems.plant.components.prime_mover import Genset
from ems.plant.fuels import Bunkers
from ems.plant.model import Model
from ems.plant.physics import clamp, failing_kw_per_h
from ems.plant.plant import Plant

POINTS = 2001


class GensetTables(NamedTuple):
    """Tables have a row for each set, from no load to its rating."""

    rated_kw: Floats
    min_kw: Floats
    start_h: Floats
    fuel_kg_per_h: Floats
    failures_per_h: Floats

    def select(self, members: Sequence[int]) -> "GensetTables":
        return GensetTables(*(np.ascontiguousarray(column[list(members)]) for column in self))


def tabulate(gensets: Sequence[Genset], bunkers: Bunkers | None = None) -> GensetTables:
    """Fuel is by energy, as the main fuel of the `bunkers`, or else of these sets."""
    alone = [one.model_copy(update={"id": str(n), "bus": None}) for n, one in enumerate(gensets)]
    model = Model(Plant(format=1, gensets=alone))
    fuel = np.empty((len(alone), POINTS))
    failures = np.empty((len(alone), POINTS))
    for i, spec in enumerate(model.specs):
        kw = np.linspace(0, spec["rated_kw"], POINTS)
        burn, *_ = (bunkers or model.plant.bunkers).burns(alone[i].firing)
        fuel[i] = 3.6 * burn.equivalent_kg * model.least_fuel(i, kw)[0]
        _tabulate_failures(spec, kw, failures[i])
    start_h = np.array([one.start_time_s / 3600 for one in alone])
    return GensetTables(model.specs["rated_kw"].copy(), model.specs["min_kw"].copy(), start_h, fuel, failures)


@kernel
def _tabulate_failures(spec: Record, kw: Floats, rates: Floats) -> None:
    for k in range(len(kw)):
        rates[k] = failing_kw_per_h(spec, max(kw[k], 1e-9)) / max(kw[k], 1e-9)


@inner
def at_load(table: Floats, row: int, load: float) -> float:
    place = clamp(load, 0.0, 1.0) * (POINTS - 1)
    cell = min(int(place), POINTS - 2)
    return float(table[row, cell] + (place - cell) * (table[row, cell + 1] - table[row, cell]))
