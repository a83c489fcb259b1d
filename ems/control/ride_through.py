"""Riding through a dropout of the BMS.

A battery that is not reported is out of the plan at once. But it may be what is carrying the ship. So until a
set can have taken over, it still serves what would otherwise be shed, on a counted state of charge.

So does one that is found under its least charge, while its BMS gives a limit that allows it.
"""

import math
from collections.abc import Mapping, Sequence

from ems.control import tuning
from ems.control.cycle import CycleInputs, Restriction, Setup
from ems.dispatch.problem import UnitCondition
from ems.frozen import FrozenByName
from ems.plant.physics import soc_after


class LastHeard(FrozenByName):
    """What was last known of a battery while it was usable."""

    age_s: float
    soc: float
    """The state of charge then, less what the setpoints have taken since the BMS fell silent."""
    max_kw: float | None = None
    """The BMS's limit on discharge then, if it gave one."""


def watch(
    setup: Setup,
    before: Mapping[int, LastHeard],
    cycle: CycleInputs,
    units: Sequence[UnitCondition],
    cell_kw: Sequence[float],
) -> dict[int, LastHeard]:
    """Remember each usable battery, so as to ride through a dropout of its BMS.

    A battery that is not reported is out of the plan at once, but it may be what is carrying the ship. So
    until a set can have taken over, it still serves load that would otherwise be shed, on a counted state of
    charge. So does a battery that is suddenly found under its least charge, while its BMS allows that.
    `cell_kw` is what the last setpoints took from each battery.
    """
    heard = {}
    for i, storage in setup.stores.items():
        if units[i].available and _is_found_low(setup, before.get(i), cycle, i):
            heard[i] = before[i]._replace(age_s=cycle.aged(before[i].age_s), max_kw=units[i].max_kw)
        elif units[i].available:
            heard[i] = LastHeard(0.0, units[i].soc, units[i].max_kw if units[i].max_kw < math.inf else None)
        elif (
            _is_silent(cycle, i)
            and i in before
            and cycle.aged(before[i].age_s) < tuning.RIDE_THROUGH_TAKEOVERS * setup.takeover_s
        ):
            soc = soc_after(before[i].soc, cell_kw[i], cycle.passed_s, storage.capacity_kwh)
            heard[i] = LastHeard(cycle.aged(before[i].age_s), soc, before[i].max_kw)
    return heard


def restrictions(
    setup: Setup, heard: Mapping[int, LastHeard], cycle: CycleInputs, units: Sequence[UnitCondition]
) -> list[Restriction]:
    """Restrict each battery that is silent or found low: to a last resort, for as long as it is ridden
    through.
    """
    found = []
    low = []
    for i in setup.stores:
        if _is_silent(cycle, i):
            found.append(
                Restriction(i, "silent", _as_last_heard(units[i], heard[i]) if i in heard else units[i])
            )
        elif i in heard and heard[i].age_s:
            low.append(Restriction(i, None, _as_last_heard(units[i], heard[i])))
    return found + low


def _is_found_low(setup: Setup, before: LastHeard | None, cycle: CycleInputs, i: int) -> bool:
    """Whether the charge has dropped under its least at a stroke, and no set has had time to take over."""
    soc = cycle.readings[i].state_of_charge() or 0.0
    return (
        before is not None
        and soc <= setup.stores[i].soc_min < before.soc - tuning.SOC_TOLERANCE / 4
        and 0 < cycle.readings[i].live_limits_kw()[0] < math.inf
        and cycle.aged(before.age_s) < tuning.RIDE_THROUGH_TAKEOVERS * setup.takeover_s
    )


def _is_silent(cycle: CycleInputs, battery: int) -> bool:
    return cycle.readings[battery].state_of_charge() is None


def _as_last_heard(unit: UnitCondition, heard: LastHeard) -> UnitCondition:
    max_kw = math.inf if heard.max_kw is None else heard.max_kw
    return unit._replace(available=True, last_resort=True, soc=heard.soc, max_kw=max_kw)
