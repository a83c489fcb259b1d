"""The monitors: they find units that cannot be relied on, and restrict what is asked of those units."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

from ems.control import tuning
from ems.control.cycle import LONG_AGO_S, CycleInputs, Restriction, Setup
from ems.dispatch.problem import UnitCondition
from ems.frozen import FrozenByName
from ems.plant.capabilities import Capabilities
from ems.plant.physics import soc_after
from ems.signals import UnitReading

# Units that do not follow their setpoints

NEAR_SOC = tuning.SOC_TOLERANCE / 4
"""A state of charge that reads this near to a limit may really be at that limit."""
ChargeLimit = Literal["full", "empty"]


class Deviation(FrozenByName):
    """A unit's record for as long as it has been off its setpoint."""

    for_s: float
    last_kw: float
    """The unit's latest measured power."""
    moved_kw: float
    """The sum of the changes in its power."""
    most_kw: float = 0.0
    """The most that it has given."""
    least_asked_kw: float = 0.0
    """The least that it has been asked for.

    If `most_kw` is far below this, no late meter explains the gap.
    """


class Culprit(FrozenByName):
    """A unit that was found not to follow its setpoint, and is worked around."""

    age_s: float
    gave_kw: float
    """The unit's power when it was found out."""
    is_weak: bool
    """The unit gave less than it was asked for, rather than more."""
    is_named: bool = True
    """The unit is reported to the crew. A weak battery is worked around for a while before it is named."""
    at_limit: ChargeLimit | None = None
    """The battery has stopped at this limit. It is sound, so is not reported, and may work the other way."""


class DeviationMonitor(FrozenByName):
    """The units that are off their setpoints, and those that have been blamed for it."""

    deviating: dict[int, Deviation] = {}
    culprits: dict[int, Culprit] = {}
    applied_seq: int | None = None
    """The `seq` of the last cycle's `Echo`. It is kept here because released journals hold it here."""
    applied_age_s: float = LONG_AGO_S
    """The `still_s` of the same `Echo`."""


def watch_deviations(
    setup: Setup, before: DeviationMonitor, cycle: CycleInputs, asked_kw: Sequence[float]
) -> DeviationMonitor:
    """Find the units that do not follow `asked_kw`, the last setpoints.

    The PMS makes up one unit's error with the others, so several deviate at once, and `_culprit` picks one. A
    battery that gives too little is worked around within seconds, so that a standby set starts, and is named
    later. A battery's own BMS may find it full or empty a little before its reading does, and then nobody is
    to blame.
    """
    errors_kw = {}
    deviating = {}
    for i, reading in enumerate(cycle.readings if cycle.was_in_command else ()):
        if (kw := reading.power_kw) is not None and reading.remote:
            errors_kw[i] = error_kw = kw - asked_kw[i]
            if abs(error_kw) > setup.deviation_kw[i] and reading.running is not False:
                earlier = before.deviating.get(i)
                deviating[i] = _continued(earlier, asked_kw[i] + error_kw, asked_kw[i], cycle.passed_s)
    if not (deviating or before.culprits):
        return DeviationMonitor({}, {}, cycle.echo.seq, cycle.echo.still_s)
    patience_s = max(tuning.DEVIATION_S, setup.valid_for_s)
    culprits = {
        i: one._replace(age_s=age_s, is_named=one.is_named or age_s + 2 * tuning.SKEW_S >= patience_s)
        for i, one in before.culprits.items()
        if (age_s := cycle.aged(one.age_s)) < tuning.RETRY_S + tuning.RECENT_S
        and (one.is_named or (cycle.readings[i].power_kw or 0.0) <= one.gave_kw + setup.deviation_kw[i])
        and not (i in setup.left_to_pms and cycle.readings[i].running is False)
        and (not one.at_limit or _is_near(setup, cycle, i, one.at_limit))
    }
    overdue = {i: one for i, one in deviating.items() if one.for_s >= patience_s}
    if overdue and (limits := _limits_met(setup, cycle, deviating, asked_kw)):
        for i, limit in limits.items():
            culprits[i] = Culprit(0.0, deviating[i].last_kw, is_weak=True, at_limit=limit)
        deviating = {}
    elif overdue:
        unloaded = {i: one for i, one in overdue.items() if i in setup.left_to_pms and errors_kw[i] < 0}
        i = _culprit(unloaded or overdue, errors_kw)
        made_up_kw = sum(kw for kw in errors_kw.values() if kw * errors_kw[i] < 0)
        if abs(made_up_kw) > abs(errors_kw[i]) / 2:  # otherwise the load is misread, and not the unit
            culprits[i] = Culprit(0.0, overdue[i].last_kw, is_weak=errors_kw[i] * asked_kw[i] < 0)
            deviating = {}
    for i in _short_batteries(setup, cycle, deviating, errors_kw):
        is_named = i in culprits and culprits[i].is_named
        at_limit = _limits_met(setup, cycle, deviating, asked_kw).get(i)
        gave_kw = max(deviating.pop(i).last_kw, 0.0)
        culprits[i] = Culprit(0.0, gave_kw, is_weak=True, is_named=is_named, at_limit=at_limit)
    return DeviationMonitor(deviating, culprits, *cycle.echo)


def restrict_culprits(
    setup: Setup, monitor: DeviationMonitor, cycle: CycleInputs, units: Sequence[UnitCondition]
) -> list[Restriction]:
    """Work around each culprit.

    A set that is left to the PMS is not reported, because the PMS unloads such a set before each stop of its
    own.
    """
    return [
        Restriction(
            i,
            "not_following"
            if culprit.is_named and not (culprit.at_limit or i in setup.left_to_pms)
            else None,
            _worked_around(units[i], culprit, setup.capabilities[i], cycle.readings[i]),
        )
        for i, culprit in sorted(monitor.culprits.items())
    ]


