"""The auxiliary load: zones with their transfer switches and classes of load, and heavy consumers."""

from dataclasses import dataclass

from ems.plant import network
from ems.plant.network import CLASSES, NON_VITAL, Loads


@dataclass(slots=True)
class Load:
    """One class of load in one zone."""

    rank: int
    """Its place in `CLASSES`."""
    share: float
    """Its typical part of the ship's auxiliary load."""
    demand_kw: float = 0.0
    served_kw: float = 0.0
    shed_kw: float = 0.0
    """What went unserved in the last step that was sailed."""
    is_fed: bool = True
    """False while no bus that could feed it is sound."""
    bus: str = ""
    """The one that it is on now."""


class Zone:
    def __init__(self, name: str, feeds: list[str], shares: list[float]) -> None:
        self.id = name
        self.feeds = feeds
        """The buses that it can be switched to. The first is its home."""
        self.bus = feeds[0]
        self.loads = [Load(rank, share) for rank, share in enumerate(shares)]
        self.vital_fraction = 0.0
        """The operation's. Zero if it has none."""
        self._own_shares = shares

    def reclass(self, vital_fraction: float | None) -> None:
        """Make this part of its load vital. With None it has the plant file's classes."""
        self.vital_fraction = vital_fraction or 0.0
        own = Loads(**dict(zip(CLASSES, self._own_shares, strict=True)))
        for load, share in zip(self.loads, own.with_vital_fraction(vital_fraction).as_list(), strict=True):
            load.share = share

    def parts(self) -> list[float]:
        """Each class's part of its load."""
        typical = sum([load.share for load in self.loads])
        return [load.share / typical if typical else 1 / len(self.loads) for load in self.loads]

    def feeds_of(self, load: Load) -> list[str]:
        """Non-vital load is wired past the switch."""
        return self.feeds[:1] if load.rank == NON_VITAL else self.feeds

    def bus_of(self, load: Load) -> str:
        return self.feeds[0] if load.rank == NON_VITAL else self.bus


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
