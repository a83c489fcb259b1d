"""A generating set."""

from dataclasses import replace

from pydantic import Field

from ems.plant.capabilities import Capabilities, LoadStep, Losses
from ems.plant.components.prime_mover import PrimeMover
from ems.plant.components.unit import OnBus
from ems.plant.curves import Loss
from ems.schema import Fraction, Positive


class Genset(PrimeMover, OnBus):
    """An engine with its generator. With an envelope, the EMS chooses its speed."""

    kind = "genset"
    group = "gensets"
    system = "pms"

    generator_loss: Loss = Field(default=[], description="Between flange and generator terminals.")
    rectifier_loss: Loss = Field(default=[], description="Between generator terminals and bus.")
    load_step: Fraction = Field(
        default=0.5, gt=0, description="The sudden rise that it accepts, as a part of its rating."
    )
    step_recovery_s: Positive = Field(default=5, description="The time until it accepts another.")

    def capabilities(self) -> Capabilities:
        losses = Losses(forward=self.rectifier_loss, generator=self.generator_loss)
        load_step = LoadStep(self.load_step, self.step_recovery_s)
        return replace(super().capabilities(), losses=losses, load_step=load_step)
