"""A propulsion engine."""

from dataclasses import replace

from pydantic import Field

from ems.plant.capabilities import Capabilities, Losses
from ems.plant.components.prime_mover import PrimeMover
from ems.plant.curves import Loss
from ems.schema import Id, Positive


class Engine(PrimeMover):
    """A propulsion engine, geared and clutched to a shaft."""

    kind = "engine"
    group = "engines"
    system = "pcs"

    shaft: Id = Field(description="The shaft that it drives.")
    gear_ratio: Positive = Field(default=1, description="Engine speed over shaft speed.")
    gearbox_loss: Loss = Field(default=[], description="Between flange and shaft.")

    def capabilities(self) -> Capabilities:
        return replace(
            super().capabilities(),
            on_bus=False,
            shaft=self.shaft,
            gear_ratio=self.gear_ratio,
            losses=Losses(forward=self.gearbox_loss),
        )
