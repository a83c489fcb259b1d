"""The ship's own count of its spinning reserve: whether the vital load would survive a single failure.

First comes what the fault of each bus or tie would leave, then what an island must keep, and then the count.
"""

from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

from ems.plant.network import VITAL
from ems.plant.operations import OperatingRules
from ems.plant.plant import Plant
from simulators.ship.devices.battery import Battery
from simulators.ship.devices.loads import Load
from simulators.ship.devices.supplies import Shore
from simulators.ship.island import Island
from simulators.ship.network import Network
from simulators.ship.transport import ByBus, Transport, by_bus, joined

LOADING_S = 30.0
"""A standby set takes its start time and this much more to relieve a battery."""
SLACK_KW = 1e-3
"""The reserve counts as kept while it lacks less than this."""

PlacedLoads = list[tuple[str, Load]]
"""Loads, each with the bus that it would be on after a fault."""
Source = tuple[str | None, float, bool]
"""A unit's bus, the kW that it can be counted on for, and whether it is a shaft generator.

A step makes many of these, and a named tuple takes ten times as long to make.
"""


class Remnant(NamedTuple):
    """Some buses of one island, and the vital loads that a bus fault would leave to their sources."""

    buses: tuple[str, ...]
    loads: list[Load]
    is_outcome: bool
    """True for what would really happen. Otherwise the loads are all of the island's, cut off or not."""


def remnants_of(island: Island, network: Network) -> list[Remnant]:
    """What the faults of its own buses would leave, and those of other buses that would send it a zone."""
    own = [load for load in island.loads if load.rank == VITAL]
    remnants = []
    for faulted in network.island_of:
        others = tuple(bus for bus in island.buses if bus != faulted)
        if faulted in island.buses and others:
            remnants.append(Remnant(others, own, False))
        for buses, loads in _after_bus_fault(island, network, faulted):
            remnants.append(Remnant(buses, [load for _, load in loads], True))
    return remnants


class Outage(NamedTuple):
    """A single failure, with the ties that it would leave and the vital loads that they must then feed."""

    lost: Literal["source", "tie", "bus"]
    transport: Transport
    loads: PlacedLoads


def outages_of(island: Island, network: Network) -> list[Outage]:
    """The failures in which a tie's limit or loss has a part. An island whose ties are ideal has none."""
    whole = island.transport
    if whole.is_ideal:
        return []
    outages = [Outage("source", whole, _vital_loads(network, whole.buses, ()))]
    with_units = {unit.bus for unit in island.sources} | {machine.bus for _, machine in island.drives}
    for lost in whole.ties:
        if not lost.is_ideal:
            ties = [tie for tie in whole.ties if tie is not lost]
            cut_off = [
                bus for part in joined(whole.buses, ties) if with_units.isdisjoint(part) for bus in part
            ]
            buses = tuple(bus for bus in whole.buses if bus not in cut_off)
            outages.append(Outage("tie", Transport(buses, ties), _vital_loads(network, buses, cut_off)))
    for faulted in network.island_of:
        for buses, loads in _after_bus_fault(island, network, faulted):
            if not (transport := Transport(buses, whole.ties)).is_ideal:
                outages.append(Outage("bus", transport, loads))
    return outages


def _after_bus_fault(
    island: Island, network: Network, faulted: str
) -> list[tuple[tuple[str, ...], PlacedLoads]]:
    """The parts of the island that the fault would touch. The ties beside the faulted bus open."""
    others = [bus for bus in island.buses if bus != faulted]
    parts = [
        (buses, _vital_loads(network, buses, [faulted])) for buses in joined(others, island.transport.ties)
    ]
    return [
        (buses, loads)
        for buses, loads in parts
        if faulted in island.buses or any(load.bus == faulted for _, load in loads)
    ]


def _vital_loads(network: Network, buses: tuple[str, ...], dead: Collection[str]) -> PlacedLoads:
    """The vital loads that would be on these buses, once the zones of the dead ones had changed over."""
    loads = []
    for zone in network.zones:
        after = next((bus for bus in (zone.bus, *zone.feeds) if bus not in dead), "")
        if after in buses:
            loads.append((after, zone.loads[VITAL]))
    return loads


def after_largest_source_kw(sources: Sequence[Source]) -> float:
    """The shaft generators are one source, since one lever slows them all."""
    total_kw = largest_kw = shafts_kw = 0.0
    for _, kw, on_shaft in sources:
        total_kw += kw
        if on_shaft:
            shafts_kw += kw
        elif kw > largest_kw:
            largest_kw = kw
    return total_kw - (largest_kw if largest_kw > shafts_kw else shafts_kw)


