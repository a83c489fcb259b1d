"""What running a unit counts for, the choices of gensets in an island, and the least fuel of each choice."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ems.jit import Floats, Ints, kernel
from ems.plant.operations import OperatingRules
from ems.plant.valuation import Valuation
from simulators.baselines.hindsight.stage_cost import OVER_CONTINUOUS_G_PER_KWS, STANDBY_G_PER_KWS
from simulators.ship.curves import Values
from simulators.ship.devices.genset import Genset
from simulators.ship.devices.prime_mover import PrimeMover
from simulators.ship.machinery import least_fuel

GRID = 1500
"""The sets' sharing is tabulated at this many powers, from nothing to all that they can supply."""
MOST_CHOICES = 64
"""More choices of gensets than this are thinned out."""
STEEPEST_G_PER_KWS = 0.08
"""A mean slope above this comes from a penalty, and not from fuel."""
NEVER_G = 1e9
"""The price of a start that would fail."""


class RunningCost(NamedTuple):
    per_gram: float
    """Of its fuel curve."""
    g_per_s: float
    g_per_rpm_s: float
    start_g: float
    """With the cooling down that must follow it."""

    @classmethod
    def of(cls, mover: PrimeMover, valuation: Valuation) -> "RunningCost":
        """With the fuel that it is on now, and what it really burns."""
        spec = mover.spec
        per_gram = mover.fuel_gain * valuation.of_burn(mover.burn)
        return cls(
            per_gram,
            g_per_s=valuation.g_per_money * spec.cost_per_h / 3600,
            g_per_rpm_s=valuation.g_per_money * spec.cost_per_krpm_h / 1000 / 3600,
            start_g=per_gram * (mover.start_fuel_g + mover.cooling_fuel_g)
            + valuation.g_per_money * mover.start_cost,
        )

    def at(self, curve_g_per_s: Values, rpm: Values) -> Values:
        return self.per_gram * curve_g_per_s + self.g_per_s + self.g_per_rpm_s * rpm


@dataclass(frozen=True)
class Group:
    """Gensets or engines that are interchangeable. Only their number matters."""

    ids: tuple[str, ...]
    start_g: float
    must_run: bool
    standby_g_per_s: float
    cost: RunningCost

    @classmethod
    def of(cls, alike: Sequence[PrimeMover], rules: OperatingRules, valuation: Valuation) -> "Group":
        first = alike[0]
        cost = RunningCost.of(first, valuation)
        start_g = cost.start_g + 1e-3 if first.will_start else NEVER_G  # a free start is still a start
        is_kept = first.id in rules.keep_running
        standby_g_per_s = STANDBY_G_PER_KWS * first.rated_kw * (first.spec.standby_only and not is_kept)
        ids = tuple(mover.id for mover in alike)
        return cls(ids, start_g, is_kept and first.will_start, standby_g_per_s, cost)

    @property
    def counts(self) -> range:
        return range(len(self.ids) if self.must_run else 0, len(self.ids) + 1)


class Sharing(NamedTuple):
    """The best sharing among some running sets, at a row of totals from their least load to their most."""

    kw: Floats
    fuel_g_per_s: Floats
    each_kw: Floats
    """A column for each set, in the order of the groups."""


NO_SETS = Sharing(np.zeros(1), np.zeros(1), np.zeros((1, 0)))


