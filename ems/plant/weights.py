"""A mission's weights on the objectives, and the modes that name some of them."""

import operator
from typing import TYPE_CHECKING, Self

from pydantic import Field, model_validator

from ems.plant.objectives import OBJECTIVES, WEIGHTS
from ems.schema import InputError, NonNegative, Strict, with_fields


@with_fields(
    {
        weight.key: (
            NonNegative,
            Field(0, description=weight.meaning, exclude_if=None if weight.always_sent else operator.not_),
        )
        for weight in WEIGHTS
    }
)
class Weights(Strict):
    """How much each objective counts. They are scaled to sum to 1."""

    if TYPE_CHECKING:

        def __init__(self, **weights: float) -> None: ...
        def __getattr__(self, key: str) -> float: ...

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not any(vars(self).values()):
            raise InputError("at least one weight must be above zero")
        return self

    def by_objective(self) -> list[float]:
        return [getattr(self, one.weight.key) if one.weight else 0.0 for one in OBJECTIVES]

    def scaled(self) -> "Weights":
        weights = vars(self)
        total = sum(weights.values())
        return Weights(**{name: weight / total for name, weight in weights.items()})


MODES = {
    "fuel": Weights(fuel=1),
    "ir": Weights(ir=1),
    "noise": Weights(noise=1),
    "lcc": Weights(lcc=1),
    "balanced": Weights(fuel=0.25, noise=0.25, ir=0.25, lcc=0.25),
    "opex": Weights(fuel=0.5, lcc=0.5),
    "cost": Weights(cost=1),
}
