"""Manual overrides of a running scenario: the lever, trips and bus faults."""

from typing import Self

from pydantic import Field, model_validator

from ems.plant.plant import Plant
from ems.schema import InputError, Number, Strict, require_known
from simulators.faults import Fault
from simulators.voyage import Conditions

FASTEST_KN = 100


class HelmOrder(Strict):
    """Give one of `speed_kn`, `unit`, `bus` and `release`."""

    speed_kn: Number | None = Field(
        default=None, ge=-FASTEST_KN, le=FASTEST_KN, description="The lever, in place of the scenario's."
    )
    unit: str | None = Field(default=None, description="A unit to trip.")
    bus: str | None = Field(default=None, description="A bus to fault.")
    restore: bool = Field(default=False, description="Undoes that trip or fault.")
    release: bool = Field(default=False, description="Gives the lever back to the scenario.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.speed_kn, self.unit, self.bus, self.release or None].count(None) != 3:
            raise InputError("give one of 'speed_kn', 'unit', 'bus' and 'release'")
        return self

    def check_against(self, plant: Plant) -> None:
        require_known("unit", self.unit, plant.index, ("unit",))
        require_known("bus", self.bus, [bus.id for bus in plant.buses], ("bus",))

    @property
    def label(self) -> str:
        if self.unit:
            return f"restore {self.unit}" if self.restore else f"trip {self.unit}"
        if self.bus:
            return f"restore bus {self.bus}" if self.restore else f"fault bus {self.bus}"
        if self.release:
            return "lever to the scenario"
        return f"lever to {self.speed_kn:g} kn"


class Helm:
    def __init__(self) -> None:
        self.speed_kn: float | None = None
        self.faults: list[Fault] = []
        self.was_used = False

    def take(self, order: HelmOrder) -> None:
        self.was_used = True
        if order.unit or order.bus:
            fault = Fault(at_s=0, unit=order.unit, bus=order.bus)
            self.faults = [one for one in self.faults if one != fault]
            if not order.restore:
                self.faults.append(fault)
        else:
            self.speed_kn = order.speed_kn

    def on(self, conditions: Conditions) -> Conditions:
        return conditions._replace(
            speed_kn=conditions.speed_kn if self.speed_kn is None else self.speed_kn,
            faults=(*conditions.faults, *self.faults),
        )