class GensetChoices:
    def __init__(
        self, gensets: list[Genset], rules: OperatingRules, valuation: Valuation, *, buses_matter: bool
    ) -> None:
        """It is of the gensets as they are now: those that can take load, with any derating."""
        by_kind: dict[tuple[object, ...], list[Genset]] = {}
        for genset in gensets:
            bus = genset.bus if buses_matter else None
            is_kept = genset.id in rules.keep_running
            state = (genset.high_kw, genset.stuck_kw, genset.will_start, genset.on_fuel, genset.fuel_gain)
            kind = (genset.spec.design, *state, is_kept, bus)
            by_kind.setdefault(kind, []).append(genset)
        self.groups = [Group.of(alike, rules, valuation) for alike in by_kind.values()]
        self.examples = [alike[0] for alike in by_kind.values()]
        """One of each group."""
        self.high_kw = np.array([genset.high_kw for genset in self.examples])
        self._spacing_kw = max(sum(genset.high_kw for genset in gensets), 1.0) / GRID
        self._speeds: list[tuple[Floats, Floats]] = []
        choices = self._worth_planning()
        least_sets = min(rules.min_running_sets, max(map(sum, choices)))
        self.sharings = {counts: one for counts, one in choices.items() if sum(counts) >= least_sets}
        """By the number of sets from each group."""

    def best_rpm(self, group: int, kw: float) -> float:
        return float(np.interp(kw, *self._speeds[group]))

    def _alone(self, genset: Genset, cost: RunningCost) -> Sharing:
        least_kw = least_load_kw(genset)
        high_kw = genset.high_kw if genset.stuck_kw is None else least_kw
        kw = np.linspace(least_kw, high_kw, math.ceil((high_kw - least_kw) / self._spacing_kw) + 1)
        fuel_g_per_s, rpm = least_fuel(genset, kw)
        self._speeds.append((kw, rpm))
        over_kw = np.maximum(kw - max(genset.continuous_kw, least_kw), 0.0)
        return Sharing(kw, cost.at(fuel_g_per_s, rpm) + OVER_CONTINUOUS_G_PER_KWS * over_kw, kw[:, None])

    def _worth_planning(self) -> dict[tuple[int, ...], Sharing]:
        """Every count of every group or, if those are too many, the choices that are best at some load."""
        choices: dict[tuple[int, ...], Sharing] = {(): NO_SETS}
        for group, genset in zip(self.groups, self.examples, strict=True):
            alone = self._alone(genset, group.cost)
            grown = {}
            for counts, sharing in choices.items():
                for count in range(len(group.ids) + 1):
                    sharing = _together(sharing, alone) if count else sharing
                    if count in group.counts:
                        grown[(*counts, count)] = sharing
            choices = grown if len(grown) <= MOST_CHOICES else _thinned(grown)
        return choices


def least_load_kw(genset: Genset) -> float:
    return min(genset.least_kw if genset.stuck_kw is None else genset.stuck_kw, genset.high_kw)


def _together(first: Sharing, second: Sharing) -> Sharing:
    """Min-plus convolution. The grids differ a little, so fuel is compared above a common slope."""
    slope = float(np.ptp(second.fuel_g_per_s) / max(np.ptp(second.kw), 1e-9))
    slope = min(slope, STEEPEST_G_PER_KWS)
    least = np.full(len(first.kw) + len(second.kw) - 1, math.inf)
    of_second = np.zeros(len(least), np.int64)
    _convolve(
        first.fuel_g_per_s - slope * first.kw, second.fuel_g_per_s - slope * second.kw, least, of_second
    )
    of_first = np.arange(len(least)) - of_second
    kw = first.kw[of_first] + second.kw[of_second]
    order = kw.argsort(kind="stable")
    return Sharing(
        kw[order],
        (first.fuel_g_per_s[of_first] + second.fuel_g_per_s[of_second])[order],
        np.hstack([first.each_kw[of_first], second.each_kw[of_second]])[order],
    )


@kernel
def _convolve(first: Floats, second: Floats, least: Floats, of_second: Ints) -> None:
    for j in range(len(second)):
        for i in range(len(first)):
            total = first[i] + second[j]
            if total < least[i + j] - 1e-9:
                least[i + j] = total
                of_second[i + j] = j


def _thinned(choices: dict[tuple[int, ...], Sharing]) -> dict[tuple[int, ...], Sharing]:
    """Greedily, those that bring the least fuel at each load nearest to what all of them give."""
    loads_kw = np.linspace(0, max(sharing.kw[-1] for sharing in choices.values()), GRID)
    fuel = np.array([np.interp(loads_kw, one.kw, one.fuel_g_per_s, 1e9, 1e9) for one in choices.values()])
    several = np.array([sum(counts) > 1 for counts in choices])[:, None]
    fuel = np.hstack([fuel, np.where(several, fuel, 1e9)])  # the reserve may call for two sets at any load
    fuel /= fuel.min(axis=0) + 1e-9
    kept = set()
    best = np.full(fuel.shape[1], math.inf)
    for _ in range(MOST_CHOICES):
        row = int(np.minimum(fuel, best).sum(axis=1).argmin())
        kept.add(row)
        best = np.minimum(best, fuel[row])
    return {
        counts: one for row, (counts, one) in enumerate(choices.items()) if row in kept or sum(counts) < 2
    }
