"""Random missions and damage, each cut into the five phases in which nothing changes."""

import math

import numpy as np

from ems.jit import Floats, Records, record
from simulators.studies.survivability.case import SurvivabilityStudy

PHASES = 5
PHASE = record(duration_s=np.float64, generation=np.float64, mission=np.float64)
"""Generation and mission load are parts of their ratings."""
_DRAWS = 9


def draw(case: SurvivabilityStudy, count: int, rng: np.random.Generator) -> Records:
    return _events(case, rng.random((count, _DRAWS)))


def draw_evenly(case: SurvivabilityStudy, count: int, rng: np.random.Generator) -> Records:
    """From a Halton sequence, so that a search's few events are typical ones. They are not independent."""
    from scipy.stats import qmc

    return _events(case, qmc.Halton(_DRAWS, seed=rng).random(count))


def _events(case: SurvivabilityStudy, uniform: Floats) -> Records:
    """`uniform` has a row for each event. Each random quantity takes the next of its columns."""
    draws = iter(uniform.T[:, :, None])
    missions = case.missions
    damage = case.damage

    def between(ends: tuple[float, float]) -> Floats:
        return np.asarray(ends[0] + (ends[1] - ends[0]) * next(draws))

    def arrival_s(probability: float) -> Floats:
        expected = -math.log1p(-min(probability, 1 - 1e-12))
        return case.duration_s * -np.log1p(-between((0, 1))) / max(expected, 1e-300)

    hit_s = arrival_s(damage.probability)
    generation_lost = between(damage.generation_lost)
    generation_still_lost = generation_lost * (1 - between(damage.recovered))
    recovery_s = hit_s + between(damage.recovery_s)
    begin_s = arrival_s(missions.probability)
    end_s = begin_s + between(missions.duration_s)
    commanded = between(missions.power)
    mission_lost = between(damage.mission_lost)
    mission_still_lost = mission_lost * (1 - between(damage.recovered))

    changes_s = np.sort(np.hstack([hit_s, recovery_s, begin_s, end_s]).clip(max=case.duration_s), axis=1)
    from_s = np.hstack([np.zeros_like(hit_s), changes_s])

    def intact(lost: Floats, still_lost: Floats) -> Floats:
        """In each phase: all before the hit, less `lost` until recovery, and then less `still_lost`."""
        return 1 - np.where(from_s >= recovery_s, still_lost, np.where(from_s >= hit_s, lost, 0.0))

    events = np.zeros((len(uniform), PHASES), PHASE)
    events["duration_s"] = np.diff(from_s, append=case.duration_s, axis=1)
    events["generation"] = intact(generation_lost, generation_still_lost)
    under_way = (from_s >= begin_s) & (from_s < end_s)
    events["mission"] = under_way * np.minimum(commanded, intact(mission_lost, mission_still_lost))
    return events
