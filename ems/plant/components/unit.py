"""What every kind of unit has."""

from abc import abstractmethod
from typing import ClassVar, Literal

from pydantic import Field

from ems.plant.capabilities import Capabilities
from ems.schema import Id, Strict


class Unit(Strict):
    """Anything that the EMS gives a setpoint."""

    kind: ClassVar[str]
    """What one is called, for people and in metrics."""
    group: ClassVar[str]
    """The key that lists them in the plant file, in telemetry and in setpoints."""
    system: ClassVar[Literal["pms", "pcs", "bms"]]
    """The system that reports them."""

    id: Id = Field(description="The unit's name in messages; unique in the plant.")
    count: int | None = Field(
        default=None, ge=1, le=64, description="Makes this many alike: `main` becomes `main1`, `main2`, ..."
    )

    @abstractmethod
    def capabilities(self) -> Capabilities: ...

    @property
    def design(self) -> str:
        """The same for units that are built alike."""
        return self.kind + self.model_dump_json(exclude={"id", "bus"})


class OnBus(Unit):
    """Anything that is wired to a bus."""

    bus: Id | list[Id] | None = Field(
        default=None, description="Needed where there are several buses. With `count`, one for each unit."
    )
