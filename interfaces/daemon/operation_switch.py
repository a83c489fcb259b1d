"""The operation that one of the ship's own signals chooses, such as its DP switch.

It is laid over the mission, and is no part of it: it has no stamp, and is never published as a mission.
"""

from ems.plant.plant import Plant
from ems.signals import Mission
from interfaces.daemon.mapped import Mapped


class OperationSwitch:
    def __init__(self, mapped: Mapped, plant: Plant) -> None:
        self._mapped = mapped
        self._plant = plant
        self.chosen = ""
        """Its last good choice, which holds while it cannot be read. Empty leaves it to the mission."""
        self.fault = ""
        """Why it cannot be read, if it cannot."""

    def read(self) -> None:
        name, self.fault = self._mapped.operation()
        if self.fault:
            return
        if name and name not in self._plant.operations:
            self.fault = f"{name[:40]!r} is not one of the plant's operations"
        else:
            self.chosen = name

    def resume(self, in_force: str | None, mission: Mission) -> None:
        """After a restart. An operation that the mission did not name was this switch's."""
        if in_force in self._plant.operations and in_force != mission.operation:
            self.chosen = in_force

    def over(self, mission: Mission) -> Mission:
        return mission.model_copy(update={"operation": self.chosen}) if self.chosen else mission

    def causes(self, mission: Mission) -> dict[str, str]:
        """Its alarms, by name."""
        causes = {}
        if self.fault:
            causes["operation_unread"] = f"{self.fault}; {self.chosen or 'the choice of the mission'} holds"
        if self.chosen and mission.operation not in (None, self.chosen):
            causes["operation_overruled"] = (
                f"the mission names {mission.operation}, but the ship's signal chooses {self.chosen}"
            )
        return causes
