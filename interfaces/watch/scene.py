"""All that is known of the ship at one moment. What is stale or was never heard is None."""

from typing import NamedTuple

from ems.planning.plan import Plan
from ems.plant.capabilities import Capabilities
from ems.plant.components.unit import Unit
from ems.plant.plant import Plant
from ems.schema import Lenient, Time
from ems.signals import BmsTelemetry, PcsTelemetry, PmsTelemetry, Setpoints, Snapshot, Status, UnitReading
from interfaces.units import mean_soc_percent
from interfaces.watch.suspects import suspects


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
        return readings.get(unit.id, None if able.stores else UnitReading())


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
