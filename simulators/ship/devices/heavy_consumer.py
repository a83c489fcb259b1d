"""A load that asks before it starts, such as a thruster or a crane."""

from ems.plant import network
from simulators.ship.devices.zone import Zone


class HeavyConsumer:
    """It starts in the step after its grant, and runs for as long as it is wanted."""

    def __init__(self, spec: network.HeavyConsumer, zone: Zone, *, prompt: bool) -> None:
        """A `prompt` one does not wait for a grant."""
        self.id = spec.id
        self.rated_kw = spec.rated_kw
        self.zone = zone
        self._prompt = prompt
        self.requested = False
        self.granted = False
        self.running = False
        self.kw = 0.0

    def want(self, kw: float | None) -> None:
        """None while it is not wanted."""
        self.requested = kw is not None
        self.running = self.requested and (self.running or self.granted or self._prompt)
        self.kw = kw if kw and self.running else 0.0

    @property
    def is_waiting(self) -> bool:
        return self.requested and not self.running
