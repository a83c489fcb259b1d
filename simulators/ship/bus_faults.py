"""What the fault of each bus would leave: which buses would then have to carry which vital loads."""

from typing import NamedTuple

from ems.plant.network import VITAL
from simulators.ship.devices.zone import Load, Zone
from simulators.ship.island import Island
from simulators.ship.network import Network


class Remnant(NamedTuple):
    """Some buses of one island, and the vital loads that a bus fault would leave to their sources."""

    buses: tuple[str, ...]
    loads: list[Load]
    is_outcome: bool
    """True for what would really happen. Otherwise the loads are all of the island's, cut off or not."""


def remnants_of(island: Island, network: Network) -> list[Remnant]:
    """For its own buses' faults, and for those elsewhere that would send it a zone."""
    own = [load for load in island.loads if load.rank == VITAL]
    remnants = []
    for faulted in network.island_of:
        others = tuple(bus for bus in island.buses if bus != faulted)
        if faulted in island.buses and others:
            remnants.append(Remnant(others, own, False))
        for buses in network.joined(others):  # the ties beside the faulted bus open
            zones = [zone for zone in network.zones if _bus_after(zone, faulted) in buses]
            if faulted in island.buses or any(zone.bus == faulted for zone in zones):
                remnants.append(Remnant(buses, [zone.loads[VITAL] for zone in zones], True))
    return remnants


def _bus_after(zone: Zone, faulted: str) -> str | None:
    """None if it has no other."""
    return next((bus for bus in (zone.bus, *zone.feeds) if bus != faulted), None)
