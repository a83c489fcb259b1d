import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from ems import InputError, Plant, Solver
from interfaces.files.documents import BUNDLED, read_study
from simulators.studies import pareto
from simulators.studies.concepts import exact, outages, swarm
from simulators.studies.concepts.case import ConceptStudy
from simulators.studies.concepts.duty import OperatingPoints, duty_of, evaluate
from simulators.studies.concepts.study import study
from simulators.studies.executor import Executor
from simulators.studies.sets import tabulate
from tests.builders import genset, plant, state

KG_IN_MILLION_LBM = 453_592.37


@pytest.fixture(scope="module")
def zhang():
    return study(*read_study(BUNDLED / "studies/concepts.yaml", ConceptStudy, None), "exact", Executor())


def case_of(*segments, **more):
    legs = [{"duration_h": 1000, **segment} for segment in segments]
    return ConceptStudy.model_validate(
        {"format": 1, "units": [2, 3], "segments": legs, "samples": 100, **more}
    )


def duty(ship, current, segment, **more):
    case = case_of(segment, **more)
    members = tuple(range(len(ship.gensets)))
    return duty_of(case, ship, tabulate(ship.gensets), members, case.segments[0], 1.0, current), case


def test_the_catalogue_gives_the_alternatives_and_loads_of_the_thesis(zhang):
    assert [[kw / 1000 for kw in one.ratings_kw[0]] for one in zhang.alternatives] == [
        [5, 15, 20, 40],
        [20, 20, 20, 20],
        [4.5, 4.5, 11, 20, 40],
        [4.5, 4.5, 15, 20, 36],
        [5, 5, 15, 15, 40],
        [5, 15, 20, 20, 20],
        [11, 11, 11, 11, 36],
        [15, 15, 15, 15, 20],
    ]
    loads = [(one.load_kw, round(one.power_factor, 3)) for one in zhang.segments]
    assert loads == [(10305, 0.839), (37636, 0.883), (69305, 0.995)]


def test_dc_mission_fuel_is_the_recalculated_optimum_and_ac_burns_more(zhang):
    dc, ac = (
        [one.runs[current].fuel_kg / KG_IN_MILLION_LBM for one in zhang.alternatives]
        for current in ("dc", "ac")
    )
    assert dc == approx([564.9, 589.0, 567.3, 572.8, 572.1, 594.2, 584.4, 604.6], rel=0.005)
    assert all(1 < a / d < 1.02 for a, d in zip(ac, dc, strict=True))


def test_the_exact_method_is_never_worse_than_the_swarm_which_comes_close(zhang):
    ratios = [run.swarm_fuel_kg / run.fuel_kg for one in zhang.alternatives for run in one.runs.values()]
    assert 1 - 1e-7 <= min(ratios) <= max(ratios) < 1.02


def test_every_dispatch_keeps_the_constraints_of_the_thesis(zhang):
    for one, current in product(zhang.alternatives, ("ac", "dc")):
        for load, vital_kw, run in zip(
            zhang.segments, (8985, 27985, 12285), one.runs[current].segments, strict=True
        ):
            for way in (run.least_fuel, run.best_by_probability, run.best_by_energy):
                sets = zip(one.ratings_kw[0], way.power_kw, way.reactive_kvar, strict=True)
                rated, kw, kvar = np.array([row for row in sets if row[1] is not None]).T
                assert (len(rated) >= 2, rated.sum() - rated.max() >= vital_kw) == (True, True)
                assert (np.hypot(kw, kvar) <= rated + 0.2).all()
                assert (kvar <= math.sqrt(3) * kw + 0.2).all()
                if current == "dc":
                    assert (kw.sum(), kvar.sum()) == (approx(load.load_kw / 0.975 / 0.965, abs=0.3), 0)
                else:
                    assert kvar.sum() == approx(
                        load.load_kw * math.tan(math.acos(load.power_factor)), abs=0.3
                    )


def test_the_most_frugal_and_the_most_reliable_plants_are_not_dominated(zhang):
    lost = {one.number: one.runs["dc"].energy_front[-1].unserved_kwh.value for one in zhang.alternatives}
    assert (min(lost, key=lost.get), max(lost, key=lost.get)) == (7, 1)
    assert (
        {1, 7}
        <= set(zhang.non_dominated["dc"]["energy"]) - {8, 6, 2}
        == set(zhang.non_dominated["dc"]["energy"])
    )


def test_a_plant_that_is_found_runs_as_a_plant_file_at_the_same_fuel(zhang):
    first = zhang.alternatives[0]
    setpoints = Solver(Plant.model_validate(first.plant)).solve(state(69305 / 0.975 / 0.965))
    assert 3.6 * setpoints.objectives.fuel_g_per_s == approx(
        first.runs["dc"].segments[2].fuel_kg_per_h, rel=1e-3
    )


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(["ac", "dc"]), st.booleans())
def test_on_random_plants_no_swarm_or_random_sharing_beats_the_exact_method(seed, current, leading):
    rng = np.random.default_rng(seed)
    curves = [
        {"load": [0.25, 0.5, 0.75, 1], "g_per_kwh": rng.uniform(190, 250, 4).tolist()} for _ in range(4)
    ]
    sizes = rng.uniform(300, 2000, 4).round()
    ship = plant(*(genset(f"g{n}", rated_kw=kw, min_kw=kw / 10, sfc=curves[n]) for n, kw in enumerate(sizes)))
    load = {
        "vital_kw": rng.uniform(0.2, 0.75) * sizes.sum(),
        "leading": leading,
        "power_factor": 0.96 if leading else 0.85,
    }
    own, _ = duty(ship, current, load)
    on = rng.random((5000, 4)) < 0.8
    parts = rng.random((5000, 4)) * sizes
    parts = on * parts / np.maximum((on * parts).sum(axis=1, keepdims=True), 1e-9)
    tried = evaluate(own, OperatingPoints(on, parts * own.generated_kw, parts * own.kvar))
    others = [
        *tried.fuel_kg_per_h[~tried.violations.any(axis=1)],
        *evaluate(own, swarm.least_fuel(own, rng))[0],
    ]
    assert evaluate(own, exact.solve(own)).fuel_kg_per_h.min() <= min(others) * (1 + 1e-6)