def on_buses_kw(sources: Sequence[Source], buses: tuple[str, ...]) -> float:
    total_kw = 0.0
    for bus, kw, _ in sources:
        if bus in buses:
            total_kw += kw
    return total_kw


def _demand_kw(loads: list[Load]) -> float:
    total_kw = 0.0
    for load in loads:
        total_kw += load.demand_kw
    return total_kw


class Cover(NamedTuple):
    """After some bus fault, the sources on these buses must carry this."""

    buses: tuple[str, ...]
    vital_kw: float


class Delivery(NamedTuple):
    """After some failure, the sources must bring this vital load to each bus through these ties."""

    transport: Transport
    vital_kw: ByBus
    loses_source: bool
    """The failure is that of any one source."""

    def lacking_kw(self, sources: Sequence[Source]) -> float:
        surplus_kw = {bus: -self.vital_kw.get(bus, 0.0) for bus in self.transport.buses}
        for bus, kw, _ in sources:
            if bus in surplus_kw:
                surplus_kw[bus] += kw
        if not self.loses_source:
            return self.transport.lacking_kw(surplus_kw)
        after_each_kw: dict[str, ByBus] = {}
        """By bus: the surpluses without its largest source."""
        shafts_kw: ByBus = {}
        for bus, kw, on_shaft in sources:
            if bus not in surplus_kw:
                continue
            if on_shaft:
                shafts_kw[bus] = shafts_kw.get(bus, 0.0) + kw
            elif bus not in after_each_kw or surplus_kw[bus] - kw < after_each_kw[bus][bus]:
                after_each_kw[bus] = surplus_kw | {bus: surplus_kw[bus] - kw}
        outcomes_kw = list(after_each_kw.values())
        if shafts_kw or not outcomes_kw:
            outcomes_kw.append({bus: kw - shafts_kw.get(bus, 0.0) for bus, kw in surplus_kw.items()})
        return max(map(self.transport.lacking_kw, outcomes_kw))


class Requirement(NamedTuple):
    """What an island must keep in one step."""

    vital_kw: float
    """After the loss of any one source. Zero where no reserve is kept."""
    covers: tuple[Cover, ...] = ()
    deliveries: tuple[Delivery, ...] = ()

    def lacking_kw(self, sources: Sequence[Source]) -> float:
        """After the failure that leaves the least."""
        lacking_kw = self.vital_kw - after_largest_source_kw(sources) if self.vital_kw else 0.0
        for buses, vital_kw in self.covers:
            if (uncovered_kw := vital_kw - on_buses_kw(sources, buses)) > lacking_kw:
                lacking_kw = uncovered_kw
        for delivery in self.deliveries:
            lacking_kw = max(lacking_kw, delivery.lacking_kw(sources))
        return lacking_kw - SLACK_KW if lacking_kw > SLACK_KW else 0.0

    def scaled(self, factor: float) -> "Requirement":
        if self is NO_REQUIREMENT:
            return self
        covers = tuple([Cover(buses, factor * vital_kw) for buses, vital_kw in self.covers])
        deliveries = [
            one._replace(vital_kw={bus: factor * kw for bus, kw in one.vital_kw.items()})
            for one in self.deliveries
        ]
        return Requirement(factor * self.vital_kw, covers, tuple(deliveries))


NO_REQUIREMENT = Requirement(0.0)


