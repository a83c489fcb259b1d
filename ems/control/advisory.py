"""Advice to a ship that does not follow it."""

from ems.plant.capabilities import Capabilities
from ems.plant.plant import COMPONENTS, Plant
from ems.signals import Snapshot, UnitReading


def as_if_followed(snapshot: Snapshot, plant: Plant, *, is_first: bool = False) -> Snapshot:
    """The snapshot without the units' measurements, so that a controller takes them to follow its advice.

    The first snapshot keeps the measurements, for the controller to begin from. `applied_seq` is always
    dropped, because it answers another controller's setpoints.
    """
    pms = snapshot.pms.model_copy(update={"applied_seq": None})
    if is_first:
        return snapshot.model_copy(update={"pms": pms})
    able = dict(zip(plant.index, plant.capabilities, strict=True))
    zones = {name: zone.model_copy(update={"bus": None}) for name, zone in pms.zones.items()}
    snapshot = snapshot.model_copy(update={"pms": pms.model_copy(update={"zones": zones})})
    for component in COMPONENTS:
        if telemetry := getattr(snapshot, component.system):
            readings = getattr(telemetry, component.group)
            unmeasured = {name: _unmeasured(reading, able.get(name)) for name, reading in readings.items()}
            telemetry = telemetry.model_copy(update={component.group: unmeasured})
            snapshot = snapshot.model_copy(update={component.system: telemetry})
    return snapshot


def _unmeasured(reading: UnitReading, able: Capabilities | None) -> UnitReading:
    """The reading without its measurements. A renewable keeps them, as they tell of the weather."""
    if able is None or able.is_intermittent or not reading.remote:
        return reading
    running = None if able.starts else reading.running
    unknown = dict.fromkeys(("power_kw", "fuel_kg_per_h"))
    return reading.model_copy(update={**unknown, "running": running, "starting": False})
