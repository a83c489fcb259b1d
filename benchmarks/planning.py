"""The voyage planner on Xu's cases, beside their independent recalculation, and on long voyages."""

import time

import numpy as np

from benchmarks.report import Figure
from ems.planning.case import Case
from ems.planning.planner import make_plan
from interfaces.files.documents import read_case, read_plant

RECALCULATED = {
    ("semi-island", 100): (11_535, 0, 0),
    ("semi-island", 120): (13_429, 0, 0),
    ("semi-island", 140): (16_558, 1700, 0),
    ("semi-island", 160): (16_558, 5380, 17.2),
    ("island", 160): (18_814, 0, 0),
    ("island", 180): (23_494, 0, 0),
    ("island", 200): (25_975, 6990, 6.1),
}
"""Cost, kWh shed and nm short."""


def with_voyage(case, **changes):
    return case.model_copy(update={"voyage": case.voyage.model_copy(update=changes)})


def agrees(plan, cost, shed_kwh, shortfall_nm):
    return (
        abs(plan.cost / cost - 1) <= 0.005
        and abs(plan.shed_kwh - shed_kwh) <= 20
        and abs(plan.shortfall_nm - shortfall_nm) <= 0.1
    )


def long_cases():
    for name, speed_kn in (("semi-island", 12), ("island", 15)):
        case, plant = read_case(name)
        loads_kw = np.resize(case.voyage.aux_load_kw, 48).tolist()
        yield name, plant, with_voyage(case, aux_load_kw=loads_kw, distance_nm=48 * speed_kn)
    day = 1 + 0.3 * np.sin(np.arange(48) * 2 * np.pi / 24)
    for name, aux_kw, speed_kn, damage in (
        ("frigate", 1650, 14, {}),
        ("zonal", 3600, 16, {}),
        ("zonal", 3600, 12, {"buses": ["p1", "s4"]}),
    ):
        voyage = {"distance_nm": 48 * speed_kn, "aux_load_kw": (aux_kw * day).tolist()}
        case = Case.model_validate({"format": 1, "voyage": voyage, "damage": damage})
        yield f"{name}, cut in two" if damage else name, read_plant(name), case


def _timed(plant, case, **more):
    began = time.perf_counter()
    plan = make_plan(plant, case.brief(plant), **more)
    return plan, time.perf_counter() - began


def figures():
    for (name, distance_nm), expected in RECALCULATED.items():
        case, plant = read_case(name)
        plan, took_s = _timed(plant, with_voyage(case, distance_nm=distance_nm))
        yield Figure(
            f"{name}, {distance_nm} nm",
            f"{plan.cost:,.0f}, {plan.shed_kwh:,.0f} kWh, {plan.shortfall_nm:.1f} nm; {took_s:.1f} s",
            "{:,}, {:,} kWh, {} nm".format(*expected),
            "agrees, in 6 s",
            agrees(plan, *expected) and took_s <= 6,
        )
    for name, plant, case in long_cases():
        plan, took_s = _timed(plant, case, time_limit_s=8)
        ours = f"gap {plan.gap:.2%} in {took_s:.1f} s"
        yield Figure(f"48 periods, {name}", ours, "", "0.5 % in 10 s", plan.gap <= 0.005 and took_s <= 10)
