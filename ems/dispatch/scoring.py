"""The score, the paper's equation 15: the weighted sum of the objectives, each divided by its baseline."""

from collections.abc import Sequence

from ems.jit import shared
from ems.plant.model import Model
from ems.plant.objectives import OBJECTIVES, QOS


@shared
def normaliser(baseline: float, typical: float) -> float:
    """What an objective is divided by: its baseline or, if that is next to nothing, a typical rate."""
    return baseline if baseline > 1e-3 * typical else typical


def score(
    objectives: Sequence[float], weights: Sequence[float], baseline: Sequence[float], typical: Sequence[float]
) -> float:
    """The score of a dispatch; lower is better. Each argument has one value for each objective."""
    terms = zip(objectives, weights, baseline, typical, strict=True)
    return sum([weight * value / normaliser(base, usual) for value, weight, base, usual in terms if weight])


def typical_rates(model: Model) -> list[float]:
    """For each objective, a rate to divide by when the baseline is zero, as on batteries alone.

    It is the least rate above zero of any set or engine at half load. For quality of service it is the least
    failure rate above zero.
    """
    specs = model.specs
    running = model.plant.where(lambda able: able.starts)
    rates = [model.rates(i, specs["rated_rpm"][i], specs["rated_kw"][i] / 2) for i in running]
    columns = [[row[objective] for row in rates] for objective in range(len(OBJECTIVES))]
    columns[QOS] = specs["failures_per_h"].tolist()
    return [min((rate for rate in column if rate > 0), default=1.0) for column in columns]
