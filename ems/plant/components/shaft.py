"""A propeller shaft, and the motors and generators on it."""

from typing import Self

from pydantic import Field, model_validator

from ems.plant.capabilities import Capabilities, Losses
from ems.plant.components.unit import OnBus
from ems.plant.curves import Envelope, Loss, Propeller
from ems.schema import Id, InputError, NonNegative, Positive, Strict


class Shaft(Strict):
    """A propeller shaft."""

    id: Id = Field(description="The shaft's name in messages.")
    propeller: Propeller | None = Field(
        default=None, description="Lets the EMS start engines ahead of an ordered speed; scenarios need it."
    )
    full_ahead_s: Positive | None = Field(
        default=None,
        description="The lever's time from rest to full. Default: as fast as its engines ramp, or else 120.",
    )


class Machine(OnBus):
    """An electric machine on a shaft. Its power is at the flange, and positive when it drives."""

    kind = "machine"
    group = "machines"
    system = "pcs"

    shaft: Id = Field(description="The shaft that it sits on.")
    rated_kw: Positive = Field(description="Most power when it drives the shaft (PTI).")
    max_generating_kw: NonNegative | None = Field(
        default=None, description="Most power taken off the shaft (PTO). Default: `rated_kw`."
    )
    envelope: Envelope | None = Field(default=None, description="Power limit by shaft speed, both ways.")
    rated_rpm: Positive | None = Field(
        default=None, description="The shaft speed that losses refer to. Default: the top of the envelope."
    )
    motoring_loss: Loss = Field(default=[], description="Machine and converter, when it drives.")
    generating_loss: Loss = Field(default=[], description="Machine and converter, when it generates.")

    @model_validator(mode="after")
    def _check_machine(self) -> Self:
        if max(len(self.motoring_loss), len(self.generating_loss)) > 1 and not self.nominal_rpm:
            raise InputError("losses that depend on speed need 'rated_rpm' or an 'envelope'")
        return self

    @property
    def nominal_rpm(self) -> float:
        return self.rated_rpm or (self.envelope.speed_rpm[-1] if self.envelope else 0.0)

    def capabilities(self) -> Capabilities:
        return Capabilities(
            shaft=self.shaft,
            rated_kw=self.rated_kw,
            max_reverse_kw=self.rated_kw if self.max_generating_kw is None else self.max_generating_kw,
            rated_rpm=self.nominal_rpm,
            envelope=self.envelope,
            losses=Losses(self.motoring_loss, self.generating_loss, reverse_rating_kw=self.rated_kw),
        )
