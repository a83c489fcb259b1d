"""Telemetry in the offline loop, screened as the daemon screens it.

The last good message holds until it is stale. Then the batteries are left out, and without the PMS or the
PCS the EMS stands by.
"""

import contextlib
from typing import Any

from pydantic import ValidationError

from ems.plant.plant import Plant
from ems.schema import InputError
from ems.signals import BmsTelemetry, Mission, PcsTelemetry, PmsTelemetry, Snapshot
from ems.signals.screening import Refusal, Screen
from ems.signals.watts import is_in_watts, plant_rating_kw
from simulators.log_voyage import LogVoyage
from simulators.ship.meters import Message
from simulators.staleness import default_max_age_s
from simulators.voyage import Voyage

HARMLESS_NOISE = 0.05
"""A meter with this much noise would have to err by ten standard deviations to fail a check."""


def may_fail_checks(plant: Plant, voyage: Voyage) -> bool:
    """False if the screen would pass every message unchanged, so that its time can be saved."""
    if voyage.meter_faults or max(voyage.sensor_noise, voyage.flow_meter_noise or 0.0) > HARMLESS_NOISE:
        return True
    if not isinstance(voyage, LogVoyage):
        return False  # a scenario whose load can only be in W is refused when it is read
    loads_kw = [voyage.profile.load_kw, *(kw for kw, _ in voyage.profile.shafts)]
    return any(is_in_watts(float(abs(kw).max()), plant_rating_kw(plant)) for kw in loads_kw)


class TelemetryCache:
    def __init__(self, plant: Plant, period_s: float) -> None:
        max_age_s = default_max_age_s(period_s)
        self._screens: dict[str, Screen[Any]] = {
            "pms": Screen(PmsTelemetry, plant, max_age_s),
            "pcs": Screen(PcsTelemetry, plant, max_age_s),
            "bms": Screen(BmsTelemetry, plant, max_age_s),
        }

    def snapshot(self, messages: dict[str, Message], mission: Mission, now_s: float) -> Snapshot | None:
        for system, content in messages.items():
            screen = self._screens[system]
            with contextlib.suppress(ValidationError, InputError, Refusal):
                message, _ = screen.check(content, now_s)
                screen.keep(message, now_s)
        pms, pcs, bms = (screen.fresh(now_s) for screen in self._screens.values())
        if pms is None or (pcs is None and "pcs" in messages):
            return None
        return Snapshot(pms=pms, pcs=pcs, bms=bms, mission=mission)
