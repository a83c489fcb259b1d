"""Hindsight against a bound that shares no code with it: a mixed-integer programme in HiGHS.

Each design's fuel curve is replaced by its convex hull, which lies at or below it, and a battery may
charge and discharge at once. Both only help, so the solver's dual bound is below any real schedule.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.interpolate import PchipInterpolator
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial import ConvexHull

from benchmarks.report import Figure
from benchmarks.voyages import cruise_week, reference_data
from ems import Plant
from simulators.closed_loop import launch, totals
from simulators.log_voyage import LogVoyage

TIME_LIMIT_S = 60


def _hull(genset) -> tuple[list[tuple[float, float]], float]:
    """Lines under the fuel flow in kg/h, as slope and intercept, and the best rate in kg/kWh."""
    load = np.linspace(genset.least_kw / genset.rated_kw, 1, 301)
    kw, sfc = load * genset.rated_kw, PchipInterpolator(genset.sfc.load, genset.sfc.g_per_kwh)(load) / 1000
    edges = ConvexHull(np.column_stack([kw, kw * sfc])).equations
    lines = sorted((-x / y, -offset / y) for x, y, offset in edges if y < 0)
    return lines[:: max(len(lines) // 24, 1)] + lines[-1:], sfc.min()


def lower_bound_kg(plant: Plant, voyage: LogVoyage, time_limit_s: float = TIME_LIMIT_S) -> float:
    """For gensets with `sfc` curves and no losses, one battery with an `efficiency`, and no reserve."""
    load_kw, hours, (battery,) = voyage.profile.load_kw, voyage.step_s / 3600, plant.batteries
    designs: dict[str, list] = {}
    for mover in launch(plant, voyage).machinery.gensets:
        designs.setdefault(mover.spec.design, []).append(mover)
    steps, kinds = len(load_kw), 4 * len(designs) + 3
    lower, upper, cost, whole = (np.full((kinds, steps), value) for value in (0.0, np.inf, 0.0, 0.0))
    same, before, first = sparse.eye(steps), sparse.eye(steps, k=-1), np.eye(1, steps)[0]
    rows, best_rate = [], np.inf

    def require(terms, low, high):
        blocks = [terms.get(kind, sparse.csr_matrix((steps, steps))) for kind in range(kinds)]
        rows.append(LinearConstraint(sparse.hstack(blocks), low, high))

    for d, movers in enumerate(designs.values()):
        on, power, fuel, starts = range(4 * d, 4 * d + 4)
        genset = movers[0].spec
        lines, rate = _hull(genset)
        upper[on], whole[on], cost[fuel], cost[starts] = len(movers), 1, hours, genset.start_fuel_kg
        best_rate = min(best_rate, rate)
        require({power: same, on: -genset.rated_kw * same}, -np.inf, 0)
        require({power: same, on: -genset.least_kw * same}, 0, np.inf)
        require({starts: same, on: before - same}, -first * sum(mover.on_line for mover in movers), np.inf)
        for slope, intercept in lines:
            require({fuel: same, power: -slope * same, on: -intercept * same}, 0, np.inf)
    charge, discharge, stored = range(kinds - 3, kinds)
    first_kwh = battery.first_soc * battery.capacity_kwh
    upper[charge], upper[discharge] = battery.max_charge_kw, battery.max_discharge_kw
    lower[stored], upper[stored] = (
        battery.soc_min * battery.capacity_kwh,
        battery.soc_max * battery.capacity_kwh,
    )
    cost[stored, -1] = -best_rate
    flows = {charge: -hours * battery.efficiency * same, discharge: hours / battery.efficiency * same}
    require({stored: same - before} | flows, first * first_kwh, first * first_kwh)
    require(
        {4 * d + 1: same for d in range(len(designs))} | {charge: -same, discharge: same}, load_kw, load_kw
    )
    result = milp(
        cost.ravel(),
        constraints=rows,
        integrality=whole.ravel(),
        bounds=Bounds(lower.ravel(), upper.ravel()),
        options={"time_limit": time_limit_s, "mip_rel_gap": 1e-5},
    )
    return result.mip_dual_bound + best_rate * first_kwh


def figures() -> Iterator[Figure]:
    if folder := reference_data():
        for week in range(4):
            plant, voyage = cruise_week(folder, week)
            least, bound = totals(plant, voyage, "hindsight").corrected_fuel_kg, lower_bound_kg(plant, voyage)
            ours = f"{least:,.0f} kg ({least / bound - 1:+.2%})"
            yield Figure(
                f"Hindsight, cruise week {week + 1}",
                ours,
                f"bound {bound:,.0f}",
                "not below the bound",
                least >= bound,
            )
