"""What the EMS warned of on a voyage."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from simulators.ship.ship import Ship


@dataclass
class Warned:
    first_s: float
    """From the beginning of the voyage."""
    text: str
    """As it was first worded."""
    duration_s: float = 0.0
    """In all."""


class WarningLog:
    def __init__(self) -> None:
        self.warned: dict[str, Warned] = {}
        """By the warning's name."""

    def watch(self, steps: Iterable[Ship]) -> Iterator[Ship]:
        """Passes the steps on."""
        for ship in steps:
            if ship.setpoints and ship.setpoints.warnings and ship.under_ems:
                for name, text in ship.setpoints.warnings.items():
                    warned = self.warned.setdefault(name, Warned(ship.conditions.now_s, text))
                    warned.duration_s += ship.conditions.duration_s
            yield ship
