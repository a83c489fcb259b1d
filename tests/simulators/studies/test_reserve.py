import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from ems import InputError
from interfaces.files.documents import BUNDLED, read_study
from simulators.log_voyage import Profile
from simulators.studies import estimates
from simulators.studies.executor import Executor
from simulators.studies.reserve.case import ReserveStudy, Sizing
from simulators.studies.reserve.learning import learn
from simulators.studies.reserve.margins import MarginPolicy, MonteCarlo
from simulators.studies.reserve.process import Process
from simulators.studies.reserve.sizing import designs
from simulators.studies.reserve.study import study
from simulators.voyage import SCENARIO_EPOCH
from tests.builders import genset, plant

COEFFICIENTS = [0.0345, 0.1552, 0.2069, 0.2586]


@pytest.fixture(scope="module")
def pandey():
    return study(*read_study(BUNDLED / "studies/reserve.yaml", ReserveStudy, None), None, Executor())


def hourly(load_kw, kept=slice(None)):
    start_s = 3600.0 * np.arange(len(load_kw))[kept]
    return Profile(
        SCENARIO_EPOCH, start_s, np.full(len(start_s), 3600.0), np.array(load_kw, float)[kept], 3600
    )


def test_the_margins_give_the_recalculated_failures_and_excess(pandey):
    found = {
        (one.margin_kw, one.margin_share): (one.failures_per_year.value, one.excess_kwh_per_year.value)
        for one in pandey.fixed + pandey.proportional
    }
    assert found[11, 0] == (approx(6.4, abs=0.6), approx(96_400, abs=500))
    assert found[10, 0] == (approx(16.5, abs=0.8), approx(87_667, abs=500))
    assert found[0, 0.753] == (approx(10.4, abs=0.6), approx(329_842, abs=500))


def test_at_equal_failures_the_fixed_margin_wastes_far_less(pandey):
    fixed = pandey.fixed_at_equal_failures
    share = pandey.proportional_at_equal_failures
    assert [fixed.failures_per_year.value, share.failures_per_year.value] == approx([6, 6], abs=0.4)
    assert 3 * fixed.excess_kwh_per_year.high < share.excess_kwh_per_year.low
    assert not any(one.margin_share for one in pandey.pareto_front if one.failures_per_year.value < 100)
    assert plant(genset(), **pandey.plant_fragment).min_margin_kw == fixed.margin_kw


def test_failures_fall_to_none_as_the_supply_follows_the_load(pandey):
    rates = [one.failures_per_year.value for one in pandey.by_correlation]
    assert (rates == sorted(rates, reverse=True), rates[0] > 500, rates[-1]) == (True, True, 0)


def test_for_white_noise_failures_and_free_periods_are_those_of_a_coin():
    years = MonteCarlo(Process(mean_kw=100, noise_kw=1), None, 200, 3, 0.1)
    (margin,) = years.simulate(
        [MarginPolicy(2.5758, 0, 0.5)], "", Executor()
    )  # exceeded in 0.5 % of the hours
    assert margin.failures_per_year.low < 8760 * 0.005 * 0.995 < margin.failures_per_year.high
    assert margin.failure_free_h.value == approx(np.log(0.8) / np.log(0.995), abs=3)


@pytest.mark.parametrize("kept", [slice(None), np.arange(4000) % 400 < 350], ids=["whole", "with gaps"])
def test_the_trend_and_the_order_are_recovered_from_a_log(kept):
    noise = lfilter([1], [1, *-np.array(COEFFICIENTS)], np.random.default_rng(1).normal(0, 6.896, 4000))
    learnt = learn(hourly(150 + 40 * np.sin(2 * np.pi * np.arange(4000) / 24) + noise, kept), None)
    load = learnt.process
    (cycle,) = learnt.process.cycles
    assert (load.mean_kw, load.noise_kw) == (approx(150, abs=1), approx(6.896, abs=0.2))
    assert (cycle.period_h, cycle.amplitude_kw, cycle.phase_rad) == (
        24,
        approx(40, abs=1),
        approx(0, abs=0.03),
    )
    assert (load.coefficients, learnt.diagnosis.residuals_are_white) == (approx(COEFFICIENTS, abs=0.05), True)


def test_a_pattern_beyond_the_models_reach_fails_the_residual_test():
    noise = lfilter([1], [1, *[0] * 30, -0.7], np.random.default_rng(1).normal(0, 5, 3000))
    assert not learn(hourly(100 + noise), None).diagnosis.residuals_are_white


@pytest.mark.parametrize(("load_kw", "said"), [([5.0] * 200, "never changes"), (range(30), "has 30 samples")])
def test_a_log_that_teaches_nothing_is_refused(load_kw, said):
    with pytest.raises(InputError, match=said):
        learn(hourly(load_kw), None)


def test_the_designs_trade_cost_for_failures_and_their_thresholds_are_in_order(pandey):
    cheapest = pandey.designs[0]
    dearest = pandey.designs[-1]
    assert dearest.failures_per_year.high < cheapest.failures_per_year.low / 10
    assert dearest.sets > cheapest.sets
    assert all(d.shed_below <= d.restore_above and d.start_below <= d.stop_above for d in pandey.designs)


def test_a_lone_set_fails_as_often_as_the_plant_file_says():
    ship = plant(genset(mtbf_h=500, failure_exponent=0), vital_fraction=1)
    sizing = Sizing.model_validate(
        {"search": {"generations": 5, "population": 12}, "repairs": {"mean_h": 20}, "shed_price_per_kwh": 0}
    )
    cheapest = designs(
        sizing, MonteCarlo(Process(mean_kw=600, noise_kw=1), None, 10, 1, 0.1), ship, Executor()
    )[0]
    assert (cheapest.sets, cheapest.failures_per_year.value) == (1, approx(8760 / 521, rel=0.12))


def test_the_intervals_hold_the_true_value_about_19_times_in_20():
    samples = np.random.default_rng(0).normal(0, 1, (400, 1000))
    for estimate, true in (
        (estimates.mean, 0),
        (lambda some: estimates.quantile(some, 0.1), -1.28155),
        (lambda some: estimates.statistic(some, np.std), 1),
    ):
        assert 0.92 <= np.mean([one.low <= true <= one.high for one in map(estimate, samples)]) <= 0.98
