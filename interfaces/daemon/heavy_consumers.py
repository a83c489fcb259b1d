"""Heavy consumers' readings that fail safe: in doubt, a request stands and the whole rating is held."""

from typing import Any

from ems.plant.plant import Plant
from ems.signals import PmsTelemetry
from ems.signals.watts import OVERLOAD

GROUP = "heavy_consumers"
FLAGS = ("requested", "running")
"""Where one of these is unreadable its last value holds: its default would give up the power held for it."""


def last_flags(last: object) -> dict[str, dict[str, Any]]:
    """By consumer, from the last message if there is one."""
    readings = getattr(last, GROUP, {})
    return {name: {flag: getattr(reading, flag) for flag in FLAGS} for name, reading in readings.items()}


def most_kw(plant: Plant) -> dict[str, float]:
    """The most that each can be measured to take or to give back."""
    return {consumer.id: OVERLOAD * consumer.rated_kw for consumer in plant.heavy_consumers}


def without_implausible_draws(pms: PmsTelemetry, plant: Plant) -> tuple[PmsTelemetry, list[str]]:
    """Also gives the cause for each power that is dropped."""
    readings = dict(pms.heavy_consumers)
    causes = []
    for name, limit_kw in most_kw(plant).items():
        if name in readings and abs(kw := readings[name].power_kw or 0) > limit_kw:
            causes.append(f"{name}: {kw:g} kW is far above its rating; is it in W?")
            readings[name] = readings[name].model_copy(update={"power_kw": None})
    return (pms.model_copy(update={GROUP: readings}) if causes else pms), causes
