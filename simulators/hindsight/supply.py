"""What it costs to supply the bus without the batteries, for each commitment worth planning with."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ems.dispatch import menus
from ems.dispatch.dispatcher import Dispatcher
from ems.dispatch.problem import Problem
from ems.dispatch.workspace import Workspace
from ems.jit import Floats, Records, kernel
from ems.plant import physics

GRID = 1500
"""Points across all that the plant can supply."""
MOST_GENSET_SETS = 64
SHAFT_BINS = 48


class Curve(NamedTuple):
    """Fuel in g/s at evenly spaced powers."""

    first_kw: float
    fuel: Floats


NOTHING = Curve(0.0, np.zeros(1))
IMPOSSIBLE = Curve(0.0, np.full(1, math.inf))


@kernel
def _min_plus(first: Floats, second: Floats, result: Floats) -> None:
    for i in range(len(first)):
        for j in range(len(second)):
            total = first[i] + second[j]
            result[i + j] = total if total < result[i + j] else result[i + j]


def together(first: Curve, second: Curve) -> Curve:
    """The least fuel for each total, however it is shared."""
    fuel = np.full(len(first.fuel) + len(second.fuel) - 1, math.inf)
    _min_plus(first.fuel, second.fuel, fuel)
    return Curve(first.first_kw + second.first_kw, fuel)


@kernel
def _tabulate(problem: Problem, work: Workspace) -> None:
    menus.tabulate(problem, work.menus, work.sampling, work.scratch[0])


class Supply:
    def __init__(self, dispatcher: Dispatcher, apart: set[int]) -> None:
        """Units in `apart` have faults of their own, and are not interchangeable with their like."""
        self._dispatcher, self._plant, model = dispatcher, dispatcher.plant, dispatcher.model
        specs, gensets = model.specs, len(self._plant.gensets)
        on_bus = (specs["kind"] != physics.ENGINE) & (specs["kind"] != physics.BATTERY)
        total_kw = (specs["rated_kw"] + specs["reverse_kw"])[on_bus].sum()
        self.spacing_kw = max(float(total_kw), 1.0) / (GRID // 2 if self._plant.shafts else GRID)
        self._fuel = [model.fuel_curve(i) for i in range(gensets)]
        engines = [(True,) if unit.must_run else (False, True) for unit in self._plant.engines]
        self._genset_sets, self._engine_sets = self._worth_planning(apart), list(itertools.product(*engines))
        self.commitments = np.array(
            [sets + engines for sets in self._genset_sets for engines in self._engine_sets], bool
        ).reshape(len(self._genset_sets) * len(self._engine_sets), -1)
        self._bus_key, self._bus_curves = b"", [NOTHING]

    def curves(self, problem: Problem) -> list[Curve]:
        """One for each commitment, in a prepared problem."""
        key = problem.states["high_kw"][
            np.isin(problem.specs["kind"], (physics.GENSET, physics.SHORE))
        ].tobytes()
        if key != self._bus_key:
            self._bus_key, self._bus_curves = key, [self._bus_curve(problem, on) for on in self._genset_sets]
        if not self._plant.shafts:
            return self._bus_curves
        variants = self._shaft_curves(problem)
        drives = [self._drive_curve(problem, variants, on) for on in self._engine_sets]
        return [together(bus, drive) for bus in self._bus_curves for drive in drives]

    def _genset_curve(self, i: int, high_kw: float) -> Curve:
        kw, fuel = self._fuel[i]
        low_kw = min(float(self._dispatcher.model.specs["min_kw"][i]), high_kw)
        points = math.floor((high_kw - low_kw) / self.spacing_kw + 1e-9) + 1
        return Curve(low_kw, np.interp(low_kw + self.spacing_kw * np.arange(points), kw, fuel))

    def _bus_curve(self, problem: Problem, on: tuple[bool, ...]) -> Curve:
        curve = NOTHING
        for i, high_kw in enumerate(problem.states["high_kw"].tolist()):
            if i < len(on) and on[i] and high_kw > 0:
                curve = together(curve, self._genset_curve(i, high_kw))
            elif problem.specs["kind"][i] == physics.SHORE:
                kw = np.arange(0, high_kw + 1e-9, self.spacing_kw)
                curve = together(curve, Curve(0.0, kw * problem.specs["shore_g_per_kws"][i]))
        return curve

    def _worth_planning(self, apart: set[int]) -> list[tuple[bool, ...]]:
        """Every count of every design or, if those are too many, the ones that are best at some load."""
        specs, count = self._dispatcher.model.specs, len(self._plant.gensets)
        designs: dict[int, list[int]] = {}
        for i in range(count):
            designs.setdefault(-1 - i if i in apart else int(specs["design"][i]), []).append(i)
        sets: dict[frozenset[int], Curve] = {frozenset(): NOTHING}
        for alike in designs.values():
            own = self._genset_curve(alike[0], float(specs["rated_kw"][alike[0]]))
            grown = {} if specs["must_run"][alike[0]] else dict(sets)
            for members, curve in sets.items():
                for i in alike:
                    members, curve = members | {i}, together(curve, own)
                    if i == alike[-1] or not specs["must_run"][i]:
                        grown[members] = curve
            sets = grown if len(grown) <= MOST_GENSET_SETS else self._thinned(grown)
        return [tuple(i in members for i in range(count)) for members in sets]

    def _thinned(self, sets: dict[frozenset[int], Curve]) -> dict[frozenset[int], Curve]:
        """Greedily, the sets that bring the least fuel at each load nearest to what all of them give."""
        fuel = np.full((len(sets), GRID + 2), 1e9)
        for row, curve in zip(fuel, sets.values(), strict=True):
            at = round(curve.first_kw / self.spacing_kw)
            row[at : at + len(curve.fuel)] = curve.fuel[: GRID + 2 - at]
        several = np.array([len(members) > 1 for members in sets])[:, None]
        fuel = np.hstack([fuel, np.where(several, fuel, 1e9)])  # reserve may call for two sets at any load
        fuel /= fuel.min(axis=0) + 1e-9
        kept, best = [], np.full(fuel.shape[1], math.inf)
        for _ in range(MOST_GENSET_SETS):
            kept.append(int(np.minimum(fuel, best).sum(axis=1).argmin()))
            best = np.minimum(best, fuel[kept[-1]])
        return {
            members: curve for n, (members, curve) in enumerate(sets.items()) if n in kept or len(members) < 2
        }

    def _shaft_curves(self, problem: Problem) -> list[dict[int, Curve]]:
        """For each shaft and each choice of its units, from the search's own tables."""
        tables, price = self._dispatcher.work.menus, problem.asks["prices"]["equivalent_fuel"].item()
        _tabulate(problem, self._dispatcher.work)
        return [
            {
                int(variant["running"]): self._through(
                    tables.options[variant["first"] : variant["last"]], price
                )
                for variant in tables.variants[block["first"] : block["last"]]
            }
            for block in tables.blocks[: len(problem.shafts)]
        ]

    def _through(self, options: Records, price: float) -> Curve:
        """The lower edge of a cloud of options, on a grid that has a point at idle."""
        options = options[options["value"] < 100]  # those that break no limit
        if not len(options):
            return IMPOSSIBLE
        kw, fuel = options["bus_kw"], options["value"] / price
        low, high = kw.min(), kw.max()
        if high - low < self.spacing_kw:
            return Curve(kw[fuel.argmin()], fuel.min(keepdims=True))
        bins = np.where(kw == 0, -1, np.ceil((kw - low) / (high - low) * SHAFT_BINS) + (kw == high))
        order = np.lexsort((fuel - kw * self._dispatcher.model.best_g_per_kwh / 3600, bins))
        best = order[np.unique(bins[order], return_index=True)[1]]
        best = best[kw[best].argsort()]
        grid = self.spacing_kw * np.arange(
            math.ceil(low / self.spacing_kw), math.floor(high / self.spacing_kw) + 1
        )
        return Curve(grid[0], np.interp(grid, kw[best], fuel[best]))

    def _drive_curve(
        self, problem: Problem, variants: list[dict[int, Curve]], engines: tuple[bool, ...]
    ) -> Curve:
        on = problem.states["may_be_on"].copy()
        on[len(self._plant.gensets) : len(self._plant.movers)] &= np.array(engines, bool)
        curve = NOTHING
        for shaft, choices in enumerate(variants):
            running = sum(int(bit) << slot for slot, bit in enumerate(on[problem.specs["shaft"] == shaft]))
            curve = together(curve, choices.get(running, IMPOSSIBLE))
        return curve
