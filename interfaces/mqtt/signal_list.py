"""The signals that a plant has, and the range in which each should lie."""

from collections.abc import Iterator
from typing import NamedTuple

from ems.plant.capabilities import Capabilities
from ems.plant.network import CLASSES
from ems.plant.plant import Plant
from interfaces.mqtt.fields import ALARM_GROUP, ALARMS

Span = tuple[float, float]

FASTEST_ENGINE_RPM = 4000.0
FASTEST_SHAFT_RPM = 2000.0
MOST_KG_PER_KWH = 0.6
"""Beyond any engine, even on methanol."""
MOST_RUNNING_H = 500_000.0
"""Over fifty years without a stop."""
BEST_SOH = 1.2
"""A new battery may hold more than its rating."""


class Listed(NamedTuple):
    name: str
    span: Span | None = None
    """None for a flag or a text."""
    is_wanted: bool = False
    """The EMS needs it, or is much the worse without it."""


def telemetry_of(plant: Plant) -> Iterator[Listed]:
    """The order sets the addresses of a complete register map, so a new signal goes last."""
    load_kw = _most_load_kw(plant)
    yield Listed("pms.aux_load_kw", (-0.2 * load_kw, load_kw), True)
    yield Listed("pms.shed_kw", (0, load_kw))
    yield Listed("pms.applied_seq", (0, 2**31 - 1))
    for unit, able in zip(plant.units, plant.capabilities, strict=True):
        for one in _readings(able):
            yield one._replace(name=f"{unit.system}.{unit.group}.{unit.id}.{one.name}")
    for shaft in plant.shafts:
        kw = _most_shaft_kw(plant, shaft.id)
        rpm = 1.1 * shaft.propeller.speed_rpm[-1] if shaft.propeller else FASTEST_SHAFT_RPM
        yield Listed(f"pcs.shafts.{shaft.id}.power_kw", (-0.05 * kw, kw), True)
        yield Listed(f"pcs.shafts.{shaft.id}.speed_rpm", (-rpm, rpm), True)
        yield Listed(f"pcs.shafts.{shaft.id}.speed_setpoint_rpm", (-rpm, rpm))
    if plant.shafts:
        yield Listed("pcs.speed_kn", (-20, 50))
    yield from _network(plant, load_kw)
    for consumer in plant.heavy_consumers:
        yield Listed(f"pms.heavy_consumers.{consumer.id}.requested", None, True)
        yield Listed(f"pms.heavy_consumers.{consumer.id}.running", None, True)
        yield Listed(
            f"pms.heavy_consumers.{consumer.id}.power_kw", (-0.2 * consumer.rated_kw, consumer.rated_kw)
        )
    for bus in plant.buses if len(plant.buses) > 1 else ():
        yield Listed(f"pms.buses.{bus.id}.load_kw", (-0.2 * load_kw, load_kw))
    yield from _tie_flows(plant, "pms.ties", load_kw)
    for unit, able in zip(plant.units, plant.capabilities, strict=True):
        name = f"{unit.system}.{unit.group}.{unit.id}"
        if able.starts:
            yield Listed(f"{name}.starting")
            yield Listed(f"{name}.running_h", (0, MOST_RUNNING_H))
        if able.stores:
            yield Listed(f"{name}.soh", (0, BEST_SOH))


def _readings(able: Capabilities) -> Iterator[Listed]:
    rating = (0, max(able.rated_kw, able.max_reverse_kw))
    yield Listed("power_kw", (-able.max_reverse_kw, able.rated_kw), True)
    yield Listed("connected", None, True) if able.purchase else Listed("available")
    yield Listed("remote")
    yield Listed("max_kw", rating, able.is_intermittent)
    if able.purchase:
        yield Listed("price_per_kwh", (-30, 30))
    if able.stores:
        yield Listed("soc", (0, 1), True)
        yield Listed("max_charge_kw", rating)
        yield Listed("max_discharge_kw", rating)
    if able.starts:
        yield Listed("running", None, True)
        yield Listed("speed_rpm", (0, 1.15 * able.rated_rpm if able.envelope else FASTEST_ENGINE_RPM))
        yield Listed("fuel_kg_per_h", (0, MOST_KG_PER_KWH * able.rated_kw))
    if able.rates.firing and able.rates.firing.pilot_fuel:
        yield Listed("on_fuel")


