"""What one bus asks of its sets in one segment, and what a way of running them costs.

Zhang's equations 24 to 43. Reactive power is a magnitude here: every set gives it in the load's direction,
since one that works against the others only adds loss.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from ems.jit import Floats, Ints, inner, kernel
from ems.plant.plant import Plant
from simulators.studies.concepts.alternatives import Members
from simulators.studies.concepts.case import ConceptStudy, Current, Segment
from simulators.studies.sets import Sets, at_load

LIMITS = 3
"""On each set: its rating, its least load, and its power factor."""
FEASIBLE = 1e-7


class Duty(NamedTuple):
    sets: Sets
    designs: Ints
    load_kw: float
    generated_kw: float
    kvar: float
    vital_kw: float
    least_sets: int
    most_kvar_per_kw: float
    copper_loss: float
    share: float


class Points(NamedTuple):
    """Ways of running: a row for each, and a column for each set."""

    on: np.ndarray
    kw: Floats
    kvar: Floats

    def chosen(self, rows: Ints) -> "Points":
        return Points(*(part[rows] for part in self))


class Priced(NamedTuple):
    fuel_kg_per_h: Floats
    failures_per_h: Floats
    """Each set's rate times its parts of the ship's real and reactive power."""
    violations: Floats
    """A column for each constraint, in parts of a rating or of the load."""


def joined(several: list[Points]) -> Points:
    return Points(*map(np.concatenate, zip(*several, strict=True)))


def duty_of(
    case: ConceptStudy,
    plant: Plant,
    sets: Sets,
    members: Members,
    segment: Segment,
    share: float,
    current: Current,
) -> Duty:
    wires, load_kw = case.distribution, share * segment.load_kw
    service_kw = share * (segment.vital_kw + segment.non_vital_kw)
    kvar = service_kw * _tangent(segment.power_factor) if current == "ac" else 0.0
    generated_kw = load_kw
    for _ in range(60):
        distribution_kw = wires.distribution_loss * math.hypot(generated_kw, kvar)
        conversion_kw = wires.conversion_loss * math.hypot(generated_kw - distribution_kw, kvar)
        generated_kw = load_kw + distribution_kw + conversion_kw
    vital_kw = share * (segment.vital_kw + min(segment.propulsion_kw, case.vital_propulsion_kw))
    return Duty(
        sets.chosen(members),
        np.array(members),
        load_kw,
        generated_kw,
        kvar,
        vital_kw if plant.reserve != "none" else 0.0,
        plant.min_running_sets,
        _tangent(wires.min_leading_power_factor if segment.leading else wires.min_lagging_power_factor),
        float(wires.copper_loss),
        share,
    )


def _tangent(power_factor: float) -> float:
    return math.sqrt(1 - power_factor**2) / power_factor


def lacking(duty: Duty, on: np.ndarray) -> Floats:
    """For each row of sets on line: by how much they miss constraints 38 and 39, and the load."""
    ratings_kw = on * duty.sets.rated_kw
    capacity_kw = ratings_kw.sum(axis=1)
    missed = (
        duty.least_sets - on.sum(axis=1),
        (duty.vital_kw - capacity_kw + ratings_kw.max(axis=1)) / duty.load_kw,
        (math.hypot(duty.generated_kw, duty.kvar) - capacity_kw) / duty.load_kw,
        (on @ duty.sets.min_kw - duty.generated_kw) / duty.load_kw,
    )
    return np.column_stack(missed).clip(min=0.0)


def commitments(duty: Duty) -> np.ndarray:
    """Those that may be feasible. Of sets that are alike, the first ones run."""
    on = np.array(list(product((False, True), repeat=len(duty.designs))))
    out_of_turn = (duty.designs[1:] == duty.designs[:-1]) & on[:, 1:] & ~on[:, :-1]
    return np.asarray(on[~out_of_turn.any(axis=1) & (lacking(duty, on).max(axis=1) <= FEASIBLE)])


def price(duty: Duty, points: Points) -> Priced:
    """The balance of power is the caller's to keep."""
    count, sets = points.on.shape
    priced = Priced(np.zeros(count), np.zeros(count), np.zeros((count, sets * LIMITS)))
    _price(duty, points, priced)
    return priced._replace(violations=np.hstack([priced.violations, lacking(duty, points.on)]))


@inner
def fuel_kg_per_h(duty: Duty, i: int, kw: float, kvar: float) -> float:
    """The set's curve holds at unity power factor. Reactive current adds its copper loss (equation 27)."""
    rated_kw = duty.sets.rated_kw[i]
    return at_load(duty.sets.fuel_kg_per_h, i, kw / rated_kw + duty.copper_loss * (kvar / rated_kw) ** 2)


@inner
def failure_rate(duty: Duty, i: int, kw: float) -> float:
    return at_load(duty.sets.failures_per_h, i, kw / duty.sets.rated_kw[i])


@inner
def significance(duty: Duty, kw: float, kvar: float) -> float:
    return duty.share * (kw / duty.load_kw + (kvar / duty.kvar if duty.kvar > 0 else 0.0))


@inner
def violations(duty: Duty, i: int, kw: float, kvar: float) -> tuple[float, float, float]:
    rated_kw = duty.sets.rated_kw[i]
    return (
        max(math.sqrt(kw * kw + kvar * kvar) / rated_kw - 1, 0.0),
        max(duty.sets.min_kw[i] - kw, 0.0) / rated_kw,
        max(kvar - duty.most_kvar_per_kw * kw, -kvar, 0.0) / rated_kw,
    )


@kernel
def _price(duty: Duty, points: Points, priced: Priced) -> None:
    for row in range(len(points.on)):
        for i in range(len(duty.designs)):
            if points.on[row, i]:
                kw, kvar = points.kw[row, i], points.kvar[row, i]
                priced.fuel_kg_per_h[row] += fuel_kg_per_h(duty, i, kw, kvar)
                priced.failures_per_h[row] += failure_rate(duty, i, kw) * significance(duty, kw, kvar)
                for limit, missed in enumerate(violations(duty, i, kw, kvar)):
                    priced.violations[row, i * LIMITS + limit] = missed
