"""Steps: rises in load that are too large and too quick for the usual margin.

One step proves nothing. Once two have come from about the same level, the plant gets ready for the next
whenever the load has waited at that level for about as long as it did before them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ems.control import tuning
from ems.schema import NonNegative

MOST_KEPT = 16


@dataclass(frozen=True, slots=True)
class Step:
    from_kw: NonNegative
    rise_kw: NonNegative
    """The most within one horizon."""
    wait_s: NonNegative
    """How long the load had held before it."""
    age_s: NonNegative = 0.0


def aged(steps: Sequence[Step], passed_s: float, kept_s: float) -> tuple[Step, ...]:
    kept = [step for step in steps if step.age_s < kept_s]
    return tuple([Step(step.from_kw, step.rise_kw, step.wait_s, step.age_s + passed_s) for step in kept])


def noted(steps: tuple[Step, ...], step: Step, horizon_s: float) -> tuple[Step, ...]:
    """Rises that follow each other within a horizon are one step."""
    if steps and steps[-1].age_s <= horizon_s:
        return (*steps[:-1], replace(steps[-1], rise_kw=max(steps[-1].rise_kw, step.rise_kw), age_s=0.0))
    return (*steps, step)[-MOST_KEPT:]


def similar_to(steps: Sequence[Step], level_kw: float) -> list[Step]:
    return [step for step in steps if abs(step.from_kw - level_kw) <= tuning.SIMILAR_LEVEL * step.rise_kw]


def expected_kw(steps: Sequence[Step], level_kw: float, waited_s: float, horizon_s: float) -> float:
    """The peak to be ready for. The highest counts only as far as the second bears it out."""
    similar = similar_to(steps, level_kw)
    if len(similar) < 2:
        return 0.0
    waits_s = [step.wait_s for step in similar]
    if (
        not min(waits_s) / tuning.WAIT_SPREAD - horizon_s
        <= waited_s
        <= max(waits_s) * tuning.WAIT_SPREAD + horizon_s
    ):
        return 0.0
    *_, second_kw, highest_kw = sorted(step.from_kw + step.rise_kw for step in similar)
    return min(highest_kw, (1 + tuning.HEADROOM) * second_kw)
