"""Each plant's segments and buses, put together into its mission, and the plants compared."""

import math
from collections import Counter
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ems.jit import Floats
from ems.plant.components.prime_mover import Genset
from ems.plant.plant import Plant
from ems.schema import InputError
from simulators.studies import pareto
from simulators.studies.concepts import result
from simulators.studies.concepts.alternatives import Members, alternatives
from simulators.studies.concepts.case import ConceptStudy, Current, Segment, catalogue
from simulators.studies.concepts.duty import commitments, duty_of
from simulators.studies.concepts.fronts import Fronts, Method, pareto_fronts
from simulators.studies.estimates import Estimate, Z
from simulators.studies.executor import Executor
from simulators.studies.sets import tabulate

TIE = 1e-4
"""Plants that are this close, relatively, are equal in that respect."""


def study(
    case: ConceptStudy, plant: Plant, method: Method, executor: Executor, peak: Segment | None = None
) -> result.Concepts:
    """Each plant must also be able to carry the `peak`, which adds nothing to its fuel or its failures."""
    if not case.segments:
        raise InputError(
            "is missing; list the mission's segments, or give a log with --profile", ("segments",)
        )
    designs = catalogue(plant)
    distribution = case.distribution
    sets = tabulate(designs, plant.bunkers)
    shares = [share / sum(distribution.bus_shares) for share in distribution.bus_shares]
    total_kw = case.total_kw or sum(genset.rated_kw for genset in plant.gensets)
    plants = alternatives([one.rated_kw for one in designs], total_kw, case.tolerance, case.units, shares)
    # Many alternatives have the same sets on a bus. Each such bus is solved once.
    buses = dict.fromkeys(bus for split in plants for bus in enumerate(split))
    keys = list(product(dict.fromkeys(distribution.currents), range(len(case.segments)), buses))
    tasks = [
        (duty_of(case, plant, sets, members, case.segments[k], shares[b], current), k * len(shares) + b)
        for current, k, (b, members) in keys
    ]
    fronts = dict(
        zip(keys, executor.run("Dispatching", partial(pareto_fronts, case, method), tasks), strict=True)
    )
    loads = [_load(k, segment) for k, segment in enumerate(case.segments)]
    evaluated = []
    for number, split in enumerate(plants, start=1):
        runs = {}
        infeasible = {}
        for current in distribution.currents:
            own = [[fronts[current, k, bus] for bus in enumerate(split)] for k in range(len(loads))]
            failed = [load.name for load, some in zip(loads, own, strict=True) if not all(some)]
            if peak and not all(
                len(commitments(duty_of(case, plant, sets, members, peak, share, current)))
                for members, share in zip(split, shares, strict=True)
            ):
                failed.append(peak.name)
            if failed:
                names = ", ".join(failed)
                infeasible[current] = f"cannot serve {names} within its ratings, least loads and reserve"
            else:
                runs[current] = _mission(case.segments, [[one for one in some if one] for some in own])
        evaluated.append(
            result.Alternative(
                number=number,
                ratings_kw=[[designs[m].rated_kw for m in members] for members in split],
                runs=runs,
                infeasible=infeasible,
                plant=_plant_file(f"alternative {number}", plant, designs, split),
            )
        )
    if not any(one.runs for one in evaluated):
        first = next(iter(evaluated[0].infeasible.values()))
        cure = "install more or smaller sets, or give the plant 'reserve: none'"
        raise InputError(f"no plant will do: the first {first}; {cure}", ("total_kw",))
    return result.Concepts(
        name=case.name,
        seed=case.seed,
        method=method,
        segments=loads,
        alternatives=evaluated,
        non_dominated={current: _non_dominated(evaluated, current) for current in distribution.currents},
    )


def _load(index: int, segment: Segment) -> result.SegmentLoad:
    kvar = (segment.vital_kw + segment.non_vital_kw) * math.tan(math.acos(segment.power_factor))
    return result.SegmentLoad(
        name=segment.name or f"segment {index + 1}",
        duration_h=segment.duration_h,
        load_kw=segment.load_kw,
        power_factor=segment.load_kw / math.hypot(segment.load_kw, kvar),
    )


