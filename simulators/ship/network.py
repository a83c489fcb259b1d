"""The ship's network as it really is: faulted buses, ties and their flows, islands, and the zones' loads."""

import math
from collections.abc import Mapping
from functools import partial

from ems.plant.network import MISSION, VITAL
from ems.plant.plant import Plant
from ems.signals.setpoints import ZoneSetpoint
from simulators.ship.devices.loads import HeavyConsumer, Load, Zone
from simulators.ship.devices.tie import Tie
from simulators.ship.island import Island, Protection
from simulators.ship.machinery import Machinery
from simulators.ship.transport import joined
from simulators.voyage import Conditions


class Network:
    def __init__(self, plant: Plant, machinery: Machinery, *, prompt: bool = False) -> None:
        self._plant = plant
        self._machinery = machinery
        self.zones = _zones(plant)
        self._switched_zones = self.zones if plant.zones and plant.buses else []
        self.loads = [load for zone in self.zones for load in zone.loads]
        self.consumers = [
            HeavyConsumer(one, self.zones[plant.zone_of(one)], prompt=prompt) for one in plant.heavy_consumers
        ]
        self.ties = [Tie(spec) for spec in plant.ties]
        self.is_ideal = all(tie.is_ideal for tie in self.ties)
        """No tie has a limit or a loss, so the flows need not be found in every step."""
        self.layout = 0
        """It rises whenever the islands or their ties change, or a zone moves."""
        self.sound: dict[str, bool] = {}
        """By bus."""
        self.closed: dict[str, bool] = {}
        """By tie."""
        self.is_whole = False
        """Every bus is sound, and they are all one island."""
        self.islands: list[Island] = []
        self.island_of: dict[str, Island] = {}
        """By bus, but for those that are faulted."""

    def meet(self, conditions: Conditions) -> None:
        """Let faults and the crew's switching take effect. A bus fault opens the ties beside it."""
        faulted = {fault.bus for fault in conditions.faults}
        tripped = {fault.tie for fault in conditions.faults}
        tripped |= {tie.id for tie in self.ties if conditions.now_s < tie.recloses_s}
        closed = {
            tie.id: conditions.closed_ties.get(tie.id, tie.closed)
            and tie.id not in tripped
            and faulted.isdisjoint(tie.buses)
            for tie in self._plant.ties
        }
        self.connect({bus: bus not in faulted for bus in self._plant.bus_ids}, closed)

    def connect(self, sound: dict[str, bool], closed: dict[str, bool]) -> None:
        if sound == self.sound and closed == self.closed:
            return
        self.sound = sound
        self.closed = closed
        groups = joined([bus for bus in sound if sound[bus]], self.closed_ties)
        self.islands = [self._island(buses) for buses in groups]
        self.is_whole = len(groups) == 1 and all(sound.values())
        self._wire()
        self.island_of = {bus: island for island in self.islands for bus in island.buses}
        for zone in self.zones:
            for load in zone.loads:
                load.is_fed = any(sound[bus] for bus in zone.feeds_of(load))
        self._hang_loads()

    @property
    def closed_ties(self) -> list[Tie]:
        return [tie for tie in self.ties if self.closed[tie.id]]

    def limit_ties(self, live_kw: Mapping[str, float]) -> None:
        """A tie that has no live limit goes back to its rating."""
        limits_kw = [min(tie.rated_kw, live_kw.get(tie.id, math.inf)) for tie in self.ties]
        if limits_kw == [tie.limit_kw for tie in self.ties]:
            return
        for tie, limit_kw in zip(self.ties, limits_kw, strict=True):
            tie.limit_kw = limit_kw
        self.is_ideal = all(tie.is_ideal for tie in self.ties)
        self._wire()

    def _wire(self) -> None:
        self.layout += 1
        for island in self.islands:
            island.wire(self.closed_ties)

    def note_flows(self, areas: list[Island]) -> None:
        """Give each tie its flow, once the balance of these islands or areas has been struck."""
        flows_kw: dict[Tie, float] = {}
        for area in areas:
            flows_kw |= area.held_kw | area.routing().flows_kw
        for tie in self.ties:
            tie.kw = flows_kw.get(tie, 0.0)

    def flows_kw(self) -> dict[str, float]:
        """By tie, in the step that has just been sailed."""
        if self.is_ideal:
            self.note_flows(self.islands)
        return {tie.id: tie.kw for tie in self.ties}

    def _island(self, buses: tuple[str, ...]) -> Island:
        """One that has not changed stays the same object."""
        parents = [island for island in self.islands if not set(island.buses).isdisjoint(buses)]
        if parents and parents[0].buses == buses:
            return parents[0]
        return Island(buses, self._machinery, Protection([parent.protection for parent in parents]))

    def _hang_loads(self) -> None:
        self.layout += 1
        for zone in self.zones:
            for load in zone.loads:
                load.bus = zone.bus_of(load)
        for island in self.islands:
            island.hang([load for bus in island.buses for load in self.loads_on(bus)])

    def loads_on(self, bus: str) -> list[Load]:
        return [load for load in self.loads if load.bus == bus]

    def take_load(self, conditions: Conditions) -> None:
        """The load is spread like the zones' typical loads.

        A pulse is mission load, but for an operation's vital fraction of it.
        """
        spread_kw = conditions.aux_kw - conditions.pulse_kw
        for load in self.loads:
            load.demand_kw = load.share * spread_kw
        if conditions.pulse_kw:
            pulsed = [zone for zone in self.zones if conditions.pulse_zone in (None, zone.id)]
            typical = sum(zone.loads[MISSION].share for zone in pulsed)
            for zone in pulsed:
                part = zone.loads[MISSION].share / typical if typical else 1 / len(pulsed)
                kw = part * conditions.pulse_kw
                zone.loads[VITAL].demand_kw += zone.vital_fraction * kw
                zone.loads[MISSION].demand_kw += (1 - zone.vital_fraction) * kw
        for consumer in self.consumers:
            consumer.want(conditions.heavy_consumers.get(consumer.id))
            if consumer.kw:
                for load, part in zip(consumer.zone.loads, consumer.zone.parts(), strict=True):
                    load.demand_kw += consumer.kw * part

    def switch(self, ordered: Mapping[str, ZoneSetpoint], *, all_live: bool = False) -> int:
        """Zones take the bus ordered, or their home, unless the other is healthier. Returns the moves."""
        moves = 0
        for zone in self._switched_zones:
            bus = ordered[zone.id].bus if zone.id in ordered else zone.feeds[0]
            if not self.is_whole:
                bus = max((bus, *zone.feeds), key=partial(self._health, all_live=all_live))
            if bus != zone.bus:
                zone.bus = bus
                moves += 1
        if moves:
            self._hang_loads()
        return moves

    def _health(self, bus: str, *, all_live: bool) -> int:
        """0 for a faulted bus, 1 for one that is sound but dead, and 2 for a live one."""
        if not self.sound[bus]:
            return 0
        return 2 if all_live or len(self.islands) == 1 or self.island_of[bus].is_live else 1

    def put_on(self, buses: Mapping[str, str]) -> None:
        """Put the zones' switches where outside hardware says that they are."""
        moving = [zone for zone in self.zones if buses.get(zone.id, zone.bus) != zone.bus]
        for zone in moving:
            zone.bus = buses[zone.id]
        if moving:
            self._hang_loads()


def _zones(plant: Plant) -> list[Zone]:
    """A plant that lists none has an equal part of its load on each bus."""
    if not plant.zones:
        vital = plant.vital_fraction / len(plant.bus_ids)
        rest = (1 - plant.vital_fraction) / len(plant.bus_ids)
        return [Zone(bus, [bus], [vital, 0.0, 0.0, rest]) for bus in plant.bus_ids]
    total_kw = sum(sum(zone.load_kw.as_list()) for zone in plant.zones)
    return [
        Zone(zone.id, zone.buses or plant.bus_ids[:1], [kw / total_kw for kw in zone.load_kw.as_list()])
        for zone in plant.zones
    ]
