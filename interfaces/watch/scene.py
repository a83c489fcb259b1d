"""All that is known of the ship at one moment. What is stale or was never heard is None."""

from collections.abc import Iterator
from typing import NamedTuple

from ems.dispatch.wiring import read_topology
from ems.planning.plan import Plan
from ems.plant.capabilities import Capabilities
from ems.plant.components.unit import Unit
from ems.plant.grid import Grid
from ems.plant.network import NON_VITAL, VITAL
from ems.plant.plant import GROUPS, Plant
from ems.schema import Lenient, Time
from ems.signals import BmsTelemetry, PcsTelemetry, PmsTelemetry, Setpoints, Snapshot, Status, UnitReading
from ems.signals.snapshot import NO_READING
from interfaces.units import mean_soc_percent

# The readings that the EMS does not believe, in words.


_FIELDS = {
    "aux_load_kw": "load",
    "load_kw": "load",
    "max_kw": "live limit",
    "shed_kw": "shed load",
    "power_kw": "power",
    "soc": "state of charge",
    "fuel_kg_per_h": "fuel flow",
    "speed_rpm": "speed",
    "speed_kn": "speed",
    "running": "running signal",
    "available": "availability",
    "closed": "position",
}
_KINDS = dict.fromkeys(GROUPS, "unit") | {"shafts": "shaft", "buses": "bus", "ties": "tie", "zones": "zone"}


class Suspect(NamedTuple):
    kind: str
    """Of what was measured: `unit`, `shaft`, `bus`, `tie` or `zone`. Empty for the whole ship."""
    id: str
    field: str
    why: str
    used: float | None

    @property
    def name(self) -> str:
        quantity = _FIELDS.get(self.field, self.field)
        if self.kind == "unit":
            return f"The {quantity} of {self.id}"
        if self.kind:
            return f"The {quantity} of {self.kind} {self.id}"
        return f"The ship's {quantity}"

    @property
    def detail(self) -> str:
        if self.used is None:
            return self.why
        return f"{self.why}; the EMS uses {_with_unit(self.field, self.used)}"


def suspects(setpoints: Setpoints | None) -> Iterator[Suspect]:
    if setpoints is None:
        return
    for reading, why in setpoints.suspect.items():
        used = setpoints.used_instead.get(reading)
        place = reading.partition(".")[2] or reading
        group, _, rest = place.partition(".")
        if group not in _KINDS:
            yield Suspect("", "", place, why, used)
            continue
        name, _, field = rest.rpartition(".")  # an id may hold dots
        yield Suspect(_KINDS[group], name, field, why, used)


def _with_unit(field: str, value: float) -> str:
    if field == "soc":
        return f"{100 * value:.0f} %"
    if field.endswith("_kw"):
        return f"{value:z,.0f} kW"
    if field == "fuel_kg_per_h":
        return f"{value:z,.0f} kg/h"
    if field.endswith("_rpm"):
        return f"{value:z,.0f} rpm"
    if field.endswith("_kn"):
        return f"{value:z.1f} kn"
    return f"{value:g}"


# The scene, and what the trends show of it


class Scene(Lenient):
    """The ship at one moment. The history stores it."""

    time: Time
    pms: PmsTelemetry | None = None
    pcs: PcsTelemetry | None = None
    bms: BmsTelemetry | None = None
    setpoints: Setpoints | None = None
    """The setpoints or the advice, while they are valid."""
    status: Status | None = None
    plan: Plan | None = None
    is_advisory: bool = False
    is_connected: bool = True
    """To the broker."""
    standing_still: tuple[str, ...] = ()
    """The systems whose messages come, but are refused for their time."""

    @property
    def commands(self) -> Setpoints | None:
        """The setpoints that the plant should be following. Advice is not among them."""
        return None if self.is_advisory else self.setpoints

    @property
    def snapshot(self) -> Snapshot | None:
        """The telemetry. None without the PMS's."""
        return Snapshot(pms=self.pms, pcs=self.pcs, bms=self.bms) if self.pms else None

    def reading(self, unit: Unit, able: Capabilities) -> UnitReading | None:
        """None if the unit's system is stale, or leaves out a store, whose charge is then unknown."""
        telemetry = getattr(self, unit.system)
        if telemetry is None:
            return None
        readings: dict[str, UnitReading] = getattr(telemetry, unit.group)
        return readings.get(unit.id, None if able.stores else NO_READING)


