"""What earlier releases learnt of the load.

A state keeps these records as they were stored, and the first history after an upgrade is seeded from them.
"""

from dataclasses import dataclass, field
from typing import Any

from ems.control.cycle import LONG_AGO_S, Setup
from ems.control.load_forecast.history import History, OpenTick, TickBuffer
from ems.control.load_forecast.point import LoadPoint
from ems.dispatch.problem import ShaftDemand
from ems.schema import NonNegative, Number, Positive


@dataclass(frozen=True, slots=True)
class ReleasedFactors:
    """What an earlier release set its equivalence factor by. Only `recent_load_kw` is still read."""

    excess: NonNegative = 0.0
    recent_load_kw: NonNegative | None = None
    overloaded_s: NonNegative = LONG_AGO_S


@dataclass(frozen=True, slots=True)
class ReleasedLoadModel:
    """An autoregression of one load, from which a margin was sized."""

    spacing_s: Positive
    steps: int
    mean_kw: NonNegative
    gram: list[list[float]]
    moment: list[float]
    errors_kw: list[Number]
    peaks_kw: list[Number]
    rises: tuple[dict[str, NonNegative], ...] = ()
    misses: NonNegative = 0.0


@dataclass(frozen=True, slots=True)
class ReleasedBand:
    """One band of load in an earlier release's Markov chain."""

    point: list[Any]
    """The load by class, two margins, the shafts' demands, whether on shore power, and unused entries."""
    visits: NonNegative = 0.0
    onward: dict[int, NonNegative] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class ReleasedChain:
    """A Markov chain over bands of load."""

    bands: dict[int, ReleasedBand] = field(default_factory=dict)
    present: int | None = None
    counted: int | None = None
    counted_age_s: NonNegative = 0.0
    at_sea_s: NonNegative = 0.0


def history_from(
    setup: Setup, chain: ReleasedChain | None, factors: ReleasedFactors, present: LoadPoint
) -> History:
    """Make up a history from what an earlier release learnt, so that an upgrade does not begin blind.

    The history visits each load of the old chain, the longer the more visits the chain had counted. Without a
    chain it holds the recent load.
    """
    visits = {_point_of(band): band.visits for band in chain.bands.values()} if chain else {}
    if not visits and factors.recent_load_kw and not present.shafts:
        scale = factors.recent_load_kw / present.total_kw
        visits = {present._replace(class_kw=tuple(kw * scale for kw in present.class_kw)): 1.0}
    steps_per_visit = min(64 / max(sum(visits.values()), 1e-9), 1.0)
    history = History(setup.tick_s)
    buffer = TickBuffer()
    for point, count in visits.items():
        if point and (len(point.class_kw), len(point.shafts)) == (len(present.class_kw), len(present.shafts)):
            tick = OpenTick(setup.tick_s, point.loads_kw)
            for _ in range(round((count * steps_per_visit + 1) * setup.ticks_in_step)):
                history = history.with_tick(setup, point, "", tick, buffer)
            history = history.with_gap()
    return history


def _point_of(band: ReleasedBand) -> LoadPoint | None:
    """The band's operating point, or None if the stored list is damaged."""
    try:
        class_kw, _, _, shafts, is_ashore, *_ = band.point
        demands = tuple(ShaftDemand(float(kw), float(rpm)) for kw, rpm, *_ in shafts)
        return LoadPoint(tuple(map(float, class_kw)), demands, bool(is_ashore))
    except (TypeError, ValueError):
        return None
