"""The yardsticks for the optimiser: differential evolution, and SciPy's Nelder-Mead.

Both share the product's cost function and power balance, and nothing of its search. They call those
compiled, on the kernel's own arrays, since each takes many thousands of evaluations.
"""

import itertools

import numba
import numpy as np
from scipy.optimize import minimize

from ems.dispatch.builder import ProblemBuilder
from ems.dispatch.kernel import Kernel
from ems.dispatch.kernel.balance import FREE, balance_anyhow, open_window, place
from ems.dispatch.kernel.objectives import commitment_value, running_value
from ems.dispatch.kernel.records import POINT, THE_BUS, Packed
from ems.dispatch.problem import Problem
from ems.dispatch.solution import Baseline
from ems.jit import Floats, Record, Records, direct, inner, kernel
from ems.plant.physics import clamp
from ems.plant.plant import Plant
from ems.signals import Snapshot

POLISHING_FROM = 0.7
"""After this part of its generations, differential evolution mutates only its best member."""


class OpenKernel(Kernel):
    """A kernel that shows what the product keeps inside it."""

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        self._builder = ProblemBuilder(self.model)

    def build(self, snapshot: Snapshot) -> Problem:
        return self._builder.build(snapshot, snapshot.readings(self.plant))

    @property
    def packed(self) -> Packed:
        """The problem that was solved last, with its ranges and prices."""
        return self._packed

    @property
    def tally(self) -> Record:
        """The work that the last search took."""
        return self._work.tables.tally


@inner
def _balanced_value(problem: Packed, point: Records) -> float:
    return running_value(problem, point, balance_anyhow(problem, point)) + commitment_value(problem, point)


@inner
def _stretched(gene: float) -> float:
    """A little beyond 0 to 1, so that a limit has a stretch of the gene, and is hit."""
    return 1.1 * gene - 0.05


@inner
def _gene_kw(gene: float, low_kw: float, high_kw: float) -> float:
    """A unit that can reverse is idle over a stretch in the middle."""
    part = _stretched(gene)
    if low_kw < 0 < high_kw:
        kw = high_kw * max(part - 0.55, 0) / 0.45 + low_kw * max(0.45 - part, 0) / 0.45
    else:
        kw = low_kw + (high_kw - low_kw) * part
    return clamp(kw, low_kw, high_kw)


@kernel
def _gene_value(genes: Floats, problem: Packed, on: Records, point: Records) -> float:
    """Genes: a power and a speed for each unit, and which unit or shaft takes up the balance.

    A unit on a shaft has no speed of its own, so that gene says whether it helps to balance the shaft.
    """
    units = len(point)
    slack = min(int(genes[2 * units] * units), units - 1)
    for i in range(units):
        spec = problem.specs[i]
        unit = problem.units[i]
        speed_gene = genes[units + i]
        point[i].rpm = spec.min_rpm + (spec.max_rpm - spec.min_rpm) * _stretched(speed_gene)
        place(problem, point, i, on[i], _gene_kw(genes[i], unit.free_low_kw, unit.free_high_kw))
        helps = spec.shaft != THE_BUS and (speed_gene > 0.5 or spec.shaft == problem.specs[slack].shaft)
        if i == slack or helps:
            open_window(unit, point[i], FREE)
    return _balanced_value(problem, point)


@numba.njit
def _evolve(
    problem: Packed, on: Records, size: int, generations: int, seed: int, point: Records
) -> tuple[float, Floats]:
    """Returns the best value, and its genes."""
    np.random.seed(seed)
    length = 2 * len(point) + 1
    population = np.random.random((size, length))
    values = np.array([_gene_value(genes, problem, on, point) for genes in population])
    child = np.empty(length)
    for generation in range(generations):
        best = values.argmin()
        for k in range(size):
            base = np.random.randint(size)
            plus = np.random.randint(size)
            minus = np.random.randint(size)
            if generation > POLISHING_FROM * generations:
                base = best
            scale = 0.4 + 0.5 * np.random.random()
            crossover = 0.9 if k % 2 else 0.3
            for g in range(length):
                child[g] = population[k, g]
                if np.random.random() < crossover:
                    mutant = population[base, g] + scale * (population[plus, g] - population[minus, g])
                    child[g] = min(max(mutant, 0.0), 1.0)
            value = _gene_value(child, problem, on, point)
            if value <= values[k]:
                values[k] = value
                population[k] = child
    return values.min(), population[values.argmin()]


def _commitments(units: Records) -> list[Records]:
    """Every allowed one, but for those that only swap alike units."""
    choices = [[False] * bool(unit["may_be_off"]) + [True] * bool(unit["may_be_on"]) for unit in units]
    twins = [(i, twin) for i, twin in enumerate(units["twin"]) if twin >= 0]
    return [np.array(on) for on in itertools.product(*choices) if all(on[twin] >= on[i] for i, twin in twins)]


def differential_evolution(open_kernel: OpenKernel, problem: Problem) -> float:
    """The least value from a short run for every commitment, long ones for the best four, and a polish."""
    open_kernel.solve(problem, Baseline())
    packed = open_kernel.packed
    point = np.zeros(len(problem.units), POINT)
    commitments = sorted(_commitments(packed.units), key=lambda on: _evolve(packed, on, 30, 80, 0, point)[0])
    runs = [(*_evolve(packed, on, 60, 400, seed, point), on) for on in commitments[:4] for seed in (1, 2)]
    _, genes, on = min(runs, key=lambda run: run[0])
    polished = minimize(
        _gene_value,
        genes,
        args=(packed, on, point),
        method="Nelder-Mead",
        bounds=[(0, 1)] * len(genes),
        options={"adaptive": True, "maxfev": 3000, "fatol": 1e-7},
    )
    return float(polished.fun)


@direct  # so that SciPy is not charged for numba's look-up of types
@kernel
def _paper_value(x: Floats, problem: Packed, point: Records) -> float:
    """The paper's variables: each unit's power, then each genset's speed. An engine at zero is off."""
    next_speed = len(point)
    for i in range(len(point)):
        spec = problem.specs[i]
        unit = problem.units[i]
        if spec.is_set:
            point[i].rpm = x[next_speed]
            next_speed += 1
        on = unit.may_be_on and (x[i] > 1 or not unit.may_be_off or not spec.starts)
        place(problem, point, i, on, clamp(x[i], unit.free_low_kw, unit.free_high_kw))
        if spec.starts:
            open_window(unit, point[i], FREE)
    return _balanced_value(problem, point)


def scipy_nelder_mead(open_kernel: OpenKernel, problem: Problem) -> float:
    """The least value found by one search, with default options, from the rule-based dispatch."""
    baseline = open_kernel.solve(problem, Baseline()).dispatch
    speeds_rpm = [baseline.rpm[i] for i in open_kernel.plant.where(lambda able: able.is_set)]
    point = np.zeros(len(problem.units), POINT)
    start = np.array([*baseline.kw, *speeds_rpm])
    return float(minimize(_paper_value, start, args=(open_kernel.packed, point), method="Nelder-Mead").fun)
