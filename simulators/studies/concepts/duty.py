"""What one bus asks of its sets in one segment, and what an operating point costs.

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
from simulators.studies.sets import GensetTables, at_load

LIMITS = 3
"""On each set: its rating, its least load, and its power factor."""
FEASIBLE = 1e-7
"""A violation up to this is rounding."""
LOSS_ITERATIONS = 60
"""The losses depend on the power generated, which is found by fixed-point iteration."""


class Duty(NamedTuple):
    """The dispatch problem of one bus in one segment."""

    sets: GensetTables
    designs: Ints
    """Each set's index in the catalogue."""
    load_kw: float
    generated_kw: float
    """The load with the losses of distribution and conversion."""
    kvar: float
    vital_kw: float
    least_sets: int
    most_kvar_per_kw: float
    copper_loss: float
    share: float
    """The bus's part of the ship's load."""


class OperatingPoints(NamedTuple):
    """A row for each operating point, and a column for each set."""

    on: np.ndarray
    kw: Floats
    kvar: Floats

    def select(self, rows: Ints) -> "OperatingPoints":
        return OperatingPoints(*(part[rows] for part in self))


class Evaluation(NamedTuple):
    fuel_kg_per_h: Floats
    failures_per_h: Floats
    """Each set's rate times its parts of the ship's real and reactive power."""
    violations: Floats
    """A column for each constraint, in parts of a rating or of the load."""


def concatenated(several: list[OperatingPoints]) -> OperatingPoints:
    return OperatingPoints(*map(np.concatenate, zip(*several, strict=True)))


def duty_of(
    case: ConceptStudy,
    plant: Plant,
    sets: GensetTables,
    members: Members,
    segment: Segment,
    share: float,
    current: Current,
) -> Duty:
    distribution = case.distribution
    load_kw = share * segment.load_kw
    service_kw = share * (segment.vital_kw + segment.non_vital_kw)
    kvar = service_kw * _kvar_per_kw(segment.power_factor) if current == "ac" else 0.0
    generated_kw = load_kw
    for _ in range(LOSS_ITERATIONS):
        distribution_kw = distribution.distribution_loss * math.hypot(generated_kw, kvar)
        conversion_kw = distribution.conversion_loss * math.hypot(generated_kw - distribution_kw, kvar)
        generated_kw = load_kw + distribution_kw + conversion_kw
    vital_kw = share * (segment.vital_kw + min(segment.propulsion_kw, case.vital_propulsion_kw))
    if plant.reserve == "none":
        vital_kw = 0.0
    least_power_factor = (
        distribution.min_leading_power_factor if segment.leading else distribution.min_lagging_power_factor
    )
    return Duty(
        sets=sets.select(members),
        designs=np.array(members),
        load_kw=load_kw,
        generated_kw=generated_kw,
        kvar=kvar,
        vital_kw=vital_kw,
        least_sets=plant.min_running_sets,
        most_kvar_per_kw=_kvar_per_kw(least_power_factor),
        copper_loss=float(distribution.copper_loss),
        share=share,
    )


def _kvar_per_kw(power_factor: float) -> float:
    return math.sqrt(1 - power_factor**2) / power_factor


def commitment_violations(duty: Duty, on: np.ndarray) -> Floats:
    """A row for each commitment. The columns are too few sets on line, too little N-1 reserve (constraints
    38 and 39), too little capacity, and too much least load.
    """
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
    """The unit commitments that may be feasible. Of identical sets, only the first ones are chosen."""
    on = np.array(list(product((False, True), repeat=len(duty.designs))))
    out_of_turn = (duty.designs[1:] == duty.designs[:-1]) & on[:, 1:] & ~on[:, :-1]
    return np.asarray(
        on[~out_of_turn.any(axis=1) & (commitment_violations(duty, on).max(axis=1) <= FEASIBLE)]
    )


def evaluate(duty: Duty, points: OperatingPoints) -> Evaluation:
    """It does not check the power balance: the caller's points must meet it."""
    count, sets = points.on.shape
    evaluation = Evaluation(np.zeros(count), np.zeros(count), np.zeros((count, sets * LIMITS)))
    _evaluate(duty, points, evaluation)
    return evaluation._replace(
        violations=np.hstack([evaluation.violations, commitment_violations(duty, points.on)])
    )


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
    """The weight of a set's failures: its part of the ship's real power plus its part of the reactive."""
    reactive_part = kvar / duty.kvar if duty.kvar > 0 else 0.0
    return duty.share * (kw / duty.load_kw + reactive_part)


@inner
def violations(duty: Duty, i: int, kw: float, kvar: float) -> tuple[float, float, float]:
    """Of the set's rating, least load and power factor, each as a part of its rating."""
    rated_kw = duty.sets.rated_kw[i]
    return (
        max(math.sqrt(kw * kw + kvar * kvar) / rated_kw - 1, 0.0),
        max(duty.sets.min_kw[i] - kw, 0.0) / rated_kw,
        max(kvar - duty.most_kvar_per_kw * kw, -kvar, 0.0) / rated_kw,
    )


@kernel
def _evaluate(duty: Duty, points: OperatingPoints, evaluation: Evaluation) -> None:
    for row in range(len(points.on)):
        for i in range(len(duty.designs)):
            if points.on[row, i]:
                kw = points.kw[row, i]
                kvar = points.kvar[row, i]
                evaluation.fuel_kg_per_h[row] += fuel_kg_per_h(duty, i, kw, kvar)
                evaluation.failures_per_h[row] += failure_rate(duty, i, kw) * significance(duty, kw, kvar)
                for limit, missed in enumerate(violations(duty, i, kw, kvar)):
                    evaluation.violations[row, i * LIMITS + limit] = missed