def _network(plant: Plant, load_kw: float) -> Iterator[Listed]:
    for bus in plant.buses:
        yield Listed(f"pms.buses.{bus.id}.available")
    for tie in plant.ties:
        yield Listed(f"pms.ties.{tie.id}.closed", None, True)
    for zone in plant.zones:
        if len(zone.buses) > 1:
            yield Listed(f"pms.zones.{zone.id}.bus")
    for place in [f"pms.zones.{zone.id}" for zone in plant.zones] or ["pms"]:
        for name in CLASSES:
            yield Listed(f"{place}.demand_kw.{name}", (0, load_kw))


def _tie_flows(plant: Plant, group: str, load_kw: float) -> Iterator[Listed]:
    for tie in plant.ties:
        most_kw = tie.max_kw or load_kw
        yield Listed(f"{group}.{tie.id}.power_kw", (-most_kw, most_kw))
        if tie.max_kw is not None:
            yield Listed(f"{group}.{tie.id}.max_kw", (0, most_kw))


def setpoints_of(plant: Plant) -> Iterator[Listed]:
    """Those that a PMS acts on or shows. It cannot follow without the wanted ones. A new one goes last."""
    load_kw = _most_load_kw(plant)
    yield Listed("seq", (0, 2**31 - 1))
    yield Listed("valid_for_s", (0, 60))
    for unit, able in zip(plant.units, plant.capabilities, strict=True):
        name = f"{unit.group}.{unit.id}"
        if able.starts:
            yield Listed(f"{name}.run", None, True)
        if able.drives:
            yield Listed(f"{name}.idle")
        yield Listed(f"{name}.power_kw", (-able.max_reverse_kw, able.rated_kw), not able.is_intermittent)
        if able.is_set and able.envelope:
            yield Listed(f"{name}.speed_rpm", (0, able.envelope.speed_rpm[-1]))
        if able.is_intermittent:
            yield Listed(f"{name}.power_limit_kw", (0, able.rated_kw), True)
    for shaft in plant.shafts:
        yield Listed(f"shafts.{shaft.id}.power_limit_kw", (0, _most_shaft_kw(plant, shaft.id)))
    yield Listed("shed_kw", (0, load_kw))
    for zone in plant.zones:
        if len(zone.buses) > 1:
            yield Listed(f"zones.{zone.id}.bus")
    for place in [f"zones.{zone.id}.shed_kw" for zone in plant.zones] or ["shed_by_class_kw"]:
        for name in CLASSES:
            yield Listed(f"{place}.{name}", (0, load_kw))
    for consumer in plant.heavy_consumers:
        yield Listed(f"heavy_consumers.{consumer.id}.granted", None, True)
    for shaft in plant.shafts:
        yield Listed(f"shafts.{shaft.id}.short_kw", (0, _most_shaft_kw(plant, shaft.id)))
    yield from _tie_flows(plant, "ties", load_kw)
    for genset in plant.gensets:
        yield Listed(f"gensets.{genset.id}.priority", (0, len(plant.gensets)))
        yield Listed(f"gensets.{genset.id}.load", (0, 1))
    for alarm in ALARMS:
        yield Listed(f"{ALARM_GROUP}.{alarm}")


def _most_load_kw(plant: Plant) -> float:
    return sum(
        able.max_reverse_kw if able.converts else able.rated_kw for able in plant.capabilities if able.on_bus
    )


def _most_shaft_kw(plant: Plant, shaft: str) -> float:
    return sum(able.rated_kw for able in plant.capabilities if able.shaft == shaft)
