"""A propeller shaft."""

from pydantic import Field

from ems.plant.curves import Propeller
from ems.schema import Id, Positive, Strict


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