class Reserve:
    def __init__(self, plant: Plant, network: Network) -> None:
        self._network = network
        self._prefers_buses = plant.reserve_for_bus_fault
        sets = [able.start_stop for able in plant.capabilities if able.start_stop and able.is_set]
        self.bridge_s = LOADING_S + max((one.start_time_s for one in sets), default=0)
        """The time that a battery must bridge until a standby set has relieved it."""
        self._remnants: dict[Island, list[Remnant]] = {}
        self._outages: dict[Island, list[Outage]] = {}
        self._layout = -1
        """The network's `layout` when the remnants and the outages were found."""
        self._required: dict[Island, tuple[object, Requirement]] = {}
        """What each island's last requirement rested on, and that requirement. A step asks several times."""
        self.follow(plant.rules[None])

    def follow(self, rules: OperatingRules) -> None:
        self._rule = rules.reserve
        self.holding_s = max(self.bridge_s, rules.battery_reserve_s)
        """A battery counts for the power that it could hold this long."""

    def requirement(self, island: Island) -> Requirement:
        if self._rule == "none":
            return NO_REQUIREMENT
        if not self.remnants(island):
            return Requirement(island.vital_kw)
        is_preferred = self._prefers_buses and not any(shore.on_line for shore in island.shore)
        everything = self._everything(island) if is_preferred else []
        vital_kw = [zone.loads[VITAL].demand_kw for zone in self._network.zones]
        grounds = self._rule, is_preferred, everything, vital_kw
        if island not in self._required or self._required[island][0] != grounds:
            self._required[island] = grounds, self._find_requirement(island, is_preferred, everything)
        return self._required[island][1]

    def _find_requirement(self, island: Island, is_preferred: bool, everything: list[Source]) -> Requirement:
        most_kw: dict[tuple[str, ...], float] = {}
        for buses, loads, is_outcome in self.remnants(island):
            vital_kw = _demand_kw(loads)
            if vital_kw <= most_kw.get(buses, 0.0):
                continue
            if (is_outcome and self._rule == "worst_failure") or vital_kw <= on_buses_kw(everything, buses):
                most_kw[buses] = vital_kw
        deliveries = []
        for lost, transport, placed in self.outages(island):
            delivery = Delivery(
                transport, by_bus([(bus, one.demand_kw) for bus, one in placed]), lost == "source"
            )
            is_required = lost != "bus" or self._rule == "worst_failure"
            if is_required or (is_preferred and delivery.lacking_kw(everything) <= SLACK_KW):
                deliveries.append(delivery)
        return Requirement(island.vital_kw, tuple(map(Cover._make, most_kw.items())), tuple(deliveries))

    def remnants(self, island: Island) -> list[Remnant]:
        if self._layout != self._network.layout:
            self._survey_network()
        return self._remnants.get(island, [])

    def outages(self, island: Island) -> list[Outage]:
        if self._layout != self._network.layout:
            self._survey_network()
        return self._outages.get(island, [])

    def _survey_network(self) -> None:
        network = self._network
        self._layout = network.layout
        self._required = {}
        self._remnants = {one: remnants_of(one, network) for one in network.islands}
        self._outages = {one: outages_of(one, network) for one in network.islands}

    def _everything(self, island: Island) -> list[Source]:
        """With all on line that may run for a preference: sets at their rating, and batteries full."""
        sets = [one for one in island.gensets if not (one.barred or one.spec.standby_only)]
        batteries = [one for one in island.batteries if one.on_line and not one.barred]
        sources: list[Source] = [(one.bus, one.high_kw, False) for one in sets]
        return sources + [(one.bus, self.battery_kw(one, one.soc_max), False) for one in batteries]

    def battery_kw(self, battery: Battery, soc: float) -> float:
        if battery.stuck_kw is not None:
            return max(battery.stuck_kw, 0.0)
        return battery.lasting_kw(soc, self.holding_s + battery.taper_s)

    def beside_gensets(
        self, island: Island, socs: Sequence[float] | None = None, shore: Sequence[Shore] | None = None
    ) -> list[Source]:
        """The batteries, shore power and shaft generators that may be used. A propeller would give way.

        With `socs`, no battery counts for more charge than its own of those.
        With `shore`, those connections count, and not the ones whose breakers are closed.
        """
        sources: list[Source] = []
        for n, battery in enumerate(island.batteries):
            if battery.on_line and not battery.barred:
                soc = socs[n] if socs and socs[n] < battery.soc else battery.soc
                sources.append((battery.bus, self.battery_kw(battery, soc), False))
        for one in island.shore if shore is None else shore:
            if not one.barred and (shore or one.on_line):
                sources.append((one.bus, one.high_kw, False))
        for shaft, machine in island.drives:
            if not machine.barred:
                sources.append((machine.bus, shaft.generated_kw(machine, shaft.engines_most_kw), True))
        return sources

    def is_short(self, island: Island) -> bool:
        """Whether the island lacks reserve, with its units as they are now."""
        if self._rule == "none":
            return False
        sources: list[Source] = []
        for genset in island.gensets:
            if genset.on_line:
                sources.append((genset.bus, genset.firm_kw(genset.kw), False))
        if len(island.gensets) < len(island.sources) or island.drives:
            sources += self.beside_gensets(island)
        if island.vital_kw - SLACK_KW > after_largest_source_kw(sources):
            return True
        if island.transport.is_ideal and self._covers_every_bus_fault(island, sources):
            return False
        return self.requirement(island).lacking_kw(sources) > 0

    def _covers_every_bus_fault(self, island: Island, sources: list[Source]) -> bool:
        """It usually does, and this is quicker to find than which of those faults must be covered."""
        for buses, loads, _ in self.remnants(island):
            if _demand_kw(loads) > on_buses_kw(sources, buses):
                return False
        return True