class Trend(NamedTuple):
    """The totals that are drawn over time. Each is None if it is unknown, or the ship has no such unit."""

    load_kw: float | None = None
    """With the propellers."""
    engines_kw: float | None = None
    batteries_kw: float | None = None
    soc_percent: float | None = None


def trend_of(plant: Plant, scene: Scene) -> Trend:
    """For a suspect reading it has what the EMS uses, and for a power that is not measured, the setpoint."""
    used = {(one.id, one.field): one.used for one in suspects(scene.setpoints) if one.used is not None}
    commands = scene.commands
    engines_kw: list[float | None] = []
    batteries_kw: list[float | None] = []
    socs = {}
    for unit, able in zip(plant.units, plant.capabilities, strict=True):
        kw = None
        if reading := scene.reading(unit, able):
            kw = used.get((unit.id, "power_kw"), reading.power_kw)
            if kw is None and commands:
                kw = getattr(commands, unit.group)[unit.id].power_kw
            if kw is None and reading.running is False:
                kw = 0.0
            if (soc := reading.state_of_charge()) is not None:
                socs[unit.id] = used.get((unit.id, "soc"), soc)
        if able.starts or able.stores:
            (engines_kw if able.starts else batteries_kw).append(kw)
    loads_kw = [used.get(("", "aux_load_kw"), scene.pms.aux_load_kw) if scene.pms else None]
    for shaft in plant.shafts:
        read_kw = scene.pcs.shafts[shaft.id].power_kw if scene.pcs else None
        loads_kw.append(None if read_kw is None else used.get((shaft.id, "power_kw"), read_kw))
    soc_percent = round(mean_soc_percent(plant, socs), 2) if socs else None
    return Trend(_total(loads_kw), _total(engines_kw), _total(batteries_kw), soc_percent)


def _total(powers_kw: list[float | None]) -> float | None:
    known = [kw for kw in powers_kw if kw is not None]
    return round(sum(known), 1) if known and len(known) == len(powers_kw) else None


# Which units, buses and zones have lost their supply, by telemetry. The mimic and the alarms share it.


def cut_off_units(grid: Grid, pms: PmsTelemetry) -> list[str]:
    """The units that are wired to a faulted bus."""
    plant = grid.plant
    sound = read_topology(grid, pms).sound
    wired = plant.where(lambda able: able.on_bus)
    return [plant.units[place].id for place in wired if not sound[grid.unit_buses[place]]]


def dead_buses(grid: Grid, snapshot: Snapshot | None) -> list[str]:
    """The buses that are not faulted, but whose island has every source known to be off."""
    if snapshot is None:
        return []
    units = zip(grid.plant.capabilities, snapshot.readings(grid.plant), strict=True)
    may_supply = [_may_supply(able, reading) for able, reading in units]
    return [
        grid.buses[bus]
        for island in read_topology(grid, snapshot.pms).islands
        if not any(may_supply[i] for i in island.units)
        for bus in island.buses
    ]


def partly_dark_zones(grid: Grid, pms: PmsTelemetry) -> list[str]:
    """The zones that have lost only their non-vital load, which cannot be switched to another bus."""
    topology = read_topology(grid, pms)
    if topology.is_whole:
        return []
    reachable = grid.reachable(topology)
    lost = reachable[:, VITAL] & ~reachable[:, NON_VITAL] & (grid.shares[:, NON_VITAL] > 0)
    return [zone.id for zone, is_lost in zip(grid.zones, lost, strict=True) if is_lost]


def is_disconnected(able: Capabilities, reading: UnitReading) -> bool:
    """Whether a supply from outside the ship is unplugged."""
    return able.purchase is not None and not getattr(reading, "connected", False)


def _may_supply(able: Capabilities, reading: UnitReading) -> bool:
    if able.converts:  # it generates only while an engine runs, and that engine counts as the source
        return False
    if able.is_intermittent:  # it cannot hold a bus alone
        return False
    if able.purchase:
        return reading.available and not is_disconnected(able, reading)
    return reading.available and reading.running is not False
