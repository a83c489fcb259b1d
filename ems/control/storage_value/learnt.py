"""The value over the learnt forecast. It is kept warm, and looks a few steps further at each review."""

from typing import NamedTuple

import numpy as np

from ems.control import tuning
from ems.control.arrays import StoredArray
from ems.control.load_forecast.chain import Chain
from ems.control.load_forecast.point import Point
from ems.control.storage_value.programme import Programme
from ems.jit import Floats


class Values(NamedTuple):
    programme: int
    bands: tuple[int, ...]
    after: StoredArray
    """By band, commitment and level."""

    present: int | None

    def of(self, band: int | None) -> Floats:
        """For a band that is new, that of the one that the load was in."""
        return np.asarray(self.after[self.bands.index(band if band in self.bands else self.present)])


def iterate(programme: Programme, chain: Chain, before: Values | None) -> Values:
    bands = tuple(chain.bands)
    points = [band.point for band in chain.bands.values()]
    moves, ending = chain.moves()
    prices = np.array([refill_g_per_kws(programme, point, chain.at_sea_s) for point in points])
    ends = -prices[:, None] * programme.stored_kws
    work = tuning.WORK
    if before is None or before.programme != programme.name:
        after = np.repeat(ends[:, None], len(programme.commitments), axis=1)
        work *= tuning.FRESH_WORK
    elif before.bands == bands:
        after = before.after
    else:
        after = np.array([before.of(band) for band in bands])
    tables = [programme.table_at(point) for point in points]
    return Values(
        programme.name, bands, programme.sweep(tables, moves, ending * ends, after, work), chain.present
    )


def if_unplugged(programme: Programme, chain: Chain, after: Floats) -> Floats:
    """Time at the quay cannot be counted on, so energy that is cheaper there is taken at once.

    It is worth at least half way from its price to its worth at sea. That is too little to run an engine for.
    """
    ashore = programme.energy_weight * programme.shore_g_per_kws
    at_sea = refill_g_per_kws(programme, chain.point, 0.0)
    if not (programme.values_energy and ashore < at_sea):
        return after
    lacking_g = np.maximum((ashore + at_sea) / 2 * programme.level_kws + np.diff(after).min(axis=0), 0.0)
    return np.asarray(after - np.append(0.0, lacking_g.cumsum()))


def refill_g_per_kws(programme: Programme, point: Point, at_sea_s: float) -> float:
    """What stored energy is worth where the look ahead ends: the cheapest way to refill from there.

    A ship at the quay will leave it, and a plug-in at sea will return.
    """
    aboard = programme.prices.aboard_g_per_kws
    at_sea = programme.energy_weight * programme.prices.best_g_per_kws
    if programme.is_plug_in and not point.is_ashore:
        ashore = programme.energy_weight * programme.shore_g_per_kws
        doubt = at_sea_s / (at_sea_s + tuning.SHORE_PATIENCE_S)
        return min(ashore + (at_sea - ashore) * doubt, at_sea)
    if programme.engines_kw == 0:
        return tuning.SCARCE * max(aboard, programme.shore_g_per_kws if programme.is_plug_in else 0.0)
    if not point.is_ashore and programme.values_energy and programme.needs_batteries(point):
        return tuning.SCARCE * aboard
    return at_sea
