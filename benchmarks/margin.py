"""How often load that the learner has not yet seen outgrows its margin, beside a margin of 10 %."""

import os
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.report import Figure
from benchmarks.voyages import small_vessel_trip
from ems.control import tuning
from ems.control.load_forecast.margin import Margin, MarginLearner
from interfaces.files.documents import read_scenario
from interfaces.files.logs import Names, read_log
from simulators.voyage import ScenarioVoyage

RISKS = (0.05, 0.01, 0.001)


def pandey(seed, hours=3 * 8760):
    """The paper's hourly load: a daily swing, and an autoregression of order four."""
    noise = np.random.default_rng(seed).normal(0, 6.896, hours)
    swing = 50 + 40 * np.sin(2 * np.pi * np.arange(hours) / 24)
    return np.maximum(swing + lfilter([1], [1, -0.0345, -0.1552, -0.2069, -0.2586], noise), 0)


def heavy_tailed(seed, seconds=86_400):
    shocks = np.random.default_rng(seed).standard_t(3, seconds)
    return 1000 + lfilter([8], [1, -0.98], shocks)


def exceeded(load_kw, step_s, horizon_s, risk):
    """How often the load then rose above the margin, and the mean margin; then the same for 10 %."""
    learner = MarginLearner(horizon_s, step_s, risk)
    steps = round(horizon_s / step_s)
    margin = Margin()
    margins_kw = []
    for kw in load_kw[:-steps].tolist():
        margin = learner.learn(margin, kw, step_s)
        is_learnt = margin.model and len(margin.model.errors_kw) >= tuning.LEAST_ERRORS
        margins_kw.append(learner.rise_kw(margin, kw, 0.0, tuning.HEADROOM) if is_learnt else np.nan)
    learnt = ~np.isnan(margins_kw)
    now_kw, margins_kw = load_kw[:-steps][learnt], np.array(margins_kw)[learnt]
    rise_kw = np.lib.stride_tricks.sliding_window_view(load_kw[1:], steps).max(axis=1)[learnt] - now_kw
    return [((rise_kw > kw).mean(), kw.mean()) for kw in (margins_kw, 0.1 * now_kw)]


def _loads():
    def sailed(voyage):
        return np.array([conditions.aux_kw for conditions in voyage])

    yield "Pandey's load, three years", pandey(1), 3600, 3600
    yield "Heavy-tailed noise, a day", heavy_tailed(1), 1, 60
    yield "Ferry day", sailed(ScenarioVoyage(read_scenario("ferry-day", None))), 1, 50
    yield "Small vessel, 16 trips", np.concatenate([sailed(small_vessel_trip(s)) for s in range(16)]), 1, 60
    if folder := os.environ.get("EMS_REFERENCE_DATA"):
        yield (
            "Cruise ship, 26 weeks",
            read_log(Path(folder) / "cruise-ship-load.csv", Names(["totalElectricDemand"])).load_kw,
            900,
            900,
        )


def figures():
    for name, load_kw, step_s, horizon_s in _loads():
        for risk in RISKS:
            (ours, ours_kw), (fixed, fixed_kw) = exceeded(load_kw, step_s, horizon_s, risk)
            yield Figure(
                f"{name}, risk {risk:.1%}",
                f"{ours:.2%} with {ours_kw:.0f} kW",
                f"{fixed:.2%} with {fixed_kw:.0f} kW",
                f"at most {2 * risk:.1%}",
                ours <= 2 * risk,
            )