def test_the_probability_metric_is_that_of_equations_42_to_44():
    ship = plant(genset(mtbf_h=2000, failure_exponent=1), min_running_sets=1)
    distribution = {"currents": ["dc"], "distribution_loss": 0, "conversion_loss": 0}
    case = case_of(
        {"vital_kw": 500}, {"vital_kw": 1000, "duration_h": 3000}, units=[1, 1], distribution=distribution
    )
    (point,) = study(case, ship, "exact", Executor()).alternatives[0].runs["dc"].probability_front
    assert point.qos == approx(1 / (0.25 * 1000 / 2000 * math.exp(-0.5)) + 1 / (0.75 * 3000 / 2000))
    assert point.fuel_kg == approx(1000 * 500 * 0.212 + 3000 * 1000 * 0.204)


@pytest.mark.parametrize(("spares", "out_h"), [(0, 48), (1, 0.25)])
def test_unserved_energy_agrees_with_renewal_theory(spares, out_h):
    ship = plant(genset(count=1 + spares, mtbf_h=3000, start_time_s=900))
    own, case = duty(ship, "dc", {"vital_kw": 470}, samples=20_000)
    on = np.array([[True, *[False] * spares]])
    draws = outages.draw(case, own, np.random.default_rng(0))
    kw, variance = outages.unserved_kw(own, OperatingPoints(on, on * own.generated_kw, on * 0.0), draws)
    life_h = 3000 * math.exp(2 * (1 - own.generated_kw / 1000))
    assert kw[0] == approx(own.generated_kw * out_h / (life_h + 48), abs=4 * variance[0] ** 0.5)
    assert variance[0] ** 0.5 < 0.01 * kw[0]


def test_with_two_buses_each_division_of_the_sets_is_an_alternative():
    ship = plant(genset("small", rated_kw=500), genset("large"))
    distribution = {"bus_shares": [1, 1], "currents": ["dc"]}
    made = study(
        case_of({"vital_kw": 1200}, total_kw=2000, distribution=distribution), ship, "exact", Executor()
    )
    found = {str(sorted(one.ratings_kw)): bool(one.runs) for one in made.alternatives}
    assert found == {
        "[[1000.0], [1000.0]]": True,
        "[[500.0, 500.0], [1000.0]]": True,
        "[[500.0], [500.0, 1000.0]]": False,
    }
    assert all(Plant.model_validate(one.plant).bus_ids == ["bus1", "bus2"] for one in made.alternatives)


def test_the_swarms_front_comes_close_to_the_exact_one():
    ship = plant(genset("small", rated_kw=500), genset("large"))
    case = case_of({"vital_kw": 700}, total_kw=2000, units=[3, 3], distribution={"currents": ["ac"]})
    ours, theirs = (
        study(case, ship, method, Executor()).alternatives[0].runs["ac"] for method in ("exact", "swarm")
    )
    assert 1 - 1e-7 <= theirs.fuel_kg / ours.fuel_kg < 1.01
    assert 0.97 < theirs.probability_front[-1].qos / ours.probability_front[-1].qos < 1.001
    assert theirs.energy_front[-1].unserved_kwh.value <= theirs.energy_front[0].unserved_kwh.value


@pytest.mark.parametrize(
    ("load_kw", "total_kw", "said"),
    [(500, 2500, "no 2 to 3 sets of 1000 kW make 2500"), (1990, 2000, "no plant will do")],
)
def test_an_impossible_study_says_why(load_kw, total_kw, said):
    with pytest.raises(InputError, match=said):
        study(case_of({"vital_kw": load_kw}, total_kw=total_kw), plant(genset()), "exact", Executor())


@given(
    st.lists(
        st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=1, max_size=5),
        min_size=1,
        max_size=3,
    )
)
def test_the_front_of_sums_is_that_of_every_combination(fronts):
    sums = {tuple(np.sum(choice, axis=0)) for choice in product(*fronts)}
    best = sorted(p for p in sums if not any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in sums))
    assert [tuple(row) for row in pareto.front_of_sums([np.array(one, float) for one in fronts])] == best


def test_a_catalogue_of_unlike_fuels_is_compared_by_energy():
    ship = plant(genset("mgo", count=2), genset("gas", fuel="lng"))
    diesel, _, gas = tabulate(ship.gensets, ship.bunkers).fuel_kg_per_h[:, -1]
    assert (diesel, gas) == approx((204, 204 * 49.1 / 42.7))
