"""Corrected fuel of the EMS, the two rule-based controllers and hindsight, on the same voyages."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.report import Figure
from benchmarks.voyages import bundled_voyage, cruise_week, reference_data, small_vessel, small_vessel_trip
from simulators.closed_loop import totals

CONTROLLERS = ("ems", "rule", "peak-shaving", "hindsight")


def _small(reserve, seed):
    return small_vessel(reserve), small_vessel_trip(seed)


VOYAGES = {
    "Ferry day": (partial(bundled_voyage, "ferry", "ferry-day"), 4),
    "Patrol": (partial(bundled_voyage, "frigate", "patrol"), 10),
    "Small vessel, no reserve": (partial(_small, "none"), 20),
    "Small vessel, with reserve": (partial(_small, "largest_source"), 20),
}


def _sail(make, number):
    return [totals(*make(number), name) for name in CONTROLLERS]


def _cruise_figures(pool, folder) -> Iterator[Figure]:
    for week, (ems, rule, shaving, hindsight) in enumerate(
        pool.map(partial(_sail, partial(cruise_week, folder)), range(4)), 1
    ):
        ours, by_rule, shaved, least = (one.corrected_fuel_kg for one in (ems, rule, shaving, hindsight))
        yield Figure(
            f"Cruise ship, week {week}",
            f"{ours:,.0f} kg ({ours / least - 1:+.2%}), {ems.starts} starts",
            f"hindsight {least:,.0f}; rule {by_rule:,.0f}, {rule.starts} starts; peak shaving {shaved:,.0f}",
            "0.15 %, fewer starts" + ("; hindsight 146,450, rule 148,000" if week == 1 else ""),
            ours <= 1.0015 * least
            and ems.starts < rule.starts
            and (week > 1 or (least <= 146_450 and by_rule <= 148_000)),
        )


def _whole_log_figure(pool, folder) -> Figure:
    ems, rule = pool.map(partial(totals, *cruise_week(folder, 0, weeks=26)), ("ems", "rule"))
    return Figure(
        "Cruise ship, 26 weeks",
        f"{ems.corrected_fuel_kg:,.0f} kg, {ems.unserved_kwh:.0f} kWh unserved",
        f"rule {rule.corrected_fuel_kg:,.0f}",
        "less fuel, all served",
        ems.corrected_fuel_kg < rule.corrected_fuel_kg and ems.unserved_kwh == 0,
    )


def figures() -> Iterator[Figure]:
    with ProcessPoolExecutor() as pool:
        if folder := reference_data():
            yield from _cruise_figures(pool, folder)
            yield _whole_log_figure(pool, folder)
        for name, (make, seeds) in VOYAGES.items():
            runs = list(pool.map(partial(_sail, make), range(seeds)))
            ours, rule, shaved, least = np.array([[one.corrected_fuel_kg for one in run] for run in runs]).T
            captured, each = (rule - ours).sum() / (rule - least).sum(), (rule - ours) / (rule - least)
            unserved = sum(run[0].unserved_kwh for run in runs)
            yield Figure(
                f"{name}, {seeds} seeds",
                f"{ours.mean():,.1f} kg: {captured:.0%} of the saving "
                f"(worst seed {each.min():.0%}), {unserved:.2f} kWh unserved",
                f"hindsight {least.mean():,.1f}; rule {rule.mean():,.1f}; peak shaving {shaved.mean():,.1f}",
                "80 %",
                captured >= 0.8,
            )
