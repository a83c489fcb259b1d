"""The yardsticks for the optimiser: differential evolution, and SciPy's Nelder-Mead.

Both share the product's cost function and power balance, and nothing of its search.
"""

import itertools

import numba
import numpy as np
from scipy.optimize import minimize

from ems.dispatch.balance import balance_anyhow, open_free, place
from ems.dispatch.dispatcher import Dispatcher
from ems.dispatch.objectives import commitment_value, running_value
from ems.dispatch.problem import Problem, burns_fuel
from ems.jit import Floats, Records
from ems.plant.physics import GENSET, clamp


@numba.njit(_nrt=False)
def _gene_value(problem: Problem, on: Records, genes: Floats, point: Records) -> float:
    """Genes: a power and a speed for each unit, and which unit or shaft takes up the balance."""
    units = len(point)
    slack = min(int(genes[2 * units] * units), units - 1)
    for i in range(units):
        spec, state = problem.specs[i], problem.states[i]
        low, high = state.free_low_kw, state.free_high_kw
        gene = 1.1 * genes[i] - 0.05  # limits and idle each get a stretch of the gene, so that they are hit
        if low < 0 < high:
            kw = high * max(gene - 0.55, 0) / 0.45 + low * max(0.45 - gene, 0) / 0.45
        else:
            kw = low + (high - low) * gene
        point[i].rpm = spec.min_rpm + (spec.max_rpm - spec.min_rpm) * (1.1 * genes[units + i] - 0.05)
        place(problem, point, i, on[i], clamp(kw, low, high))
        takes_up = spec.shaft >= 0 and (genes[units + i] > 0.5 or spec.shaft == problem.specs[slack].shaft)
        if i == slack or takes_up:
            open_free(state, point[i])
    return running_value(problem, point, balance_anyhow(problem, point)) + commitment_value(problem, point)


@numba.njit
def _evolve(
    problem: Problem, on: Records, size: int, generations: int, seed: int, point: Records
) -> tuple[float, Floats]:
    np.random.seed(seed)
    length = 2 * len(point) + 1
    herd, child = np.random.random((size, length)), np.empty(length)
    values = np.array([_gene_value(problem, on, genes, point) for genes in herd])
    for generation in range(generations):
        best = values.argmin()
        for k in range(size):
            a, b, c = np.random.randint(size), np.random.randint(size), np.random.randint(size)
            base = best if generation > 0.7 * generations else a  # the last generations polish
            scale, crossover = 0.4 + 0.5 * np.random.random(), 0.9 if k % 2 else 0.3
            for g in range(length):
                mutant = herd[base, g] + scale * (herd[b, g] - herd[c, g])
                child[g] = min(max(mutant, 0.0), 1.0) if np.random.random() < crossover else herd[k, g]
            value = _gene_value(problem, on, child, point)
            if value <= values[k]:
                values[k] = value
                herd[k] = child
    return values.min(), herd[values.argmin()]


def differential_evolution(dispatcher: Dispatcher, problem: Problem) -> tuple[float, Records]:
    """A short run for every commitment, then long ones for the best four, and a polish."""
    states, point = problem.states, dispatcher.new_point()
    choices = [[on for on in (False, True) if state["may_be_on" if on else "may_be_off"]] for state in states]
    commitments = [
        np.array(on)
        for on in itertools.product(*choices)
        if all(on[twin] >= on[i] for i, twin in enumerate(states["twin"]) if twin >= 0)
    ]
    commitments.sort(key=lambda on: _evolve(problem, on, 30, 80, 0, point)[0])
    runs = [(*_evolve(problem, on, 60, 400, seed, point), on) for on in commitments[:4] for seed in (1, 2)]
    _, genes, on = min(runs, key=lambda run: run[0])
    polished = minimize(
        lambda x: _gene_value(problem, on, x, point),
        genes,
        method="Nelder-Mead",
        bounds=[(0, 1)] * len(genes),
        options={"adaptive": True, "maxfev": 3000, "fatol": 1e-7},
    )
    return _gene_value(problem, on, polished.x, point), point


@numba.njit(_nrt=False)
def _paper_value(x: Floats, problem: Problem, point: Records) -> float:
    """The paper's variables: each unit's power, then each genset's speed. An engine at zero is off."""
    speed = len(point)
    for i in range(len(point)):
        spec, state = problem.specs[i], problem.states[i]
        if spec.kind == GENSET:
            point[i].rpm = x[speed]
            speed += 1
        on = state.may_be_on and (x[i] > 1 or not state.may_be_off or not burns_fuel(spec))
        place(problem, point, i, on, clamp(x[i], state.free_low_kw, state.free_high_kw))
        if burns_fuel(spec):
            open_free(state, point[i])
    return running_value(problem, point, balance_anyhow(problem, point)) + commitment_value(problem, point)


def scipy_nelder_mead(dispatcher: Dispatcher, problem: Problem) -> tuple[float, Records]:
    """One search with default options from the rule-based point. The problem must be prepared."""
    baseline, point = dispatcher.baseline, dispatcher.new_point()
    start = np.concatenate([baseline["kw"], baseline["rpm"][: len(dispatcher.plant.gensets)]])
    result = minimize(_paper_value, start, args=(problem, point), method="Nelder-Mead")
    return _paper_value(result.x, problem, point), point
