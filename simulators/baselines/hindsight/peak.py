"""Hindsight under a demand charge: it sails the voyage under several peaks, and keeps the cheapest.

One peak holds for the whole voyage, and is the same part of each charged connection's rating.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from ems.plant.demand_charge import QUARTER_S, quarter_at
from simulators.baselines.hindsight.survey import Period

TOLERANCE = 0.005
"""The peak is found to within about this part of the connections' rating."""


def hold_to_best_peak(periods: list[Period], rated_kw: float, cost_g: Callable[[], float]) -> None:
    """Limit the periods' shore power to the cheapest peak. `cost_g` sails them under the present limits.

    Each peak is sailed, and not read from the value function, because interpolation between levels of charge
    smears the penalty for running empty. The value function would therefore shun a peak that is just enough.
    """
    demands = [demand for period in periods for demand in period.demands]
    time_s, duration_s, load_kw, charged_kw = np.hstack([demand.at_the_meter() for demand in demands])
    if not charged_kw.any():
        return
    ends = np.cumsum([len(demand) for demand in demands])
    _, quarter_of = np.unique([quarter_at(one) for one in time_s.tolist()], return_inverse=True)
    served_kw = np.clip(load_kw, 0.0, charged_kw)
    room_kw = charged_kw - served_kw
    served_kws = np.bincount(quarter_of, served_kw * duration_s)[quarter_of]
    room_kws = np.bincount(quarter_of, room_kw * duration_s)[quarter_of]

    def hold_to(part: float) -> None:
        """A quarter hour's energy goes to the load first, and the rest is spread over the room to charge."""
        allowed_kws = part * rated_kw * np.maximum(QUARTER_S, duration_s)
        for_load = np.minimum(allowed_kws / np.maximum(served_kws, 1e-9), 1.0)
        for_batteries = np.clip((allowed_kws - served_kws) / np.maximum(room_kws, 1e-9), 0.0, 1.0)
        forgone_kw = (1 - for_load) * served_kw + (1 - for_batteries) * room_kw
        for demand, own_kw in zip(demands, np.split(forgone_kw, ends[:-1]), strict=True):
            demand.forgone_shore_kw = own_kw

    costs_g: dict[float, float] = {}

    def tried(part: float) -> float:
        hold_to(part)
        costs_g[part] = cost_g()
        return costs_g[part]

    best = minimize_scalar(tried, bounds=(0, 1), options={"xatol": TOLERANCE}).x
    if abs(best - round(best)) < 2 * TOLERANCE:  # the search never tries its bounds
        tried(round(best))
    hold_to(min(costs_g, key=costs_g.__getitem__))