def _limits_met(
    setup: Setup, cycle: CycleInputs, deviating: dict[int, Deviation], asked_kw: Sequence[float]
) -> dict[int, ChargeLimit]:
    """The batteries that take less than asked because they are full, or give less because they are empty."""
    limits = {}
    for i in deviating.keys() & setup.stores.keys():
        limit: ChargeLimit = "full" if asked_kw[i] < 0 else "empty"
        is_weak = (deviating[i].last_kw - asked_kw[i]) * asked_kw[i] < 0
        if is_weak and _is_near(setup, cycle, i, limit):
            limits[i] = limit
    return limits


def _is_near(setup: Setup, cycle: CycleInputs, battery: int, limit: ChargeLimit) -> bool:
    soc = cycle.readings[battery].state_of_charge()
    store = setup.stores[battery]
    return soc is not None and (store.soc_max - soc if limit == "full" else soc - store.soc_min) < NEAR_SOC


def _continued(before: Deviation | None, kw: float, asked_kw: float, passed_s: float) -> Deviation:
    if before is None:
        return Deviation(0.0, kw, 0.0, kw, asked_kw)
    return Deviation(
        for_s=before.for_s + passed_s,
        last_kw=kw,
        moved_kw=before.moved_kw + abs(kw - before.last_kw),
        most_kw=max(before.most_kw, kw),
        least_asked_kw=min(before.least_asked_kw, asked_kw),
    )


def _short_batteries(
    setup: Setup, cycle: CycleInputs, deviating: dict[int, Deviation], errors_kw: dict[int, float]
) -> list[int]:
    """The batteries that discharge less than asked, while other units make up for it or load is shed."""
    lasting = {i: one for i, one in deviating.items() if one.for_s >= 2 * tuning.SKEW_S}
    short = [
        i
        for i, one in lasting.items()
        if i in setup.stores and one.least_asked_kw - max(one.most_kw, 0.0) > setup.deviation_kw[i]
    ]
    if not short:
        return []
    lacking_kw = -sum(errors_kw[i] for i in short)
    made_up_kw = sum(kw for kw in errors_kw.values() if kw > 0) + cycle.snapshot.pms.shed_kw
    least_moved_kw = min(lasting[i].moved_kw for i in short)
    is_displaced = any(  # by a unit that is stuck high, so that the batteries follow the load
        errors_kw[i] > 0.8 * lacking_kw and 2 * one.moved_kw < least_moved_kw for i, one in lasting.items()
    )
    return short if made_up_kw > lacking_kw / 2 and not is_displaced else []


def _culprit(overdue: dict[int, Deviation], errors_kw: dict[int, float]) -> int:
    """The unit that deviates most.

    Of two alike, the one that does not move with the load, or is nearer to idle.
    """
    worst_kw = max(abs(errors_kw[i]) for i in overdue)
    worst = [i for i in overdue if abs(errors_kw[i]) > 0.8 * worst_kw]
    least_moved_kw = min(overdue[i].moved_kw for i in worst)
    stillest = [i for i in worst if overdue[i].moved_kw <= 2 * least_moved_kw]
    return min(stillest, key=lambda i: abs(overdue[i].last_kw))


def _worked_around(
    unit: UnitCondition, culprit: Culprit, able: Capabilities, reading: UnitReading
) -> UnitCondition:
    """The culprit's condition: limited to what it gave if it is weak, or else fixed at its measured power."""
    if culprit.age_s >= tuning.RETRY_S or reading.power_kw is None:
        return unit
    if culprit.is_weak:
        is_idle = abs(culprit.gave_kw) < tuning.REAL_MOVE * able.rated_kw / 2
        most_kw = 0.0 if is_idle else abs(culprit.gave_kw)
        if culprit.at_limit != "full" and (is_idle or culprit.gave_kw > 0):
            unit = unit._replace(max_kw=min(unit.max_kw, most_kw))
        if culprit.at_limit != "empty" and (is_idle or culprit.gave_kw < 0):
            unit = unit._replace(max_reverse_kw=min(unit.max_reverse_kw, most_kw))
        return unit
    if reading.running is False:
        return unit
    return unit._replace(
        is_fixed=True, fixed_kw=reading.power_kw, fixed_rpm=reading.speed_rpm or able.rated_rpm
    )


# Riding through a dropout of the BMS


class LastHeard(FrozenByName):
    """What was last known of a battery while it was usable."""

    age_s: float
    soc: float
    """The state of charge then, less what the setpoints have taken since the BMS fell silent."""
    max_kw: float | None = None
    """The BMS's limit on discharge then, if it gave one."""


def watch_batteries(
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


def restrict_batteries(
    setup: Setup, heard: Mapping[int, LastHeard], cycle: CycleInputs, units: Sequence[UnitCondition]
) -> list[Restriction]:
    """Make each battery that is silent or found low a last resort, while it is ridden through."""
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
        and soc <= setup.stores[i].soc_min < before.soc - NEAR_SOC
        and 0 < cycle.readings[i].live_limits_kw()[0] < math.inf
        and cycle.aged(before.age_s) < tuning.RIDE_THROUGH_TAKEOVERS * setup.takeover_s
    )


def _is_silent(cycle: CycleInputs, battery: int) -> bool:
    return cycle.readings[battery].state_of_charge() is None


def _as_last_heard(unit: UnitCondition, heard: LastHeard) -> UnitCondition:
    max_kw = math.inf if heard.max_kw is None else heard.max_kw
    return unit._replace(available=True, last_resort=True, soc=heard.soc, max_kw=max_kw)
