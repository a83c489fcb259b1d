"""The ship's own count of its spinning reserve: whether the vital load would survive a single failure."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from ems.plant.plant import Plant
from simulators.ship.devices.battery import Battery
from simulators.ship.devices.genset import Genset
from simulators.ship.island import Island

LOADING_S = 30.0
"""A standby set takes its start time and this much more to relieve a battery."""
SLACK_KW = 1e-3


class Source(NamedTuple):
    """What a unit could be counted on for."""

    bus: str | None
    kw: float
    on_shaft: bool = False


def after_largest_source_kw(sources: Sequence[Source]) -> float:
    """The shaft generators are one source, since one lever slows them all."""
    sizes_kw = [source.kw for source in sources if not source.on_shaft]
    sizes_kw.append(sum([source.kw for source in sources if source.on_shaft]))
    return sum(sizes_kw) - max(sizes_kw)


def after_largest_bus_kw(sources: Sequence[Source]) -> float:
    by_bus: dict[str | None, float] = {None: 0.0}
    for source in sources:
        by_bus[source.bus] = by_bus.get(source.bus, 0.0) + source.kw
    return sum(by_bus.values()) - max(by_bus.values())


@lru_cache(maxsize=16)
def _after_any_failure_kw(sources: tuple[Source, ...], of_a_bus_too: bool) -> float:
    left_kw = after_largest_source_kw(sources)
    return min(left_kw, after_largest_bus_kw(sources)) if of_a_bus_too else left_kw


class Requirement(NamedTuple):
    """What an island must keep in one step."""

    vital_kw: float
    """Zero where no reserve is kept."""
    covers_buses: bool

    def lacking_kw(self, sources: list[Source]) -> float:
        if not self.vital_kw:
            return 0.0
        left_kw = _after_any_failure_kw(tuple(sources), self.covers_buses)
        return max(self.vital_kw - SLACK_KW - left_kw, 0.0)


class Reserve:
    def __init__(self, plant: Plant) -> None:
        self._is_kept = plant.reserve != "none"
        self._minds_buses = plant.reserve_for_bus_fault
        sets = [able.start_stop for able in plant.capabilities if able.start_stop and able.is_set]
        self.bridge_s = LOADING_S + max((one.start_time_s for one in sets), default=0)
        """A battery counts for the power that it could hold this long."""

    def requirement(self, island: Island) -> Requirement:
        """A bus fault must be covered too, where the island could do that, but not while on shore power."""
        if not self._is_kept:
            return Requirement(0.0, False)
        vital_kw = island.vital_kw
        if not self._minds_buses or len(island.buses) < 2 or any(shore.on_line for shore in island.shore):
            return Requirement(vital_kw, False)
        everything = of_gensets(island.gensets)
        everything += [Source(one.bus, one.most_discharging_kw) for one in island.batteries if one.on_line]
        return Requirement(vital_kw, after_largest_bus_kw(everything) >= vital_kw)

    def battery_kw(self, battery: Battery, soc: float) -> float:
        if battery.stuck_kw is not None:
            return max(battery.stuck_kw, 0.0)
        return battery.lasting_kw(soc, self.bridge_s + battery.spec.taper_s)

    def beside_gensets(self, island: Island) -> list[Source]:
        """The batteries, shore power and shaft generators on line. A propeller would give way."""
        sources = [Source(one.bus, self.battery_kw(one, one.soc)) for one in island.batteries if one.on_line]
        sources += [Source(shore.bus, shore.high_kw) for shore in island.shore]
        for shaft, machine in island.drives:
            sources.append(Source(machine.bus, shaft.generated_kw(machine, shaft.engines_most_kw), True))
        return sources

    def is_short(self, island: Island) -> bool:
        """It seldom is, even of the strictest requirement, and that is the quicker to find."""
        if not self._is_kept:
            return False
        sources = of_gensets([genset for genset in island.gensets if genset.on_line])
        sources += self.beside_gensets(island)
        if island.vital_kw <= _after_any_failure_kw(tuple(sources), self._minds_buses):
            return False
        return self.requirement(island).lacking_kw(sources) > 0


def of_gensets(gensets: Iterable[Genset]) -> list[Source]:
    """A set counts for its rating, less any derating."""
    return [Source(genset.bus, genset.high_kw) for genset in gensets]