def _mission(segments: list[Segment], fronts: list[list[Fronts]]) -> result.MissionRun:
    """`fronts` are by segment and bus. Failures add up over buses, and quality of service over segments."""
    total_h = sum(s.duration_h for s in segments)
    by_probability = []
    by_energy = []
    runs = []
    swarm_kg = 0.0
    for segment, buses in zip(segments, fronts, strict=True):
        hours = segment.duration_h
        fuel, failures = pareto.front_of_sums([bus.probability for bus in buses]).T
        by_probability.append(np.column_stack([fuel * hours, -total_h / (hours**2 * failures)]))
        by_energy += [bus.energy * [hours, hours, hours**2] for bus in buses]
        swarm_kg += hours * sum(bus.swarm_kg_per_h for bus in buses)
        runs.append(
            result.SegmentRun(
                fuel_kg_per_h=fuel[0],
                least_fuel=_dispatch(buses, 0, segment.leading),
                best_by_probability=_dispatch(buses, 1, segment.leading),
                best_by_energy=_dispatch(buses, 2, segment.leading),
            )
        )
    probability = pareto.front_of_sums(by_probability)
    return result.MissionRun(
        fuel_kg=probability[0, 0],
        swarm_fuel_kg=None if math.isnan(swarm_kg) else swarm_kg,
        segments=runs,
        probability_front=[result.ProbabilityPoint(fuel_kg=kg, qos=-qos) for kg, qos in probability],
        energy_front=[
            result.EnergyPoint(
                fuel_kg=kg, unserved_kwh=Estimate.around(kwh, Z * variance**0.5).not_negative()
            )
            for kg, kwh, variance in pareto.front_of_sums(by_energy)
        ],
    )


def _dispatch(buses: list[Fronts], end: int, leading: bool) -> result.Dispatch:
    """The operating point at one of the `ends` of every bus's fronts."""
    on = np.hstack([bus.points.on[bus.ends[end]] for bus in buses])
    kw = np.hstack([bus.points.kw[bus.ends[end]] for bus in buses])
    kvar = np.hstack([bus.points.kvar[bus.ends[end]] for bus in buses])

    def listed(values: Floats) -> list[float | None]:
        """Adding 0.0 turns a negative zero into zero."""
        return [
            round(value, 1) + 0.0 if runs else None for value, runs in zip(values.tolist(), on, strict=True)
        ]

    return result.Dispatch(power_kw=listed(kw), reactive_kvar=listed(-kvar if leading else kvar))


def _non_dominated(plants: list[result.Alternative], current: Current) -> dict[str, list[int]]:
    runs = {one.number: one.runs[current] for one in plants if current in one.runs}
    metrics = {
        "probability": {n: [(p.fuel_kg, -p.qos) for p in run.probability_front] for n, run in runs.items()},
        "energy": {
            n: [(p.fuel_kg, p.unserved_kwh.value) for p in run.energy_front] for n, run in runs.items()
        },
    }
    found: dict[str, list[int]] = {metric: [] for metric in metrics}
    for metric, fronts in metrics.items():
        if fronts:
            every = np.vstack(list(fronts.values()))
            best = every[pareto.front(*every.T)]
            found[metric] = [
                n for n, own in fronts.items() if not pareto.is_dominated(np.array(own), best, TIE)
            ]
    return found


def _plant_file(name: str, plant: Plant, designs: list[Genset], split: tuple[Members, ...]) -> dict[str, Any]:
    buses = []
    if len(split) > 1:
        buses = [f"bus{b + 1}" for b in range(len(split))]
    counts = Counter(sorted(member for members in split for member in members))
    gensets = []
    for letter, (member, count) in zip("abcdefghij", counts.items(), strict=False):
        entry = {"id": f"gen_{letter}", "count": count}
        if buses:
            entry["bus"] = [bus for bus, own in zip(buses, split, strict=True) for m in own if m == member]
        gensets.append(
            entry | designs[member].model_dump(mode="json", exclude_defaults=True, exclude={"id", "bus"})
        )
    document: dict[str, Any] = {"format": 1, "name": name}
    document |= plant.model_dump(include={"reserve", "min_running_sets"}, exclude_defaults=True)
    if buses:
        document["buses"] = buses
    document["gensets"] = gensets
    return document
