import numpy as np
from pytest import approx

from simulators.downsampling import LOAD, MOST_SPANS, DownsampledTrace
from tests.builders import genset, plant


def test_downsampling_keeps_the_energy_the_peak_and_the_gaps_in_bounded_memory():
    ship = plant(genset())
    trace = DownsampledTrace()
    load_kw = np.random.default_rng(0).uniform(0, 900, 16_000)
    for step, kw in enumerate(load_kw):
        trace.add(60.0 * (step + 1600 * (step >= 8000)), 60, ship, [kw], {}, kw, 0)
    mean, _, most = trace.series(LOAD)
    assert (len(mean) <= MOST_SPANS, np.isnan(mean).sum() * trace.span_s) == (True, 1600 * 60)
    assert (np.nansum(mean) * trace.span_s, np.nanmax(most)) == (approx(load_kw.sum() * 60), load_kw.max())
