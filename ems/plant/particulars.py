"""What the emission rules need to know of a ship."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ems.schema import InputError, Positive, Strict

ShipType = Literal["bulk_carrier", "tanker", "container", "ro_ro_cargo", "ro_pax", "cruise", "other"]

_BY_DEADWEIGHT = ("bulk_carrier", "tanker", "container")


class Particulars(Strict):
    """A ship's type and size. With them, summaries estimate CII, FuelEU intensity and ETS tonnes."""

    type: ShipType = Field(
        description="`bulk_carrier`, `tanker`, `container`, `ro_ro_cargo`, `ro_pax`, `cruise` or `other`."
    )
    deadweight_t: Positive | None = Field(default=None, description="Needed for the first three.")
    gross_tonnage: Positive | None = Field(default=None, description="Needed for the next three.")
    fueleu_gwp: tuple[Positive, Positive] = Field(
        default=(25, 298), description="The warming potentials of CH4 and N2O. Default: 25 and 298."
    )
    ets_gwp: tuple[Positive, Positive] = Field(
        default=(28, 265), description="The same for the EU ETS. Default: 28 and 265."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.type != "other" and self.capacity is None:
            key = "deadweight_t" if self.type in _BY_DEADWEIGHT else "gross_tonnage"
            raise InputError(f"is missing; the CII of type '{self.type}' rests on it", (key,))
        return self

    @property
    def capacity(self) -> float | None:
        """As the CII counts it."""
        return self.deadweight_t if self.type in _BY_DEADWEIGHT else self.gross_tonnage
