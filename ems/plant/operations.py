"""A ship's operations, such as dynamic positioning or harbour, and the rules that hold in each."""

from typing import Any, Literal, NamedTuple

from pydantic import Field, model_validator

from ems.schema import Fraction, Id, InputError, NonNegative, Strict

ReserveRule = Literal["largest_source", "worst_failure", "none"]


class Operation(Strict):
    """What changes in one operation. What is left out stays as the plant file has it."""

    reserve: ReserveRule | None = Field(default=None, description="As the plant's.")
    vital_fraction: Fraction | None = Field(
        default=None, description="The part of each zone's load that is vital."
    )
    min_running_sets: int | None = Field(default=None, ge=0, le=64, description="As the plant's.")
    min_margin_kw: NonNegative | None = Field(default=None, description="As the plant's.")
    battery_reserve_s: NonNegative | None = Field(default=None, description="As the plant's.")
    keep_running: list[Id] = Field(default=[], description="Gensets and engines that are as if `must_run`.")
    barred: list[Id] = Field(default=[], description="Units that are barred, beside the mission's.")

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, data: Any) -> Any:
        return {} if data is None else data

    @model_validator(mode="after")
    def _check(self) -> "Operation":
        for position, name in enumerate(self.barred):
            if name in self.keep_running:
                raise InputError(f"'{name}' is also under 'keep_running'", ("barred", position))
        return self


class OperatingRules(NamedTuple):
    """The plant file's settings, with those of one operation in their place."""

    reserve: ReserveRule
    min_running_sets: int
    min_margin_kw: float
    battery_reserve_s: float
    keep_running: frozenset[str]
    """With the units that are `must_run`."""
    barred: frozenset[str] = frozenset()
    vital_fraction: float | None = None
    """None if the zones keep their own classes."""

    def changed_by(self, operation: Operation) -> "OperatingRules":
        changes = operation.model_dump(exclude_none=True)
        changes["keep_running"] = self.keep_running.union(operation.keep_running)
        changes["barred"] = frozenset(operation.barred)
        return self._replace(**changes)
