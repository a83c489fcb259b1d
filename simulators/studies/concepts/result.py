"""What `ems study concepts` finds."""

from typing import Any, Literal

from pydantic import BaseModel

from simulators.studies.concepts.case import Current
from simulators.studies.concepts.fronts import Method
from simulators.studies.estimates import Estimate


class Dispatch(BaseModel):
    """For each set, bus after bus; None where it is off. Reactive power is negative when leading."""

    power_kw: list[float | None]
    reactive_kvar: list[float | None]


class SegmentRun(BaseModel):
    fuel_kg_per_h: float
    least_fuel: Dispatch
    best_by_probability: Dispatch
    best_by_energy: Dispatch


class ProbabilityPoint(BaseModel):
    fuel_kg: float
    qos: float
    """Equations 42 to 44. More is better."""


class EnergyPoint(BaseModel):
    fuel_kg: float
    unserved_kwh: Estimate
    """Equation 45, over the mission: the reciprocal of equation 47."""


class MissionRun(BaseModel):
    fuel_kg: float
    """The least."""
    swarm_fuel_kg: float | None
    segments: list[SegmentRun]
    probability_front: list[ProbabilityPoint]
    energy_front: list[EnergyPoint]


class Alternative(BaseModel):
    number: int
    ratings_kw: list[list[float]]
    """On each bus."""
    runs: dict[Current, MissionRun]
    infeasible: dict[Current, str]
    plant: dict[str, Any]
    """A whole plant file."""


class SegmentLoad(BaseModel):
    name: str
    duration_h: float
    load_kw: float
    power_factor: float


class Concepts(BaseModel):
    format: Literal[1] = 1
    study: Literal["concepts"] = "concepts"
    name: str
    seed: int
    method: Method
    segments: list[SegmentLoad]
    alternatives: list[Alternative]
    non_dominated: dict[Current, dict[str, list[int]]]
    """By metric: the plants with an operating point that no other plant beats."""
    notes: list[str] = []
    """What was assumed in making a mission of a log."""
