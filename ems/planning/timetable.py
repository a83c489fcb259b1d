"""A mission's forecast, cut into the periods of a plan.

`edges_s` are the times at which the periods begin and end, counted from the beginning of the first leg.
"""

from collections.abc import Sequence

import numpy as np

from ems.jit import Floats
from ems.planning.plan import ShorePeriod
from ems.signals.mission import Forecast


def loads_kw(forecast: Forecast, edges_s: Floats, otherwise_kw: float) -> list[float]:
    """Each period's mean. `otherwise_kw` holds wherever the forecast gives no load."""
    above_kw = [0.0 if leg.aux_load_kw is None else leg.aux_load_kw - otherwise_kw for leg in forecast.legs]
    return list(np.maximum(otherwise_kw + _means(forecast, above_kw, edges_s), 0.0).tolist())


def shore_periods(forecast: Forecast, edges_s: Floats) -> list[ShorePeriod]:
    """The time at the quay is rounded to whole periods as it adds up, so that short calls are not lost."""
    prices = [leg.price_per_kwh if leg.shore else None for leg in forecast.legs]
    ashore = _means(forecast, [leg.shore for leg in forecast.legs], edges_s)
    priced = _means(forecast, [price is not None for price in prices], edges_s)
    paid = _means(forecast, [price or 0.0 for price in prices], edges_s)
    periods_so_far = np.floor(ashore.cumsum() + 0.5)
    return [
        ShorePeriod(period=t, price_per_kwh=paid[t] / priced[t] if priced[t] > ashore[t] / 2 else None)
        for t in np.flatnonzero(np.diff(periods_so_far, prepend=0)).tolist()
    ]


def _means(forecast: Forecast, values: Sequence[float], edges_s: Floats) -> Floats:
    """By period, of a value for each leg. Before the first leg and after the last, the value is zero."""
    durations_s = np.array([0.0, *(leg.duration_s for leg in forecast.legs)])
    ends_s = durations_s.cumsum()
    integrals = (durations_s * [0.0, *values]).cumsum()
    rounds = np.maximum(edges_s // ends_s[-1], 0) * forecast.repeat
    at_edges = rounds * integrals[-1] + np.interp(edges_s - rounds * ends_s[-1], ends_s, integrals)
    return np.asarray(np.diff(at_edges) / np.diff(edges_s))
