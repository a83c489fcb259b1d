"""The valve-point case, whose cost curves have a cusp at every valve, and larger cases like it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.report import Figure
from benchmarks.voyages import reference_data
from ems import Plant, PmsTelemetry, Snapshot, Solver
from ems.jit import Floats

KNOWN_OPTIMUM = 8234.07
CASES = 500


def read_units(folder: Path) -> Floats:
    """Rows of a, b, c, e, f, least and most power."""
    return np.loadtxt(folder / "valve-point-3.csv", delimiter=",", skiprows=1)[:, 1:]


def random_units(rng: np.random.Generator, count: int) -> Floats:
    most = rng.integers(120, 680, count)
    drawn = rng.uniform([100, 7.7, 0.0002, 100, 0.03], [600, 8.6, 0.004, 300, 0.085], (count, 5))
    return np.column_stack([drawn, np.round(most * rng.uniform(0, 0.35, count)), most])


def _table(unit: Floats, spacing: float) -> tuple[Floats, Floats]:
    a, b, c, e, f, least, most = unit
    power = np.linspace(least, most, round((most - least) / spacing) + 1)
    return power, a + b * power + c * power**2 + np.abs(e * np.sin(f * (least - power)))


def dispatched(units: Floats, demand: float, spacing: float = 1.0, *, all_on: bool = True) -> float:
    """Our answer, with the case's MW as kW and its cost as kg/h."""
    gensets = []
    for n, unit in enumerate(units):
        power, cost = _table(unit, spacing)
        flow = {"power_kw": power.tolist(), "kg_per_h": cost.tolist()}
        gensets.append(
            {"id": f"u{n}", "rated_kw": unit[6], "min_kw": unit[5], "fuel_flow": flow, "must_run": all_on}
        )
    plant = Plant.model_validate({"format": 1, "reserve": "none", "gensets": gensets})
    return Solver(plant).solve(Snapshot(pms=PmsTelemetry(aux_load_kw=demand))).objectives.fuel_g_per_s * 3.6


def exact(units: Floats, demand: int, *, all_on: bool = True) -> float:
    """A dynamic programme over whole MW, which is exact for tables with a point at each."""
    least = np.full(demand + 1, np.inf)
    least[0] = 0
    for unit in units:
        grown = np.full_like(least, np.inf) if all_on else least.copy()
        for power, cost in zip(*_table(unit, 1.0), strict=True):
            if (at := round(power)) <= demand:
                np.minimum(grown[at:], least[: demand + 1 - at] + cost, out=grown[at:])
        least = grown
    return float(least[demand])


def excess(seed: int, *, all_on: bool = True) -> float:
    rng = np.random.default_rng(seed)
    units = random_units(rng, 12)
    demand = round(np.interp(rng.uniform(0.05, 0.95), [0, 1], units[:, 5:].sum(axis=0)))
    return dispatched(units, demand, all_on=all_on) / exact(units, demand, all_on=all_on) - 1


def figures() -> Iterator[Figure]:
    if folder := reference_data():
        cost = dispatched(read_units(folder), 850, spacing=0.1)
        yield Figure(
            "Three units at 850 MW",
            f"{cost:.2f}",
            f"{KNOWN_OPTIMUM}",
            "0.05 %",
            abs(cost / KNOWN_OPTIMUM - 1) <= 5e-4,
        )
    for all_on, kind in ((True, "all on"), (False, "free to stop")):
        worst = max(excess(seed, all_on=all_on) for seed in range(CASES))
        yield Figure(
            f"Worst of {CASES} cases of twelve units, {kind}",
            f"{worst:+.3%}",
            "exact programme",
            "0.1 %",
            worst <= 1e-3,
        )
